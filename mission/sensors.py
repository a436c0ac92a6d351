"""The profile's sensors. Noise levels are first guesses; the other figures are priors."""

import math
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from .schema import IDENTITY, Direction, Square, Table, Triple

NANOTESLA_PER = {"nT": 1.0, "uT": 1e3, "mT": 1e6, "T": 1e9, "mG": 100.0, "G": 1e5}
DEG_S_PER = {"deg/s": 1.0, "rad/s": 180 / math.pi, "deg/h": 1 / 3600, "rpm": 6.0}
COUNTS = "counts"  # a unit whose size the data must show, if no scale is given


def _orthonormal(matrix: Square) -> Square:
    left, singular_values, right = np.linalg.svd(np.array(matrix))
    if np.abs(singular_values - 1).max() > 0.01:
        raise ValueError("a mounting matrix must have perpendicular rows of length 1")
    # Typed matrices are rounded; the nearest exact one keeps the rounding out of the gain.
    x, y, z = map(tuple, (left @ right).tolist())
    return matrix if np.abs(singular_values - 1).max() < 1e-12 else (x, y, z)


Mounting = Annotated[Square, AfterValidator(_orthonormal)]
HalfAngle = Annotated[float, Field(gt=0, le=90)]
Sigmas = tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
QuaternionOrder = Literal["xyzw", "wxyz"]
QuaternionDirection = Literal["sensor_to_frame", "frame_to_sensor"]
AttitudeFrame = Literal["gcrs", "teme", "itrs", "orbital"]
Aberration = Literal["corrected", "uncorrected"]
# Each key that says how a quaternion is meant, and its values.
CONVENTIONS = {
    "order": get_args(QuaternionOrder),
    "direction": get_args(QuaternionDirection),
    "frame": get_args(AttitudeFrame),
}


class Regressor(Table):
    """A telemetry column that the magnetometer's bias follows, such as a temperature or a current."""

    column: str
    reference: float = 0.0
    sigma_nt_per_unit: PositiveFloat = 10_000.0


class Timed(Table):
    """How old a sensor's readings are at their stamps. With no sigma, a value is exact unless the data show a lag."""

    latency_s: float = 0.0
    latency_sigma_s: NonNegativeFloat | None = None
    time_constant_s: NonNegativeFloat = 0.0  # of its own first-order smoothing filter
    time_constant_sigma_s: NonNegativeFloat | None = None

    @property
    def timing(self) -> frozenset[tuple[str, float]]:
        """Those of these keys that are not at their defaults, with their values."""
        values = ((key, getattr(self, key), field.default) for key, field in Timed.model_fields.items())
        return frozenset((key, value) for key, value, default in values if value != default)


class Magnetometer(Timed):
    columns: tuple[str, str, str]
    unit: Literal["nT", "uT", "mT", "T", "mG", "G", "counts"] = "counts"
    scale: PositiveFloat | None = None  # units a count; nT, if the unit is counts
    to_body: Mounting = IDENTITY
    alignment_sigma_deg: NonNegativeFloat | None = None
    noise_nt: PositiveFloat = 300.0
    bias_nt: Triple = (0, 0, 0)
    bias_sigma_nt: Sigmas = (200_000, 200_000, 200_000)
    gain_sigma: NonNegativeFloat = 0.05
    non_orthogonality_sigma_deg: NonNegativeFloat = 2.0
    saturation_nt: PositiveFloat | None = None
    offset_from_magnet_m: Triple | None = None
    regressors: tuple[Regressor, ...] = ()

    @property
    def nt_per_unit(self) -> float:
        return NANOTESLA_PER.get(self.unit, 1.0) * (self.scale or 1.0)


class Gyro(Timed):
    columns: tuple[str, str, str]
    unit: Literal["deg/s", "rad/s", "deg/h", "rpm", "counts"] = "counts"
    scale: PositiveFloat | None = None  # units a count; deg/s, if the unit is counts
    to_body: Mounting = IDENTITY
    noise_deg_s: PositiveFloat = 0.1
    bias_deg_s: Triple = (0, 0, 0)
    bias_sigma_deg_s: NonNegativeFloat = 5.0
    scale_sigma: NonNegativeFloat = 0.01
    alignment_sigma_deg: NonNegativeFloat = 0.5
    saturation_deg_s: PositiveFloat | None = None
    ignore: bool = False  # its columns are read and kept, but not fitted

    @property
    def deg_s_per_unit(self) -> float:
        return DEG_S_PER.get(self.unit, 1.0) * (self.scale or 1.0)


class OpticalSensor(Timed):
    column: str
    normal: Direction | None = None
    normal_sigma_deg: NonNegativeFloat = 2.0
    noise: PositiveFloat | None = None
    saturation: float | None = None


class SunSensor(OpticalSensor):
    """A photodiode or the UV sensor, in the unit of its column."""

    full_scale: PositiveFloat | None = None
    full_scale_sigma: PositiveFloat | None = None
    dark: float = 0.0
    half_fov_deg: HalfAngle = 90.0
    cosine_limit_deg: HalfAngle | None = None

    @property
    def usable_deg(self) -> float:
        """The angle up to which the reading follows the cosine."""
        return self.cosine_limit_deg or 0.8 * self.half_fov_deg

    @model_validator(mode="after")
    def _limit_inside_field(self) -> Self:
        if self.usable_deg > self.half_fov_deg:
            raise ValueError("cosine_limit_deg cannot be over half_fov_deg")
        return self


class Panel(OpticalSensor):
    """A solar panel's current or power, in the unit of its column."""

    full_scale: PositiveFloat | None = None
    full_scale_sigma: PositiveFloat | None = None
    dark: float = 0.0
    temperature_column: str | None = None  # in deg C


class HorizonSensor(OpticalSensor):
    normal: Direction
    half_fov_deg: HalfAngle = 5.0
    space_level: float
    earth_level: float

    @model_validator(mode="after")
    def _levels_differ(self) -> Self:
        if self.space_level == self.earth_level:
            raise ValueError("space_level and earth_level must differ")
        return self


class SunVector(Timed):
    """Three columns are a vector of any length. Two are the angles atan(x / z) and atan(y / z) from the sensor's Z."""

    columns: tuple[str, str, str] | tuple[str, str]
    unit: Literal["deg", "rad"] = "deg"  # of angles
    to_body: Mounting = IDENTITY
    alignment_sigma_deg: NonNegativeFloat = 1.0
    noise_deg: PositiveFloat = 1.0
    half_fov_deg: Annotated[float, Field(gt=0, le=180)] = 180.0


class QuaternionColumns(Table):
    """How four columns hold an attitude. With `sensor_to_frame`, the quaternion takes sensor vectors to the frame."""

    columns: tuple[str, str, str, str]
    order: QuaternionOrder = "xyzw"
    direction: QuaternionDirection = "sensor_to_frame"
    frame: AttitudeFrame = "gcrs"

    @property
    def columns_xyzw(self) -> list[str]:
        return [self.columns[self.order.index(axis)] for axis in "xyzw"]


class StarTracker(QuaternionColumns, Timed):
    """A star tracker, or the attitude that the satellite works out on board.

    Three columns are the right ascension and declination of its Z, and the position angle of its Y, in degrees.
    """

    columns: Annotated[tuple[str, ...], Field(min_length=3, max_length=4)]  # type: ignore[assignment]
    aberration: Aberration = "corrected"  # of starlight along its Z
    to_body: Mounting = IDENTITY
    alignment_sigma_deg: NonNegativeFloat = 0.5  # of any tracker but the first, which defines the body axes
    noise_arcsec: PositiveFloat = 60.0
    valid_column: str | None = None  # zero where there is no solution

    @model_validator(mode="after")
    def _right_handed(self) -> Self:
        if np.linalg.det(self.to_body) < 0:
            raise ValueError("to_body must be a rotation: a quaternion has no mirrored axes")
        return self

    @model_validator(mode="after")
    def _order_is_of_a_quaternion(self) -> Self:
        if len(self.columns) == 3 and self.order != "xyzw":
            raise ValueError("three columns are right ascension, declination and roll; 'order' is for four")
        return self


class Wheel(Timed):
    """A positive speed is momentum along the axis."""

    column: str
    unit: Literal["rpm", "rad/s", "N m s"] = "rpm"
    axis: Direction | None = None
    axis_sigma_deg: NonNegativeFloat = 1.0
    inertia_kg_m2: PositiveFloat | None = None


class Antenna(Table):
    axis: Direction
    half_width_deg: Annotated[float, Field(gt=0, le=180)]


class Coils(Table):
    """The commanded dipole along the body axes. A value holds from its sample until the next."""

    columns: tuple[str, str, str]
    a_m2_per_unit: Triple = (1, 1, 1)
    field_sigma_nt_per_a_m2: PositiveFloat = 20_000.0
