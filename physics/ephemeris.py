"""An orbit from tabulated states. It is interpolated, and refuses a time outside its states."""

import math

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from skyfield.framelib import itrs
from skyfield.sgp4lib import TEME

from ..numerics.vectors import Array
from .orbit import EARTH_MU_KM3_S2, EARTH_RADIUS_KM, EARTH_RATE_RAD_S, OrbitError
from .timescale import elapsed_s, iso, skyfield_time

LONGEST_STEP_S = 6000.0  # about an orbit; J2 alone bridges it to a few km
_J2 = 1.08263e-3
_NODE_STEP_S, _EDGE_S, _SMOOTHING_S = 60.0, 420.0, 120.0
# The velocity's error moves the position by a few times the fixes' own error within this time, or within this many
# times the span of the fixes that gave the velocity.
_REACH_S, _REACH_IN_SPANS = 300.0, 5


class Ephemeris:
    def __init__(self, time_ns: Array, position_gcrs_km: Array, velocity_gcrs_km_s: Array) -> None:
        """The times increase, and there are at least two."""
        self.time_ns = time_ns
        self.span_ns: tuple[int, int] | None = (int(time_ns[0]), int(time_ns[-1]))
        time_s, states = _filled(elapsed_s(time_ns), np.hstack([position_gcrs_km, velocity_gcrs_km_s]))
        self._spline = CubicHermiteSpline(time_s, states[:, :3], states[:, 3:])

    def state_gcrs(self, time_ns: Array) -> tuple[Array, Array]:
        for outside_ns in time_ns[(time_ns < self.time_ns[0]) | (time_ns > self.time_ns[-1])][:1]:
            raise OrbitError(
                f"{iso(outside_ns)} is outside the ephemeris, {iso(self.time_ns[0])} to {iso(self.time_ns[-1])}"
            )
        time_s = elapsed_s(time_ns, int(self.time_ns[0]))
        return self._spline(time_s), self._spline(time_s, 1)

    def extended(self, time_ns: Array) -> "Ephemeris":
        """With a state more at either end, flown under J2 to the furthest of these instants that is within reach."""
        ends_ns = self.time_ns[[0, -1]]
        reach_ns = round(min(_REACH_S * 1e9, _REACH_IN_SPANS * np.ptp(ends_ns)))
        near_ns = time_ns[(time_ns >= ends_ns[0] - reach_ns) & (time_ns <= ends_ns[1] + reach_ns)]
        wanted_ns = np.array([near_ns.min(initial=ends_ns[0]), near_ns.max(initial=ends_ns[1])])
        if (wanted_ns == ends_ns).all():
            return self
        own = np.hstack(self.state_gcrs(self.time_ns))
        added = propagated(own[[0, -1]], (wanted_ns - ends_ns) / 1e9)
        all_ns, rows = np.unique(np.r_[self.time_ns, wanted_ns], return_index=True)
        return Ephemeris(all_ns, *np.hsplit(np.vstack([own, added])[rows], 2))

    def in_a_hole(self, time_ns: Array) -> Array:
        """The instants between two states that are too far apart to bridge, and more than a node's step from both."""
        after = np.clip(np.searchsorted(self.time_ns, time_ns), 1, len(self.time_ns) - 1)
        since_s, until_s = (time_ns - self.time_ns[after - 1]) / 1e9, (self.time_ns[after] - time_ns) / 1e9
        return (since_s + until_s > LONGEST_STEP_S) & (np.minimum(since_s, until_s) > _NODE_STEP_S)


def in_gcrs(frame: str, time_ns: Array, position_km: Array, velocity_km_s: Array) -> tuple[Array, Array]:
    """From "itrs", "teme" or "gcrs"."""
    if frame == "gcrs":
        return position_km, velocity_km_s
    if frame == "itrs":
        velocity_km_s = velocity_km_s + np.cross([0, 0, EARTH_RATE_RAD_S], position_km)
    rotation = (itrs if frame == "itrs" else TEME).rotation_at(skyfield_time(time_ns))
    return np.einsum("jin,nj->ni", rotation, position_km), np.einsum("jin,nj->ni", rotation, velocity_km_s)


def propagated(states: Array, by_s: Array) -> Array:
    """Rows of a GCRS position in km and a velocity in km/s, each flown on or back by its own time, under J2."""
    steps = max(math.ceil(np.abs(by_s).max() / _NODE_STEP_S), 1)
    return _flown(states, by_s / steps, steps)[-1]


def from_fixes(time_ns: Array, position_gcrs_km: Array) -> Ephemeris | None:
    """From positions alone. Fixes that gravity cannot join to their neighbours are left out."""
    time_s, keep = elapsed_s(time_ns), np.ones(len(time_ns), dtype=bool)
    while keep.sum() >= 4:
        rows = np.flatnonzero(keep)
        steps_s, position_km = np.diff(time_s[rows])[:, None], position_gcrs_km[rows]
        bend = np.diff(np.diff(position_km, axis=0) / steps_s, axis=0) / (steps_s[:-1] + steps_s[1:])
        miss_km = np.linalg.norm((bend - _gravity_km_s2(position_km[1:-1]) / 2) * steps_s[:-1] * steps_s[1:], axis=1)
        miss_km = np.pad(np.where(np.maximum(steps_s[:-1], steps_s[1:])[:, 0] <= 2 * _NODE_STEP_S, miss_km, 0), 2)
        worst = (miss_km[1:-1] > 5) & (miss_km[1:-1] >= miss_km[:-2]) & (miss_km[1:-1] >= miss_km[2:])
        if not worst.any():
            break
        keep[rows[worst]] = False
    rows = np.flatnonzero(keep)
    runs = [
        run for run in np.split(rows, np.flatnonzero(np.diff(time_s[rows]) > 5 * _NODE_STEP_S) + 1) if len(run) >= 4
    ]
    if not runs:
        return None
    states = np.concatenate([_smoothed(time_s[run] - time_s[run[0]], position_gcrs_km[run]) for run in runs])
    return Ephemeris(time_ns[np.concatenate(runs)], states[:, :3], states[:, 3:])


def _smoothed(time_s: Array, position_km: Array) -> Array:
    """Positions and velocities. With the fall under gravity taken off, nearby fixes lie on a straight line."""
    fall = CubicSpline(time_s, _gravity_km_s2(position_km)).antiderivative(2)
    count = int(np.clip(_SMOOTHING_S / np.median(np.diff(time_s)), 2, len(time_s)))
    window = np.clip(np.arange(len(time_s)) - count // 2, 0, len(time_s) - count)[:, None] + np.arange(count)
    times_s, straight_km = time_s[window], (position_km - fall(time_s))[window]
    offsets_s = times_s - times_s.mean(axis=1, keepdims=True)
    slope_km_s = np.einsum("kw,kwi->ki", offsets_s, straight_km) / np.sum(offsets_s**2, axis=1, keepdims=True)
    line_km = straight_km.mean(axis=1) + slope_km_s * (time_s - times_s.mean(axis=1))[:, None]
    return np.hstack([line_km + fall(time_s), slope_km_s + fall(time_s, 1)])


def _filled(time_s: Array, states: Array) -> tuple[Array, Array]:
    """With states added in the long steps, each a blend of the flights from its two ends."""
    times, filled = [time_s], [states]
    steps_s = np.diff(time_s)
    counts = np.where(steps_s > LONGEST_STEP_S, 0, np.ceil(steps_s / (2 * _NODE_STEP_S))).astype(int)
    for count in np.unique(counts[counts != 1]):
        rows = np.flatnonzero(counts == count)
        # A hole is not bridged. Its edges are carried a little way, only for the margins of the reference grid.
        parts = 2 * count or math.ceil(_EDGE_S / _NODE_STEP_S)
        step_s = steps_s[rows] / parts if count else np.full(len(rows), _NODE_STEP_S)
        onward, backward = _flown(states[rows], step_s, parts - 1), _flown(states[rows + 1], -step_s, parts - 1)
        since_s = np.arange(1, parts)[:, None] * step_s
        if count:
            share = (np.arange(1, parts) / parts)[:, None, None]
            times.append((time_s[rows] + since_s).ravel())
            filled.append(((1 - share) * onward + share * backward[::-1]).reshape(-1, 6))
        else:
            times += [(time_s[rows] + since_s).ravel(), (time_s[rows + 1] - since_s).ravel()]
            filled += [onward.reshape(-1, 6), backward.reshape(-1, 6)]
    order = np.argsort(np.concatenate(times))
    return np.concatenate(times)[order], np.concatenate(filled)[order]


def _flown(states: Array, step_s: Array, steps: int) -> Array:
    def slope(state: Array) -> Array:
        return np.hstack([state[:, 3:], _gravity_km_s2(state[:, :3])]) * step_s[:, None]

    path = [states]
    for _ in range(steps):
        k1 = slope(path[-1])
        k2 = slope(path[-1] + k1 / 2)
        k3 = slope(path[-1] + k2 / 2)
        path.append(path[-1] + (k1 + 2 * k2 + 2 * k3 + slope(path[-1] + k3)) / 6)
    return np.array(path[1:])


def _gravity_km_s2(position_km: Array) -> Array:
    radius_km = np.linalg.norm(position_km, axis=1, keepdims=True)
    oblateness = (
        1.5 * _J2 * (EARTH_RADIUS_KM / radius_km) ** 2 * ([1, 1, 3] - 5 * (position_km[:, 2:] / radius_km) ** 2)
    )
    return -EARTH_MU_KM3_S2 * position_km / radius_km**3 * (1 + oblateness)
