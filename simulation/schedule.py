"""When each instrument's readings are stamped, and when they were really taken."""

from dataclasses import dataclass

import numpy as np

from ..numerics.vectors import Array
from .instruments.interface import Instrument, even_stamps_ms
from .scenario import Scenario

_NS_PER_MS = 1_000_000


@dataclass(frozen=True)
class Timing:
    """Of one kind of instrument, with an entry for each row of the telemetry."""

    stamped: Array  # whether the row holds a reading of this kind
    taken_ns: Array  # from the start, and never decreasing

    @property
    def reading_rows(self) -> Array:
        """The row whose reading each row holds: its own, unless a poll gave the same reading again."""
        rows, stamped = np.arange(len(self.stamped)), np.flatnonzero(self.stamped)
        rows[stamped] = stamped[np.searchsorted(self.taken_ns[stamped], self.taken_ns[stamped])]
        return rows


@dataclass(frozen=True)
class Schedule:
    rows_ns: Array  # from the start: the scenario's samples, and the instruments' own stamps
    timings: dict[str, Timing]  # by the kind's name
    flown_ns: Array  # every instant at which the motion is needed

    def flown_rows(self, instants_ns: Array) -> Array:
        return np.searchsorted(self.flown_ns, instants_ns)


def draw_schedule(scenario: Scenario, rng: np.random.Generator) -> Schedule:
    span = scenario.duration_s, scenario.sample_s
    own = [kind.stamps_ms(*span) for kind in scenario.instruments.kinds if kind.has_own_stamps]
    rows_ns = np.unique(np.concatenate([even_stamps_ms(*span), *own])) * _NS_PER_MS
    timings = {
        name: _timing(kind, rows_ns, kind.stamps_ms(*span) * _NS_PER_MS, rng) for name, kind in scenario.instruments
    }
    return Schedule(rows_ns, timings, np.unique([rows_ns, *(each.taken_ns for each in timings.values())]))


def _timing(kind: Instrument, rows_ns: Array, stamps_ns: Array, rng: np.random.Generator) -> Timing:
    """A reading from before the start is not sent, and a poll never gives an older value than the poll before it."""
    stamped = np.isin(rows_ns, stamps_ns)
    if not (kind.is_late and stamped.any()):
        return Timing(stamped, rows_ns)
    stale = rng.uniform(size=len(stamps_ns)) < kind.stale_share
    ages_s = kind.latency_s + stale * rng.uniform(*kind.stale_s, len(stamps_ns))
    taken_ns = np.maximum.accumulate(stamps_ns - np.round(ages_s * 1e6).astype(np.int64) * 1000)
    taken_ns = np.round(np.interp(rows_ns, stamps_ns, taken_ns)).astype(np.int64)
    return Timing(stamped & (taken_ns >= 0), np.maximum(taken_ns, 0))
