"""CCSDS orbit ephemerides (OEM), as KVN or XML."""

from pathlib import Path
from typing import Any

import numpy as np

from ...mission.errors import InputError
from ...numerics.vectors import Array
from ...physics.ephemeris import Ephemeris, in_gcrs
from ...physics.orbit import EARTH_RADIUS_KM
from ...physics.timescale import NO_TIME, iso
from ..ccsds import FRAME_NAMES, TIME_SYSTEMS, frame_named, rotation_to_gcrs, utc_ns
from ..content import check_xml

_SEAM_NS = 1_000_000
_FURTHEST_KM = 1e9


def parse_oem(text: str, path: Path) -> Ephemeris:
    import ccsds_ndm

    check_xml(path, text)
    try:
        segments = ccsds_ndm.Oem.from_str("".join(line.strip() + "\n" for line in text.strip().split("\n"))).segments
    except Exception as error:  # the library raises several kinds
        raise InputError(path, f"is not a well-formed OEM: {str(error)[:400]}") from error
    objects = {str(segment.metadata.object_id).strip() for segment in segments}
    if len(objects) > 1:
        raise InputError(path, f"has segments of {len(objects)} objects; keep only the satellite's")
    pieces: list[tuple[Array, Array]] = []
    found = [(_usable_ns(segment, each[0], path), each) for segment in segments for each in [_states(segment, path)]]
    for (first_ns, last_ns), (time_ns, states) in sorted(found, key=lambda each: each[0][0]):
        # Where two overlap, the earlier holds to its end. Each is interpolated alone, because a burn may lie between.
        first_ns = max(first_ns, pieces[-1][0][-1] + _SEAM_NS) if pieces else first_ns
        if first_ns <= last_ns:
            pieces.append(_trimmed(time_ns, states, first_ns, last_ns))
    if sum(len(time_ns) for time_ns, _ in pieces) < 2:
        raise InputError(path, "has fewer than two usable states, and an ephemeris is never extrapolated")
    time_ns, states = (np.concatenate(each) for each in zip(*pieces, strict=True))
    return Ephemeris(time_ns, states[:, :3], states[:, 3:])


def _usable_ns(segment: Any, time_ns: Array, path: Path) -> tuple[int, int]:
    """States outside the usable times are there only to interpolate from."""
    about, ends_ns = segment.metadata, [int(time_ns[0]), int(time_ns[-1])]
    for end, (stated, inner) in enumerate(((about.useable_start_time, max), (about.useable_stop_time, min))):
        if stated:
            stated_ns = _utc_ns([stated], about)[0]
            if stated_ns == NO_TIME:
                raise InputError(path, f"has a usable time that cannot be read: {stated}")
            ends_ns[end] = inner(ends_ns[end], int(stated_ns))
    return ends_ns[0], ends_ns[1]


def _trimmed(time_ns: Array, states: Array, first_ns: int, last_ns: int) -> tuple[Array, Array]:
    if (first_ns, last_ns) == (time_ns[0], time_ns[-1]):
        return time_ns, states
    whole = Ephemeris(time_ns, states[:, :3], states[:, 3:])
    kept_ns = np.union1d(time_ns[(time_ns > first_ns) & (time_ns < last_ns)], [first_ns, last_ns])
    kept_ns = kept_ns[~whole.in_a_hole(kept_ns) | (len(kept_ns) < 3)]
    return kept_ns, np.hstack(whole.state_gcrs(kept_ns))


def _utc_ns(epochs: list[Any], about: Any) -> Array:
    return utc_ns([str(each) for each in epochs], str(about.time_system).strip().upper())


def _states(segment: Any, path: Path) -> tuple[Array, Array]:
    about = segment.metadata
    centre, name, scale = (
        str(each).strip().upper() for each in (about.center_name, about.ref_frame, about.time_system)
    )
    frame = frame_named(name)
    if centre != "EARTH":
        raise InputError(path, f"is not about the Earth: CENTER_NAME = {centre}")
    if frame is None or scale not in TIME_SYSTEMS:
        known = f"the frames {FRAME_NAMES}, in {', '.join(TIME_SYSTEMS)} time"
        raise InputError(path, f"has REF_FRAME = {name} and TIME_SYSTEM = {scale}; attpipe reads {known}")
    vectors = segment.data.state_vector
    states = np.array([[each.x, each.y, each.z, each.x_dot, each.y_dot, each.z_dot] for each in vectors]).reshape(-1, 6)
    time_ns, rows = np.unique(_utc_ns([each.epoch for each in vectors], about), return_index=True)
    time_ns, states = time_ns[time_ns != NO_TIME], states[rows[time_ns != NO_TIME]]
    if not len(time_ns):
        raise InputError(path, "has a segment with no state at a readable time")
    with np.errstate(invalid="ignore", over="ignore"):
        sound = (np.linalg.norm(states[:, :3], axis=1) > EARTH_RADIUS_KM) & (np.abs(states) < _FURTHEST_KM).all(axis=1)
    for instant_ns in time_ns[~sound][:1]:
        raise InputError(path, f"its state at {iso(instant_ns)} is not above the ground")
    if frame in ("gcrs", "itrs"):
        return time_ns, np.hstack(in_gcrs(frame, time_ns, states[:, :3], states[:, 3:]))
    # A frame of date turns too slowly to add to a velocity. With REF_FRAME_EPOCH, it is frozen at that instant.
    axes_ns = np.repeat(_utc_ns([about.ref_frame_epoch], about), len(time_ns)) if about.ref_frame_epoch else time_ns
    if axes_ns[0] == NO_TIME:
        raise InputError(path, f"has a REF_FRAME_EPOCH that cannot be read: {about.ref_frame_epoch}")
    rotation = rotation_to_gcrs(frame, axes_ns)
    return time_ns, np.hstack([rotation.apply(states[:, :3]), rotation.apply(states[:, 3:])])
