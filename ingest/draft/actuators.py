"""The draft's wheels and coils."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from . import words
from .entries import MOST_OF_A_KIND, Entry, with_one_in_force
from .families import Family, single
from .lines import key
from .series import Series

_NO_SPEED = r"curr|volt|torq|power|mode|state|enable|\bm?a\b|duty|pwm|acc|fault|count\b"
_FASTEST_RAD_S, _FASTEST_RPM = 1100, 20_000  # of any reaction wheel
_SPELLINGS = {"rpm": "rpm", "rad/s": "rad/s", "Nms": "N m s"}


def wheel_entries(series: Mapping[str, Series]) -> Iterator[Entry]:
    columns = [single(name, each) for name, each in series.items()]
    wheels = [each for each in columns if each.is_named(words.WHEEL) and not each.is_named(_NO_SPEED)]
    wheels = [each for each in wheels if not each.foreign_unit("rate", "momentum")]
    # A wheel that is given twice would count twice.
    wheels = [each for each in wheels if not each.is_named(r"moment|\bh\b|nms")] or wheels
    fastest = max((np.abs(each.rows).max(initial=0) for each in wheels), default=0)
    for wheel in wheels[:MOST_OF_A_KIND]:
        unit = wheel.unit("rate", "momentum")
        name, doubt = _SPELLINGS.get(unit.name if unit else ""), ""
        line = key("unit", name, "as the file says") if name else key("unit", "rpm", "a guess: or rad/s, N m s")
        if wheel.is_dead:
            doubt = "this may be a wheel, but it never turns"
        elif unit and not name:
            doubt = f"this wheel is in {unit.name}; give its unit, with its size in table.scale"
        elif not name and _FASTEST_RAD_S < fastest < _FASTEST_RPM and not wheel.is_named(r"\braw\b"):
            line = key("unit", "rpm", "a guess: no wheel turns so fast in rad/s")
        elif not name:
            doubt = "this may be a wheel, but neither the file nor its values show its unit"
        axis = re.search(r"\b[xyz]\b", words.spaced(wheel.names[0]))
        along = [int(each == (axis[0] if axis else "z")) for each in "xyz"]
        keys = [key("column", wheel.names[0]), line]
        keys.append(
            key("axis", along, "from its name") if axis else f"# axis = {along}   # found from the data if left out"
        )
        yield Entry("[[wheels]]", wheel.names, [*keys, "# inertia_kg_m2 = 2e-5   # of its rotor"], doubt)


def coil_entries(triples: list[Family]) -> list[Entry]:
    entries = []
    for family in triples:
        if family.is_named(words.COIL) and not family.is_named(r"te?mp|status|flag|enable|fault|limit|max|residual"):
            unit = family.unit("Am2")
            stated = bool(unit and unit.name == "Am2")
            remark = "the file says A m2" if stated else "the dipole that one of their units gives"
            doubt = "" if stated else "these may be the coils, but their dipole in A m2 is not known"
            keys = [key("columns", family.names), key("a_m2_per_unit", [1, 1, 1], remark)]
            entries.append(
                Entry("[coils]", family.names, keys, "these coils are never on" if family.is_dead else doubt)
            )
    return with_one_in_force(entries, "a profile has one set of coils, and this may be another")
