"""Model a three-axis gyro.

In its axes and in deg/s, reading = (1 + scale error) rate + rate x misalignment + bias + drift.
"""

from typing import Any, Self

import numpy as np
import pandas as pd

from ...mission import sensors as tables
from ...mission.profile import GYRO_COLUMNS, Profile
from ...numerics.compiled import internal
from ...numerics.vectors import (
    AXES,
    Array,
    add_scaled,
    cross,
    dot,
    matrix_at,
    put,
    scale,
    times,
    transpose_times,
    vector_at,
)
from ..packing import OWN
from ..parameters import Parameters
from ..parts import Prior, Screening, SlowError, Variables, numbers
from ..references import References
from ..state import RATE
from ..timing import Timing
from .interface import NoiseSigmas, Sensor
from .rows import DEGREE, DIRECT, View, report

_DRIFT, _BIAS, _SCALE, _MISALIGNMENT = range(OWN, OWN + 12, 3)
_FASTEST_DEG_S = 3600.0  # the saturation of a gyro whose profile gives none


@internal
def predict(view: View, inputs: Array, constants: Array, x: Array, rows: Array) -> None:
    mounting = matrix_at(constants, 0)
    rate_deg_s = scale(1 / DEGREE, transpose_times(mounting, vector_at(x, RATE)))
    misalignment_rad = scale(DEGREE, vector_at(x, _MISALIGNMENT))
    for i in range(3):
        row = rows[i]
        axis = add_scaled(cross(misalignment_rad, AXES[i]), 1 + x[_SCALE + i], AXES[i])
        put(row, RATE, scale(1 / DEGREE, times(mounting, axis)))
        put(row, _MISALIGNMENT, scale(DEGREE, cross(AXES[i], rate_deg_s)))
        row[_DRIFT + i] = row[_BIAS + i] = 1.0
        row[_SCALE + i] = rate_deg_s[i]
        report(row, inputs[i] - dot(axis, rate_deg_s) - x[_BIAS + i] - x[_DRIFT + i], DIRECT, 0.0)


class Gyro(Sensor):
    senses, kernel, unit = "rate", staticmethod(predict), "deg/s"
    name = table = "gyro"

    def __init__(self, settings: tables.Gyro) -> None:
        self.settings, self.channels = settings, GYRO_COLUMNS
        self.timing = Timing("gyro", ["gyro"], settings, tells_smoothing=False)

    @classmethod
    def of(cls, profile: Profile) -> list[Self]:
        return [cls(profile.gyro)] if profile.gyro else []

    def variables(self) -> Variables:
        gyro = self.settings
        return {
            "gyro_drift_deg_s": SlowError(3, memory_s=5000.0, typical=0.02, floor=1e-5),
            "gyro.bias_deg_s": Prior(gyro.bias_deg_s, gyro.bias_sigma_deg_s, searched=True),
            "gyro.scale_error": Prior(np.zeros(3), gyro.scale_sigma),
            "gyro.turn_deg": Prior(np.zeros(3), gyro.alignment_sigma_deg),  # the misalignment's released key
        }

    def constants(self, references: References) -> Array:
        return np.ravel(self.settings.to_body)

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        return numbers(table, self.channels)

    def noise_sigmas(self) -> NoiseSigmas:
        return dict.fromkeys(self.channels, self.settings.noise_deg_s)

    def screening(self) -> list[Screening]:
        """Return each axis's screening rule. On a quiet satellite a gyro may rightly show one value throughout."""
        limit_deg_s = self.settings.saturation_deg_s or _FASTEST_DEG_S
        return [Screening([name], limit_deg_s, may_be_constant=True) for name in self.channels]

    def rates_rad_s(self, inputs: Array, parameters: Parameters) -> Array:
        return np.radians(inputs - parameters["gyro.bias_deg_s"]) @ np.array(self.settings.to_body).T

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        return {"gyro": {"to_body": self.settings.to_body}}
