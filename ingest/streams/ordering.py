"""A stream's rows, while their order still says something about its clock. Each row that is left out is counted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...mission.errors import InputError
from ...numerics.runs import nearest
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, SECOND_NS, iso
from ..ledger import Ledger
from .stream import Stream, instruments, row_hashes, seen_before, typical_change, usual_step_ns

_MINUTE_NS = 60 * SECOND_NS
_MOST_A_SECOND = 500  # rows: more under one stamp show that it has lost digits
_MOST_WILD_ROWS, _WILD_STEPS = 3, 20
_SAMPLE_ROWS = 100_000


def untangled(stream: Stream, spread: bool | None, ledger: Ledger) -> Iterator[Stream]:
    """A stream for each kind of row, oldest first, without repeats or wild times, and with a time for each sample."""
    stream = stream.rows(stream.time_ns != NO_TIME) if (stream.time_ns == NO_TIME).any() else stream
    for kind in _kinds(stream, ledger):
        if not kind.has_seconds:
            ledger.warn(f"the times in {kind.path.name} have no seconds, so each may be up to a minute early")
        later, earlier = kind.time_ns[1:] > kind.time_ns[:-1], kind.time_ns[1:] < kind.time_ns[:-1]
        kind = kind.rows(slice(None, None, -1)) if earlier.sum() > later.sum() else kind
        if not (later.all() or earlier.all()):
            kind = _one_time_each(kind, spread, ledger)
            ledger.counts["reordered_rows"] += int(np.sum(kind.time_ns[1:] < kind.time_ns[:-1]))
            kind = kind.without(_is_wild(kind.time_ns), "stray_time_rows", ledger)
        yield kind


def _kinds(stream: Stream, ledger: Ledger) -> Iterator[Stream]:
    """Rows go by the first instrument that they have, or by its first axis where axes come one at a time."""
    left = np.ones(len(stream), bool)
    for names in instruments(stream.values).values():
        present = [np.isfinite(stream.values[name]) & left for name in names]
        some = np.any(present, axis=0)
        for rows, lead in (
            [(some, names)]
            if np.all(present, axis=0).sum() >= some.sum() / 2
            else zip(present, ([n] for n in names), strict=True)
        ):
            if (rows := rows & left).any():
                left &= ~rows
                kind = stream if rows.all() else stream.rows(rows)
                others = {name: column for name, column in kind.values.items() if np.isfinite(column).any()}
                yield replace(kind, values={name: kind.values[name] for name in lead} | others)
    ledger.dropped["empty_rows"] += int(left.sum())


def _one_time_each(stream: Stream, spread: bool | None, ledger: Ledger) -> Stream:
    repeated = seen_before(row_hashes([stream.time_ns, *stream.values.values()]))
    sample_ns = stream.time_ns[~repeated][:_SAMPLE_ROWS]
    usual = int(np.median(np.unique(sample_ns, return_counts=True)[1]))
    coarse = spread or not (stream.time_ns % SECOND_NS).any()
    # At several samples a stamp, equal rows may be true ones; but not when whole seconds come again.
    again = seen_before(stream.time_ns[starts := _starts(stream.time_ns)])
    true_ones = ~np.repeat(again, np.diff(starts, append=len(stream))) if usual > 1 and coarse else False
    stream = stream.without(repeated & ~np.asarray(true_ones), "repeated_rows", ledger)
    del repeated, true_ones
    if spread is False or not coarse:
        return stream
    if usual > 1 and not spread and _alternates(stream.vectors(slice(_SAMPLE_ROWS)), usual):
        ledger.warn(
            f"{usual} units seem to share each stamp in {stream.path.name}, so the rows are not restamped, and only "
            "the first of each is used; choose a unit with table.where, or set time.spread if they are one series"
        )
        return stream.without(seen_before(stream.time_ns), "other_unit_rows", ledger)
    width_ns = int(np.gcd.reduce(np.abs(np.diff(sample_ns)))) or (SECOND_NS if stream.has_seconds else _MINUTE_NS)
    if usual > 1 and not spread and (width_ns >= _MINUTE_NS or usual > _MOST_A_SECOND or usual == len(sample_ns) > 4):
        raise InputError(
            stream.path,
            f"has about {usual:,} rows under each time, such as {iso(sample_ns[0])}: the stamps have no seconds, or "
            "lost their last digits, as when a spreadsheet saves a CSV again. Use the original; or, if the rows are "
            "evenly spaced, set time.spread = true",
        )
    width_ns = width_ns if spread and usual > 1 else SECOND_NS
    spread_ns = _spread(stream.time_ns, usual, width_ns)
    ledger.counts["restamped_rows"] += int(np.sum(spread_ns != stream.time_ns))
    if usual > 1 and not spread:
        ledger.warn(
            f"about {usual} rows share each stamp in {stream.path.name}, and are restamped evenly over its second"
        )
    return replace(stream, time_ns=spread_ns)


def _starts(time_ns: Array) -> Array:
    return np.flatnonzero(np.r_[True, time_ns[1:] != time_ns[:-1]])


def _alternates(readings: Array, units: int) -> bool:
    """Whether rows are far more like those a stamp later than like the next."""
    return typical_change(readings[:-1], readings[1:]) > 2 * typical_change(readings[:-units], readings[units:]) > 0


def _spread(time_ns: Array, usual: int, width_ns: int) -> Array:
    """Rows that share a stamp are spread over its width, or, at one a stamp, into empty ones beside it."""
    starts = _starts(time_ns)
    if len(starts) == len(time_ns):
        return time_ns
    lengths, stamps_ns = np.diff(starts, append=len(time_ns)), time_ns[starts]
    room = np.r_[-1, np.diff(stamps_ns) // width_ns - 1, -1]
    shared = np.flatnonzero(lengths > (usual == 1))
    starts, lengths, room_before, room_after = starts[shared], lengths[shared], room[shared], room[shared + 1]
    if usual == 1:
        back, on = room_before >= lengths - 1, room_after >= lengths - 1
        first, step_ns = np.where(back & ~on, 1 - lengths, 0), np.where(back ^ on, float(width_ns), 0)
    else:  # a second that opens a run is short of its first samples, and one that closes it of its last
        slots = np.where((room_before != 0) | (room_after != 0), np.maximum(lengths, usual), lengths)
        first, step_ns = np.where((room_before != 0) & (room_after == 0), slots - lengths, 0), width_ns / slots
    spread_ns = time_ns.copy()
    for place in range(lengths.max()):
        long = lengths > place
        spread_ns[starts[long] + place] += ((first[long] + place) * step_ns[long]).astype(np.int64)
    return spread_ns


def _is_wild(time_ns: Array) -> Array:
    """A few rows whose neighbours run on without them, and that fill no hole elsewhere, as a late frame would."""
    wild, usual_ns = np.zeros(len(time_ns), bool), usual_step_ns(time_ns)
    steps_ns = np.diff(time_ns)
    backs = np.flatnonzero(steps_ns < 0)
    if not 0 < len(backs) <= 0.2 * len(time_ns) + 1:
        return wild
    for count in range(1, _MOST_WILD_ROWS + 1):
        firsts = np.union1d(backs - count + 1, backs + 1)  # too late, or too early
        firsts = firsts[(firsts > 0) & (firsts + count < len(time_ns))]
        before_ns, after_ns = time_ns[firsts - 1], time_ns[firsts + count]
        inside_ns = time_ns[firsts[:, None] + np.arange(count)]
        outside = ((inside_ns < before_ns[:, None]) | (inside_ns > after_ns[:, None])).all(axis=1)
        # Where they leave a hole of their own size, they were taken here, and it is their times that are wrong.
        hole = (after_ns - before_ns) / usual_ns - 1
        firsts = firsts[
            outside & (hole > count - 0.5) & (hole < 3 * count + 3) & ~wild[firsts - 1] & ~wild[firsts + count]
        ]
        wild[(firsts[:, None] + np.arange(count)).ravel()] = True
    for end, inner in ((0, 1), (-1, -2)):  # the first and the last have one neighbour
        wild[end] |= len(time_ns) > 4 and not wild[inner] and steps_ns[end] < -_WILD_STEPS * usual_ns
    if wild.any() and not wild.all():
        others_ns = np.sort(time_ns[~wild])
        apart = np.abs(others_ns[nearest(others_ns, time_ns[wild])] - time_ns[wild]) / usual_ns
        outside = (time_ns[wild] < others_ns[0]) | (time_ns[wild] > others_ns[-1])
        wild[wild] = (apart < 0.5) | (apart > np.where(outside, _MOST_WILD_ROWS, _WILD_STEPS))
    return wild
