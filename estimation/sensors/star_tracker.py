"""Model a star tracker.

Its three channels are the rotation from the prediction to the reading, in degrees about its axes.
"""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...mission import sensors as tables
from ...mission.profile import Profile, attitude_columns
from ...numerics.compiled import internal
from ...numerics.vectors import AXES, Array, add_scaled, cross, dot, matrix_at, scale, times, vector_at
from ...physics.aberration import aberration_rad, annual_velocity_km_s
from ...physics.frames import to_gcrs_rotation
from ...physics.reported_attitude import is_solution, sensor_to_frame
from ...physics.rotations import quaternion_at, turn_between, turned
from ..packing import OWN
from ..parameters import Parameters
from ..parts import Prior, Screening, Variables, numbers
from ..references import References
from ..timing import Timing
from .interface import NoiseSigmas, Sensor, VectorObservation
from .rows import DEGREE, DIRECT, View, misaligned, put_misaligned, report

_MISALIGNMENT, _ORBITAL_SHARE = OWN, OWN + 3
_ORBITAL_ABERRATION = 4  # in the inputs
# Assumed. The satellite's own velocity makes a fifth of the aberration, and is often removed apart from the Earth's.
_ORBITAL_SHARE_SIGMA = 0.5
_SEARCH_SIGMA_DEG = 0.5  # covers what the search's motion models leave out


@internal
def predict(view: View, inputs: Array, constants: Array, x: Array, rows: Array) -> None:
    """Write the star tracker's residuals and derivatives.

    The inputs are the body's attitude in GCRS, as the reading and the profile's mounting give it, and the rotation
    about the body axes by which it was corrected for the orbital aberration. A parameter is the share that was needed.
    """
    aberration = vector_at(inputs, _ORBITAL_ABERRATION)
    rotation_deg, mounting = vector_at(x, _MISALIGNMENT), matrix_at(constants, 0)
    miss_rad = turn_between(
        misaligned(view.q, rotation_deg), turned(quaternion_at(inputs, 0), scale(x[_ORBITAL_SHARE] - 1, aberration))
    )
    for i in range(3):
        axis = times(mounting, AXES[i])
        put_misaligned(
            rows[i], _MISALIGNMENT, rotation_deg, scale(1 / DEGREE, add_scaled(axis, 0.5, cross(miss_rad, axis)))
        )
        rows[i, _ORBITAL_SHARE] = -dot(add_scaled(axis, -0.5, cross(miss_rad, axis)), aberration) / DEGREE
        report(rows[i], dot(axis, miss_rad) / DEGREE, DIRECT, 0.0)


def reported_attitudes(table: pd.DataFrame, name: str, settings: tables.StarTracker, references: References) -> Array:
    """Return body-to-GCRS quaternions from the columns of that name, and NaN where they hold no solution."""
    sent = numbers(table, attitude_columns(name, settings))
    solved = is_solution(sent)
    if settings.valid_column:
        solved &= numbers(table, [f"{name}_valid"])[:, 0] != 0
    quaternions = np.full((len(sent), 4), np.nan)
    if solved.any():
        state = references.position_gcrs_km[solved], references.velocity_gcrs_km_s[solved]
        frame = to_gcrs_rotation(settings.frame, references.time_ns[solved], *state)
        to_gcrs = frame * sensor_to_frame(sent[solved], settings.direction)
        if settings.aberration == "uncorrected":
            velocity_km_s = annual_velocity_km_s(references.time_ns[solved]) + state[1]
            to_gcrs = Rotation.from_rotvec(aberration_rad(to_gcrs.apply(AXES[2]), velocity_km_s)) * to_gcrs
        quaternions[solved] = (to_gcrs * Rotation.from_matrix(settings.to_body).inv()).as_quat()
    return quaternions


class StarTracker(Sensor):
    senses, kernel, table = "attitude", staticmethod(predict), "star_trackers"
    unit, reads_values = "deg", False

    def __init__(self, settings: tables.StarTracker, number: int) -> None:
        self.settings, self.name = settings, f"star_tracker_{number}"
        self.channels = [f"{self.name}_{axis}_deg" for axis in "xyz"]
        self.timing = Timing(self.name, [f"{self.table}.{number - 1}"], settings)
        self._alignment_sigma_deg = settings.alignment_sigma_deg if number > 1 else 0.0

    @classmethod
    def of(cls, profile: Profile) -> list[Self]:
        return [cls(settings, number) for number, settings in enumerate(profile.star_trackers, 1)]

    def variables(self) -> Variables:
        share_sigma = _ORBITAL_SHARE_SIGMA * (self.settings.aberration == "uncorrected")
        return {
            f"{self.name}.misalignment_deg": Prior(np.zeros(3), self._alignment_sigma_deg),
            f"{self.name}.orbital_aberration_share": Prior(1, share_sigma),
        }

    def constants(self, references: References) -> Array:
        return np.ravel(self.settings.to_body)

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        quaternions = reported_attitudes(table, self.name, self.settings, references)
        orbital_rad, solved = np.zeros((len(table), 3)), np.isfinite(quaternions[:, 0])
        if self.settings.aberration == "uncorrected" and solved.any():
            velocity_body_km_s = (
                Rotation.from_quat(quaternions[solved]).inv().apply(references.velocity_gcrs_km_s[solved])
            )
            orbital_rad[solved] = aberration_rad(np.array(self.settings.to_body)[:, 2], velocity_body_km_s)
        return np.hstack([quaternions, orbital_rad])

    def lasting_error_deg(self, table: pd.DataFrame) -> Array:
        """Return each sample's rounding error.

        While the attitude is still, a reading with few digits repeats, and its rounding does not average out.
        """
        sent = numbers(table, attitude_columns(self.name, self.settings))
        rows = np.flatnonzero(is_solution(sent))
        if not (changes := np.abs(np.diff(sent[rows], axis=0))).any():
            return np.zeros(len(table))
        step_deg = changes[changes > 0].min() * (np.degrees(2) if sent.shape[1] == 4 else 1)
        repeats = np.interp(np.arange(len(table)), rows[1:], np.count_nonzero(changes, axis=1) <= 1)
        return repeats * min(step_deg / 12**0.5, self.settings.noise_arcsec / 3600)

    def noise_sigmas(self) -> NoiseSigmas:
        return dict.fromkeys(self.channels, self.settings.noise_arcsec / 3600)

    def search_sigmas(self) -> list[float]:
        return np.hypot(super().search_sigmas(), _SEARCH_SIGMA_DEG).tolist()

    def screening(self) -> list[Screening]:
        """Return one screening rule for all the columns.

        A blind tracker may send zeros, or its last solution again and again.
        """
        columns = attitude_columns(self.name, self.settings)
        return [Screening(columns, resting=lambda values: values == 0, may_be_constant=True)]

    def attitudes(self, inputs: Array, parameters: Parameters) -> Array:
        return inputs[:, :4]

    def vector_observation(self, inputs: Array, parameters: Parameters, references: References) -> VectorObservation:
        """Return the celestial pole as the observed direction, for want of a particular star."""
        body, solved = np.full((len(inputs), 3), np.nan), np.isfinite(inputs[:, 0])
        body[solved] = Rotation.from_quat(inputs[solved, :4]).inv().apply(AXES[2]) if solved.any() else 0.0
        return VectorObservation(body, np.tile(AXES[2], (len(inputs), 1)))

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        return {self.name: {"columns": self.settings.columns, "to_body": self.settings.to_body}}
