"""What an instrument is shown of the truth, and what it answers."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator
from scipy.spatial.transform import Rotation
from scipy.special import exprel

from ...mission.profile import Profile
from ...mission.schema import Table
from ...numerics.columns import Columns
from ...numerics.vectors import Array
from ...physics.environment import Surroundings
from ..scatter import Scatter
from .clouds import CloudyEarth

Share = Annotated[float, Field(ge=0, le=1)]
Drawn = dict[str, Any]  # for truth.json
Readings = tuple[Columns, Drawn]  # the columns have the names and units of the telemetry table


@dataclass
class Scene:
    """The true flight, with a row for each row of the telemetry, at the instant when one kind took its reading."""

    profile: Profile
    scatter: Scatter
    time_ns: Array
    time_s: Array
    around: Surroundings
    attitude: Rotation
    rates_rad_s: Array
    coils_a_m2: Array
    wheel_speeds_rad_s: Array  # against the body, a column a wheel
    wheel_inertias_kg_m2: Array
    twin_magnetometer: bool
    rng: np.random.Generator
    fault_rng: np.random.Generator  # for what is off by default, so that turning it on changes nothing else
    earth: CloudyEarth
    field_noise_nt: Array | None  # the first magnetometer's, where the control law has already acted on it
    # What instruments leave for the magnetometers to feel.
    loads: Columns  # by telemetry column
    panel_currents: list[Array]  # as shares of full scale


class Instrument(Table):
    """A kind's table in a scenario: its stamps, and what the profile does not say of its truth."""

    period_s: Annotated[float, Field(ge=0.001)] | None = None  # by default, the sampling's
    offset_s: NonNegativeFloat = 0.0
    latency_s: NonNegativeFloat = 0.0  # the age of every reading at its stamp
    stale_s: tuple[NonNegativeFloat, NonNegativeFloat] = (0.0, 0.0)  # a further age, drawn evenly from this range
    stale_share: Share = 1.0  # of the readings that have that further age
    time_constant_s: NonNegativeFloat = 0.0  # of its first-order filter
    starts_at_zero: bool = False  # that filter does, and so the first readings ramp up

    @model_validator(mode="after")
    def _timing_makes_sense(self) -> Self:
        if self.stale_s[0] > self.stale_s[1]:
            raise ValueError("stale_s is the least age and then the greatest")
        if self.starts_at_zero and not self.time_constant_s:
            raise ValueError("starts_at_zero needs a time_constant_s")
        return self

    @abstractmethod
    def read(self, scene: Scene) -> Readings:
        """For all the mission's units of this kind, at every instant of the scene; those off its stamps are dropped."""

    @property
    def has_own_stamps(self) -> bool:
        return bool(self.period_s or self.offset_s)

    @property
    def is_late(self) -> bool:
        return bool(self.latency_s or self.stale_s[1])

    @property
    def leaves_gaps(self) -> bool:
        """Whether some rows of the telemetry may lack its readings."""
        return self.has_own_stamps or self.is_late

    def smoothed(self, readings: Array, scene: Scene) -> Array:
        """The exact solution of tau dy/dt = x - y, where x is the readings, noise and all, joined by straight lines."""
        if not self.time_constant_s:
            return readings
        steps = np.diff(scene.time_s) / self.time_constant_s
        lag = readings[0] * float(self.starts_at_zero)  # x - y
        lags = [lag]
        for kept, share, change in zip(np.exp(-steps), exprel(-steps), np.diff(readings, axis=0), strict=True):
            lags.append(lag := kept * lag + share * change)
        return readings - np.array(lags)

    def stamps_ms(self, duration_s: float, sample_s: float) -> Array:
        return even_stamps_ms(duration_s, self.period_s or sample_s, self.offset_s)


def even_stamps_ms(duration_s: float, period_s: float, offset_s: float = 0.0) -> Array:
    count = int(np.floor((duration_s - offset_s) / period_s + 1e-9)) + 1
    return np.round((offset_s + np.arange(count) * period_s) * 1e3).astype(np.int64)
