"""The test of the rivals' odds. See Kass and Raftery, Bayes factors (1995).

The solver compares the costs of its candidates, and marks the samples where one within RIVAL_COST has another attitude.
"""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array, angle_rows_rad
from ..smoother.fit import Fit
from .models import is_spinning
from .thresholds import FEWEST_FOR_ANY, MOST_OF_AN_ORBIT_S, SAME_DEG


def has_a_rival(fit: Fit, has_own_attitude: Array) -> Array:
    """Mark the samples that the solver did; and the arcs of a steady spin whose axis is elsewhere in the next arc.

    Such an axis lasts, so one of the two is a mirror image, unless single-frame attitudes bear it out.
    """
    path, steady, found = fit.trajectory, is_spinning(fit), fit.trajectory.ambiguous.copy()
    for earlier, later in itertools.pairwise(path.arcs()):
        ends = [earlier.stop - 1, later.start]
        if steady[ends].all() and np.ptp(fit.problem.time_s[ends]) < MOST_OF_AN_ORBIT_S:
            before, after = Rotation.from_quat(path.quaternions[ends]).apply(path.rates_rad_s[ends])
            if np.degrees(angle_rows_rad(before, after)) > SAME_DEG:
                for arc in (earlier, later):
                    found[arc] |= has_own_attitude[arc].sum() < FEWEST_FOR_ANY
    return found
