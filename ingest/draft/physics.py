"""Tests of a guess against the physics. None needs an orbit, and each says when the data cannot decide."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array

FEWEST_ROWS = 8
# Along a low orbit, the strongest tenth of the field is up to 2.3 times the weakest; Gaussian noise gives 3.3.
_MOST_FIELD_RATIO, _MOST_SPARSE_RATIO = 2.9, 2.3
_HALF_ORBIT_S, _LEAST_ORBITAL_RATIO = 2700.0, 1.15  # even an equatorial orbit changes the field by more in that time
_FEWEST_STEPS = 8  # of resolution, across the readings of a field that turns
_LEAST_SWING = 0.2  # of the readings about their mean, over the field's size
_ORBITAL_TURNING_DEG_S = 0.2  # a low orbit alone turns the field by up to this
# Between two readings that are compared: the field's turn that stands out of the noise, the one past which the body
# may have turned by any amount, and the body's turn past which the mean of its rates predicts nothing.
_CLEAR_TURN_RAD, _ALIASED_TURN_RAD, _LARGEST_TURN_RAD = 0.15, 1.0, 2.5
_MOST_PAIRS = 200
_LEAST_QUATERNION_RATE_DEG_S = 0.02  # below this, a cheap gyro's bias hides the motion
_DARK_LEVEL, _LEAST_DARK_SHARE = 0.08, 0.12  # of a face's range; and of its rows, which an eclipse or a turn gives
_MOST_EARTHSHINE = 0.35  # of a face's full scale
_AXES = np.array(
    [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)


class Finding(NamedTuple):
    passed: bool | None  # None where the data cannot decide
    reason: str


class Turning(NamedTuple):
    """How well a rate explains the change of a field."""

    explained: float  # 1 if wholly, and 0 or less if not at all
    rad_s_per_unit: float
    same_axes: bool


def field_centre(rows: Array) -> Array:
    """The bias: the centre of the sphere that fits best, or zero where the readings' sizes are more even about that."""
    mean = rows.mean(axis=0)
    design = np.c_[2 * (rows - mean), np.ones(len(rows))]
    fitted = mean + np.linalg.lstsq(design, np.sum((rows - mean) ** 2, axis=1), rcond=None)[0][:3]
    if _size_ratio(rows - fitted) > _MOST_FIELD_RATIO:  # a sphere in the noise of a field that stands still
        return np.zeros(3)
    return min((np.zeros(3), fitted), key=lambda centre: _size_range(rows - centre))


def check_field(rows: Array) -> Finding:
    """Whether the readings, less a bias, keep the size of a field."""
    if len(rows) < FEWEST_ROWS:
        return Finding(None, "there are too few readings to test")
    if not np.ptp(rows, axis=0).any():
        return Finding(False, "they never change")
    ratio = min(_size_ratio(rows), _size_ratio(rows - field_centre(rows)))
    if ratio > _MOST_FIELD_RATIO:
        return Finding(False, f"their magnitude varies {ratio:.2g}-fold, more than the Earth's field does")
    return Finding(True, "their magnitude is as steady as a field's")


def check_field_turns(rows: Array, time_s: Array | None) -> Finding:
    """A stricter test, for columns whose names say little: a field turns, and is no constant with noise."""
    if not (steady := check_field(rows)).passed:
        return steady
    steps = [np.diff(np.unique(column)).min(initial=np.inf) for column in rows.T]
    if np.median(np.ptp(rows, axis=0) / steps) < min(_FEWEST_STEPS, len(rows) / 2) * 1.5:
        return Finding(False, "they change by only a few steps of their resolution")
    field = rows - field_centre(rows)
    spreads = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False) / math.sqrt(len(rows))
    if spreads[0] < _LEAST_SWING * np.median(np.linalg.norm(field, axis=1)) or spreads[1] < 0.1 * spreads[0]:
        return Finding(None, "they do not turn enough to show that they are a field")
    is_constant = max(_size_ratio(field), _size_ratio(rows)) < _LEAST_ORBITAL_RATIO
    if time_s is not None and time_s[-1] > _HALF_ORBIT_S and is_constant:
        return Finding(None, "their magnitude does not change along the orbit, as a field's does")
    is_smooth = np.median(np.linalg.norm(np.diff(rows, axis=0), axis=1)) < 0.7 * np.linalg.norm(spreads)
    if not is_smooth and _size_ratio(field) > _MOST_SPARSE_RATIO:
        return Finding(None, "they are too scattered to show that they are a field")
    return Finding(True, "they turn, with a magnitude as steady as a field's")


def check_length(rows: Array, tolerance: float = 0.03) -> Finding:
    """Whether a quaternion or a direction has one length throughout."""
    if not len(rows):
        return Finding(None, "there are no readings to test")
    short, usual, long = np.quantile(np.linalg.norm(rows, axis=1), [0.1, 0.5, 0.9])
    if long - short > 2 * tolerance * usual:
        return Finding(False, f"their length is not constant: it runs from {short:.3g} to {long:.3g}")
    return Finding(True, f"their length is {usual:.3g} throughout")


class FieldSteps:
    """Pairs of a magnetometer's readings between which the field turns by a clear angle."""

    def __init__(self, time_s: Array, rows: Array, share: float = 1.0) -> None:
        """The rows are in time order. Only this share of the pairs is kept, those that turn most, as in slews."""
        self.rate_deg_s, self.before, self.after, self.step_s = math.nan, np.zeros(0, int), np.zeros(0, int), time_s[:0]
        self.is_aliased = False
        self.fields = [rows - field_centre(rows), rows] if len(rows) > FEWEST_ROWS else []
        for lag in (lag for lag in (1, 3, 10, 30, 100, 300) if len(rows) > FEWEST_ROWS + lag):
            step_s = time_s[lag:] - time_s[:-lag]
            close = np.flatnonzero((step_s > 0) & (step_s <= 1.5 * np.quantile(step_s, 0.25)))
            angles = _angles_rad(self.fields[0][close], self.fields[0][close + lag])
            kept = np.sort(np.argsort(-angles)[: int(share * len(close))])
            if len(kept) < FEWEST_ROWS:
                continue
            kept = kept[:: len(kept) // _MOST_PAIRS + 1]
            self.before, angles = close[kept], angles[kept]
            self.after, self.step_s = self.before + lag, step_s[self.before]
            self.rate_deg_s = math.degrees(np.median(angles / self.step_s))
            # Over a smaller angle, noise would look like turning.
            if (angle_rad := np.median(angles)) > _CLEAR_TURN_RAD:
                self.is_aliased = bool(angle_rad > _ALIASED_TURN_RAD)
                break

    @property
    def shows_the_body_turning(self) -> bool:
        """Whether the field turns in the body, with or without its fitted bias, which is poor where it hardly moves."""
        angles = [_angles_rad(field[self.before], field[self.after]) for field in self.fields]
        return all(math.degrees(np.median(each / self.step_s)) > 1.5 * _ORBITAL_TURNING_DEG_S for each in angles)

    def turning(self, rates: Array, rad_s_per_unit: Sequence[float] = ()) -> Turning | None:
        """The best of these scales, or of any, and of the 48 orders and signs of the axes; None if none serves."""
        mean = (rates[self.before] + rates[self.after]) / 2
        known = np.isfinite(mean).all(axis=1)
        if known.sum() < FEWEST_ROWS or not self.rate_deg_s > _ORBITAL_TURNING_DEG_S:
            return None
        turns = mean[known] * self.step_s[known, None]
        if not (size := np.median(np.linalg.norm(turns, axis=1))):
            return Turning(0.0, 0.0, True)
        # The field shows only the part of a turn that is across it, so the body may turn by more.
        least = math.radians(self.rate_deg_s) * np.median(self.step_s) / size
        scales = [each for each in rad_s_per_unit or least * 1.2 ** np.arange(8) if each * size < _LARGEST_TURN_RAD]
        found = []
        for scale, field in itertools.product(scales, self.fields):
            one, other = field[self.before[known]], field[self.after[known]]
            vectors = -scale * np.einsum("pij,nj->pni", _AXES, turns).reshape(-1, 3)
            predicted = Rotation.from_rotvec(vectors).apply(np.tile(one, (len(_AXES), 1))).reshape(len(_AXES), -1, 3)
            misses = np.mean(np.linalg.norm(predicted - other, axis=2), axis=1)
            explained = 1 - (misses / np.mean(np.linalg.norm(other - one, axis=1))) ** 2
            found.append(Turning(float(explained.max()), scale, bool(explained[0] > explained.max() - 0.02)))
        return max(found, default=None)


def quaternion_rate_ratio(time_s: Array, quaternions: Array, rates: Array) -> float | None:
    """The attitude's rate in deg/s over the size of the rates, if the two keep one ratio while the rate changes.

    The angle between two quaternions is the same in any order and direction of their numbers.
    """
    units, step_s = quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True), np.diff(time_s)
    angles_deg = 2 * np.degrees(np.arccos(np.minimum(np.abs(np.sum(units[1:] * units[:-1], axis=1)), 1)))
    sizes = np.linalg.norm(rates[1:] + rates[:-1], axis=1) / 2
    used = (step_s > 0) & (sizes > 0) & (angles_deg < 90) & (angles_deg > _LEAST_QUATERNION_RATE_DEG_S * step_s)
    if used.sum() < FEWEST_ROWS:
        return None
    true_deg_s = angles_deg[used] / step_s[used]
    fastest = true_deg_s >= np.median(true_deg_s)
    low, ratio, high = np.quantile((true_deg_s / sizes[used])[fastest], [0.25, 0.5, 0.75])
    return float(ratio) if high < 1.3 * low else None


def field_drift(quaternions_xyzw: Array, field: Array, lag: int) -> float:
    """The usual change of a body's field over this many rows, once the quaternions take it to their frame."""
    turned = Rotation.from_quat(quaternions_xyzw).apply(field)
    return float(np.mean(np.linalg.norm(turned[lag:] - turned[:-lag], axis=1)))


def brightness(values: Array) -> Array:
    """Scale a face's readings from 0 in the dark to 1 at its brightest; NaN throughout if it has no such range."""
    known = values[np.isfinite(values)]
    dark, bright = np.quantile(known, [0.02, 0.98]) if len(known) else (0, 0)
    return (values - dark) / (bright - dark) if bright > dark else np.full(len(values), np.nan)


def check_face(values: Array, others: Sequence[Array]) -> Finding:
    """Whether a panel or a photodiode goes dark at times, and does so whenever all the others do, as in an eclipse."""
    known, own = values[np.isfinite(values)], brightness(values)
    if len(known) < FEWEST_ROWS or len(np.unique(known)) < 4:
        return Finding(None, "its values change too little to show that it follows the Sun")
    dark, bright = np.quantile(known, [0.02, 0.98])
    if abs(dark) > 0.3 * bright or np.sum(own < _DARK_LEVEL) < _LEAST_DARK_SHARE * len(known):
        return Finding(False, "it never goes dark, so its values do not show that it follows the Sun")
    if len(others) > 2:
        # With fewer, or with none that faces its way, all may be dark while it is lit.
        eclipse = np.all([brightness(each) < _DARK_LEVEL for each in others], axis=0) & np.isfinite(own)
        if eclipse.sum() >= max(FEWEST_ROWS, 0.2 * len(known)):
            if np.mean(own[eclipse] < _DARK_LEVEL) < 0.5:
                return Finding(False, "it stays lit while all the other faces are dark")
            return Finding(True, "it goes dark with the other faces")
    return Finding(True, "it goes dark at times")


def swing(values: Array) -> float:
    """Return the range of a column's readings, less its spikes; zero if it has none."""
    known = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(known, [0.02, 0.98]))) if len(known) else 0.0


def stays_dark(values: Array, full_scale: float) -> bool:
    """Whether a face reads next to nothing throughout, beside the full scale of the others."""
    known = np.abs(values[np.isfinite(values)])
    return len(known) >= FEWEST_ROWS and bool(np.quantile(known, 0.98) < _DARK_LEVEL * full_scale)


def go_dark_together(rows: Array) -> bool:
    """Whether columns all rest near zero at once, as faces do in an eclipse and the axes of a field never do."""
    if len(rows) < FEWEST_ROWS or not all(check_face(each, []).passed for each in rows.T):
        return False
    return bool(np.all([brightness(each) < _DARK_LEVEL for each in rows.T], axis=0).mean() > _LEAST_DARK_SHARE)


def are_lit_together(one: Array, other: Array, full_scale: float) -> bool:
    """Whether both are often in direct sunlight at once, which opposite faces never are.

    A face that never sees the Sun peaks on earthshine or on noise, so `full_scale` is that of the brightest face.
    """
    lit = np.array(
        [brightness(each) * swing(each) > max(swing(each) / 2, _MOST_EARTHSHINE * full_scale) for each in (one, other)]
    )
    return bool(lit.all(axis=0).sum() > 0.2 * lit.sum(axis=1).min() + 2)


def _angles_rad(one: Array, other: Array) -> Array:
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=1), np.sum(one * other, axis=1))


def _size_range(rows: Array) -> float:
    return float(np.ptp(np.quantile(np.linalg.norm(rows, axis=1), [0.1, 0.9])))


def _size_ratio(rows: Array) -> float:
    short, long = np.quantile(np.linalg.norm(rows, axis=1), [0.1, 0.9])
    return float(long / short) if short else math.inf
