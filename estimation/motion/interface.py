"""Define what a motion model has: its parameters, its process noise, and its propagation."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ...mission.profile import Profile
from ...numerics.vectors import Array
from ..parameters import Parameters
from ..parts import Part
from ..references import References
from ..state import ATTITUDE, RATE
from .step import EVERY_AXIS, SEEN_WALKS


class Walk(NamedTuple):
    """A source of process noise. Its sigma, the root of a spectral density, is found from the data."""

    of: int  # ATTITUDE or RATE
    axes: int  # see `step.py`
    floor: float
    typical: float | None = None  # with none, a poorly observed axis is drawn towards the other two
    memory_s: float = math.inf
    bounded: bool = False  # its prior is half-normal, and not half-Cauchy: a far larger one means another model


class Bridge(NamedTuple):
    """A linear step over a gap, in attitude and rate."""

    transition: Array
    defect: Array
    noise: Array


RATE_WALKS = {f"rate_walk_{axis}_rad_s_1_5": Walk(RATE, number, floor=1e-9) for number, axis in enumerate("xyz")}
ANGLE_WALK = {"angle_walk_rad_s_0_5": Walk(ATTITUDE, EVERY_AXIS, floor=1e-6, typical=1e-4)}


class MotionModel(Part):
    """The base class of the motion models.

    The kernel is `propagate(start, end, constants, q, x, step)`: see `step.py`.
    """

    name: str
    in_words: ClassVar[str]
    # The parameters of a torque that some stored calibrations lack, by the start of their names.
    later_parameters: ClassVar[tuple[str, ...]] = ()
    searched: ClassVar[tuple[float, ...]] = ()  # the sizes of rate walk that the search tries, in rad/s^1.5
    prior_cost: ClassVar[float] = 0.0  # the negative logarithm of its odds before any reading
    is_dynamic: ClassVar[bool] = False  # it follows from the torques and the inertia
    is_held: ClassVar[bool] = False  # a controller keeps the attitude fixed in some frame
    is_spin: ClassVar[bool] = False  # the rate keeps its direction in the body, and nearly in space
    memory = 0  # the numbers that its kernel keeps from one step to the next

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    @property
    def is_free(self) -> bool:
        """Return whether the rate may take any direction."""
        return not (self.is_held or self.is_spin)

    @abstractmethod
    def walks(self) -> dict[str, Walk]: ...

    def walk_shape(self, parameters: Parameters) -> Array:
        """Return the expected sizes of the rate walks about the three body axes, relative to each other."""
        return np.ones(3)

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        return np.zeros((len(table), SEEN_WALKS))

    def opening_rate(self, inputs: Array, quaternion: Array, noise: dict[str, float]) -> tuple[Array, float] | None:
        """Return the rate expected at the start of an arc and its variance on each axis, or None if any will do."""
        return None

    def bridge(self, quaternions: Array, rates_rad_s: Array, gap_s: float) -> Bridge | None:
        """Return what lasts over a gap that is too long to propagate, given the motion on its two sides."""
        return None

    def sigma_names(self) -> list[str]:
        """Return the names of this model's walks among a pass's noise sigmas."""
        return [f"{self.name}.{name}" for name in self.walks()]

    def first_sigmas(self, rate_walk: float, parameters: Parameters) -> dict[str, float]:
        """Return the walks' starting sigmas, from one size of rate walk. Other walks start at their typical sizes."""
        shape = self.walk_shape(parameters)
        sigmas = [walk.typical or rate_walk * shape[walk.axes] for walk in self.walks().values()]
        return dict(zip(self.sigma_names(), map(float, sigmas), strict=True))

    def walk_table(self, noise: dict[str, float]) -> Array:
        """Return the walks as a table for the kernels. A walk that a stored calibration lacks has its typical size."""
        named = zip(self.sigma_names(), self.walks().values(), strict=True)
        return np.array([[w.of, w.axes, w.memory_s, noise.get(name, w.typical)] for name, w in named], dtype=float)
