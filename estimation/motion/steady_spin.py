"""Model a spin about an axis that is fixed in the body and drifts slowly in space.

A rigid body covers one that nutates.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.compiled import internal
from ...numerics.vectors import (
    AXES,
    ZERO,
    Array,
    add,
    add_scaled,
    angle_rows_rad,
    cross,
    dot,
    norm,
    scale,
    unit,
    unit_rows,
    vector_at,
)
from ...physics.field import TYPICAL_FIELD_NT
from ...physics.rotations import Quaternion, from_rotation_vector, quaternion_at, right_jacobian_times, to_body, turned
from ..packing import OWN
from ..parameters import Parameters
from ..parts import Prior, Variables
from ..references import FIELD_NT, TIME_S
from ..state import ATTITUDE, MOTION, RATE
from . import constant_rate
from .interface import Bridge, MotionModel, Walk
from .step import (
    ACROSS_RATE,
    ALONG_RATE,
    BRAKING,
    PRECESSING,
    SLOWEST_SPIN_RAD_S,
    WOBBLING,
    Sample,
    Step,
    arrive,
    set_column,
)

_DIPOLE, _STEERING = OWN, OWN + 1
_DIPOLE_SIGMA = 1.0  # assumed: a CubeSat's stray 0.01 A m^2 over its 0.01 kg m^2, or a controller's mean
_FEWEST_TURNS = 2  # after which a torque moves the axis, and no longer the rate in the body
_ORBITAL_RAD_S = 0.004  # a slower turn may only be that of following the Earth or the field
PLAIN_TURNS = 10  # after which the field has circled often enough to show the axis by itself
_STEADY_RAD = math.radians(3)  # a filter's own noise moves its axis in the body about this much
# Assumed: how far torques move the axis in space, at once and with each hour; and the change of the rate over a gap.
_AXIS_JUMP_RAD, _AXIS_DRIFT_RAD_H, _RATE_CHANGE = math.radians(0.5), math.radians(0.5), 0.02
_MANOEUVRE_RAD = math.radians(15)  # an axis that is further off than that and its drift was moved on purpose
_FREE_PHASE_RAD = 0.7
_WOBBLE_RAD = math.radians(2)  # assumed: how far the axis moves in the body over a gap. Each arc shows it anew


def axis_drift_rad(span_s: float) -> float:
    return math.hypot(_AXIS_JUMP_RAD, _AXIS_DRIFT_RAD_H * span_s / 3600)


def fastest_precession_rad_s(speed_rad_s: float) -> float:
    """Return the rate of precession that twice the assumed dipole gives, across a typical field."""
    return 2 * _DIPOLE_SIGMA * 1e-9 * TYPICAL_FIELD_NT / max(speed_rad_s, SLOWEST_SPIN_RAD_S)


def axis_wanders(noise: dict[str, float]) -> bool:
    """Return whether the fitted walks move the axis in an hour by over three times what torques are assumed to."""
    walks = (noise.get(f"steady_spin.{name}_walk_rad_s_0_5", 0.0) for name in ("axis", "precession"))
    return math.hypot(*walks) * math.sqrt(3600) > 3 * axis_drift_rad(3600)


def is_steady(time_s: Array, rates_rad_s: Array) -> bool:
    mean_rad_s = np.median(rates_rad_s, axis=0)
    speed_rad_s = np.linalg.norm(mean_rad_s)
    turns = _FEWEST_TURNS if speed_rad_s > _ORBITAL_RAD_S else PLAIN_TURNS
    many_turns = speed_rad_s * np.ptp(time_s) > 2 * math.pi * turns
    return bool(many_turns and np.quantile(angle_rows_rad(rates_rad_s, mean_rad_s), 0.9) < _STEADY_RAD)


@internal
def propagate(start: Sample, end: Sample, constants: Array, q: Quaternion, x: Array, step: Step) -> None:
    """Apply the spin, and then the precession -m B / (J w) of a dipole along the axis, less its part along the axis.

    It keeps the axis's angle to the field, so a magnetometer hardly shows it, and the sigmas must allow for it. A
    controller steers the axis by a dipole that follows the field's direction, so m has a term in that.
    """
    constant_rate.propagate(start, end, constants, q, x, step)
    q, rate = quaternion_at(step.end, 0), vector_at(x, RATE)
    speed = max(norm(rate), SLOWEST_SPIN_RAD_S)
    axis, step_s = scale(1 / speed, rate), end.references[TIME_S] - start.references[TIME_S]
    field_gcrs_t = scale(0.5e-9, add(vector_at(start.references, FIELD_NT), vector_at(end.references, FIELD_NT)))
    field_t, direction_gcrs = to_body(q, field_gcrs_t), unit(field_gcrs_t)
    dipole = x[_DIPOLE] + dot(vector_at(x, _STEERING), direction_gcrs)
    along_t = dot(field_t, axis)
    across_t, per_t = add_scaled(field_t, -along_t, axis), -step_s / speed
    turn = scale(dipole * per_t, across_t)
    arrive(step, turned(q, turn), rate)
    if step.transition.shape[1]:
        for j in range(MOTION):
            spun = step.transition[0, j], step.transition[1, j], step.transition[2, j]
            faster = scale(1 / speed, AXES[j - RATE]) if j >= RATE else ZERO
            by_axis, by_field = add_scaled(faster, -dot(faster, axis), axis), cross(field_t, spun)
            by_j = add_scaled(by_field, -dot(by_field, axis) - dot(field_t, by_axis), axis)
            by_j = add_scaled(add_scaled(by_j, -along_t, by_axis), -dot(faster, axis), across_t)
            carried = to_body(from_rotation_vector(turn), spun)
            set_column(step.transition, j, add_scaled(carried, dipole * per_t, right_jacobian_times(turn, by_j)))
        set_column(step.transition, _DIPOLE, scale(per_t, across_t))
        for j in range(3):
            set_column(step.transition, _STEERING + j, scale(direction_gcrs[j] * per_t, across_t))


class SteadySpin(MotionModel):
    name, kernel = "steady_spin", staticmethod(propagate)
    in_words, is_spin, later_parameters = "steady spin", True, ("spin.",)
    prior_cost = 4.0  # assumed: it has less physics than a rigid body, and more than a constant rate

    def variables(self) -> Variables:
        return {
            "spin.dipole_a_m2_per_kg_m2": Prior(0, _DIPOLE_SIGMA),
            "spin.steering_a_m2_per_kg_m2": Prior(np.zeros(3), _DIPOLE_SIGMA),  # GCRS
        }

    def walks(self) -> dict[str, Walk]:
        return {
            "braking_walk_rad_s_1_5": Walk(RATE, BRAKING, floor=1e-9, typical=1e-4),
            "rate_walk_across_rad_s_1_5": Walk(RATE, ACROSS_RATE, floor=1e-9, typical=1e-5),
            "rate_walk_along_rad_s_1_5": Walk(RATE, ALONG_RATE, floor=1e-9, typical=1e-5),
            "axis_walk_rad_s_0_5": Walk(ATTITUDE, ACROSS_RATE, floor=1e-6, typical=1e-4),
            # A dipole that changes, as a controller's does. The field shows it only late, so it is tuned on its own.
            "precession_walk_rad_s_0_5": Walk(ATTITUDE, PRECESSING, floor=1e-6, typical=3e-4),
            "phase_walk_rad_s_0_5": Walk(ATTITUDE, ALONG_RATE, floor=1e-6, typical=1e-4),
            # The axis moves in the body and not in space, as when a boom bends or the sensor's gains drift.
            "wobble_walk_rad_s_0_5": Walk(ATTITUDE, WOBBLING, floor=1e-6, typical=3e-5),
        }

    def first_sigmas(self, rate_walk: float, parameters: Parameters) -> dict[str, float]:
        return super().first_sigmas(rate_walk, parameters) | dict.fromkeys(self.sigma_names()[:2], rate_walk)

    def bridge(self, quaternions: Array, rates_rad_s: Array, gap_s: float) -> Bridge | None:
        """Return a step over a gap that keeps the axis and frees the phase, or None if the axis was moved."""
        before, after = Rotation.from_quat(quaternions)
        axis, drift_rad = unit_rows(rates_rad_s[0]), axis_drift_rad(gap_s)
        moved_rad = angle_rows_rad(before.apply(rates_rad_s[0]), after.apply(rates_rad_s[1]))
        if max(moved_rad, angle_rows_rad(*rates_rad_s)) > _MANOEUVRE_RAD + 3 * drift_rad:
            return None
        between = (before.inv() * after).as_quat()
        spin = Rotation.from_rotvec(2 * math.atan2(between[:3] @ axis, between[3]) * axis)
        along, speed_rad_s = np.outer(axis, axis), np.linalg.norm(rates_rad_s[0])
        across = np.eye(3) - along
        transition, noise = np.zeros((2, MOTION, MOTION))
        transition[:RATE, :RATE] = across @ spin.inv().as_matrix()
        # An error of the axis in the body swings the body round with the spin.
        axis_cross = np.cross(axis, np.eye(3)).T
        transition[:RATE, RATE:] = (spin.inv().as_matrix() - np.eye(3)) @ axis_cross / speed_rad_s
        transition[RATE:, RATE:] = across
        noise[:RATE, :RATE] = drift_rad**2 * across + _FREE_PHASE_RAD**2 * along
        noise[RATE:, RATE:] = speed_rad_s**2 * (_AXIS_JUMP_RAD**2 * across + _RATE_CHANGE**2 * along)
        wobble = np.vstack([across, np.cross(rates_rad_s[1], across).T])  # as the walk of that name turns the body
        noise += _WOBBLE_RAD**2 * wobble @ wobble.T
        defect = np.r_[(after.inv() * before * spin).as_rotvec(), rates_rad_s[0] - rates_rad_s[1]]
        return Bridge(transition, np.r_[across @ defect[:RATE], across @ defect[RATE:]], noise)
