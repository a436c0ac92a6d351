"""A table's named columns, as text, numbers or times."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...mission.errors import InputError
from ...mission.sources import TableLayout
from ...numerics.vectors import Array
from ..content import check_size, read_content
from ..ledger import Ledger
from .blocks import Block, Column, as_strings
from .formats import read_cells
from .names import parse_unit
from .numbers import AmbiguousNumber, Numbers, decimal_marks, read_numbers
from .search import Search
from .sections import Section, Sought

_DEFAULT_LAYOUT = TableLayout()
_SAMPLE_COLUMNS = 100


@dataclass(frozen=True)
class Table:
    """Blocks of rows, one after the other. A column that a block lacks is empty in its rows."""

    path: Path
    blocks: Sequence[Block]
    layout: TableLayout
    ledger: Ledger
    sought: Sequence[str] = ()

    def __contains__(self, name: str) -> bool:
        return any(block.find(name, self.layout.aliases, self.sought) for block in self.blocks)

    def __len__(self) -> int:
        return sum(block.length for block in self.blocks)

    @property
    def dropped(self) -> Counter[str]:
        return self.ledger.dropped

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for block in self.blocks for name in block.header))

    @property
    def parts(self) -> list["Table"]:
        return [replace(self, blocks=[block]) for block in self.blocks]

    def column(self, name: str) -> Column | None:
        """That of the first block that has it."""
        for block in self.blocks:
            found = block.find(name, self.layout.aliases, self.sought)
            if len(found) > 1 and not all(each.read().equals(found[0].read()) for each in found[1:]):
                headers = ", ".join(each.header for each in found)
                raise InputError(self.path, f"has more than one column named '{name}' ({headers[:200]})")
            if found:
                return found[0]
        return None

    def cells(self, name: str) -> pa.ChunkedArray:
        """Return a column's cells in their own type where the blocks agree on one, and else as text."""
        columns = [
            column.read() if (column := part.column(name)) else pa.chunked_array([pa.repeat("", len(part))])
            for part in self.parts
        ]
        columns = columns if len({column.type for column in columns}) == 1 else list(map(as_strings, columns))
        return pa.chunked_array([chunk for column in columns for chunk in column.chunks], columns[0].type)

    def text(self, name: str) -> pd.Series:
        return pd.Series(as_strings(self.cells(name)).to_pylist(), dtype="string")

    def numbers(self, name: str, count: bool = True) -> Array:
        """Read a column as numbers, with NaN for an empty cell, and for one that is no number, which is counted.

        All are in the first block's unit.
        """
        found = [part.quantities(name, count) for part in self.parts]
        first = next((each.unit for each in found if each.unit), None)
        scaled = [each.values * (each.unit.size / first.size) if each.unit and first else each.values for each in found]
        return scaled[0] if len(scaled) == 1 else np.concatenate(scaled)

    def quantities(self, name: str, count: bool = True, angles: bool = False) -> Numbers:
        """Read a column's numbers with their unit, for a table of one block.

        `angles` may be in degrees, minutes and seconds.
        """
        column, advice = self.column(name), 'set table.decimal to "," or "." in the profile'
        if column is None:
            return Numbers(np.full(len(self), np.nan))
        marks = self.layout.decimal, self.blocks[0].delimiter, lambda: self._decimal_marks
        pa.default_memory_pool().release_unused()  # or what the last column took stays with the process
        try:
            found = read_numbers(column.read(), parse_unit(column.note), *marks, angles)
        except AmbiguousNumber as error:
            cell, mark = error.args
            cause = f"'{cell}' in column '{name}' is ambiguous: the {mark} may mark decimals or thousands"
            raise InputError(self.path, f"{cause}; {advice}") from None
        if found.doubtful and count:
            self.ledger.warn(
                f"the points in {self.path.name} are read as decimal marks; if they mark thousands, {advice}"
            )
        pa.default_memory_pool().release_unused()
        self.dropped["unreadable_cells"] += found.unreadable * count
        return found

    @cached_property
    def _decimal_marks(self) -> set[str]:
        block = self.blocks[0]
        cells = [cell for place in range(min(len(block.header), _SAMPLE_COLUMNS)) for cell in block.sample(place)]
        return set(decimal_marks(pa.chunked_array([cells], pa.string())))


def read_table(
    path: Path,
    required: Sequence[str],
    layout: TableLayout = _DEFAULT_LAYOUT,
    content: bytes | pd.DataFrame | None = None,
    wanted: Sequence[str] = (),
    ledger: Ledger | None = None,
) -> Table:
    """The blocks that have all the `required` columns, and one or more of the `wanted` if any are named."""
    ledger, names = ledger or Ledger(), [*required, *wanted]
    search = Search(path, required, wanted, layout, ledger)
    sought = Sought(search.is_header, search.header_word, layout.columns)
    found = read_cells(path, read_content(path) if content is None else content, layout.sheets, sought, ledger)
    blocks, titles = list[Block](), Counter[str]()
    for each in found:
        useful = search.useful_blocks(each) if each.header else []
        if isinstance(each, Section):
            titles["repeated_header_rows" if useful else "title_rows"] += each.header_rows
            titles["other_section_rows" if blocks else "title_rows"] += 0 if useful else each.length
        blocks += useful
    if not blocks:
        blocks, titles = search.without_header(found), Counter()
    ledger.dropped.update(+(titles - Counter(repeated_header_rows=1)))
    table = Table(path, [block for block in blocks if block.length], layout, ledger, names)
    if not table.blocks:
        raise InputError(path, search.why_no_rows(found))
    check_size(path, len(table), len(wanted))
    return table
