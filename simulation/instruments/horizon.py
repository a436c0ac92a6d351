"""An infrared horizon sensor: a round field of view on the limb of an oblate Earth with air on it."""

import math

import numpy as np

from ...numerics.vectors import angle_rows_rad, dot_rows, unit_rows
from ...physics.orbit import EARTH_RADIUS_KM
from ...physics.sun import disc_fraction
from .interface import Instrument, Readings, Scene
from .optics import true_normal

# All assumed.
_POLAR_FLATTENING_KM, _INFRARED_LIMB_KM = 21.4, 25.0
_SUN_IN_INFRARED = 0.5  # of the step from space to Earth


class HorizonSensor(Instrument):
    def read(self, scene: Scene) -> Readings:
        sensor, around, rng = scene.profile.ir, scene.around, scene.rng
        if not sensor:
            return {}, {}
        normal = true_normal(sensor, scene)
        step = (sensor.earth_level - sensor.space_level) * (1 + scene.scatter.optical_scale * rng.normal())
        space = sensor.space_level + 0.01 * step * rng.normal()
        sight, radius_km = scene.attitude.apply(normal), np.linalg.norm(around.position_gcrs_km, axis=1)
        zenith = around.position_gcrs_km / radius_km[:, None]
        heading = np.nan_to_num(unit_rows(sight - dot_rows(sight, zenith)[:, None] * zenith))
        sine = EARTH_RADIUS_KM / radius_km
        limb_z = sine * zenith[:, 2] + np.sqrt(1 - sine**2) * heading[:, 2]
        limb_rad = np.arcsin((EARTH_RADIUS_KM + _INFRARED_LIMB_KM - _POLAR_FLATTENING_KM * limb_z**2) / radius_km)
        half_fov_rad = math.radians(sensor.half_fov_deg)
        share = disc_fraction((limb_rad - angle_rows_rad(sight, -zenith)) / half_fov_rad)
        share += _SUN_IN_INFRARED * around.sunlit * (angle_rows_rad(sight, around.sun_gcrs) < half_fov_rad)
        noise = (sensor.noise or 0.015 * abs(step)) * rng.normal(size=len(share))
        drawn = {"space_level": space, "earth_level": space + step, "normal": normal}
        return {"ir": self.smoothed(space + step * share + noise, scene)}, {"ir": drawn}
