"""One fit of each run of a clock against its receptions and its neighbours.

Rows heard with about the same lag behind the clock make a track. The largest tracks found runs. A smaller one
either continues a run, and then its station's stamps are wrong or late, or is a run of its own: the clock was reset
or stepped. A run keeps its clock if that was set and nothing shows it wrong; else it is fitted under its receptions.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, SECOND_NS
from ..ledger import Ledger

_TRACK_GAP_S = 5.0  # stations that keep time, and their delays, differ by less
_ON_TIME_S = 60.0  # a reception this near the clock confirms it
_CONTACT_S = 600.0  # about a pass over a station
_HOUR_S, _YEAR_S = 3600.0, 366 * 86_400.0
_WIDEST_ZONE_S = 15 * _HOUR_S
_LARGEST_DRIFT = 1e-3  # twenty times a poor crystal's
_FEWEST_ROWS = 3  # that show a pace
_HURRIED_STEPS = 6
_MOST_TRACKS = 20_000  # each is judged by itself, so this bounds the time


class Heard(NamedTuple):
    clock_ns: Array
    received_ns: Array
    identity: Array
    unset: Array  # the rows whose clock is known not to tell the date
    starts_s: Array  # what a clock may read after a reset
    wrap_s: float | None


@dataclass
class _Track:
    """The rows of one run of the clock, in the order of their reception."""

    rows: Array
    clock_s: Array
    received_s: Array
    identity: Array
    unset: bool
    start_s: float  # the last reading from which its clock can have started

    @cached_property
    def lag_s(self) -> float:
        """A frame can be heard late but never early, so this is the lower edge of the lags' main crowd."""
        return _lower_edge(self.received_s - self.clock_s)

    @cached_property
    def sorted_clock_s(self) -> Array:
        return np.unique(self.clock_s)

    @cached_property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.sorted_clock_s))) if len(self.sorted_clock_s) > 1 else 0.0

    @cached_property
    def keeps_pace(self) -> bool:
        """Whether its clock keeps pace with its receptions, as a beacon's does and stored data's does not."""
        lags_s, clocks_s = (
            np.ptp(np.quantile(x, [0.25, 0.75])) for x in (self.received_s - self.clock_s, self.clock_s)
        )
        return bool(lags_s <= max(_TRACK_GAP_S, clocks_s / 4))

    @cached_property
    def drift(self) -> float:
        span_s, lags_s = np.ptp(self.clock_s), self.received_s - self.clock_s
        if span_s < _HOUR_S or len(self.rows) < 10:
            return 0.0
        early, late = self.clock_s <= self.clock_s.min() + span_s / 4, self.clock_s >= self.clock_s.max() - span_s / 4
        rise_s = _lower_edge(lags_s[late]) - _lower_edge(lags_s[early])
        slope = rise_s / (np.median(self.clock_s[late]) - np.median(self.clock_s[early]))
        return float(np.clip(slope, -_LARGEST_DRIFT, _LARGEST_DRIFT))

    @cached_property
    def _first_lag_s(self) -> float:
        return _lower_edge(self.received_s - self.clock_s - self.drift * (self.clock_s - self.clock_s[0]))

    def fitted_lag_s(self, clock_s: Array) -> Array:
        return np.round(self._first_lag_s + self.drift * (clock_s - self.clock_s[0]), 3)


class _Run(NamedTuple):
    track: _Track
    by_reception: bool


def corrections_s(heard: Heard, ledger: Ledger) -> Array:
    """What to add to each reading of the clock: zero where it stands, and NaN where the row cannot be dated."""
    by_s = np.where(heard.unset, np.nan, 0.0)
    tracks, played_back = _tracks(heard)
    runs = [_Run(track, False) for track in tracks if _is_confirmed(track)]
    confirmed_s = np.sort(np.concatenate([[-np.inf, np.inf], *(run.track.received_s for run in runs)]))
    spans_s = np.full((len(tracks), 4), np.nan)  # of each run's clock and receptions
    for number, run in enumerate(runs):
        spans_s[number] = _spans_s(run.track)
    for track in (track for track in tracks if not _is_confirmed(track)):
        first_s, last_s = _spans_s(track)[::2], _spans_s(track)[1::2]
        near = (
            (spans_s[: len(runs), ::2] < last_s + _CONTACT_S) & (spans_s[: len(runs), 1::2] > first_s - _CONTACT_S)
        ).any(1)
        others = sorted((runs[k] for k in np.flatnonzero(near)), key=lambda run: abs(run.track.lag_s - track.lag_s))
        continued = next((run for run in others if _continues(track, run.track, heard.wrap_s)), None)
        run = continued or _Run(track, _needs_reception(track, others, confirmed_s, ledger))
        if continued is None:
            spans_s[len(runs)] = _spans_s(track)
            runs.append(run)
        elif len(track.rows) >= _FEWEST_ROWS and abs(track.lag_s - run.track.lag_s) > _ON_TIME_S:
            ledger.counts["overruled_receptions"] += len(track.rows)
        by_s[track.rows] = run.track.fitted_lag_s(track.clock_s) if run.by_reception else 0.0
    if len(played_back):
        by_s[played_back] = _played_back_s(heard, played_back, [run.track for run in runs if run.by_reception], ledger)
    return _with_unheard_rows(by_s, heard)


def _tracks(heard: Heard) -> tuple[list[_Track], Array]:
    """Return the runs of the clock that need judging, largest first, and the played-back rows with an unset clock."""
    rows = np.flatnonzero((heard.clock_ns != NO_TIME) & (heard.received_ns != NO_TIME))
    rows = rows[np.argsort(heard.received_ns[rows], kind="stable")]
    clock_s, received_s, unset = (
        heard.clock_ns[rows] / SECOND_NS,
        heard.received_ns[rows] / SECOND_NS,
        heard.unset[rows],
    )
    lag_s = received_s - clock_s
    order, labels = np.argsort(lag_s, kind="stable"), np.zeros(len(rows), int)
    labels[order[1:]] = np.cumsum(np.diff(lag_s[order]) > _TRACK_GAP_S)
    few, hurried = np.bincount(labels)[labels] < _FEWEST_ROWS, _is_hurried(clock_s, received_s)
    starts_s = np.r_[-np.inf, np.sort(heard.starts_s)]
    start_s = starts_s[np.searchsorted(starts_s, clock_s + 1) - 1]
    # A lone frame with a clock that can be right, heard late, is stored data.
    stored = few & (hurried | (~unset & (lag_s > _ON_TIME_S) & (lag_s < _YEAR_S) & (clock_s - start_s > _HOUR_S)))
    judged = np.flatnonzero(~stored)
    judged = judged[np.argsort(labels[judged], kind="stable")]
    groups = np.split(judged, np.flatnonzero(np.diff(labels[judged])) + 1) if len(judged) else []
    tracks = []
    for number, group in enumerate(sorted(groups, key=lambda group: -len(group))):
        parts = rows[group], clock_s[group], received_s[group], heard.identity[rows[group]]
        track = _Track(*parts, bool(unset[group].mean() > 0.5), start_s[group].min())
        if number < _MOST_TRACKS and (len(group) < _FEWEST_ROWS or track.keeps_pace):
            tracks.append(track)
        else:
            stored[group] = True
    return tracks, rows[stored & unset]


def _is_hurried(clock_s: Array, received_s: Array) -> Array:
    """Where, frame after frame, the clock moves on in even steps far faster than the receptions."""
    if len(clock_s) <= _HURRIED_STEPS:
        return np.zeros(len(clock_s), bool)
    steps_s = np.abs(np.diff(clock_s))
    hurried = (steps_s > 3 * np.diff(received_s) + 2) & (steps_s < _HOUR_S)
    most = np.convolve(hurried, np.ones(_HURRIED_STEPS), "valid") >= _HURRIED_STEPS - 1
    return np.convolve(most, np.ones(_HURRIED_STEPS + 1)) > 0


def _lower_edge(lags_s: Array) -> float:
    middle_s = np.quantile(lags_s, 0.5, method="lower")
    reach_s = max(5 * np.median(np.abs(lags_s - middle_s)), _TRACK_GAP_S / 2)
    return float(np.quantile(lags_s[lags_s >= middle_s - reach_s], 0.05, method="lower"))


def _spans_s(track: _Track) -> Array:
    return np.array([track.sorted_clock_s[0], track.sorted_clock_s[-1], track.received_s[0], track.received_s[-1]])


def _is_confirmed(track: _Track) -> bool:
    return not track.unset and abs(track.lag_s) <= _ON_TIME_S


def _continues(track: _Track, run: _Track, wrap_s: float | None) -> bool:
    """Whether the two are one run of the clock, so that their receptions cannot both be right."""
    apart_s, (first, second) = abs(track.lag_s - run.lag_s), sorted((track, run), key=lambda each: each.lag_s)
    after = np.searchsorted(run.sorted_clock_s, track.clock_s)
    beside_s = run.sorted_clock_s[np.clip([after - 1, after], 0, len(run.sorted_clock_s) - 1)]
    distances_s = np.abs(beside_s - track.clock_s).min(axis=0)
    if (distances_s == 0).any() and np.isin(track.identity, run.identity).any():
        return True
    rebooted = second.start_s + second.lag_s > first.received_s[-1] - _TRACK_GAP_S
    wrapped = wrap_s is not None and abs(apart_s / wrap_s - max(round(apart_s / wrap_s), 1)) < _ON_TIME_S / wrap_s < 0.5
    clashes = np.mean(distances_s < run.step_s / 2) > 0.3 and apart_s > _ON_TIME_S
    among = np.median(distances_s) <= 3 * run.step_s
    near = distances_s.min() <= _CONTACT_S and (apart_s <= _WIDEST_ZONE_S or among)
    return bool(near and not (rebooted or wrapped or clashes or _stepped(track, run)))


def _stepped(one: _Track, other: _Track) -> bool:
    """Whether the receptions go on evenly from one to the other while the clock jumps."""
    first, second = sorted((one, other), key=lambda each: each.received_s[0])
    if min(len(one.rows), len(other.rows)) < _FEWEST_ROWS:
        return False
    before = np.searchsorted(first.received_s, second.received_s[0], side="right") - 1
    if before + 1 < len(first.rows) and first.received_s[before + 1] < second.received_s[-1]:
        return False  # heard side by side
    usual_s = 3 * max(one.step_s, other.step_s) + _TRACK_GAP_S
    clock_step_s = second.clock_s[0] - first.clock_s[before]
    return bool(second.received_s[0] - first.received_s[before] <= usual_s and not 0 < clock_step_s <= usual_s)


def _needs_reception(track: _Track, others: list[_Run], confirmed_s: Array, ledger: Ledger) -> bool:
    """Whether it is the clock that is wrong, in a run whose clock and receptions disagree."""
    running_s, several = track.sorted_clock_s[-1] - track.start_s, len(track.rows) >= _FEWEST_ROWS
    # A clock that has run for less than it is behind was started again since its epoch.
    was_reset = track.lag_s > running_s and running_s < (_YEAR_S if several else _HOUR_S)
    after = np.searchsorted(confirmed_s, track.received_s)
    among_good = (
        np.minimum(confirmed_s[after] - track.received_s, track.received_s - confirmed_s[after - 1]).min() < _CONTACT_S
    )
    impossible = among_good and (track.lag_s < 0 or track.lag_s > _YEAR_S)
    stepped = any(_is_confirmed(run.track) and _stepped(track, run.track) for run in others)
    if track.unset or was_reset or impossible or stepped:
        return True
    if several:
        ledger.counts["far_from_reception_rows"] += len(track.rows)
    return False


def _played_back_s(heard: Heard, rows: Array, runs: list[_Track], ledger: Ledger) -> Array:
    """Date played-back rows by the beacons of the same contact.

    With none, receptions give only the latest time that they can have.
    """
    clock_s, received_s = heard.clock_ns[rows] / SECOND_NS, heard.received_ns[rows] / SECOND_NS
    by_s = np.full(len(rows), np.nan)
    for run in (run for run in runs if len(run.rows) >= _FEWEST_ROWS):
        along = (received_s > run.received_s[0] - _CONTACT_S) & (received_s < run.received_s[-1] + _CONTACT_S)
        along &= np.isnan(by_s) & (clock_s + run.lag_s < received_s + _TRACK_GAP_S)
        by_s[along] = run.fitted_lag_s(clock_s[along])
    if np.isnan(by_s).all() and heard.unset[heard.clock_ns != NO_TIME].all():
        ledger.warn(
            f"{len(rows):,} rows were played back faster than they were taken, so their receptions cannot date them: "
            "they are put as late as they can be, and may be far off. Give the clock's epoch"
        )
        by_s[:] = np.min(received_s - clock_s)
    return by_s


def _with_unheard_rows(by_s: Array, heard: Heard) -> Array:
    """A row with no reception goes with the same frame heard elsewhere, or with its neighbours in the run."""
    rows = np.flatnonzero(heard.clock_ns != NO_TIME)
    unheard = heard.received_ns[rows] == NO_TIME
    if unheard.any() and len(rows) > 1:
        steps_s = np.diff(heard.clock_ns[rows] / SECOND_NS)
        steps_s *= 1 if np.median(np.sign(steps_s)) >= 0 else -1
        stretches = np.r_[0, np.cumsum((steps_s < 0) | (steps_s > _HOUR_S))]
        known_s = pd.Series(by_s[rows]).mask(unheard)
        known_s = known_s.fillna(known_s.groupby(heard.identity[rows]).transform("first"))
        known_s = known_s.groupby(stretches).ffill().groupby(stretches).bfill().to_numpy()
        by_s[rows] = np.where(unheard & np.isfinite(known_s), known_s, by_s[rows])
    return by_s
