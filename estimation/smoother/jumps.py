"""Find sudden changes of the attitude, the rate or the magnetometer's bias, and allow for them and for gaps."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.compiled import leaf
from ...numerics.vectors import AXES, Array, add_scaled, cross, dot, row_of, symmetric_inverse, times
from ...numerics.windows import running_max
from ..state import ATTITUDE_JUMP, BIAS_JUMP, FIELD_ERROR, GAP, MOTION, RATE, RATE_JUMP, Trajectory
from .linear import LinearModel, Smoothed

# Sigmas wide enough to say nothing. They are centred on the trajectory, so they steady a step and bias no result.
_FREE_ATTITUDE_RAD, _FREE_RATE_RAD_S, _FREE_BIAS_NT = 0.7, 0.02, 10_000.0
# Chi-squared on three degrees of freedom. Chance alone passes the first about once in 1e12 steps.
_FOUND, _KEPT = 60.0, 30.0
_NEIGHBOURHOOD = 41  # samples; one jump also raises the statistic around it
_SHORTEST = 6
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None])  # a vector times this is its cross-product matrix


def make_room(model: LinearModel, trajectory: Trajectory, step_s: Array) -> None:
    """Raise the model's process noise, in place, at each break of the trajectory."""
    motion = (model.transition, model.parameter_drive, model.offset[:, :MOTION, None])
    gaps = trajectory.breaks & GAP > 0
    for part in motion:
        part[gaps] = 0.0
    model.motion_noise[gaps] = np.diag([_FREE_ATTITUDE_RAD**2] * 3 + [_FREE_RATE_RAD_S**2] * 3)
    for k in np.flatnonzero((trajectory.breaks & (ATTITUDE_JUMP | RATE_JUMP) > 0) & ~gaps):
        kind = trajectory.breaks[k]
        keep, room = np.eye(MOTION), np.zeros((MOTION, MOTION))
        if kind & RATE_JUMP:
            change = model.offset[k, RATE:MOTION] * step_s[k]  # it came at some unknown moment of the step
            keep[RATE:, RATE:], room[RATE:, RATE:] = 0, _FREE_RATE_RAD_S**2 * np.eye(3)
            room[:RATE, :RATE] = np.outer(change, change) + 0.01 * (change @ change) * np.eye(3)
        if kind & ATTITUDE_JUMP:
            keep[:RATE, :RATE] = 0
            turn = np.eye(MOTION, 3)
            if not kind & RATE_JUMP:
                # A sensor that is moved, or a clock that steps, leaves the rate in GCRS as it was.
                rate, back = trajectory.rates_rad_s[k], Rotation.from_rotvec(model.offset[k, :RATE]).as_matrix()
                turn = _turn_with_rate(rate[None])[0]
                keep[RATE:] = np.hstack([-turn[RATE:] @ back, back])
                model.offset[k, RATE:MOTION] += rate - back.T @ rate
                model.offset[k, :RATE] = 0
            room += _FREE_ATTITUDE_RAD**2 * turn @ turn.T
        for part in motion:
            part[k] = keep @ part[k]
        model.motion_noise[k] = model.motion_noise[k] + room
    jumped, drift = np.flatnonzero(trajectory.breaks & BIAS_JUMP), slice(model.stepping, model.stepping + 3)
    if len(jumped):
        # A step in the bias stays, so from the first one on the drift no longer decays to zero.
        after, drift_nt = max(jumped[0], 1), trajectory.states[:, drift]
        model.decay[after:, drift] = 1.0
        model.offset[after:, drift] = drift_nt[after - 1 : -1] - drift_nt[after:]
        model.state_noise[jumped, drift] += _FREE_BIAS_NT**2


def open_at_rate(model: LinearModel, trajectory: Trajectory, k: int, rate_rad_s: Array, variance: float) -> None:
    """Give the rate a prior, in place, at a break that frees the attitude. Its mean is this rate, fixed in GCRS."""
    turn = _turn_with_rate(rate_rad_s[None])[0]
    model.offset[k, RATE:MOTION] = rate_rad_s - trajectory.rates_rad_s[k]
    model.motion_noise[k] = _FREE_ATTITUDE_RAD**2 * turn @ turn.T + np.diag([0.0] * 3 + [variance] * 3)


def revised_breaks(
    trajectory: Trajectory, transition: Array, defects: Array, model: LinearModel, smoothed: Smoothed
) -> Array:
    """Return the breaks less those that the data do not need, plus the likeliest new ones.

    `transition` and `defects` are those of the motion before room was made for the breaks.
    """
    breaks = trajectory.breaks.copy()
    for k in np.flatnonzero((breaks & (ATTITUDE_JUMP | RATE_JUMP) > 0) & (breaks & GAP == 0)):
        # The step's defect after this correction, against what the two sides' errors could explain.
        carry = transition[k, :, :MOTION]
        defect = defects[k] + carry @ smoothed.correction[k - 1, :MOTION] - smoothed.correction[k, :MOTION]
        with np.errstate(over="ignore", invalid="ignore"):  # a fit that is running off is caught in its next round
            spread = carry @ smoothed.motion_covariance[k - 1] @ carry.T + smoothed.motion_covariance[k]
        for kind, part in ((ATTITUDE_JUMP, slice(0, RATE)), (RATE_JUMP, slice(RATE, MOTION))):
            small = np.linalg.norm(defect[part]) < 0.5
            if breaks[k] & kind and small and _chi_squared(defect[None, part], spread[None, part, part])[0] < _KEPT:
                breaks[k] &= ~kind
                break

    score, information = smoothed.state_score, smoothed.motion_information
    steps, drift = np.flatnonzero(breaks & BIAS_JUMP), slice(model.stepping, model.stepping + 3)
    spread = np.eye(3) / _FREE_BIAS_NT**2 - smoothed.drift_information[steps]  # of the step, over its room squared
    breaks[steps[_chi_squared(score[steps, drift], spread) < _KEPT]] &= ~BIAS_JUMP

    turn = _turn_with_rate(trajectory.rates_rad_s)
    chi_squares = {
        ATTITUDE_JUMP: _chi_squared(
            np.einsum("kij,ki->kj", turn, score[:, :MOTION]),
            turn.swapaxes(1, 2) @ information @ turn,
        ),
        RATE_JUMP: _chi_squared(score[:, RATE:MOTION], information[:, RATE:MOTION, RATE:MOTION]),
        BIAS_JUMP: _chi_squared(score[:, drift], smoothed.drift_information) * (model.stepping != FIELD_ERROR),
    }
    table = np.column_stack(
        [np.where(trajectory.breaks & (kind | GAP), 0, value) for kind, value in chi_squares.items()]
    )
    # A few samples between two breaks are outliers, and not a state of their own.
    beside = running_max(trajectory.breaks > 0, 2 * _SHORTEST + 1) & (trajectory.breaks == 0)
    table[beside], table[-_SHORTEST:] = 0, 0
    # At the start of an arc the attitude is free, and would take up any step of the bias.
    table[running_max(trajectory.opens_an_arc, _NEIGHBOURHOOD) & (trajectory.breaks == 0), -1] = 0
    best = table.max(axis=1)
    peaks = np.flatnonzero((best > max(_FOUND, best.max() / 4)) & (best == running_max(best, _NEIGHBOURHOOD)))
    breaks[peaks] |= np.array(list(chi_squares))[table[peaks].argmax(axis=1)]
    return breaks


def lone_outliers(rejected: Array, smoothed: Smoothed) -> Array:
    """Mark the samples whose `rejected` readings explain a misfit better than any nearby change of the motion would.

    Each smoothed disturbance gives a chi-squared, and the largest decides.
    """
    if not rejected.any():
        return np.zeros(len(rejected), dtype=bool)
    own = np.zeros(rejected.shape)
    own[rejected] = smoothed.reading_score[rejected] ** 2 / smoothed.reading_information[rejected]
    score, information = smoothed.state_score, smoothed.motion_information
    changes = [_chi_squared(score[:, part], information[:, part, part]) for part in (slice(RATE), slice(RATE, MOTION))]
    return own.sum(axis=1) > running_max(np.max(changes, axis=0), _NEIGHBOURHOOD)


def _turn_with_rate(rates_rad_s: Array) -> Array:
    """Return how attitude and body rate change with a small turn of the body that keeps the rate in GCRS."""
    turn = np.tile(np.eye(MOTION, 3), (len(rates_rad_s), 1, 1))
    turn[:, RATE:] = np.tensordot(rates_rad_s, _CROSS, 1)
    return turn


def _chi_squared(values: Array, covariances: Array) -> Array:
    """Return v' C^-1 v for 3 by 3 matrices, with a little added to the diagonal for unobserved directions."""
    found = np.zeros(len(values))
    _chi_squared_rows(np.array(values, order="C"), np.array(covariances, order="C"), found)
    return found


@leaf
def _chi_squared_rows(values: Array, covariances: Array, out: Array) -> None:
    for k in range(len(out)):
        v, matrix = row_of(values, k), covariances[k]
        little = 1e-7 * (matrix[0, 0] + matrix[1, 1] + matrix[2, 2])
        a = add_scaled(row_of(matrix, 0), little, AXES[0])
        b = add_scaled(row_of(matrix, 1), little, AXES[1])
        c = add_scaled(row_of(matrix, 2), little, AXES[2])
        if dot(a, cross(b, c)) > 0:
            out[k] = dot(v, times(symmetric_inverse((a, b, c)), v))
