"""Warnings on what a pass lacks: an orbit, or faces that see the Sun."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..ingest.streams.from_tables import UNDATED
from ..mission.profile import Profile
from ..numerics.vectors import Array
from ..physics.timescale import DAY_NS, iso
from ..products.verdict import ELEMENTS
from ..products.wording import clock

_MOST_DAYS = 4  # that are listed one by one
_FACE_STATES = {
    "dark": "no light reaches {}: dead, covered, or never facing the Sun or the Earth",
    "no_normal": "the profile gives no normal for {}, so the Sun's direction goes without that",
    "misfit": "no direction of the Sun fits {}: check the normals in the profile",
}


def elements_needed(profile: Profile, time_ns: Array, input_warnings: list[str]) -> str:
    """Say for which object and dates orbital elements are needed, and where people get them."""
    days = [iso(int(day) * DAY_NS)[:10] for day in np.unique(time_ns // DAY_NS)]
    dates = ", ".join(days) if len(days) <= _MOST_DAYS else f"{days[0]} to {days[-1]}"
    if any(UNDATED in each for each in input_warnings):
        dates = "the pass's date, once time.epoch gives it"
    number = f"NORAD {profile.norad_id}" if profile.norad_id else "its NORAD number is not in the profile"
    return (
        f"{ELEMENTS} (TLE or OMM) of {profile.name} ({number}) for {dates}, with --orbit; "
        "Space-Track.org keeps past ones, and CelesTrak has the current ones"
    )


def face_warnings(sun: Mapping[str, Any], columns: Mapping[str, str]) -> list[str]:
    found = []
    for state, text in _FACE_STATES.items():
        if names := [columns[face["name"]] for face in sun["faces"] if face["state"] == state]:
            found.append(text.format(", ".join(names)))
    for face in (face for face in sun["faces"] if "dark_from" in face):
        name, start = columns[face["name"]], clock(face["dark_from"])
        found.append(f"{name} stays dark from {start}, although the Sun seems to be on its side: it may have failed")
    if sides := sun["unseen_sides"]:
        found.append(f"no working face looks along {', '.join(sides)}, so the Sun's direction is less certain there")
    return found
