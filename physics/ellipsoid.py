"""Lines of sight and the WGS84 ellipsoid. Vectors are in ITRS, with shape (3, N), and directions have length one."""

import numpy as np

from ..numerics.components import dots, norms
from ..numerics.vectors import Array
from .orbit import EARTH_RADIUS_KM

FLATTENING = 1 / 298.257223563
POLAR_RADIUS_KM = EARTH_RADIUS_KM * (1 - FLATTENING)
# Dividing by these makes the ellipsoid the unit sphere, and keeps lines straight.
RADII_KM = np.array([[EARTH_RADIUS_KM], [EARTH_RADIUS_KM], [POLAR_RADIUS_KM]])


def intercept_range_km(position_km: Array, direction: Array) -> Array:
    """The distance along each ray to the surface; NaN where it misses."""
    start, step = position_km / RADII_KM, direction / RADII_KM
    along, outside = dots(start, step), dots(start, start) - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        range_km = outside / (np.sqrt(along**2 - dots(step, step) * outside) - along)
    return np.where((along < 0) & (outside > 0), range_km, np.nan)


def surface_normal(point_km: Array) -> Array:
    """The outward normal at points of the surface."""
    gradient = point_km / RADII_KM**2
    return gradient / norms(gradient)


def latitude_longitude_deg(normal: Array) -> tuple[Array, Array]:
    """The geodetic latitude, and the longitude from -180 to 180, at which the surface has this normal."""
    x, y, z = normal
    return np.degrees(np.arctan2(z, np.sqrt(x**2 + y**2))), np.degrees(np.arctan2(y, x))


def east_and_north(normal: Array) -> tuple[Array, Array]:
    """At a pole, they are those of longitude zero."""
    x, y, z = normal
    level = np.sqrt(x**2 + y**2)
    cosine, sine = np.divide([x, y], level, out=np.array([np.ones_like(x), np.zeros_like(x)]), where=level > 0)
    return np.array([-sine, cosine, np.zeros_like(z)]), np.array([-z * cosine, -z * sine, level])


def normal_and_height_km(point_km: Array) -> tuple[Array, Array]:
    """The normal through each point, and its geodetic height, by one step of Bowring's formula (1976)."""
    a, b = EARTH_RADIUS_KM, POLAR_RADIUS_KM
    x, y, z = point_km
    scale = 1 / np.sqrt((x**2 + y**2) * b**2 + z**2 * a**2)
    sine = z * a * scale  # of the reduced latitude
    level = 1 - (a**2 - b**2) / a * b * scale * (1 - sine**2)
    normal = np.array([x * level, y * level, z + (a**2 - b**2) / b * sine**2 * sine])
    normal /= norms(normal)
    return normal, dots(point_km, normal) - norms(normal * RADII_KM)


def tangent_height_km(position_km: Array, direction: Array) -> Array:
    """The least height along each ray that misses. For a ray that climbs from its start, that is the start's height."""
    start, step = position_km / RADII_KM, direction / RADII_KM
    range_km = np.maximum(-dots(start, step) / dots(step, step), 0)
    point_km = position_km + range_km * direction
    normal, height_km = normal_and_height_km(point_km)
    # The lowest point lies a little way from that one, where the ray is level. Near it the height is a parabola.
    slope, radius_km = dots(normal, direction), norms(point_km)
    onward_km = np.maximum(-slope * radius_km, -range_km)
    return height_km + onward_km * (slope + onward_km / (2 * radius_km))
