"""Compute the gradient of log det S / 2 by the parameters.

Gauss-Newton sees only the innovations. A gain that multiplies an unknown state could then grow without end, because a
larger gain needs a smaller state. The determinant of the innovations' covariance is what charges for that.

The smoother gives the determinant's derivatives by H and F. Those matrices depend on the parameters both directly and
through the trajectory, as in Kristensen et al., TMB: automatic differentiation and Laplace approximation (2016). Their
own derivatives are finite differences of the models' Jacobians, on a random subset of the samples.
"""

import numpy as np

from ...numerics.vectors import Array
from ...physics.rotations import turned_rows
from ..parameters import Parameters
from ..problem import Problem
from ..sensors.interface import NoiseSigmas, Sensor
from ..sensors.rows import DIRECT, UNUSED
from ..state import DRIVING, GAP, JITTER, MOTION, RATE
from .linear import Probed, Smoothed
from .linear_kernels import Path
from .linearise import Linearisation, readings_about, steps_about

_MOST_PROBES = 300  # the sum is then known to about a tenth, and costs less than a round
_LINEAR_RAD = 0.1  # of the attitude's sigma; past this, finite differences of the cost no longer bear that response out
_READING_STEP_SIGMAS = 1e-3
_STATE_STEPS = np.repeat([1e-6, 1e-8, 0.1], 3)  # rad, rad/s and nT: far above rounding, and far below any curvature


def probe_rows(samples: int) -> Array:
    """Return the samples at which the gradient is evaluated.

    They are drawn at random, because even steps can beat against a spin or against the sensors' turns.
    """
    return np.sort(np.random.default_rng(0).permutation(samples)[:_MOST_PROBES])


def where_linear(probed: Probed, smoothed: Smoothed) -> Probed:
    """Discount the trajectory's response to the parameters where the attitude is uncertain.

    That response is linearised, and does not hold there.
    """
    variance_rad2 = np.abs(np.einsum("kii->k", smoothed.motion_covariance[probed.rows, :RATE, :RATE]))
    share = 1 / (1 + (variance_rad2 / _LINEAR_RAD**2) ** 2)
    return probed._replace(states_by_parameters=share[:, None, None] * probed.states_by_parameters)


def determinant_gradient(
    problem: Problem, parameters: Parameters, basis: Array, noise: NoiseSigmas, linear: Linearisation, probed: Probed
) -> Array:
    """Return the gradient of log det S / 2 by the scaled parameters p. The parameters are their mean + basis p."""
    gradient = _through_steps(problem, parameters, basis, noise, linear, probed)
    for sensor in problem.sensors:
        gradient += _through_readings(problem, sensor, basis, linear, probed)
    return gradient * len(problem) / len(probed.rows)


def _through_readings(problem: Problem, sensor: Sensor, basis: Array, linear: Linearisation, probed: Probed) -> Array:
    """Return the part of the gradient that comes through one sensor's H.

    Second derivatives are symmetric, so one move of the states along each reading's own direction gives them all.
    """
    model, own = linear.model, problem.channels_of(sensor)
    probes, channels = np.nonzero(linear.regime[probed.rows, own] != UNUSED)
    if not len(probes):
        return np.zeros(basis.shape[1])
    rows, columns, each = probed.rows[probes], own.start + channels, np.arange(len(probes))
    along = probed.by_sensitivity[probes, columns]
    size = _READING_STEP_SIGMAS * np.sqrt(linear.variance[rows, columns])[:, None]
    moved, bases, _ = readings_about(
        problem.of_one_sensor(sensor, rows), _moved(linear.path, rows, size * along), basis
    )
    regime, sensitivity = moved.regime[each, channels], model.sensitivity[rows, columns]
    # Off the Sun's edge a reading has no derivative, and readings of a level alone have none that changes.
    per_size = ((regime == linear.regime[rows, columns]) & ((regime == DIRECT) | sensitivity.any(axis=1)))[
        :, None
    ] / size
    width = moved.observations.shape[2]
    change = (moved.observations[each, channels, 1:] - model.observations[rows, columns, 1:width]) * per_size
    direct = -change.sum(axis=0) @ bases[0, 1:, 1:]

    by_states = (moved.sensitivity[each, channels] - sensitivity) * per_size
    by_states[:, :RATE] += np.cross(along[:, :RATE], sensitivity[:, :RATE]) * (per_size > 0)  # rotations do not commute
    by_states[:, RATE:MOTION] += along[:, JITTER, None] * sensitivity[:, :RATE]
    return direct + np.einsum("ki,kij->j", by_states, probed.states_by_parameters[probes])


def _through_steps(
    problem: Problem, parameters: Parameters, basis: Array, noise: NoiseSigmas, linear: Linearisation, probed: Probed
) -> Array:
    """Return the part of the gradient that comes through F.

    Each probed sample's step to the next is taken as it is, and with each driving state moved in turn.
    """
    gradient, path = np.zeros(basis.shape[1]), linear.path
    probes = np.flatnonzero(np.r_[path.breaks[1:], GAP][probed.rows] == 0)
    if not len(probes):
        return gradient
    pairs = np.repeat(probed.rows[probes], 1 + DRIVING)[:, None] + np.arange(2)
    moves = np.zeros((len(probes), 1 + DRIVING, 2, path.states.shape[1]))
    moves[:, 1:, 0, :DRIVING] = np.diag(_STATE_STEPS)
    moved = _moved(path, pairs.ravel(), moves.reshape(pairs.size, -1))._replace(breaks=np.tile([GAP, 0], len(pairs)))
    steps = steps_about(problem, moved, parameters, basis, noise, rows=pairs.ravel())
    transition, drive = (
        each[1::2].reshape(len(probes), 1 + DRIVING, MOTION, -1) for each in (steps.transition, steps.parameter_drive)
    )
    weight = probed.by_transition[probes]
    per_step = weight.swapaxes(1, 2) / _STATE_STEPS[:, None]
    direct = np.einsum("kji,kjip->p", per_step, drive[:, 1:] - drive[:, :1])
    # Rotations do not commute, so the order of the two derivatives matters by a cross product.
    commutator = np.cross(weight[:, :RATE], transition[:, 0, :RATE], axis=1).sum(axis=2)
    gradient[: len(direct)] = direct + np.einsum("ki,kip->p", commutator, drive[:, 0, :RATE])
    by_states = np.einsum("kil,kjil->kj", weight, transition[:, 1:] - transition[:, :1])
    return gradient + np.einsum("kj,kjp->p", by_states / _STATE_STEPS, probed.states_by_parameters[probes, :DRIVING])


def _moved(path: Path, rows: Array, moves: Array) -> Path:
    states = path.states[rows]
    states[:, RATE:] += moves[:, RATE:]
    quaternions = turned_rows(path.quaternions[rows], moves[:, :RATE])
    return Path(path.references[rows], quaternions, states, path.models[rows], path.breaks[rows], path.values.copy())
