"""Downlinked files to one table in time order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError, read_bytes
from ..mission.profile import MAG_COLUMNS, Profile
from ..physics.timescale import from_ns
from .frames import decode_frames
from .tables import read_table
from .text import as_text

_FAR, _MOST_STRAYS = pd.Timedelta(days=7), 3


@dataclass(frozen=True)
class Telemetry:
    """`table` has `time`, strictly increasing, then the profile's channels: sensor axes, uncalibrated."""

    table: pd.DataFrame
    dropped: dict[str, int]
    counts: dict[str, int]
    warnings: list[str]


def read_telemetry(paths: Sequence[Path], profile: Profile) -> Telemetry:
    dropped: Counter[str] = Counter()
    table = pd.concat([_read_file(path, profile, dropped) for path in paths], ignore_index=True)
    counts = {"rows_read": len(table), "reordered_rows": int((table["time"].diff() < pd.Timedelta(0)).sum())}
    for reason, unwanted in (
        ("unreadable_time_rows", lambda rows: rows["time"].isna()),
        ("reset_clock_rows", lambda rows: _after_reset(rows["time"], profile)),
        ("stray_time_rows", lambda rows: _stray(rows["time"])),
        ("empty_rows", lambda rows: rows.drop(columns="time").isna().all(axis=1)),
        ("repeated_rows", lambda rows: rows.duplicated()),
        ("conflicting_time_rows", lambda rows: rows.duplicated("time")),
    ):
        before, table = len(table), table[~unwanted(table)]
        dropped[reason] += before - len(table)
    if not table[MAG_COLUMNS].notna().all(axis=1).any():
        raise InputError(paths[0], "has no row with a time and all three magnetometer readings")

    table = table.sort_values("time", ignore_index=True).dropna(axis="columns", how="all")
    absent: dict[str, list[str]] = {}
    for channel in profile.channels:
        if channel.name not in table:
            absent.setdefault(channel.sensor, []).append(channel.source)
    warnings = [
        f"{paths[0].name} has no readings of the {sensor} ({', '.join(names)})" for sensor, names in absent.items()
    ]
    return Telemetry(table, dict(+dropped), counts, warnings)


def _after_reset(times: pd.Series, profile: Profile) -> pd.Series:
    """Times just after a clock's epoch, in a pass whose other times are long after it."""
    reset = pd.Series(False, index=times.index)
    for epoch in (pd.Timestamp(0, tz="UTC"), *([profile.frame.clock.epoch] if profile.frame else [])):
        if times.max() > epoch + 3 * _FAR:
            reset |= times.between(epoch, epoch + _FAR)
    return reset


def _stray(times: pd.Series) -> pd.Series:
    """A few times that lie far from all the rest."""
    ordered = times.sort_values()
    sizes = ordered.groupby((ordered.diff() > _FAR).cumsum()).transform("size")
    return ((sizes <= _MOST_STRAYS) & (sizes < 0.1 * sizes.max())).reindex(times.index)


def _read_file(path: Path, profile: Profile, dropped: Counter[str]) -> pd.DataFrame:
    content = read_bytes(path)
    if not content.strip():
        raise InputError(path, "is empty")
    text = as_text(content)
    if text is not None and not (profile.frame and profile.frame.sync_bytes in content and b"\0" in content[2:]):
        table = read_table(path, [profile.time.column, *profile.magnetometer.columns], text)
        times = table.times(profile.time.column)
        sources = {each.source: table.numbers(each.source) for each in profile.channels if each.source in table}
        dropped.update(table.dropped)
    elif profile.frame is None:
        raise InputError(path, f"is binary, but the profile '{profile.name}' has no [frame] that describes it")
    else:
        time_ns, fields, lost = decode_frames(content, profile.frame)
        if not len(time_ns):
            found = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in lost.items() if count)
            raise InputError(path, f"has no intact frame of '{profile.name}' ({found}); is --mission right?")
        for name in set(profile.magnetometer.columns).difference(fields):
            raise InputError(path, f"has no magnetometer: the [frame] of '{profile.name}' has no field '{name}'")
        times = pd.Series(from_ns(time_ns))
        sources = {name: np.where(np.isfinite(column), column, np.nan) for name, column in fields.items()}
        dropped.update(lost)
    readings = {each.name: sources[each.source] * each.factor for each in profile.channels if each.source in sources}
    return pd.DataFrame({"time": times} | readings)
