"""A result, with what several sections need of it worked out once."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....mission.kinds import SENSOR_KINDS
from ....numerics.runs import runs_from
from ....numerics.vectors import Array
from ....physics.timescale import SECOND_NS, to_ns
from ...attitude.columns import vectors
from ...attitude.modes import Motion, classify_part
from ...attitude.track import Track
from ...contents import Contents
from ...verdict import PROBABLE, UNKNOWN_DEG
from ..plots import Figure, Panel, TimeAxis, timeline

_PREFIXES = [kind.prefix for table, kind in SENSOR_KINDS.items() if table != "onboard_attitude"]
_SENSOR = re.compile(rf"({'|'.join(_PREFIXES)})(_\d+)?(?=_|$)")


@dataclass(frozen=True)
class Arc:
    number: int  # as in the attitude table
    rows: Array
    best_rows: Array  # the good ones, or all if none is good
    motion: Motion  # of those
    model: str  # the motion model that was fitted, where the result says


class Subject:
    def __init__(self, result: Contents) -> None:
        self.telemetry, self.attitude = result.telemetry, result.attitude
        self.calibration, self.summary = result.calibration, result.summary
        self.track = Track.of(self.attitude)
        self.axis = TimeAxis(self.attitude["time"], self.column("sunlit"))
        self.weak = self.track.known & ~self.track.good
        self.probable = self.weak & (self.column("probability") >= PROBABLE)
        self.pointed = self.track.known & (self.track.sigma_deg <= UNKNOWN_DEG) | self.probable
        self.arcs = self._arcs()
        self.modes = np.full(len(self.track), -1)  # weak samples have one only where none is good
        for arc in self.arcs:
            self.modes[arc.best_rows] = arc.motion.modes
        self.modes[~self.track.best] = -1
        # The user's name for each telemetry column. Older results have it only for the optical sensors.
        noted = {
            name: each["column"]
            for name, each in self.calibration.items()
            if isinstance(each, dict) and "column" in each
        }
        self.columns: dict[str, str] = noted | (self.summary.get("columns") or {})
        self.sensors: dict[str, list[str]] = {}  # the telemetry columns of each, by its name in the calibration
        for name in self.telemetry.columns:
            if (match := _SENSOR.match(name)) and not name.endswith("_valid"):
                self.sensors.setdefault(match[0].replace("mag", "magnetometer"), []).append(name)

    def column(self, name: str) -> Array:
        """Return a column of the attitude table, or NaNs if it has no such column."""
        return vectors(self.attitude, "{}", [name])[:, 0]

    def vectors(self, pattern: str, axes: Iterable[str] = "xyz") -> Array:
        return vectors(self.attitude, pattern, axes)

    def readings(self, channels: list[str]) -> Array:
        return vectors(self.telemetry, "{}", channels)

    def name_of(self, channel: str) -> str:
        return self.columns.get(channel, channel)

    def in_modes(self, *modes: int) -> Array:
        return np.isin(self.modes, modes)

    def plot(self, *panels: Panel) -> Figure | None:
        return timeline(self.axis, panels)

    def _arcs(self) -> list[Arc]:
        known = np.flatnonzero(self.track.known)
        numbers = self.column("arc")[known]
        listed = self.summary.get("arcs") or []
        ends_ns = to_ns(pd.to_datetime([arc["end"] for arc in listed], utc=True, format="ISO8601")) + SECOND_NS
        arcs = []
        for run in runs_from(np.flatnonzero(np.diff(numbers)) + 1, len(known)):
            rows = known[run]
            track = self.track[rows]
            place = min(int(np.searchsorted(ends_ns, track.time_ns[len(rows) // 2])), len(listed) - 1)
            arcs.append(
                Arc(
                    int(numbers[run.start]),
                    rows,
                    rows[track.best],
                    classify_part(track[track.best], self.summary["motion"]["kind"]),
                    listed[place]["model"] if listed else "",
                )
            )
        return arcs
