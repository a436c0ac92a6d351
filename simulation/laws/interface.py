"""What a control law is told, and what it answers. A law is any function from the one to the other."""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from pydantic import Field

from ...mission.schema import Table
from ...numerics.vectors import ZERO, Array
from ...physics.rotations import to_body
from ..actuators import Actuators


class Situation(NamedTuple):
    """The truth at one instant. A law that should suffer sensor errors adds them itself."""

    time_s: float
    period_s: float  # until the next call, unless the command says otherwise
    quaternion: Array  # body to GCRS, scalar last
    rate_rad_s: Array
    gimbals_rad: Array
    field_gcrs_nt: Array
    position_gcrs_km: Array
    velocity_gcrs_km_s: Array
    sun_gcrs: Array
    sunlit: bool
    wheel_momentum_n_m_s: Any = ZERO  # in body axes

    def in_body(self, vector_gcrs: Array) -> Array:
        return np.array(to_body(tuple(self.quaternion.tolist()), tuple(vector_gcrs.tolist())))

    @property
    def field_body_nt(self) -> Array:
        return self.in_body(self.field_gcrs_nt)


class Command(NamedTuple):
    """In body axes, and cut to the actuators' limits. Three plain numbers are taken as a dipole."""

    dipole_a_m2: Any = ZERO
    torque_n_m: Any = ZERO
    gimbal_torque_n_m: Any = ZERO
    hold_s: float | None = None
    pointing_error_rad: float = math.nan  # only recorded


Law = Callable[[Situation], Any]


class Spacecraft(Protocol):
    """What a bundled law is told of its scenario: nominal values only."""

    @property
    def inertia_kg_m2(self) -> Any: ...

    @property
    def actuators(self) -> Actuators: ...


class LawSettings(Table):
    """A bundled law's table in a scenario."""

    needs: ClassVar[str] = ""  # the key of [actuators] that it cannot work without
    period_s: Annotated[float, Field(ge=0.01)] | None = None  # by default, the sampling's
    logged_field: bool = False  # the field that it sees has the noise of the magnetometer's latest logged reading


class Passive(LawSettings):
    name: Literal["passive"] = "passive"

    def begin(self, scenario: Spacecraft, rng: np.random.Generator) -> Law:
        return lambda now: Command(hold_s=math.inf)


def cross(a: Array, b: Array) -> Array:
    """For one pair, many times quicker than numpy's."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def length(a: Array) -> float:
    return math.hypot(*a.tolist())


def unit(a: Array) -> Array:
    return a / (length(a) or 1.0)


def off_z_rad(a: Array) -> float:
    return math.atan2(math.hypot(a[0], a[1]), a[2])
