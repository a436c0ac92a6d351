"""Star trackers, which look along their own Z. Figures are assumed."""

import math

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from scipy.spatial.transform import Rotation

from ...numerics.columns import Columns
from ...numerics.vectors import Array, angle_rows_rad, unit_rows
from ...physics.sun import earth_angular_radius_rad
from ..scatter import misaligned
from .interface import Readings, Scene, Share
from .quaternions import AttitudeUnit

_MOST_WRONG_DEG = 180.0  # a wrong solution's error is from 1 deg to this, evenly in its logarithm


class StarTrackers(AttitudeUnit):
    sun_exclusion_deg: NonNegativeFloat = 35.0
    earth_exclusion_deg: NonNegativeFloat = 20.0  # from the limb
    max_rate_deg_s: PositiveFloat = 0.5
    roll_noise_ratio: PositiveFloat = 5.0  # about the line of sight, over the profile's noise across it
    wrong_share: Share = 0.005  # of solutions, from stars that were mistaken

    def read(self, scene: Scene) -> Readings:
        columns: Columns = {}
        drawn, rng, count = {}, scene.rng, len(scene.time_s)
        for number, tracker in enumerate(scene.profile.star_trackers, 1):
            # The first defines the body axes.
            to_body = misaligned(tracker.to_body, scene.scatter.misalignment_deg * (number > 1), rng)
            pointing = scene.attitude * Rotation.from_matrix(to_body)
            errors_deg = tracker.noise_arcsec / 3600 * rng.normal(size=(count, 3)) * (1, 1, self.roll_noise_ratio)
            wrong = np.flatnonzero(rng.uniform(size=count) < self.wrong_share)
            wrong_deg = _MOST_WRONG_DEG ** rng.uniform(size=(len(wrong), 1))
            errors_deg[wrong] = wrong_deg * unit_rows(rng.normal(size=(len(wrong), 3)))
            name = f"star_tracker_{number}"
            found = self.smoothed_attitudes(tracker, pointing, scene) * Rotation.from_rotvec(errors_deg, degrees=True)
            columns |= self.as_sent(name, tracker, found, self._sees_stars(pointing.apply([0, 0, 1]), scene), scene)
            drawn[name] = {"to_body": to_body}
        return columns, drawn

    def _sees_stars(self, sight_gcrs: Array, scene: Scene) -> Array:
        around, position_km = scene.around, scene.around.position_gcrs_km
        above_limb_rad = angle_rows_rad(sight_gcrs, -position_km) - earth_angular_radius_rad(position_km)
        near_sun = angle_rows_rad(sight_gcrs, around.sun_gcrs) < math.radians(self.sun_exclusion_deg)
        slow = np.linalg.norm(scene.rates_rad_s, axis=1) <= math.radians(self.max_rate_deg_s)
        return slow & (above_limb_rad >= math.radians(self.earth_exclusion_deg)) & ~(near_sun & (around.sunlit > 0))
