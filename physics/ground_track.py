"""An orbit from latitudes and longitudes. Such logs are rounded and may lack the height, so SGP4 is fitted to them."""

import math

import numpy as np
from scipy.optimize import least_squares
from sgp4.api import Satrec
from skyfield.api import wgs84
from skyfield.framelib import itrs
from skyfield.sgp4lib import TEME

from ..numerics.vectors import Array, unit_rows
from .orbit import EARTH_MU_KM3_S2, EARTH_RADIUS_KM, mean_elements
from .timescale import DAY_NS, SECOND_NS, UNIX_EPOCH_JD, skyfield_time

_WINDOW_NS = DAY_NS // 2  # over which drag can be left out
_MOST_FIXES, _FEWEST_FIXES = 400, 4
_FIRST_REACH_S = 900.0  # well under half an orbit, so that the first guess knows which way it goes
_USUAL_HEIGHT_KM, _LOWEST_KM = 500.0, 120.0
_FIX_SIGMA_KM = 5.0  # a stamp in whole seconds is worth about this
_ECCENTRICITY_SIGMA = 0.003  # of a usual low orbit: a short arc with no height cannot show it
_LARGEST_MISS_KM = 40.0  # twice what taking a geocentric latitude for a geodetic one costs


def fit_ground_track(
    time_ns: Array, latitude_deg: Array, longitude_deg: Array, height_km: Array | None
) -> list[Satrec]:
    """An element set for each half day whose fixes an orbit can explain. The times increase."""
    windows = (time_ns - time_ns[0]) // (np.ptp(time_ns) // (np.ptp(time_ns) // _WINDOW_NS + 1) + 1)
    sets = []
    for rows in np.split(np.arange(len(time_ns)), np.flatnonzero(np.diff(windows)) + 1):
        rows = rows[:: len(rows) // _MOST_FIXES + 1]
        heights_km = np.full(len(rows), _USUAL_HEIGHT_KM) if height_km is None else height_km[rows]
        itrs_km = wgs84.latlon(latitude_deg[rows], longitude_deg[rows], 1e3 * heights_km).itrs_xyz.km
        time = skyfield_time(time_ns[rows])
        teme_km = np.einsum("ijn,kjn,kn->ni", TEME.rotation_at(time), itrs.rotation_at(time), itrs_km)
        if len(rows) >= _FEWEST_FIXES and (elements := _fit(time_ns[rows], teme_km, height_km is not None)):
            sets.append(elements)
    return sets


def _fit(time_ns: Array, teme_km: Array, with_height: bool) -> Satrec | None:
    """From a circle through the closest fixes, over ever longer arcs."""
    reach_ns = int(_FIRST_REACH_S * SECOND_NS)
    neighbours = np.searchsorted(time_ns, time_ns + reach_ns) - np.arange(len(time_ns))
    fullest = np.flatnonzero(neighbours == neighbours.max())
    anchor = int(fullest[len(fullest) // 2])
    near = slice(anchor, anchor + max(neighbours[anchor], 2))
    since_s, (days, within_ns) = (time_ns - time_ns[anchor]) / SECOND_NS, np.divmod(time_ns, DAY_NS)
    guess = _circle(since_s[near], unit_rows(teme_km[near]))
    if guess is None:
        return None

    def elements(x: Array) -> Satrec:
        turns_a_day, e_cos, e_sin, inclination, node, latitude_argument = x
        perigee = math.atan2(e_sin, e_cos)
        angles_deg = np.degrees([inclination, node, perigee, latitude_argument - perigee])
        return mean_elements(int(time_ns[anchor]), turns_a_day, math.hypot(e_cos, e_sin), angles_deg.tolist())

    def misses_km(x: Array, rows: Array) -> Array:
        found_km = elements(x).sgp4_array(UNIX_EPOCH_JD + days[rows], within_ns[rows] / DAY_NS)[1]
        if not with_height:
            found_km = unit_rows(found_km) * np.linalg.norm(teme_km[rows], axis=1, keepdims=True)
        return np.nan_to_num(found_km - teme_km[rows], nan=EARTH_RADIUS_KM)

    def residuals(x: Array, rows: Array) -> Array:
        return np.r_[misses_km(x, rows).ravel() / _FIX_SIGMA_KM, x[1:3] / _ECCENTRICITY_SIGMA]

    for reach_s in _FIRST_REACH_S * 4.0 ** np.arange(4):
        rows = np.flatnonzero(np.abs(since_s) <= reach_s)
        guess = least_squares(residuals, guess, args=(rows,), loss="soft_l1", x_scale="jac", max_nfev=40).x
    miss_km = np.quantile(np.linalg.norm(misses_km(guess, rows), axis=1), 0.75)
    return elements(guess) if miss_km < _LARGEST_MISS_KM else None


def _circle(since_s: Array, directions: Array) -> Array | None:
    """Medians over fixes half the arc apart, so that a wild one does no harm."""
    half = len(since_s) // 2
    crosses = np.cross(directions[:-half], directions[half:])
    angles = np.arctan2(np.linalg.norm(crosses, axis=1), np.sum(directions[:-half] * directions[half:], axis=1))
    rate_rad_s, normal = np.median(angles / (since_s[half:] - since_s[:-half])), np.median(crosses, axis=0)
    if not 0 < rate_rad_s**2 < EARTH_MU_KM3_S2 / (EARTH_RADIUS_KM + _LOWEST_KM) ** 3 or not normal.any():
        return None
    if rate_rad_s < 2 * np.pi / 40_000:  # a place on the ground, or an orbit too high to tell from one
        return None
    normal /= np.linalg.norm(normal)
    node = math.atan2(normal[0], -normal[1])
    to_node = np.array([math.cos(node), math.sin(node), 0])
    arguments = np.arctan2(directions @ np.cross(normal, to_node), directions @ to_node) - rate_rad_s * since_s
    argument = math.atan2(np.median(np.sin(arguments)), np.median(np.cos(arguments)))
    return np.array([rate_rad_s * 86_400 / (2 * np.pi), 1e-4, 1e-4, math.acos(normal[2]), node, argument])
