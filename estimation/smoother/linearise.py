"""Build one round's linear model: the sensors and the motion about a trajectory, with their noise and its breaks."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.buffers import Buffers
from ...numerics.matrices import padded
from ...numerics.threads import both
from ...numerics.vectors import Array
from ..packing import INPUTS, Packed
from ..parameters import Parameters
from ..problem import Problem
from ..sensors.interface import NoiseSigmas
from ..sensors.measure import sensing_of
from ..state import ATTITUDE_JUMP, DRIVING, FIELD_ERROR, GAP, JITTER, MOTION, RATE, RATE_JUMP, Trajectory
from .jumps import make_room, open_at_rate
from .linear import LinearModel
from .linear_kernels import Path, Readings, Steps, linearise_readings, linearise_steps
from .noise import reading_variance, slow_processes, slow_variance, walk_tables
from .stale import stale_variance_s2

_SMALL_DEFECT_RAD = 1e-3
_LONGER_THAN_A_BLOCK = 15_000  # samples; blocks have a thread each already


class Linearisation(NamedTuple):
    """A LinearModel, and what it was made of."""

    model: LinearModel
    path: Path
    steps: Steps  # before room was made for the breaks
    regime: Array
    variance: Array  # R before outliers are weighted down
    slow_variance: Array  # the part of it that neighbouring readings share


def linearise(
    problem: Problem, trajectory: Trajectory, parameters: Parameters, basis: Array, noise: NoiseSigmas, buffers: Buffers
) -> Linearisation:
    """Return the linear model about a trajectory.

    The parameters are their mean + basis p, where `basis` is lower triangular among its rows that are not zero.
    """
    path = path_of(problem, trajectory, parameters)
    steps, read = both(
        partial(steps_about, problem, path, parameters, basis, noise, buffers),
        partial(readings_about, problem, path._replace(values=path.values.copy()), basis, buffers),
        at_once=len(problem) > _LONGER_THAN_A_BLOCK,
    )

    readings, bases, widths = read
    step_s = np.diff(problem.time_s, prepend=-np.inf)
    decay, state_noise = slow_processes(problem.layout, noise, step_s)
    if trajectory.stale.any():
        state_noise[trajectory.stale, JITTER] += stale_variance_s2(problem)
    if trajectory.noise_levels.any():
        fixed = interpolation_noise(problem, trajectory, parameters)
        steps.noise[:] = fixed + (steps.noise - fixed) * 2.0 ** trajectory.noise_levels[:, None, None]
    offset = decay * np.roll(trajectory.states, 1, axis=0) - trajectory.states
    offset[:, :MOTION] = steps.defect
    shared = slow_variance(problem.time_s, readings.slow_sigma)
    variance = reading_variance(problem, noise, readings.regime, shared)
    model = LinearModel(
        transition=steps.transition.copy(),
        decay=decay,
        offset=offset,
        parameter_drive=steps.parameter_drive,
        motion_noise=steps.noise,
        state_noise=state_noise,
        sensitivity=readings.sensitivity,
        observations=readings.observations,
        bases=bases,
        widths=widths,
        variance=variance / trajectory.weights,
        stepping=problem.layout.states[problem.magnetometer.drift].start if problem.magnetometer else FIELD_ERROR,
    )
    _into_the_trajectorys_axes(model, trajectory.breaks)
    make_room(model, trajectory, np.where(trajectory.breaks & GAP, 0.0, step_s))
    _open_arcs(problem, trajectory, problem.moving(np.unique(trajectory.models), parameters).packed, noise, model)
    return Linearisation(model, path, steps, readings.regime, variance, shared)


def _into_the_trajectorys_axes(model: LinearModel, breaks: Array) -> None:
    """Rotate each step's derivatives, in place, into the trajectory's axes.

    A step's derivatives are about the axes that it predicts, and under a large process noise the trajectory's own are
    well turned from those. Left so, a turn that no reading shows would seem to be observed.
    """
    turns_rad = model.offset[:, :RATE]
    if len(rows := np.flatnonzero((np.abs(turns_rad).max(axis=1) > _SMALL_DEFECT_RAD) & (breaks == 0))):
        rotations = Rotation.from_rotvec(turns_rad[rows]).as_matrix()
        for derivatives in (model.transition, model.parameter_drive):
            derivatives[rows, :RATE] = rotations @ derivatives[rows, :RATE]


def interpolation_noise(problem: Problem, trajectory: Trajectory, parameters: Parameters) -> Array:
    """Return the part of each step's Q that is the angle's error from interpolating the wheels' speeds.

    An unknown torque does not make it larger, so the levels do not multiply it.
    """
    used, noise = np.unique(trajectory.models), np.zeros((len(problem), MOTION, MOTION))
    packed = problem.moving(used, parameters).packed
    densities = np.take_along_axis(packed.inputs, packed.edges[trajectory.models, INPUTS, None] + np.arange(RATE), 1)
    steps_s = np.diff(problem.time_s, prepend=problem.time_s[0]) * (trajectory.breaks & GAP == 0)
    noise[:, range(RATE), range(RATE)] = np.maximum(densities, 0) * steps_s[:, None]
    return noise


def path_of(problem: Problem, trajectory: Trajectory, parameters: Parameters) -> Path:
    values = np.concatenate([np.zeros(problem.layout.state_size), parameters.mean])
    parts = trajectory.quaternions, trajectory.states, trajectory.models, trajectory.breaks
    return Path(problem.references.table, *parts, values)


def _open_arcs(problem: Problem, path: Trajectory, packed: Packed, noise: NoiseSigmas, model: LinearModel) -> None:
    """Apply, in place, what a motion model knows of the start of an arc: its rate, or what lasts over the gap."""
    both = ATTITUDE_JUMP | RATE_JUMP
    for k in np.flatnonzero((path.breaks & GAP > 0) | (path.breaks & both == both)).tolist():
        number, sides = path.models[k], slice(k - 1, k + 1)
        motion, inputs = problem.models[number], packed.inputs[k, slice(*packed.edges[number : number + 2, INPUTS])]
        if opening := motion.opening_rate(inputs, path.quaternions[k], noise):
            open_at_rate(model, path, k, *opening)
        elif k and path.breaks[k] & GAP and number == path.models[k - 1]:
            gap_s = problem.time_s[k] - problem.time_s[k - 1]
            if bridge := motion.bridge(path.quaternions[sides], path.rates_rad_s[sides], gap_s):
                model.transition[k, :, :MOTION], model.offset[k, :MOTION], model.motion_noise[k] = bridge


def steps_about(
    problem: Problem,
    path: Path,
    parameters: Parameters,
    basis: Array,
    noise: NoiseSigmas,
    buffers: Buffers | None = None,
    rows: Array | None = None,
) -> Steps:
    """Linearise the motion about a path.

    `rows` are the problem's samples that the path has, if it does not have them all.
    """
    used, samples, buffers = np.unique(path.models), len(path.models), buffers or Buffers()
    moving, by_slot = problem.moving(used, parameters), _by_slot(problem, basis)
    if rows is not None:
        moving = moving._replace(packed=moving.packed._replace(inputs=moving.packed.inputs[rows]))
    bases = np.zeros((len(problem.models), moving.step.transition.shape[1] - DRIVING, by_slot.shape[1]))
    for number in used:
        own = by_slot[problem.layout.slots(problem.models[number])][DRIVING : DRIVING + bases.shape[1]]
        bases[number, : len(own)] = own
    driven = min(padded(np.flatnonzero(bases.any(axis=(0, 1))).max(initial=-1) + 1), by_slot.shape[1])
    steps = Steps(
        transition=buffers.zeros("transition", samples, MOTION, DRIVING),
        defect=np.zeros((samples, MOTION)),
        parameter_drive=buffers.zeros("parameter_drive", samples, MOTION, driven),
        noise=buffers.zeros("motion_noise", samples, MOTION, MOTION),
    )
    linearise_steps(path, moving, walk_tables(problem, used, noise), bases, steps)
    return steps


def _by_slot(problem: Problem, basis: Array) -> Array:
    return np.vstack([np.zeros((problem.layout.state_size, basis.shape[1])), basis])


def readings_about(
    problem: Problem, path: Path, basis: Array, buffers: Buffers | None = None
) -> tuple[Readings, Array, Array]:
    """Linearise the readings about a path, and return also each channel's basis and how many of its rows are in use."""
    by_slot, buffers = _by_slot(problem, basis), buffers or Buffers()
    slots = [problem.layout.slots(sensor) for sensor in problem.sensors]
    free = [by_slot[own].any(axis=1) for own in slots]
    samples, channels, widest = len(path.models), len(problem.channels), 1 + max(each.sum() for each in free)
    bases, widths = np.zeros((channels, widest, 1 + by_slot.shape[1])), np.zeros(channels, dtype=np.int64)
    bases[:, 0, 0] = 1.0
    for sensor, own, moves in zip(problem.sensors, slots, free, strict=True):
        widths[problem.channels_of(sensor)] = 1 + moves.sum()
        bases[problem.channels_of(sensor), 1 : 1 + moves.sum(), 1:] = by_slot[own[moves]]
    readings = Readings(
        sensitivity=buffers.zeros("sensitivity", samples, channels, problem.layout.state_size),
        observations=buffers.zeros("observations", samples, channels, widest),
        regime=np.zeros((samples, channels), dtype=np.int8),
        slow_sigma=np.zeros((samples, channels)),
    )
    columns = np.concatenate([np.cumsum(moves) * moves for moves in free])
    linearise_readings(path, sensing_of(problem.sensing), columns, readings)
    return readings, bases, widths
