"""The draft's star trackers that send right ascension, declination and roll."""

import math
import re
from collections.abc import Mapping

import numpy as np

from . import words
from .entries import MOST_OF_A_KIND, MOUNTING, Entry
from .families import Family
from .lines import key, to_do
from .series import Series

_ANGLES = (r"\b(ra|right ascension)\b", r"\b(de|dec|decl|declination)\b", r"\b(roll|twist)\b")
_LIMITS_DEG = np.array([360, 90, 360])
_ROUNDING = 1.001


def sky_angle_entries(series: Mapping[str, Series]) -> list[Entry]:
    """An entry for each three columns whose names differ only in the angle."""
    groups: dict[str, dict[int, str]] = {}
    for name in series:
        for place, pattern in enumerate(_ANGLES):
            stem, count = re.subn(pattern, "*", words.spaced(name))
            if count:
                groups.setdefault(stem, {})[place] = name
    found = [[group[place] for place in range(3)] for group in groups.values() if len(group) == 3]
    return [_entry(Family(names, "", [series[name] for name in names])) for names in found[:MOST_OF_A_KIND]]


def _entry(family: Family) -> Entry:
    unit, largest = family.unit("angle"), np.abs(family.rows).max(axis=0, initial=0)
    in_radians = unit.name == "rad" if unit else bool((largest <= _ROUNDING * np.radians(_LIMITS_DEG)).all())
    scale, doubt = math.degrees(1) if in_radians else None, ""
    if not len(family.rows) or np.median((np.abs(family.rows) * (scale or 1) <= _LIMITS_DEG).all(axis=1)) < 1:
        doubt = (
            "these may be a star tracker's right ascension, declination and roll, but their values are not such angles"
        )
    elif not family.is_named(words.TRACKER):
        doubt = "these may be a star tracker's right ascension, declination and roll, but no name says whose they are"
        doubt += "; they look like radians, which need table.scale" * in_radians
    keys = [
        key("columns", family.names),
        to_do("check that the roll is the position angle of its Y, from north through east, and that it looks along Z"),
        key("direction", "sensor_to_frame", "a guess: frame_to_sensor reverses the roll"),
    ]
    return Entry("[[star_trackers]]", family.names, [*keys, MOUNTING], doubt, scale)
