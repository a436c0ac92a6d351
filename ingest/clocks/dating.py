"""The order of the steps from a clock's readings to UTC, and which clocks were never set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...numerics.vectors import Array
from ...physics.timescale import DAY_NS, NO_TIME, SECOND_NS
from ..ledger import Ledger
from .counters import cycles_of
from .readings import Clock, in_utc, shifted
from .receptions import Heard, corrections_s

_YEAR_NS, _HOUR_NS = 366 * DAY_NS, 3600 * SECOND_NS
_USUAL_STARTS_NS = [pd.Timestamp(day).value for day in ("1970-01-01", "1980-01-06", "2000-01-01", "2010-01-01")]
_FIRST_NS, _LAST_NS = pd.Timestamp("1957-01-01").value, pd.Timestamp("2053-01-01").value
_FEWEST_ROWS = 3  # that are believed against the others


def to_utc(clock: Clock, received_ns: Array | None, identity: Array | None, ledger: Ledger) -> Array:
    """NO_TIME for a row that cannot be dated, which is counted. Rows of one `identity` are one frame, heard again."""
    if received_ns is not None:
        received_ns = np.where(_is_possible(received_ns) & (received_ns > 2 * _YEAR_NS), received_ns, NO_TIME)
        received_ns[_never_set(received_ns, received_ns, _USUAL_STARTS_NS)] = NO_TIME
    if clock.wrap:
        cycles = cycles_of(clock, clock.wrap, received_ns, ledger)
        clock = replace(clock, time_ns=shifted(clock.time_ns, cycles * clock.wrap.period_s))
    known = clock.time_ns != NO_TIME
    starts_ns = [*_USUAL_STARTS_NS, *([] if clock.epoch_ns is None else [clock.epoch_ns])]
    unset = known.copy() if not clock.absolute else _never_set(clock.time_ns, clock.time_ns, starts_ns)
    time_ns, leap = in_utc(clock.time_ns, clock.scale if clock.absolute else "utc")
    leap = clock.leap | (leap & ~unset)
    if received_ns is not None and (received_ns != NO_TIME).any():
        unset |= _never_set(clock.time_ns, received_ns, _USUAL_STARTS_NS[:2])
        identity = np.arange(len(time_ns)) if identity is None else identity
        period_s = clock.wrap.period_s if clock.wrap else None
        heard = Heard(time_ns, received_ns, identity, unset, np.array(starts_ns) / SECOND_NS, period_s)
        by_s = corrections_s(heard, ledger)
        redated, unset = (by_s != 0) | unset, np.isnan(by_s) & (time_ns != NO_TIME)
        time_ns = shifted(time_ns, by_s)
        ledger.counts["dated_by_reception_rows"] += len(np.unique(identity[redated & (time_ns != NO_TIME)]))
    elif (unset := unset | _after_a_reset(clock.time_ns, clock.epoch_ns)).any():
        time_ns = np.where(unset, NO_TIME, time_ns)
    absurd = (time_ns != NO_TIME) & ~_is_possible(time_ns)
    ledger.dropped["unreadable_time_rows"] += int(np.sum((~known & ~leap) | absurd))
    ledger.dropped["leap_second_rows"] += int(leap.sum())
    ledger.dropped["reset_clock_rows"] += int(unset.sum())
    return np.where(absurd, NO_TIME, time_ns) if absurd.any() else time_ns


def _is_possible(time_ns: Array) -> Array:
    return (time_ns >= _FIRST_NS) & (time_ns < _LAST_NS)


def _never_set(time_ns: Array, others_ns: Array, starts_ns: list[int]) -> Array:
    """Within a year of where clocks start, when others are long after and nothing leads from these to them."""
    unset = np.zeros(len(time_ns), bool)
    for start_ns in starts_ns:
        near = (time_ns >= start_ns - DAY_NS) & (time_ns <= start_ns + _YEAR_NS)
        if near.any():
            later = (others_ns > start_ns + 2 * _YEAR_NS) & (others_ns < _LAST_NS)
            between = (others_ns > start_ns + _YEAR_NS) & (others_ns <= start_ns + 2 * _YEAR_NS)
            # A few wild readings do not make the rest a clock that was never set: true ones lie close together.
            close = np.sum(np.diff(np.unique(others_ns[later])) < _HOUR_NS) + 1
            believed = later.any() and (close >= _FEWEST_ROWS or later.mean() > 0.2 or start_ns == 0)
            unset |= near & (believed and (between.sum() < _FEWEST_ROWS or start_ns == 0))
    return unset


def _after_a_reset(time_ns: Array, epoch_ns: int | None) -> Array:
    """Mark the rows that follow a reset of the clock in a young mission: from where the clock falls to its epoch, until
    it jumps back up.
    """
    after, rows = np.zeros(len(time_ns), bool), np.flatnonzero(time_ns != NO_TIME)
    if len(rows) < 2 or epoch_ns is None:
        return after
    rows = rows[:: 1 if np.median(np.sign(np.diff(time_ns[rows]))) >= 0 else -1]
    up_s = time_ns[rows] / SECOND_NS - epoch_ns / SECOND_NS
    steps_s, hour_s = np.diff(up_s), _HOUR_NS / SECOND_NS
    if np.sum(steps_s < 0) > 0.05 * len(rows) + _FEWEST_ROWS:  # in no order
        return after
    rises = np.flatnonzero(steps_s > hour_s / 2) + 1
    for fall in np.flatnonzero((up_s[1:] < np.minimum(hour_s, up_s[:-1] / 100)) & (up_s[0] > hour_s)) + 1:
        stop = next((rise for rise in rises[rises > fall] if up_s[rise] >= up_s[0]), len(rows))
        # Rows that lead up to the file's first are only its earlier part, saved later.
        after[rows[fall:stop]] |= abs(up_s[0] - up_s[stop - 1]) > 3 * np.median(np.abs(steps_s))
    return after
