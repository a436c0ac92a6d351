"""Rows of cells to blocks: which rows are headers, titles or units, and which cells stand under which name."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...mission.errors import InputError
from ...numerics.vectors import Array
from ..clocks.sheet_names import date_in_title
from ..content import check_size
from ..ledger import Ledger
from .blocks import Block
from .names import SENSOR_TITLE, is_time_name, parse_unit
from .numbers import NO_VALUE

GAP = "\x1f"  # between the cells of a row, whatever the file's own delimiter
_NUMBER = r"[ \"'(\[]*[-+]?\.?\d[\d.]*(?:$|[^\w.]|[eE][-+\d])"
_STAMP = r"\d:\d\d:\d\d|\d{9}|\d{8}T\d"
DATA_ROW = rf"(?:^|{GAP}){_NUMBER}|{_STAMP}"
_BLANK_ROW = rf"^[\s{GAP}=+|:_\x00-]*$"  # rules too
_MESSAGE = re.compile(r"(?i)err|fail|warn|info|timeout|lost|reset|boot|invalid|\w+ \w+ \w+")
_TOP_ROWS = 100
_MOST_WORDY_ROWS = 100_000  # each is looked at by itself, so this bounds the time
_COMMON = 0.1  # a share of rows that damage does not explain


class Sheet(NamedTuple):
    name: str
    rows: Iterable[pa.Array]  # in pieces
    delimiter: str | None = None


class Sought(NamedTuple):
    """What the caller knows of the header."""

    is_header: Callable[[list[str]], bool]
    word: str = ""  # a pattern that any such row has
    columns: Sequence[str] = ()  # the header, where the file has none


@dataclass
class Section:
    """The rows under a header, or under none. Rows under a repeat of the header belong to it too."""

    header: list[str]
    titles: tuple[str, ...]
    preamble: str
    delimiter: str | None
    notes: dict[int, str] = field(default_factory=dict)
    pieces: list[pa.ListArray] = field(default_factory=list)
    header_rows: int = 0

    @property
    def length(self) -> int:
        return sum(map(len, self.pieces))

    @property
    def usual_width(self) -> int:
        return int(np.bincount(self._widths()).argmax()) if self.length else 0

    @property
    def top_text(self) -> str:
        """The lines above its rows, and the first of these."""
        return self.preamble + " ".join(self.pieces[0][0].as_py() if self.pieces else ())

    def block(self, pieces: list[pa.ListArray] | None = None) -> Block:
        pieces = self.pieces if pieces is None else pieces
        cells, length = partial(_column, pieces), sum(map(len, pieces))
        return Block(self.header, cells, length, self.titles, self.notes, self.preamble, self.delimiter)

    def sound_block(self, last_used: int, ledger: Ledger) -> Block:
        """Return the section as a block, less the rows that have lost or gained a cell, whose values may stand under
        the wrong names.
        """
        width, widths = len(self.header), self._widths()
        sound, tally = widths == width, np.bincount(widths)
        for count in np.flatnonzero(tally).tolist():
            if count > width:
                sound |= (widths == count) & self._only_remarks_from(width)
            elif 1 < count < width:
                common = tally[count] >= max(_COMMON * len(widths), 3) and self.delimiter != " "
                if common and count <= last_used:
                    ledger.warn(f"{tally[count]:,} rows end after '{self.header[count - 1]}', and are read that far")
                if common or (count > last_used and self._is_text(count)):
                    sound |= widths == count
        ledger.dropped["ragged_rows"] += int(np.sum(~sound))
        kept = np.split(sound, np.cumsum([len(piece) for piece in self.pieces]))
        return self.block([p if k.all() else p.filter(k) for p, k in zip(self.pieces, kept, strict=False)])

    def _widths(self) -> Array:
        return np.concatenate([np.zeros(0, np.int32), *(np.diff(piece.offsets) for piece in self.pieces)])

    def _is_text(self, place: int) -> bool:
        """Whether a column holds text, and so cannot have lent a number to the one before it."""
        return not any(re.match(_NUMBER, cell) for cell in self.block().sample(place))

    def _only_remarks_from(self, place: int) -> Array:
        """The rows whose cells past the header are empty, or go on from a remark, or start one."""
        rests = [pc.binary_join(pc.list_slice(piece, place), " ") for piece in self.pieces]
        empty, worded = (
            pc.match_substring_regex(pa.chunked_array(rests), pattern).to_numpy()
            for pattern in (r"^\s*$", r"^\s*[#A-Za-z][^\d]*$")
        )
        before = pc.match_substring_regex(_column(self.pieces, place - 1), "^\\s*[A-Za-z]{2}").fill_null(False)
        return empty | (worded & (before.to_numpy() | (not self._is_text(place - 1))))


def is_wordy(cells: Sequence[str]) -> bool:
    """A header may have a few names that start with a digit."""
    filled = [cell for cell in cells[:500] if cell.strip()]
    numbers = sum(bool(re.match(_NUMBER, cell)) for cell in filled)
    return numbers <= len(filled) / 5 and not any(re.search(_STAMP, cell) for cell in filled)


def sections_of(path: Path, sheets: Iterable[Sheet], sought: Sought, ledger: Ledger) -> list[Section]:
    """A header holds until the next one, on any sheet."""
    walk = _Walk(path, sought, ledger)
    for sheet in sheets:
        walk.start(sheet)
        for rows in sheet.rows:
            walk.take(rows)
    return list(walk.sections.values())


class _Walk:
    """Goes down the rows. Only those that may be other than data are looked at one by one."""

    def __init__(self, path: Path, sought: Sought, ledger: Ledger) -> None:
        self.path, self.sought, self.dropped = path, sought, ledger.dropped
        self.sections: dict[tuple[object, ...], Section] = {}
        self.current: Section | None = None
        self.wordy_rows = self.rows_in_section = 0
        self.preamble = ""

    def start(self, sheet: Sheet) -> None:
        self.sheet, self.title, self.at_top, self.after_break = sheet, "", True, True
        self.above: list[str] = []
        if self.current is None:
            self.current = self._section(list(self.sought.columns))
        elif SENSOR_TITLE.search(sheet.name):
            self.current = self._section(self.current.header)

    def take(self, rows: pa.Array) -> None:
        blank = pc.match_substring_regex(rows, _BLANK_ROW).to_numpy(zero_copy_only=False)
        self.dropped["blank_rows"] += int(blank.sum())
        rows, after_blank = rows.filter(~blank), np.r_[False, blank[:-1]][~blank]
        unusual = ~pc.match_substring_regex(rows, DATA_ROW).to_numpy(zero_copy_only=False)
        if self.sought.word:
            unusual |= pc.match_substring_regex(rows, self.sought.word).to_numpy(zero_copy_only=False)
        unusual[: _TOP_ROWS * self.at_top] = True
        self.at_top, self.wordy_rows = self.at_top and not len(rows), self.wordy_rows + int(unusual.sum())
        if self.wordy_rows > _MOST_WORDY_ROWS:
            raise InputError(self.path, f"has over the limit of {_MOST_WORDY_ROWS:,} lines of words with no numbers")
        runs: dict[int, tuple[Section, list[Array]]] = {}
        first = 0
        for number in [*np.flatnonzero(unusual).tolist(), len(rows)]:
            assert self.current
            if number > first:
                runs.setdefault(id(self.current), (self.current, []))[1].append(np.arange(first, number))
                self.rows_in_section += number - first
                self.after_break, self.above = False, []
            if number < len(rows):
                self.after_break |= bool(after_blank[number])
                cells, *below = (
                    [cell.strip() for cell in row.split(GAP)] for row in rows[number : number + 2].to_pylist()
                )
                first = number + (not self._is_data(cells, sum(map(bool, below[0])) if below else 0))
        for section, numbers in runs.values():
            section.pieces.append(pc.split_pattern(rows.take(np.concatenate(numbers)), GAP))

    def _is_data(self, cells: list[str], filled_below: int) -> bool:
        """Deals with the row if it is not."""
        assert self.current
        check_size(self.path, 1, len(cells))
        filled, wordy = [cell for cell in cells if cell], is_wordy(cells)
        named = self.sought.is_header(cells) and not any(re.search(_STAMP, cell) for cell in filled)
        if not named and not wordy and not (self.rows_in_section == 0 and cells[0].startswith("#")):
            return True
        under_header = bool(self.current.header) and self.rows_in_section == 0
        if not named and under_header and is_row_of_units(filled):
            self.current.notes |= {place: cell.strip("#[]() ") for place, cell in enumerate(cells) if cell}
        elif not self.sought.columns and (named or (wordy and self._opens_a_section(filled, filled_below))):
            if under_header:  # the row above was no header after all
                self.preamble += " ".join(self.current.header)[:200] + "\n" if len(self.preamble) < 20_000 else ""
            self.current = self._section(_with_groups(cells, self.above))
            self.current.header_rows += 1
            self.rows_in_section, self.above, self.title = 0, cells, ""
            return False
        elif len(filled) > 1 and self.rows_in_section and not (self.sought.columns or self.after_break):
            return True
        else:
            self.title = filled[0].strip("#%[]=*-: ") if len(filled) == 1 else self.title
            if len(filled) == 1 and self.rows_in_section and SENSOR_TITLE.match(self.title) and " " not in self.title:
                self.current = self._section(self.current.header)
            self.after_break, self.above = self.after_break or len(filled) == 1, cells
        self.dropped["title_rows"] += 1
        self.preamble += " ".join(filled)[:200] + "\n" if len(self.preamble) < 20_000 else ""
        self.current.preamble = self.current.preamble if self.current.header else self.preamble
        return False

    def _opens_a_section(self, filled: list[str], filled_below: int) -> bool:
        """Whether words are the header of other columns, and no remark among the rows."""
        assert self.current
        if len(filled) < max(filled_below - 1, 2) or any(cell.lower() in NO_VALUE for cell in filled):
            return False
        timed = any(len(cell.split()) < 4 and is_time_name(cell) for cell in filled)
        if self.rows_in_section == 0 and self.current.header:
            return timed or not self.sought.is_header(self.current.header)
        names = len(set(filled)) == len(filled) > 2 and not any(map(_MESSAGE.search, filled))
        return timed or not self.current.header or ((self.after_break or names) and len(filled) >= filled_below)

    def _section(self, header: list[str]) -> Section:
        header = header[: max((place for place, name in enumerate(header, 1) if name), default=0)]
        titles = tuple(filter(None, (self.title, self.sheet.name)))
        # Numbered titles, as of pages or passes, do not make another section.
        key = (*header, GAP, *(re.sub(r"\d{2,}|(?<=[Pp]age )\d|(?<=Sheet)\d", "", title) for title in titles))
        key += (str(date_in_title(self.sheet.name)),)  # but a date does, as its times may count from it
        if key not in self.sections:
            check_size(self.path, 1, len(self.sections))
            self.sections[key] = Section(header, titles, self.preamble, self.sheet.delimiter)
        return self.sections[key]


def is_row_of_units(filled: list[str]) -> bool:
    units = sum(bool(parse_unit(cell.lstrip("#"))) or cell[0] in "[(-" or "UTC" in cell for cell in filled)
    return len(filled) > 1 and units >= len(filled) / 2


def _with_groups(names: list[str], above: list[str]) -> list[str]:
    """Names that repeat take the group that stands over them, as merged cells leave it."""
    repeats, group, header = Counter(names), "", []
    for place, name in enumerate(names):
        group = above[place] if place < len(above) and above[place] else group
        header.append(f"{group}.{name}" if name and repeats[name] > 1 and sum(map(bool, above)) > 1 else name)
    return header


def _column(pieces: list[pa.ListArray], place: int) -> pa.ChunkedArray:
    """Null in the rows that end before it."""
    cells = []
    for piece in pieces:
        offsets = piece.offsets.to_numpy()
        cells.append(piece.values.take(pa.array(offsets[:-1] + place, mask=np.diff(offsets) <= place)))
    return pa.chunked_array(cells, pa.string())
