"""The models made linear about a trajectory."""

from typing import NamedTuple

import numpy as np

from ..mission.parameters import MOTION_PARAMETERS
from ..physics.compiled import leaf
from ..physics.rotations import quaternion_at, turn_between
from ..physics.vectors import Array, put, subtract, vector_at
from .measurement import UNUSED, Rows, blank_rows, measure
from .motion import COLUMNS, coast, fly, rod_memory, workspace
from .problem import Forcing, Problem, Sensing
from .state import ATTITUDE, DRIVING, GAP, MOTION, RATE, STATES, Trajectory


class Linearisation(NamedTuple):
    """The parts of a LinearModel that do not depend on noise levels or jumps."""

    transition: Array
    defect: Array  # attitude and rate carried from the sample before, less those of the trajectory
    parameter_drive: Array
    sensitivity: Array
    observations: Array
    regime: Array
    slow_sigma: Array


def linearise(problem: Problem, trajectory: Trajectory, theta: Array, free: Array, dynamic: bool) -> Linearisation:
    samples, channels = problem.sensing.readings.shape
    out = Linearisation(
        transition=np.zeros((samples, MOTION, DRIVING)),
        defect=np.zeros((samples, MOTION)),
        parameter_drive=np.zeros((samples, MOTION, np.count_nonzero(free < MOTION_PARAMETERS))),
        sensitivity=np.zeros((samples, channels, problem.state_size)),
        observations=np.zeros((samples, channels, 1 + len(free))),
        regime=np.zeros((samples, channels), dtype=np.int64),
        slow_sigma=np.zeros((samples, channels)),
    )
    quaternions, states, forcing = trajectory.quaternions, trajectory.states, problem.forcing
    scratch = (rod_memory(forcing), np.zeros((MOTION, COLUMNS)), workspace())
    _steps(forcing, dynamic, quaternions, states, trajectory.breaks, theta, free, *scratch, out)
    _readings(forcing, problem.sensing, quaternions, states, theta, free, blank_rows(channels, len(theta)), out)
    return out


@leaf
def _steps(
    forcing: Forcing,
    dynamic: bool,
    quaternions: Array,
    states: Array,
    breaks: Array,
    theta: Array,
    free: Array,
    memory: Array,
    transition: Array,
    work: Array,
    out: Linearisation,
) -> None:
    for k in range(1, len(states)):
        if breaks[k] & GAP:
            memory[:, 0] = np.nan
            continue
        q, rate = quaternion_at(quaternions[k - 1], 0), vector_at(states[k - 1], RATE)
        if dynamic:
            q, rate = fly(forcing, k - 1, k, q, states[k - 1], theta, memory, transition, work)
        else:
            q = coast(q, rate, forcing.time_s[k] - forcing.time_s[k - 1], transition)
        put(out.defect[k], ATTITUDE, turn_between(quaternion_at(quaternions[k], 0), q))
        put(out.defect[k], RATE, subtract(rate, vector_at(states[k], RATE)))
        for i in range(MOTION):
            for j in range(DRIVING):
                out.transition[k, i, j] = transition[i, j]
            for j in range(out.parameter_drive.shape[2]):
                out.parameter_drive[k, i, j] = transition[i, DRIVING + free[j]]


@leaf
def _readings(
    forcing: Forcing,
    sensing: Sensing,
    quaternions: Array,
    states: Array,
    theta: Array,
    free: Array,
    rows: Rows,
    out: Linearisation,
) -> None:
    lost = len(states) < 0  # False, but not a literal, which would compile `measure` a second time
    for k in range(len(states)):
        measure(forcing, sensing, k, quaternion_at(quaternions[k], 0), states[k], theta, lost, rows)
        for channel in range(len(rows.regime)):
            out.regime[k, channel], out.slow_sigma[k, channel] = rows.regime[channel], rows.slow_sigma[channel]
            if rows.regime[channel] == UNUSED:
                continue
            out.observations[k, channel, 0] = rows.residual[channel]
            for i in range(out.sensitivity.shape[2]):
                out.sensitivity[k, channel, i] = rows.derivatives[channel, i]
            for j in range(len(free)):
                out.observations[k, channel, 1 + j] = -rows.derivatives[channel, STATES + free[j]]
