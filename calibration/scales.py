"""Find the scales that the profile leaves out or has wrong, without an attitude."""

import math

import numpy as np

from ..estimation.parameters import Parameters
from ..estimation.parts import numbers
from ..estimation.quality.thresholds import MISTAKE_COST, PLAIN_MISTAKE_COST
from ..estimation.references import ECLIPSE, SUNLIT, References
from ..estimation.sensors.magnetometer import Magnetometer
from ..ingest.streams.units import field_ratio, is_plausible
from ..mission.sensors import COUNTS, NANOTESLA_PER
from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array
from ..physics.timescale import to_ns
from .amendments import face_paths, magnetometer_path
from .held_guess import match_curves
from .magnitude import Magnitudes, fit_magnitude
from .trial import Trial

WIDE_GAIN = {"gain_sigma": 0.3, "non_orthogonality_sigma_deg": 15.0}
_NEAR_A_UNIT = 1.5  # a ratio within this of a unit's is that unit, and the rest is the gain
_FEWEST_READINGS = 5
_LIT_SIGMAS = 10.0  # of its noise, over the dark level
_DIMMEST_SHARE = 0.3  # of the brightest of its kind: a panel that shows less has probably not faced the Sun
_GUESS_SIGMA = 0.3  # of the brightest of its kind
_TRIAL_SAMPLES = 300


def with_magnetometer_scales(trial: Trial) -> Trial:
    """Find the scale of each magnetometer that is in raw counts, or whose stated unit is implausible."""
    for number in range(len(Magnetometer.of(trial.profile))):
        sensor, path = Magnetometer.of(trial.profile)[number], magnetometer_path(number)
        data, settings = _magnitudes(trial, number), sensor.settings
        if data is None or f"{path}.scale" in trial.changes:
            continue
        size, swing, ratio = field_ratio(data.inputs[:, :3], float(np.median(data.model_nt)))
        unknown = settings.unit == COUNTS and settings.scale is None
        if size == 0 or (is_plausible(size, swing) and not unknown):
            continue
        nt_per_unit = settings.nt_per_unit * _best_factor(trial, number, data, 1 / ratio, unknown)
        unit = min(NANOTESLA_PER, key=lambda name: abs(math.log(nt_per_unit / NANOTESLA_PER[name])))
        columns = ", ".join(settings.columns)
        if not unknown and abs(math.log(nt_per_unit / NANOTESLA_PER[unit])) < math.log(_NEAR_A_UNIT):
            if NANOTESLA_PER[unit] != settings.nt_per_unit:
                finding = f"read as {settings.unit}, {columns} do not fit the field: the unit is probably {unit}"
                trial = trial.changed({f"{path}.unit": unit, f"{path}.scale": None}, f"{finding}, which is used")
            continue
        scale = float(f"{nt_per_unit:.2g}")
        changes = {f"{path}.unit": COUNTS, f"{path}.scale": scale} | {
            f"{path}.{key}": value for key, value in WIDE_GAIN.items()
        }
        trial = trial.changed(changes, f"the field's magnitude puts a count of {columns} at about {scale:g} nT")
    return trial


def with_room_for_the_gain(trial: Trial) -> Trial:
    """Widen the gain's prior, if the field's magnitude plainly needs a gain that the profile's would not allow."""
    if not (fits := trial.magnitude_fits) or fits[0].shortfall < MISTAKE_COST:
        return trial
    wide = with_wide_gain(trial)
    if wide is trial or not wide.magnitude_fits[0].cost < fits[0].cost - MISTAKE_COST:
        return trial
    return wide.changed({}, gain_finding(wide.first_guess, trial.prior))


def with_wide_gain(trial: Trial) -> Trial:
    """Return the trial with a wide prior of the gain, or unchanged if the gain is fixed or already wide."""
    settings = trial.profile.magnetometer
    if not (settings and 0 < settings.gain_sigma < WIDE_GAIN["gain_sigma"]):
        return trial
    return trial.changed({f"magnetometer.{key}": value for key, value in WIDE_GAIN.items()})


def gain_finding(found: Parameters, prior: Parameters) -> str:
    off = np.abs(found["magnetometer.gain"] - prior["magnetometer.gain"]).max()
    return f"the magnetometer's gain is about {100 * off:.0f} % off, so its prior was widened"


def with_face_scales(trial: Trial) -> Trial:
    """Guess the full scale of each sun sensor and panel that has none, from its brightest readings.

    The sigma allows for a sensor that never faced the Sun squarely.
    """
    unknown = {name: each for name, each in face_paths(trial.profile).items() if each[1].full_scale is None}
    if not unknown:
        return trial
    light, peaks = References(trial.environment, to_ns(trial.table["time"])).light, {}
    for name, (_, settings) in unknown.items():
        signal = numbers(trial.table, [name])[:, 0] - settings.dark
        by_day, by_night = (signal[(light == each) & np.isfinite(signal)] for each in (SUNLIT, ECLIPSE))
        if len(by_day) >= 2:
            peak = np.quantile(by_day, 0.98, method="lower" if len(by_day) > 100 else "higher")
            peaks[name] = peak * (len(by_night) < _FEWEST_READINGS or peak > _LIT_SIGMAS * robust_sigma(by_night))
    changes = {}
    for name, peak in peaks.items():
        kind = name.partition("_")[0]
        if (brightest := max(value for other, value in peaks.items() if other.startswith(kind))) > 0:
            guess = max(peak, _DIMMEST_SHARE * brightest)
            changes[f"{unknown[name][0]}.full_scale"] = float(f"{guess:.3g}")
            changes[f"{unknown[name][0]}.full_scale_sigma"] = float(
                f"{_GUESS_SIGMA * brightest + (brightest - guess) / 4:.2g}"
            )
    return trial.changed(changes)


def _magnitudes(trial: Trial, number: int) -> Magnitudes | None:
    name, problem = Magnetometer.of(trial.profile)[number].name, trial.problem
    for sensor in problem.sensors if problem else ():
        if problem and isinstance(sensor, Magnetometer) and sensor.name == name:
            data = Magnitudes.of(problem, sensor, _TRIAL_SAMPLES)
            return data if len(data.rows) >= _FEWEST_READINGS else None
    return None


def _best_factor(trial: Trial, number: int, data: Magnitudes, rough: float, unknown: bool) -> float:
    """Return the likeliest scale factor of a magnetometer's readings.

    The candidates come from the readings' own size, the sphere that they lie on, and a held satellite's curve.
    """
    assert trial.problem
    raw, path = data.inputs[:, :3], magnetometer_path(number)
    factors = [
        rough,
        _sphere_factor(raw, data.model_nt),
        *(1 / each.scale for each in match_curves(trial.problem, data)),
    ]
    costs = {}
    for factor in [*(each for each in factors if 0 < each < math.inf), *[1.0] * (not unknown)]:
        prior = trial.changed({f"{path}.{key}": value for key, value in WIDE_GAIN.items()}).prior
        fit = fit_magnitude(data.scaled(factor), prior)[0]
        gain = np.prod(np.abs(fit.parameters[f"{data.sensor.name}.gain"][:3])) ** (1 / 3)
        # The misfit is in nT, and the readings are not.
        cost = fit.cost - data.independent * math.log(factor) - PLAIN_MISTAKE_COST * (factor == 1.0)
        costs[1.0 if factor == 1.0 else factor / gain] = cost
    return min(costs, key=costs.__getitem__)


def _sphere_factor(raw: Array, model_nt: Array) -> float:
    """Return the scale factor from a sphere fit.

    The equation |raw - b|^2 = |B|^2 / factor^2 is linear in b and two other unknowns.
    """
    centred = raw - raw.mean(axis=0)
    terms = np.column_stack([2 * centred, np.ones(len(raw)), model_nt**2 / np.mean(model_nt**2)])
    centre = np.linalg.lstsq(terms, np.sum(centred**2, axis=1), rcond=None)[0][:3]
    return float(np.median(model_nt / np.maximum(np.linalg.norm(centred - centre, axis=1), 1e-300)))
