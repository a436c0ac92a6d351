"""Neighbours within an arc, which the motion model ties together."""

import numpy as np

from ...numerics.runs import count_near
from ...numerics.vectors import Array
from ..smoother.fit import Fit
from .thresholds import SPOILING_SHARE


def count_in_arc(fit: Fit, marks: Array, reach_s: Array | float) -> Array:
    """For each sample, count the marked ones of its own arc that are within reach."""
    time_s = fit.problem.time_s + np.cumsum(fit.trajectory.opens_an_arc) * (np.max(reach_s) + 1)  # arcs set apart
    return count_near(time_s, time_s[marks], reach_s)


def with_spoilt_arcs(fit: Fit, failed: Array, exempt: Array) -> Array:
    """Extend a failure to the rest of any arc that mostly fails, but for the `exempt` samples."""
    arcs = np.cumsum(fit.trajectory.opens_an_arc)
    return failed | ((np.bincount(arcs, failed)[arcs] > SPOILING_SHARE * np.bincount(arcs)[arcs]) & ~exempt)
