"""The attitude that the satellite works out for itself: the truth with a fixed and a slow error, both assumed."""

import numpy as np
from pydantic import NonNegativeFloat
from scipy.spatial.transform import Rotation

from ...mission.schema import Triple
from ..scatter import slow_waves
from .interface import Readings, Scene
from .quaternions import AttitudeUnit


class OnboardAttitude(AttitudeUnit):
    fixed_error_deg: Triple = (0, 0, 0)  # a rotation vector in body axes
    slow_error_deg: NonNegativeFloat = 0.5  # RMS an axis

    def read(self, scene: Scene) -> Readings:
        unit = scene.profile.onboard_attitude
        if not unit:
            return {}, {}
        errors_deg = self.fixed_error_deg + slow_waves(self.slow_error_deg, scene.rng)(scene.time_s)
        believed = scene.attitude * Rotation.from_rotvec(errors_deg, degrees=True) * Rotation.from_matrix(unit.to_body)
        believed = self.smoothed_attitudes(unit, believed, scene)
        return self.as_sent("onboard", unit, believed, np.ones(len(errors_deg), dtype=bool), scene), {}
