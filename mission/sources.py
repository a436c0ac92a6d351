"""The profile's account of its tables, and of where times and the orbit come from."""

from typing import Literal, Self
from zoneinfo import available_timezones

from pydantic import AwareDatetime, Field, NonNegativeFloat, PositiveFloat, model_validator

from .schema import Table

TimeFormat = Literal["auto", "unix", "unix_ms", "unix_us", "unix_ns", "gps", "jd", "mjd", "spreadsheet"]


class Time(Table):
    column: str = "time"
    date_column: str | None = None
    format: TimeFormat = "auto"
    day_first: bool | None = None
    zone: str = "UTC"  # of times that name none
    scale: Literal["utc", "tai", "gps"] = "utc"
    epoch: AwareDatetime | None = None  # with it, the column is a counter
    seconds_per_count: PositiveFloat = 1.0
    rollover: PositiveFloat | None = None  # in counts
    reception_column: str | None = None
    correlate: bool = False
    offset_sigma_s: NonNegativeFloat = 5.0

    @model_validator(mode="after")
    def _zone_is_known(self) -> Self:
        if self.zone != "UTC" and self.zone not in available_timezones():
            raise ValueError(f"'{self.zone}' is not a time zone; use a name such as Europe/Berlin")
        return self


class TableLayout(Table):
    aliases: dict[str, str] = Field(default_factory=dict)  # another header for a column: the profile's name for it
    decimal: Literal[".", ","] | None = None
    sheets: tuple[str, ...] = ()  # by default, all


class OrbitSource(Table):
    tle: tuple[str, str] | None = None
    max_age_days: PositiveFloat = 14.0


class Gps(Table):
    """Positions in the telemetry."""

    columns: tuple[str, str, str]
    unit: Literal["m", "km"]
    frame: Literal["itrs", "gcrs", "teme"] = "itrs"
