"""The wheels' tachometers. The wheels themselves are parts of the plant."""

import math

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from ...mission.profile import wheel_column
from .interface import Instrument, Readings, Scene, Share

_RAD_S_PER_RPM = math.pi / 30


class Wheels(Instrument):
    noise_rpm: NonNegativeFloat = 1.5  # assumed
    step_rpm: NonNegativeFloat = 0.0  # the speeds are rounded to this
    spike_share: Share = 0.0
    spike_rpm: PositiveFloat = 500.0  # of either sign
    missing_share: Share = 0.0  # of each wheel's readings, at random
    unreported: tuple[
        PositiveInt, ...
    ] = ()  # wheels, counted from 1, that are in neither the telemetry nor the profile

    @property
    def leaves_gaps(self) -> bool:
        return super().leaves_gaps or bool(self.missing_share)

    def read(self, scene: Scene) -> Readings:
        speeds_rad_s = scene.wheel_speeds_rad_s
        speeds_rad_s = speeds_rad_s + self.noise_rpm * _RAD_S_PER_RPM * scene.rng.normal(size=speeds_rad_s.shape)
        speeds_rad_s = self.smoothed(speeds_rad_s, scene)
        spiked, missing, negative = scene.fault_rng.uniform(size=(3, *speeds_rad_s.shape))
        speeds_rad_s += (spiked < self.spike_share) * np.where(negative < 0.5, -1, 1) * self.spike_rpm * _RAD_S_PER_RPM
        if step_rad_s := self.step_rpm * _RAD_S_PER_RPM:
            speeds_rad_s = step_rad_s * np.round(speeds_rad_s / step_rad_s)
        speeds_rad_s[missing < self.missing_share] = np.nan
        columns = {}
        reported = [
            (index, wheel) for index, wheel in enumerate(scene.profile.wheels) if index + 1 not in self.unreported
        ]
        for number, (index, wheel) in enumerate(reported, 1):
            # On board, a momentum is the speed times the nominal inertia.
            factor = scene.wheel_inertias_kg_m2[index] if wheel.unit == "N m s" else 1.0
            columns[wheel_column(number, wheel)] = factor * speeds_rad_s[:, index]
        return columns, {}
