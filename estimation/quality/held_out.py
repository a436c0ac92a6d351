"""Solution separation: the fit is solved again without one kind of sensor, and the two are compared.

See Blanch and others, Baseline advanced RAIM user algorithm and possible improvements (2015). The second solution is
the smoother's last linear model with those readings taken out; the calibration stays. It also predicts the readings
that were held out, which is the check that needs no truth.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...numerics.buffers import Buffers
from ...numerics.vectors import Array
from ..sensors.interface import Sensor
from ..sensors.rows import DIRECT
from ..smoother.fit import Fit
from ..smoother.linear import Engine, Smoothed
from ..smoother.noise import REJECTED_WEIGHT
from ..state import MOTION, RATE
from .residuals import PLAIN_RAD
from .thresholds import DISAGREEMENT_SIGMAS, FEWEST_FOR_ANY, FEWEST_TO_JUDGE, GOOD_SIGMA_DEG, LINEAR_SIGMA_DEG, SAME_DEG

Check = dict[str, Any]  # as in summary.json
_OPTICS = ("sun", "nadir")
_GROUPS = (_OPTICS, ("attitude",), ("rate",))  # what is held out together, by what it senses
_AGREES = 3.0  # times the expected RMS
# Changes of 1.5 times the expected RMS give a sound sensor a correlation of 0.83, and one that reads nothing has 0.
# The least correlation is then over two sigmas from both, even with only FEWEST_TO_JUDGE readings.
_TELLING_CHANGES, _LEAST_CORRELATION = 1.5, 0.5


class HeldOut(NamedTuple):
    sigma_rad: Array  # of the whole angle, without those sensors
    shift_rad: Array  # how far the attitude moves without them
    checks: list[Check]

    @property
    def separates(self) -> Array:
        """Mark where the other sensors put the attitude elsewhere. A larger move needs only half as many sigmas."""
        sigmas = np.where(self.shift_rad > PLAIN_RAD, DISAGREEMENT_SIGMAS / 2, DISAGREEMENT_SIGMAS)
        return (self.shift_rad > sigmas * self.sigma_rad) & (self.shift_rad > np.radians(GOOD_SIGMA_DEG))


def hold_out(fit: Fit, engine: Engine, kept: slice = slice(None)) -> list[HeldOut]:
    """Hold out each kind of sensor that leaves the field or the stars. The checks are of the `kept` rows."""
    problem, model, buffers, found = fit.problem, fit.model, Buffers(), []
    used, is_kept = np.isfinite(model.variance).any(axis=0), np.zeros(len(problem), dtype=bool)
    is_kept[kept] = True
    for senses in _GROUPS:
        out = problem.sensing_any(*senses)
        if not ((used & out).any() and (used & ~out & problem.sensing_any("field", "attitude")).any()):
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            smoothed = engine(model._replace(variance=np.where(out, np.inf, model.variance)), None, buffers)
        variance_rad2 = np.einsum("kii->k", smoothed.motion_covariance[:, :RATE, :RATE])
        sigma_rad = np.sqrt(np.abs(np.nan_to_num(variance_rad2, nan=np.inf)))
        predictable = is_kept & (sigma_rad < np.radians(LINEAR_SIGMA_DEG))
        tables = {sensor.table: sensor for sensor in problem.sensors if sensor.senses in senses}
        checks = [check for sensor in tables.values() if (check := _check(fit, smoothed, sensor, predictable))]
        found.append(HeldOut(sigma_rad, np.linalg.norm(smoothed.correction[:, :RATE], axis=1), checks))
    return found


def _check(fit: Fit, without: Smoothed, sensor: Sensor, predictable: Array) -> Check | None:
    """Compare the readings of all the sensors of this one's table with their prediction."""
    problem, model = fit.problem, fit.model
    own = np.array([each.table == sensor.table for each in problem.sensors for _ in each.channels])
    # A star tracker's wrong solutions and a gyro's spikes say nothing of the attitude. A sun sensor's misses may.
    counted = (fit.trajectory.weights > REJECTED_WEIGHT) | (sensor.senses in _OPTICS)
    rows, channels = np.nonzero((fit.regime == DIRECT) & own & predictable[:, None] & counted)
    if len(rows) < FEWEST_FOR_ANY:
        return None
    slow = np.zeros(problem.layout.state_size)
    for name, states in problem.layout.states.items():
        slow[states] = fit.noise[name] ** 2
    h, covariance = model.sensitivity[rows, channels], without.motion_covariance[rows]
    miss = model.observations[rows, channels, 0] - np.einsum("ki,ki->k", h, without.correction[rows])
    variance = np.einsum("ki,kij,kj->k", h[:, :MOTION], covariance, h[:, :MOTION])
    variance += h**2 @ slow + fit.residual_sigmas[rows, channels] ** 2
    rms, expected = float(np.sqrt(np.mean(miss**2))), float(np.sqrt(np.mean(variance)))

    correlation, could_fail = None, expected < SAME_DEG  # a reading that is an angle to the prediction
    if sensor.reads_values:
        readings = problem.readings[rows, channels]
        seen, predicted = _about_means(readings, channels), _about_means(readings - miss, channels)
        sizes = np.linalg.norm(seen) * np.linalg.norm(predicted)
        correlation = float(seen @ predicted / sizes) if sizes > 0 else None
        changes, noise = float(np.std(predicted)), expected
        if sensor.senses == "rate":  # the fit may have explained a dead gyro by its gain, its noise and its drift
            rates_rad_s = fit.trajectory.rates_rad_s[rows] + without.correction[rows, RATE:MOTION]
            changes = float(np.degrees(np.sqrt(np.var(rates_rad_s, axis=0).mean())))
            rate_sigma_deg_s = np.degrees(np.sqrt(np.abs(np.einsum("kii->ki", covariance)[:, RATE:]).mean()))
            noise = np.hypot(rate_sigma_deg_s, max(problem.first_noise[name] for name in sensor.channels))
        could_fail = len(rows) >= FEWEST_TO_JUDGE and changes > _TELLING_CHANGES * noise
    follows = not sensor.reads_values or (correlation or 0.0) >= _LEAST_CORRELATION
    return {
        "sensor": sensor.table,
        "readings": len(rows),
        "correlation": correlation,
        "rms": rms,
        "unit": sensor.unit,
        "expected_rms": expected,
        "agrees": False if rms >= _AGREES * expected else follows if could_fail else None,
    }


def _about_means(values: Array, channels: Array) -> Array:
    """Take each channel's own mean off, so that a constant has no correlation with anything."""
    return values - (np.bincount(channels, values) / np.maximum(np.bincount(channels), 1))[channels]


def combined(earlier: Mapping[str, Any] | None, later: Check) -> Check:
    """Pool one sensor's checks in two blocks. A failure outweighs an agreement, and that an undecided check."""
    if earlier is None:
        return later
    both, outcomes = (earlier, later), {earlier["agrees"], later["agrees"]} - {None}

    def mean(key: str, power: int) -> float | None:
        known = [each for each in both if each[key] is not None]
        values, counts = [each[key] ** power for each in known], [each["readings"] for each in known]
        return float(np.average(values, weights=counts)) ** (1 / power) if known else None

    return later | {
        "readings": earlier["readings"] + later["readings"],
        "correlation": mean("correlation", 1),
        "rms": mean("rms", 2),
        "expected_rms": mean("expected_rms", 2),
        "agrees": all(outcomes) if outcomes else None,
    }
