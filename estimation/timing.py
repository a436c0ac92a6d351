"""Describe when a sensor's readings were taken, by a latency and the time constant of a first-order filter."""

from collections.abc import Sequence
from typing import NamedTuple

from ..mission.sensors import Timed

LATENCY, TIME_CONSTANT = "latency_s", "time_constant_s"


class Timing(NamedTuple):
    """The timing of one sensor, or of several that are read together."""

    name: str  # its section of calibration.json
    paths: Sequence[str]  # its tables in the profile, such as "gyro" or "panels.0"
    stated: Timed
    tells_smoothing: bool = True  # in a rate, a latency and a time constant look alike

    @property
    def is_open(self) -> bool:
        """Return whether the data may yet show a lag. A sigma in the profile, even of zero, settles that."""
        return self.stated.latency_sigma_s is None and self.stated.time_constant_sigma_s is None

    def group(self, key: str) -> str:
        return f"{self.name}.{key}"


def sigma_key(key: str) -> str:
    return key.removesuffix("_s") + "_sigma_s"


def read_together(table: str, members: Sequence[Timed], tells_smoothing: bool = True) -> Timing:
    """Return the timing that the members of a list in the profile share. One of them may state it for all."""
    stated = next((each for each in members if each.timing), members[0])
    return Timing(table, [f"{table}.{number}" for number in range(len(members))], stated, tells_smoothing)
