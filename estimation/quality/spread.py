"""Doubt spreads along the motion: a fit leaves a wrong rotation by degrees, and its sigma falls before its error."""

from collections.abc import Mapping

import numpy as np

from ...numerics.runs import count_near
from ...numerics.vectors import Array
from ..smoother.fit import Fit
from . import thresholds as limits
from .models import is_held

_LOCAL = ("too_fast", "sun_disagrees", "held_out", "slew", "unchecked", "ambiguous", "misfit")


def with_neighbours(
    fit: Fit, doubts: Mapping[str, Array], sighted_twice: Array, stars_agree: Array
) -> dict[str, Array]:
    """Each cause also marks the samples that only the motion model tells from those that have it."""
    time_s, whole, found = fit.problem.time_s, sighted_twice | stars_agree, dict(doubts)
    unanchored, held = count_in_arc(fit, whole, limits.LONGEST_SLEW_S) < limits.FEWEST_FOR_ANY, is_held(fit)
    # A hold begins where a slew ends, so only a rival's doubt reaches far into one. A gyro would show it settling.
    into_a_hold_s = 0.0 if fit.problem.sensing_any("rate").any() else limits.SETTLING_S
    for cause in (cause for cause in _LOCAL if doubts[cause].any()):
        reach_s = np.where(held & (cause != "ambiguous"), into_a_hold_s, limits.LONGEST_SLEW_S)
        linked = count_in_arc(fit, doubts[cause], reach_s) > 0
        found[cause] = doubts[cause] | (linked & unanchored) | (_beside(fit, doubts[cause]) & ~whole)
    # Where sensors contradict each other, their own sightings are no anchor.
    found["held_out"] |= (count_in_arc(fit, doubts["held_out"], limits.CONTRADICTED_S) > 0) & ~stars_agree
    for cause in ("sun_disagrees", "unchecked"):  # sensors at their own stamps share one attitude over several rows
        found[cause] |= count_near(time_s, time_s[doubts[cause]], limits.SAME_INSTANT_S) > 0
    found["slew"] |= (count_near(time_s, time_s[found["slew"]], limits.SAME_INSTANT_S) > 0) & ~whole
    return found


def _beside(fit: Fit, marks: Array) -> Array:
    """The samples before and after each marked one, in its own arc."""
    joined = ~fit.trajectory.opens_an_arc[1:]
    return np.r_[False, marks[:-1] & joined] | np.r_[marks[1:] & joined, False]


def count_in_arc(fit: Fit, marks: Array, reach_s: Array | float) -> Array:
    """For each sample, the marked ones of its own arc that are within reach."""
    time_s = fit.problem.time_s + np.cumsum(fit.trajectory.opens_an_arc) * (np.max(reach_s) + 1)  # arcs set apart
    return count_near(time_s, time_s[marks], reach_s)
