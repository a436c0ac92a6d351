"""Compute the calibrated field in body axes, and how far its magnitude is from the model's."""

from typing import NamedTuple

import numpy as np

from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array
from ..numerics.windows import running_median
from .parameters import Parameters
from .problem import Problem

_NEIGHBOURS = 21
_SPIKE_SIGMAS = 6.0
_IMPOSSIBLE_SHARE = 0.5  # of the field: no calibration error leaves a reading this far from its magnitude
_FEWEST_FOR_NOISE = 10
_TAIL_SHARE, _TAIL_SIGMAS = 0.9, 2.0  # Gaussian misses would reach 1.6 sigma there


class FieldMisfit(NamedTuple):
    white_nt: float
    slow_nt: float


def field_body_nt(problem: Problem, parameters: Parameters, drift_nt: Array | float = 0.0) -> Array:
    """Return the first magnetometer's calibrated field in body axes, or NaN throughout if there is none."""
    if problem.magnetometer is None:
        return np.full((len(problem), 3), np.nan)
    inputs = problem.inputs(problem.magnetometer).copy()
    inputs[:, :3] -= drift_nt
    return problem.magnetometer.field_body_nt(inputs, parameters)


def magnitude_miss_nt(problem: Problem, parameters: Parameters, drift_nt: Array | float = 0.0) -> Array:
    field_nt = field_body_nt(problem, parameters, drift_nt)
    return np.linalg.norm(field_nt, axis=1) - np.linalg.norm(problem.references.field_gcrs_nt, axis=1)


def magnitude_spikes(problem: Problem, parameters: Parameters) -> Array:
    """Return the samples whose field magnitude stands out from their neighbours'. A lasting step does not."""
    miss_nt = magnitude_miss_nt(problem, parameters)
    rows = np.flatnonzero(np.isfinite(miss_nt))
    if problem.magnetometer is None or len(rows) < _NEIGHBOURS:
        return rows[:0]
    excess_nt = miss_nt[rows] - running_median(miss_nt[rows], _NEIGHBOURS)
    sigma_nt = max(robust_sigma(excess_nt), problem.magnetometer.settings.noise_nt / 2)
    return rows[np.abs(excess_nt) > _SPIKE_SIGMAS * sigma_nt]


def without_impossible_fields(problem: Problem, parameters: Parameters) -> tuple[Problem, Array]:
    """Drop the readings whose magnitude is nowhere near the field's, as from a sensor that is off, and mark their rows.

    In a long run of them, the smoother's test for outliers would have nothing sound to compare with.
    """
    miss_nt = magnitude_miss_nt(problem, parameters)
    if problem.magnetometer is None or not np.isfinite(miss_nt).any():
        return problem, np.zeros(len(problem), dtype=bool)
    far_nt = _IMPOSSIBLE_SHARE * np.linalg.norm(problem.references.field_gcrs_nt, axis=1)
    impossible = np.abs(miss_nt) > np.maximum(far_nt, _SPIKE_SIGMAS * robust_sigma(miss_nt))
    return problem.without(problem.magnetometer, impossible) if impossible.any() else problem, impossible


def field_misfit(problem: Problem, parameters: Parameters) -> FieldMisfit:
    """Estimate the magnetometer's white and slow errors from the residuals of the field's magnitude.

    That needs no attitude, so it gives the noise before anything else is known.
    """
    miss_nt = magnitude_miss_nt(problem, parameters)
    miss_nt = miss_nt[np.isfinite(miss_nt)]
    guess_nt = problem.magnetometer.settings.noise_nt if problem.magnetometer else 0.0
    if len(miss_nt) < _FEWEST_FOR_NOISE:
        return FieldMisfit(guess_nt, 100.0)
    white_nt = max(robust_sigma(np.diff(miss_nt)) / 2**0.5, 0.1 * guess_nt)
    # After a step in the bias, the side that the calibration does not fit shows in the far tail.
    whole_nt = max(robust_sigma(miss_nt), float(np.quantile(np.abs(miss_nt), _TAIL_SHARE)) / _TAIL_SIGMAS)
    return FieldMisfit(white_nt, max(whole_nt**2 - white_nt**2, 50.0**2) ** 0.5)
