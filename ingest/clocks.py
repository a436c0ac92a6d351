"""A clock's readings to UTC, as int64 nanoseconds."""

from datetime import datetime

import numpy as np
import pandas as pd

from ..physics.timescale import DAY_NS, SECOND_NS, tai_minus_utc_s
from ..physics.vectors import Array

NO_TIME = int(np.iinfo(np.int64).min)  # pandas reads it as NaT
_TAI_MINUS_GPS_S = 19
_LONGEST_COUNT_S = 4.2e9
_SAME_LAG_NS, _USUAL_LAG_NS = 30 * SECOND_NS, 60 * SECOND_NS


def counted_ns(parts: list[tuple[Array, float]], epoch_ns: int | Array, rollover_s: float | None = None) -> Array:
    """The epoch plus each count times its seconds. Whole seconds are kept apart, so that no precision is lost."""
    whole_s = fraction_s = np.zeros(len(parts[0][0]))
    with np.errstate(invalid="ignore", over="ignore"):
        for counts, seconds in parts:
            fraction, whole = np.modf(counts * seconds)
            whole_s, fraction_s = whole_s + whole, fraction_s + fraction
        valid = np.abs(whole_s) < _LONGEST_COUNT_S
    whole_s, fraction_s = np.where(valid, whole_s, 0), np.where(valid, fraction_s, 0)
    if rollover_s and valid.any():
        shown_s = (whole_s + fraction_s)[valid]
        fraction_s[valid] += np.round((np.unwrap(shown_s, period=rollover_s) - shown_s) / rollover_s) * rollover_s
    time_ns = epoch_ns + whole_s.astype(np.int64) * SECOND_NS + np.round(fraction_s * SECOND_NS).astype(np.int64)
    return np.where(valid & (epoch_ns != NO_TIME), time_ns, NO_TIME)


def to_utc(shown_ns: Array, scale: str, epoch: datetime | None = None) -> tuple[Array, Array]:
    """UTC, and which instants fall inside a leap second, where a column of UTC has no place for them."""
    if scale == "utc":
        return shown_ns, np.zeros(len(shown_ns), dtype=bool)
    ahead_s = _TAI_MINUS_GPS_S * (scale == "gps")
    if scale == "elapsed":
        ahead_s = tai_minus_utc_s(np.array([pd.Timestamp(epoch).value]))[0]
    valid = shown_ns != NO_TIME
    tai_ns = np.where(valid, shown_ns, 0) + ahead_s * SECOND_NS
    offset_s = tai_minus_utc_s(tai_ns - tai_minus_utc_s(tai_ns) * SECOND_NS)
    utc_ns = tai_ns - offset_s * SECOND_NS
    return np.where(valid, utc_ns, NO_TIME), valid & (tai_minus_utc_s(utc_ns) != offset_s)


def correlate(clock_ns: Array, received_ns: Array) -> tuple[Array, int]:
    """Times for frames that are sent as they are made, and how many of them were moved.

    A clock that mostly agrees with reception is trusted to a day, since stations' clocks are wrong too.
    Elsewhere each run of steady lag keeps the clock's spacing and takes its date from reception.
    """
    rows = np.flatnonzero((received_ns != NO_TIME) & (clock_ns != NO_TIME))
    rows = rows[np.argsort(received_ns[rows], kind="stable")]
    lag_ns = received_ns[rows] - clock_ns[rows]
    agree = np.abs(lag_ns) < _USUAL_LAG_NS
    wrong = np.abs(lag_ns) > DAY_NS if 2 * agree.sum() > np.sum(np.abs(lag_ns) < DAY_NS) else ~agree
    latency_ns = int(np.median(lag_ns[agree])) if agree.any() else 0
    rows, lag_ns, time_ns = rows[wrong], lag_ns[wrong], clock_ns.copy()
    for run in np.split(np.arange(len(rows)), np.flatnonzero(np.abs(np.diff(lag_ns)) > _SAME_LAG_NS) + 1):
        if len(np.unique(clock_ns[rows[run]])) < len(run):  # a stopped clock has no spacing to keep
            time_ns[rows[run]] = received_ns[rows[run]] - latency_ns
        elif len(run):
            time_ns[rows[run]] += np.sort(lag_ns[run])[len(run) // 2] - latency_ns
    return time_ns, len(rows)
