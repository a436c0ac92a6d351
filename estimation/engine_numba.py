"""The compiled engine: a Kalman filter with scalar updates, and a Bryson-Frazier smoother, which inverts nothing."""

import math

import numpy as np

from ..physics.compiled import leaf
from ..physics.vectors import Array
from .linear import LinearModel, Settle, Smoothed
from .state import DRIVING, MOTION


def smooth(model: LinearModel, settle: Settle) -> Smoothed:
    samples, channels, states = model.sensitivity.shape
    columns = model.observations.shape[2]
    starts = np.concatenate([[0], np.cumsum(np.isfinite(model.variance).sum(axis=1))])
    gains, inverse_sigmas = np.empty((starts[-1], states)), np.empty(starts[-1])
    innovations = np.empty((starts[-1], columns))
    estimates, covariances = np.empty((samples, MOTION, columns)), np.empty((samples, MOTION, states))
    scratch = np.zeros((states, max(states, columns)))
    x, p = np.zeros((states, columns)), np.zeros((states, states))
    _filter(model, x, p, scratch, gains, inverse_sigmas, innovations, estimates, covariances)

    # From here on, column 0 is taken at the settled parameters, and each other at one sigma of their error.
    settlement = settle(innovations.T @ innovations)
    mixing = np.zeros((columns, columns))
    mixing[0, 0], mixing[1:, 0], mixing[1:, 1:] = 1.0, settlement.step, settlement.root
    _mix(innovations, mixing)
    _mix(estimates.reshape(-1, columns), mixing)

    result = Smoothed(
        correction=np.empty((samples, states)),
        motion_covariance=np.empty((samples, MOTION, MOTION)),
        filtered_correction=estimates[:, :, 0].copy(),
        filtered_variance=np.einsum("kii->ki", covariances[:, :, :MOTION])
        + np.einsum("kij,kij->ki", estimates[:, :, 1:], estimates[:, :, 1:]),
        state_score=np.empty((samples, states)),
        state_information=np.empty((samples, states, states)),
        reading_score=np.zeros((samples, channels)),
        reading_information=np.zeros((samples, channels)),
    )
    r, n = np.zeros((states, columns)), np.zeros((states, states))
    _smoother(
        model, settlement.fitted, r, n, scratch, gains, inverse_sigmas, innovations, estimates, covariances, result
    )
    return result


def _mix(rows: Array, mixing: Array, chunk: int = 4096) -> None:
    for first in range(0, len(rows), chunk):
        rows[first : first + chunk] = rows[first : first + chunk] @ mixing


@leaf
def _filter(
    model: LinearModel,
    x: Array,
    p: Array,
    scratch: Array,
    gains: Array,
    inverse_sigmas: Array,
    innovations: Array,
    estimates: Array,
    covariances: Array,
) -> None:
    used = 0
    for k in range(len(model.decay)):
        _apply_transition(model.transition[k], model.decay[k], x, scratch)
        _apply_transition(model.transition[k], model.decay[k], p, scratch)
        _transpose(p)
        _apply_transition(model.transition[k], model.decay[k], p, scratch)
        _symmetrise(p)
        for i in range(len(p)):
            x[i, 0] += model.offset[k, i]
            p[i, i] += model.state_noise[k, i]
        for i in range(MOTION):
            _add_multiple(x[i, 1:], 1.0, model.parameter_drive[k, i], model.parameter_drive.shape[2])
            _add_multiple(p[i], 1.0, model.motion_noise[k, i], MOTION)
        for channel in range(model.variance.shape[1]):
            if model.variance[k, channel] < math.inf:
                h, y = model.sensitivity[k, channel], model.observations[k, channel]
                inverse_sigmas[used] = _update(h, y, model.variance[k, channel], x, p, gains[used], innovations[used])
                used += 1
        for i in range(MOTION):
            _copy(estimates[k, i], x[i])
            _copy(covariances[k, i], p[i])


@leaf
def _update(h: Array, y: Array, variance: float, x: Array, p: Array, gain: Array, innovation: Array) -> float:
    """One scalar reading. The gain comes out times sqrt(S), and the innovation divided by it."""
    states, columns = x.shape
    _copy(innovation, y)
    gain[:] = 0.0
    for i in range(states):
        if h[i] != 0.0:
            _add_multiple(gain, h[i], p[i], states)
            _add_multiple(innovation, -h[i], x[i], columns)
    inverse_sigma = 1 / math.sqrt(variance + max(_dot(h, gain, 0), 0.0))
    for i in range(states):
        gain[i] *= inverse_sigma
    for j in range(columns):
        innovation[j] *= inverse_sigma
    for i in range(states):
        _add_multiple(x[i], gain[i], innovation, columns)
        _add_multiple(p[i], -gain[i], gain, states)
    return inverse_sigma


@leaf
def _smoother(
    model: LinearModel,
    fitted: bool,
    r: Array,
    n: Array,
    scratch: Array,
    gains: Array,
    inverse_sigmas: Array,
    innovations: Array,
    estimates: Array,
    covariances: Array,
    out: Smoothed,
) -> None:
    """r is the score of the state, and n its information, from the samples after the present one."""
    states, used = len(n), len(gains)
    for k in range(len(model.decay) - 1, -1, -1):
        _combine(estimates[k], covariances[k], r, n, scratch[0], out.correction[k], out.motion_covariance[k])
        for channel in range(model.variance.shape[1] - 1, -1, -1):
            if model.variance[k, channel] < math.inf:
                used -= 1
                u = innovations[used]
                d = _take_back(model.sensitivity[k, channel], gains[used], inverse_sigmas[used], u, r, n, scratch[0])
                out.reading_score[k, channel] = u[0]
                out.reading_information[k, channel] = d - _dot(u, u, 1) if fitted else d
        for i in range(states):
            out.state_score[k, i] = r[i, 0]
            for j in range(i + 1):
                information = n[i, j] - _dot(r[i], r[j], 1) if fitted else n[i, j]
                out.state_information[k, i, j] = out.state_information[k, j, i] = information
        _apply_transposed(model.transition[k], model.decay[k], r, scratch)
        _apply_transposed(model.transition[k], model.decay[k], n, scratch)
        _transpose(n)
        _apply_transposed(model.transition[k], model.decay[k], n, scratch)
        _symmetrise(n)
    # The states that only decay are stable, so they follow from their smoothed disturbances, Q r.
    for k in range(len(model.decay)):
        for i in range(MOTION, states):
            carried = model.decay[k, i] * out.correction[k - 1, i] if k else 0.0
            out.correction[k, i] = carried + model.offset[k, i] + model.state_noise[k, i] * out.state_score[k, i]


@leaf
def _combine(x: Array, p: Array, r: Array, n: Array, p_n: Array, correction: Array, covariance: Array) -> None:
    """x + P r, and P - P N P plus the parameters' share, for attitude and rate."""
    states, columns = r.shape
    for i in range(MOTION):
        p_n[:] = 0.0
        for m in range(states):
            _add_multiple(x[i], p[i, m], r[m], columns)
            _add_multiple(p_n, p[i, m], n[m], states)
        correction[i] = x[i, 0]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = p[i, j] - _dot(p[j], p_n, 0) + _dot(x[i], x[j], 1)


@leaf
def _take_back(h: Array, gain: Array, inverse_sigma: float, u: Array, r: Array, n: Array, n_gain: Array) -> float:
    """Fold one reading into r and N, and return its information. `u` turns from its innovation into its score."""
    states, columns = r.shape
    n_gain[:] = 0.0
    for i in range(states):
        _add_multiple(u, -gain[i], r[i], columns)
        _add_multiple(n_gain, gain[i] * inverse_sigma, n[i], states)
    for j in range(columns):
        u[j] *= inverse_sigma
    information = inverse_sigma * (inverse_sigma + _dot(gain, n_gain, 0))
    for i in range(states):
        _add_multiple(n[i], information * h[i] - n_gain[i], h, states)
        if h[i] != 0.0:
            _add_multiple(n[i], -h[i], n_gain, states)
            _add_multiple(r[i], h[i], u, columns)
    return information


@leaf
def _apply_transition(transition: Array, decay: Array, a: Array, scratch: Array) -> None:
    """a = F a."""
    states, columns = a.shape
    for i in range(MOTION):
        for j in range(columns):
            total = 0.0
            for m in range(DRIVING):
                total += transition[i, m] * a[m, j]
            scratch[i, j] = total
    for i in range(MOTION):
        _copy(a[i], scratch[i])
    for i in range(MOTION, states):
        for j in range(columns):
            a[i, j] *= decay[i]


@leaf
def _apply_transposed(transition: Array, decay: Array, a: Array, scratch: Array) -> None:
    """a = F' a."""
    states, columns = a.shape
    for m in range(DRIVING):
        for j in range(columns):
            total = 0.0
            for i in range(MOTION):
                total += transition[i, m] * a[i, j]
            scratch[m, j] = total
    for i in range(states):
        for j in range(columns):
            a[i, j] *= decay[i]
    for m in range(DRIVING):
        _add_multiple(a[m], 1.0, scratch[m], columns)


@leaf
def _transpose(a: Array) -> None:
    for i in range(len(a)):
        for j in range(i):
            a[i, j], a[j, i] = a[j, i], a[i, j]


@leaf
def _symmetrise(a: Array) -> None:
    """No reading damps a rounding error's skew part, and a chaotic tumble makes it grow."""
    for i in range(len(a)):
        for j in range(i):
            a[i, j] = a[j, i]


@leaf
def _copy(target: Array, source: Array) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@leaf
def _add_multiple(target: Array, factor: float, source: Array, length: int) -> None:
    for j in range(length):
        target[j] += factor * source[j]


@leaf
def _dot(a: Array, b: Array, first: int) -> float:
    total = 0.0
    for j in range(np.uint64(first), np.uint64(len(a))):  # unsigned, or a check for negative indices stops SIMD
        total += a[j] * b[j]
    return total
