"""Which of a file's blocks hold the columns that are sought, and why none does."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...mission.errors import InputError
from ...mission.sources import TableLayout
from ...numerics.runs import runs_from
from ..ledger import Ledger
from . import long
from .blocks import UNNAMED, Block, Column, as_strings
from .names import column_key
from .sections import Section

ONE_SENSORS_COLUMNS = 5  # at most, with the time


@dataclass
class Search:
    path: Path
    required: Sequence[str]
    wanted: Sequence[str]
    layout: TableLayout
    ledger: Ledger
    headers: dict[tuple[str, ...], bool] = field(default_factory=dict)  # rows that were judged already

    @property
    def header_word(self) -> str:
        """A pattern for the first required name as a cell, however it is spaced."""
        names = [*self.required[:1], *(other for other, own in self.layout.aliases.items() if own in self.required[:1])]
        spelt = [r"[\s_#]*".join(c if c.isalnum() else "." for c in column_key(name)) for name in names]
        return rf"(?i)(?:^|\x1f)[\s_#]*(?:{'|'.join(spelt)})\s*(?:$|[\x1f(\[])" if names else ""

    def is_header(self, cells: list[str]) -> bool:
        if (row := tuple(cells)) not in self.headers:
            block = self._titled(Block(cells, lambda _: pa.chunked_array([[""]]), 0))
            self.headers[row] = len(cells) > 1 and self._serves(block)
        return self.headers[row]

    def useful_blocks(self, found: Block | Section) -> list[Block]:
        if self.layout.columns and isinstance(found, Block) and _is_unnamed(found):
            found = replace(found, header=list(self.layout.columns[: len(found.header)]))
        block, ledger = self._titled(found.block() if isinstance(found, Section) else found), Ledger()
        if self._found(block, self.required) != set(self.required):
            return []
        if isinstance(found, Section):
            names = self._found(block, [*self.required, *self.wanted]) if self.wanted else block.header
            headers = {each.header for name in names for each in self._find(block, name)}
            last = max((place for place, name in enumerate(block.header) if name in headers), default=0)
            block = self._titled(found.sound_block(last if self._serves(block) else len(block.header) - 1, ledger))
        block = with_values(block, self.layout, ledger)
        blocks = self._side_by_side(block) if self._serves(block) else self._from_long(block, ledger)
        if blocks:
            self.ledger.add(ledger)
        return blocks

    def without_header(self, found: Sequence[Block | Section]) -> list[Block]:
        """Read a file with no header.

        Where a time and one sensor's columns are all that a file has, their order is hardly in doubt.
        """
        names = [*self.required, *self.wanted]
        largest = max(found, key=lambda each: each.length, default=None)
        if isinstance(largest, Section) and not any(each.header for each in found):
            width, top = largest.usual_width, column_key(largest.top_text)
        elif isinstance(largest, Block) and _is_unnamed(largest):
            width, top = len(largest.header), ""
        else:
            return self._absent(found)
        damaged = any(column_key(name) in top for name in self.wanted)  # a header, but not one that can be read
        if self.wanted and width == len(names) <= ONE_SENSORS_COLUMNS and not damaged:
            self.ledger.warn(f"{self.path.name} has no header, and its columns are taken as {', '.join(names)}")
            return self.useful_blocks(replace(largest, header=names))
        if width > 1:
            cause = f"has no header with {', '.join(names[:4])} over its {width} columns"
            raise InputError(self.path, f"{cause}; name them in table.columns in the profile")
        return self._absent(found)

    def why_no_rows(self, found: Sequence[Block | Section]) -> str:
        if self.ledger.dropped["unwanted_rows"]:
            return "has no row with the values of table.where"
        for each in found:
            if isinstance(each, Section) and each.header and each.length and self.ledger.dropped["ragged_rows"]:
                widths = f"{len(each.header)} names in its header, but {each.usual_width} cells in its rows"
                return f"has {widths}; name each cell in table.columns in the profile"
        return "has a header but no rows"

    def _absent(self, found: Sequence[Block | Section]) -> list[Block]:
        names = [*self.required, *self.wanted]
        blocks = [self._titled(each.block() if isinstance(each, Section) else each) for each in found]
        best = max(blocks, key=lambda each: (len(self._found(each, names)), each.length), default=None)
        present = self._found(best, names) if best else set()
        absent = [
            name for name in (self.required if present.intersection(self.wanted) else names) if name not in present
        ]
        header = ", ".join(best.header) if best and best.header else "missing"
        shown = ", ".join(map(repr, absent[:5])) + " or the profile's others" * (len(absent) > 5)
        raise InputError(self.path, f"has no column {shown}; its header seems to be: {header[:300]}")

    def _titled(self, block: Block) -> Block:
        return replace(block, titles=(*block.titles, self.path.name.partition(".")[0]))

    def _find(self, block: Block, name: str) -> list[Column]:
        return block.find(name, self.layout.aliases, [*self.required, *self.wanted])

    def _found(self, block: Block, names: Sequence[str]) -> set[str]:
        return {name for name in names if self._find(block, name)}

    def _serves(self, block: Block) -> bool:
        dated = all(self._find(block, name) for name in self.required)
        return dated and (any(self._find(block, name) for name in self.wanted) if self.wanted else bool(self.required))

    def _side_by_side(self, block: Block) -> list[Block]:
        """Each sensor may have a column of times of its own, to the left of its readings."""
        places = [each.place for each in self._find(block, self.required[0])] if self.wanted and self.required else []
        parts = [block.columns(each) for each in runs_from(np.array(places[1:]), len(block.header))]
        parts = [part for part in parts if self._serves(part)]
        return parts if len(parts) > 1 else [block]

    def _from_long(self, block: Block, ledger: Ledger) -> list[Block]:
        if not (self.wanted and block.length):
            return []
        dating = {each.header for name in self.required for each in self._find(block, name)}
        values = [k for k in long.value_places(block, self.layout.value_column) if block.header[k] not in dating]
        for value in [*values[:1], None]:
            if parts := long.by_name(block, value, lambda part: self._found(part, self.wanted)):
                if value is not None and len(values) > 1 and self._found(replace(parts[0], titles=()), self.wanted):
                    columns = " or ".join(repr(block.header[place]) for place in values[:4])
                    raise InputError(self.path, f"may have its values in {columns}; set table.value_column")
                if value is None or len(values) == 1:
                    ledger.dropped["other_parameter_rows"] += block.length - sum(part.length for part in parts)
                    return parts
        return []


def with_values(block: Block, layout: TableLayout, ledger: Ledger) -> Block:
    """The rows that table.where selects. A block that lacks one of its columns is not filtered by that one."""
    for name, values in layout.where.items():
        for column in block.find(name, layout.aliases)[:1]:
            spellings = [
                re.escape(value) if isinstance(value, str) else rf"0*{re.escape(f'{value:.15g}')}"
                for value in (values if isinstance(values, tuple) else [values])
            ]
            pattern = "|".join(each + r"(?:[.,]0*)?" * each[-1:].isdigit() for each in spellings)
            rows = np.flatnonzero(pc.match_substring_regex(as_strings(column.read()), f"^(?:{pattern})$").to_numpy())
            ledger.dropped["unwanted_rows"] += block.length - len(rows)
            block = block.rows(pa.array(rows, pa.int64()))
    return block


def _is_unnamed(block: Block) -> bool:
    return block.header[:1] == [UNNAMED.format(1)]
