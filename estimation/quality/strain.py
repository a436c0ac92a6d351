"""Signs that the sigmas are too small: a prior that may be wrong, a model's error, or a fit without some sensors."""

import math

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
from .faults import single_faults
from .held_out import HeldOut
from .models import is_free, is_held, is_spinning
from .optics import second_sightings
from .thresholds import (
    COLOURED_ERROR_FACTOR,
    FEWEST_FOR_ANY,
    FEWEST_TO_JUDGE,
    FLAT_PATH_S,
    LARGEST_FIELD_STRAIN,
    LINEAR_SIGMA_DEG,
    MOST_OF_AN_ORBIT_S,
    SHORT_MEMORY_S,
    SIGHTED_S,
    UNTESTED_FACTOR,
    USUAL_DRIFT_NT,
    USUAL_FIELD_ERROR_NT,
)

_WOBBLE_SAMPLES = 11  # over which a fitted axis's own noise averages out


def coloured_strain(fit: Fit) -> Array:
    """The factor for slow errors: of the torque on a free body, and of the field in a long pass.

    Wheels bring their own allowance for the torque, and a steady spin has walks for both.
    """
    of_torque = is_free(fit) & (not fit.problem.profile.wheels)
    of_field = ~is_spinning(fit) & (np.ptp(fit.problem.time_s) > MOST_OF_AN_ORBIT_S)
    return np.where(of_torque | of_field, COLOURED_ERROR_FACTOR, 1.0)


def fault_strain(fit: Fit, prior: Parameters | None) -> float:
    """The factor for the worst single fault, which counts by its odds."""
    faults, sigma_rad2 = single_faults(fit, prior), abs(np.trace(fit.motion_covariance[-1, :RATE, :RATE]))
    return math.sqrt(1 + np.max(expit(faults.log_odds) * faults.moves_rad**2) / sigma_rad2) if sigma_rad2 > 0 else 1.0


def field_strain(fit: Fit) -> float:
    """The factor for a fit that needed more field error or bias drift than is usual, with nothing else to check it."""
    if second_sightings(fit).any():
        return 1.0
    drift_nt = fit.noise[fit.problem.magnetometer.drift] if fit.problem.magnetometer else 0.0
    unusual = max(fit.noise[FIELD_ERROR_NT] / USUAL_FIELD_ERROR_NT, drift_nt / USUAL_DRIFT_NT, 1.0)
    return min(unusual, LARGEST_FIELD_STRAIN)


def untested_strain(fit: Fit, memory_s: Array, calibration_trusted: bool) -> Array:
    """The factor where the readings could hardly have shown a fault: they are few; or the field is the only direction,
    and a hold has lasted, or a free motion remembers, no more than a flat part of its path."""
    untested = np.full(len(memory_s), len(memory_s) < FEWEST_TO_JUDGE and not calibration_trusted)
    if not second_sightings(fit).any():
        untested |= is_held(fit) & (np.ptp(fit.problem.time_s) <= FLAT_PATH_S)
        untested |= is_free(fit) & (memory_s < FLAT_PATH_S) & (not fit.problem.sensing_any("rate").any())
    return np.where(untested, UNTESTED_FACTOR, 1.0)


def held_out_strain(sigma_rad: Array, without: HeldOut | None) -> float:
    """How far the attitude moves without some sensors, over how far it should, where those sensors tell most."""
    if without is None:
        return 1.0
    expected_rad2 = without.sigma_rad**2 - sigma_rad**2
    telling = (expected_rad2 > sigma_rad**2) & (without.sigma_rad < math.radians(LINEAR_SIGMA_DEG))
    if telling.sum() <= FEWEST_FOR_ANY:
        return 1.0
    return max(math.sqrt(np.mean(without.shift_rad[telling] ** 2 / expected_rad2[telling])), 1.0)


def unseen_precession_rad(fit: Fit) -> Array:
    """A sigma about the field. The field shows a turn about itself only once it has moved on, so near the end of an arc
    a spin's axis may have precessed unseen, by as much as it is seen to move in that time."""
    problem, path, steady, sigma_rad = fit.problem, fit.trajectory, is_spinning(fit), np.zeros(len(fit.problem))
    for arc in (arc for arc in path.arcs() if steady[arc].all()):
        rates_gcrs = Rotation.from_quat(path.quaternions[arc]).apply(path.rates_rad_s[arc])
        time_s, axis = problem.time_s[arc], running_mean(rates_gcrs, _WOBBLE_SAMPLES)
        later = np.searchsorted(time_s, time_s + SHORT_MEMORY_S, side="right") - 1
        from_end_s = np.minimum(time_s - time_s[0], time_s[-1] - time_s)
        fastest_rad_s = fastest_precession_rad_s(float(np.linalg.norm(axis[0])))
        moved_rad = min(angle_rows_rad(axis, axis[later]).max(), fastest_rad_s * SHORT_MEMORY_S)
        sigma_rad[arc] = moved_rad * np.maximum(1 - from_end_s / SHORT_MEMORY_S, 0)
    return sigma_rad * (count_near(problem.time_s, problem.time_s[second_sightings(fit)], SIGHTED_S) == 0)


def about_the_field_rad2(fit: Fit, sigma_rad: Array) -> Array | float:
    """The covariance of such a turn, about the body axes. With no magnetometer, it is about the Sun."""
    if not sigma_rad.any():
        return 0.0
    references = fit.problem.references
    sighted_gcrs = references.field_gcrs_nt if fit.problem.magnetometer else references.sun_gcrs
    turn_rad = sigma_rad[:, None] * unit_rows(Rotation.from_quat(fit.trajectory.quaternions).inv().apply(sighted_gcrs))
    return turn_rad[:, :, None] * turn_rad[:, None, :]
