"""One satellite, as its TOML profile describes it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PositiveInt, model_validator

from .body import Body
from .errors import InputError
from .frames import Frame
from .instruments import Instrument
from .kinds import SENSOR_KINDS
from .schema import Table, locate, read_toml, validate
from .sensors import (
    Antenna,
    Coils,
    Gyro,
    HorizonSensor,
    Magnetometer,
    Panel,
    StarTracker,
    SunSensor,
    SunVector,
    Wheel,
)
from .sources import GPS_COLUMNS as GPS_COLUMNS
from .sources import Gps, OrbitSource, TableLayout, Time

MAG_COLUMNS = ["mag_x_nt", "mag_y_nt", "mag_z_nt"]
GYRO_COLUMNS = ["gyro_x_deg_s", "gyro_y_deg_s", "gyro_z_deg_s"]
COIL_COLUMNS = ["coil_x_a_m2", "coil_y_a_m2", "coil_z_a_m2"]
TOLERANCE_DEG = 10.0  # the default: enough for an antenna or a wide camera
ANTENNA = "antenna"  # its name among the instruments
OPTIONAL_SENSORS = tuple(SENSOR_KINDS)


class Channel(NamedTuple):
    """A column of the telemetry table: `name` = `factor` times the input's column `source`."""

    name: str
    sensor: str
    source: str
    factor: float = 1.0


class Triad(Table):
    primary: Literal["field", "sun"] = "field"  # the direction that is matched exactly


class Quality(Table):
    tolerance_deg: Annotated[float, Field(gt=0, le=180)] = TOLERANCE_DEG  # the largest error that is still of use


class Profile(Table):
    name: str
    norad_id: PositiveInt | None = None
    time: Time = Time()
    orbit: OrbitSource = OrbitSource()
    body: Body = Body()
    magnetometer: Magnetometer | None = None
    magnetometers: tuple[Magnetometer, ...] = ()
    gyro: Gyro | None = None
    photodiodes: tuple[SunSensor, ...] = ()
    uv: SunSensor | None = None
    ir: HorizonSensor | None = None
    panels: tuple[Panel, ...] = ()
    sun_vectors: tuple[SunVector, ...] = ()
    star_trackers: tuple[StarTracker, ...] = ()
    wheels: tuple[Wheel, ...] = ()
    onboard_attitude: StarTracker | None = None
    coils: Coils | None = None
    antenna: Antenna | None = None
    instruments: tuple[Instrument, ...] = ()
    gps: Gps | None = None
    triad: Triad = Triad()
    quality: Quality = Quality()
    keep: tuple[str, ...] = ()  # other columns to carry into the telemetry table
    table: TableLayout = TableLayout()
    frame: Frame | None = None

    @model_validator(mode="after")
    def _senses_a_direction(self) -> Self:
        if self.magnetometers and not self.magnetometer:
            raise ValueError("[[magnetometers]] are further ones; give the first as [magnetometer]")
        if not (self.magnetometer or self.star_trackers or self.sun_vectors or self.sun_sensors or self.panels):
            others = "star_trackers, sun_vectors, photodiodes or panels"
            raise ValueError(f"'magnetometer' is missing, and there are no {others} in its place")
        return self

    @model_validator(mode="after")
    def _lists_are_read_together(self) -> Self:
        for table in ("photodiodes", "panels", "wheels"):
            if len({each.timing for each in getattr(self, table) if each.timing}) > 1:
                raise ValueError(f"the [[{table}]] share one latency and one time constant, but two of them differ")
        return self

    @model_validator(mode="after")
    def _instruments_have_their_own_names(self) -> Self:
        names = [each.name.casefold() for each in self.pointed]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"two of the [[instruments]] and the [antenna] are named '{name}'")
        return self

    @property
    def pointed(self) -> list[Instrument]:
        """The instruments, and the antenna as one more."""
        antennas = [self.antenna] if self.antenna else []
        beams = (Instrument(name=ANTENNA, axis=each.axis, half_fov_deg=each.half_width_deg) for each in antennas)
        return [*self.instruments, *beams]

    @property
    def sun_sensors(self) -> dict[str, SunSensor]:
        """The photodiodes and the UV sensor, by their names in the telemetry table."""
        diodes = {f"pd_{number}": diode for number, diode in enumerate(self.photodiodes, 1)}
        return diodes | ({"uv": self.uv} if self.uv else {})

    @property
    def channels(self) -> list[Channel]:
        """Every column of the telemetry table but the time."""
        found = list(self._sensor_channels())
        if self.coils:
            found += _axes(COIL_COLUMNS, "coils", self.coils.columns, self.coils.a_m2_per_unit)
        if self.gps:
            names, sources, factors = self.gps.axes
            found += _axes(names, "gps", sources, factors)
        extras = dict.fromkeys(self.keep, "kept columns")
        extras |= {panel.temperature_column: "temperatures" for panel in self.panels if panel.temperature_column}
        for magnetometer in filter(None, (self.magnetometer, *self.magnetometers)):
            extras |= {each.column: "regressors" for each in magnetometer.regressors}
        return found + [Channel(f"aux_{column}", sensor, column) for column, sensor in extras.items()]

    def _sensor_channels(self) -> Iterator[Channel]:
        for number, each in enumerate(filter(None, (self.magnetometer, *self.magnetometers)), 1):
            table = "magnetometers" if number > 1 else "magnetometer"
            yield from _axes(magnetometer_columns(number), table, each.columns, [each.nt_per_unit] * 3)
        if self.gyro:
            yield from _axes(GYRO_COLUMNS, "gyro", self.gyro.columns, [self.gyro.deg_s_per_unit] * 3)
        for name, sensor in self.sun_sensors.items():
            yield Channel(name, "uv" if name == "uv" else "photodiodes", sensor.column)
        if self.ir:
            yield Channel("ir", "ir", self.ir.column)
        for number, panel in enumerate(self.panels, 1):
            yield Channel(f"panel_{number}", "panels", panel.column)
        for number, vector in enumerate(self.sun_vectors, 1):
            names = sun_vector_columns(number, vector)
            factor = 180 / math.pi if len(names) == 2 and vector.unit == "rad" else 1.0
            yield from _axes(names, "sun_vectors", vector.columns, [factor] * len(names))
        for number, tracker in enumerate(self.star_trackers, 1):
            yield from _quaternion(f"star_tracker_{number}", "star_trackers", tracker)
        for number, wheel in enumerate(self.wheels, 1):
            factor = math.pi / 30 if wheel.unit == "rpm" else 1.0
            yield Channel(wheel_column(number, wheel), "wheels", wheel.column, factor)
        if self.onboard_attitude:
            yield from _quaternion("onboard", "onboard_attitude", self.onboard_attitude)

    def fitted(self, ignore: Iterable[str]) -> Self:
        """The profile to fit when these are ignored. It lacks ignored wheels, which would still shape the motion."""
        return self.model_copy(update={"wheels": ()}) if "wheels" in ignore else self

    def with_tolerance(self, tolerance_deg: float | None) -> Self:
        """A copy with this tolerance in place of its own; or itself, if none is given."""
        if tolerance_deg is None:
            return self
        if not 0 < tolerance_deg <= 180:
            raise InputError("--tolerance", f"must be over 0 and at most 180 deg, and is {tolerance_deg:g}")
        return self.model_copy(update={"quality": Quality(tolerance_deg=tolerance_deg)})

    def columns_of(self, sensors: Iterable[str]) -> list[str]:
        """The telemetry columns of optional sensors, such as those to ignore."""
        wanted = set(sensors)
        for sensor in wanted.difference(OPTIONAL_SENSORS):
            raise InputError(sensor, f"not a sensor that can be ignored; those are {', '.join(OPTIONAL_SENSORS)}")
        return [channel.name for channel in self.channels if channel.sensor in wanted]


def _axes(names: list[str], sensor: str, sources: Iterable[str], factors: Iterable[float]) -> list[Channel]:
    return [Channel(name, sensor, source, factor) for name, source, factor in zip(names, sources, factors, strict=True)]


def _quaternion(name: str, sensor: str, table: StarTracker) -> list[Channel]:
    """A quaternion is put in the order x, y, z, w, but is otherwise as it was sent."""
    valid = [Channel(f"{name}_valid", sensor, table.valid_column)] if table.valid_column else []
    sources = table.columns_xyzw if len(table.columns) == 4 else table.columns
    return _axes(attitude_columns(name, table), sensor, sources, [1.0] * len(sources)) + valid


def attitude_columns(name: str, sensor: StarTracker) -> list[str]:
    parts = ("q_x", "q_y", "q_z", "q_w") if len(sensor.columns) == 4 else ("ra_deg", "dec_deg", "roll_deg")
    return [f"{name}_{part}" for part in parts]


def magnetometer_columns(number: int) -> list[str]:
    return [f"mag_{number}_{axis}_nt" for axis in "xyz"] if number > 1 else MAG_COLUMNS


def sun_vector_columns(number: int, sensor: SunVector) -> list[str]:
    parts = ("x", "y", "z") if len(sensor.columns) == 3 else ("alpha_deg", "beta_deg")
    return [f"sun_vector_{number}_{part}" for part in parts]


def wheel_column(number: int, wheel: Wheel) -> str:
    return f"wheel_{number}_n_m_s" if wheel.unit == "N m s" else f"wheel_{number}_rad_s"


def load_profile(mission: str | Path | Profile | Mapping[str, Any]) -> Profile:
    """A bundled profile by name, a profile file, or the tables of one as a dict."""
    if isinstance(mission, Profile):
        return mission
    if isinstance(mission, Mapping):
        return validate(Profile, dict(mission), "the profile")
    path = locate(mission, "profiles")
    return validate(Profile, read_toml(path), path)
