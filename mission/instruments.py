"""The profile's [[instruments]]: the cameras, detectors and antennas whose pointing is wanted. None is ever fitted."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ..numerics.vectors import Array, perpendicular_pair, unit_rows
from .schema import Direction, Table

_LEAST_SINE = 0.01  # an up direction that is nearer the axis than this (0.6 deg) is taken for a mistake
_HalfCone = Annotated[float, Field(gt=0, le=180)]
_HalfSide = Annotated[float, Field(gt=0, lt=90)]


class Instrument(Table):
    """`half_fov_deg` is a cone's half angle, or a rectangle's two: across the up direction, and along it."""

    name: Annotated[str, Field(min_length=1)]
    axis: Direction
    up: Direction | None = None
    half_fov_deg: _HalfCone | tuple[_HalfSide, _HalfSide] | None = None

    @property
    def axes_body(self) -> tuple[Array, Array, Array]:
        """Unit vectors along the axis, up and right. By default, up is the body axis that is furthest from the axis."""
        axis = np.array(self.axis)
        up = perpendicular_pair(axis)[0] if self.up is None else np.array(self.up)
        right = unit_rows(np.cross(axis, up))
        return axis, np.cross(right, axis), right

    @model_validator(mode="after")
    def _up_is_across_the_axis(self) -> Self:
        if self.up is None and isinstance(self.half_fov_deg, tuple):
            raise ValueError("a rectangular field of view needs 'up'")
        if self.up is not None and np.linalg.norm(np.cross(self.axis, self.up)) < _LEAST_SINE:
            raise ValueError("'up' must not lie along the axis")
        return self
