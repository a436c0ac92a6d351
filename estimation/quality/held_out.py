"""One kind of sensor predicted from a fit without it. This is the check that needs no truth.

The fit is the smoother's last linear model, solved again with those readings taken out. The calibration stays.
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics.buffers import Buffers
from ...numerics.vectors import Array
from ..sensors.rows import DIRECT
from ..smoother.fit import Fit
from ..smoother.linear import Engine
from ..smoother.noise import REJECTED_WEIGHT
from ..state import MOTION, RATE
from .testimony import PLAIN_RAD
from .thresholds import DISAGREEMENT_SIGMAS, FEWEST_FOR_ANY, GOOD_SIGMA_DEG, LINEAR_SIGMA_DEG

OPTICS = ("sun", "nadir")
GROUPS = (OPTICS, ("attitude",), ("rate",))  # what is held out together, by what it senses
_AGREES = 3.0  # times the expected RMS
_LEAST_CORRELATION = 0.5  # a sound gyro would have 0.9 with changes that are three times its noise


class HeldOut(NamedTuple):
    sigma_rad: Array  # of the whole angle, without those sensors
    shift_rad: Array  # how far the attitude moves without them
    checks: list[dict[str, Any]]

    @property
    def moves_far(self) -> bool:
        return bool(np.degrees(self.shift_rad.max()) > GOOD_SIGMA_DEG)

    @property
    def contradicts(self) -> Array:
        """Where the other sensors put the attitude elsewhere. Of a move that matters more, half the proof will do."""
        sigmas = np.where(self.shift_rad > PLAIN_RAD, DISAGREEMENT_SIGMAS / 2, DISAGREEMENT_SIGMAS)
        return (self.shift_rad > sigmas * self.sigma_rad) & (self.shift_rad > np.radians(GOOD_SIGMA_DEG))


def hold_out(fit: Fit, senses: tuple[str, ...], engine: Engine, buffers: Buffers) -> HeldOut | None:
    """None unless there are readings of these sensors, and others that sight a direction."""
    problem, model = fit.problem, fit.model
    out, used = problem.sensing_any(*senses), np.isfinite(model.variance).any(axis=0)
    if not ((used & out).any() and (used & ~out & problem.sensing_any("field", "attitude")).any()):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        smoothed = engine(model._replace(variance=np.where(out, np.inf, model.variance)), None, buffers)
    sigma_rad = np.sqrt(
        np.abs(np.nan_to_num(np.einsum("kii->k", smoothed.motion_covariance[:, :RATE, :RATE]), nan=np.inf))
    )
    slow = np.zeros(problem.layout.state_size)
    for name, states in problem.layout.states.items():
        slow[states] = fit.noise[name] ** 2

    checks = []
    for table in dict.fromkeys(sensor.table for sensor in problem.sensors if sensor.senses in senses):
        own = np.array([sensor.table == table for sensor in problem.sensors for _ in sensor.channels])
        counted = (fit.regime == DIRECT) & own & (sigma_rad < np.radians(LINEAR_SIGMA_DEG))[:, None]
        # A star tracker's wrong solutions and a gyro's spikes say nothing of the attitude. A sun sensor's misses may.
        rows, channels = np.nonzero(counted & ((fit.trajectory.weights > REJECTED_WEIGHT) | (senses == OPTICS)))
        if len(rows) < FEWEST_FOR_ANY:
            continue
        h = model.sensitivity[rows, channels]
        miss = model.observations[rows, channels, 0] - np.einsum("ki,ki->k", h, smoothed.correction[rows])
        variance = np.einsum("ki,kij,kj->k", h[:, :MOTION], smoothed.motion_covariance[rows], h[:, :MOTION])
        variance += h**2 @ slow + fit.residual_sigmas[rows, channels] ** 2
        sensor = next(sensor for sensor in problem.sensors if sensor.table == table)
        rms, expected = float(np.sqrt(np.mean(miss**2))), float(np.sqrt(np.mean(variance)))
        # A prediction that is no sharper than the readings' own spread could not have disagreed.
        vague = sensor.senses in OPTICS and sensor.reads_values and expected > np.std(problem.readings[rows, channels])
        readings = problem.readings[rows, channels]
        correlation = _correlation(readings, miss, channels) if sensor.reads_values else None
        agrees = None if vague and rms < _AGREES * expected else rms < _AGREES * expected
        if sensor.senses == "rate" and _misses_plain_changes(fit, readings - miss, own, correlation):
            agrees = False  # the fit may have given it so much noise and drift that no RMS could fail
        checks.append(
            {
                "sensor": table,
                "readings": len(rows),
                "correlation": correlation,
                "rms": rms,
                "unit": sensor.unit,
                "expected_rms": expected,
                "agrees": agrees,
            }
        )
    return HeldOut(sigma_rad, np.linalg.norm(smoothed.correction[:, :RATE], axis=1), checks)


def _misses_plain_changes(fit: Fit, predicted: Array, own: Array, correlation: float | None) -> bool:
    """Whether a gyro fails to follow changes of the rate that are far larger than its stated noise."""
    stated = max(fit.problem.first_noise[name] for name in np.array(fit.problem.channels)[own])
    changes_deg_s = np.degrees(np.std(fit.trajectory.rates_rad_s, axis=0)).max()
    return bool(min(changes_deg_s, np.std(predicted)) > _AGREES * stated and (correlation or 0.0) < _LEAST_CORRELATION)


def _correlation(readings: Array, miss: Array, channels: Array) -> float | None:
    """Of reading and prediction, each about its own channel's mean, so that a constant would score nothing."""
    counts = np.maximum(np.bincount(channels), 1)
    seen, predicted = (each - (np.bincount(channels, each) / counts)[channels] for each in (readings, readings - miss))
    sizes = np.linalg.norm(seen) * np.linalg.norm(predicted)
    return float(seen @ predicted / sizes) if sizes > 0 else None
