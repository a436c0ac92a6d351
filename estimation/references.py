"""Tabulate what the orbit gives at each sample, for the kernels to read a row at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.vectors import Array, unit_rows
from ..physics.environment import Environment
from ..physics.sun import earth_angular_radius_rad

# Where each entry of a row starts. Vectors are in GCRS.
TIME_S = 0
OFFSET_S = 1  # the clock offset at which the row was taken
FIELD_NT, FIELD_RATE_NT_S, POSITION_KM, VELOCITY_KM_S, SUN, EARTHSHINE = range(2, 20, 3)
EARTH_RADIUS_RAD, LIGHT = 20, 21
ACCELERATION = 22  # the body's angular acceleration in its own axes, rad/s^2, as far as a gyro shows it

SUNLIT, TWILIGHT, ECLIPSE = 1, 0, -1
SHADOW_MARGIN_S = 20.0  # the atmosphere dims the Sun near the limb, and the orbit's timing is not exact


@dataclass(frozen=True)
class References:
    """The reference vectors at the time stamps plus a clock offset."""

    environment: Environment
    time_ns: Array
    offset_s: float = 0.0
    acceleration_rad_s2: Array | None = None

    @cached_property
    def time_s(self) -> Array:
        return self.environment.elapsed_s(self.time_ns)

    @cached_property
    def table(self) -> Array:
        true_s = self.time_s + self.offset_s
        around = self.environment.at(true_s)
        sunlit = around.sunlit + sum(self.environment.sunlit(true_s + way * SHADOW_MARGIN_S) for way in (-1, 1))
        columns = [
            self.time_s,
            np.full(len(true_s), self.offset_s),
            around.field_gcrs_nt,
            around.field_rate_gcrs_nt_s,
            around.position_gcrs_km,
            around.velocity_gcrs_km_s,
            unit_rows(around.sun_gcrs),
            around.earthshine_gcrs,
            earth_angular_radius_rad(around.position_gcrs_km),
            np.select([sunlit > 2.999, sunlit < 0.001], [SUNLIT, ECLIPSE], TWILIGHT),
            np.zeros((len(true_s), 3)) if self.acceleration_rad_s2 is None else self.acceleration_rad_s2,
        ]
        return np.ascontiguousarray(np.column_stack(columns))

    def at_stamps(self, time_ns: Array) -> "References":
        return References(self.environment, time_ns, self.offset_s)

    def vectors(self, start: int) -> Array:
        return self.table[:, start : start + 3]

    @property
    def field_gcrs_nt(self) -> Array:
        return self.vectors(FIELD_NT)

    @property
    def sun_gcrs(self) -> Array:
        return self.vectors(SUN)

    @property
    def position_gcrs_km(self) -> Array:
        return self.vectors(POSITION_KM)

    @property
    def velocity_gcrs_km_s(self) -> Array:
        return self.vectors(VELOCITY_KM_S)

    @property
    def light(self) -> Array:
        return self.table[:, LIGHT]
