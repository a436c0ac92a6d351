"""The test for an unobserved slew. A controller can turn a satellite where no motion model follows it.

Manoeuvres are detected from the residuals, as in Bar-Shalom, Li and Kirubarajan, Estimation with Applications to
Tracking and Navigation (2001). The attitude is then unknown back to the last reading that passed.
"""

import numpy as np

from ...numerics.runs import count_near
from ...numerics.vectors import Array
from ..events import jump_rad
from ..smoother.fit import Fit
from ..state import ATTITUDE_JUMP, GAP
from .models import is_held, is_unmodelled
from .residuals import ResidualTests
from .thresholds import GOOD_SIGMA_DEG, LONGEST_SLEW_S, SAME_INSTANT_S, SHORTEST_SLEW_S

_FAR_SHARE = 0.75  # of a slew; it starts and ends slowly, so in the rest it is near one of its holds
_AROUND = 2  # steps on each side; sensors at their own stamps make some of them very short


def jumps_deg(fit: Fit) -> Array:
    """How far the fit jumps at each sample. A change of rate counts as the turn that it makes in a step."""
    path, steps_s, turns_rad = fit.trajectory, np.diff(fit.problem.time_s), np.zeros((len(fit.problem), 3))
    for k in np.flatnonzero(path.motion_jumps).tolist():
        if k and path.breaks[k] & ATTITUDE_JUMP:
            turns_rad[k] = jump_rad(fit, k)
        elif k:
            step_s = steps_s[max(k - 1 - _AROUND, 0) : k + _AROUND].max()
            turns_rad[k] = (path.rates_rad_s[k] - path.rates_rad_s[k - 1]) * step_s
    return np.degrees(np.linalg.norm(turns_rad, axis=1))


def gyro_step_s(fit: Fit, tests: ResidualTests) -> float:
    """The usual time between two readings of the gyro; infinite if there is none."""
    gyro_s = fit.problem.time_s[tests.gyro_passes | tests.gyro_fails]
    return float(np.median(np.diff(gyro_s))) if len(gyro_s) > 1 else np.inf


def may_have_slewed(
    fit: Fit, tests: ResidualTests, has_own_attitude: Array, jump_deg: Array, gyro_step_s: float
) -> Array:
    """Mark the samples that a slew may have left elsewhere."""
    followed, time_s, held = gyro_step_s < SHORTEST_SLEW_S, fit.problem.time_s, is_held(fit)
    jumps = jump_deg > GOOD_SIGMA_DEG
    turning = tests.gyro_fails & (held | (not followed))
    # The field alone does not show a slew about itself, so it passes no sample that may be in one.
    in_a_slew = count_near(time_s, time_s[turning], SAME_INSTANT_S) > 0
    if not followed:
        between_holds = is_unmodelled(fit) & (held.mean() > 1 / 2)
        in_a_slew |= (
            between_holds | (count_near(time_s, time_s[jumps], _FAR_SHARE * LONGEST_SLEW_S) > 0)
        ) & ~has_own_attitude
    passes = tests.stars_pass | (tests.directions_pass & ~in_a_slew)
    fails = (tests.fails | turning) & ~passes
    observed = passes | tests.gyro_passes
    found = unobserved(time_s, passes, fails, observed, jumps, fit.trajectory.breaks & GAP > 0, held)
    # The readings at the instant of a jump may have been taken part of the way round.
    found |= (count_near(time_s, time_s[jumps], SAME_INSTANT_S) > 0) & ~tests.stars_pass
    # A slew that blinds the sensors leaves samples before the first reading that passes, or after the last.
    read_s = time_s[observed | tests.directions_pass]
    beyond_s = np.maximum(read_s.min(initial=np.inf) - time_s, time_s - read_s.max(initial=-np.inf))
    return found | ((held | is_unmodelled(fit)) & (beyond_s > SAME_INSTANT_S))


def unobserved(
    time_s: Array, passes: Array, fails: Array, observed: Array, jumps: Array, gaps: Array, held: Array
) -> Array:
    """Mark the samples between two that pass, if a reading between them fails or the fit jumps there; or if a satellite
    that is held at times went unobserved for long enough to slew, or, within a hold, to slew away and back."""
    rows = np.arange(len(time_s))
    before = np.maximum.accumulate(np.where(passes, rows, 0))
    after = np.minimum.accumulate(np.where(passes, rows, rows[-1])[::-1])[::-1]

    def any_of(marks: Array, first: Array, last: Array) -> Array:
        """Whether there is a mark after row `first`, and up to row `last`."""
        so_far = np.cumsum(marks)
        return so_far[last] > so_far[first]

    since_s = np.where(passes[before] & ~any_of(jumps | gaps, before, rows), time_s - time_s[before], np.inf)
    until_s = np.where(passes[after] & ~any_of(jumps | gaps, rows, after), time_s[after] - time_s, np.inf)
    last_observed_s = np.maximum.accumulate(np.where(observed, time_s, time_s[0]))
    blind = time_s - np.r_[time_s[0], last_observed_s[:-1]] > SHORTEST_SLEW_S
    lapsed = np.where(held, since_s + until_s > 2 * LONGEST_SLEW_S, held.any()) & any_of(blind, before, after)
    suspect = lapsed | fails | fails[before] | any_of(fails | jumps, before, after)
    return suspect & (np.minimum(since_s, until_s) > SAME_INSTANT_S)
