"""Find stale samples. A poll gives each unit's latest value, which now and then is a good part of a step old.

The error of a sample's time stamp is a mixture: the fitted jitter, or for a stale sample half its longest age. It is
used only with a star tracker, whose three angles show an error along the rate apart from any other.
"""

import numpy as np

from ...numerics.vectors import Array
from ..problem import Problem
from ..state import JITTER
from .cost import OUTLIER_SIGMAS, STALE_COST
from .linear import LinearModel, Smoothed

_LONGEST_AGE_S = 2.0  # assumed: no unit's own cycle is much longer, however seldom it is polled


def stale_variance_s2(problem: Problem) -> float:
    steps_s = np.diff(problem.time_s[problem.has_a_fix])
    return (min(float(np.median(steps_s)), _LONGEST_AGE_S) / 2) ** 2 if len(steps_s) else 0.0


def revised_stale(problem: Problem, stale: Array, model: LinearModel, smoothed: Smoothed, variance: Array) -> Array:
    """Return the stale marks of least cost, each with the others as they are.

    `variance` is R with no outlier weighted down.
    """
    if not (extra := stale_variance_s2(problem)):
        return stale
    own = problem.sensing_any("attitude")
    with np.errstate(divide="ignore", invalid="ignore"):
        # A fresh sample's fixes are judged against what all other readings predict, as outliers are.
        miss = (smoothed.reading_score / smoothed.reading_information)[:, own]
        spread = np.maximum(1 / smoothed.reading_information - model.variance, 0)[:, own] + variance[:, own]
        squares, slope = np.nan_to_num(miss**2 / spread), model.sensitivity[:, own, JITTER]
        score, information = np.nansum(slope * miss / spread, axis=1), np.nansum(slope**2 / spread, axis=1)
        as_outliers = np.where(
            squares > OUTLIER_SIGMAS**2, OUTLIER_SIGMAS**2 * (2 - OUTLIER_SIGMAS**2 / squares), squares
        )
        gain = _gain(extra, score, information) - (squares - as_outliers).sum(axis=1) / 2
        loss = -_gain(-extra, smoothed.state_score[:, JITTER], smoothed.state_information[:, JITTER])
        age_s = -extra * np.where(stale, smoothed.state_score[:, JITTER], score / (1 + extra * information))
    # Between sparse fixes, a slew that the motion model lacks would pass for any age, and even for a negative one.
    gain = np.nan_to_num(np.where(stale, loss, gain)) * ((age_s > 0) & (age_s < _LONGEST_AGE_S))
    # One stale fix also makes its neighbours miss, so only the likeliest of them is marked in one step.
    fixes = np.flatnonzero(information > 0)
    fresh_gain = np.pad((gain * ~stale)[fixes], 1)
    likeliest = np.zeros(len(stale), dtype=bool)
    likeliest[fixes] = fresh_gain[1:-1] >= np.maximum(fresh_gain[:-2], fresh_gain[2:])
    return (gain > STALE_COST) & (stale | likeliest)


def _gain(change: float, score: Array, information: Array) -> Array:
    """Return how far the cost falls when the variance of one disturbance changes by this much."""
    growth = np.maximum(1 + change * information, 1e-12)
    return (change * score**2 / growth - np.log(growth)) / 2
