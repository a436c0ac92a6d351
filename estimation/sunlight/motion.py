"""The rate across the Sun, and a spin's period and axis."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.runs import runs_from
from ...numerics.vectors import Array, angle_rows_rad, unit_rows
from ...numerics.windows import running_median

RATED_SIGMA_DEG = 8.0  # a broader posterior has a mean that lags the true direction, and gives too low a rate
_CLEAR_DEG = 10.0  # over a shorter arc, noise would inflate the rate
_LONGEST_LAG_S = 120.0
_ALIASED_DEG = 75.0  # directions at random are a median 90 deg apart
_NEIGHBOURS = 15
_WINDOW, _FEWEST_SAMPLES, _MOST_WINDOWS = 128, 24, 60
_FEWEST_TURNS, _OVERSAMPLING = 2.5, 16
_PERIODIC_SHARE = 0.55  # of the signals' variance; a half-wave cosine has 0.84 in its fundamental
_SAME_RATE, _SAME_AXIS_DEG = 0.1, 20.0


class Spin(NamedTuple):
    rate_deg_s: float
    rate_sigma_deg_s: float
    axis_body: Array | None
    axis_sigma_deg: float | None


def rate_across_deg_s(time_s: Array, sun_body: Array, sigma_deg: Array) -> Array:
    """Return the rate across the Sun, from the arc between directions over the shortest lag that exceeds noise."""
    rates, rows = np.full(len(time_s), np.nan), np.flatnonzero(np.isfinite(sigma_deg))
    if len(rows) < 2:
        return rates
    own_s, sun, known = time_s[rows], sun_body[rows], sigma_deg[rows] < RATED_SIGMA_DEG
    step_s = _smoothed(np.diff(own_s, append=2 * own_s[-1] - own_s[-2]))
    pending, lag = known.copy(), 1
    while pending.any() and lag < len(rows):
        before = np.clip(np.arange(len(rows)) - lag // 2, 0, len(rows) - 1 - lag)
        span_s = own_s[before + lag] - own_s[before]
        unbroken = (span_s <= 1.6 * lag * step_s) & (span_s <= _LONGEST_LAG_S)
        if not len(usable := np.flatnonzero(known[before] & known[before + lag] & unbroken)):
            break
        arc_deg = np.degrees(angle_rows_rad(sun[before[usable]], sun[before[usable] + lag]))
        usual_deg = _smoothed(arc_deg)
        taken = pending[usable] & (usual_deg < _ALIASED_DEG)
        rates[rows[usable[taken]]] = (arc_deg / span_s[usable])[taken]
        still = np.zeros(len(rows), dtype=bool)
        still[usable] = usual_deg < _CLEAR_DEG
        pending, lag = pending & still, 2 * lag
    return rates


def _smoothed(values: Array) -> Array:
    return running_median(values, _NEIGHBOURS) if len(values) > _NEIGHBOURS else np.full(len(values), np.median(values))


def find_spin(time_s: Array, shares: Array, sun_body: Array, sigma_deg: Array) -> Spin | None:
    """From sunlit samples: the frequency of the faces' signals, if most windows show the same one.

    A slow spin shows only in longer windows, so the samples are thinned until one shows or too few are left.
    """
    stride = 1
    while len(time_s) >= stride * _FEWEST_SAMPLES:
        rows = np.arange(0, len(time_s), stride)
        windows = [rows[each] for each in _windows(time_s[rows])]
        peaks = np.array([_peak(time_s[each], shares[each]) for each in windows]).reshape(-1, 2)
        if len(shown := np.flatnonzero(peaks[:, 1] > _PERIODIC_SHARE)) > len(windows) / 2:
            rates = peaks[shown, 0]
            rate = float(np.quantile(rates, 0.5, method="nearest"))
            alike = shown[np.abs(rates - rate) < _SAME_RATE * rate]
            if len(alike) <= len(windows) / 2:
                return None
            # A tenth of a turn in a window is about what a changing amplitude can shift the peak by.
            resolution = 0.2 * math.pi / np.median([np.ptp(time_s[windows[k]]) for k in alike])
            sigma = math.hypot(
                np.sqrt(np.mean(np.minimum(np.abs(rates - rate), 3 * _SAME_RATE * rate) ** 2)), resolution
            )
            axes = [_axis(time_s[windows[k]], sun_body[windows[k]], peaks[k, 0]) for k in alike]
            return Spin(math.degrees(rate), math.degrees(sigma), *_common_axis(np.array(axes), sigma_deg))
        stride *= 2
    return None


def _windows(time_s: Array) -> list[Array]:
    steps_s = np.diff(time_s)
    runs = runs_from(np.flatnonzero(steps_s > 8 * np.median(steps_s)) + 1, len(time_s))
    pieces = [np.arange(run.start, run.stop) for run in runs if run.stop - run.start >= _FEWEST_SAMPLES]
    windows = [each for piece in pieces for each in np.array_split(piece, max(round(len(piece) / _WINDOW), 1))]
    return windows[:: 1 + len(windows) // _MOST_WINDOWS]


def _peak(time_s: Array, shares: Array) -> tuple[float, float]:
    """Return the periodogram's peak frequency in rad/s and its share of the variance, zero for too few turns."""
    time_s, read = time_s - time_s[0], np.isfinite(shares)
    centred = np.where(read, shares - np.nansum(shares, axis=0) / np.maximum(read.sum(axis=0), 1), 0)
    turns = np.arange(0.5, min(0.45 * time_s[-1] / np.median(np.diff(time_s)), len(time_s)), 1 / _OVERSAMPLING)
    phases = np.outer(2 * math.pi * turns / time_s[-1], time_s).astype(np.float32)
    power = np.sum((np.cos(phases) @ centred) ** 2 + (np.sin(phases) @ centred) ** 2, axis=1)
    best = int(np.argmax(power))
    share = 2 * power[best] / max(len(time_s) * np.sum(centred**2), 1e-12)
    return 2 * math.pi * turns[best] / time_s[-1], share * (turns[best] >= _FEWEST_TURNS)


def _axis(time_s: Array, sun_body: Array, rate_rad_s: float) -> Array:
    """Return the spin axis: the normal of the circle that the Sun describes, going round against the spin."""
    known = np.isfinite(sun_body[:, 0])
    if known.sum() < _FEWEST_SAMPLES:
        return np.zeros(3)
    phase = rate_rad_s * time_s[known]
    terms = np.column_stack([np.cos(phase), np.sin(phase), np.ones(len(phase))])
    by_cosine, by_sine, _ = np.linalg.lstsq(terms, sun_body[known], rcond=None)[0]
    return np.nan_to_num(unit_rows(np.cross(by_sine, by_cosine)))


def _common_axis(axes: Array, sigma_deg: Array) -> tuple[Array | None, float | None]:
    """Return the mean axis and its sigma. The directions' errors repeat with every turn, so they do not average out."""
    if not axes.any(axis=1).all():
        return None, None
    axis = unit_rows(axes.sum(axis=0))
    scatter_deg = np.degrees(np.sqrt(np.mean(angle_rows_rad(axes, axis) ** 2)))
    total_deg = math.hypot(scatter_deg, np.nanmedian(sigma_deg))
    return (axis, total_deg) if total_deg < _SAME_AXIS_DEG else (None, None)
