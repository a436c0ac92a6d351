"""Find sensors whose readings are older than their stamps, through a latency or a smoothing filter of their own.

The readings show only how the sensors' ages differ. None is newer than its stamp, so the promptest defines the time.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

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
_MOST_ROUNDS, _MOST_AT_ONCE = 3, 2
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


class _Lag(NamedTuple):
    timing: Timing
    first_guess_s: float
    sigma_s: float  # of its prior


def late_sensors(best: Solution, solver: Solver) -> Iterator[Solution]:
    """Give one or two sensors at a time a latency or a time constant, for as long as that lowers the cost."""
    for _ in range(_MOST_ROUNDS):
        if best.fit is None or not (lags := _likeliest_lags(best, best.fit)):
            return
        found, key = solver.solve(_with_lags(best.trial, lags, LATENCY), best.cost), LATENCY
        fitted_s = [float(found.calibration.parameters[each.timing.group(LATENCY)][0]) for each in lags]
        if not (found.cost < best.cost and min(fitted_s) > 0):
            return
        if len(lags) == 1 and (timing := lags[0].timing).tells_smoothing:
            lag = lags[0]._replace(first_guess_s=timing.stated.time_constant_s + fitted_s[0] - timing.stated.latency_s)
            smoothed = solver.solve(_with_lags(best.trial, [lag], TIME_CONSTANT), found.cost)
            key, found = (TIME_CONSTANT, smoothed) if smoothed.cost < found.cost else (key, found)
        best = replace(found, trial=found.trial.changed({}, *(_finding(found, each.timing, key) for each in lags)))
        yield best


def _likeliest_lags(best: Solution, fit: Fit) -> list[_Lag]:
    """Return the one or two latencies that would lower the cost most, from one smoother step with all of them free.

    Two are tried together because a gyro and the wheels that are both late agree with each other.
    """
    problem, prior = fit.problem, best.calibration.prior
    used = {each.name for part in [*problem.sensors, *fit.motions] for each in part.timings()}
    timings = {each.name: each for part in parts_of(problem.profile) for each in part.timings() if each.name in used}
    fixed = [each for each in timings.values() if each.is_open and not prior.sigma(each.group(LATENCY)).any()]
    if len(timings) < 2 or not fixed or len(problem) < FEWEST_TO_JUDGE:
        return []
    sigma_s = float(np.clip(np.median(np.diff(problem.time_s)), _LEAST_SIGMA_S, _MOST_SIGMA_S))
    indices, covariance = np.array([prior.groups[each.group(LATENCY)].start for each in fixed]), prior.covariance.copy()
    covariance[indices, indices] = sigma_s**2
    try:
        found = descend(problem, fit.start, replace(prior, covariance=covariance), most_steps=1).parameters
    except NoSolution:
        return []
    information = np.linalg.inv(found.covariance[np.ix_(indices, indices)])
    scores = information @ (found.mean - prior.mean)[indices]
    speed_deg_s = math.degrees(np.sqrt(np.mean(np.sum(fit.trajectory.rates_rad_s**2, axis=1))))
    most, likeliest = 0.0, []
    sizes = range(1, min(_MOST_AT_ONCE, len(timings) - 1) + 1)
    for chosen in (list(each) for size in sizes for each in itertools.combinations(range(len(fixed)), size)):
        own = information[np.ix_(chosen, chosen)]
        lags_s = np.linalg.solve(own, scores[chosen])
        gain = (scores[chosen] @ lags_s - np.linalg.slogdet(own * sigma_s**2)[1]) / 2 - PLAIN_MISTAKE_COST * len(chosen)
        if gain > most and lags_s.min() * speed_deg_s > _LEAST_TURN_SIGMAS * np.median(fit.sigma_deg):
            guesses_s = prior.mean[indices[chosen]] + lags_s
            most, likeliest = gain, [_Lag(fixed[n], each, sigma_s) for n, each in zip(chosen, guesses_s, strict=True)]
    return likeliest


def _with_lags(trial: Trial, lags: list[_Lag], key: str) -> Trial:
    for timing, first_guess_s, sigma_s in lags:
        keys = {key: float(f"{max(first_guess_s, 0):.3g}"), sigma_key(key): float(f"{sigma_s:.1g}")}
        trial = trial.changed({f"{path}.{name}": value for path in timing.paths for name, value in keys.items()})
    return trial


def _finding(found: Solution, timing: Timing, key: str) -> str:
    parameters, group = found.calibration.parameters, timing.group(key)
    size = f"{parameters[group][0]:.3g} ± {parameters.sigma(group)[0]:.1g} s"
    if key == TIME_CONSTANT:
        return f"the readings of {_in_words(timing.name)} are smoothed, with a time constant of {size}"
    cause = "a latency" if timing.tells_smoothing else "a latency, or a smoothing time constant,"
    return f"the readings of {_in_words(timing.name)} are older than their stamps: they have {cause} of {size}"


def _in_words(name: str) -> str:
    return ("" if name[-1].isdigit() else "the ") + name.replace("_", " ")
