"""Binary frames to times and columns."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..mission.frames import Frame, FrameClock, Packet
from ..physics.timescale import DAY_NS, SECOND_NS
from ..physics.vectors import Array
from .clocks import NO_TIME, correlate, counted_ns, to_utc
from .fields import read_field
from .framing import split_stream
from .links import hex_frames, kiss_frames, sort_frames


@dataclass(frozen=True)
class Decoded:
    """One row a sample, kind after kind, each in the order of the file."""

    time_ns: Array
    fields: pd.DataFrame
    dropped: Counter[str]
    correlated_frames: int


def decode_frames(content: bytes | str, frame: Frame) -> Decoded:
    """Text is taken as lines of hex."""
    dropped: Counter[str] = Counter()
    if isinstance(content, str):
        kinds = sort_frames(hex_frames(content, dropped), frame, dropped)
    elif frame.kiss or (frame.ax25 and content.startswith(b"\xc0")):
        kinds = sort_frames(kiss_frames(content, dropped), frame, dropped)
    else:
        kinds = [(rows, np.full(len(rows), NO_TIME)) for rows in split_stream(content, frame, dropped)]
    times, tables, moved = [], [], 0
    for packet, (rows, received_ns) in zip(frame.kinds, kinds, strict=True):
        fields = {field.name: read_field(rows, field, frame.byte_order) for field in packet.fields}
        time_ns, count = received_ns, len(rows)
        if frame.clock.names:
            time_ns, count = _clock_ns(fields, frame.clock), 0
        if packet.samples:
            time_ns, fields = _spread(rows, time_ns, fields, packet, frame)
            received_ns = np.repeat(received_ns, packet.samples.count)
        time_ns, in_leap = to_utc(time_ns, frame.clock.scale, frame.clock.epoch)
        if frame.clock.correlate and frame.clock.names:
            step = packet.samples.count if packet.samples else 1
            first_ns, count = correlate(time_ns[::step], received_ns[::step])
            time_ns = time_ns + np.repeat(first_ns - time_ns[::step], step)
        table = pd.DataFrame(fields, copy=False)
        dropped["leap_second_rows"] += int(in_leap.sum())
        times.append(time_ns[~in_leap])
        tables.append(table[~in_leap] if in_leap.any() else table)
        moved += count
    return Decoded(np.concatenate(times), pd.concat(tables, ignore_index=True), +dropped, moved)


def _clock_ns(fields: dict[str, Array], clock: FrameClock) -> Array:
    epoch_ns: int | Array = pd.Timestamp(clock.epoch).value
    parts = [(fields[name], seconds) for name, seconds in clock.seconds.items()]
    if clock.year and clock.day:
        year, day = fields[clock.year], fields[clock.day]
        month = fields[clock.month] if clock.month else np.ones(len(year))
        valid = (abs(year - 2030) < 74) & (abs(month - 6.5) < 6) & (day >= 1) & (day <= (31 if clock.month else 366))
        months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
        epoch_ns = np.where(valid, months.astype("datetime64[ns]").astype(np.int64), NO_TIME)
        parts.append((day - 1, DAY_NS / SECOND_NS))
    return counted_ns(parts, epoch_ns, clock.rollover_s)


def _spread(
    rows: Array, time_ns: Array, fields: dict[str, Array], packet: Packet, frame: Frame
) -> tuple[Array, dict[str, Array]]:
    """A row for each of a frame's samples. A field that does not repeat goes with the first."""
    samples, spread = packet.samples, {}
    assert samples
    for field in packet.fields:
        values = np.full((len(rows), samples.count), np.nan)
        values[:, 0] = fields[field.name]
        for number in range(1, samples.count) if field.repeats else ():
            values[:, number] = read_field(rows[:, number * samples.stride_bytes :], field, frame.byte_order)
        spread[field.name] = values.ravel()
    after_ns = np.round((samples.first_s + samples.interval_s * np.arange(samples.count)) * SECOND_NS).astype(np.int64)
    return np.where(time_ns[:, None] == NO_TIME, NO_TIME, time_ns[:, None] + after_ns).ravel(), spread
