"""Model an infrared horizon sensor.

reading = space + (earth - space) (1/2 + depth / 2), with the depth below the limb in half widths of its ramp.
"""

import math
from typing import Any, Self

import numpy as np
import pandas as pd

from ...mission import sensors as tables
from ...mission.profile import Profile
from ...numerics.compiled import internal
from ...numerics.vectors import Array, add_scaled, cross, dot, norm, put, scale, unit, vector_at
from ...physics.rotations import to_body
from ...physics.sensors import tilted
from ..packing import OWN, TIME_OFFSET
from ..parameters import Parameters
from ..parts import Prior, Screening, Variables, numbers
from ..references import EARTH_RADIUS_RAD, ECLIPSE, LIGHT, POSITION_KM, VELOCITY_KM_S, References
from ..state import ATTITUDE
from ..timing import Timing
from . import optics
from .interface import NoiseSigmas, Sensor
from .optics import FRAME_SIZE, put_tilt, tilted_normal
from .rows import AWAY, DEGREE, DIRECT, LEVEL_STRIDE, View, report

_SPACE, _EARTH, _TILT, _HORIZON, _RAMP = OWN, OWN + 1, OWN + 2, OWN + 4, OWN + 5
_HALF_FOV_RAD = FRAME_SIZE
_SUN_MARGIN_RAD = 6 * DEGREE
_RAMP_EDGE = 0.15  # a crossing is close to a straight line between this share of its step and one less it
_LIMB_SCATTER_RAD = 0.25 * DEGREE  # assumed: how the limb of an oblate Earth with weather departs from a sphere's
_SEARCH_SIGMA_DEG = 2.5  # covers its tilt and the horizon's offset


@internal
def predict(view: View, inputs: Array, constants: Array, x: Array, rows: Array) -> None:
    """Write the horizon sensor's residual and derivatives.

    While the attitude is lost, a reading of plain Earth or space counts only as a bound.
    """
    row, here, normal = rows[0], view.references, tilted_normal(constants, x, _TILT)
    position, velocity = vector_at(here, POSITION_KM), vector_at(here, VELOCITY_KM_S)
    position = add_scaled(position, view.late_s, velocity)
    nadir, heading = to_body(view.q, scale(-1.0, unit(position))), to_body(view.q, scale(1 / norm(position), velocity))
    step = x[_EARTH] - x[_SPACE]
    half_width_rad = max(x[_RAMP] * DEGREE, 0.2 * constants[_HALF_FOV_RAD])
    off_nadir_rad = math.acos(min(max(dot(normal, nadir), -1.0), 1.0))
    depth = (here[EARTH_RADIUS_RAD] + x[_HORIZON] * DEGREE - off_nadir_rad) / half_width_rad
    seen, share = (inputs[0] - x[_SPACE]) / step, 0.5 + depth / 2
    dazzled = here[LIGHT] != ECLIPSE and dot(normal, view.sun_body) > math.cos(
        constants[_HALF_FOV_RAD] + _SUN_MARGIN_RAD
    )

    if view.lost:
        seen = min(max(seen, _RAMP_EDGE), 1 - _RAMP_EDGE)
        if dazzled or seen == min(max(share, _RAMP_EDGE), 1 - _RAMP_EDGE):
            report(row, 0.0, DIRECT, 0.0)
            return
    elif dazzled:
        return
    elif not _RAMP_EDGE < seen < 1 - _RAMP_EDGE:
        if abs(depth) > 2.0 and view.sample % LEVEL_STRIDE == 0:
            on_earth = 1.0 if depth > 0 else 0.0
            row[_SPACE], row[_EARTH] = 1 - on_earth, on_earth
            report(row, step * (seen - on_earth), AWAY, 0.0)
        return
    per_rad = step / (2 * half_width_rad)
    per_cosine = per_rad / max(math.sin(off_nadir_rad), 0.05)
    put(row, ATTITUDE, scale(per_cosine, cross(normal, nadir)))
    row[TIME_OFFSET] = per_cosine * (dot(normal, nadir) * dot(nadir, heading) - dot(normal, heading))
    row[_SPACE], row[_EARTH] = 1 - share, share
    row[_HORIZON], row[_RAMP] = per_rad * DEGREE, -per_rad * DEGREE * depth
    put_tilt(row, _TILT, constants, normal, scale(per_cosine, nadir))
    report(row, step * (seen - share), DIRECT, per_rad * _LIMB_SCATTER_RAD)


class HorizonSensor(Sensor):
    senses, kernel = "nadir", staticmethod(predict)
    name = table = "ir"

    def __init__(self, settings: tables.HorizonSensor) -> None:
        self.settings, self.channels = settings, ["ir"]
        self.timing = Timing("ir", ["ir"], settings)
        self._step = abs(settings.earth_level - settings.space_level)

    @classmethod
    def of(cls, profile: Profile) -> list[Self]:
        return [cls(profile.ir)] if profile.ir else []

    def variables(self) -> Variables:
        ir = self.settings
        return {
            "ir.space_level": Prior(ir.space_level, 0.1 * self._step),
            "ir.earth_level": Prior(ir.earth_level, 0.1 * self._step, fault_sigma=optics.FAULT_SHARE * self._step),
            "ir.tilt_deg": Prior((0, 0), ir.normal_sigma_deg),
            "ir.horizon_offset_deg": Prior(0, 1.0),
            "ir.ramp_half_width_deg": Prior(0.9 * ir.half_fov_deg, 0.2 * ir.half_fov_deg),
        }

    def constants(self, references: References) -> Array:
        return np.append(optics.frame(self.settings.normal), math.radians(self.settings.half_fov_deg))

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        return numbers(table, self.channels)

    def noise_sigmas(self) -> NoiseSigmas:
        return dict.fromkeys(["ir", "ir_away"], self.settings.noise or 0.03 * self._step)

    def search_sigmas(self) -> list[float]:
        return [self._step * max(0.1, _SEARCH_SIGMA_DEG / self.settings.half_fov_deg)]

    def screening(self) -> list[Screening]:
        levels = np.array([self.settings.space_level, self.settings.earth_level])

        def at_a_level(values: Array) -> Array:
            return np.abs(values - levels).min(axis=1, keepdims=True) < optics.DARK_SHARE * self._step

        return [Screening(["ir"], self.settings.saturation or optics.BEYOND_REASON * abs(levels).max(), at_a_level)]

    def strays(self, parameters: Parameters, noise: NoiseSigmas) -> bool:
        return optics.is_tilted_far("ir", self.settings, parameters)

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        return {
            "ir": {"column": self.settings.column, "normal": tilted(self.settings.normal, parameters["ir.tilt_deg"])}
        }
