"""Make a first guess at the magnetometer's gain and bias on a held satellite.

Its readings trace the field's own curve in the held frame, rotated, scaled and shifted.

The magnitude alone is a poor guide there, because the field stays near one plane of the sensor.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import polar

from ..estimation.motion.find_holds import distinct_frames
from ..estimation.parameters import Parameters, upper_triangle
from ..estimation.problem import Problem
from ..estimation.quality.thresholds import PLAIN_MISTAKE_COST
from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array
from .magnitude import Magnitudes

_PARTS = (1, 2, 4, 8)  # the pass is tried whole, and in this many parts, as a hold may be only one of them
_FEWEST_READINGS = 10
_LARGEST_MISS = 0.2  # of the curve's own spread
_OUTLIER_SIGMAS = 4.0
_PLAINLY_WORSE = 1.5
_INDEPENDENT_S = 100.0  # readings closer in time than this share their errors


class Match(NamedTuple):
    scale: float
    rotation: Array  # from the frame to the sensor's axes
    field_nt: Array  # in that frame
    raw: Array
    miss: float  # in the readings' unit
    independent: float


def match_curves(problem: Problem, data: Magnitudes, mirrored: bool = False) -> Iterator[Match]:
    """Yield, for each held frame, the largest part of the pass whose readings match the field's curve, if any does."""
    handedness = np.linalg.det(data.sensor.settings.to_body) * (-1 if mirrored else 1)
    for frame in distinct_frames(problem):
        field_nt = frame[data.rows].inv().apply(problem.references.field_gcrs_nt[data.rows])
        for count in _PARTS:
            parts = [rows for rows in np.array_split(np.arange(len(field_nt)), count) if len(rows) >= _FEWEST_READINGS]
            matches = [_match(field_nt[rows], data.inputs[rows, :3], data.time_s[rows], handedness) for rows in parts]
            if found := [each for each in matches if each]:
                yield min(found, key=lambda each: each.miss / each.scale)
                break


def held_guesses(problem: Problem, prior: Parameters) -> Iterator[Parameters]:
    """Yield the gain and bias of a regression on the field, for each frame that matches.

    Each is drawn towards the prior where the curve is too flat to show it.
    """
    if problem.magnetometer is None or len((data := Magnitudes.of(problem)).rows) < _FEWEST_READINGS:
        return
    gain, bias = (prior.groups[f"{data.sensor.name}.{key}"] for key in ("gain", "bias_nt"))
    for match in match_curves(problem, data):
        field_nt, raw = match.field_nt - match.field_nt.mean(axis=0), match.raw - match.raw.mean(axis=0)
        ridge = len(raw) / match.independent * (match.miss / max(prior.sigmas[gain].max(), 1e-6)) ** 2
        matrix = np.linalg.solve(
            field_nt.T @ field_nt + ridge * np.eye(3), field_nt.T @ raw + ridge * match.rotation.T
        ).T
        mean = prior.mean.copy()
        mean[gain], mean[bias] = (
            upper_triangle(polar(matrix, "left")[1]),
            match.raw.mean(axis=0) - matrix @ match.field_nt.mean(axis=0),
        )
        yield Parameters(prior.groups, np.where(prior.sigmas > 0, mean, prior.mean), prior.covariance)


def mirrored_axis(problem: Problem) -> int | None:
    """Return the sensor's axis to reverse, if the readings plainly trace the mirror image of a held curve.

    Any axis would do. The one along which the field changes least leaves the attitude nearest to the stated axes'.
    """
    if problem.magnetometer is None:
        return None
    data = Magnitudes.of(problem)
    for mirror in sorted(match_curves(problem, data, mirrored=True), key=lambda each: -each.independent)[:1]:
        stated = _match(mirror.field_nt, mirror.raw, np.zeros(1), -np.linalg.det(mirror.rotation))
        ratio = stated.miss / mirror.miss if stated else np.inf
        if ratio > _PLAINLY_WORSE and mirror.independent * np.log(ratio) > PLAIN_MISTAKE_COST:
            return int(np.argmin(np.var(mirror.raw, axis=0)))
    return None


def _match(field_nt: Array, raw: Array, time_s: Array, handedness: float) -> Match | None:
    """Match the readings to the field's curve, or return None if they do not fit it.

    This is the Procrustes problem, solved twice so as to leave the spikes out.
    """
    kept = np.ones(len(raw), dtype=bool)
    for _ in range(2):
        ours, theirs = field_nt - field_nt[kept].mean(axis=0), raw - raw[kept].mean(axis=0)
        left, sizes, right = np.linalg.svd(theirs[kept].T @ ours[kept])
        signs = np.array([1, 1, np.sign(handedness * np.linalg.det(left @ right))])
        rotation, scale = left * signs @ right, sizes @ signs / max(np.sum(ours[kept] ** 2), 1e-300)
        misses = np.linalg.norm(theirs - scale * ours @ rotation.T, axis=1)
        miss, kept = robust_sigma(misses) / 1.4826, misses <= _OUTLIER_SIGMAS * np.median(misses)
    if not miss < _LARGEST_MISS * scale * np.sqrt(np.mean(np.sum(ours**2, axis=1))):
        return None
    independent = min(kept.sum(), 1 + np.minimum(np.diff(time_s), _INDEPENDENT_S).sum() / _INDEPENDENT_S)
    return Match(float(scale), rotation, field_nt[kept], raw[kept], miss, independent)
