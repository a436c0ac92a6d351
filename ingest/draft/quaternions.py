"""The draft's star trackers and on-board attitude."""

import numpy as np

from . import words
from .entries import MOST_OF_A_KIND, MOUNTING, Entry, with_one_in_force
from .families import Family
from .lines import key, to_do
from .physics import FEWEST_ROWS, check_length, field_centre, field_drift

_DRIFT_S = 20.0  # long enough for a turn to stand out of the noise, and too short for the orbit to change the field
_CLEARLY_STEADIER = 0.5  # the field's drift under one convention, over that under the next best


def is_quaternion(family: Family) -> bool:
    """Whether four columns are a quaternion, by its name; or by a length of one while its numbers change."""
    if family.is_named(words.QUATERNION) or (family.axes == "xyzw" and not family.is_named(words.NO_QUATERNION)):
        return not family.is_dead
    return family.has_unit_length and bool(np.ptp(family.rows, axis=0).all())


def quaternion_entries(quaternions: list[Family], field: Family | None) -> list[Entry]:
    """Draft the star trackers and the on-board attitude.

    With no magnetometer and no tracker, the on-board attitude is the only sensor, and stands for a tracker.
    """
    sound = [each for each in quaternions if check_length(each.rows).passed is not False]
    trackers = [each for each in quaternions if each.is_named(words.TRACKER)] or sound[: not field]
    on_board = [_entry("[onboard_attitude]", each, field) for each in quaternions if each not in trackers]
    entries = [_entry("[[star_trackers]]", each, field) for each in trackers[:MOST_OF_A_KIND]]
    return entries + with_one_in_force(on_board, "a profile has one on-board attitude, and this may be another")


def _entry(table: str, family: Family, field: Family | None) -> Entry:
    finding = check_length(family.rows)
    orders = ["xyzw"] if family.axes.isalpha() or family.axes == "123c" else ["xyzw", "wxyz"]
    orders = orders[::-1] if family.axes == "0123" and "[" not in family.names[0] else orders
    ways = ["sensor_to_frame", "frame_to_sensor"]
    found = _steadiest(family, field, [(order, way) for order in orders for way in ways]) if finding.passed else None
    order, way = found or (orders[0], ways[0])
    tested = "tested: it holds the field still" if found else ""
    frames = (("orbital", "orb|lvlh"), ("itrs", "ecef|itr"), ("teme", "teme"), ("gcrs", "eci|gcr|icrf|j 2000|inertial"))
    frame = next((frame for frame, pattern in frames if family.is_named(pattern)), None)
    keys = [
        key("columns", family.names),
        key("order", order, "" if len(orders) == 1 else tested or "a guess: xyzw, or wxyz with the scalar first"),
        key("direction", way, tested or "a guess: or frame_to_sensor"),
        key("frame", frame or "gcrs", "from its name" if frame else "a guess: gcrs, teme, itrs or orbital"),
    ]
    if table == "[[star_trackers]]" and finding.passed and not (found and frame):
        unknown = "frame" if found else "convention, frame and mounting"
        keys.insert(1, to_do(f"check its {unknown}: it could not be tested, and a wrong guess gives a wrong attitude"))
    doubt = "" if finding.passed else f"this may be a quaternion, but {finding.reason}"
    in_counts = finding.passed and not family.has_unit_length
    return Entry(
        table, family.names, [*keys, MOUNTING], doubt, float(f"{1 / family.lengths[1]:.4g}") if in_counts else None
    )


def _steadiest(family: Family, field: Family | None, conventions: list[tuple[str, str]]) -> tuple[str, str] | None:
    """The right convention takes the magnetometer's readings to a field that changes only with the orbit."""
    if field is None or len(field.rows) < FEWEST_ROWS:
        return None
    readings = field.at(family) - field_centre(field.rows)
    known = np.isfinite(readings).all(axis=1)
    if known.sum() < FEWEST_ROWS:
        return None
    step_s = np.median(np.diff(family.time_s[known])) if family.time_s is not None else _DRIFT_S
    drifts, lag = {}, int(np.clip(_DRIFT_S / max(step_s, 1e-3), 1, known.sum() // 4))
    for order, way in conventions:
        numbers = family.rows[known][:, [order.index(axis) for axis in "xyzw"]]
        drifts[order, way] = field_drift(
            numbers * [1, 1, 1, 1 if way == "sensor_to_frame" else -1], readings[known], lag
        )
    best, second, *_ = sorted(drifts, key=lambda each: drifts[each])
    unturned = field_drift(np.tile([0.0, 0, 0, 1], (known.sum(), 1)), readings[known], lag)
    return best if drifts[best] < _CLEARLY_STEADIER * min(drifts[second], unturned) else None
