"""What a clock read, from its counts, and the time scales that it may keep."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from ...mission.sources import Time
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, SECOND_NS, UNIX_EPOCH_JD, from_ns, tai_minus_utc_s, to_ns
from ..ledger import Ledger

UNIX_EPOCH, GPS_EPOCH = datetime(1970, 1, 1, tzinfo=UTC), datetime(1980, 1, 6, tzinfo=UTC)
_TAI_MINUS_GPS_S = 19
_DAY_S, _FURTHEST_S = 86_400.0, 8e9  # nanoseconds since 1970 reach little further
_PIECE_ROWS = 200_000
# For each format: its seconds a count, the count at 1970, and the counts that it is recognised by.
_NUMERIC = {
    "unix": (1.0, 0.0, (3e8, 2.6e9)),
    "unix_ms": (1e-3, 0.0, (3e11, 2.6e12)),
    "unix_us": (1e-6, 0.0, (3e14, 2.6e15)),
    "unix_ns": (1e-9, 0.0, (3e17, 2.6e18)),
    "ntp": (1.0, 2_208_988_800.0, (3.1e9, 4.29e9)),
    "jd": (_DAY_S, UNIX_EPOCH_JD, (2_436_000, 2_471_000)),
    "mjd": (_DAY_S, 40_587.0, (47_892, 70_000)),  # from 1990
    "spreadsheet": (_DAY_S, 25_569.0, (32_874, 55_000)),
    "datenum": (_DAY_S, 719_529.0, (726_834, 749_000)),  # MATLAB's days, from 1990
    "gps": (1.0, -GPS_EPOCH.timestamp(), (0, 0)),  # only by name: it overlaps Unix time
}


@dataclass(frozen=True)
class Wrap:
    """A counter of fixed width."""

    count_s: Array
    period_s: float
    tick_s: float


@dataclass(frozen=True)
class Clock:
    time_ns: Array  # in its own scale; NO_TIME where unreadable
    leap: Array  # the rows inside a leap second
    scale: str = "utc"
    absolute: bool = True  # false where only its steps mean anything, and receptions must date it
    epoch_ns: int | None = None  # what it reads after a reset
    wrap: Wrap | None = None
    format: str | None = None  # of numbers
    has_seconds: bool = True

    def rows(self, chosen: Array | slice) -> "Clock":
        wrap = self.wrap and replace(self.wrap, count_s=self.wrap.count_s[chosen])
        return replace(self, time_ns=self.time_ns[chosen], leap=self.leap[chosen], wrap=wrap)


def from_seconds(seconds: Array, epoch: datetime = UNIX_EPOCH, step_s: float = 1e-6) -> Array:
    """Rounded to the step, which is as fine as a float of that size can be trusted. The epoch may be of any year."""
    epoch_s, within = divmod(epoch - UNIX_EPOCH, timedelta(seconds=1))
    time_ns = np.empty(len(seconds), np.int64)
    for first in range(0, len(seconds), _PIECE_ROWS):
        piece = seconds[first : first + _PIECE_ROWS]
        known = np.abs(piece + epoch_s) < _FURTHEST_S
        fraction, whole = np.modf(np.where(known, piece, -epoch_s))
        fraction_ns = np.round(fraction / step_s).astype(np.int64) * round(step_s * SECOND_NS)
        found_ns = (whole.astype(np.int64) + epoch_s) * SECOND_NS + fraction_ns + within.microseconds * 1000
        time_ns[first : first + _PIECE_ROWS] = np.where(known, found_ns, NO_TIME)
    return time_ns


def shifted(time_ns: Array, by_s: Array | float) -> Array:
    """NO_TIME stays, and comes of a shift that is unknown."""
    known = (time_ns != NO_TIME) & (np.abs(time_ns / SECOND_NS + by_s) < _FURTHEST_S) & (np.abs(by_s) < _FURTHEST_S)
    fraction, whole = np.modf(np.where(known, by_s, 0.0))
    by_ns = whole.astype(np.int64) * SECOND_NS + np.round(fraction * SECOND_NS).astype(np.int64)
    return np.where(known, time_ns + by_ns, NO_TIME)


def counter_clock(seconds: Array, epoch: datetime | None, wrap: Wrap | None, settings: Time, ledger: Ledger) -> Clock:
    """Seconds since an epoch. With none, they are since an unknown start."""
    start, absolute = epoch or UNIX_EPOCH, epoch is not None and not settings.correlate
    start_ns = from_seconds(np.zeros(1), start)
    if absolute and start.year >= 1972:
        ahead_s = {scale: int(_ahead_of_utc_s(start_ns, scale)[0]) for scale in ("utc", "tai", "gps")}
        start += timedelta(seconds=ahead_s[settings.scale] - ahead_s[settings.epoch_scale or settings.scale])
        if settings.epoch_scale is None and ahead_s[settings.scale]:
            ledger.warn(
                f"the clock's epoch is read in {settings.scale.upper()}, like the clock; if it is UTC, the times are "
                f"{abs(ahead_s[settings.scale])} s off: set time.epoch_scale"
            )
    epoch_ns = None if start_ns[0] == NO_TIME else int(start_ns[0])
    return Clock(from_seconds(seconds, start), np.zeros(len(seconds), bool), settings.scale, absolute, epoch_ns, wrap)


def numeric_formats(counts: Array, header: str) -> list[str]:
    """List the numeric time formats that fit. A header that names a format settles it."""
    sample = counts[:: len(counts) // _PIECE_ROWS + 1]
    known = np.unique(sample[np.isfinite(sample)])
    if not len(known):
        return []
    # The upper quartile, because a clock that was reset gives small counts.
    typical, words = np.quantile(known, 0.75, method="higher"), re.findall(r"[a-z]+", header.lower())
    if named := [name for name in ("gps", "mjd") if any(word.startswith(name) for word in words)]:
        return named[:1] if (3e8 if named[0] == "gps" else 0) < typical < 2.6e9 else []
    step = np.median(np.diff(known)) * len(sample) / len(counts) if len(known) > 1 else 0
    for level in (typical, np.quantile(known, 0.98, method="lower")):
        fitting = [name for name, (_, _, (low, high)) in _NUMERIC.items() if low < level < high]
        if fitting := [name for name in fitting if _NUMERIC[name][0] < _DAY_S or step < 0.01]:
            return fitting
    return []


def numeric_clock(counts: Array, name: str, settings: Time) -> Clock:
    unit_s, at_1970, _ = _NUMERIC[name]
    seconds = counts if (unit_s, at_1970) == (1, 0) else (counts - at_1970) * unit_s
    time_ns = from_seconds(seconds, step_s=1e-3 if unit_s == _DAY_S else 1e-6)
    wrap = Wrap(counts * unit_s, settings.rollover * unit_s, unit_s) if settings.rollover else None
    scale = "gps" if name == "gps" else settings.scale
    return Clock(time_ns, np.zeros(len(counts), bool), scale, not settings.correlate, None, wrap, name)


def in_utc(time_ns: Array, scale: str) -> tuple[Array, Array]:
    """UTC, and the rows inside a leap second, which become NO_TIME."""
    if scale == "utc":
        return time_ns, np.zeros(len(time_ns), dtype=bool)
    known = time_ns != NO_TIME
    time_ns = np.where(known, time_ns, 0)
    ahead_s = _ahead_of_utc_s(time_ns - _ahead_of_utc_s(time_ns, scale) * SECOND_NS, scale)
    utc_ns = time_ns - ahead_s * SECOND_NS
    leap = known & (_ahead_of_utc_s(utc_ns, scale) != ahead_s)
    return np.where(known & ~leap, utc_ns, NO_TIME), leap


def scale_to_utc(times: pd.Series, scale: str) -> tuple[pd.Series, Array]:
    """`in_utc` for a column of times."""
    utc_ns, leap = in_utc(to_ns(times), scale)
    return pd.Series(from_ns(utc_ns), index=times.index), leap


def _ahead_of_utc_s(utc_ns: Array, scale: str) -> Array:
    return (tai_minus_utc_s(utc_ns) - (scale == "gps") * _TAI_MINUS_GPS_S) * (scale != "utc")
