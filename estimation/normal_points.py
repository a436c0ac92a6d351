"""Form normal points: dense readings averaged over bins in which they are a straight line, to within their noise.

The search and the blocks count samples, so at 100 Hz they would see too little of the field's path to fix the turn
about it. A mean loses nothing that the motion could show, as in satellite laser ranging, where the name comes from.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..mission.kinds import Trait, tables_with
from ..mission.profile import Profile
from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array
from ..physics.timescale import SECOND_NS, to_ns
from .sensors import sensors_of

_LONGEST_BIN_S = 1.0  # the search and the checks are made for this step, and for longer ones
_FEWEST_POINTS = 600  # a pass with fewer samples is within the search's reach as it is
_NOT_FITTED = ("gps", "onboard_attitude", "kept columns")
_SENSED = tables_with(Trait.SMOOTH)
_BINS_TESTED_TOGETHER = 64  # so that a fast spell in a slow pass is noticed
_BIAS_SIGMAS = 0.5  # of a mean's own noise: what the curvature within a bin may move it by
_BIAS_SHARE = 1e-4  # or of the channel's range, which is under 0.02 deg of a turn
_SPIKE_SIGMAS = 6.0


class NormalPoints(NamedTuple):
    table: pd.DataFrame  # each column's means stand at the mean of its own stamps
    bin_s: float
    spikes: Counter[str]  # by column: the readings that were kept out of the means


def is_dense(table: pd.DataFrame) -> bool:
    """Return whether the rows are dense enough for two or more to share a bin."""
    steps_ns = np.diff(to_ns(table["time"]))
    return len(table) >= 2 * _FEWEST_POINTS and bool(np.median(steps_ns) <= _LONGEST_BIN_S * SECOND_NS / 2)


def normal_points(table: pd.DataFrame, profile: Profile) -> NormalPoints | None:
    """Return the normal points of screened telemetry, or None if it is not dense or changes too fast to be averaged.

    A star tracker's fixes need no long search, and are too sharp for the interpolation back to every row.
    """
    if not is_dense(table):
        return None
    time_ns, columns = to_ns(table["time"]), _fitted_columns(table, profile)
    if any(name in columns for name in profile.columns_of(["star_trackers"])):
        return None
    time_s = (time_ns - time_ns[0]) / SECOND_NS
    sensed = [columns[each.name] for each in profile.channels if each.sensor in _SENSED and each.name in columns]
    if not (bin_s := _widest_bin_s([(time_s[np.isfinite(each)], each[np.isfinite(each)]) for each in sensed])):
        return None
    means, spikes = {}, Counter[str]()
    for name, values in columns.items():
        own_s, own = time_s[np.isfinite(values)], values[np.isfinite(values)]
        if any(values is each for each in sensed):
            own, spikes[name] = _without_spikes(own_s, own, bin_s)
        mean_s, mean, _ = _means(own_s, own, bin_s)
        means[name] = pd.Series(mean, time_ns[0] + np.round(mean_s * SECOND_NS).astype(np.int64))
    found = pd.DataFrame(means).sort_index()
    found.insert(0, "time", pd.to_datetime(found.index, utc=True))
    return NormalPoints(found.reset_index(drop=True), bin_s, +spikes)


def _fitted_columns(table: pd.DataFrame, profile: Profile) -> dict[str, Array]:
    names = [each.name for each in profile.channels if each.sensor not in _NOT_FITTED and each.name in table]
    columns = {name: table[name].to_numpy(dtype=float) for name in names}
    for sensor in (each for each in sensors_of(profile) if each.table in tables_with(Trait.BLIND_ZEROS)):
        own = [name for name in columns if name.startswith(f"{sensor.name}_")]
        blind = ~np.any([columns[name] for name in own], axis=0)
        columns |= {name: np.where(blind, np.nan, columns[name]) for name in own}
    return {name: values for name, values in columns.items() if np.isfinite(values).any()}


def _widest_bin_s(channels: list[tuple[Array, Array]]) -> float:
    """Return the widest bin over which every channel is straight, or zero if there is none.

    The bins are widened step by step, because a wide one alone could alias a fast spin.
    """
    dense = max((time_s for time_s, _ in channels), key=len, default=())
    if len(dense) < 2 * _FEWEST_POINTS:
        return 0.0
    step_s, found = float(np.median(np.diff(dense))), 0.0
    most = min(int(_LONGEST_BIN_S / step_s + 0.01), len(dense) // _FEWEST_POINTS)
    for count in sorted({*(2 ** np.arange(1, int(np.log2(max(most, 1))) + 1)).tolist(), *[most] * (most > 1)}):
        if not all(_is_straight(time_s, values, count * step_s) for time_s, values in channels):
            break
        found = count * step_s
    return found


def _is_straight(time_s: Array, values: Array, bin_s: float) -> bool:
    """Return whether a channel's curvature within these bins leaves their means nearly unbiased.

    A mean is off the middle of its bin by a 24th of the means' second difference.
    """
    _, means, counts = _means(time_s, values, bin_s)
    if len(means) < 4 or np.median(counts) < 2:
        return True  # this channel is too sparse to be averaged
    # The sixth difference takes out a smooth signal, and multiplies white noise by the root of 924.
    noise = robust_sigma(np.diff(values, 6)) / np.sqrt(924 * np.median(counts))
    bends = np.array_split(np.abs(np.diff(means, 2)), max(len(means) // _BINS_TESTED_TOGETHER, 1))
    bias = max(np.median(each) for each in bends) / 24
    return bool(bias <= max(_BIAS_SIGMAS * noise, _BIAS_SHARE * np.ptp(means)))


def _bins(time_s: Array, bin_s: float) -> Array:
    """Return the index of each bin's first reading.

    The edges are kept clear of even stamps, which rounding would put on either side.
    """
    return np.flatnonzero(np.diff(np.floor(time_s / bin_s + 1e-3), prepend=-1))


def _means(time_s: Array, values: Array, bin_s: float) -> tuple[Array, Array, Array]:
    """Return each bin's mean time, mean value and count of readings."""
    firsts = _bins(time_s, bin_s)
    counts = np.diff(firsts, append=len(values))
    return np.add.reduceat(time_s, firsts) / counts, np.add.reduceat(values, firsts) / counts, counts


def _without_spikes(time_s: Array, values: Array, bin_s: float) -> tuple[Array, int]:
    """Replace each spike by the line through the bins' medians, and count the spikes.

    They are replaced and not dropped, so that the axes keep their common stamps.
    """
    firsts = _bins(time_s, bin_s)
    numbers = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(values)))
    medians = pd.DataFrame({"time_s": time_s, "value": values}).groupby(numbers).median()
    line = np.interp(time_s, medians["time_s"], medians["value"])
    misses, levels = np.abs(values - line), np.diff(np.unique(values))
    sigma = max(np.quantile(misses, 0.9) / 1.645, levels.min() if len(levels) else 0.0)
    # At the ends of a run of readings the line is flat, and misses them by as much as they change in half a bin.
    slope = np.abs(np.gradient(medians["value"].to_numpy()))[numbers] if len(firsts) > 1 else 0.0
    spikes = misses > _SPIKE_SIGMAS * sigma + slope
    return np.where(spikes, line, values), int(spikes.sum())
