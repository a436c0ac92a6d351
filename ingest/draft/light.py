"""The draft's sun sensors and solar panels."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from ..tables.names import split_note
from . import words
from .entries import MOST_OF_A_KIND, MOUNTING, Entry
from .families import Family, families, single
from .lines import key
from .physics import are_lit_together, check_face, check_length, stays_dark, swing
from .series import Series

_SIGN = r"\+|-|p|m|n|pos|neg|plus|minus"
_FACE = re.compile(rf"(?:^| )(?:i|i?sp|i?pv)?(?:({_SIGN}) ?([xyz])|([xyz]) ?({_SIGN}))(?: |$)")
_ANGLES = (("alpha", "beta"), ("az", "el"), ("azimuth", "elevation"), ("theta", "phi"))
_NO_LIGHT = r"total|sum\b|\bcount\b|angle|\bdeg|eclipse|state|mode|enable|detect|visib|deploy|batt"
_RAW = r"\b(raw|counts?|adc)\b"
_LENGTH_TOLERANCE = 0.1  # a vector from coarse sensors is seldom normalised well


def head_entries(series: Mapping[str, Series]) -> list[Entry]:
    """Two-axis sun sensors. What their two numbers mean and how they are mounted, the data cannot show."""
    suns = {name: each for name, each in series.items() if single(name, each).is_named(words.SUN)}
    whole = {name for each in families(suns, ["xyz"], last_letter=True) for name in each.names}
    pairs = [each.names for each in families(suns, ["xy"], whole, last_letter=True) if _is_a_head(each)]
    by_words = {words.spaced(name): name for name in suns}
    for first, second in _ANGLES:
        partners = {name: re.sub(rf"\b{first}\b", second, each) for each, name in by_words.items()}
        pairs += [[name, by_words[each]] for name, each in partners.items() if by_words.get(each, name) != name]
    doubt = "these may be a two-axis sun sensor's angles, atan(x / z) and atan(y / z); give their unit and mounting"
    keys = [key("unit", "deg", "or rad"), MOUNTING[2:]]
    return [Entry("[[sun_vectors]]", pair, [key("columns", pair), *keys], doubt) for pair in pairs[:MOST_OF_A_KIND]]


def _is_a_head(pair: Family) -> bool:
    """Two photodiodes, such as px and py, have one axis letter each and never read far below zero."""
    return (
        _is_signed(pair) or len(re.findall(r"\b[pmn]?[xyz][pmn]?\b|\d+", pair.words)) > 1 or pair.is_named("angle|deg")
    )


def _is_signed(family: Family) -> bool:
    return bool(len(family.rows) and family.rows.min() < -0.2 * family.lengths[1])


def sun_vector_entries(triples: list[Family]) -> Iterator[Entry]:
    for family in triples:
        if not family.is_named(words.SUN) or family.is_named(words.PANEL) or family.is_dead:
            continue
        finding = check_length(family.rows, _LENGTH_TOLERANCE)
        if not (family.has_unit_length or _is_signed(family) or family.is_named("vec|dir")):
            continue  # three photodiodes
        doubt = "" if finding.passed else f"this may be the Sun's direction, but {finding.reason}"
        if family.is_named(words.DERIVED):
            doubt = "its name suggests a direction that was worked out on board, and no sensor's reading"
        yield Entry("[[sun_vectors]]", family.names, [key("columns", family.names), MOUNTING], doubt)


def face_entries(series: Mapping[str, Series]) -> Iterator[Entry]:
    """Panels and photodiodes. A column with only a face and a current in its name may be a panel too."""
    columns = [single(name, each) for name, each in series.items()]
    columns = [each for each in columns if not each.is_named(f"{_NO_LIGHT}|{words.DERIVED}|{words.COIL}|{words.WHEEL}")]
    columns = [each for each in columns if not each.foreign_unit("current", "power", "voltage", "lux", "%")]
    # A reading that is there both raw and converted is taken once.
    converted = {_stem(each) for each in columns if not each.is_named(_RAW)}
    columns = [each for each in columns if not (each.is_named(_RAW) and _stem(each) in converted)]
    by_face = [
        each
        for each in columns
        if _normal(each) and (each.is_named(r"cur|\bi\b|\bi[pmnxyz]") or _is_in(each, "current"))
    ]
    by_face = [each for each in by_face if not each.is_named(f"{words.SUN}|{words.MAGNETOMETER}|{words.GYRO}")]
    panels = [each for each in columns if each.is_named(words.PANEL) or each in by_face]
    panels = [each for each in panels if not each.is_named(r"volt|\bm?v\b|\bv[pmnxyz]") and not _is_in(each, "voltage")]
    panels = [each for each in panels if not (each.is_named(r"power|\bm?w\b") or _is_in(each, "power"))] or panels
    diodes = [each for each in columns if each.is_named(words.SUN) and not each.is_named(words.PANEL)]
    for table, faces in (("[[panels]]", panels[:MOST_OF_A_KIND]), ("[[photodiodes]]", diodes[:MOST_OF_A_KIND])):
        dimming = [each for each in faces if check_face(each.series[0].values, []).passed]
        for face in faces:
            own = face.series[0]
            others = {each: each.series[0].at(own.time_ns, len(own.values)) for each in dimming if each is not face}
            finding = check_face(own.values, list(others.values()))
            keys = [key("column", face.names[0], f"tested: {finding.reason}" * bool(finding.passed))]
            doubt = "" if finding.passed else f"this may be a {table[2:-3]}, but {finding.reason}"
            if (
                finding.passed
                and not face.is_named(f"{words.PANEL}|{words.SUN}")
                and not _is_one_of_a_set(face, others)
            ):
                doubt = "this may be a panel, but its name does not say so, and the other faces do not confirm it"
            if not finding.passed and _is_a_dark_side(face, others):
                keys, doubt = [key("column", face.names[0], "no light reaches it in this file: it may be dead")], ""
            yield Entry(table, face.names, [*keys, _normal_line(face, others)], doubt)


def _stem(column: Family) -> str:
    return " ".join(re.sub(_RAW, "", words.spaced(split_note(column.names[0])[0])).split())


def _is_in(family: Family, quantity: str) -> bool:
    return bool((unit := family.unit(quantity)) and unit.quantity == quantity)


def _spelt_out(face: Family) -> str:
    return " ".join(re.sub(r"([-+])", r" \1 ", words.spaced(face.names[0])).split())


def _normal(face: Family) -> list[int] | None:
    matches = list(_FACE.finditer(_spelt_out(face)))
    if len(matches) != 1:
        return None
    # A hyphen between two words is no minus sign.
    if "-" in matches[0][0] and re.search(r"[^\W_]-[xyzXYZ]|[xyzXYZ]-[^\W_]", face.names[0]):
        return None
    sign = 1 if (matches[0][1] or matches[0][4]) in ("+", "p", "pos", "plus") else -1
    return [sign * (axis == (matches[0][2] or matches[0][3])) for axis in "xyz"]


def _is_one_of_a_set(face: Family, others: Mapping[Family, np.ndarray]) -> bool:
    """Panels come one to a face, and several of them."""
    normals = [str(_normal(each)) for each in (face, *others)]
    return len(set(normals)) == len(normals) > 2 and not _is_lit_with_its_opposite(face, others)


def _is_lit_with_its_opposite(face: Family, others: Mapping[Family, np.ndarray]) -> bool:
    opposite = [values for each, values in others.items() if _normal(each) == [-part for part in _normal(face) or ()]]
    full_scale = max(map(swing, [face.series[0].values, *others.values()]))
    return any(are_lit_together(face.series[0].values, values, full_scale) for values in opposite)


def _is_a_dark_side(face: Family, others: Mapping[Family, np.ndarray]) -> bool:
    """Whether it has no light, but is named as the lit faces are, for a side that none of them has."""

    def pattern(each: Family) -> str:
        return _FACE.sub(" ", _spelt_out(each))

    alike = {each: values for each, values in others.items() if _normal(each) and pattern(each) == pattern(face)}
    if len(alike) < 2 or not _normal(face) or _normal(face) in map(_normal, alike):
        return False
    return stays_dark(face.series[0].values, max(map(swing, alike.values())))


def _normal_line(face: Family, others: Mapping[Family, np.ndarray]) -> str:
    if not (normal := _normal(face)):
        return "# normal = [0, 0, 1]   # in body axes; found from the data if it is left out"
    if _is_lit_with_its_opposite(face, others):
        return "# " + key("normal", normal, "so its name says, but it is lit together with the opposite face")
    return key("normal", normal, "from its name")
