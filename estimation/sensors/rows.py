"""Define what a sensor's kernel is given, and the row that it writes for each channel.

A row holds the derivatives of the prediction by the sensor's `x`, which start as zeros, and ends in the three entries
that `report` sets. A small rotation e of the body moves a body vector v by v x e.
"""

import math
from typing import NamedTuple

from ...numerics.compiled import inlined, internal
from ...numerics.vectors import Array, Vector, put, scale
from ...physics.rotations import Quaternion, from_rotation_vector, right_jacobian_times, to_gcrs, turned
from ..state import ATTITUDE

RESIDUAL, REGIME, SLOW_SIGMA = -3, -2, -1
# A regime is what a channel sees. Each regime has a noise sigma of its own.
UNUSED = -1
DIRECT = 0  # the field, the rate, the stars, the Sun inside the cosine range, or the horizon
AWAY = 1  # a sun sensor in daylight that faces away from the Sun; the IR sensor on plain Earth or space
NIGHT = 2
REGIMES = 3

DEGREE = math.pi / 180
LEVEL_STRIDE = 5  # readings that show only a level add nothing to the attitude, and a few of them suffice


class View(NamedTuple):
    """One sample, as every sensor sees it."""

    q: Quaternion
    sun_body: Vector
    references: Array
    late_s: float  # how much later than the references the sample was truly taken
    sample: int
    lost: bool  # the attitude may be far off, and cannot say which sensor sees what


@inlined
def report(row: Array, residual: float, regime: int, slow_sigma: float) -> None:
    """Write a row's residual, which is the reading less the prediction, and its regime and slow sigma.

    `slow_sigma` is an error that neighbouring readings share.
    """
    row[RESIDUAL], row[REGIME], row[SLOW_SIGMA] = residual, regime, slow_sigma


@internal
def misaligned(q: Quaternion, rotation_deg: Vector) -> Quaternion:
    """Return the attitude seen by a sensor whose mounting is off by a rotation vector, in deg about the body axes."""
    return turned(q, scale(DEGREE, rotation_deg))


@internal
def put_misaligned(row: Array, misalignment: int, rotation_deg: Vector, gradient: Vector) -> None:
    """Write the derivatives by the attitude and the misalignment, from that by a rotation of the misaligned axes."""
    rotation_rad = scale(DEGREE, rotation_deg)
    put(row, ATTITUDE, to_gcrs(from_rotation_vector(rotation_rad), gradient))
    put(row, misalignment, scale(DEGREE, right_jacobian_times(scale(-1.0, rotation_rad), gradient)))
