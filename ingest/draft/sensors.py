"""Which columns are which sensor. A guess is in force only if the file states it, or if it passes a test."""

import re

from ...mission.sensors import NANOTESLA_PER
from . import words
from .actuators import coil_entries, wheel_entries
from .entries import Entry
from .families import Family, families, single
from .gyros import gyro_entries
from .light import face_entries, head_entries, sun_vector_entries
from .lines import commented, key, remark, to_do
from .magnetometers import magnetometer_entries
from .positions import is_position, position_entries
from .quaternions import is_quaternion, quaternion_entries
from .sky_angles import sky_angle_entries
from .survey import Survey

_FIXING_TABLES = ("[magnetometer]", "[[star_trackers]]", "[[sun_vectors]]")  # each reads a whole direction
_FACE_TABLES = ("[[panels]]", "[[photodiodes]]")


def sensor_entries(survey: Survey) -> list[Entry]:
    series = {name: each for name, each in survey.series.items() if not single(name, each).is_named(words.NO_READING)}
    heads = head_entries(series)
    quaternions = list(
        filter(is_quaternion, families(series, ("xyzw", "xyzs", "ijkr", "ijkw", "123c", "0123", "1234")))
    )
    taken = {name for each in quaternions for name in each.names} | {name for each in heads for name in each.columns}
    angles = sky_angle_entries(series)
    taken |= {name for each in angles for name in each.columns}
    triples = families(series, ("xyz", "012", "123"), taken)
    if survey.unnamed:
        names = list(series)
        runs = [names[first : first + 3] for first in range(len(names) - 2)]
        triples = [Family(run, "123", [series[name] for name in run]) for run in runs]
    positions = list(filter(is_position, triples))
    triples = [each for each in triples if each not in positions]
    magnetometers, field = magnetometer_entries(triples)
    attitudes = quaternion_entries(quaternions, field)
    sound = [each for each in quaternions if any(each.names == one.columns and not one.doubt for one in attitudes)]
    fields = {name for each in magnetometers if not each.doubt for name in each.columns}
    others = [each for each in triples if fields.isdisjoint(each.names)]
    entries = [*magnetometers, *gyro_entries(others, field, next(iter(sound), None)), *sun_vector_entries(others)]
    taken |= {name for each in entries if not each.doubt or "sun" in each.table for name in each.columns}
    singles = {name: each for name, each in series.items() if name not in taken}
    entries += [*heads, *attitudes, *angles, *face_entries(singles), *wheel_entries(singles)]
    # What a coil was commanded is what the profile asks for.
    coils = {name: each for name, each in survey.series.items() if re.search(words.COIL, single(name, each).words)}
    entries += coil_entries(families(coils, ("xyz", "012", "123"), taken))
    return entries + position_entries(positions, survey.series)


def senses_a_direction(entries: list[Entry], tables: tuple[str, ...] = (*_FIXING_TABLES, *_FACE_TABLES)) -> bool:
    """A profile needs one such sensor."""
    return any(each.table in tables and not each.doubt for each in entries)


def missing_magnetometer_lines(entries: list[Entry], names: list[str]) -> list[str]:
    if senses_a_direction(entries, _FIXING_TABLES):
        return []
    sentence = "no magnetometer, star tracker, sun sensor or panel was found for certain, and a profile needs one"
    if senses_a_direction(entries):
        sentence = "no magnetometer was found for certain; the faces below give the Sun's direction without one"
        if not any(each.table == "[magnetometer]" for each in entries):
            return ["", remark(f"N{sentence[1:]}.")]
    if any(each.table == "[magnetometer]" for each in entries):
        return ["", to_do(f"{sentence}; see the guesses below")]
    among = f", among: {', '.join(names)[:400]}" if names else ""
    unit = key("unit", "uT", f"or {', '.join(NANOTESLA_PER)}, counts")
    example = commented(["[magnetometer]", key("columns", ["x", "y", "z"]), unit])
    return ["", to_do(f"{sentence}. If there is a magnetometer, name its three columns{among}"), *example]
