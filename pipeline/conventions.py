"""Another team's quaternions in attpipe's convention, where their table may leave its own unsaid."""

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..ingest.attitudes.reading import QUATERNION_COLUMNS, Attitudes
from ..mission.errors import InputError
from ..mission.sensors import CONVENTIONS, QuaternionColumns
from ..numerics.vectors import Array
from ..physics.frames import to_gcrs_rotation
from ..physics.reported_attitude import sensor_to_frame
from ..physics.timescale import SECOND_NS, to_ns
from ..products.attitude.columns import vectors
from ..products.attitude.comparison import WRONG_DEG, attitude_errors_deg, truth_at

_ORBIT_REACH_S = 150  # so far a position is carried on a circle, which a low orbit nearly is
_TRIED_ROWS = 500
_NOTHING = pd.DataFrame(columns=["time", *QUATERNION_COLUMNS])


def in_gcrs(given: Attitudes, name: str, other: pd.DataFrame = _NOTHING) -> tuple[pd.DataFrame, list[str]]:
    """The table, body to GCRS, and what was assumed. `other` is what it is compared with, and gives the orbit.

    Of the open readings, one is taken only if it alone agrees with `other`.
    """
    readings, notes = given.readings, []
    if given.settled and (len(readings) == 1 or _agrees(given.table, readings[0], other)):
        agreeing = readings[:1]
    else:
        agreeing = [each for each in readings if _agrees(given.table, each, other)]
    if given.settled:
        chosen = readings[0]
        notes += [f"{name} would agree better with {_flags(each)}" for each in agreeing if each != chosen]
    elif len(agreeing) == 1:
        chosen = agreeing[0]
        notes.append(f"{name} is read with {_flags(chosen)}, which alone agrees within {WRONG_DEG:g} deg")
        if chosen.frame == "gcrs" != readings[-1].frame:
            notes.append("if its frame is TEME, which is some 0.3 deg from GCRS, give --frame teme")
    else:
        choices = {key: dict.fromkeys(getattr(each, key) for each in agreeing or readings) for key in CONVENTIONS}
        flags = ", ".join(f"--{key} ({' or '.join(values)})" for key, values in choices.items() if len(values) > 1)
        cause = f"does not say how {','.join(readings[0].columns)} are meant"
        verdict = f"{'several' if agreeing else 'none'} of the readings agree with the other side at the same times"
        raise InputError(name, f"{cause}, and {verdict}; give {flags}")
    if chosen.frame == "orbital" and "position_gcrs_x_km" not in other:
        raise InputError(name, "is in the orbital frame, which needs an orbit: compare it with a result's folder")
    return _converted(given.table, chosen, other), notes


def _flags(reading: QuaternionColumns) -> str:
    return " ".join(
        [f"--columns {','.join(reading.columns)}", *(f"--{key} {getattr(reading, key)}" for key in CONVENTIONS)]
    )


def _agrees(table: pd.DataFrame, reading: QuaternionColumns, other: pd.DataFrame) -> bool:
    known = other.dropna(subset=QUATERNION_COLUMNS)
    if "quality" in known and (known["quality"] == "good").any():
        known = known[known["quality"] == "good"]
    rows = table[table["time"].between(known["time"].min(), known["time"].max())] if len(known) else table[:0]
    rows = _converted(rows[:: len(rows) // _TRIED_ROWS + 1], reading, other)
    if rows.empty:
        return False
    theirs = truth_at(known, to_ns(rows["time"]))[0]
    if np.isnan(theirs).all():  # the other is too sparse to interpolate, so this one is
        rows = _converted(table, reading, other).dropna(subset=QUATERNION_COLUMNS)
        if rows.empty:
            return False
        theirs, rows = truth_at(rows, to_ns(known["time"]))[0], known
    errors_deg = np.linalg.norm(attitude_errors_deg(vectors(rows, "q_{}", "xyzw"), theirs), axis=1)
    return bool(pd.Series(errors_deg).dropna().median() < WRONG_DEG)


def _converted(table: pd.DataFrame, reading: QuaternionColumns, other: pd.DataFrame) -> pd.DataFrame:
    if (reading.order, reading.direction, reading.frame) == ("xyzw", "sensor_to_frame", "gcrs") or table.empty:
        return table
    time_ns = to_ns(table["time"])
    numbers = vectors(table, "q_{}", "xyzw")[:, [reading.order.index(axis) for axis in "xyzw"]]
    position_km, velocity_km_s = _orbit_at(other, time_ns)
    known = np.isfinite(numbers).all(axis=1) & (np.isfinite(position_km).all(axis=1) | (reading.frame != "orbital"))
    quaternions = np.full((len(table), 4), np.nan)
    if known.any():
        frame = to_gcrs_rotation(reading.frame, time_ns[known], position_km[known], velocity_km_s[known])
        quaternions[known] = (frame * sensor_to_frame(numbers[known], reading.direction)).as_quat()
    if reading.frame in ("orbital", "itrs"):  # its rates may be relative to that frame, or to the stars
        table = table.drop(columns=table.filter(like="rate_").columns)
    return table.assign(**dict(zip(QUATERNION_COLUMNS, quaternions.T, strict=True)))


def _orbit_at(attitude: pd.DataFrame, time_ns: Array) -> tuple[Array, Array]:
    """The position and the velocity of the nearest sample, turned along the orbit. NaN where none is near."""
    states = np.hstack([vectors(attitude, "position_gcrs_{}_km"), vectors(attitude, "velocity_gcrs_{}_km_s")])
    known = np.isfinite(states).all(axis=1)
    if not known.any():
        return np.full((len(time_ns), 3), np.nan), np.full((len(time_ns), 3), np.nan)
    own_ns = to_ns(attitude["time"])[known]
    nearest = pd.Index(own_ns).get_indexer(time_ns, method="nearest")
    position_km, velocity_km_s = np.hsplit(states[known][nearest], 2)
    ahead_s = ((time_ns - own_ns[nearest]) / SECOND_NS)[:, None]
    rate_rad_s = np.cross(position_km, velocity_km_s) / np.sum(position_km**2, axis=1, keepdims=True)
    turn, near = Rotation.from_rotvec(rate_rad_s * ahead_s), np.abs(ahead_s) <= _ORBIT_REACH_S
    return np.where(near, turn.apply(position_km), np.nan), np.where(near, turn.apply(velocity_km_s), np.nan)
