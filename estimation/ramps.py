"""Find start-up ramps.

A sensor's smoothing filter that starts from zero makes its first readings rise to the true value.

Reading k after the start is then b(t) - s b(0) a^k, for a share s up to one. The ratio a gives the time constant.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.vectors import Array

_RATIOS = np.linspace(0.05, 0.95, 46)
_RESTART_STEPS = 20.0  # after a hole of this many usual steps, the sensor may have been switched on again
_FEWEST_READINGS, _WINDOW_TIME_CONSTANTS = 12, 6.0
# The missing part is at least this share of the reading, points the same way, and is far more than the fit leaves.
_LEAST_SHARE, _MOST_SHARE, _LEAST_COSINE, _PLAIN_RATIO = 0.1, 1.1, 0.95, 25.0
_SETTLED_SHARE = 0.002  # of the reading: about a tenth of a degree
_MOST_STARTS = 50


class Ramp(NamedTuple):
    rows: Array  # of the readings that had not settled
    time_constant_s: float  # the mean age of a smoothed reading


def find_ramps(readings: Array, time_s: Array) -> list[Ramp]:
    """Return the ramps in a vector sensor's three columns, at its first reading and after each long hole."""
    rows = np.flatnonzero(np.isfinite(readings).all(axis=1))
    if len(rows) < _FEWEST_READINGS:
        return []
    steps_s = np.diff(time_s[rows])
    runs = np.split(rows, 1 + np.flatnonzero(steps_s > _RESTART_STEPS * np.median(steps_s)))[:_MOST_STARTS]
    return [ramp for run in runs if len(run) >= _FEWEST_READINGS and (ramp := _ramp(readings, time_s, run))]


def _ramp(readings: Array, time_s: Array, rows: Array) -> Ramp | None:
    sizes = np.linalg.norm(readings[rows[:_FEWEST_READINGS]], axis=1)
    if not sizes[0] < (1 - _LEAST_SHARE) * sizes[-1]:
        return None
    best, found = math.inf, None
    for ratio in _RATIOS:
        own = rows[: max(_FEWEST_READINGS, round(-_WINDOW_TIME_CONSTANTS / math.log(ratio)))]
        values, trend = readings[own], np.vander((time_s[own] - time_s[own[0]]) / np.ptp(time_s[own]), 3, True)
        terms = np.column_stack([trend, ratio ** np.arange(len(own))])
        fitted = np.linalg.lstsq(terms, values, rcond=None)[0]
        left = np.mean((values - terms @ fitted) ** 2)
        without = np.mean((values - trend @ np.linalg.lstsq(trend, values, rcond=None)[0]) ** 2)
        settled, missing = fitted[0], -fitted[-1]
        share = math.hypot(*missing) / max(math.hypot(*settled), 1e-300)
        along = missing @ settled > _LEAST_COSINE * share * (settled @ settled)
        seen_to_end = share * ratio ** len(own) < _SETTLED_SHARE * _PLAIN_RATIO**0.5
        if along and seen_to_end and _LEAST_SHARE < share < _MOST_SHARE and left < min(best, without / _PLAIN_RATIO):
            step_s = float(np.median(np.diff(time_s[own])))
            count = math.ceil(math.log(_SETTLED_SHARE / share) / math.log(ratio))
            # A filter that runs once a reading has made its first step by the first one. A faster filter has not.
            steps = ratio / (1 - ratio) if share < (1 + ratio) / 2 else -1 / math.log(ratio)
            best, found = left, Ramp(rows[:count], step_s * steps)
    return found
