"""Model a three-axis magnetometer.

In its axes, raw = gain . field + field error + bias + drift + coefficients . regressors.

The field error is left unscaled. A few percent of it is nothing, but it also stands in for on-board fields, and a gain
that multiplied it would be fitted to how large those happen to be on each axis.
"""

import math
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...mission import sensors as tables
from ...mission.profile import COIL_COLUMNS, Profile, magnetometer_columns
from ...numerics.compiled import internal
from ...numerics.vectors import (
    AXES,
    Array,
    add,
    add_scaled,
    cross,
    dot,
    matrix_at,
    put,
    symmetric_at,
    times,
    transpose_times,
    unit_rows,
    vector_at,
)
from ...physics.field import dipole_field_nt
from ...physics.rotations import to_body, to_gcrs
from ...physics.timescale import elapsed_s, to_ns
from ..coil_command import without_feedback_noise
from ..packing import OWN, TIME_OFFSET
from ..parameters import Parameters, is_positive_definite, symmetric, upper_triangle
from ..parts import Prior, Screening, SlowError, Variables, held, interpolated, numbers
from ..references import FIELD_NT, FIELD_RATE_NT_S, References
from ..state import FIELD_ERROR
from ..timing import Timing
from .interface import NoiseSigmas, Sensor, VectorObservation
from .rows import DIRECT, View, misaligned, put_misaligned, report

_DRIFT, _BIAS, _GAIN, _MISALIGNMENT, _UNIFORM, _COEFFICIENTS = OWN, OWN + 3, OWN + 6, OWN + 12, OWN + 15, OWN + 18
# Assumed: the mounting of a magnetometer that does not define the body axes, and a lit panel's field at it.
_ALIGNMENT_SIGMA_DEG, _PANEL_FIELD_SIGMA_NT = 1.0, 300.0
# Assumed: over a tumble, the field of lit panels averages to one that is fixed in GCRS. A magnetometer whose bias was
# measured on the ground is taken to have been placed clear of them.
_UNIFORM_SIGMA_NT = 50.0
_FEEDBACK_SIGMAS = 3.0  # of its noise: a change of the coils' command whose field may be larger is taken as it is
_BIAS_FAULT_NT, _GAIN_FAULT = 10_000.0, (0.3, 0.3, 0.3, 0, 0, 0)  # axes stay square to each other


@internal
def predict(view: View, inputs: Array, constants: Array, x: Array, rows: Array) -> None:
    rotation_deg, mounting, gain = vector_at(x, _MISALIGNMENT), matrix_at(constants, 0), symmetric_at(x, _GAIN)
    q = misaligned(view.q, rotation_deg)
    field_rate_gcrs = vector_at(view.references, FIELD_RATE_NT_S)
    field_gcrs = vector_at(view.references, FIELD_NT)
    error_body = to_body(q, add(vector_at(x, FIELD_ERROR), vector_at(x, _UNIFORM)))
    field_body = to_body(q, add_scaled(field_gcrs, view.late_s, field_rate_gcrs))
    field_sensor, regressors = transpose_times(mounting, field_body), inputs[3:]
    for i in range(3):
        row = rows[i]
        nominal_body = times(mounting, AXES[i])
        predicted = dot(gain[i], field_sensor) + dot(nominal_body, error_body) + x[_BIAS + i] + x[_DRIFT + i]
        for number in range(len(regressors)):
            predicted += x[_COEFFICIENTS + 3 * number + i] * regressors[number]
            row[_COEFFICIENTS + 3 * number + i] = regressors[number]
        axis_body = times(mounting, gain[i])
        put_misaligned(
            row, _MISALIGNMENT, rotation_deg, add(cross(axis_body, field_body), cross(nominal_body, error_body))
        )
        put(row, FIELD_ERROR, to_gcrs(q, nominal_body))
        put(row, _UNIFORM, vector_at(row, FIELD_ERROR))
        row[_DRIFT + i] = row[_BIAS + i] = 1.0
        row[TIME_OFFSET] = dot(to_gcrs(q, axis_body), field_rate_gcrs)
        for j in range(3):
            row[_GAIN + (i if i == j else i + j + 2)] = field_sensor[j]
        report(row, inputs[i] - predicted, DIRECT, 0.0)


class Magnetometer(Sensor):
    senses, kernel, unit = "field", staticmethod(predict), "nT"

    def __init__(self, profile: Profile, settings: tables.Magnetometer, number: int) -> None:
        self.profile, self.settings, self.channels = profile, settings, magnetometer_columns(number)
        self.name, self.table = (f"magnetometer_{number}", "magnetometers") if number > 1 else ("magnetometer",) * 2
        self.timing = Timing(self.name, [f"{self.table}.{number - 2}" if number > 1 else self.table], settings)
        self.drift = f"{self.name}_bias_drift_nt" if number > 1 else "bias_drift_nt"
        defines_the_body = number == 1 and not profile.star_trackers
        stock_deg = 0.0 if defines_the_body else _ALIGNMENT_SIGMA_DEG
        self.alignment_sigma_deg = stock_deg if settings.alignment_sigma_deg is None else settings.alignment_sigma_deg
        # For each column that the bias follows: its reference value, and its coefficients' sigma.
        self._steps = {f"aux_{each.column}": (each.reference, each.sigma_nt_per_unit) for each in settings.regressors}
        if profile.coils:
            self._steps |= dict.fromkeys(COIL_COLUMNS, (0.0, profile.coils.field_sigma_nt_per_a_m2))
        self._uniform_sigma_nt = 0.0 if any((profile.magnetometer or settings).bias_nt) else _UNIFORM_SIGMA_NT
        self._panels = {f"panel_{n}": panel.full_scale for n, panel in enumerate(profile.panels, 1)}

    @classmethod
    def of(cls, profile: Profile) -> list[Self]:
        found = filter(None, (profile.magnetometer, *profile.magnetometers))
        return [cls(profile, settings, number) for number, settings in enumerate(found, 1)]

    def variables(self) -> Variables:
        settings, name = self.settings, self.name
        # An angle e between two axes puts e / 2 on either side of the diagonal.
        skew = math.radians(settings.non_orthogonality_sigma_deg) / 2
        gain_sigmas = [settings.gain_sigma] * 3 + [skew] * 3
        found: Variables = {
            self.drift: SlowError(3, memory_s=10_000.0, typical=30.0, floor=5.0),
            f"{name}.bias_nt": Prior(
                settings.bias_nt, settings.bias_sigma_nt, searched=True, fault_sigma=_BIAS_FAULT_NT
            ),
            f"{name}.gain": Prior(upper_triangle(np.eye(3)), gain_sigmas, searched=True, fault_sigma=_GAIN_FAULT),
            f"{name}.misalignment_deg": Prior(np.zeros(3), self.alignment_sigma_deg, searched=True),
            "earth.uniform_field_nt": Prior(np.zeros(3), self._uniform_sigma_nt),
        }
        for column, (_, sigma) in self._steps.items():
            found[f"{name}.nt_per_{column}"] = Prior(np.zeros(3), sigma, searched=True)
        for column, full_scale in self._panels.items():
            found[f"{name}.nt_per_{column}"] = Prior(np.zeros(3), _PANEL_FIELD_SIGMA_NT / (full_scale or math.inf))
        return found

    def admits(self, parameters: Parameters) -> bool:
        """Reject a gain that is not positive definite. It would reverse an axis, which is a change of the mounting."""
        return is_positive_definite(parameters[f"{self.name}.gain"])

    def constants(self, references: References) -> Array:
        return np.ravel(self.settings.to_body)

    def inputs(self, table: pd.DataFrame, references: References | None = None) -> Array:
        """Return the readings, then each regressor less its reference. A column that is absent gives zero."""
        time_s = references.time_s if references else elapsed_s(to_ns(table["time"]))
        steps = interpolated(held(table, list(self._steps)) - [each for each, _ in self._steps.values()], time_s)
        panels = interpolated(numbers(table, list(self._panels)), time_s)
        readings = numbers(table, self.channels)
        if coils := self.profile.coils:
            read = np.isfinite(readings).any(axis=1)
            largest_a_m2 = _FEEDBACK_SIGMAS * self.settings.noise_nt / coils.field_sigma_nt_per_a_m2
            steps[read, -3:] = without_feedback_noise(steps[read, -3:], largest_a_m2)
        return np.hstack([readings, steps, panels])

    def noise_sigmas(self) -> NoiseSigmas:
        return dict.fromkeys(self.channels, self.settings.noise_nt)

    def screening(self) -> list[Screening]:
        return [Screening([name], self.settings.saturation_nt) for name in self.channels]

    def field_sensor_nt(self, inputs: Array, parameters: Parameters) -> Array:
        """Return the calibrated field in the sensor's own axes."""
        coefficients = parameters.mean[parameters.indices(f"{self.name}.nt_per_")].reshape(-1, 3)
        bias_nt = parameters[f"{self.name}.bias_nt"] + inputs[:, 3:] @ coefficients
        return (inputs[:, :3] - bias_nt) @ np.linalg.inv(symmetric(parameters[f"{self.name}.gain"]))

    def field_body_nt(self, inputs: Array, parameters: Parameters) -> Array:
        misalignment = Rotation.from_rotvec(parameters[f"{self.name}.misalignment_deg"], degrees=True).as_matrix()
        return self.field_sensor_nt(inputs, parameters) @ (misalignment @ self.settings.to_body).T

    def vector_observation(self, inputs: Array, parameters: Parameters, references: References) -> VectorObservation:
        return VectorObservation(unit_rows(self.field_body_nt(inputs, parameters)), unit_rows(references.field_gcrs_nt))

    def magnet_field_nt(self) -> Array | None:
        """Return the field of the profile's magnet at the sensor, in its axes, or None if no offset is stated."""
        offset_m = self.settings.offset_from_magnet_m
        if offset_m is None or not any(offset_m):
            return None
        return dipole_field_nt(np.array(self.settings.to_body).T @ self.profile.body.dipole_a_m2, np.array(offset_m))

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        gain = f"{self.name}.gain"
        return {
            self.name: {
                "non_orthogonality_deg": np.degrees(2 * parameters[gain][3:]),
                "non_orthogonality_sigma_deg": np.degrees(2 * parameters.sigma(gain)[3:]),
                "magnet_field_nt": self.magnet_field_nt(),
                "to_body": self.settings.to_body,
            }
        }
