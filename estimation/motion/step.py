"""Define what a motion model's kernel is given and writes, and the process noise of one step."""

from typing import NamedTuple

from ...numerics.compiled import inlined, internal
from ...numerics.vectors import AXES, Array, Vector, add_scaled, cross, dot, norm, put, scale, unit
from ...physics.rotations import Quaternion, put_quaternion
from ..state import ATTITUDE, MOTION, RATE

# A random walk is of the angle or of the rate, and about one of the body axes 0, 1 and 2, or else:
EVERY_AXIS, ALONG_RATE, ACROSS_RATE = 3, 4, 5
PRECESSING = 6  # the part of the field that lies across the rate
BRAKING = 7  # the part of the rate that lies across the field
WOBBLING = 8  # across the rate, with the rate turned too so that it keeps its direction in space
# About each body axis, with its density multiplied by that axis's shape in the inputs; or by the gyro's changes there.
SHAPED, GYRO_SHAPED = 9, 10
# A model's inputs begin with the densities of walks that the telemetry shows: of the angle, then the rate, by axis.
# The shapes follow, in the same order, and then the gyro's changes.
SHAPES, GYRO_SHAPES, SEEN_WALKS = MOTION, 2 * MOTION, 2 * MOTION + 3
SLOWEST_SPIN_RAD_S = 1e-3  # keeps the turn of a spin's axis finite


class Sample(NamedTuple):
    references: Array
    inputs: Array


class Step(NamedTuple):
    """A motion kernel's result, in the first two fields, and its workspace."""

    end: Array  # the quaternion, then the rate
    transition: Array  # the derivatives of attitude and rate by its `x`. With no columns, none are wanted
    memory: Array  # its own, from one step to the next; NaN at the start of an arc
    work: Array  # four layers shaped like the transition


@inlined
def arrive(step: Step, q: Quaternion, rate: Vector) -> None:
    put_quaternion(step.end, 0, q)
    put(step.end, 4, rate)


@inlined
def set_column(matrix: Array, column: int, v: Vector) -> None:
    matrix[0, column], matrix[1, column], matrix[2, column] = v


@internal
def set_identity(transition: Array) -> None:
    for i in range(MOTION):
        for j in range(transition.shape[1]):
            transition[i, j] = 1.0 if i == j else 0.0


@internal
def add_walk(
    noise: Array, density: float, of: int, axes: int, memory_s: float, step_s: float, rate: Vector, field: Vector
) -> None:
    """Add to Q what white noise of this density gives, on the derivative of the angle or of the rate.

    A rate that decays with a finite memory has the same limits for short and for long steps as a Gauss-Markov one.
    `field` is the field's direction in the body.
    """
    if axes == BRAKING:
        _add_braking(noise, density, step_s, rate, field)
        return
    if axes == WOBBLING:
        _add_wobble(noise, density * abs(step_s), rate)
        return
    span_s, memories = abs(step_s), abs(step_s) / memory_s
    angle, both, speed = span_s, 0.0, 0.0
    if of == RATE:
        angle = span_s**3 / (3 + memories**2)
        both, speed = step_s * span_s / (2 * (1 + memories) ** 2), span_s / (1 + 2 * memories)
    along = unit(rate)
    if axes == PRECESSING:
        along = add_scaled(field, -dot(field, along), along)
    for i in range(3):
        for j in range(3):
            weight = 1.0 if i == j and axes in (i, EVERY_AXIS, ACROSS_RATE) else 0.0
            if axes >= ALONG_RATE:
                weight += along[i] * along[j] * (-1 if axes == ACROSS_RATE else 1)
            if weight != 0.0:
                noise[ATTITUDE + i, ATTITUDE + j] += density * weight * angle
                noise[ATTITUDE + i, RATE + j] += density * weight * both
                noise[RATE + i, ATTITUDE + j] += density * weight * both
                noise[RATE + i, RATE + j] += density * weight * speed


@internal
def _add_wobble(noise: Array, variance: float, rate: Vector) -> None:
    """Add to Q a wobble, which moves the spin axis in the body but not in space.

    A turn e of the body across its spin axis changes the body rate by w x e, at whatever moment it comes.
    """
    axis = unit(rate)
    for j in range(3):
        turn = add_scaled(AXES[j], -axis[j], axis)
        change = cross(rate, turn)
        for a in range(3):
            for b in range(3):
                noise[ATTITUDE + a, ATTITUDE + b] += variance * turn[a] * turn[b]
                noise[ATTITUDE + a, RATE + b] += variance * turn[a] * change[b]
                noise[RATE + b, ATTITUDE + a] += variance * turn[a] * change[b]
                noise[RATE + a, RATE + b] += variance * change[a] * change[b]


@internal
def _add_braking(noise: Array, density: float, step_s: float, rate: Vector, field: Vector) -> None:
    """Add to Q a random magnetic braking.

    A magnetic torque lies across the field, so it cannot change a spin's speed without turning its axis too.
    """
    speed = max(norm(rate), SLOWEST_SPIN_RAD_S)
    axis, span_s = scale(1 / speed, rate), abs(step_s)
    cosine = dot(axis, field)
    faster, turn = scale(1 - cosine**2, axis), scale(-cosine / speed, cross(axis, field))
    for i in range(3):
        for j in range(3):
            along, mixed = faster[i] * faster[j], turn[i] * faster[j] + faster[i] * turn[j]
            both = density * span_s * (along * step_s / 2 + turn[i] * faster[j])
            angle = along * step_s**2 / 3 + mixed * step_s / 2 + turn[i] * turn[j]
            noise[ATTITUDE + i, ATTITUDE + j] += density * span_s * angle
            noise[ATTITUDE + i, RATE + j] += both
            noise[RATE + j, ATTITUDE + i] += both
            noise[RATE + i, RATE + j] += density * span_s * along
