"""The positions of the Sun and the Moon, and the Earth's shadow."""

import math
from contextlib import closing
from importlib.resources import files
from typing import Any

import numpy as np
from skyfield.api import load_file

from ..numerics.vectors import Array, angle_rows_rad
from .orbit import EARTH_RADIUS_KM
from .timescale import skyfield_time

SUN_RADIUS_KM = 695_700.0
ASTRONOMICAL_UNIT_KM = 149_597_870.7
ECLIPTIC_POLE_GCRS = np.array([0.0, -math.sin(math.radians(23.4393)), math.cos(math.radians(23.4393))])
SUN_RATE_RAD_S = 2 * math.pi / (365.256 * 86_400)  # its mean motion about that pole


def sun_position_gcrs_km(time_ns: Array) -> Array:
    """The geometric position from DE421. Aberration, at most 0.006 deg, is left out."""
    return _from_the_earth_km("sun", time_ns)


def moon_position_gcrs_km(time_ns: Array) -> Array:
    """The geometric position from DE421."""
    return _from_the_earth_km("moon", time_ns)


def earth_velocity_km_s(time_ns: Array) -> Array:
    """The Earth's velocity about the solar system's barycentre, from DE421."""
    with _de421() as ephemeris:
        return ephemeris["earth"].at(skyfield_time(time_ns)).velocity.km_per_s.T


def _de421() -> closing[Any]:
    # Opened by path: skyfield's loader would download it, and the package's own helper warns about other files.
    return closing(load_file(str(files("skyfield_data") / "data" / "de421.bsp")))


def _from_the_earth_km(body: str, time_ns: Array) -> Array:
    with _de421() as ephemeris:
        return (ephemeris[body] - ephemeris["earth"]).at(skyfield_time(time_ns)).position.km.T


def earth_angular_radius_rad(position_gcrs_km: Array) -> Array:
    return np.arcsin(np.minimum(EARTH_RADIUS_KM / np.linalg.norm(position_gcrs_km, axis=-1), 1.0))


def disc_fraction(depth: Array) -> Array:
    """The share of a disc behind a straight edge that lies `depth` radii past its centre."""
    depth = np.clip(depth, -1, 1)
    return 0.5 + (depth * np.sqrt(1 - depth**2) + np.arcsin(depth)) / math.pi


def sunlit_fraction(position_gcrs_km: Array, sun_gcrs_km: Array) -> Array:
    """The share of the Sun's disc that a spherical, airless Earth leaves in view."""
    to_sun_km = sun_gcrs_km - position_gcrs_km
    above_limb_rad = angle_rows_rad(to_sun_km, -position_gcrs_km) - earth_angular_radius_rad(position_gcrs_km)
    return disc_fraction(above_limb_rad * np.linalg.norm(to_sun_km, axis=-1) / SUN_RADIUS_KM)
