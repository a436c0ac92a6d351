"""The numbers in which a unit reports its attitude: a quaternion, or right ascension, declination and roll.

The three angles are in degrees. The first two are those of the sensor's Z. The roll is the position angle of its Y,
from north through east. With the direction "frame_to_sensor", a quaternion is conjugated, and the roll changes sign.
"""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from ..numerics.vectors import Array

_NORM_TOLERANCE = 0.1  # a quaternion that is further from length one is no solution


def is_solution(numbers: Array) -> Array:
    """Which rows hold an attitude. A unit that has none sends zeros, or numbers out of range."""
    if numbers.shape[1] == 4:
        return np.abs(np.linalg.norm(numbers, axis=1) - 1) < _NORM_TOLERANCE
    return np.logical_and((np.abs(numbers) <= (360, 90, 360)).all(axis=1), numbers.any(axis=1))


def sensor_to_frame(numbers: Array, direction: str) -> Rotation:
    """The attitudes from rows of x, y, z and w, or of the three angles."""
    forward = direction == "sensor_to_frame"
    if numbers.shape[1] == 4:
        return Rotation.from_quat(numbers) if forward else Rotation.from_quat(numbers).inv()
    ra_deg, dec_deg, roll_deg = numbers.T
    angles_deg = np.column_stack([90 + ra_deg, 90 - dec_deg, -roll_deg if forward else roll_deg])
    return Rotation.from_euler("ZXZ", angles_deg, degrees=True)


def as_numbers(attitudes: Rotation, direction: str, count: int) -> Array:
    """The inverse of `sensor_to_frame`, for rows of four numbers or three. A quaternion's scalar is never negative."""
    forward = direction == "sensor_to_frame"
    if count == 4:
        return (attitudes if forward else attitudes.inv()).as_quat(canonical=True)
    with warnings.catch_warnings(action="ignore"):  # at a pole, any share between right ascension and roll is right
        node_deg, tilt_deg, twist_deg = attitudes.as_euler("ZXZ", degrees=True).T
    return np.column_stack([(node_deg - 90) % 360, 90 - tilt_deg, (-twist_deg if forward else twist_deg) % 360])
