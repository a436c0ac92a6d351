"""The profile's [body]: mass properties, magnet and rods. All of it is a prior that flight data may move."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, NonNegativeFloat, PositiveFloat

from .schema import Direction, Square, Table, Triple


def _physical(inertia: Square) -> Square:
    matrix = np.array(inertia)
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError("an inertia tensor must be symmetric")
    if np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError("the principal moments of inertia must be positive")
    return inertia


Inertia = Annotated[Square, AfterValidator(_physical)]


class Rod(Table):
    axis: Direction
    volume_m3: PositiveFloat
    apparent_permeability: PositiveFloat
    coercivity_a_m: NonNegativeFloat

    def as_row(self, strength: float = 1.0) -> tuple[float, ...]:
        """For the kernels: the axis, permeability times volume, and coercivity."""
        return (*self.axis, strength * self.apparent_permeability * self.volume_m3, self.coercivity_a_m)


class Body(Table):
    inertia_kg_m2: Inertia | None = None
    inertia_sigma_percent: NonNegativeFloat = 3.0
    inertia_changes: bool = False  # as in a deployment; the other inertia is fitted
    dipole_a_m2: Triple = (0, 0, 0)
    dipole_sigma_a_m2: NonNegativeFloat | None = None
    rods: tuple[Rod, ...] = ()
    rods_sigma_percent: NonNegativeFloat = 30.0
