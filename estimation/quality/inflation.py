"""Covariance inflation: the factors by which errors that the fit does not model widen its linear sigmas."""

import numpy as np
from scipy.special import expit

from ...numerics.vectors import Array
from ..layout import FIELD_ERROR_NT
from ..parameters import Parameters
from ..smoother.fit import Fit
from ..state import RATE
from . import thresholds as limits
from .faults import single_faults
from .models import is_free, is_long_held, is_spinning
from .optics import sees_sun_or_stars


def inflation(fit: Fit, prior: Parameters | None) -> Array:
    """The factor on each sample's variances. The three errors are independent, so their shares add."""
    return _for_slow_errors(fit) + (_for_the_field(fit) - 1) + (_for_a_fault(fit, prior) - 1)


def _for_slow_errors(fit: Fit) -> Array:
    """Allow for slow errors of the torque on a free body, and of the field in a long pass.

    Wheels bring their own allowance for the torque, and a steady spin has random walks for both.
    """
    of_torque = is_free(fit) & (not fit.problem.profile.wheels)
    of_field = ~is_spinning(fit) & (np.ptp(fit.problem.time_s) > limits.MOST_OF_AN_ORBIT_S)
    return np.where(of_torque | of_field, limits.COLOURED_ERROR_FACTOR**2, 1.0)


def _for_the_field(fit: Fit) -> Array | float:
    """Allow for more field error or bias drift than is usual, where no second direction or hold checks the attitude."""
    if fit.problem.magnetometer is None or sees_sun_or_stars(fit).any():
        return 1.0
    drift_nt = fit.noise[fit.problem.magnetometer.drift]
    unusual = max(fit.noise[FIELD_ERROR_NT] / limits.USUAL_FIELD_ERROR_NT, drift_nt / limits.USUAL_DRIFT_NT, 1.0)
    return np.where(is_long_held(fit), 1.0, min(unusual, limits.LARGEST_FIELD_INFLATION) ** 2)


def _for_a_fault(fit: Fit, prior: Parameters | None) -> float:
    """Allow for the worst single fault of a parameter, weighted by its probability."""
    faults, variance_rad2 = single_faults(fit, prior), abs(np.trace(fit.motion_covariance[-1, :RATE, :RATE]))
    return 1 + np.max(expit(faults.log_odds) * faults.moves_rad**2) / variance_rad2 if variance_rad2 > 0 else 1.0
