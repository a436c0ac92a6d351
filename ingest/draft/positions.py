"""The draft's positions."""

import re
from collections.abc import Mapping

import numpy as np

from ...mission.sources import LATITUDE, LONGITUDE
from ...physics.orbit import EARTH_RATE_RAD_S
from . import words
from .entries import Entry
from .families import Family
from .lines import key
from .series import Series

_LOW_ORBIT_KM = (6450, 8400)
_SLOWEST_KM_S, _FASTEST_KM_S = 5.0, 9.0  # of a low orbit, in any frame


def is_position(family: Family) -> bool:
    short, usual, long = family.lengths / (1e3 if family.lengths[1] > 1e6 else 1)
    if family.is_named(f"{words.MAGNETOMETER}|{words.FIELD_HINT}|vel|{words.SUN}|{words.WHEEL}") or family.foreign_unit(
        "length"
    ):
        return False
    if usual > _LOW_ORBIT_KM[0] and family.is_named(words.POSITION):
        return True
    if not _LOW_ORBIT_KM[0] < short <= long < min(_LOW_ORBIT_KM[1], 1.05 * short) or family.time_s is None:
        return False
    steps_s, steps_km = np.diff(family.time_s), np.linalg.norm(np.diff(family.rows, axis=0), axis=1)
    speeds_km_s = steps_km[steps_s > 0] / steps_s[steps_s > 0] * usual / family.lengths[1]
    return bool(len(speeds_km_s) and _SLOWEST_KM_S < np.median(speeds_km_s) < _FASTEST_KM_S)


def position_entries(positions: list[Family], series: Mapping[str, Series]) -> list[Entry]:
    for family in positions[:1]:
        keys = [key("columns", family.names), key("unit", "m" if family.lengths[1] > 1e6 else "km")]
        return [Entry("[gps]", family.names, [*keys, key("frame", *_frame(family))])]

    def moving(pattern: re.Pattern[str], low: float, high: float) -> list[str]:
        """A ground station's place stands still."""
        named = {
            name: each.values
            for name, each in series.items()
            if pattern.search(name) and np.isfinite(each.values).any()
        }
        return [
            name for name, x in named.items() if low <= np.nanmedian(np.abs(x)) <= high and np.nanmax(x) > np.nanmin(x)
        ]

    columns = moving(LATITUDE, 0, 90)[:1] + moving(LONGITUDE, 0, 360)[:1]
    if len(columns) < 2:
        return []
    heights = moving(re.compile(r"(?i)alt(?!er)|height|elev"), 150, 5e7)[:1]
    units = [key("unit", "m" if np.nanmedian(series[name].values) > 1e5 else "km") for name in heights]
    return [Entry("[gps]", columns + heights, [key("columns", columns + heights), key("frame", "geodetic"), *units])]


def _frame(family: Family) -> tuple[str, str]:
    """Guess the positions' frame from their names, or else from whether they lie in a plane, and give the reason."""
    for frame, pattern in (("teme", "teme"), ("itrs", "ecef|itr|wgs"), ("gcrs", "eci|gcr|j 2000|icrf|inertial")):
        if family.is_named(pattern):
            return frame, "from its name"
    untested = "itrs", "a guess that could not be tested: itrs, gcrs or teme"
    if family.time_s is None:
        return untested
    known = (np.abs(np.linalg.norm(family.rows, axis=1) / family.lengths[1] - 1) < 0.3) & (family.time_s < 6000)
    rows = family.rows[known]
    turned = (rows[:, 0] + 1j * rows[:, 1]) * np.exp(1j * EARTH_RATE_RAD_S * family.time_s[known])
    if len(rows) < 4:
        return untested
    flat = [np.linalg.svd(each, compute_uv=False)[-1] for each in (rows, np.c_[turned.real, turned.imag, rows[:, 2]])]
    if flat[0] < flat[1]:
        return "gcrs", "or teme: the orbit is a plane in these axes"
    return "itrs", "the orbit is a plane once the Earth's turning is allowed for"
