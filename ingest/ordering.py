"""Rows to one row an instant, in time order. Each row that goes is counted under a reason."""

from collections import Counter

import numpy as np
import pandas as pd

from ..mission.profile import MAG_COLUMNS, Profile
from ..physics.timescale import SECOND_NS, from_ns, to_ns

_FAR, _MOST_STRAYS = pd.Timedelta(days=7), 3


def in_order(table: pd.DataFrame, profile: Profile, dropped: Counter[str], counts: Counter[str]) -> pd.DataFrame:
    for reason, unwanted in (
        ("unreadable_time_rows", lambda rows: rows["time"].isna()),
        ("reset_clock_rows", lambda rows: _after_reset(rows["time"], profile)),
        ("stray_time_rows", lambda rows: _stray(rows["time"])),
        ("empty_rows", lambda rows: rows.drop(columns="time").isna().all(axis=1)),
        ("corrupt_rows", lambda rows: _corrupt(rows, profile)),
        ("repeated_rows", lambda rows: rows.duplicated()),
    ):
        before, table = len(table), table[~unwanted(table)]
        dropped[reason] += before - len(table)
    table = _spread(table, counts).sort_values("time", kind="stable", ignore_index=True)
    # Sensors that come in different packets share a row. Two readings of one sensor cannot.
    shared = table[table.duplicated("time", keep=False)]
    readings = shared.drop(columns="time").notna()
    conflicts = shared.index[(readings & (readings.groupby(shared["time"]).cumsum() > 1)).any(axis=1)]
    dropped["conflicting_time_rows"] += len(conflicts)
    merged = table.drop(conflicts).groupby("time", as_index=False).first()
    counts["merged_rows"] += len(table) - len(conflicts) - len(merged)
    return merged


def _after_reset(times: pd.Series, profile: Profile) -> pd.Series:
    """Times just after a clock's epoch, in a pass whose other times are long after it."""
    reset = pd.Series(False, index=times.index)
    for epoch in (pd.Timestamp(0, tz="UTC"), *([profile.frame.clock.epoch] if profile.frame else [])):
        if times.max() > epoch + 3 * _FAR:
            # No telemetry is of 1970, however long the clock has run since it was reset.
            reset |= times.between(epoch, epoch + (_FAR if epoch.year != 1970 else 52 * _FAR))
    return reset


def _corrupt(table: pd.DataFrame, profile: Profile) -> pd.Series:
    """Rare rows in which several Sun sensors at once read ten times their full scale."""
    scales = pd.Series({name: sensor.full_scale for name, sensor in profile.sun_sensors.items()}, dtype=float)
    corrupt = (table.reindex(columns=scales.index).abs() > 10 * scales).sum(axis=1) > 1
    return corrupt & (corrupt.mean() < 0.05)  # were they common, the profile's scale would be what is wrong


def _stray(times: pd.Series) -> pd.Series:
    """A few times that lie far from all the rest."""
    ordered = times.sort_values()
    sizes = ordered.groupby((ordered.diff() > _FAR).cumsum()).transform("size")
    return ((sizes <= _MOST_STRAYS) & (sizes < 0.1 * sizes.max())).reindex(times.index)


def _spread(table: pd.DataFrame, counts: Counter[str]) -> pd.DataFrame:
    """Where most whole-second stamps are shared, sampling is faster than the stamps: spread each second's rows."""
    time_ns, sampled = to_ns(table["time"]).copy(), np.flatnonzero(table[MAG_COLUMNS[0]].notna())
    stamps = time_ns[sampled]
    if len(stamps) < 2 or (stamps % SECOND_NS).any():
        return table
    if np.sum(np.diff(stamps) < 0) > np.sum(np.diff(stamps) > 0):
        sampled, stamps = sampled[::-1], stamps[::-1]
    starts = np.flatnonzero(np.r_[True, np.diff(stamps) != 0])
    sizes = np.diff(np.r_[starts, len(stamps)])
    usual = int(np.median(np.repeat(sizes, sizes)))
    if usual < 2 or (np.median(np.abs(np.diff(stamps[starts]))) > SECOND_NS if len(starts) > 1 else True):
        return table
    place = np.arange(len(stamps)) - np.repeat(starts, sizes)
    place[: sizes[0]] += max(usual - sizes[0], 0)  # the log began within its first second
    sizes_or_usual = np.r_[max(sizes[0], usual), sizes[1:-1], max(sizes[-1], usual)]
    time_ns[sampled] += place * SECOND_NS // np.repeat(sizes_or_usual, sizes)
    counts["spread_rows"] += len(stamps)
    return table.assign(time=from_ns(time_ns))
