"""The kinds of sensor and actuator in a profile, and what the readers, the solver and the pages know of each."""

from enum import Flag, auto
from typing import NamedTuple


class Trait(Flag):
    VECTOR = auto()  # its columns together are one reading
    DIRECTION = auto()  # that reading fixes a direction, and is enough to process a pass
    FACE = auto()  # its one column follows the cosine to the Sun
    SUN = auto()  # it needs sunlight
    BLIND_ZEROS = auto()  # it sends zeros when it has no reading
    SMOOTH = auto()  # dense readings of it may be averaged


class SensorKind(NamedTuple):
    prefix: str  # of its columns in the telemetry table; where a profile may have several, their number follows
    traits: Trait


_FACE = Trait.FACE | Trait.SUN | Trait.SMOOTH
_DIRECTION = Trait.VECTOR | Trait.DIRECTION
# By their tables in the profile. Each of those names is also a value of --ignore.
SENSOR_KINDS = {
    "magnetometer": SensorKind("mag", _DIRECTION | Trait.SMOOTH),
    "magnetometers": SensorKind("mag", Trait.VECTOR | Trait.SMOOTH),
    "gyro": SensorKind("gyro", Trait.VECTOR | Trait.SMOOTH),
    "photodiodes": SensorKind("pd", _FACE),
    "uv": SensorKind("uv", _FACE),
    "ir": SensorKind("ir", Trait.SMOOTH),
    "panels": SensorKind("panel", _FACE),
    "sun_vectors": SensorKind("sun_vector", _DIRECTION | Trait.SUN | Trait.BLIND_ZEROS | Trait.SMOOTH),
    "star_trackers": SensorKind("star_tracker", _DIRECTION),
    "wheels": SensorKind("wheel", Trait(0)),
    "coils": SensorKind("coil", Trait(0)),
    "onboard_attitude": SensorKind("onboard", Trait.VECTOR),
}


def tables_with(trait: Trait) -> tuple[str, ...]:
    return tuple(table for table, kind in SENSOR_KINDS.items() if trait in kind.traits)


def prefixes_with(trait: Trait) -> tuple[str, ...]:
    return tuple(SENSOR_KINDS[table].prefix for table in tables_with(trait))
