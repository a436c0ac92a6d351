"""The test of redundancy: where the readings are no more than the unknowns, a wrong attitude leaves no residual.

See Baarda, A testing procedure for use in geodetic networks (1968). It is a count, and so has no false alarm rate.
"""

import numpy as np

from ...numerics.vectors import Array
from ..motion import axis_wanders
from ..references import SUNLIT
from ..smoother.fit import Fit
from . import thresholds as limits
from .arcs import count_in_arc
from .models import is_free, is_held, is_long_held, is_spinning, is_unmodelled
from .optics import sees_sun_or_stars
from .residuals import ResidualTests

_FEWEST_FIXES = 3  # a free rate can join any two


def too_few_readings(fit: Fit, tests: ResidualTests, has_own_attitude: Array, jump_deg: Array) -> Array:
    """Mark the arcs in which the readings that pass do not outnumber the unknowns and the readings that fail."""
    found, arcs = np.zeros(len(fit.problem), dtype=bool), fit.trajectory.arcs()
    starts = [arc.start for arc in arcs]
    fixes, passed, failed = (
        np.add.reduceat(each.astype(int), starts) for each in (tests.stars_pass, tests.directions_pass, tests.fails)
    )
    edges_deg = np.r_[jump_deg[starts], 0]
    for n, arc in enumerate(arcs):
        if not fixes[n]:
            lead = passed[n] - failed[n] * (passed[n] < limits.FEWEST_TO_JUDGE)  # among few, a failure is no spike
            found[arc] = (lead < limits.FEWEST_FOR_ANY) & ~has_own_attitude[arc]
        elif failed[n] > passed[n]:  # a tracker on the wrong stars agrees with itself, so the others get a vote
            jumps = edges_deg[n : n + 2].max() > limits.GOOD_SIGMA_DEG
            found[arc] = jumps or fixes[n] < min(failed[n], limits.FEWEST_TO_JUDGE)
        elif not passed[n]:
            found[arc] = fixes[n] < _FEWEST_FIXES
    return found


def is_well_checked(fit: Fit) -> Array:
    """Mark the samples in which a fault could have shown: there are enough of them, and the field has a second
    direction, a long hold, or a spin whose axis stays still to check it.

    A free motion's long memory is no such check, because an unreported slew about the field does not shorten it.
    """
    checked = np.full(len(fit.problem), sees_sun_or_stars(fit).any()) | is_long_held(fit)
    if (spinning := is_spinning(fit)).any() and not axis_wanders(fit.noise):
        checked |= spinning
    return checked & (len(fit.problem) >= limits.FEWEST_TO_JUDGE)


def rests_on_the_sun(fit: Fit, memory_s: Array, gyro_follows: bool) -> Array:
    """Mark the samples whose turn about the field only a second direction can fix, whatever the linear sigma says.

    The field fixes that turn by moving on, which it does too slowly for a motion model with a short memory.
    """
    problem = fit.problem
    if gyro_follows or problem.sensing_any("attitude").any():
        return np.zeros(len(problem), dtype=bool)
    # A pass that is too short to show its memory is left to its sigma by day.
    unknown = (memory_s == 0) & (problem.references.light == SUNLIT) & problem.sensing_any("sun").any()
    # A steady spin forgets its phase but keeps its axis, unless a large torque is at work.
    slow, fast = np.quantile(np.linalg.norm(fit.trajectory.rates_rad_s, axis=1), [0.1, 0.9])
    bendable = ~is_held(fit) if fast > limits.LARGEST_SPIN_UP * slow else is_free(fit)
    forgetful = bendable & (memory_s < limits.SHORT_MEMORY_S) & ~unknown
    # A steady rate about the field is a magnetometer's blind spot.
    return forgetful | (is_unmodelled(fit) & (not problem.sensing_any("rate").any()))


def lacks_a_second_direction(fit: Fit, needed: Array, from_own_attitude_deg: Array, memory_s: Array) -> Array:
    """Mark those of the `needed` samples that are not near single-frame attitudes which agree with the fit.

    One lit sun sensor allows two turns about the field, and a fit can slide between them with a small sigma.
    """
    if not needed.any():
        return needed
    reach_s = np.minimum(memory_s / 3, limits.SHORT_MEMORY_S)
    kinds = from_own_attitude_deg < limits.SAME_DEG, from_own_attitude_deg > limits.SAME_DEG
    agreeing, disagreeing = (count_in_arc(fit, kind, reach_s) for kind in kinds)
    # A lone one may share the fit's mistake, and counts only for its own sample.
    return needed & (agreeing <= limits.FEWEST_FOR_ANY * disagreeing + np.isnan(from_own_attitude_deg))
