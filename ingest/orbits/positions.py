"""The orbit from positions in the telemetry."""

import numpy as np
import pandas as pd

from ...mission.profile import MAG_COLUMNS
from ...mission.sources import GEODETIC_COLUMNS, GPS_COLUMNS
from ...numerics.vectors import Array
from ...physics.ephemeris import Ephemeris, from_fixes, in_gcrs
from ...physics.field import igrf_gcrs_nt
from ...physics.ground_track import fit_ground_track
from ...physics.orbit import EARTH_RADIUS_KM, ElementHistory, Orbit
from ...physics.timescale import SECOND_NS, to_ns

_FIX_STEP_NS = 10 * SECOND_NS  # closer fixes add only noise to the velocity
_LOWEST_KM, _FURTHEST_KM = 80.0, 50_000.0
_FEWEST_FIXES, _SAMPLES = 4, 300


def from_cartesian(table: pd.DataFrame, frame: str) -> Ephemeris | None:
    position_km = table.reindex(columns=GPS_COLUMNS).to_numpy()
    radius_km = np.linalg.norm(position_km, axis=1)
    rows = _fresh(position_km, (radius_km > EARTH_RADIUS_KM + _LOWEST_KM) & (radius_km < _FURTHEST_KM))
    if len(rows) < _FEWEST_FIXES:
        return None
    time_ns = to_ns(table["time"])[rows]
    ends = np.diff(time_ns, append=time_ns[-1] + 9 * _FIX_STEP_NS) > _FIX_STEP_NS
    kept = ends | (np.diff(time_ns // _FIX_STEP_NS, prepend=-1) > 0)
    kept |= kept.sum() < 2 * _FEWEST_FIXES
    time_ns, position_km = time_ns[kept], position_km[rows[kept]]
    fixes = from_fixes(time_ns, in_gcrs(frame, time_ns, position_km, np.zeros_like(position_km))[0])
    return fixes and fixes.extended(to_ns(table["time"]))  # other sensors seldom start and stop with the receiver


def from_geodetic(table: pd.DataFrame) -> ElementHistory | None:
    """Heights are used if they are those of an orbit. Without them, the period gives the height."""
    fixes = table.reindex(columns=GEODETIC_COLUMNS).to_numpy()
    known = (np.abs(fixes[:, 0]) <= 90) & (np.abs(fixes[:, 1]) <= 360) & fixes[:, :2].any(axis=1)
    in_orbit = known & (fixes[:, 2] > _LOWEST_KM) & (fixes[:, 2] < _FURTHEST_KM)
    for usable in (in_orbit, known) if in_orbit.sum() > known.sum() / 2 else (known,):
        rows = _fresh(fixes[:, :2], usable)
        if len(rows) >= _FEWEST_FIXES:
            height_km = fixes[rows, 2] if usable is in_orbit else None
            if sets := fit_ground_track(to_ns(table["time"])[rows], fixes[rows, 0], fixes[rows, 1], height_km):
                return ElementHistory(sets)
    return None


def compare_orbits(one: Orbit, other: Orbit, table: pd.DataFrame) -> tuple[float, bool]:
    """How far apart they usually are, in km, and whether the first explains the field's strength clearly better."""
    readings = table.dropna(subset=MAG_COLUMNS) if set(MAG_COLUMNS) <= set(table) else table
    for orbit in (one, other):
        readings = (
            readings[pd.Series(to_ns(readings["time"])).between(*orbit.span_ns).to_numpy()]
            if orbit.span_ns
            else readings
        )
    readings = readings[:: len(readings) // _SAMPLES + 1]
    if readings.empty:
        return 0.0, False
    time_ns = to_ns(readings["time"])
    positions_km = [orbit.state_gcrs(time_ns)[0] for orbit in (one, other)]
    apart_km = float(np.median(np.linalg.norm(positions_km[0] - positions_km[1], axis=1)))
    if not set(MAG_COLUMNS) <= set(table):
        return apart_km, False
    misfits = [_misfit(readings[MAG_COLUMNS].to_numpy(), igrf_gcrs_nt(time_ns, each)) for each in positions_km]
    return apart_km, misfits[0] < 0.8 * misfits[1]


def _misfit(raw_nt: Array, field_nt: Array) -> float:
    """|B|^2 is linear in |raw|^2, raw and 1, for any bias and any one gain. Over its own spread."""
    raw, squares = raw_nt / (np.abs(raw_nt).max() or 1), np.sum(field_nt**2, axis=1)
    terms = np.column_stack([np.sum(raw**2, axis=1), raw, np.ones(len(raw))])
    return float(
        np.median(np.abs(squares - terms @ np.linalg.lstsq(terms, squares, rcond=None)[0])) / (squares.std() or 1)
    )


def _fresh(fixes: Array, usable: Array) -> Array:
    """A fix that is repeated is stale."""
    rows = np.flatnonzero(usable)
    return rows[np.diff(fixes[rows], axis=0, prepend=0).any(axis=1)]
