"""Listed states, from a file or from the satellite's GPS receiver, to an orbit."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from ..mission.profile import POSITION_COLUMNS, Profile
from ..physics.ephemeris import Ephemeris
from ..physics.orbit import EARTH_MU_KM3_S2, EARTH_RADIUS_KM
from ..physics.timescale import SECOND_NS, iso, to_ns
from ..physics.vectors import Array
from .messages import States

_LONGEST_STEP_RAD = 1.0  # of the orbit; a cubic is then off by 1/384 of the radius
_RADII_KM = (EARTH_RADIUS_KM + 80, 100_000)
_FIX_STEP_NS, _MOST_FIXES_UNTHINNED = 10 * SECOND_NS, 8


def from_states(states: States, path: Path, time_ns: Array) -> Ephemeris:
    if not _in_orbit(states.states_km[:, :3]).all():
        raise InputError(path, "has positions that are not of an Earth orbit in km")
    rows = _best_run(states.time_ns, states.states_km[:, :3], time_ns, path)
    return Ephemeris(states.time_ns[rows], states.frame, states.states_km[rows, :3], states.states_km[rows, 3:])


def from_gps(table: pd.DataFrame, profile: Profile, source: Path) -> Ephemeris:
    """Zeros, held values and jumps are no fixes."""
    time_ns, position_km = to_ns(table["time"]), table.reindex(columns=POSITION_COLUMNS).to_numpy()
    rows = np.flatnonzero(_in_orbit(position_km))
    rows = rows[np.diff(position_km[rows], axis=0, prepend=0).any(axis=1)]
    if len(rows) > _MOST_FIXES_UNTHINNED:  # close fixes would turn their noise into velocity
        first = np.unique(time_ns[rows] // _FIX_STEP_NS, return_index=True)[1]
        inner = first[1:][np.diff(time_ns[rows[first]]) > _FIX_STEP_NS // 2]
        inner = inner[time_ns[rows[-1]] - time_ns[rows[inner]] > _FIX_STEP_NS // 2]
        rows = rows[np.r_[0, inner, -1]]
    if len(rows) > 1:
        speed_km_s = np.linalg.norm(np.diff(position_km[rows], axis=0), axis=1) / np.diff(time_ns[rows]) * SECOND_NS
        slow = speed_km_s < np.sqrt(2 * EARTH_MU_KM3_S2 / _RADII_KM[0])
        rows = rows[np.r_[slow, False] | np.r_[False, slow]]
    if len(rows) < 4:
        raise InputError(source, "has fewer than four usable GPS positions; is orbit.position_unit right?")
    rows = rows[_best_run(time_ns[rows], position_km[rows], time_ns, source)]
    return Ephemeris(time_ns[rows], profile.orbit.position_frame, position_km[rows])


def _in_orbit(position_km: Array) -> Array:
    radius_km = np.linalg.norm(position_km, axis=1)
    return (radius_km > _RADII_KM[0]) & (radius_km < _RADII_KM[1])


def _best_run(listed_ns: Array, position_km: Array, time_ns: Array, source: Path) -> Array:
    """The stretch with no long gap that covers most of the data."""
    longest_s = _LONGEST_STEP_RAD * np.sqrt(np.linalg.norm(position_km, axis=1).min() ** 3 / EARTH_MU_KM3_S2)
    if not (np.diff(listed_ns) <= longest_s * SECOND_NS).any():
        raise InputError(source, f"its states are too far apart to interpolate: over {longest_s:.0f} s")
    runs = np.split(np.arange(len(listed_ns)), np.flatnonzero(np.diff(listed_ns) > longest_s * SECOND_NS) + 1)
    covered = [
        np.searchsorted(time_ns, listed_ns[run[-1]], "right") - np.searchsorted(time_ns, listed_ns[run[0]])
        if len(run) > 1
        else 0
        for run in runs
    ]
    if not max(covered):
        raise InputError(
            source,
            f"its states, from {iso(listed_ns[0])} to {iso(listed_ns[-1])}, do not cover the data, from "
            f"{iso(time_ns[0])} to {iso(time_ns[-1])}, in steps of at most {longest_s:.0f} s",
        )
    return runs[int(np.argmax(covered))]
