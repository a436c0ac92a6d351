"""Sun vectors and two-axis sun sensors. They read zeros in eclipse and outside their field of view."""

import math

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from ...mission.profile import sun_vector_columns
from ...numerics.columns import Columns
from ...numerics.vectors import unit_rows
from ..scatter import misaligned, slow_waves
from .interface import Instrument, Readings, Scene

_LEAST_SUNLIGHT = 0.5  # assumed


class SunVectors(Instrument):
    tangent_scale: PositiveFloat = 1.0  # of the angle from its Z, as when a mask is at the wrong height
    slow_error_deg: NonNegativeFloat = 0.0  # RMS an axis

    def read(self, scene: Scene) -> Readings:
        columns: Columns = {}
        profile, drawn = scene.profile, {}
        for number, sensor in enumerate(profile.sun_vectors, 1):
            defines_axes = number == 1 and not (profile.magnetometer or profile.star_trackers)
            to_body = misaligned(sensor.to_body, 0 if defines_axes else scene.scatter.misalignment_deg, scene.rng)
            sun = scene.attitude.inv().apply(scene.around.sun_gcrs) @ to_body
            two_axis = len(sensor.columns) == 2
            half_fov_deg = min(sensor.half_fov_deg, 90) if two_axis else sensor.half_fov_deg
            seen = (scene.around.sunlit > _LEAST_SUNLIGHT) & (sun[:, 2] >= math.cos(math.radians(half_fov_deg)))
            sun = sun * (self.tangent_scale, self.tangent_scale, 1)
            if self.slow_error_deg:
                sun += slow_waves(math.radians(self.slow_error_deg), scene.fault_rng)(scene.time_s)
            sun += math.radians(sensor.noise_deg) * scene.rng.normal(size=sun.shape)
            sun = unit_rows(self.smoothed(sun, scene))
            readings = np.degrees(np.arctan2(sun[:, :2], sun[:, 2:])) if two_axis else sun
            columns |= dict(zip(sun_vector_columns(number, sensor), np.where(seen, readings.T, 0), strict=True))
            drawn[f"sun_vector_{number}"] = {"to_body": to_body}
        return columns, drawn
