"""Which kind of motion model each sample is under."""

import numpy as np

from ...numerics.vectors import Array
from ..motion import LAST_RESORT
from ..smoother.fit import Fit
from .thresholds import MOST_OF_AN_ORBIT_S


def is_held(fit: Fit) -> Array:
    return np.array([model.is_held for model in fit.problem.models])[fit.trajectory.models]


def is_long_held(fit: Fit) -> Array:
    """Mark the held samples of arcs so long that no other attitude or orbit traces the field's curve by chance."""
    found = is_held(fit)
    for arc in fit.trajectory.arcs():
        found[arc] &= np.ptp(fit.problem.time_s[arc]) > MOST_OF_AN_ORBIT_S
    return found


def is_spinning(fit: Fit) -> Array:
    """Mark the samples of a steady spin, whose axis lasts whatever its phase does."""
    return np.array([model.is_spin for model in fit.problem.models])[fit.trajectory.models]


def is_free(fit: Fit) -> Array:
    return ~is_held(fit) & ~is_spinning(fit)


def is_unmodelled(fit: Fit) -> Array:
    """Mark the samples under the constant rate, which models no torque."""
    return fit.trajectory.models == fit.problem.number_of(LAST_RESORT)
