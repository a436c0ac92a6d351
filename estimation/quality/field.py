"""The test of the field's magnitude, which needs no attitude, and other checks of the magnetometer against the model.

See Alonso and Shuster, Complete linear attitude-independent magnetometer calibration (2002).
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ...numerics.statistics import robust_sigma
from ...numerics.vectors import Array, angle_rows_rad
from ..field_vector import field_body_nt, field_misfit, magnitude_miss_nt
from ..layout import FIELD_ERROR_NT
from ..smoother.fit import Fit
from ..state import BIAS_JUMP
from . import thresholds as limits
from .arcs import count_in_arc
from .optics import an_optic_is_off, most_optics_are_off, sees_sun_or_stars


def field_leaps(fit: Fit) -> bool:
    """Its direction is nearly random from sample to sample, so a fit that lost the motion would blame the field."""
    field_nt = field_body_nt(fit.problem, fit.parameters, fit.drift_nt)
    field_nt = field_nt[np.isfinite(field_nt).all(axis=1)]
    if len(field_nt) < limits.FEWEST_TO_JUDGE or fit.problem.sensing_any("rate").any():
        return False
    return bool(np.degrees(np.median(angle_rows_rad(field_nt[1:], field_nt[:-1]))) > limits.LARGEST_TURN_DEG / 2)


def excess_noise(fit: Fit, floors: Mapping[str, float] | None = None) -> float:
    """Return the first sensor's fitted noise over its stated one, on its worst channel, and at least one.

    Noise up to a floor is no excess: the floor was set to allow for an error that repeats, so the cost already does.
    """
    allowed = {name: max(sigma, (floors or {}).get(name, 0.0)) for name, sigma in fit.problem.first_noise.items()}
    return max(1.0, *(fit.noise[name] / allowed[name] for name in fit.problem.sensors[0].channels))


def has_coloured_noise(fit: Fit, of_axes: Callable[[Iterable[float]], float] = min) -> bool:
    """Whether the fit needs far more noise than the magnitude shows from one reading to the next."""
    magnetometer = fit.problem.magnetometer
    white_nt = field_misfit(fit.problem, fit.parameters).white_nt
    return bool(magnetometer and of_axes(fit.noise[name] for name in magnetometer.channels) > 2 * white_nt)


def field_is_given_up(fit: Fit) -> bool:
    """An axis of the first magnetometer has been given so much noise that it would agree with any attitude."""
    magnetometer = fit.problem.magnetometer
    return bool(magnetometer and max(fit.noise[name] for name in magnetometer.channels) > _largest_miss_nt(fit))


def _largest_miss_nt(fit: Fit) -> float:
    field_nt = np.linalg.norm(fit.problem.references.field_gcrs_nt, axis=1)
    return limits.LARGEST_MAGNITUDE_MISS * float(np.median(field_nt))


def disturbed_field(fit: Fit, firmly_held: Array, stars_pass: Array) -> Array | bool:
    """Mark the samples whose field is too far from the model's: by its magnitude, or by the error or the drift that the
    fit needed. A wrong attitude can hide in those two, unless it is held or a second direction checks it."""
    problem = fit.problem
    if problem.magnetometer is None:
        return False
    stepped = (fit.trajectory.breaks & BIAS_JUMP).any()
    miss_nt = magnitude_miss_nt(problem, fit.parameters, stepped * fit.drift_nt)
    gross = np.isfinite(miss_nt).any() and robust_sigma(miss_nt) > _largest_miss_nt(fit)
    checked = np.ptp(problem.time_s) > limits.MOST_OF_AN_ORBIT_S and sees_sun_or_stars(fit).any()
    room = limits.LARGEST_FIELD_INFLATION if checked and not most_optics_are_off(fit) else 1.0
    rough = ~firmly_held & (fit.noise[FIELD_ERROR_NT] > room * limits.LARGEST_FIELD_ERROR_NT)
    disturbed = rough | gross | (fit.noise[problem.magnetometer.drift] > limits.LARGEST_DRIFT_NT)
    # An arc that has a star fix needs no field, unless the sun sensors side with the field against it.
    if stars_pass.any() and not an_optic_is_off(fit):
        return disturbed & (count_in_arc(fit, stars_pass, np.ptp(problem.time_s)) == 0)
    return disturbed
