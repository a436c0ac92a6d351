"""Find sensors whose readings are older than their stamps, through a latency or a smoothing filter of their own.

The readings show only how the sensors' ages differ. None is newer than its stamp, so the promptest defines the time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...estimation.layout import parts_of
from ...estimation.parts import numbers
from ...estimation.quality.thresholds import FEWEST_TO_JUDGE, PLAIN_MISTAKE_COST
from ...estimation.ramps import find_ramps
from ...estimation.sensors.magnetometer import Magnetometer
from ...estimation.smoother.descent import descend
from ...estimation.smoother.fit import Fit, NoSolution
from ...estimation.timing import LATENCY, TIME_CONSTANT, Timing, sigma_key
from ...physics.timescale import elapsed_s, to_ns
from ..amendments import magnetometer_path
from ..solution import Solution, Solver
from ..trial import Trial

# Assumed: a reading is about a sampling step old at most, within these limits.
_LEAST_SIGMA_S, _MOST_SIGMA_S = 1.0, 10.0
_MOST_LATE_SENSORS = 3
_LEAST_TURN_SIGMAS = 0.5  # a lag that moves the attitude by less of its sigma is not worth another fit


def with_ramps(trial: Trial) -> Trial:
    """Set the time constant of each magnetometer whose first readings ramp up, if the profile states none."""
    time_s = elapsed_s(to_ns(trial.table["time"]))
    for number, sensor in enumerate(Magnetometer.of(trial.profile)):
        if not sensor.settings.time_constant_s and (ramps := find_ramps(numbers(trial.table, sensor.channels), time_s)):
            found_s = float(f"{np.median([each.time_constant_s for each in ramps]):.2g}")
            trial = trial.changed(
                {f"{magnetometer_path(number)}.{TIME_CONSTANT}": found_s},
                f"{_in_words(sensor.name)} smooths its readings with a time constant of about {found_s:g} s, "
                "as their ramp from zero at the start shows",
            )
    return trial


def late_sensors(best: Solution, solver: Solver) -> Iterator[Solution]:
    """Yield solutions in which one more sensor has a latency or a time constant, while that lowers the cost."""
    for _ in range(_MOST_LATE_SENSORS):
        if best.fit is None or (late := _likeliest_lag(best, best.fit)) is None:
            return
        timing, lag_s, sigma_s = late
        found = solver.solve(_with_lag(best.trial, timing, LATENCY, lag_s, sigma_s), best.cost)
        key, lag_s = LATENCY, float(found.calibration.parameters[timing.group(LATENCY)][0])
        if not (found.cost < best.cost and lag_s > 0):
            return
        if timing.tells_smoothing:
            smoothing_s = timing.stated.time_constant_s + lag_s - timing.stated.latency_s
            smoothed = solver.solve(_with_lag(best.trial, timing, TIME_CONSTANT, smoothing_s, sigma_s), found.cost)
            key, found = (TIME_CONSTANT, smoothed) if smoothed.cost < found.cost else (key, found)
        best = replace(found, trial=found.trial.changed({}, _finding(found, timing, key)))
        yield best


def _likeliest_lag(best: Solution, fit: Fit) -> tuple[Timing, float, float] | None:
    """Return the sensor whose latency alone would lower the cost most, with that latency and its prior's sigma.

    This comes from one step of the smoother with every latency free. The result is None if no gain is plain.
    """
    problem, prior = fit.problem, best.calibration.prior
    used = {each.name for part in [*problem.sensors, *fit.motions] for each in part.timings()}
    timings = {each.name: each for part in parts_of(problem.profile) for each in part.timings() if each.name in used}
    fixed = [each for each in timings.values() if each.is_open and not prior.sigma(each.group(LATENCY)).any()]
    if len(timings) < 2 or not fixed or len(problem) < FEWEST_TO_JUDGE:
        return None
    sigma_s = float(np.clip(np.median(np.diff(problem.time_s)), _LEAST_SIGMA_S, _MOST_SIGMA_S))
    indices, covariance = np.array([prior.groups[each.group(LATENCY)].start for each in fixed]), prior.covariance.copy()
    covariance[indices, indices] = sigma_s**2
    try:
        found = descend(problem, fit.start, replace(prior, covariance=covariance), most_steps=1).parameters
    except NoSolution:
        return None
    information = np.linalg.inv(found.covariance[np.ix_(indices, indices)])
    scores, own = information @ (found.mean - prior.mean)[indices], np.diag(information)
    lags_s, gains = scores / own, (scores**2 / own - np.log(own * sigma_s**2)) / 2
    speeds_deg_s = np.degrees(np.linalg.norm(fit.trajectory.rates_rad_s, axis=1))
    matters = lags_s * math.sqrt(np.mean(speeds_deg_s**2)) > _LEAST_TURN_SIGMAS * np.median(fit.sigma_deg)
    number = int(np.argmax(gains * matters))
    if not (matters[number] and gains[number] > PLAIN_MISTAKE_COST):
        return None
    return fixed[number], float(prior.mean[indices[number]] + lags_s[number]), sigma_s


def _with_lag(trial: Trial, timing: Timing, key: str, first_guess_s: float, sigma_s: float) -> Trial:
    keys = {key: float(f"{max(first_guess_s, 0):.3g}"), sigma_key(key): float(f"{sigma_s:.1g}")}
    return trial.changed({f"{path}.{name}": value for path in timing.paths for name, value in keys.items()})


def _finding(found: Solution, timing: Timing, key: str) -> str:
    parameters, group = found.calibration.parameters, timing.group(key)
    size = f"{parameters[group][0]:.3g} ± {parameters.sigma(group)[0]:.1g} s"
    if key == TIME_CONSTANT:
        return f"the readings of {_in_words(timing.name)} are smoothed, with a time constant of {size}"
    cause = "a latency" if timing.tells_smoothing else "a latency, or a smoothing time constant,"
    return f"the readings of {_in_words(timing.name)} are older than their stamps: they have {cause} of {size}"


def _in_words(name: str) -> str:
    return ("" if name[-1].isdigit() else "the ") + name.replace("_", " ")
