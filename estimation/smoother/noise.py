"""Turn noise sigmas into the variances and weights of the motion and the readings."""

import math
from collections.abc import Iterable

import numpy as np

from ...numerics.vectors import Array
from ..field_vector import FieldMisfit
from ..layout import FIELD_ERROR_NT, TIME_JITTER_S, Layout
from ..problem import Problem
from ..quality.thresholds import SAME_DEG
from ..sensors.interface import SUFFIXES, NoiseSigmas
from ..sensors.rows import REGIMES, UNUSED
from .linear import LinearModel

MODEL_ERROR_MEMORY_S = 100.0  # assumed
_FORGOTTEN = 1.5  # memories, after which a twentieth of a variance is left: both sides are then solved at once
_FIRST_JITTER_S = 0.005
REJECTED_WEIGHT = 0.2
SUSPECT_WEIGHT = 1e-13  # of a reading that was wrong before any fit; under that of any outlier
OFF_COSINE = 0.04  # a typical residual over full scale


def first_sigmas(problem: Problem, misfit: FieldMisfit) -> NoiseSigmas:
    """Return generous noise sigmas to start from.

    Too much noise only blurs the first trajectory, and too little breaks it up.
    """
    noise = {name: 2 * sigma for name, sigma in problem.first_noise.items()}
    noise |= {name: error.typical for name, error in problem.layout.slow_errors.items()}
    noise |= {FIELD_ERROR_NT: max(noise[FIELD_ERROR_NT], misfit.slow_nt / 4), TIME_JITTER_S: _FIRST_JITTER_S}
    if magnetometer := problem.magnetometer:
        noise |= dict.fromkeys(magnetometer.channels, misfit.white_nt)
        noise[magnetometer.drift] = max(noise[magnetometer.drift], misfit.slow_nt)
    return noise


def walk_tables(problem: Problem, models: Iterable[int], noise: NoiseSigmas) -> Array:
    """Return the tables of walks, with a layer for each motion model.

    Those not named, and the rows past a model's own, are zero.
    """
    tables = np.zeros((len(problem.models), max(len(model.walks()) for model in problem.models), 4))
    for number in models:
        own = problem.models[number].walk_table(noise)
        tables[number, : len(own)] = own
    return tables


def slow_processes(layout: Layout, noise: NoiseSigmas, step_s: Array) -> tuple[Array, Array]:
    """Return the diagonals of F and Q for the slow errors."""
    decay, variance = np.zeros((2, len(step_s), layout.state_size))
    longest_s = max(error.memory_s for error in layout.slow_errors.values())
    step_s = np.where(step_s > _FORGOTTEN * longest_s, np.inf, step_s)
    for name, error in layout.slow_errors.items():
        decay[:, layout.states[name]] = np.exp(-step_s / error.memory_s)[:, None]
        variance[:, layout.states[name]] = (noise[name] ** 2 * -np.expm1(-2 * step_s / error.memory_s))[:, None]
    return decay, variance


def slow_variance(time_s: Array, slow_sigma: Array) -> Array:
    """Return the white variance that stands for each reading's slow error.

    A slow error does not average out, so all the readings within its memory together count as one.
    """
    if not slow_sigma.any():
        return slow_sigma
    so_far = np.cumsum(np.vstack([np.zeros(slow_sigma.shape[1]), slow_sigma != 0]), axis=0)
    first, stop = (np.searchsorted(time_s, time_s + way * MODEL_ERROR_MEMORY_S / 2) for way in (-1, 1))
    return slow_sigma**2 * (so_far[stop] - so_far[first])


def reading_variance(problem: Problem, noise: NoiseSigmas, regime: Array, shared: Array) -> Array:
    """Return R before outliers are weighted down: the white noise, and the `shared` variance of slow errors."""
    channels = problem.channels
    table = np.array([[noise.get(name + SUFFIXES[each], math.inf) for each in range(REGIMES)] for name in channels])
    return np.where(regime == UNUSED, math.inf, table[np.arange(len(channels)), regime] ** 2 + shared)


def is_still_suspect(problem: Problem, weights: Array, model: LinearModel) -> Array:
    """Mark the suspect star fixes that the fit is still far from.

    They are so precise that even an outlier's weight would draw the fit to them.
    """
    suspect = (weights == SUSPECT_WEIGHT) & problem.sensing_any("attitude")
    if not suspect.any():
        return suspect
    return suspect & (suspect & (np.abs(model.observations[:, :, 0]) > SAME_DEG)).any(axis=1, keepdims=True)
