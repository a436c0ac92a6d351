"""Model a sensor that gives the Sun's direction, as a vector or as two angles.

Its two channels are the angles, in degrees, from the prediction to the reading along two lines across the reading.
"""

import math
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...mission import sensors as tables
from ...mission.profile import Profile, sun_vector_columns
from ...numerics.compiled import internal
from ...numerics.vectors import Array, add, add_scaled, cross, dot, perpendicular_pair, put, scale, unit_rows, vector_at
from ...physics.rotations import to_body
from ..packing import OWN
from ..parameters import Parameters
from ..parts import Prior, Screening, SlowError, Variables, numbers
from ..references import LIGHT, SUN, SUNLIT, References
from ..timing import Timing
from .interface import NoiseSigmas, Sensor, VectorObservation
from .rows import DEGREE, DIRECT, View, misaligned, put_misaligned, report

_WANDER, _MISALIGNMENT = OWN, OWN + 3
_ERROR = "sun_vector_error_deg"
_SLACK_DEG = 5.0  # earthshine moves a coarse sensor's vector this far
_EARTHSHINE_DEG = 3.0  # assumed: what earthshine adds to its RMS error
_OPPOSITE = 0.1  # keeps the residual finite where the prediction points the other way
_SEARCH_SIGMA_DEG = 3.0  # covers its mounting, and earthshine in a coarse sensor


@internal
def predict(view: View, inputs: Array, constants: Array, x: Array, rows: Array) -> None:
    """Write the Sun vector's residuals and derivatives.

    The inputs are the reading and its two perpendiculars, in body axes. The angles are stereographic.
    """
    if view.references[LIGHT] != SUNLIT:
        return
    rotation_deg = add(vector_at(x, _MISALIGNMENT), vector_at(x, _WANDER))
    sun, reading = to_body(misaligned(view.q, rotation_deg), vector_at(view.references, SUN)), vector_at(inputs, 0)
    closeness = max(1 + dot(reading, sun), _OPPOSITE)
    for i in range(2):
        across = vector_at(inputs, 3 + 3 * i)
        gradient = scale(2 / (DEGREE * closeness), add_scaled(across, -dot(across, sun) / closeness, reading))
        put_misaligned(rows[i], _MISALIGNMENT, rotation_deg, cross(gradient, sun))
        put(rows[i], _WANDER, vector_at(rows[i], _MISALIGNMENT))
        report(rows[i], -2 * dot(across, sun) / (DEGREE * closeness), DIRECT, 0.0)


class SunVector(Sensor):
    senses, kernel, table = "sun", staticmethod(predict), "sun_vectors"
    unit, reads_values = "deg", False

    def __init__(self, settings: tables.SunVector, number: int) -> None:
        self.settings, self.name, self.columns = settings, f"sun_vector_{number}", sun_vector_columns(number, settings)
        self.channels = [f"{self.name}_{line}_deg" for line in "uv"]
        self.timing = Timing(self.name, [f"{self.table}.{number - 1}"], settings)

    @classmethod
    def of(cls, profile: Profile) -> list[Self]:
        return [cls(settings, number) for number, settings in enumerate(profile.sun_vectors, 1)]

    def variables(self) -> Variables:
        """Return the slow error and the misalignment.

        The first is mostly earthshine, which is the same for all such sensors.
        """
        return {
            _ERROR: SlowError(3, memory_s=200.0, typical=0.2, floor=0.01),
            f"{self.name}.misalignment_deg": Prior(np.zeros(3), self.settings.alignment_sigma_deg),
        }

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        return self._in_body(table)

    def sun_readings(self, table: pd.DataFrame) -> tuple[Array, float]:
        own_deg = 2**0.5 * math.hypot(self.settings.noise_deg, self.settings.alignment_sigma_deg)
        return self._in_body(table)[:, :3], math.hypot(own_deg, _EARTHSHINE_DEG)

    def _in_body(self, table: pd.DataFrame) -> Array:
        values = numbers(table, self.columns)
        sun = unit_rows(values if values.shape[1] == 3 else np.c_[np.tan(np.radians(values)), np.ones(len(values))])
        sun[~values.any(axis=1) | (sun[:, 2] < np.cos(np.radians(self.settings.half_fov_deg)))] = np.nan
        to_body_axes = np.array(self.settings.to_body).T
        return np.hstack([each @ to_body_axes for each in (sun, *perpendicular_pair(sun))])

    def noise_sigmas(self) -> NoiseSigmas:
        return dict.fromkeys(self.channels, self.settings.noise_deg)

    def search_sigmas(self) -> list[float]:
        return np.hypot(super().search_sigmas(), _SEARCH_SIGMA_DEG).tolist()

    def screening(self) -> list[Screening]:
        return [Screening(self.columns, resting=lambda values: values == 0)]

    def vector_observation(self, inputs: Array, parameters: Parameters, references: References) -> VectorObservation:
        misalignment = Rotation.from_rotvec(parameters[f"{self.name}.misalignment_deg"], degrees=True).as_matrix()
        by_day = np.where((references.light == SUNLIT)[:, None], inputs[:, :3], np.nan)
        return VectorObservation(by_day @ misalignment.T, references.sun_gcrs)

    def strays(self, parameters: Parameters, noise: NoiseSigmas) -> bool:
        off_deg = math.hypot(*parameters[f"{self.name}.misalignment_deg"]) - 3 * self.settings.alignment_sigma_deg
        scatter_deg = max(self.slow_sigma(noise), *(noise[name] for name in self.channels))
        return bool(max(off_deg, scatter_deg - 3 * self.settings.noise_deg) > _SLACK_DEG)

    def slow_sigma(self, noise: NoiseSigmas) -> float:
        return noise[_ERROR]

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        return {self.name: {"columns": self.settings.columns, "to_body": self.settings.to_body}}
