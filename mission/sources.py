"""The profile's account of where times and the orbit come from."""

from typing import Literal, Self
from zoneinfo import available_timezones

from pydantic import AwareDatetime, NonNegativeFloat, PositiveFloat, model_validator

from .schema import Table

# What a clock shows. "elapsed" counts every second, leap seconds too, from an epoch given in UTC.
TimeScale = Literal["utc", "tai", "gps", "elapsed"]


class Time(Table):
    column: str = "time"
    date_column: str | None = None
    format: Literal["auto", "unix", "gps", "jd", "mjd", "spreadsheet", "counter"] = "auto"
    epoch: AwareDatetime | None = None
    unit_s: PositiveFloat = 1.0
    rollover_s: PositiveFloat | None = None
    scale: TimeScale = "utc"
    zone: str = "UTC"
    day_first: bool | None = None
    offset_sigma_s: NonNegativeFloat = 5.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.format == "counter") != (self.epoch is not None):
            raise ValueError('format = "counter" and epoch go together')
        if self.format != "counter" and (self.scale == "elapsed" or self.unit_s != 1 or self.rollover_s):
            raise ValueError('unit_s, rollover_s and scale = "elapsed" need format = "counter"')
        if self.zone != "UTC" and self.zone not in available_timezones():
            raise ValueError(f"zone '{self.zone}' is not a name such as 'Europe/Berlin'")
        return self


class OrbitSource(Table):
    tle: tuple[str, str] | None = None
    max_age_days: PositiveFloat = 14.0
    position_columns: tuple[str, str, str] | None = None
    position_unit: Literal["m", "km"] = "m"
    position_frame: Literal["itrs", "gcrs", "teme"] = "itrs"
