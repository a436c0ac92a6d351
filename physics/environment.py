"""Field, Sun, shadow and earthshine along an orbit. The costly models run on a coarse grid, joined by splines."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..numerics.vectors import Array, unit_rows
from .albedo import earthshine_gcrs
from .field import igrf_gcrs_nt
from .orbit import Orbit
from .sun import sun_position_gcrs_km, sunlit_fraction
from .timescale import SECOND_NS, elapsed_s

FieldModel = Callable[[Array, Array], Array]  # (time_ns, position_gcrs_km) to the field in GCRS, nT

GRID_STEP_S = 20
MARGIN_S = 300  # room for a clock offset
_GRID_POINTS_A_CALL = 5000


class Surroundings(NamedTuple):
    """One row an instant."""

    position_gcrs_km: Array
    velocity_gcrs_km_s: Array
    field_gcrs_nt: Array
    field_rate_gcrs_nt_s: Array
    sun_gcrs: Array  # unit vector from the satellite
    sunlit: Array  # 0 in the umbra, 1 in full sunlight
    earthshine_gcrs: Array


class Environment:
    """The reference models around the given sorted instants. Times are TAI seconds from the first of them."""

    def __init__(self, orbit: Orbit, time_ns: Array, field_model: FieldModel = igrf_gcrs_nt) -> None:
        self.orbit, self.origin_ns = orbit, int(time_ns[0])
        grid_ns = _grid_ns(time_ns, orbit.span_ns)
        pieces = np.array_split(grid_ns, math.ceil(len(grid_ns) / _GRID_POINTS_A_CALL))
        values = np.concatenate([_evaluate(orbit, field_model, piece) for piece in pieces])
        grid_s = self.elapsed_s(grid_ns)
        self._position, self._field, self._sun, self._earthshine = (
            CubicSpline(grid_s, part) for part in np.split(values, 4, axis=1)
        )

    def elapsed_s(self, time_ns: Array) -> Array:
        return elapsed_s(time_ns, self.origin_ns)

    def field_gcrs_nt(self, time_s: Array) -> Array:
        return self._field(time_s)

    def sunlit(self, time_s: Array) -> Array:
        return sunlit_fraction(self._position(time_s), self._sun(time_s))

    def at(self, time_s: Array) -> Surroundings:
        position_km, sun_km = self._position(time_s), self._sun(time_s)
        return Surroundings(
            position_km,
            self._position(time_s, 1),
            self._field(time_s),
            self._field(time_s, 1),
            unit_rows(sun_km - position_km),
            sunlit_fraction(position_km, sun_km),
            self._earthshine(time_s),
        )


def _evaluate(orbit: Orbit, field_model: FieldModel, time_ns: Array) -> Array:
    position_km, _ = orbit.state_gcrs(time_ns)
    sun_km = sun_position_gcrs_km(time_ns)
    earthshine = earthshine_gcrs(position_km, unit_rows(sun_km))
    return np.hstack([position_km, field_model(time_ns, position_km), sun_km, earthshine])


def _grid_ns(time_ns: Array, span_ns: tuple[int, int] | None) -> Array:
    """Even steps over each run of instants and its margins, and none in the long gaps between runs."""
    margin_ns = MARGIN_S * SECOND_NS
    gaps = np.flatnonzero(np.diff(time_ns) > 3 * margin_ns)
    runs = []
    for first, last in zip(time_ns[np.r_[0, gaps + 1]] - margin_ns, time_ns[np.r_[gaps, -1]] + margin_ns, strict=True):
        if span_ns:
            first, last = max(first, span_ns[0]), min(last, span_ns[1])
        steps = max(math.ceil((last - first) / (GRID_STEP_S * SECOND_NS)), 3)
        runs.append(first + np.linspace(0, last - first, steps + 1).astype(np.int64))
    return np.concatenate(runs)
