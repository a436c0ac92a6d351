"""Counters of fixed width: which readings are fill, and in which cycle each of the others lies."""

import numpy as np

from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, SECOND_NS
from ..ledger import Ledger
from .readings import Clock, Wrap

_GAP_STEPS = 100  # a step of this many usual ones is a gap, in which the counter was not watched
_LONGEST_GAP_S = 30 * 86_400.0  # a cycle longer than this is not expected to hide in a gap
_HEARD_WITHIN_S = 3600.0


def cycles_of(clock: Clock, wrap: Wrap, received_ns: Array | None, ledger: Ledger) -> Array:
    """Number the cycles of a counter that wraps, with NaN for a fill value.

    Receptions give the cycle where they can; else the earliest reading is in the first.
    """
    cycles, rows = np.full(len(wrap.count_s), np.nan), np.flatnonzero(clock.time_ns != NO_TIME)
    rows = rows[~_is_fill(wrap.count_s[rows], wrap)]
    rows = rows[~_is_stray_zero(wrap.count_s[rows], wrap)] if received_ns is None else rows
    found = Ledger()
    cycles[rows] = _by_neighbours(wrap.count_s[rows], wrap.period_s, found)
    if received_ns is not None and clock.absolute and len(heard := rows[received_ns[rows] != NO_TIME]):
        lag_s = received_ns[heard] / SECOND_NS - clock.time_ns[heard] / SECOND_NS
        nearest = np.round(lag_s / wrap.period_s)
        fits = (nearest >= 0) & (np.abs(lag_s - nearest * wrap.period_s) < min(_HEARD_WITHIN_S, wrap.period_s / 8))
        if fits.mean() > 0.5:
            heard, missed = heard[fits], nearest[fits] - cycles[heard[fits]]
            cycles[rows] += missed[np.maximum(np.searchsorted(heard, rows, side="right") - 1, 0)]
            return cycles
    if clock.absolute:
        ledger.add(found)
    return cycles


def _around(steps_s: Array, period_s: float) -> Array:
    """The shorter way round."""
    return (steps_s + period_s / 2) % period_s - period_s / 2


def _usual_step_s(count_s: Array, period_s: float) -> float:
    steps_s = np.abs(_around(np.diff(count_s), period_s))
    return float(np.quantile(steps_s[steps_s > 0], 0.5, method="lower")) if steps_s.any() else 0.0


def _is_fill(count_s: Array, wrap: Wrap) -> Array:
    """Mark the fill values, which are all ones, unless the counter is passing that value."""
    full = np.abs(_around(count_s + wrap.tick_s, wrap.period_s)) < wrap.tick_s / 2
    others = np.flatnonzero(~full)
    if not full.any() or not len(others):
        return full
    after = np.searchsorted(others, np.flatnonzero(full))
    beside_s = count_s[others[np.clip([after - 1, after], 0, len(others) - 1)]]
    reach_s = 3 * max(_usual_step_s(count_s[others], wrap.period_s), wrap.tick_s)
    full[full] = np.abs(_around(beside_s + wrap.tick_s, wrap.period_s)).min(axis=0) > reach_s
    return full


def _is_stray_zero(count_s: Array, wrap: Wrap) -> Array:
    """A zero that the counter turns aside to, and comes back from."""
    steps_s, stray = _around(np.diff(count_s), wrap.period_s), np.zeros(len(count_s), bool)
    stray[1:-1] = (count_s[1:-1] == 0) & (np.abs(steps_s[:-1] + steps_s[1:]) < 0.6 * np.abs(steps_s[:-1] - steps_s[1:]))
    return stray


def _by_neighbours(count_s: Array, period_s: float, ledger: Ledger) -> Array:
    """Number the cycles from each reading to the next.

    Only readings that have a neighbour near them are followed, so that no wild one moves the rest.
    """
    if len(count_s) < 2:
        return np.zeros(len(count_s))
    if np.median(np.sign(_around(np.diff(count_s), period_s))) < 0:
        return _by_neighbours(count_s[::-1], period_s, ledger)[::-1]
    usual_s = _usual_step_s(count_s, period_s)
    gap_s = min(_GAP_STEPS * usual_s, max(period_s / 8, 3 * usual_s))
    near = np.abs(_around(np.diff(count_s), period_s)) <= gap_s
    sound = np.flatnonzero(np.r_[near, False] | np.r_[False, near])
    if len(sound) < 2:
        return np.zeros(len(count_s))
    steps_s, landing_s = np.diff(count_s[sound]), count_s[sound[1:]] % period_s
    onward_s = steps_s % period_s
    watched = np.abs(_around(steps_s, period_s)) <= gap_s
    # A fall over a gap is a wrap if that is the shorter way, unless it lands where a reset would.
    fell = ~watched & (steps_s < 0) & (onward_s < min(period_s / 2, _LONGEST_GAP_S)) & (landing_s > onward_s / 100)
    turns = np.where(watched, np.round((_around(steps_s, period_s) - steps_s) / period_s), fell)
    # Readings that leave the run and come back to where it was are wild together.
    jumps = np.flatnonzero(~watched)
    for out, back in zip(jumps[:-1].tolist(), jumps[1:].tolist(), strict=True):
        across_s = count_s[sound[back + 1]] - count_s[sound[out]]
        if 0 <= _around(across_s, period_s) <= 3 * usual_s * (back - out + 1) and back - out < _GAP_STEPS:
            turns[out], turns[back] = 0, np.round((_around(across_s, period_s) - across_s) / period_s)
            turns[back] -= turns[out + 1 : back].sum()
            watched[[out, back]] = True
    if (~watched & (fell | ((period_s < _LONGEST_GAP_S) & (onward_s > period_s / 20)))).any():
        ledger.warn(
            f"the clock wraps every {period_s:,.6g} s, and is taken the shortest way over each gap in the data; "
            "if a gap is longer, the rows after it are whole cycles early"
        )
    followed = np.r_[0, np.cumsum(turns)]
    cycles = (followed - followed.min())[np.maximum(np.searchsorted(sound, np.arange(len(count_s)), "right") - 1, 0)]
    return cycles
