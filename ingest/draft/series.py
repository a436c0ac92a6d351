"""A column's values across the files, under the name by which a profile finds them."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.runs import nearest
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, SECOND_NS
from ..tables.names import SENSOR_TITLE, Unit, split_note

_GENERIC = re.compile(r"(?i)[a-z]|(axis|ch|q)?[ _]?[xyzw\d]([ _-]?axis)?|values?|speed|current")
_OTHER_TITLES = re.compile(r"(?i)(?<![a-z])(rw|quat|att|panel|solar|coil|torq|mtq|field|omega|angular)[a-z]*\d?")
_TITLE_WORDS = 9  # as many as the table reader looks at
_SAME_INSTANT_NS = SECOND_NS


class Series(NamedTuple):
    values: Array  # empty where only the name is known
    unit: Unit | None = None
    time_ns: Array | None = None
    other_unit: str = ""  # one that the file gives, but that is of no sensor that attpipe knows
    title: str = ""  # of its file or sheet, where its own name says too little
    tables: tuple[int, ...] = ()

    def at(self, time_ns: Array | None, count: int) -> Array:
        """Return its values at another series' instants; NaN where it has none within a second or half its own step."""
        if time_ns is None or self.time_ns is None:
            return self.values if len(self.values) == count else np.full(count, np.nan)
        if np.array_equal(time_ns, self.time_ns) and np.isfinite(self.values).all():
            return self.values
        known = np.flatnonzero(np.isfinite(self.values) & (self.time_ns != NO_TIME))
        own_ns, rows = np.unique(self.time_ns[known], return_index=True)
        if len(own_ns) < 2:
            return self.values if np.array_equal(time_ns, self.time_ns) else np.full(count, np.nan)
        wanted_ns = np.where(time_ns == NO_TIME, 0, time_ns)
        partners = nearest(own_ns, wanted_ns)
        near = np.abs(own_ns[partners] - wanted_ns) <= max(_SAME_INSTANT_NS, np.median(np.diff(own_ns)) / 2)
        return np.where(near, self.values[known[rows]][partners], np.nan)


class Piece(NamedTuple):
    """A column of one table."""

    header: str
    titles: tuple[str, ...]
    series: Series


def named_series(pieces: Sequence[Piece]) -> dict[str, Series]:
    """A bare x under the title mag is mag.x, which tells it from the gyro's. Pieces with one name are joined."""
    by_header: dict[str, list[Piece]] = {}
    for piece in pieces:
        by_header.setdefault(piece.header, []).append(piece)
    by_name: dict[str, list[Series]] = {}
    for piece in pieces:
        is_generic = _GENERIC.fullmatch(split_note(piece.header)[0])
        word = _title_word(piece, by_header[piece.header]) if is_generic else None
        series = piece.series._replace(title=" ".join(piece.titles)) if word else piece.series
        by_name.setdefault(f"{word}.{piece.header}" if word else piece.header, []).append(series)
    return {name: _joined(parts) for name, parts in by_name.items()}


def _title_word(piece: Piece, namesakes: list[Piece]) -> str | None:
    """A word that no table with other readings at the same times has; one that names a sensor, if possible."""
    rivals = [each for each in namesakes if each.titles != piece.titles and _differ(each.series, piece.series)]
    theirs = {word.casefold() for each in rivals for word in _words(each)}
    words = [word for word in _words(piece) if word.casefold() not in theirs]
    sensors = [word for word in words if SENSOR_TITLE.search(word) or _OTHER_TITLES.search(word)]
    return next(iter(sensors or words[: len(rivals)]), None)


def _words(piece: Piece) -> list[str]:
    return list(itertools.chain(*(re.findall(r"[^\W_]+", title)[:_TITLE_WORDS] for title in piece.titles)))


def _differ(one: Series, other: Series) -> bool:
    if (one.unit, one.other_unit) != (other.unit, other.other_unit):
        return True
    if one.time_ns is None or other.time_ns is None:
        return False
    theirs = other.at(one.time_ns, len(one.values))
    both = np.isfinite(theirs + one.values)
    return bool(both.sum() > 2 and np.mean(theirs[both] != one.values[both]) > 0.5)


def _joined(parts: list[Series]) -> Series:
    first = parts[0]
    parts = [each for each in parts if each.unit == first.unit and (each.time_ns is None) == (first.time_ns is None)]
    times = [each.time_ns for each in parts if each.time_ns is not None]
    return first._replace(
        values=np.concatenate([each.values for each in parts]),
        time_ns=np.concatenate(times) if times else None,
        tables=tuple(number for each in parts for number in each.tables),
    )
