"""This is the compiled engine: a Kalman filter, and a Bryson-Frazier smoother, which inverts no state covariance.

The smoother is that of Bierman, Fixed interval smoothing with discrete measurements (1973), with the scores of the
disturbances as in Durbin and Koopman, Time Series Analysis by State Space Methods (2012), chapter 4.

X holds the estimate in column 0 and its derivatives by the parameters in the others. W is the inverse of the Cholesky
factor of S, the covariance of one sample's innovations. Rows are padded with zeros.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.buffers import Buffers
from ...numerics.compiled import inlined, internal, leaf
from ...numerics.matrices import (
    add_multiple,
    add_product,
    clear,
    inner,
    padded,
    set_multiple,
    set_product,
    symmetrise,
    transpose,
)
from ...numerics.threads import each_at_once
from ...numerics.vectors import Array
from ..state import DRIVING, MOTION
from .linear import LinearModel, Posterior, Probed, Smoothed, Solve

_MIXED_ROWS, _MIXED_COLUMNS = 512, 32  # at a time, so that the product's copy stays in the cache


class _Trail(NamedTuple):
    """The filter's results that the smoother needs. The first three have a row for each reading that was used."""

    whitening: Array  # W
    gains: Array  # W H P
    innovations: Array  # W (Y - H X)
    estimates: Array  # the attitude and rate rows of X
    covariances: Array  # and of P
    probes: Array  # for each sample, its place in the next five; or -1
    whole_covariances: Array  # P
    later_information: Array  # N, from the later samples
    next_information: Array  # N at the next sample, with that sample's readings
    whole_estimates: Array  # X
    later_scores: Array  # r, from the later samples


class _Scratch(NamedTuple):
    h: Array  # the rows of H that this sample uses
    variance: Array  # and their R
    square: Array  # readings by readings
    narrow: Array  # two layers with rows as long as those of P
    wide: Array  # rows as long as those of X


def smooth(model: LinearModel, solve: Solve | None, buffers: Buffers) -> Smoothed:
    return _run(model, solve, buffers, np.zeros(0, dtype=np.int64))[0]


def smooth_and_probe(model: LinearModel, solve: Solve, buffers: Buffers, rows: Array) -> tuple[Smoothed, Probed]:
    """Smooth the model, and return also what the determinant's gradient needs at these rows.

    With the smoothed covariance Ps = P - P N P, the derivatives of log det S / 2 are inv(R) H Ps and N F P.
    """
    result, trails, posterior = _run(model, solve, buffers, rows)
    assert posterior
    states, following = model.decay.shape[1], np.minimum(rows + 1, len(model.decay) - 1)
    p, later, next_n = (
        np.concatenate([getattr(trail, name)[..., :states] for trail in trails])
        for name in ("whole_covariances", "later_information", "next_information")
    )
    h_p, f_p = model.sensitivity[rows] @ p, model.decay[following, :, None] * p[..., :DRIVING]
    f_p[:, :MOTION] = model.transition[following] @ p[:, :DRIVING, :DRIVING]
    x, mixed_r = (
        np.concatenate([getattr(trail, name)[..., 1 : model.bases.shape[2]] for trail in trails])
        for name in ("whole_estimates", "later_scores")
    )
    unmixing = solve_triangular(posterior.root, np.eye(len(posterior.root)), lower=True, check_finite=False)
    by_sensitivity = (h_p - h_p @ later @ p) / model.variance[rows, :, None]
    return result, Probed(rows, by_sensitivity, next_n[:, :MOTION] @ f_p, x + p @ mixed_r @ unmixing)


def _run(
    model: LinearModel, solve: Solve | None, buffers: Buffers, probed_rows: Array
) -> tuple[Smoothed, list[_Trail], Posterior | None]:
    """Run the filter and the smoother. Halves that share only the parameters go on a thread each."""
    samples, channels, states = model.sensitivity.shape
    columns = model.bases.shape[2]
    bases = buffers.zeros("bases", *model.bases.shape[:2], padded(columns))
    bases[..., :columns] = model.bases
    result = Smoothed(
        correction=np.empty((samples, states)),
        motion_covariance=np.empty((samples, MOTION, MOTION)),
        filtered_correction=np.empty((samples, MOTION)),
        filtered_variance=np.empty((samples, MOTION)),
        state_score=np.empty((samples, states)),
        state_information=np.empty((samples, states)),
        motion_information=np.empty((samples, MOTION, MOTION)),
        drift_information=np.empty((samples, 3, 3)),
        reading_score=np.zeros((samples, channels)),
        reading_information=np.zeros((samples, channels)),
        cost=np.zeros(samples),
        last_by_parameters=np.empty((MOTION, columns - 1)),
    )
    model, halves = model._replace(bases=bases), model.halves() if solve else [slice(0, samples)]
    probed = np.zeros(samples, dtype=bool)
    probed[probed_rows] = True
    pieces = [_Piece(model.at(rows), result.at(rows), probed[rows], buffers.part(n)) for n, rows in enumerate(halves)]
    normals = each_at_once([partial(piece.filter, solve is not None) for piece in pieces])
    posterior = solve(np.sum(normals, axis=0)[:columns, :columns]) if solve else None
    last = each_at_once([partial(piece.smooth, posterior) for piece in pieces])[-1]
    result.last_by_parameters[:] = last[:, 1:columns]
    return result, [piece.trail for piece in pieces], posterior


class _Piece:
    """A run of samples that is independent of the earlier ones, with its workspace."""

    def __init__(self, model: LinearModel, result: Smoothed, probed: Array, buffers: Buffers) -> None:
        samples, channels, states = model.sensitivity.shape
        readings, rows = int(np.isfinite(model.variance).sum()), max(channels, DRIVING)
        narrow, wide = padded(states), model.bases.shape[2]
        self.model, self.result = model, result
        self.x, self.p = buffers.zeros("x", states, wide), buffers.zeros("p", states, narrow)
        self.trail = _Trail(
            buffers.take("whitening", readings, channels),
            buffers.take("gains", readings, narrow),
            buffers.take("innovations", readings, wide),
            buffers.take("estimates", samples, MOTION, wide),
            buffers.take("covariances", samples, MOTION, narrow),
            np.cumsum(probed) * probed - 1,
            *buffers.zeros("probed_narrow", 3, int(probed.sum()), states, narrow),
            *buffers.zeros("probed_wide", 2, int(probed.sum()), states, wide),
        )
        self.scratch = _Scratch(
            buffers.zeros("h", channels, narrow),
            buffers.zeros("variance", channels),
            buffers.zeros("square", channels, channels),
            buffers.zeros("narrow", 2, rows, narrow),
            buffers.zeros("wide", rows, wide),
        )

    def filter(self, solving: bool) -> Array:
        """Run the filter, and return this piece's share of the normal equations if they are to be solved."""
        _filter(self.model, self.x, self.p, self.scratch, self.trail)
        innovations = self.trail.innovations[: None if solving else 0]
        return innovations.T @ innovations

    def smooth(self, posterior: Posterior | None) -> Array:
        """Run the smoother, and return the attitude and rate rows of the last X."""
        if posterior:
            _mix(self.trail.innovations, posterior)
            _mix(self.trail.estimates.reshape(-1, self.x.shape[1]), posterior)
        last = self.trail.estimates[-1].copy()
        self.x[:], self.p[:] = 0.0, 0.0  # they now serve as r and N
        _smoother(self.model, posterior is not None, self.x, self.p, self.scratch, self.trail, self.result)
        _slow_states(self.model, self.result.state_score, self.result.correction)
        return last


def _mix(rows: Array, posterior: Posterior) -> None:
    """In place, take column 0 at the solved parameters, and each other at one sigma of their error."""
    mixing, free = np.eye(rows.shape[1]), slice(1, 1 + len(posterior.step))
    mixing[free, 0], mixing[free, free] = posterior.step, posterior.root
    for first in range(0, len(rows), _MIXED_ROWS):
        some = rows[first : first + _MIXED_ROWS]
        for left in range(0, len(mixing), _MIXED_COLUMNS):  # it is lower triangular, so no column needs an earlier one
            some[:, left : left + _MIXED_COLUMNS] = some[:, left:] @ mixing[left:, left : left + _MIXED_COLUMNS]


@leaf
def _filter(model: LinearModel, x: Array, p: Array, scratch: _Scratch, trail: _Trail) -> None:
    first = 0
    for k in range(len(model.decay)):
        _predict(model, k, x, p, scratch)
        count = _gather(model, k, scratch)
        rows = slice(first, first + count)
        _update(scratch, x, p, trail.whitening[rows], trail.gains[rows], trail.innovations[rows])
        first += count
        for i in range(MOTION):
            set_multiple(trail.estimates[k, i], 1.0, x[i])
            set_multiple(trail.covariances[k, i], 1.0, p[i])
        _keep(p, trail.probes[k], trail.whole_covariances)
        _keep(x, trail.probes[k], trail.whole_estimates)


@internal
def _keep(matrix: Array, place: int, kept: Array) -> None:
    if place >= 0:
        for i in range(len(matrix)):
            set_multiple(kept[place, i], 1.0, matrix[i])


@internal
def _predict(model: LinearModel, k: int, x: Array, p: Array, scratch: _Scratch) -> None:
    """X = F X + (offset, G), and P = F P F' + Q."""
    _apply_transition(model.transition[k], model.decay[k], x, scratch.wide)
    _apply_transition(model.transition[k], model.decay[k], p, scratch.narrow[0])
    transpose(p)
    _apply_transition(model.transition[k], model.decay[k], p, scratch.narrow[0])
    symmetrise(p)  # no reading damps a rounding error's skew part, and a chaotic tumble makes it grow
    for i in range(len(p)):
        x[i, 0] += model.offset[k, i]
        p[i, i] += model.state_noise[k, i]
    for i in range(MOTION):
        add_multiple(x[i, 1:], 1.0, model.parameter_drive[k, i])
        for j in range(MOTION):
            p[i, j] += model.motion_noise[k, i, j]


@internal
def _gather(model: LinearModel, k: int, scratch: _Scratch) -> int:
    """Put H, R and Y of the channels that sample k uses in the scratch, and count them."""
    count = 0
    for channel in range(model.variance.shape[1]):
        if model.variance[k, channel] < math.inf:
            set_multiple(scratch.h[count], 1.0, model.sensitivity[k, channel])
            basis = model.bases[channel, : model.widths[channel]]
            set_product(scratch.wide[count : count + 1], model.observations[k, channel:], basis)
            scratch.variance[count] = model.variance[k, channel]
            count += 1
    return count


@internal
def _update(scratch: _Scratch, x: Array, p: Array, w: Array, gains: Array, innovations: Array) -> None:
    """X += P H' inv(S) (Y - H X), and P -= P H' inv(S) H P."""
    h, h_p, y, s = scratch.h[: len(w)], scratch.narrow[0][: len(w)], scratch.wide[: len(w)], scratch.square
    add_product(y, -1.0, h, x)
    set_product(h_p, h, p)
    for i in range(len(w)):
        for j in range(i + 1):
            s[i, j] = inner(h[i], h_p[j])
    _whiten(s, scratch.variance, w)
    set_product(gains, w, h_p)
    set_product(innovations, w, y)
    add_product(x, 1.0, gains.T, innovations)
    add_product(p, -1.0, gains.T, gains)


@internal
def _whiten(s: Array, variance: Array, w: Array) -> None:
    """Compute W from the lower half of H P H' and from R. The Cholesky factor takes the place of the first."""
    clear(w)
    for i in range(len(w)):
        for j in range(i + 1):
            left = s[i, j]
            for m in range(j):
                left -= s[i, m] * s[j, m]
            if j < i:
                s[i, j] = left * w[j, j]
            else:
                w[i, i] = 1 / math.sqrt(variance[i] + max(left, 0.0))
        for m in range(i):
            for j in range(m + 1):
                w[i, j] -= w[i, i] * s[i, m] * w[m, j]


@leaf
def _smoother(
    model: LinearModel, fitted: bool, r: Array, n: Array, scratch: _Scratch, trail: _Trail, out: Smoothed
) -> None:
    """Run the backward pass.

    The state's score r and its information N are those from the samples after the present one.
    """
    stop, scores, information = len(trail.gains), scratch.wide, scratch.square
    for k in range(len(model.decay) - 1, -1, -1):
        _combine(k, trail.estimates[k], trail.covariances[k], r, n, scratch.narrow[0], out)
        _keep(n, trail.probes[k], trail.later_information)
        _keep(r, trail.probes[k], trail.later_scores)
        count = 0
        for channel in range(model.variance.shape[1]):
            if model.variance[k, channel] < math.inf:
                set_multiple(scratch.h[count], 1.0, model.sensitivity[k, channel])
                count += 1
        rows = slice(stop - count, stop)
        _take_back(scratch, trail.whitening[rows], trail.gains[rows], trail.innovations[rows], r, n)
        for i in range(count):
            out.cost[k] += trail.innovations[rows][i, 0] ** 2 / 2 - math.log(trail.whitening[rows][i, i])
        stop, count = stop - count, 0
        for channel in range(model.variance.shape[1]):
            if model.variance[k, channel] < math.inf:
                out.reading_score[k, channel] = scores[count, 0]
                out.reading_information[k, channel] = _information(information, scores, count, count, fitted)
                count += 1
        _note_state(k, r, n, model.stepping, fitted, out)
        _keep(n, trail.probes[k - 1] if k else -1, trail.next_information)
        _apply_transposed(model.transition[k], model.decay[k], r, scratch.wide)
        _apply_transposed(model.transition[k], model.decay[k], n, scratch.narrow[0])
        transpose(n)
        _apply_transposed(model.transition[k], model.decay[k], n, scratch.narrow[0])
        symmetrise(n)


@internal
def _combine(k: int, x: Array, p: Array, r: Array, n: Array, p_n: Array, out: Smoothed) -> None:
    """X + P r, and P - P N P plus the parameters' share, for attitude and rate."""
    for i in range(MOTION):
        out.filtered_correction[k, i] = x[i, 0]
        out.filtered_variance[k, i] = p[i, i] + _from_parameters(x, i, i)
    add_product(x, 1.0, p, r)
    set_product(p_n[:MOTION], p, n)
    for i in range(MOTION):
        out.correction[k, i] = x[i, 0]
        for j in range(i + 1):
            covariance = p[i, j] - inner(p[j], p_n[i]) + _from_parameters(x, i, j)
            out.motion_covariance[k, i, j] = out.motion_covariance[k, j, i] = covariance


@internal
def _take_back(scratch: _Scratch, w: Array, gains: Array, innovations: Array, r: Array, n: Array) -> None:
    """Fold one sample's readings into r and N. Their scores U and information D are left in the scratch.

    With the Kalman gain K: U = inv(S) (Y - H X) - K' r, D = inv(S) + K' N K, r += H' U, and
    N += H' D H - H' K' N - N K H.
    """
    count = len(w)
    h, u, d = scratch.h[:count], scratch.wide[:count], scratch.square
    k_t, k_t_n = scratch.narrow[0][:count], scratch.narrow[1][:count]
    set_product(k_t, w.T, gains)
    set_product(u, w.T, innovations)
    add_product(u, -1.0, k_t, r)
    set_product(k_t_n, k_t, n)
    for i in range(count):
        for j in range(i + 1):
            total = inner(k_t_n[i], k_t[j])
            for m in range(i, count):
                total += w[m, i] * w[m, j]
            d[i, j] = d[j, i] = total
    add_product(r, 1.0, h.T, u)
    add_product(n, -1.0, k_t_n.T, h)
    add_product(k_t_n, -1.0, d, h)
    add_product(n, -1.0, h.T, k_t_n)


@internal
def _note_state(k: int, r: Array, n: Array, stepping: int, fitted: bool, out: Smoothed) -> None:
    for i in range(len(n)):
        out.state_score[k, i], out.state_information[k, i] = r[i, 0], _information(n, r, i, i, fitted)
    for first, block in ((0, out.motion_information[k]), (stepping, out.drift_information[k])):
        for i in range(len(block)):
            block[i, i] = out.state_information[k, first + i]
            for j in range(i):
                block[i, j] = block[j, i] = _information(n, r, first + i, first + j, fitted)


@inlined
def _information(held: Array, scores: Array, i: int, j: int, fitted: bool) -> float:
    """Return one entry of the information, less what parameters fitted to these samples have used up."""
    return held[i, j] - _from_parameters(scores, i, j) if fitted else held[i, j]


@inlined
def _from_parameters(a: Array, i: int, j: int) -> float:
    """Return the covariance that the parameters' errors give to two rows."""
    return inner(a[i], a[j]) - a[i, 0] * a[j, 0]


@leaf
def _slow_states(model: LinearModel, score: Array, correction: Array) -> None:
    """Compute the corrections of the states that only decay.

    They are stable, so they follow from their smoothed disturbances, Q r.
    """
    for k in range(len(score)):
        for i in range(MOTION, score.shape[1]):
            carried = model.decay[k, i] * correction[k - 1, i] if k else 0.0
            correction[k, i] = carried + model.offset[k, i] + model.state_noise[k, i] * score[k, i]


@internal
def _apply_transition(transition: Array, decay: Array, a: Array, scratch: Array) -> None:
    """A = F A."""
    set_product(scratch[:MOTION], transition, a[:DRIVING])
    for i in range(MOTION):
        set_multiple(a[i], 1.0, scratch[i])
    for i in range(MOTION, len(a)):
        set_multiple(a[i], decay[i], a[i])


@internal
def _apply_transposed(transition: Array, decay: Array, a: Array, scratch: Array) -> None:
    """A = F' A."""
    for i in range(MOTION):
        set_multiple(scratch[i], 1.0, a[i])
    for i in range(len(a)):
        set_multiple(a[i], decay[i], a[i])
    add_product(a[:DRIVING], 1.0, transition.T, scratch[:MOTION])
