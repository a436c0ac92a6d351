"""The profile's account of its tables, and of where times and the orbit come from."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AwareDatetime, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from .schema import Table

TimeFormat = Literal[
    "auto", "unix", "unix_ms", "unix_us", "unix_ns", "gps", "ntp", "jd", "mjd", "spreadsheet", "datenum"
]
StrftimePattern = Annotated[str, Field(pattern="%")]
TimeScale = Literal["utc", "tai", "gps"]
GPS_COLUMNS = ["gps_x_km", "gps_y_km", "gps_z_km"]
GEODETIC_COLUMNS = ["gps_latitude_deg", "gps_longitude_deg", "gps_height_km"]
LATITUDE = re.compile(r"(?i:latitude)|(?<![A-Za-z])(?i:lat)(?![a-z])|Lat(?![a-z])")
LONGITUDE = re.compile(r"(?i:longitude)|(?<![A-Za-z])(?i:long?|lng)(?![a-z])|L(?:ong?|ng)(?![a-z])")
_zone_names = cache(available_timezones)


def time_zone(name: str) -> tzinfo | None:
    """From a name such as Europe/Berlin, or an offset such as UTC+1 or -03:30."""
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+]) ?([01]?\d)(?::?([0-5]\d))?", name):
        return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    return ZoneInfo(name) if name == "UTC" or name in _zone_names() else None


class Time(Table):
    column: str = "time"
    date_column: str | None = None
    parts: tuple[str, ...] = ()  # in place of `column`: year, month, day and so on, each in its own
    fraction_column: str | None = None
    seconds_per_fraction: PositiveFloat | None = None
    format: TimeFormat | StrftimePattern = "auto"
    day_first: bool | None = None
    year_first: bool | None = None  # of dates with a two-digit year
    zone: str = "UTC"  # of times that name none
    scale: TimeScale = "utc"
    epoch: AwareDatetime | None = None  # with it, the column is a counter
    epoch_scale: TimeScale | None = None  # by default, the clock's own
    seconds_per_count: PositiveFloat = 1.0
    rollover: PositiveFloat | None = None  # in counts
    reception_column: str | None = None
    file_name: StrftimePattern | None = None  # of the time in a file's name
    correlate: bool = False
    spread: bool | None = None  # whether rows that share a stamp follow each other evenly
    offset_sigma_s: NonNegativeFloat = 5.0

    @property
    def columns(self) -> list[str]:
        """Those that date a row."""
        others = (self.date_column, self.fraction_column, self.reception_column)
        return [*(self.parts or [self.column]), *filter(None, others)]

    @field_validator("format", mode="before")
    @classmethod
    def _format_is_known(cls, name: object) -> object:
        if "%" not in str(name) and name not in get_args(TimeFormat):
            raise ValueError(f"use one of {', '.join(get_args(TimeFormat))}, or a pattern such as %Y-%m-%d %H:%M:%S")
        return name

    @model_validator(mode="after")
    def _zone_is_known(self) -> Self:
        if self.zone != "UTC" and time_zone(self.zone) is None:
            raise ValueError(f"'{self.zone}' is not a time zone; use a name such as Europe/Berlin, or UTC+1")
        return self


class TableLayout(Table):
    aliases: dict[str, str] = Field(default_factory=dict)  # another header for a column: the profile's name for it
    columns: tuple[str, ...] = ()  # the header of a file that has none
    decimal: Literal[".", ","] | None = None
    sheets: tuple[str, ...] = ()  # by default, all
    value_column: str | None = None  # of a long table
    # A row is used only if it has these values, or one of those in a list.
    where: dict[str, str | float | tuple[str | float, ...]] = Field(default_factory=dict)
    # For raw counts, by column: a reading is `scale` times the number, plus `add`.
    scale: dict[str, float] = Field(default_factory=dict)
    add: dict[str, float] = Field(default_factory=dict)
    missing: tuple[float, ...] = ()  # numbers that mean no reading


class OrbitSource(Table):
    tle: tuple[str, str] | None = None
    max_age_days: PositiveFloat = 14.0


class Gps(Table):
    """Positions in the telemetry: x, y and z, or latitude, longitude and perhaps the height."""

    columns: Annotated[tuple[str, ...], Field(min_length=2, max_length=3)]
    unit: Literal["m", "km"] | None = None
    frame: Literal["itrs", "gcrs", "teme", "geodetic"] = "itrs"

    @property
    def is_geodetic(self) -> bool:
        named = all(any(pattern.search(name) for name in self.columns) for pattern in (LATITUDE, LONGITUDE))
        return self.frame == "geodetic" or len(self.columns) == 2 or named

    @property
    def axes(self) -> tuple[list[str], list[str], list[float]]:
        """The telemetry table's columns, their sources, and the factors between the two."""
        km_per_unit, sources = 1e-3 if self.unit == "m" else 1.0, list(self.columns)
        if not self.is_geodetic:
            return GPS_COLUMNS, sources, [km_per_unit] * 3
        if LONGITUDE.search(sources[0]) and LATITUDE.search(sources[1]):
            sources[:2] = sources[1::-1]
        return GEODETIC_COLUMNS[: len(sources)], sources, [1.0, 1.0, km_per_unit][: len(sources)]

    @model_validator(mode="after")
    def _lengths_have_a_unit(self) -> Self:
        if len(self.columns) == 3 and self.unit is None:
            raise ValueError("'unit' is missing: m or km")
        return self
