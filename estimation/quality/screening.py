"""Readings that are wrong whatever the attitude: saturated and stuck channels, start-up ramps and frozen telemetry."""

import math

import numpy as np
import pandas as pd

from ...mission.profile import MAG_COLUMNS, Profile
from ...numerics.vectors import Array
from ...physics.timescale import elapsed_s, to_ns
from ..layout import parts_of
from ..parts import Screening, numbers
from ..ramps import find_ramps
from ..sensors.magnetometer import Magnetometer

FROZEN, RAMP = "frozen", "settling"
_SHORTEST_RUN = 5
_FROZEN_S = 240.0  # in a low orbit the field turns by over 15 deg in this time
_CHANCE = 1e-6  # of a healthy channel being called stuck anywhere in a pass
_DEAD_READINGS = 100  # of one value, with no other in the pass
_FEWEST_LEVELS = 20  # a coarser channel piles up on every value


def screen(table: pd.DataFrame, profile: Profile) -> tuple[pd.DataFrame, dict[str, dict[str, int]]]:
    """A copy with those readings blanked, and their counts by cause and channel."""
    clean = table.copy()
    counts: dict[str, dict[str, int]] = {"saturated": {}, "stuck": {}}
    rules = [rule for part in parts_of(profile) for rule in part.screening()]
    sensed = [name for rule in rules for name in rule.columns if name in table]
    if (frozen := _frozen(table, sensed)).any():
        counts[FROZEN] = {"rows": int(frozen.sum())}
        clean.loc[clean.index[frozen], sensed] = np.nan
    for rule in rules:
        values = np.where(frozen[:, None], np.nan, numbers(table, rule.columns))
        rows = np.flatnonzero(np.isfinite(values).all(axis=1))
        if not len(rows):
            continue
        saturated, stuck = _faults(values[rows], rows, rule)
        for cause, found in (("saturated", saturated), ("stuck", stuck)):
            if found.any():
                counts[cause][rule.columns[0]] = int(found.sum())
                clean.loc[clean.index[rows[found]], rule.columns] = np.nan
    for sensor in Magnetometer.of(profile):
        for ramp in find_ramps(numbers(clean, sensor.channels), elapsed_s(to_ns(table["time"]))):
            clean.loc[clean.index[ramp.rows], sensor.channels] = np.nan
            counts[RAMP] = {name: counts.get(RAMP, {}).get(name, 0) + len(ramp.rows) for name in sensor.channels}
    return clean, counts


def _frozen(table: pd.DataFrame, sensed: list[str]) -> Array:
    """Runs of rows in which no reading changes, as when a buffer is sent again and again.

    Only a magnetometer shows it: in orbit its field never stands still, whereas a star tracker's attitude may.
    """
    if not set(MAG_COLUMNS) <= set(sensed) or len(table) < _SHORTEST_RUN:
        return np.zeros(len(table), dtype=bool)
    values = table[sensed].ffill().bfill().to_numpy(dtype=float)
    starts = np.flatnonzero(np.r_[True, (np.abs(np.diff(values, axis=0)) > 0).any(axis=1)])
    lengths = np.diff(starts, append=len(table))
    if lengths.max() < _SHORTEST_RUN:
        return np.zeros(len(table), dtype=bool)
    time_s = elapsed_s(to_ns(table["time"]))
    readings = np.add.reduceat(np.isfinite(numbers(table, MAG_COLUMNS)).all(axis=1).astype(int), starts)
    long = (time_s[starts + lengths - 1] - time_s[starts] > _FROZEN_S) | (lengths == len(table))
    return np.repeat(long & (readings >= _SHORTEST_RUN), lengths)


def _faults(values: Array, rows: Array, rule: Screening) -> tuple[Array, Array]:
    resting = rule.resting(values).all(axis=1) if rule.resting else np.zeros(len(values), dtype=bool)
    saturated = np.asarray((np.abs(values) >= (rule.limit or math.inf)).any(axis=1))
    if len(rule.columns) == 1:
        saturated |= _piled_at_an_end(values[:, 0]) & ~resting
    constant = len(values) >= _DEAD_READINGS and not np.ptp(values, axis=0).any()
    stuck, live = np.full(len(values), constant and not (rule.may_be_constant or resting.all())), ~saturated & ~resting
    stuck[live] |= _improbable_runs(values[live], rows[live])
    return saturated, stuck


def _piled_at_an_end(values: Array) -> Array:
    """Noise thins readings out towards their extremes, so a pile on the very last value is clipping."""
    levels, counts = np.unique(values, return_counts=True)
    piled = np.zeros(len(values), dtype=bool)
    if len(levels) > _FEWEST_LEVELS:
        for end, inner in ((0, counts[1:6]), (-1, counts[-6:-1])):
            if counts[end] >= _SHORTEST_RUN + 4 * inner.max():
                piled |= values == levels[end]
    return piled


def _improbable_runs(values: Array, rows: Array) -> Array:
    """Runs of one value that are too long for how often this channel repeats itself elsewhere."""
    if len(values) < _SHORTEST_RUN:
        return np.zeros(len(values), dtype=bool)
    spacing = np.diff(rows)
    starts = np.flatnonzero(np.r_[True, np.diff(values, axis=0).any(axis=1) | (spacing > 3 * np.median(spacing))])
    lengths = np.diff(starts, append=len(values))
    # Repeats bunch up where the signal turns, so the chance is taken from the longer of the ordinary runs.
    repeat = 1 - 1 / max(float(np.quantile(lengths, 0.95, method="lower")), 1.1)
    longest = max(_SHORTEST_RUN, math.log(_CHANCE / len(lengths)) / math.log(repeat))
    return np.repeat(lengths > longest, lengths)
