"""Two-line element sets. SGP4's own reader accepts anything, so each line is checked here."""

import re
from pathlib import Path

from sgp4.alpha5 import to_alpha5
from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.io import compute_checksum

from ...mission.errors import InputError

_LAYOUTS = {
    "1": "1 NNNNNC NNNNNAAA NNNNN.NNNNNNNN +.NNNNNNNN +NNNNN-N +NNNNN-N N NNNNN",
    "2": "2 NNNNN NNN.NNNN NNN.NNNN NNNNNNN NNN.NNNN NNN.NNNN NN.NNNNNNNNNNNNNN",
}
_PATTERNS = {
    "1": r"1 [A-Z\d ][\d ]{3}\d[A-Z ] [ -~]{8} [\d ]{5}\.[\d ]{8} [-+ 0]\.\d{8}"
    r"( [-+ 0][\d ]{5}[-+ 0]\d){2} [\d ] [\d ]{4}\d",
    "2": r"2 [A-Z\d ][\d ]{3}\d( [\d ]{3}\.\d{4}){2} [\d ]{7}( [\d ]{3}\.\d{4}){2} [\d ]{2}\.\d{8}[\d ]{5}\d",
}
_LOOKS_LIKE_ELEMENTS = re.compile(r"[12]\s+([A-Z]?\d{1,5})[A-Z]?\s.*\d\.\d{4}")
_OTHER_THEORIES = {"4": "SGP4-XP, whose B term is not B*", "6": "osculating elements, not mean ones"}
_LARGEST_NUMBER = 339_999
_AROUND_A_LINE = re.compile(r"""\\[nr]|["',;<>|]""")


class UncheckedElements(Satrec):
    """From lines that end before their checksum."""


def parse_tle(text: str, source: str | Path, norad_id: int | None = None) -> list[Satrec]:
    """Every set in the text; or, if it has any of `norad_id`, only those, so that another's fault costs nothing.

    Names and prose between sets are passed over, and so is a malformed line that stands alone among them. The lines
    may be strings in JSON, XML or CSV.
    """
    lines = [(number, part) for number, line in enumerate(text.split("\n"), 1) for part in _parts(line)]
    found = [(number, line, match[1]) for number, line in lines if (match := _LOOKS_LIKE_ELEMENTS.match(line))]
    wanted = to_alpha5(norad_id).lstrip("0") if norad_id and norad_id <= _LARGEST_NUMBER else None
    found = [each for each in found if each[2].lstrip("0") == wanted] or found
    if len(found) % 2 == 0 and all(each[1][0] == "21"[n % 2] for n, each in enumerate(found)) and "{" in text:
        found = [found[n ^ 1] for n in range(len(found))]  # JSON's keys may come in any order
    sets, firsts, place = [], [], 0
    while place < len(found):
        number, line, _ = found[place]
        if line[0] == "1" and place + 1 < len(found) and found[place + 1][1][0] == "2":
            sets.append(_elements(found[place][:2], found[place + 1][:2], source))
            firsts.append((number, line))
            place += 1
        elif re.fullmatch(_PATTERNS[line[0]], _with_checksum(line), re.A):
            raise InputError(source, f"line {number} has lost the other line of its set:\n  {line}")
        place += 1
    if found and not sets:
        _check(*found[0][:2], source)
    usable = [elements for elements, (_, line) in zip(sets, firsts, strict=True) if line[62] not in _OTHER_THEORIES]
    served = {elements.satnum for elements in usable}
    for number, line in (first for first, elements in zip(firsts, sets, strict=True) if elements.satnum not in served):
        cause = f"has ephemeris type {line[62]} in column 63: {_OTHER_THEORIES[line[62]]}"
        raise InputError(source, f"line {number} {cause}; use ordinary elements or an ephemeris:\n  {line}")
    return _corrected(usable, [first for first in firsts if first[1][62] not in _OTHER_THEORIES], lines)


def _corrected(sets: list[Satrec], firsts: list[tuple[int, str]], lines: list[tuple[int, str]]) -> list[Satrec]:
    """The last of any sets with one name, number, designator and epoch. A set with no name has that of the last."""
    found, name = {}, ""
    for elements, (number, line) in zip(sets, firsts, strict=True):
        above = lines[number - 2][1].strip() if number > 1 else ""
        if above and not above.startswith("#") and not _LOOKS_LIKE_ELEMENTS.match(above):
            name = above
        found[name, line[2:32]] = number, elements
    return [elements for _, elements in sorted(found.values())]


def _parts(line: str) -> list[str]:
    """The element lines that are quoted inside a line, or else the line itself."""
    parts = [part.strip() for part in _AROUND_A_LINE.split(line)]
    quoted = [part for part in parts if len(part) >= 68 and _LOOKS_LIKE_ELEMENTS.match(part)]
    return quoted or [line.strip(' \t"')]


def _with_checksum(line: str) -> str:
    return f"{line}{compute_checksum(line)}" if len(line) == 68 and line.isascii() else line


def _check(number: int, line: str, source: str | Path) -> None:
    if not re.fullmatch(_PATTERNS[line[0]], _with_checksum(line), re.A):
        cause = (
            "its columns have collapsed, as when spaces are lost in copying"
            if len(line) < 68
            else "it is out of layout"
        )
        raise InputError(
            source, f"line {number} is not an element line; {cause}:\n  {_LAYOUTS[line[0]]}\n  {line[:90]}"
        )
    if len(line) > 68 and int(line[68]) != compute_checksum(line):
        raise InputError(
            source, f"line {number} fails its checksum, which should be {compute_checksum(line)}:\n  {line}"
        )


def _elements(first: tuple[int, str], second: tuple[int, str], source: str | Path) -> Satrec:
    _check(*first, source)
    _check(*second, source)
    try:
        kind = UncheckedElements if min(len(first[1]), len(second[1])) == 68 else Satrec
        elements = kind.twoline2rv(_with_checksum(first[1]), _with_checksum(second[1]))
        cause = SGP4_ERRORS.get(elements.error)
    except ValueError:
        cause = "it is out of layout"
    if cause or first[1][2:7] != second[1][2:7]:
        cause = cause or "it is of another satellite than the line before"
        raise InputError(source, f"line {second[0]} cannot be used: {cause}:\n  {second[1]}")
    return elements
