"""An instrument's field of view on the ground, as GeoJSON geometries (RFC 7946)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...mission.instruments import Instrument
from ...numerics.components import dots, norms
from ...numerics.runs import true_runs
from ...numerics.vectors import Array, perpendicular_pair
from ...physics import ellipsoid
from ..attitude.pointing import Pointing, Sight

Geometry = dict[str, Any]
WIDEST_HALF_CONE_DEG = 90.0  # what a wider cone sees may be a ring, and is not drawn
_SPACING_DEG = 3.0  # the most between the rays of an outline, between their ground points, and along the horizon
_FEWEST_RAYS = 32  # the polygon of a narrow cone then has 99.4 % of its area
_FEWEST_RAYS_AN_EDGE = 4  # a straight edge bends on the map
_HALVINGS = 14  # of an outline's edge: this finds where it crosses the limb to an arcsecond
_SMALLEST_PARALLEL_KM = 100.0  # in radius; nearer to a pole, points are added no more densely
_DECIMALS = 6  # a tenth of a metre
_TURN = 2 * math.pi


def has_footprint(instrument: Instrument) -> bool:
    half_deg = instrument.half_fov_deg
    return half_deg is not None and (isinstance(half_deg, tuple) or half_deg <= WIDEST_HALF_CONE_DEG)


def footprints(pointing: Pointing) -> Iterator[tuple[int, Geometry]]:
    """The number of each time at which the field of view holds some of the Earth, with its polygon."""
    outline = _outline(pointing.instrument)
    for rows, sights in pointing.sights_itrs():
        for row, *vectors in zip(rows.tolist(), *(each.T for each in sights), strict=True):
            sight = Sight(*(each[:, None] for each in vectors))
            points_km = _boundary_km(sight.position_km, np.hstack([sight.right, sight.up, sight.axis]) @ outline)
            if points_km is not None:
                yield row, _geometry(*ellipsoid.latitude_longitude_deg(ellipsoid.surface_normal(points_km)))


def _outline(instrument: Instrument) -> Array:
    """Unit rays along the edge of the field of view, as right, up and forward, anticlockwise as the instrument sees."""
    half_deg = instrument.half_fov_deg
    assert half_deg is not None
    if isinstance(half_deg, tuple):
        corners = np.tan(np.radians(half_deg)) * [(1, 1), (-1, 1), (-1, -1), (1, -1)]
        rays = np.vstack([corners.T, np.ones(4)])
        while rays.shape[1] < 4 * max(2 * max(half_deg) / _SPACING_DEG, _FEWEST_RAYS_AN_EDGE):  # halve the angles
            rays /= norms(rays)
            rays = np.stack([rays, rays + np.roll(rays, -1, axis=1)], axis=2).reshape(3, -1)
        return rays / norms(rays)
    sine, cosine = math.sin(math.radians(half_deg)), math.cos(math.radians(half_deg))
    around = np.linspace(0, _TURN, max(math.ceil(360 * sine / _SPACING_DEG), _FEWEST_RAYS), endpoint=False)
    return np.array([sine * np.cos(around), sine * np.sin(around), np.full(len(around), cosine)])


def _boundary_km(position_km: Array, rays: Array) -> Array | None:
    """Points of the ground, anticlockwise from above: the outline's where it meets the Earth, else the horizon's."""
    rays, points_km = _refined(position_km, rays)
    hits = np.isfinite(points_km[0])
    if hits.all():
        return points_km
    if not hits.any():  # the Earth is wholly inside the field of view, or wholly outside
        inward = np.cross(np.roll(rays, -1, axis=1), rays, axis=0)
        return _Horizon(position_km).arc_km(0, _TURN)[:, 1:] if (dots(inward, -position_km) > 0).all() else None
    horizon, count = _Horizon(position_km), len(hits)
    # Each run of rays that hit, as its first and its last. The last of a run that wraps is past the count.
    firsts, lasts = np.flatnonzero(hits & ~np.roll(hits, 1)), np.flatnonzero(hits & ~np.roll(hits, -1))
    lasts = lasts if lasts[0] >= firsts[0] else np.r_[lasts[1:], lasts[0] + count]
    entries, exits = (horizon.angles_rad(rays[:, each % count]) for each in (firsts, lasts))
    pieces = []
    for first, last, leaves, returns in zip(firsts, lasts, exits, np.roll(entries, -1), strict=True):
        pieces += [points_km[:, np.arange(first, last + 1) % count], horizon.arc_km(leaves, (returns - leaves) % _TURN)]
    return np.hstack(pieces)


def _refined(position_km: Array, rays: Array) -> tuple[Array, Array]:
    """The rays and their ground points, with more rays where the limb passes or the points are far apart on the map."""
    for halvings in range(_HALVINGS + 1):
        points_km = position_km + ellipsoid.intercept_range_km(position_km, rays) * rays
        following = np.r_[1 : rays.shape[1], 0]
        hits, apart_km = np.isfinite(points_km[0]), norms(points_km[:, following] - points_km)
        parallel_km = np.maximum(np.hypot(points_km[0], points_km[1]), _SMALLEST_PARALLEL_KM)
        edges = np.flatnonzero((hits != hits[following]) | (apart_km > math.radians(_SPACING_DEG) * parallel_km))
        if not len(edges) or halvings == _HALVINGS:
            break
        middles = rays[:, edges] + rays[:, following[edges]]
        rays = np.insert(rays, edges + 1, middles / norms(middles), axis=1)
    return rays, points_km


class _Horizon:
    """The limb as seen from one place. It is a circle where the ellipsoid is scaled to the unit sphere."""

    def __init__(self, position_km: Array) -> None:
        scaled = position_km / ellipsoid.RADII_KM
        distance = float(norms(scaled)[0])
        self.centre, self.radius = scaled / distance**2, math.sqrt(1 - distance**-2)
        self.plane = np.column_stack(perpendicular_pair(scaled[:, 0] / distance))  # anticlockwise from above

    def arc_km(self, start_rad: float, length_rad: float) -> Array:
        angles = start_rad + np.linspace(0, length_rad, math.ceil(math.degrees(length_rad) / _SPACING_DEG) + 1)
        return ellipsoid.RADII_KM * (self.centre + self.radius * self.plane @ [np.cos(angles), np.sin(angles)])

    def angles_rad(self, rays: Array) -> Array:
        """Return where along the horizon each grazing ray touches it."""
        x, y = self.plane.T @ (rays / ellipsoid.RADII_KM)
        return np.arctan2(y, x)


def _geometry(latitude_deg: Array, longitude_deg: Array) -> Geometry:
    """A polygon that is cut in two at the antimeridian, or that is closed along a pole if it surrounds one."""
    ring = np.column_stack([longitude_deg, latitude_deg])
    ring = np.vstack([ring, ring[0]])
    rings = [ring]
    if np.ptp(longitude_deg) > 180:
        ring[:, 0] = np.unwrap(ring[:, 0], period=360)
        if turns := round((ring[-1, 0] - ring[0, 0]) / 360):
            # Anticlockwise is eastwards about the north pole. Three laps cover every longitude, wherever it starts.
            laps = np.vstack([ring[:-1] + np.array([360 * lap * turns, 0]) for lap in (-1, 0, 1)])
            ring = np.vstack([laps, [laps[-1, 0], 90 * turns], [laps[0, 0], 90 * turns], laps[0]])
        copies = [ring + np.array([shift, 0]) for shift in ((0,) if turns else (-360, 0, 360))]
        rings = [part for each in copies for piece in _clipped(each, 1) for part in _clipped(piece, -1)]
    polygons = [[np.round(each, _DECIMALS).tolist()] for each in rings]
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}


def _clipped(ring: Array, side: int) -> list[Array]:
    """The parts of a closed, anticlockwise ring that are on the map's side of 180 deg east (1) or west (-1)."""
    beyond = side * ring[:, 0] - 180
    if not (beyond > 0).any():
        return [ring]
    edges = np.flatnonzero(beyond[:-1] * beyond[1:] < 0)
    share = beyond[edges] / (beyond[edges] - beyond[edges + 1])
    cuts = np.column_stack([np.full(len(edges), 180.0 * side), ring[edges, 1] + share * np.diff(ring[:, 1])[edges]])
    points = np.insert(ring[:-1], edges + 1, cuts, axis=0)
    points = np.roll(points, -int(np.argmax(side * points[:, 0])), axis=0)
    chains = [points[first:stop] for first, stop in true_runs(side * points[:, 0] <= 180)]
    # Along the meridian, the places where a chain leaves the map alternate with those where the next one enters it.
    exits, entries = (np.argsort([chain[end, 1] for chain in chains]).tolist() for end in (-1, 0))
    following, parts = dict(zip(exits, entries, strict=True)), []
    while following:
        number, linked = next(iter(following)), []
        while number in following:
            linked.append(chains[number])
            number = following.pop(number)
        parts.append(np.vstack([*linked, linked[0][0]]))
    return [part for part in parts if len(part) > 3]
