"""Linearise the sensors and the motion about a trajectory, sample by sample."""

import math
from typing import NamedTuple

from ...numerics.compiled import internal, leaf
from ...numerics.matrices import clear, set_multiple, set_product
from ...numerics.vectors import Array, Vector, dot, put, subtract, unit, vector_at
from ...physics.rotations import quaternion_at, to_body, turn_between
from ..motion.propagate import Moving, add_one_walk, add_process_noise, propagate
from ..packing import CHANNELS, INPUTS, SLOTS, Packed, share
from ..references import FIELD_NT, TIME_S
from ..sensors.measure import Sensing, measure
from ..sensors.rows import REGIME, RESIDUAL, SLOW_SIGMA, UNUSED
from ..state import ATTITUDE, DRIVING, GAP, JITTER, MOTION, RATE


class Path(NamedTuple):
    """A trajectory for the kernels. `values` has room for one sample's states, followed by the parameters."""

    references: Array
    quaternions: Array
    states: Array
    models: Array
    breaks: Array
    values: Array


class Steps(NamedTuple):
    """The linearised motion, in which row k is the step that leads to sample k."""

    transition: Array
    defect: Array  # attitude and rate carried from the sample before, less those of the trajectory
    parameter_drive: Array
    noise: Array


class Readings(NamedTuple):
    sensitivity: Array
    observations: Array
    regime: Array
    slow_sigma: Array


@leaf
def linearise_steps(path: Path, moving: Moving, walks: Array, bases: Array, out: Steps) -> None:
    """Write each step's transition, defect, parameter derivatives and process noise.

    For each model, `walks` has its table, and `bases` the derivatives of its `x` by the scaled parameters.
    """
    transition, values = moving.step.transition, path.values
    for k in range(1, len(path.states)):
        model, step_s = path.models[k], path.references[k, TIME_S] - path.references[k - 1, TIME_S]
        if path.breaks[k] & GAP or model != path.models[k - 1]:
            moving.step.memory[:] = math.nan
        if path.breaks[k] & GAP:
            continue
        set_multiple(values, 1.0, path.states[k - 1])
        q, rate = propagate(moving, model, path.references, k - 1, k, quaternion_at(path.quaternions[k - 1], 0), values)
        put(out.defect[k], ATTITUDE, turn_between(quaternion_at(path.quaternions[k], 0), q))
        put(out.defect[k], RATE, subtract(rate, vector_at(path.states[k], RATE)))
        for i in range(MOTION):
            for j in range(DRIVING):
                out.transition[k, i, j] = transition[i, j]
        set_product(out.parameter_drive[k], transition[:, DRIVING:], bases[model])
        seen = moving.packed.inputs[k][share(moving.packed, model, INPUTS)]
        add_process_noise(out.noise[k], walks[model], seen, step_s, rate, _field_in_body(path, k))


@internal
def _field_in_body(path: Path, k: int) -> Vector:
    return unit(to_body(quaternion_at(path.quaternions[k], 0), vector_at(path.references[k], FIELD_NT)))


@leaf
def linearise_readings(path: Path, sensing: Sensing, columns: Array, out: Readings) -> None:
    """Write each reading's residual and derivatives.

    `columns` lies beside the sensors' slots: each free parameter's place in a row of observations, or else 0.
    """
    packed, states = sensing.packed, path.states.shape[1]
    for k in range(len(path.states)):
        set_multiple(path.values, 1.0, path.states[k])
        measure(sensing, path.references, k, quaternion_at(path.quaternions[k], 0), path.values, False)
        for number in range(len(packed.addresses)):
            slots, own = packed.slots[share(packed, number, SLOTS)], columns[share(packed, number, SLOTS)]
            for channel in range(packed.edges[number, CHANNELS], packed.edges[number + 1, CHANNELS]):
                row = sensing.rows[channel]
                out.regime[k, channel] = row[REGIME]
                if row[REGIME] == UNUSED:
                    continue
                out.observations[k, channel, 0], out.slow_sigma[k, channel] = row[RESIDUAL], row[SLOW_SIGMA]
                out.sensitivity[k, channel, JITTER] = dot(vector_at(row, ATTITUDE), vector_at(path.values, RATE))
                for j in range(len(slots)):
                    if slots[j] < states:
                        out.sensitivity[k, channel, slots[j]] = row[j]
                    elif own[j]:
                        out.observations[k, channel, own[j]] = -row[j]


@leaf
def walk_scores(
    path: Path, motions: Packed, walks: Array, score: Array, information: Array, q: Array, out: Array
) -> None:
    """Write r' Q r and its expected value tr(Q N), for each step with no break and each of its model's walks."""
    for k in range(1, len(score)):
        model, step_s = path.models[k], path.references[k, TIME_S] - path.references[k - 1, TIME_S]
        rate, field = vector_at(path.states[k], RATE), _field_in_body(path, k)
        for number in range(walks.shape[1] * (path.breaks[k] == 0)):
            if walks[model, number, 3] > 0:
                clear(q)
                add_one_walk(
                    q, walks[model, number], motions.inputs[k][share(motions, model, INPUTS)], step_s, rate, field
                )
                seen, expected = 0.0, 0.0
                for i in range(MOTION):
                    for j in range(MOTION):
                        seen += q[i, j] * score[k, i] * score[k, j]
                        expected += q[i, j] * information[k, i, j]
                out[0, k, number], out[1, k, number] = seen, expected
