"""A three-axis rate gyro."""

import numpy as np
from pydantic import NonNegativeFloat

from ...mission.profile import GYRO_COLUMNS
from ..scatter import misaligned, slow_waves
from .interface import Instrument, Readings, Scene


class Gyro(Instrument):
    """By default it has only a bias and noise."""

    scale_sigma: NonNegativeFloat = 0.0
    misalignment_deg: NonNegativeFloat = 0.0
    drift_deg_s: NonNegativeFloat = 0.0  # the RMS of the bias's slow wander

    def read(self, scene: Scene) -> Readings:
        sensor, rng = scene.profile.gyro, scene.rng
        if not sensor:
            return {}, {}
        bias_deg_s = sensor.bias_deg_s + scene.scatter.gyro_bias_deg_s * rng.normal(size=3)
        scale = 1 + self.scale_sigma * rng.normal(size=3) if self.scale_sigma else np.ones(3)
        to_body = misaligned(sensor.to_body, self.misalignment_deg, rng)
        readings = np.degrees(scene.rates_rad_s) @ to_body * scale + bias_deg_s
        if self.drift_deg_s:
            readings += slow_waves(self.drift_deg_s, rng)(scene.time_s)
        readings += sensor.noise_deg_s * rng.normal(size=readings.shape)
        drawn = {"gyro_bias_deg_s": bias_deg_s, "gyro_scale": scale, "gyro_to_body": to_body}
        return dict(zip(GYRO_COLUMNS, self.smoothed(readings, scene).T, strict=True)), drawn
