"""The satellite's position and velocity, and the field there, at any time within the arcs of an attitude table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...numerics.vectors import Array
from ...physics.environment import GRID_STEP_S
from ...physics.ephemeris import Ephemeris, propagated
from ...physics.field import igrf_gcrs_nt
from ...physics.timescale import SECOND_NS, elapsed_s
from .columns import vectors
from .series import AttitudeSeries, Places, divisions, locate

# Two columns that an attitude table may be given, with the values of `time_offsets_s`.
FITTED_OFFSET, CLOCK_ERROR = TIME_OFFSETS = ("fitted_time_offset_s", "clock_error_s")
_SIGNIFICANT_SIGMAS = 3.0


def time_offsets_s(summary: Mapping[str, Any], calibration: Mapping[str, Any]) -> tuple[float, float]:
    """The fitted time offset, at which a result's positions were computed, and the clock error to take from it.

    The fit knows the offset only to a second or so, which is 7 km along the track: much worse than most clocks and
    orbits. So it counts only where it is significant, and never beside positions that have the telemetry's own stamps.
    """
    row = next((row for row in calibration.get("parameters", ()) if row["name"] == "time.offset_s"), None)
    if row is None:
        return 0.0, 0.0
    has_own_positions = "in the telemetry" in (summary.get("orbit") or {}).get("description", "")
    counts = abs(row["value"]) > _SIGNIFICANT_SIGMAS * (row["sigma"] or 0) and not has_own_positions
    return row["value"], row["value"] if counts else 0.0


def clock_errors_s(series: AttitudeSeries) -> Array:
    """What is added to each row's stamp to get the true time."""
    return np.nan_to_num(vectors(series.table, "{}", [CLOCK_ERROR])[:, 0])


class SampledOrbit:
    """Interpolates the table's own references, so it needs no orbit file. Vectors are in GCRS, with shape (3, N)."""

    def __init__(self, series: AttitudeSeries, asked_ns: Array, asked: Places) -> None:
        """`asked` has the places of those times in the series. Knots are added in steps that are too long."""
        rows = np.flatnonzero(series.known)
        table, time_ns = series.table, series.time_ns[rows]
        patterns = ("position_gcrs_{}_km", "velocity_gcrs_{}_km_s", "igrf_gcrs_{}_nt")
        states = np.hstack([vectors(table, pattern)[rows] for pattern in patterns])
        fitted_s = np.nan_to_num(vectors(table, "{}", [FITTED_OFFSET])[rows, 0])
        back_s = clock_errors_s(series)[rows] - fitted_s
        if len(added_ns := _added_knots_ns(series, asked)):
            before = np.searchsorted(time_ns, added_ns) - 1
            position_km, velocity_km_s = Ephemeris(time_ns, states[:, :3], states[:, 3:6]).state_gcrs(added_ns)
            field_nt = igrf_gcrs_nt(added_ns + (fitted_s[before] * SECOND_NS).astype(np.int64), position_km)
            states = np.insert(states, before + 1, np.hstack([position_km, velocity_km_s, field_nt]), axis=0)
            time_ns, back_s = np.insert(time_ns, before + 1, added_ns), np.insert(back_s, before + 1, back_s[before])
            self._places = locate(time_ns, np.ones(len(time_ns) - 1, dtype=bool), asked_ns)
        else:
            knots = np.cumsum(series.known) - 1
            self._places = asked._replace(before=knots[asked.before], after=knots[asked.after])
        if back_s.any():
            states[:, :6] = propagated(states[:, :6], back_s)
        self._states = np.ascontiguousarray(states.T)
        self._steps_s = np.r_[np.diff(elapsed_s(time_ns)), 0]

    def at(self, chosen: slice) -> tuple[Array, Array, Array]:
        """The position in km, the velocity in km/s and the field in nT, at some of the asked times.

        The position is a cubic Hermite polynomial, and the other two are linear.
        """
        places = self._places.rows(chosen)
        first, last = (self._states.take(rows, axis=1) for rows in (places.before, places.after))
        share, step_s, change = places.share, self._steps_s[places.before], last - first
        linear = first + share * change
        bend = (1 - share) * (step_s * first[3:6] - change[:3]) - share * (step_s * last[3:6] - change[:3])
        return linear[:3] + share * (1 - share) * bend, linear[3:6], linear[6:]


def _added_knots_ns(series: AttitudeSeries, asked: Places) -> Array:
    """Even divisions of the long steps that hold an asked time."""
    used = np.zeros(len(series.time_ns), dtype=bool)
    used[asked.before[asked.after > asked.before]] = True
    steps_ns = np.diff(series.time_ns)
    added = np.where(used[:-1], (steps_ns - 1) // (GRID_STEP_S * SECOND_NS), 0)
    rows, numbers = divisions(added)
    return series.time_ns[rows] + (numbers + 1) * (steps_ns[rows] // (added[rows] + 1))
