"""One satellite, as its TOML profile describes it."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from pydantic import PositiveInt

from .body import Body
from .errors import InputError
from .frames import Frame
from .schema import Table, locate, read_toml, validate
from .sensors import DEG_S_PER, NANOTESLA_PER, Antenna, Coils, Gyro, HorizonSensor, Magnetometer, SunSensor
from .sources import Gps, OrbitSource, TableLayout, Time

MAG_COLUMNS = ["mag_x_nt", "mag_y_nt", "mag_z_nt"]
GYRO_COLUMNS = ["gyro_x_deg_s", "gyro_y_deg_s", "gyro_z_deg_s"]
COIL_COLUMNS = ["coil_x_a_m2", "coil_y_a_m2", "coil_z_a_m2"]
GPS_COLUMNS = ["gps_x_km", "gps_y_km", "gps_z_km"]
OPTIONAL_SENSORS = ("gyro", "photodiodes", "uv", "ir")


class Channel(NamedTuple):
    """A column of the telemetry table: `name` = `factor` times the input's column `source`."""

    name: str
    sensor: str
    source: str
    factor: float = 1.0


class Profile(Table):
    name: str
    norad_id: PositiveInt | None = None
    time: Time = Time()
    orbit: OrbitSource = OrbitSource()
    body: Body = Body()
    magnetometer: Magnetometer
    gyro: Gyro | None = None
    photodiodes: tuple[SunSensor, ...] = ()
    uv: SunSensor | None = None
    ir: HorizonSensor | None = None
    coils: Coils | None = None
    antenna: Antenna | None = None
    gps: Gps | None = None
    keep: tuple[str, ...] = ()  # other columns to carry into the telemetry table
    table: TableLayout = TableLayout()
    frame: Frame | None = None

    @property
    def sun_sensors(self) -> dict[str, SunSensor]:
        """The photodiodes and the UV sensor, by their names in the telemetry table."""
        diodes = {f"pd_{number}": diode for number, diode in enumerate(self.photodiodes, 1)}
        return diodes | ({"uv": self.uv} if self.uv else {})

    @property
    def channels(self) -> list[Channel]:
        """Every column of the telemetry table but the time."""
        magnetometer = self.magnetometer
        found = _axes(MAG_COLUMNS, "magnetometer", magnetometer.columns, [NANOTESLA_PER[magnetometer.unit]] * 3)
        if self.gyro:
            found += _axes(GYRO_COLUMNS, "gyro", self.gyro.columns, [DEG_S_PER[self.gyro.unit]] * 3)
        for name, sensor in self.sun_sensors.items():
            found.append(Channel(name, "uv" if name == "uv" else "photodiodes", sensor.column))
        if self.ir:
            found.append(Channel("ir", "ir", self.ir.column))
        if self.coils:
            found += _axes(COIL_COLUMNS, "coils", self.coils.columns, self.coils.a_m2_per_unit)
        if self.gps:
            found += _axes(GPS_COLUMNS, "gps", self.gps.columns, [1e-3 if self.gps.unit == "m" else 1.0] * 3)
        extras = dict.fromkeys(self.keep, "kept columns") | {
            each.column: "regressors" for each in magnetometer.regressors
        }
        return found + [Channel(f"aux_{column}", sensor, column) for column, sensor in extras.items()]

    def columns_of(self, sensors: Iterable[str]) -> list[str]:
        """The telemetry columns of optional sensors, such as those to ignore."""
        wanted = set(sensors)
        for sensor in wanted.difference(OPTIONAL_SENSORS):
            raise InputError(sensor, f"not a sensor that can be ignored; those are {', '.join(OPTIONAL_SENSORS)}")
        return [channel.name for channel in self.channels if channel.sensor in wanted]


def _axes(names: list[str], sensor: str, sources: Iterable[str], factors: Iterable[float]) -> list[Channel]:
    return [Channel(name, sensor, source, factor) for name, source, factor in zip(names, sources, factors, strict=True)]


def load_profile(mission: str | Path | Profile) -> Profile:
    """A bundled profile by name, or a profile file."""
    if isinstance(mission, Profile):
        return mission
    path = locate(mission, "profiles")
    return validate(Profile, read_toml(path), path)
