"""Set floors under the noise sigmas, for a coarse attitude's rounding and a magnetometer's spin-periodic error.

A misfit of the magnitude shows the second. No attitude changes the magnitude, so that misfit is the sensor's own
error, such as a nonlinearity or a drifting gain. An error that repeats does not average out. Taken for noise, it would
be fitted as a wobble of the attitude, and the calibration would be bent to let the wobble reach it.
"""

import math

import numpy as np

from ..estimation.parameters import Parameters, cholesky
from ..estimation.problem import Problem
from ..estimation.sensors.interface import NoiseSigmas
from ..estimation.smoother.noise import MODEL_ERROR_MEMORY_S
from ..estimation.smoother.tuning import LEAST_OF_GUESS
from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array
from .magnitude import Magnitudes

_FEWEST_READINGS = 200
_FAST_S, _LONGEST_STEP_S = 0.5, 3.0  # changes over so short a time leave out the slow errors of the field and the bias
_DRIFT_S, _FEWEST_FOR_A_DRIFT = 30.0, 20  # over this time, or this many readings, the bias is taken as constant
_CLIP_SIGMAS = 4.0
_GUESS_SIGMAS = 2.0  # the first guess's sigmas are generous
_PLAIN_INFLATION = 5.0  # chance, and a sensor's own low-pass filter, give less


def noise_floors(problem: Problem, guess: Parameters) -> NoiseSigmas:
    """Return the least noise sigma that a fit may give to each channel that needs a floor.

    Readings that repeat while the attitude is still leave no residual, and would pass for more precise ones.
    """
    rounding = {
        name: each.lasting_error_deg(problem.telemetry).max() for each in problem.sensors for name in each.channels
    }
    coarse = {name: sigma for name, sigma in rounding.items() if sigma > LEAST_OF_GUESS * problem.first_noise[name]}
    return coarse | _repeating_error(problem, guess)


def _repeating_error(problem: Problem, guess: Parameters) -> NoiseSigmas:
    """Return floors for the first magnetometer's channels, if its magnitude's error plainly repeats.

    Its errors across the field are taken to be as large as those along it.
    """
    if problem.magnetometer is None or len((data := Magnitudes.of(problem, most=len(problem))).rows) < _FEWEST_READINGS:
        return {}
    if (step_s := float(np.median(np.diff(data.time_s)))) > _LONGEST_STEP_S:
        return {}
    lag, (size_nt, slopes) = min(math.ceil(_FAST_S / step_s), _FEWEST_READINGS // 10), data.linearised(guess)
    free = np.flatnonzero((guess.sigmas > 0) & slopes.any(axis=0))
    by_bias, by_errors = slopes[:, guess.groups[f"{data.sensor.name}.bias_nt"]], slopes[:, free]
    columns = np.c_[size_nt - data.model_nt, by_errors @ cholesky(guess.covariance[np.ix_(free, free)]), by_bias]
    changes = _less_drift(columns[lag:] - columns[:-lag], max(round(_DRIFT_S / step_s), _FEWEST_FOR_A_DRIFT))
    change_nt = _unexplained(changes[:, 0], changes[:, 1:])
    if not (sigma_nt := robust_sigma(change_nt)):
        return {}
    last = min(round(MODEL_ERROR_MEMORY_S / step_s), len(change_nt) // 4)
    inflation = _bartlett_inflation(np.clip(change_nt / sigma_nt, -_CLIP_SIGMAS, _CLIP_SIGMAS), lag + 1, last)
    if inflation < _PLAIN_INFLATION:
        return {}
    return dict.fromkeys(problem.magnetometer.channels, sigma_nt * math.sqrt(inflation / 2))


def _less_drift(columns: Array, window: int) -> Array:
    """Return all but the last three columns, less their regression on those three in each window.

    This removes a drift of the bias, which the fit models.
    """
    window = min(window, len(columns))
    pieces = columns[: len(columns) // window * window].reshape(-1, window, columns.shape[1])
    by_bias = np.linalg.qr(pieces[..., -3:])[0]
    return np.concatenate(pieces[..., :-3] - by_bias @ (by_bias.swapaxes(1, 2) @ pieces[..., :-3]))


def _unexplained(change_nt: Array, terms: Array) -> Array:
    """Return the changes, less what the first guess's own errors could explain.

    `terms` are the derivatives by those, in their sigmas.

    It is a ridge regression that leaves the spikes aside, with the least ridge that keeps the errors plausible.
    """
    usual = np.abs(change_nt) <= np.quantile(np.abs(change_nt), 0.95)
    left, sizes, right = np.linalg.svd(terms[usual], full_matrices=False)
    ridges = np.geomspace(1e-12, 1e4, 65)[:, None] * (sizes.max(initial=0) ** 2 + 1)
    errors = (left.T @ change_nt[usual]) * sizes / (sizes**2 + ridges)
    return change_nt - terms @ (errors[np.argmax(np.linalg.norm(errors, axis=1) < _GUESS_SIGMAS)] @ right)


def _bartlett_inflation(values: Array, first_lag: int, last_lag: int) -> float:
    """Return how many readings count as one in a correlation with a signal like them.

    That is 1 + 2 sum(r^2), less the share that chance gives.
    """
    products = np.fft.irfft(np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2)
    correlations = products[first_lag:last_lag] / products[0]
    return float(1 + 2 * np.sum(correlations**2 - 1.5 / len(values)))
