"""Runs of consecutive rows."""

import itertools

import numpy as np

from .vectors import Array


def true_runs(mask: Array) -> Array:
    """A row for each run of true values: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)


def runs_from(starts: Array, length: int) -> list[slice]:
    edges = np.union1d(starts, [0, length]).astype(int).tolist()
    return [slice(first, last) for first, last in itertools.pairwise(edges)]


def nearest(sorted_times: Array, times: Array) -> Array:
    """For each time, the index of the nearest of the sorted ones."""
    after = np.minimum(np.searchsorted(sorted_times, times), len(sorted_times) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(np.abs(times - sorted_times[before]) <= np.abs(sorted_times[after] - times), before, after)


def count_near(time_s: Array, events_s: Array, reach_s: Array | float) -> Array:
    """For each time, how many of the sorted events are within reach of it."""
    return np.searchsorted(events_s, time_s + reach_s, side="right") - np.searchsorted(events_s, time_s - reach_s)
