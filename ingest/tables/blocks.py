"""Rows under one header, and finding a column among them by the profile's name for it."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from .names import column_key, loose_key, split_note
from .vectors import Shape, part_of, shape_of

SAMPLE_ROWS = 1000
UNNAMED = "column_{}"  # from 1


class Column(NamedTuple):
    read: Callable[[], pa.ChunkedArray]
    place: int
    header: str
    note: str  # its unit or zone, from the header or from a row of units
    exact: bool  # the profile names it with that note, so the user has seen it


@dataclass(frozen=True)
class Block:
    header: list[str]
    cells: Callable[[int], pa.ChunkedArray]  # of a column, read only when it is needed
    length: int
    titles: tuple[str, ...] = ()  # of its file, sheet or section: "gyro.x" is column x under the title gyro
    notes: Mapping[int, str] = field(default_factory=dict)
    preamble: str = ""
    delimiter: str | None = None  # None where the format has numbers of its own

    def find(self, name: str, aliases: Mapping[str, str], others: Sequence[str] = ()) -> list[Column]:
        """The columns that match best. `others` are the names sought with it, which order a vector's parts."""
        spellings = [other for other, own in aliases.items() if column_key(own) == column_key(name)]
        spellings += [name] * (column_key(name) not in map(column_key, aliases))
        for level, index in enumerate(self._indexes):
            key = loose_key if level else column_key
            if places := sorted({place for each in spellings for place in index.get(key(each), ())}):
                return [self._column(place, level == 0) for place in places]
        return next(filter(None, (self._part_of_a_vector(each, others) for each in spellings)), [])

    def rows(self, chosen: pa.Array) -> "Block":
        """Select rows by their numbers."""
        return replace(self, cells=lambda place: self.cells(place).take(chosen), length=len(chosen))

    def columns(self, places: slice) -> "Block":
        notes = {place - places.start: note for place, note in self.notes.items()}
        return replace(self, header=self.header[places], cells=lambda k: self.cells(places.start + k), notes=notes)

    def sample(self, place: int) -> list[str]:
        """The column's first cells that are not empty, as text."""
        cells = as_strings(self.cells(place).drop_null()[: 20 * SAMPLE_ROWS])
        return cells.filter(pc.not_equal(cells, ""))[:SAMPLE_ROWS].to_pylist()

    def _column(self, place: int, exact: bool) -> Column:
        header = self.header[place]
        return Column(partial(self.cells, place), place, header, self.notes.get(place) or split_note(header)[1], exact)

    @cached_property
    def _indexes(self) -> list[dict[str, list[int]]]:
        """Places by name: as written; less the unit; under a title; and less what stands before a dot."""
        indexes: list[dict[str, list[int]]] = [{}, {}, {}, {}]
        titles = {loose_key(word) for title in self.titles for word in (title, *re.findall(r"[^\W_]+", title)[:9])}
        for place, header in enumerate(self.header):
            names = {loose_key(header), loose_key(bare := split_note(header)[0])}
            parts = re.split(r"[./:]", bare)
            tails = {loose_key("".join(parts[first:])) for first in range(1, len(parts))}
            if parts[-1] in ("mean", "last", "first", "value"):  # as Grafana names a series
                tails |= {loose_key("".join(parts[first:-1])) for first in range(len(parts) - 1)}
            keys = [{column_key(header)}, names, {title + name for title in titles for name in names}]
            for index, each in zip(indexes, [*keys, {tail for tail in tails if len(tail) > 1}], strict=True):
                for key in each:
                    index.setdefault(key, []).append(place)
        return indexes

    def shape(self, place: int) -> Shape | None:
        """Return the shape of the vectors in a column's cells, if it holds any."""
        if place not in self._shapes:
            self._shapes[place] = shape_of(self.sample(place)) if self.length else None
        return self._shapes[place]

    @cached_property
    def _shapes(self) -> dict[int, Shape | None]:
        return {}

    def _places(self, key: str) -> list[int]:
        return next((index[key] for index in self._indexes[1:] if key in index), [])

    def _part_of_a_vector(self, name: str, others: Sequence[str]) -> list[Column]:
        """mag_x, mag_y and mag_z from cells such as [1, 2, 3] under mag, or from the columns mag[0] to mag[2]."""
        key = loose_key(name)
        for stem, part in ((key[:cut], key[cut:]) for cut in range(len(key) - 1, 0, -1)):
            siblings = [each[len(stem) :] for each in dict.fromkeys(map(loose_key, others)) if each.startswith(stem)]
            siblings, found = [each for each in siblings if len(each) == len(part)], []
            for place in self._places(stem):
                shape = self.shape(place)
                if (
                    shape
                    and (number := shape.place_of(part, name.endswith(f"[{part}]") and part.isdigit(), siblings))
                    is not None
                ):
                    read = partial(self._part, place, shape, number)
                    found.append(self._column(place, False)._replace(read=read))
            if found:
                return found
        elements = [[k for k in self._places(f"{key[:-1]}{n}") if f"[{n}]" in self.header[k]] for n in range(4)]
        if key.endswith(("x", "y", "z")) and all(elements[:3]) and not elements[3]:
            return [self._column(place, False) for place in elements["xyz".index(key[-1])]]
        return []

    def _part(self, place: int, shape: Shape, number: int) -> pa.ChunkedArray:
        return part_of(as_strings(self.cells(place)), shape, number)


def typed_block(table: pa.Table, titles: tuple[str, ...] = ()) -> Block:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return Block(table.column_names, table.column, len(table), titles)


def as_strings(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Trimmed, and empty where there is nothing."""
    try:
        text = cells.cast(pa.string())
    except pa.ArrowException:  # lists, and bytes that are no text
        text = pa.chunked_array([["" if cell is None else str(cell) for cell in cells.to_pylist()]], pa.string())
    return pc.utf8_trim(text.fill_null(""), " \t'\"=\0")
