"""Where an instrument's axis pointed: on the sky, on the ground, and against the Sun and the other references."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.spatial.transform import Rotation

from ...mission.instruments import Instrument
from ...numerics.columns import Columns
from ...numerics.components import crosses, dots, norms, rotated, transformed
from ...numerics.vectors import Array
from ...physics import ellipsoid
from ...physics.earth_and_sky import EarthAndSky
from ...physics.ephemeris import LONGEST_STEP_S
from ...physics.timescale import NO_TIME, SECOND_NS, from_ns
from .columns import vectors
from .sampled_orbit import SampledOrbit, clock_errors_s
from .series import AttitudeSeries

NUMBERS = (
    *("ra_deg", "dec_deg", "roll_deg"),
    *("ground_lat_deg", "ground_lon_deg", "range_km", "incidence_deg", "limb_height_km"),
    *("sun_angle_deg", "moon_angle_deg", "nadir_angle_deg", "velocity_angle_deg", "field_angle_deg"),
    *("sigma_deg", "roll_sigma_deg", "ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth_deg"),
)
COLUMNS = ("time", *NUMBERS, "quality", "probability", "reason")
REASONS = (None, "in a gap", "outside the result", "no estimate", "unreadable time", "in a leap second")
_, GAP, OUTSIDE, NO_ESTIMATE, UNREADABLE, LEAP_SECOND = range(len(REASONS))
CORRELATIONS = ("xy", "xz", "yz")
_QUALITIES = ("good", "weak", "none")
_CHUNK = 8192  # times at once: few enough that the arrays stay in the processor's cache


class Sight(NamedTuple):
    """An instrument's place and axes at some instants, each of shape (3, N)."""

    position_km: Array
    axis: Array
    up: Array
    right: Array


class Pointing:
    """One instrument at the given times, which may be in any order. NO_TIME stands for one that could not be read."""

    def __init__(
        self, series: AttitudeSeries, instrument: Instrument, time_ns: Array, span_ns: tuple[int, int] | None = None
    ) -> None:
        """`span_ns` is that of the whole result or archive, where the series is only a part of it."""
        # The position cannot be interpolated over a longer step.
        series = replace(series, joined=series.joined & (np.diff(series.time_ns) <= LONGEST_STEP_S * SECOND_NS))
        self._span_ns = span_ns or series.time_ns[[0, -1]]
        self.series, self.instrument, self.time_ns = series, instrument, time_ns
        self._places = series.locate(time_ns)

    def table(self, in_leap_second: Array | None = None) -> pd.DataFrame:
        """A row for each time, with the columns COLUMNS."""
        places, attitude = self._places, self.series.table
        numbers = np.empty((len(NUMBERS), len(self.time_ns)))
        numbers[:, np.flatnonzero(~places.found)] = np.nan
        covariance_deg2 = _covariance_gcrs_deg2(self.series)
        for rows, gcrs, itrs, targets_gcrs in self._chunks():
            errors = _errors_deg2(gcrs, places.rows(rows).linear(covariance_deg2))
            columns = _on_the_sky(gcrs) | _on_the_ground(itrs, errors[:3])
            for name, target in targets_gcrs.items():
                cosine = np.clip(dots(gcrs.axis, target) / norms(target), -1, 1)
                columns[f"{name}_angle_deg"] = np.degrees(np.arccos(cosine))
            columns |= {"sigma_deg": np.sqrt(errors[0] + errors[1]), "roll_sigma_deg": np.sqrt(errors[3])}
            for values, name in zip(numbers, NUMBERS, strict=True):
                values[rows] = columns[name]

        # Between two samples, the worse of the two holds.
        weak, chance = (attitude["quality"] != "good").to_numpy(bool), vectors(attitude, "{}", ["probability"])[:, 0]
        quality = np.where(places.found, weak[places.before] | weak[places.after], _QUALITIES.index("none"))
        probability = np.where(places.found, np.minimum(chance[places.before], chance[places.after]), np.nan)
        table = {"time": from_ns(self.time_ns), **dict(zip(NUMBERS, numbers, strict=True))}
        table |= {"quality": _words(_QUALITIES, quality), "probability": probability}
        return pd.DataFrame(table | {"reason": _words(REASONS, self._reasons(in_leap_second))}, copy=False)

    def sights_itrs(self) -> Iterator[tuple[Array, Sight]]:
        """The numbers of the times that have an attitude, some at a time, with the instrument's axes in ITRS."""
        return ((rows, itrs) for rows, _, itrs, _ in self._chunks())

    def subsatellite_points_deg(self) -> Array:
        """The geodetic latitudes and longitudes below the satellite, of shape (2, N)."""
        points_deg = np.full((2, len(self.time_ns)), np.nan)
        for rows, itrs in self.sights_itrs():
            points_deg[:, rows] = ellipsoid.latitude_longitude_deg(ellipsoid.normal_and_height_km(itrs.position_km)[0])
        return points_deg

    def _chunks(self) -> Iterator[tuple[Array, Sight, Sight, Columns]]:
        found = np.flatnonzero(self._places.found)
        if not len(found):
            return
        places, time_ns = self._places.rows(found), self.time_ns[found]
        orbit, sky = SampledOrbit(self.series, time_ns, places), EarthAndSky(time_ns)
        later_s = clock_errors_s(self.series)[places.before]
        axis_body, up_body, _ = self.instrument.axes_body
        for first in range(0, len(found), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            quaternions = self.series.quaternions(places.before[chunk], places.share[chunk])
            axis, up = rotated(quaternions, axis_body[:, None]), rotated(quaternions, up_body[:, None])
            position_km, velocity_km_s, field_nt = orbit.at(chunk)
            to_itrs, sun_km, moon_km = sky.at(time_ns[chunk], later_s[chunk])
            gcrs = Sight(position_km, axis, up, crosses(axis, up))
            targets = {"sun": sun_km - position_km, "moon": moon_km - position_km, "nadir": -position_km}
            targets |= {"velocity": velocity_km_s, "field": field_nt}
            yield found[chunk], gcrs, Sight(*(transformed(to_itrs, each) for each in gcrs)), targets

    def _reasons(self, in_leap_second: Array | None) -> Array:
        reasons, missing = np.zeros(len(self.time_ns), dtype=np.int8), np.flatnonzero(~self._places.found)
        time_ns, own_ns = self.time_ns[missing], self.series.time_ns
        causes = {
            LEAP_SECOND: np.zeros(len(missing), bool) if in_leap_second is None else in_leap_second[missing],
            UNREADABLE: time_ns == NO_TIME,
            OUTSIDE: (time_ns < self._span_ns[0]) | (time_ns > self._span_ns[1]),
            NO_ESTIMATE: time_ns == own_ns[self._places.before[missing]],
        }
        reasons[missing] = np.select(list(causes.values()), list(causes), GAP)
        return reasons


def _words(words: tuple[str | None, ...], numbers: Array) -> pd.Series:
    return pa.array(words, pa.large_string()).take(numbers).to_pandas()


def _covariance_gcrs_deg2(series: AttitudeSeries) -> Array:
    """Return the attitude's covariance, of shape (3, 3, N).

    An attitude error stays fixed in space as the body turns, so it is interpolated in GCRS.
    """
    table, known = series.table, series.known
    xx, yy, zz = vectors(table, "sigma_{}_deg")[known].T ** 2
    xy, xz, yz = np.nan_to_num(vectors(table, "covariance_{}_deg2", CORRELATIONS))[known].T
    in_body = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]).transpose(2, 0, 1)
    in_gcrs = np.full((3, 3, len(table)), np.nan)
    if known.any():
        to_gcrs = Rotation.from_quat(vectors(table, "q_{}", "xyzw")[known]).as_matrix()
        in_gcrs[..., known] = (to_gcrs @ in_body @ to_gcrs.transpose(0, 2, 1)).transpose(1, 2, 0)
    return in_gcrs


def _errors_deg2(sight: Sight, covariance_deg2: Array) -> tuple[Array, Array, Array, Array]:
    """The variances of the axis's error to the right and upwards, their covariance, and the variance about the axis.

    A small rotation about `right` moves the axis upwards, and one about `up` moves it to the left.
    """
    times_up = transformed(covariance_deg2, sight.up)
    about_up, about_right = dots(sight.up, times_up), dots(sight.right, transformed(covariance_deg2, sight.right))
    about_axis = np.trace(covariance_deg2) - about_up - about_right
    return np.maximum(about_up, 0), np.maximum(about_right, 0), -dots(sight.right, times_up), np.maximum(about_axis, 0)


def _on_the_sky(gcrs: Sight) -> Columns:
    """The roll is the position angle of the up direction: from celestial north, through east."""
    declination_deg, right_ascension_deg = ellipsoid.latitude_longitude_deg(gcrs.axis)
    east, north = ellipsoid.east_and_north(gcrs.axis)
    roll_deg = np.degrees(np.arctan2(dots(gcrs.up, east), dots(gcrs.up, north)))
    return {
        "ra_deg": _wrapped(right_ascension_deg, 360),
        "dec_deg": declination_deg,
        "roll_deg": _wrapped(roll_deg, 360),
    }


def _on_the_ground(itrs: Sight, errors_deg2: tuple[Array, ...]) -> Columns:
    range_km = ellipsoid.intercept_range_km(itrs.position_km, itrs.axis)
    normal = ellipsoid.surface_normal(itrs.position_km + range_km * itrs.axis)
    latitude_deg, longitude_deg = ellipsoid.latitude_longitude_deg(normal)
    cosine, misses = -dots(normal, itrs.axis), np.flatnonzero(np.isnan(range_km))
    limb_km = np.full(len(range_km), np.nan)
    limb_km[misses] = ellipsoid.tangent_height_km(itrs.position_km.take(misses, 1), itrs.axis.take(misses, 1))

    # How far the ground point moves east and north, in km, for a degree of error to the right and for one upwards.
    moves = [np.radians(range_km) * (way + itrs.axis * (dots(normal, way) / cosine)) for way in (itrs.right, itrs.up)]
    east, north = ([dots(each, move) for move in moves] for each in ellipsoid.east_and_north(normal))

    def covariance_km2(a: list[Array], b: list[Array]) -> Array:
        right, up, both = errors_deg2
        return a[0] * b[0] * right + a[1] * b[1] * up + (a[0] * b[1] + a[1] * b[0]) * both

    ee, nn, en = covariance_km2(east, east), covariance_km2(north, north), covariance_km2(east, north)
    mean, spread = (ee + nn) / 2, np.sqrt(((nn - ee) / 2) ** 2 + en**2)
    return {
        "ground_lat_deg": latitude_deg,
        "ground_lon_deg": longitude_deg,
        "range_km": range_km,
        "incidence_deg": np.degrees(np.arccos(np.minimum(cosine, 1))),
        "limb_height_km": limb_km,
        "ellipse_major_km": np.sqrt(mean + spread),
        "ellipse_minor_km": np.sqrt(np.maximum(mean - spread, 0)),
        "ellipse_azimuth_deg": _wrapped(np.degrees(np.arctan2(2 * en, nn - ee)) / 2, 180),
    }


def _wrapped(angles_deg: Array, period_deg: float) -> Array:
    """Wrap angles that are within a period of zero to the range from zero to that period."""
    return angles_deg + period_deg * (angles_deg < 0)
