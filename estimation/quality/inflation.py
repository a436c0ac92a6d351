"""Covariance inflation: the factors by which errors that the fit does not model widen its linear sigmas."""

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit

from ...numerics.runs import count_near
from ...numerics.vectors import Array, angle_rows_rad, unit_rows
from ...numerics.windows import running_mean
from ..layout import FIELD_ERROR_NT
from ..motion import fastest_precession_rad_s
from ..parameters import Parameters
from ..smoother.fit import Fit
from ..state import RATE
from . import thresholds as limits
from .faults import single_faults
from .models import is_free, is_long_held, is_spinning
from .optics import sees_sun_or_stars

_WOBBLE_SAMPLES = 11  # over which a fitted axis's own noise averages out
_SHOWS_S = 300.0  # the field moves on by some 35 deg in this time, and then shows a turn about its old direction
_SUN_FIXES_S = 60.0  # a spin's axis precesses too little in this time to slip away from a reading of the Sun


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


def unseen_precession_rad(fit: Fit) -> Array:
    """A sigma about the field. Near the end of an arc, a spin's axis may have precessed about the field unseen, by as
    much as it is seen to move elsewhere."""
    path, time_s, steady = fit.trajectory, fit.problem.time_s, is_spinning(fit)
    sigma_rad = np.zeros(len(time_s))
    for arc in (arc for arc in path.arcs() if steady[arc].all()):
        axis = running_mean(Rotation.from_quat(path.quaternions[arc]).apply(path.rates_rad_s[arc]), _WOBBLE_SAMPLES)
        later = np.searchsorted(time_s[arc], time_s[arc] + _SHOWS_S, side="right") - 1
        fastest_rad_s = fastest_precession_rad_s(float(np.linalg.norm(axis[0])))
        moved_rad = min(angle_rows_rad(axis, axis[later]).max(), fastest_rad_s * _SHOWS_S)
        from_end_s = np.minimum(time_s[arc] - time_s[arc.start], time_s[arc.stop - 1] - time_s[arc])
        sigma_rad[arc] = moved_rad * np.maximum(1 - from_end_s / _SHOWS_S, 0)
    return sigma_rad * (count_near(time_s, time_s[sees_sun_or_stars(fit)], _SUN_FIXES_S) == 0)


def about_the_field_rad2(fit: Fit, sigma_rad: Array) -> Array | float:
    """The covariance of such a turn, about the body axes. With no magnetometer, the turn is about the Sun."""
    if not sigma_rad.any():
        return 0.0
    references = fit.problem.references
    axis_gcrs = references.field_gcrs_nt if fit.problem.magnetometer else references.sun_gcrs
    turn_rad = sigma_rad[:, None] * unit_rows(Rotation.from_quat(fit.trajectory.quaternions).inv().apply(axis_gcrs))
    return turn_rad[:, :, None] * turn_rad[:, None, :]
