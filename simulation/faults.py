"""What goes wrong between the sensors and the ground. A fault acts on the readings, the stamps or the frames."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat

from ..mission.profile import MAG_COLUMNS, Channel
from ..mission.schema import Table, Triple
from ..numerics.vectors import Array
from ..physics.station import look_from
from ..physics.timescale import to_ns
from .instruments.interface import Share


@dataclass
class Downlink:
    """One row a sample. Faults change it in place."""

    table: pd.DataFrame
    time_s: Array
    true_time_ns: Array
    position_gcrs_km: Array
    channels: dict[str, Channel]  # by the profile's column name
    clock_epoch: pd.Timestamp
    copies: Array  # how many times each frame is received
    bit_error_rate: Array
    rng: np.random.Generator


class Timed(Table):
    start_s: NonNegativeFloat = 0.0
    duration_s: PositiveFloat | None = None  # to the end

    def during(self, link: Downlink, share: float = 1.0) -> Array:
        """The samples that it touches."""
        inside = (link.time_s >= self.start_s) & (link.time_s < self.start_s + (self.duration_s or np.inf))
        return inside & (link.rng.uniform(size=len(inside)) < share)


class Dropout(Timed):
    kind: Literal["dropout"]
    share: Share = 1.0

    def apply(self, link: Downlink) -> None:
        link.copies[self.during(link, self.share)] = 0


class GroundPasses(Table):
    """Only what is sent in view of one of the stations arrives."""

    kind: Literal["ground_passes"]
    stations_deg: tuple[tuple[Annotated[float, Field(ge=-90, le=90)], float], ...]  # latitude, longitude
    min_elevation_deg: float = 5.0

    def apply(self, link: Downlink) -> None:
        rows = np.unique(np.r_[np.searchsorted(link.time_s, np.arange(0, link.time_s[-1], 10)), len(link.time_s) - 1])
        track = link.true_time_ns[rows], link.position_gcrs_km[rows]
        highest_deg = np.max([look_from(*station, 0.0, *track)[0] for station in self.stations_deg], axis=0)
        link.copies[np.interp(link.time_s, link.time_s[rows], highest_deg) < self.min_elevation_deg] = 0


class BitErrors(Timed):
    kind: Literal["bit_errors"]
    rate: Share

    def apply(self, link: Downlink) -> None:
        link.bit_error_rate[self.during(link)] = self.rate


class Repeats(Timed):
    kind: Literal["repeats"]
    share: Share

    def apply(self, link: Downlink) -> None:
        link.copies[self.during(link, self.share)] *= 2


class ClockDrift(Table):
    kind: Literal["clock_drift"]
    ppm: Annotated[float, Field(ge=-1e5, le=1e5)] = 0.0
    offset_s: Annotated[float, Field(ge=-1e6, le=1e6)] = 0.0

    def apply(self, link: Downlink) -> None:
        link.table["time"] += pd.to_timedelta(
            np.round(1e3 * (self.offset_s + 1e-6 * self.ppm * link.time_s)), unit="ms"
        )


class ClockReset(Timed):
    """The clock starts again from its epoch, until it is set right."""

    kind: Literal["clock_reset"]

    def apply(self, link: Downlink) -> None:
        rows = self.during(link)
        if rows.any():
            time_ns = to_ns(link.table["time"])[rows]
            link.table.loc[rows, "time"] = link.clock_epoch + pd.to_timedelta(time_ns - time_ns[0], unit="ns")


class OnChannel(Timed):
    """Sizes are in the column's own unit."""

    column: str


class Spikes(OnChannel):
    kind: Literal["spikes"]
    share: Share
    size: float

    def apply(self, link: Downlink) -> None:
        channel, rows = link.channels[self.column], self.during(link, self.share)
        link.table.loc[rows, channel.name] += self.size * channel.factor * link.rng.choice([-1, 1], rows.sum())


class Stuck(OnChannel):
    kind: Literal["stuck"]

    def apply(self, link: Downlink) -> None:
        name, rows = link.channels[self.column].name, self.during(link)
        rows &= link.table[name].notna().to_numpy()
        link.table.loc[rows, name] = link.table[name].iloc[rows.argmax()]


class Saturated(OnChannel):
    kind: Literal["saturated"]
    limit: PositiveFloat

    def apply(self, link: Downlink) -> None:
        channel, rows = link.channels[self.column], self.during(link)
        limit = abs(self.limit * channel.factor)
        link.table.loc[rows, channel.name] = link.table.loc[rows, channel.name].clip(-limit, limit)


class BiasDrift(Timed):
    """The magnetometer's bias ramps, and stays where the ramp ends."""

    kind: Literal["bias_drift"]
    nt_per_hour: Triple

    def apply(self, link: Downlink) -> None:
        hours = np.clip(link.time_s - self.start_s, 0, self.duration_s) / 3600
        link.table[MAG_COLUMNS] += np.outer(hours, self.nt_per_hour)


Fault = Annotated[
    Dropout | GroundPasses | BitErrors | Repeats | ClockDrift | ClockReset | Spikes | Stuck | Saturated | BiasDrift,
    Field(discriminator="kind"),
]


def received_bytes(frames: bytes, link: Downlink) -> bytes:
    rows = np.repeat(np.frombuffer(frames, dtype=np.uint8).reshape(len(link.copies), -1), link.copies, axis=0)
    bits = 8 * rows.shape[1]
    hit = np.repeat(np.arange(len(rows)), link.rng.binomial(bits, np.repeat(link.bit_error_rate, link.copies)))
    byte, bit = np.divmod(link.rng.integers(bits, size=len(hit)), 8)
    np.bitwise_xor.at(rows, (hit, byte), (1 << bit).astype(np.uint8))
    return rows.tobytes()
