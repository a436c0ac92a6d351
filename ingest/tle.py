"""Two-line element sets. SGP4's own reader accepts anything, so each line is checked here."""

import re
from pathlib import Path

from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.io import compute_checksum

from ..mission.errors import InputError

_LAYOUTS = {
    "1": "1 NNNNNC NNNNNAAA NNNNN.NNNNNNNN +.NNNNNNNN +NNNNN-N +NNNNN-N N NNNNN",
    "2": "2 NNNNN NNN.NNNN NNN.NNNN NNNNNNN NNN.NNNN NNN.NNNN NN.NNNNNNNNNNNNNN",
}
_PATTERNS = {
    "1": re.compile(
        r"1 [\w ]{5}[A-Z ] .{8} [\d ]{5}\.[\d ]{8} [-+ 0]\.\d{8}( [-+ 0][\d ]{5}[-+ 0]\d){2} [\d ] [\d ]{4}\d", re.A
    ),
    "2": re.compile(r"2 [\w ]{5}( [\d ]{3}\.\d{4}){2} [\d ]{7}( [\d ]{3}\.\d{4}){2} [\d ]{2}\.\d{8}[\d ]{5}\d", re.A),
}
_LOOKS_LIKE_ELEMENTS = re.compile(r"[12]\s+[A-Z]?\d{1,5}[A-Z]?\s.*\d\.\d{4}")


def parse_tle(text: str, source: str | Path) -> list[Satrec]:
    """Every set in the text. Names and prose between sets are passed over."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if _LOOKS_LIKE_ELEMENTS.match(line)]
    # A malformed line 1 that is followed by another line 1 belongs to no set.
    lines = [
        (number, line)
        for (number, line), (_, following) in zip(lines, [*lines[1:], (0, "")], strict=False)
        if not (line[0] == following[:1] == "1" and not _PATTERNS["1"].fullmatch(line))
    ]
    for place, (number, line) in enumerate(lines):
        kind = "12"[place % 2]
        if not _PATTERNS[kind].fullmatch(line):
            raise InputError(
                source, f"line {number} is not line {kind} of an element set:\n  {_LAYOUTS[kind]}\n  {line[:90]}"
            )
        if int(line[68]) != compute_checksum(line):
            raise InputError(
                source, f"line {number} fails its checksum, which should be {compute_checksum(line)}:\n  {line}"
            )
    if len(lines) % 2:
        raise InputError(source, f"line {lines[-1][0]} has no line 2 after it:\n  {lines[-1][1]}")
    sets = []
    for (_, first), (number, second) in zip(lines[::2], lines[1::2], strict=True):
        elements = Satrec.twoline2rv(first, second)
        if first[2:7] != second[2:7] or elements.error:
            cause = SGP4_ERRORS.get(elements.error, "it is of another satellite than the line before")
            raise InputError(source, f"line {number} cannot be used: {cause}:\n  {second}")
        sets.append(elements)
    return sets
