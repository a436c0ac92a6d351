"""A beacon that several stations heard is one sample, though each stamped it differently.

Equal readings alone do not show that: a coarse sensor on a still satellite truly repeats itself.
"""

import numpy as np
import pandas as pd

from ...mission.kinds import Trait, prefixes_with
from ...numerics.runs import runs_from
from ...numerics.vectors import Array
from ...physics.timescale import SECOND_NS
from .stream import Stream, instruments, row_hashes

_LONGEST_DELAY_NS = 30 * SECOND_NS  # between stations; equal readings for longer are a stuck or still sensor
_CONTACT_NS, _SAME_OFFSET_NS = 600 * SECOND_NS, 5 * SECOND_NS
_BY_CHANCE = 1e-3  # the odds of two equal samples, below which they are taken for one
_MOVING = 0.02  # of a reading's size: the least change between samples of a satellite that is plainly turning
_NEIGHBOURS, _PIECE_ROWS = 21, 500_000
_VECTORS = prefixes_with(Trait.VECTOR)


def heard_again(merged: Stream, at_any_time: bool) -> tuple[Array, int]:
    """The rows that repeat another, and how many of them are far from it in time.

    `at_any_time` is for frames that only their receptions date, where a station's clock may be anyhow wrong.
    """
    again, far, left = np.zeros(len(merged), bool), 0, np.ones(len(merged), bool)
    for instrument, names in instruments(merged.values).items():
        if instrument.startswith(_VECTORS):
            whole = left & np.all([np.isfinite(merged.values[name]) for name in names], axis=0)
            left &= ~whole
            for piece in runs_from(np.arange(0, len(merged), _PIECE_ROWS), len(merged)):
                rows = piece.start + np.flatnonzero(whole[piece])
                rows = rows[merged.vectors(rows, names).any(axis=1)]  # zeros are no reading
                near_ones, far_ones = _repeats(merged.rows(rows), names, at_any_time)
                again[rows], far = near_ones | far_ones, far + int(far_ones.sum())
    return again, far


def _repeats(stream: Stream, names: list[str], at_any_time: bool) -> tuple[Array, Array]:
    none, time_ns = np.zeros(len(stream), bool), stream.time_ns
    hashes = row_hashes(stream.values.values())
    order = np.argsort(hashes, kind="stable")
    same = np.r_[False, hashes[order[1:]] == hashes[order[:-1]]][: len(order)]
    if not same.any():
        return none, none
    since_ns, chain = np.zeros(len(stream), np.int64), np.zeros(len(stream), int)
    since_ns[order[1:]] = np.where(same[1:], np.diff(time_ns[order]), 0)
    follows = (since_ns > 0) & (since_ns <= _LONGEST_DELAY_NS)
    chain[order] = np.cumsum(~follows[order])
    brief = np.bincount(chain, since_ns * follows)[chain] <= _LONGEST_DELAY_NS
    fresh = np.flatnonzero(~follows)
    if len(fresh) < 2:
        return none, none

    def around(values: Array, quantile: float = 0.5) -> Array:
        """From a value for each step to a fresh row, a typical one about each row."""
        typical = pd.Series(values).rolling(_NEIGHBOURS, center=True, min_periods=1).quantile(quantile).to_numpy()
        return typical[np.clip(np.searchsorted(fresh, np.arange(len(stream))) - 1, 0, len(values) - 1)]

    chance = np.ones(len(stream))
    for column in stream.values.values():
        levels = np.diff(np.unique(column[np.isfinite(column)]))
        if len(levels):
            chance /= 1 + 2 * np.nan_to_num(around(np.abs(np.diff(column[fresh])))) / levels.min()
    readings = stream.vectors(fresh, names)
    sizes = np.linalg.norm(np.diff(readings, axis=0), axis=1) / np.linalg.norm(readings[1:], axis=1)
    # A sensor that repeats itself does so at its own steps; another station's stamp falls between them.
    step_ns = around((time_ns[fresh[1:]] - time_ns[fresh[1:] - 1]).astype(float))
    early, on_step = since_ns < 0.45 * step_ns, np.abs(since_ns / step_ns - np.round(since_ns / step_ns)) < 0.2
    regular = (on_step & ~early)[follows].mean() > 0.8 if follows.any() else False
    unlikely = (chance < _BY_CHANCE) & ((around(sizes, 0.1) > _MOVING) | (not regular))
    near_ones = follows & brief & (unlikely | (early & (not regular)))
    if not at_any_time:
        return near_ones, none
    # Of copies that are far apart, the one among most other frames was stamped by the stations that agree.
    rows = np.flatnonzero((since_ns > _LONGEST_DELAY_NS) & brief & (chance < _BY_CHANCE))
    offsets_ns = np.sort(since_ns[rows])  # a wrong clock puts several frames off by the same
    alike = np.ptp(np.searchsorted(offsets_ns, since_ns[rows] + np.array([[-1], [1]]) * _SAME_OFFSET_NS), axis=0)
    rows = np.flatnonzero(~near_ones & np.isin(hashes, hashes[rows[alike >= 3]]))
    company = np.searchsorted(time_ns, time_ns[rows] + _CONTACT_NS) - np.searchsorted(
        time_ns, time_ns[rows] - _CONTACT_NS
    )
    rows, far_ones = rows[np.argsort(-company, kind="stable")], none.copy()
    far_ones[rows] = pd.Series(hashes[rows]).duplicated().to_numpy()
    return near_ones, far_ones
