"""Model a body that is held still in some frame, with a rate relative to it that is a Gauss-Markov process."""

import math
from abc import abstractmethod

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...numerics.compiled import internal
from ...numerics.vectors import AXES, ZERO, Array, add_scaled, cross, dot_rows, scale, subtract, unit_rows, vector_at
from ...physics.orbit import orbital_frame
from ...physics.rotations import (
    Quaternion,
    conjugate,
    from_rotation_vector,
    multiply,
    quaternion_at,
    right_jacobian_times,
    to_body,
    turned,
)
from ...physics.sun import ECLIPTIC_POLE_GCRS, SUN_RATE_RAD_S
from ..references import TIME_S, References
from ..state import ATTITUDE, RATE
from .interface import MotionModel, Walk
from .step import EVERY_AXIS, SEEN_WALKS, Sample, Step, arrive, set_column, set_identity

_FRAME, _FRAME_RATE = SEEN_WALKS, SEEN_WALKS + 4  # in the inputs: to GCRS, and in GCRS
_MEMORY_S = 100.0  # assumed: the time in which a controller takes out a rate


@internal
def propagate(start: Sample, end: Sample, constants: Array, q: Quaternion, x: Array, step: Step) -> None:
    step_s = end.references[TIME_S] - start.references[TIME_S]
    kept = math.exp(-abs(step_s) / _MEMORY_S)
    span_s = math.copysign(_MEMORY_S * (1 - kept), step_s)
    frame_rate = to_body(q, vector_at(start.inputs, _FRAME_RATE))
    relative = subtract(vector_at(x, RATE), frame_rate)
    frame_turn = multiply(quaternion_at(end.inputs, _FRAME), conjugate(quaternion_at(start.inputs, _FRAME)))
    turn = scale(span_s, relative)
    q = turned(multiply(frame_turn, q), turn)
    end_frame_rate = to_body(q, vector_at(end.inputs, _FRAME_RATE))
    arrive(step, q, add_scaled(end_frame_rate, kept, relative))
    if step.transition.shape[1]:
        set_identity(step.transition)
        for j in range(2 * RATE):
            carried = to_body(from_rotation_vector(turn), AXES[j]) if j < RATE else ZERO
            by_j = cross(AXES[j], frame_rate) if j < RATE else AXES[j - RATE]  # of the relative rate
            rotation = add_scaled(carried, span_s, right_jacobian_times(turn, by_j))
            set_column(step.transition[ATTITUDE:], j, rotation)
            set_column(step.transition[RATE:], j, add_scaled(cross(end_frame_rate, rotation), kept, by_j))


class Held(MotionModel):
    kernel, is_held = staticmethod(propagate), True

    @abstractmethod
    def frame(self, references: References) -> tuple[Rotation, Array]:
        """Return the frame's rotation to GCRS at each sample, and its rate in GCRS."""

    def walks(self) -> dict[str, Walk]:
        """Return the rate walk, whose typical size wanders by a third of a degree in an hour."""
        return {
            "rate_walk_rad_s_1_5": Walk(RATE, EVERY_AXIS, floor=1e-8, typical=1e-6, memory_s=_MEMORY_S, bounded=True)
        }

    def opening_rate(self, inputs: Array, quaternion: Array, noise: dict[str, float]) -> tuple[Array, float]:
        frame_rate = Rotation.from_quat(quaternion).inv().apply(inputs[_FRAME_RATE:])
        return frame_rate, noise[self.sigma_names()[0]] ** 2 * _MEMORY_S / 2

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        frame, rate_rad_s = self.frame(references)
        return np.hstack([super().inputs(table, references), frame.as_quat(), rate_rad_s])


class HeldOrbital(Held):
    name, in_words = "held_orbital", "held in the orbital frame"

    def frame(self, references: References) -> tuple[Rotation, Array]:
        position_km, velocity_km_s = references.position_gcrs_km, references.velocity_gcrs_km_s
        rate_rad_s = np.cross(position_km, velocity_km_s) / dot_rows(position_km, position_km)[:, None]
        return orbital_frame(position_km, velocity_km_s), rate_rad_s


class HeldInertial(Held):
    name, in_words = "held_inertial", "held in inertial space"

    def frame(self, references: References) -> tuple[Rotation, Array]:
        return Rotation.identity(len(references.time_s)), np.zeros((len(references.time_s), 3))


class HeldSun(Held):
    """A hold in the frame whose X points at the Sun, and whose Z points at the ecliptic's pole."""

    name, in_words = "held_sun", "held on the Sun"

    def frame(self, references: References) -> tuple[Rotation, Array]:
        x = references.sun_gcrs
        y = unit_rows(np.cross(ECLIPTIC_POLE_GCRS, x))
        rate_rad_s = np.tile(SUN_RATE_RAD_S * ECLIPTIC_POLE_GCRS, (len(x), 1))
        return Rotation.from_matrix(np.stack([x, y, np.cross(x, y)], axis=-1)), rate_rad_s
