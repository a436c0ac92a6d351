"""The profile's account of where times and the orbit come from."""

from pydantic import NonNegativeFloat, PositiveFloat

from .schema import Table


class Time(Table):
    column: str = "time"
    offset_sigma_s: NonNegativeFloat = 5.0


class OrbitSource(Table):
    tle: tuple[str, str] | None = None
    max_age_days: PositiveFloat = 14.0
