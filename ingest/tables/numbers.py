"""Cells to numbers: decimal marks, groups of digits, units and angles."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...numerics.vectors import Array
from .blocks import as_strings
from .names import Unit, parse_unit

NO_VALUE = ("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "<na>", "nat", "undefined")
_OF_ANY_LOCALE = (";", "\t")  # delimiters
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_WITH_UNIT = r"^(?P<number>[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*(?P<unit>[^\d\s.,].*)?$"
_GROUPS = r"(\d)[ '_](\d{3})"  # its matches overlap, so it is used twice
# Digits in groups, negatives as spreadsheets can write them, Fortran's exponent, and flags.
_RESPELLINGS = {"\u2212": "-", "[\u00a0\u202f]": " "}
_RESPELLINGS |= {_GROUPS: r"\1\2", r"^\(([\d.,]+)\)$": r"-\1", r"^([\d.,]+)-$": r"-\1", r"^([-+]) ": r"\1"}
_RESPELLINGS |= {r"(\d)[dD]([-+]\d+)$": r"\1e\2", "(?i)^(true|yes|valid)$": "1", "(?i)^(false|no|invalid)$": "0"}
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([NSEW]?) *([-+]?){_PART}(?:(?:[:°ºd ]|deg) *{_PART}(?:[:'\u2032m ] *{_PART})?)?"
    r"(?:deg|[°º'\"\u2032\u2033 ])*([NSEW]?)"
)


class AmbiguousNumber(ValueError):
    """A number's mark may be for decimals or thousands. Its arguments are a cell, and what its mark is called."""


class Numbers(NamedTuple):
    values: Array
    unit: Unit | None = None
    unreadable: int = 0
    example: str = ""  # of an unreadable cell
    doubtful: str = ""  # a cell whose point was taken for a decimal mark on no evidence


def decimal_marks(cells: pa.ChunkedArray) -> dict[str, int]:
    """Count, for each mark, how many cells can only be read with it as the decimal one."""
    votes = {}
    for mark, other in (".,", ",."):
        decimal = _matches(cells, rf"^[-+]?[\d{other}]*[{mark}]\d+([eE][-+]?\d+)?$")
        only = pc.and_not(decimal, _matches(cells, rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"))
        votes[mark] = pc.sum(pc.or_(only, _matches(cells, rf"^[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}}){{2,}}$"))).as_py()
    return {mark: count for mark, count in votes.items() if count}


def read_numbers(
    cells: pa.ChunkedArray,
    unit: Unit | None,
    decimal: str | None,
    delimiter: str | None,
    marks_elsewhere: Callable[[], set[str]],
    angles: bool = False,
) -> Numbers:
    """Read cells as numbers in `unit`, which is the header's, or else in the commonest unit of the cells.

    NaN where there is no number.
    """
    kind = cells.type
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return Numbers(_finite(cells.cast(pa.float64(), safe=False)), unit)
    text = as_strings(cells)
    del cells
    try:
        numbers, units = _or_null(text, pc.not_equal(text, "")), None
        values = numbers.cast(pa.float64())
    except pa.ArrowInvalid:
        values, (numbers, units) = None, _numbers_and_units(text)
    doubtful = ""
    if decimal is None and (values is None or delimiter not in (None, ",")):
        decimal, doubtful = _decimal_mark(numbers, delimiter, marks_elsewhere)
    if values is None or decimal == ",":
        values = _with_mark(numbers, decimal or ".")
    found = _finite(values)
    if units is not None:
        unit = _to_one_unit(found, units, unit)
    lost = np.flatnonzero(np.isnan(found) & pc.not_equal(text, "").to_numpy())
    if angles and len(lost):
        found[lost] = [_degrees(cell) for cell in text.take(lost).to_pylist()]
        lost = lost[np.isnan(found[lost])]
    unread = text.take(lost) if len(lost) else text[:0]
    unread = unread.filter(pc.invert(pc.is_in(pc.utf8_lower(unread), pa.array(NO_VALUE))))
    return Numbers(found, unit, len(unread), unread[0].as_py()[:40] if len(unread) else "", doubtful)


def _matches(cells: pa.ChunkedArray, pattern: str) -> pa.ChunkedArray:
    return pc.match_substring_regex(cells, pattern)


def _or_null(cells: pa.ChunkedArray, keep: pa.ChunkedArray) -> pa.ChunkedArray:
    return cells if pc.all(keep).as_py() else pc.if_else(keep, cells, pa.scalar(None, pa.string()))


def _finite(values: pa.ChunkedArray) -> Array:
    found = np.concatenate([np.zeros(0), *(chunk.to_numpy(zero_copy_only=False) for chunk in values.chunks)])
    found[np.isinf(found)] = np.nan
    return found


def _numbers_and_units(text: pa.ChunkedArray) -> tuple[pa.ChunkedArray, pa.ChunkedArray | None]:
    if pc.all(_matches(text, r"^[-+]?[\d.,]*$")).as_py():
        return text, None
    for pattern, replacement in [*_RESPELLINGS.items(), (_GROUPS, r"\1\2")]:
        text = (
            pc.replace_substring_regex(text, pattern, replacement) if pc.any(_matches(text, pattern)).as_py() else text
        )
    parts = pc.extract_regex(text, _WITH_UNIT)
    return pc.struct_field(parts, "number"), pc.struct_field(parts, "unit").fill_null("")


def _decimal_mark(
    numbers: pa.ChunkedArray, delimiter: str | None, marks_elsewhere: Callable[[], set[str]]
) -> tuple[str, str]:
    """Choose the decimal mark by the column's own cells, else by the table's others.

    1.234 and 1,234 alone can be either.
    """
    if votes := decimal_marks(numbers[:10_000]) or decimal_marks(numbers):
        return max(votes, key=lambda mark: votes[mark]), ""
    commas, points = (numbers.filter(_matches(numbers, rf"^[-+]?\d+[{mark}]\d+$"))[:1].to_pylist() for mark in ",.")
    if not commas and (not points or delimiter is None):
        return ".", ""
    marks = marks_elsewhere()
    if len(marks) == 1 and (commas or delimiter != "," or marks == {"."}):
        return min(marks), ""
    # Whole numbers among others that all have three decimals are what thousands look like.
    if commas or marks or (delimiter in _OF_ANY_LOCALE and pc.any(_matches(numbers, r"^[-+]?[1-9]\d{0,2}$")).as_py()):
        raise AmbiguousNumber(*((commas[0], "comma") if commas else (points[0], "point")))
    return ".", points[0] if delimiter in _OF_ANY_LOCALE else ""


def _with_mark(numbers: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    other = "." if mark == "," else ","
    grouped = _matches(numbers, rf"^[-+]?[1-9]\d{{0,2}}([{other}]\d{{2,3}})*[{other}]\d{{3}}([{mark}]\d*)?$")
    if pc.any(grouped).as_py():
        numbers = pc.if_else(grouped, pc.replace_substring(numbers, other, ""), numbers)
    numbers = pc.replace_substring(numbers, ",", ".") if mark == "," else numbers
    return _or_null(numbers, _matches(numbers, _PLAIN).fill_null(False)).cast(pa.float64())


def _to_one_unit(values: Array, spellings: pa.ChunkedArray, unit: Unit | None) -> Unit | None:
    """Convert values to one unit, in place. A cell with an unknown unit, or that of another quantity, has no value."""
    encoded = spellings.combine_chunks().dictionary_encode()
    names, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    units = [parse_unit(name) if name else None for name in names]
    commonest = next((units[code] for code in np.argsort(-np.bincount(codes)) if units[code]), None)
    unit = unit if unit and (commonest is None or commonest.quantity == unit.quantity) else commonest
    factors = [
        each.size / unit.size if each and unit and each.quantity == unit.quantity else np.nan if name else 1.0
        for name, each in zip(names, units, strict=True)
    ]
    values *= np.array(factors)[codes]
    return unit


def _degrees(cell: str) -> float:
    """Read degrees from d:m:s in its spellings, with a sign or a hemisphere."""
    match = _SEXAGESIMAL.fullmatch(cell[:40])
    if not match:
        return np.nan
    degrees, minutes, seconds = (float((match[group] or "0").replace(",", ".")) for group in (3, 4, 5))
    sign = -1 if match[2] == "-" or (match[1] or match[6]) in ("S", "W") else 1
    return sign * (degrees + minutes / 60 + seconds / 3600) if max(minutes, seconds) <= 60 else np.nan
