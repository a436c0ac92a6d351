"""Downlinked files to one table in time order."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from ..mission.profile import MAG_COLUMNS, Profile
from ..physics.timescale import from_ns
from ..physics.vectors import Array
from .files import read_input
from .frames import decode_frames
from .ordering import in_order
from .sheets import is_binary_table
from .tables import read_table
from .text import as_text

_LONGEST_SPAN_YEARS = 20
_LARGEST_READING = 1e30  # beyond any sensor, and its square still fits a float
_NOTES = {
    "borrowed_header_rows": "rows are on sheets with no header, and were read under that of an earlier sheet",
    "spread_rows": "rows shared whole-second stamps, and were spread evenly over each second",
    "correlated_frames": "frames were dated by their reception, which may be seconds off",
}


@dataclass(frozen=True)
class Telemetry:
    """`table` has `time`, strictly increasing, then the profile's channels: sensor axes, uncalibrated."""

    table: pd.DataFrame
    dropped: dict[str, int]
    counts: dict[str, int]
    warnings: list[str]


def read_telemetry(paths: Sequence[Path], profile: Profile) -> Telemetry:
    dropped: Counter[str] = Counter()
    counts: Counter[str] = Counter()
    table = pd.concat([_read_file(path, profile, dropped, counts) for path in paths], ignore_index=True)
    counts.update(rows_read=len(table), reordered_rows=int((table["time"].diff() < pd.Timedelta(0)).sum()))
    table = in_order(table, profile, dropped, counts)
    if not table[MAG_COLUMNS].notna().all(axis=1).any():
        raise InputError(paths[0], "has no row with a time and all three magnetometer readings")
    first, last = table["time"].iloc[[0, -1]]
    if last.year - first.year > _LONGEST_SPAN_YEARS:
        raise InputError(
            paths[0], f"runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}, over the limit of {_LONGEST_SPAN_YEARS} years"
        )

    table = table.dropna(axis="columns", how="all")
    absent: dict[str, list[str]] = {}
    for channel in profile.channels:
        if channel.name not in table:
            absent.setdefault(channel.sensor, []).append(channel.source)
    warnings = [
        f"{paths[0].name} has no readings of the {sensor} ({', '.join(names)})" for sensor, names in absent.items()
    ]
    warnings += [f"{counts[name]:,} {note}" for name, note in _NOTES.items() if counts[name]]
    table = table[["time", *(channel.name for channel in profile.channels if channel.name in table)]]
    return Telemetry(table, dict(+dropped), {"reordered_rows": 0} | dict(+counts), warnings)


def _read_file(path: Path, profile: Profile, dropped: Counter[str], counts: Counter[str]) -> pd.DataFrame:
    content = read_input(path)
    if not content.strip():
        raise InputError(path, "is empty")
    frames = _frames_in(content, profile)
    if frames is None:
        time_ns, sources = _from_table(path, content, profile, dropped, counts)
    elif profile.frame is None:
        raise InputError(path, f"is binary, but the profile '{profile.name}' has no [frame] that describes it")
    else:
        decoded = decode_frames(frames, profile.frame)
        if not len(decoded.time_ns):
            found = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in decoded.dropped.items())
            raise InputError(path, f"has no intact frame of '{profile.name}' ({found}); is --mission right?")
        for name in set(profile.magnetometer.columns).difference(decoded.fields):
            raise InputError(path, f"has no magnetometer: the [frame] of '{profile.name}' has no field '{name}'")
        time_ns, sources = decoded.time_ns, {str(name): column.to_numpy() for name, column in decoded.fields.items()}
        dropped.update(decoded.dropped)
        counts["correlated_frames"] += decoded.correlated_frames
    readings = {}
    for channel in (each for each in profile.channels if each.source in sources):
        values = sources[channel.source]
        impossible = np.abs(values) > _LARGEST_READING
        dropped["unreadable_cells"] += int(impossible.sum())
        readings[channel.name] = np.where(impossible, np.nan, values) * channel.factor
    return pd.DataFrame({"time": from_ns(time_ns)} | readings)


def _frames_in(content: bytes, profile: Profile) -> bytes | str | None:
    """Binary frames, or their lines of hex. None for a table."""
    if is_binary_table(content):
        return None
    text, frame = as_text(content), profile.frame
    if text is None or (frame and len(frame.sync) >= 8 and frame.sync_bytes in content and b"\0" in content[2:]):
        return content
    shortest = min(packet.length_bytes for packet in frame.kinds) if frame else 0
    return text if frame and re.search(rf"(?:[0-9A-Fa-f]{{2}} ?){{{max(shortest, 10)}}}", text[:1_000_000]) else None


def _from_table(
    path: Path, content: bytes, profile: Profile, dropped: Counter[str], counts: Counter[str]
) -> tuple[Array, dict[str, Array]]:
    time = profile.time
    required = [*filter(None, (time.date_column, time.column)), *profile.magnetometer.columns]
    table = read_table(path, required, content, profile.aliases)
    time_ns, leap = table.clock(time)
    sources = {each.source: table.numbers(each.source)[~leap] for each in profile.channels if each.source in table}
    dropped.update(table.dropped, leap_second_rows=int(leap.sum()))
    counts["borrowed_header_rows"] += table.borrowed_header_rows
    return time_ns[~leap], sources
