"""A vector in one cell, such as [1, 2, 3] or "x: 1, y: 2, z: 3", with any labels and separator."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from .names import loose_key, parse_unit

_NEXT, _VALUE = "\x1e", "\x1d"  # put before each label, and between it and its value
# What a program prints around numbers: np.float64(, Vector3(, a dtype, brackets and quotes.
_WRAPPING = r",?\s*dtype=[\w.'\"<>]+|[A-Za-z_][\w.]*[\[({<]([^A-Za-z]|\w+\s*[:=]|np\.|nan|$)"
_UNIT_NOTE = r"(?:\s*[\[(]([^\])]{1,12})[\])])?"
_LABELS = (
    rf"[\"']?([^\W\d][\w.]*){_UNIT_NOTE}[\"']?\s*(?:=>|[:=])\s*",  # x: 1, "x": 1 or x (uT) = 1
    r"[\"']?\b(\d)()[\"']?\s*(?:=>|[:=]\s|=)\s*",  # 0: 1.5
    r"\b([xyzwXYZW])()\s*([-+.\d])",  # X1.5 or x 1.5
)
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|none|null)"
_NUMBER_AND_UNIT = rf"^[\s\"'\[({{<]*(?P<number>{_NUMBER})\s*(?P<unit>[^\s,;|&\"'\])}}>]*)(?P<rest>.*)$"
_TRAILING_UNIT = r"\d[\s\])}>]*\[?(?P<unit>[^\d\s,;|\"'\[\])}>][^\s,;|\"'\])}>]*)[\s\"'\])}>]*$"
# Each separator with the sign that it is in use. After the first two, a comma can only mark decimals.
_SEPARATORS = (
    (r"[;|]", r"\s*[;|]\s*"),
    (r"[^\s,]\s+[-+.\dnN]|\d,\d.*,\s", r",?\s+"),
    (r",", r"\s*,\s*"),
    (r"\d\s*[/:_&~]\s*[-+.\d]", r"\s*[/:_&~]\s*"),
)
_SAMPLE_CELLS, _LONGEST_CELL = 60, 2000


class Shape(NamedTuple):
    """What a column's cells have in common."""

    size: int
    pattern: str  # of a label; or, with no labels, of the separator
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()  # given with the labels
    ordered: bool = True  # whether every cell has its parts in the same order

    def place_of(self, part: str, by_index: bool, siblings: Sequence[str]) -> int | None:
        """Find which part the end of a profile's name means. `siblings` are the ends of the names sought with it."""
        keys = [loose_key(label) for label in self.labels]
        for fitting in ([key == part for key in keys], [key.endswith(part) and len(part) == 1 for key in keys]):
            if sum(fitting) == 1 and not (by_index and not keys[fitting.index(True)].isdigit()):
                return fitting.index(True)
        # Labels such as i, j, k or b1, b2, b3 stand for places; those such as pitch and roll do not.
        counted = keys == sorted(keys) and len({key[:-1] for key in keys}) < 2
        if not self.ordered or not (by_index or counted):
            return None
        if by_index:
            return int(part) if part.isdecimal() and int(part) < self.size else None
        if part in ("x", "y", "z")[: self.size] and self.size < 4:
            return None if any(key.endswith(("x", "y", "z")) for key in keys) else "xyz".index(part)
        if len(siblings) != self.size or part not in siblings or part not in tuple("xyzw0123456789"):
            return None
        if part.isdecimal():
            return sorted(siblings).index(part)
        return None if keys else list(siblings).index(part)


def shape_of(sample: Sequence[str]) -> Shape | None:
    """Return the shape of the vectors in these cells, or None unless most hold two numbers or more."""
    cells = _unwrapped(pa.array([cell[:_LONGEST_CELL] for cell in sample[:_SAMPLE_CELLS]], pa.string()))
    # A word may stand before every label, as in Mag X: 1 Mag Y: 2.
    word = re.match(r"\W*([^\W\d]+) +[^\W\d]", "".join(sample[:1]))
    before = rf"(?:{word[1]} +)?" if word and sample[0].count(word[1]) > 1 else ""
    for pattern in (before + each for each in _LABELS):
        found = [re.findall(pattern, cell) for cell in cells.to_pylist()]
        orders = Counter(tuple(match[0] for match in matches) for matches in found)
        labels = max(orders, key=lambda each: (orders[each], len(each)), default=())
        alike = [each for each in orders if set(each) == set(labels)]
        if len(labels) > 1 and sum(orders[each] for each in alike) > len(cells) / 2:
            units = next(tuple(match[1] for match in each) for each in found if tuple(m[0] for m in each) == labels)
            return (
                Shape(len(labels), pattern, labels, units, len(alike) == 1) if len({*labels}) == len(labels) else None
            )
    bare = _bare(cells)
    for sign, separator in _SEPARATORS:
        if (pc.sum(pc.match_substring_regex(bare, sign)).as_py() or 0) > len(bare) / 2:
            parts = pc.split_pattern_regex(bare, separator).to_pylist()
            sizes = Counter(len(each) for each in parts if all(re.match(_NUMBER, part) for part in each))
            if sum(sizes.values()) > len(bare) / 2 and (size := sizes.most_common(1)[0][0]) > 1:
                return Shape(size, separator)
    return None


def part_of(text: pa.ChunkedArray, shape: Shape, place: int) -> pa.ChunkedArray:
    """One number of each cell, with its unit. A cell that lacks it, or has another count of numbers, is unreadable."""
    cells = _unwrapped(text)
    if shape.labels:
        following = r"\3" * (re.compile(shape.pattern).groups > 2)
        marked = pc.replace_substring_regex(cells, shape.pattern, rf"{_NEXT}\1{_VALUE}{following}")
        own = rf"{_NEXT}{re.escape(shape.labels[place])}{_VALUE}"
        picked = pc.struct_field(pc.extract_regex(marked, rf"{own}(?P<value>[^{_NEXT}]*)"), "value")
        whole = pc.equal(pc.count_substring_regex(marked, own), 1)
    else:
        parts = pc.split_pattern_regex(_bare(cells), shape.pattern)
        picked = pc.binary_join(pc.list_slice(parts, place, place + 1), "")
        whole = pc.equal(pc.list_value_length(parts), shape.size)
    found = pc.extract_regex(picked, _NUMBER_AND_UNIT)
    number, unit, rest = (pc.struct_field(found, name) for name in ("number", "unit", "rest"))
    whole = pc.and_(whole, pc.invert(pc.match_substring_regex(rest, r"^[\s,;|]*[-+.]?\d")))
    # A unit after the last number is that of them all. A lone slash or the like before the next label is none.
    shared = pc.struct_field(pc.extract_regex(cells, _TRAILING_UNIT), "unit").fill_null("")
    known = pa.array([each for each in pc.unique(shared).to_pylist() if parse_unit(each)], pa.string())
    shared = pc.if_else(pc.is_in(shared, known), shared, shape.units[place] if shape.units else "")
    unit = pc.if_else(pc.match_substring_regex(unit, r"^[-/:_~]*$"), shared, unit)
    unit = pc.if_else(pc.match_substring_regex(number, r"\d"), unit, "")
    joined = pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(number, unit, " "))
    return pc.if_else(pc.equal(text, ""), "", pc.if_else(whole, joined, "?").fill_null("?"))


def _unwrapped(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    for _ in range(2):  # array([np.float64(1), ...])
        cells = pc.replace_substring_regex(cells, _WRAPPING, r"(\1")
    return cells


def _bare(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the cells without brackets, quotes and a name for the whole, and with each unit joined to its number."""
    cells = pc.replace_substring_regex(cells, r"[\[\](){}<>\"']|^\s*[^\W\d][\w ]*[:=]", " ")
    cells = pc.replace_substring_regex(cells, r"\s+([,;|/:&~])", r"\1")
    cells = pc.replace_substring_regex(cells, r"(\d)\s+([^-+.\d\snN]|nT)", r"\1\2")
    cells = pc.replace_substring_regex(cells, r"([/:&~])\s+", r"\1")
    return pc.utf8_trim(cells, " ,;|")
