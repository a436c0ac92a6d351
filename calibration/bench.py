"""Calibrate sensors by the laboratory procedures of Ivanov et al. (2017), sections 4 and 5.

Each raises ValueError for too little data.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.vectors import Array

_FEWEST_ANGLES = 6


class Bias(NamedTuple):
    """A magnetometer's bias and its sigma, in the unit of the readings.

    A sigma is NaN where there is no scatter to take it from.
    """

    bias: Array
    sigma: Array


class CosineFit(NamedTuple):
    """A fit of reading = dark + full_scale cos(angle - centre), for angles within the limit of the centre."""

    full_scale: float
    full_scale_sigma: float
    dark: float
    centre_deg: float
    centre_sigma_deg: float
    cosine_limit_deg: float
    half_fov_deg: float  # NaN where the sweep never reaches the dark
    noise: float


def bias_from_turns(turn_axes: Array, before: Array, after: Array) -> Bias:
    """Estimate a magnetometer's bias from readings before and after half turns.

    A turn of 180 deg reverses the outside field across its axis, so half the sum there is the bias.

    `turn_axes` holds 0, 1 or 2 for each pair of readings. Along that axis nothing is learnt.
    """
    half_sums = np.where(np.arange(3) == turn_axes[:, None], np.nan, (before + after) / 2)
    for axis in np.flatnonzero(np.isnan(half_sums).all(axis=0)):
        raise ValueError(f"the bias along {'xyz'[axis]} needs a turn about one of the other two axes")
    counts = np.isfinite(half_sums).sum(axis=0)
    bias = np.nanmean(half_sums, axis=0)
    with np.errstate(invalid="ignore"):
        return Bias(bias, np.sqrt(np.nansum((half_sums - bias) ** 2, axis=0) / (counts * (counts - 1))))


def bias_from_reference(readings: Array, reference: Array) -> Bias:
    """Estimate a magnetometer's bias against a second magnetometer with the same axes.

    If the field was shown from all sides, the two sensors' difference in gain and alignment is fitted too, and so
    kept out of the bias. Otherwise the bias is their mean difference.
    """
    count = len(readings)
    design = np.ones((count, 1))
    if count >= 6:
        spreads = np.linalg.svd(reference - reference.mean(axis=0), compute_uv=False) / math.sqrt(count)
        if spreads[-1] > 0.15 * np.linalg.norm(reference, axis=1).mean():
            design = np.hstack([design, reference])
    solution, sigmas, _ = _least_squares(design, readings - reference)
    return Bias(solution[0], sigmas[0])


def fit_cosine(angle_deg: Array, readings: Array) -> CosineFit:
    """Fit a sun sensor's cosine response by least squares to an angle sweep, whose origin may be anywhere.

    The range grows from the peak until the readings leave the cosine.
    """
    bright = readings > readings.min() + 0.75 * np.ptp(readings)
    if not bright.any() or len(np.unique(angle_deg)) < _FEWEST_ANGLES:
        raise ValueError(f"a sweep needs readings that change, at {_FEWEST_ANGLES} or more angles")
    angle_rad = np.radians(angle_deg)
    design = np.column_stack([np.cos(angle_rad), np.sin(angle_rad)])
    first, *_ = _least_squares(design[bright], readings[bright, None])
    # Where the sweep goes past the edge of the field, the readings there give the dark level. Else it is taken as zero.
    lowest = readings < readings.min() + 0.04 * np.ptp(readings)
    floor_reached = np.ptp(_from_peak_deg(angle_deg[lowest], first)) >= 4 and lowest.sum() >= 3
    dark = float(np.median(readings[lowest])) if floor_reached else 0.0
    signal = readings - dark

    first, *_ = _least_squares(design[bright], signal[bright, None])
    off_deg = _from_peak_deg(angle_deg, first)
    order = np.argsort(off_deg, kind="stable")
    count = max(_FEWEST_ANGLES - 1, int(bright.sum()) // 2)
    while True:
        solution, sigmas, noise = _least_squares(design[order[:count]], signal[order[:count], None])
        scale = float(np.linalg.norm(solution))
        ahead = order[count : count + 3]
        off = np.abs(signal[ahead] - design[ahead] @ solution[:, 0]) > max(3.5 * noise[0], 0.01 * scale)
        if not len(ahead) or off_deg[ahead[0]] > 90 or off.all():
            break
        count += 1
    limit_deg = float(off_deg[order[count - 1]])
    in_the_dark = off_deg[(signal < 0.02 * scale + 2 * noise[0]) & (off_deg >= limit_deg)]
    along = solution[:, 0] / scale
    return CosineFit(
        full_scale=scale,
        full_scale_sigma=float(np.linalg.norm(along * sigmas[:, 0])),
        dark=dark,
        centre_deg=math.degrees(math.atan2(along[1], along[0])),
        centre_sigma_deg=math.degrees(float(np.linalg.norm(along[::-1] * sigmas[:, 0])) / scale),
        cosine_limit_deg=limit_deg,
        half_fov_deg=min(float(in_the_dark.min()), 90.0) if len(in_the_dark) else math.nan,
        noise=float(noise[0]),
    )


def _from_peak_deg(angle_deg: Array, solution: Array) -> Array:
    return np.abs((angle_deg - math.degrees(math.atan2(solution[1, 0], solution[0, 0])) + 180) % 360 - 180)


def _least_squares(design: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return the solution, its sigmas and the residual's sigma, a column for each column of values."""
    inverse = np.linalg.pinv(design)
    solution = inverse @ values
    spare = len(design) - design.shape[1]
    noise = np.sqrt(np.sum((values - design @ solution) ** 2, axis=0) / (spare if spare > 0 else np.nan))
    return solution, np.linalg.norm(inverse, axis=1)[:, None] * noise, noise
