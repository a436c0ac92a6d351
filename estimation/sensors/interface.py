"""Define what a kind of sensor has: its channels, their noise, and what its readings say without an attitude."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from ...mission.profile import Profile
from ...mission.sensors import Panel, SunSensor
from ...numerics.vectors import Array
from ..parameters import Parameters
from ..parts import Part, Variables, timing_priors
from ..references import References
from ..timing import Timing
from .rows import AWAY, DIRECT, NIGHT

SUFFIXES = {DIRECT: "", AWAY: "_away", NIGHT: "_night"}  # of a channel's noise sigma in each regime
NoiseSigmas = dict[str, float]


class VectorObservation(NamedTuple):
    """One direction in both frames, as unit vectors. Rows with no reading are NaN in `body`."""

    body: Array
    gcrs: Array


class Face(NamedTuple):
    """A channel that follows the cosine to the Sun. Its parameters are `full_scale`, `dark` and `tilt_deg`."""

    name: str
    settings: SunSensor | Panel
    normal: tuple[float, float, float]
    full_scale: float
    usable_deg: float
    half_fov_deg: float
    sigma: float  # of full scale, where there is no attitude with which to take the earthshine off
    sees_earthshine: bool = True


class Sensor(Part):
    """The base class of the sensors. The kernel is `predict(view, inputs, constants, x, rows)`: see `rows.py`.

    Its inputs begin with one entry a channel, which is NaN where the channel has no reading.
    """

    senses: ClassVar[Literal["field", "sun", "nadir", "rate", "attitude"]]
    table: str  # of the profile
    channels: list[str]
    unit: ClassVar[str] = "the column's"  # of its channels
    reads_values: ClassVar[bool] = True  # each channel is a column of the telemetry, and not an angle to a reading
    faces: Sequence[Face] = ()
    timing: Timing

    @classmethod
    @abstractmethod
    def of(cls, profile: Profile) -> list[Self]:
        """Return the profile's sensors of this kind."""

    def timings(self) -> list[Timing]:
        return [self.timing]

    def all_variables(self) -> Variables:
        """Return the kernel's variables, followed by the latency and the time constant.

        `measure` reads those two, and gives the kernel the attitude of that earlier time.
        """
        return self.variables() | timing_priors(self.timing)

    @abstractmethod
    def noise_sigmas(self) -> NoiseSigmas:
        """Return the first guess at the white noise of each channel, in each regime that it has."""

    def search_sigmas(self) -> list[float]:
        """Return a sigma for each channel that covers the errors which the search does not estimate."""
        return [2 * self.noise_sigmas()[name] for name in self.channels]

    def vector_observation(
        self, inputs: Array, parameters: Parameters, references: References
    ) -> VectorObservation | None:
        return None

    def sun_readings(self, table: pd.DataFrame) -> tuple[Array, float] | None:
        """If it reads the Sun's whole direction, return that in body axes, uncalibrated, and its RMS error in deg."""
        return None

    def attitudes(self, inputs: Array, parameters: Parameters) -> Array | None:
        """Return the measured quaternions, or None if the sensor does not read the whole attitude."""
        return None

    def rates_rad_s(self, inputs: Array, parameters: Parameters) -> Array | None:
        """Return the measured rates in body axes, or None if the sensor does not read the rate."""
        return None

    def strays(self, parameters: Parameters, noise: NoiseSigmas) -> bool:
        """Return whether the fit moved the sensor's direction, or raised its noise, more than a sound one needs."""
        return False

    def lasting_error_deg(self, table: pd.DataFrame) -> Array:
        """Return, for each sample, an error of the attitude about each axis that no residual can show."""
        return np.zeros(len(table))

    def slow_sigma(self, noise: NoiseSigmas) -> float:
        """Return the slow error of the direction that it reads, in its channels' unit, besides their white noise."""
        return 0.0
