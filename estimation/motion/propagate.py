"""Propagate the motion from one sample to the next under any model, with its derivatives and its process noise."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.calls import Signature
from ...numerics.compiled import internal, leaf
from ...numerics.vectors import Array, Vector, vector_at
from ...physics.rotations import Quaternion, quaternion_at
from ..packing import CONSTANTS, INPUTS, SLOTS, Packed, gather, share
from ..state import ATTITUDE, MOTION, RATE
from .step import GYRO_SHAPES, SHAPED, SHAPES, Sample, Step, add_walk

_ROW = np.zeros(0)
_SAMPLE, _STEP = Sample(_ROW, _ROW), Step(_ROW, np.zeros((0, 0)), _ROW, np.zeros((0, 0, 0)))
PROPAGATE = Signature(_SAMPLE, _SAMPLE, _ROW, (0.0, 0.0, 0.0, 1.0), _ROW, _STEP)
_call = PROPAGATE.call


class Moving(NamedTuple):
    """The packed motion models and their workspace."""

    packed: Packed
    x: Array
    step: Step


def moving_of(packed: Packed, columns: int, memory: int) -> Moving:
    step = Step(np.zeros(7), np.zeros((MOTION, columns)), np.full(memory, np.nan), np.zeros((4, MOTION, columns)))
    return Moving(packed, np.zeros(np.diff(packed.edges[:, SLOTS]).max()), step)


@internal
def propagate(
    moving: Moving, model: int, references: Array, start: int, end: int, q: Quaternion, values: Array
) -> tuple[Quaternion, Vector]:
    """Return the attitude and rate at sample `end`. `values` holds the states at `start`, and then the parameters."""
    packed = moving.packed
    before = Sample(references[start], packed.inputs[start][share(packed, model, INPUTS)])
    after = Sample(references[end], packed.inputs[end][share(packed, model, INPUTS)])
    constants, x = (
        packed.constants[share(packed, model, CONSTANTS)],
        moving.x[: gather(packed, model, values, moving.x)],
    )
    _call(packed.addresses[model], (before, after, constants, q, x, moving.step))
    return quaternion_at(moving.step.end, 0), vector_at(moving.step.end, 4)


@internal
def add_one_walk(noise: Array, walk: Array, seen: Array, step_s: float, rate: Vector, field: Vector) -> None:
    """Add one walk's process noise to Q. `walk` is a row of a model's table of walks."""
    of, axes, memory_s, sigma = int(walk[0]), int(walk[1]), walk[2], walk[3]
    if axes >= SHAPED:
        shapes = seen[SHAPES + of if axes == SHAPED else GYRO_SHAPES :][:3]
        for i in range(len(shapes)):
            add_walk(noise, sigma**2 * shapes[i], of, i, memory_s, step_s, rate, field)
            if of == RATE:  # it is the error of an interpolated reading, which grows evenly over the step
                add_walk(noise, -(sigma**2) * shapes[i] * step_s**2 / 12, ATTITUDE, i, memory_s, step_s, rate, field)
    elif sigma > 0:
        add_walk(noise, sigma**2, of, axes, memory_s, step_s, rate, field)


@leaf
def add_process_noise(noise: Array, walks: Array, seen: Array, step_s: float, rate: Vector, field: Vector) -> None:
    """Add to Q the process noise of a model's walks, a row each, and of those that its inputs show."""
    for number in range(len(walks)):
        add_one_walk(noise, walks[number], seen, step_s, rate, field)
    for i in range(MOTION):
        if seen[i] != 0:
            add_walk(noise, seen[i], ATTITUDE if i < RATE else RATE, i % 3, math.inf, step_s, rate, field)
