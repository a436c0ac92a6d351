"""How long a motion model alone can carry the attitude."""

import math

import numpy as np

from ...numerics.vectors import ZERO, Array, vector_at
from ..motion.propagate import add_process_noise
from ..smoother.fit import Fit
from ..state import MOTION, RATE
from .thresholds import FEWEST_TO_JUDGE, LONG_MEMORY_S, SAME_DEG

_SPANS_S = np.geomspace(0.1, 1e6, 15)


def memory_s(fit: Fit) -> Array:
    """For each sample, how long its motion model alone holds the attitude to SAME_DEG.

    It is zero for a sample on its own, and throughout a pass that is too short to show its process noise.
    """
    path, found = fit.trajectory, np.zeros(len(fit.problem))
    for number in np.unique(path.models):
        walks, variances = fit.problem.models[number].walk_table(fit.noise), []
        rate_rad_s = np.median(path.rates_rad_s[path.models == number], axis=0)
        for span_s in _SPANS_S:
            add_process_noise(
                noise := np.zeros((MOTION, MOTION)), walks, np.zeros(MOTION), span_s, vector_at(rate_rad_s, 0), ZERO
            )
            variances.append(np.diag(noise)[:RATE].max())
        found[path.models == number] = np.exp(
            np.interp(2 * math.log(math.radians(SAME_DEG)), np.log(variances), np.log(_SPANS_S))
        )
    joined = path.breaks == 0
    return found * (joined | np.r_[joined[1:], False]) * (joined.sum() >= FEWEST_TO_JUDGE)


def is_tight(fit: Fit) -> bool:
    """Whether its motion carries the attitude through most of an eclipse."""
    return bool(np.median(memory_s(fit)) > LONG_MEMORY_S)


def time_weighted_median_s(steps_s: Array) -> float:
    """The length of step that has half of the time in shorter steps, and half in longer ones."""
    ordered_s = np.sort(steps_s)
    return float(ordered_s[np.searchsorted(np.cumsum(ordered_s), ordered_s.sum() / 2)])
