"""Model a photodiode, or the UV sensor, which is blind to earthshine.

reading = dark + full scale (cosine to the Sun + albedo . earthshine), outside the fall at the edge of its field.
"""

import math
from typing import Any, Self

import numpy as np
import pandas as pd

from ...mission.profile import Profile
from ...numerics.compiled import internal
from ...numerics.vectors import Array, add_scaled, cross, dot, put, scale, vector_at
from ..packing import OWN
from ..parameters import Parameters
from ..parts import Screening, Variables, numbers
from ..references import ECLIPSE, LIGHT, SUNLIT, References
from ..state import ATTITUDE
from ..timing import Timing, read_together
from . import optics
from .interface import SUFFIXES, Face, NoiseSigmas, Sensor
from .optics import EARTHSHINE_SCATTER, FRAME_SIZE, SURELY_DIRECT, earthshine, put_tilt, tilted_normal
from .rows import AWAY, DIRECT, LEVEL_STRIDE, NIGHT, View, report

_SCALE, _DARK, _TILT, _ALBEDO, _ALBEDO_ERROR = OWN, OWN + 1, OWN + 2, OWN + 4, OWN + 5
_USABLE_COSINE, _AWAY_COSINE, _TABLE = FRAME_SIZE, FRAME_SIZE + 1, FRAME_SIZE + 2
_EDGE_MARGIN_DEG = 2.0
# Of full scale, and assumed: the noise, and what the search must allow for.
_NOISE, _SEARCH_SIGMA = 0.02, 0.1


@internal
def predict(view: View, inputs: Array, constants: Array, x: Array, rows: Array) -> None:
    """Write the sun sensor's residual and derivatives.

    While the attitude is lost, a reading too dim to be surely the Sun counts only as a bound.
    """
    row, full_scale, signal = rows[0], x[_SCALE], inputs[0] - x[_DARK]
    row[_DARK] = 1.0
    if view.references[LIGHT] != SUNLIT:
        if view.references[LIGHT] == ECLIPSE and view.sample % LEVEL_STRIDE == 0 and not view.lost:
            report(row, signal, NIGHT, 0.0)
        return

    normal = tilted_normal(constants, x, _TILT)
    cosine = dot(normal, view.sun_body)
    if view.lost or cosine > constants[_USABLE_COSINE]:
        regime, share, gradient = DIRECT, cosine, view.sun_body
    elif cosine < constants[_AWAY_COSINE]:
        regime, share, gradient = AWAY, 0.0, (0.0, 0.0, 0.0)
    else:
        return

    reflected = 0.0
    if len(x) > _ALBEDO:
        white_ground, by_normal, ground_gcrs = earthshine(view, normal, constants[_TABLE:])
        albedo = x[_ALBEDO] + dot(vector_at(x, _ALBEDO_ERROR), ground_gcrs)
        reflected, gradient = albedo * white_ground, add_scaled(gradient, albedo, by_normal)
        row[_ALBEDO] = full_scale * white_ground
        put(row, _ALBEDO_ERROR, scale(full_scale * white_ground, ground_gcrs))
    share += reflected
    residual, bound = signal - full_scale * share, full_scale * max(constants[_USABLE_COSINE], SURELY_DIRECT)
    if view.lost and signal < bound:
        residual = min(bound - full_scale * share, 0.0)
        gradient = scale(1.0 if residual else 0.0, gradient)
    put(row, ATTITUDE, scale(full_scale, cross(normal, gradient)))
    put_tilt(row, _TILT, constants, normal, scale(full_scale, gradient))
    row[_SCALE] = share
    report(row, residual, regime, EARTHSHINE_SCATTER * full_scale * reflected)


class SunSensor(Sensor):
    senses, kernel = "sun", staticmethod(predict)

    def __init__(self, face: Face, timing: Timing) -> None:
        self.face, self.faces, self.name, self.channels = face, [face], face.name, [face.name]
        self.table = "photodiodes" if face.sees_earthshine else "uv"
        self.timing = timing

    @classmethod
    def of(cls, profile: Profile) -> list[Self]:
        """Return the profile's sun sensors, without those whose direction or scale is not known yet."""
        found = []
        for name, each in profile.sun_sensors.items():
            if each.normal and each.full_scale:
                cone_deg, diode = (each.usable_deg, each.half_fov_deg), name != "uv"
                face = Face(name, each, each.normal, each.full_scale, *cone_deg, 0.01 + 0.01 * diode, diode)
                timing = read_together("photodiodes", profile.photodiodes) if diode else Timing("uv", ["uv"], each)
                found.append(cls(face, timing))
        return found

    def variables(self) -> Variables:
        return optics.face_priors(self.face) | (optics.ALBEDO if self.face.sees_earthshine else {})

    def constants(self, references: References) -> Array:
        face = self.face
        cosines = np.cos(np.radians([face.usable_deg, face.half_fov_deg + _EDGE_MARGIN_DEG]))
        table = optics.response_table(references, face.usable_deg, face.half_fov_deg)
        return np.concatenate([optics.frame(face.normal), cosines, table])

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        return numbers(table, self.channels)

    def noise_sigmas(self) -> NoiseSigmas:
        sigma = self.face.settings.noise or _NOISE * self.face.full_scale
        return {self.name + suffix: sigma for suffix in SUFFIXES.values()}

    def search_sigmas(self) -> list[float]:
        return [math.hypot(*super().search_sigmas(), _SEARCH_SIGMA * self.face.full_scale)]

    def screening(self) -> list[Screening]:
        return [optics.face_screening(self.face)]

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        return {self.name: optics.describe_face(self.face, parameters)}
