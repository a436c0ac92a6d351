"""A table's named columns, as text, numbers or times."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from ..mission.sources import Time
from ..physics.timescale import from_ns
from ..physics.vectors import Array
from .clocks import NO_TIME
from .files import read_input
from .sheets import HEADER_SEARCH_LINES, Rows, read_sheets
from .times import parse_times


def _key(name: str) -> str:
    return re.sub(r"[\s_#]+", "", name).strip("'").casefold()


@dataclass(frozen=True)
class Table:
    path: Path
    cells: pd.DataFrame  # text, under the header's names with no case, spaces or underscores
    dropped: Counter[str]
    doubled: frozenset[str] = frozenset()
    borrowed_header_rows: int = 0

    def __contains__(self, name: str) -> bool:
        return _key(name) in self.cells

    def text(self, name: str) -> pd.Series:
        if _key(name) in self.doubled:
            raise InputError(self.path, f"has more than one column named '{name}'")
        return self.cells[_key(name)].str.strip().str.strip("'")

    def numbers(self, name: str) -> Array:
        """NaN for an empty cell, and for one that is no number, which is counted."""
        text = self.text(name)
        commas = text[text.str.contains(",", regex=False)]
        grouped = commas.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?") | commas.str.contains(".", regex=False)
        if len(commas) and (grouped.all() or commas.str.contains(r"\d\.\d{3},|,\d{3}\.\d").any()):
            raise InputError(
                self.path, f"'{commas.iloc[0]}' in column '{name}' is ambiguous; save it with no thousands separator"
            )
        plain = text.str.replace(",", ".").str.replace(r"(\d)[ '](\d{3})", r"\1\2", regex=True)
        values = np.array(pd.to_numeric(plain, errors="coerce"), dtype=float)
        values[~np.isfinite(values)] = np.nan
        self.dropped["unreadable_cells"] += int(np.sum(np.isnan(values) & (text != "")))
        return values

    def clock(self, time: Time) -> tuple[Array, Array]:
        """UTC in nanoseconds, and which rows fall inside a leap second."""
        text = self.text(time.column)
        if time.date_column:
            text = self.text(time.date_column).str.removesuffix("T00:00:00") + " " + text
        return parse_times(text, time, self.path)

    def times(self, name: str) -> pd.Series:
        """NaT for a cell that is no time."""
        time_ns, leap = self.clock(Time(column=name))
        return pd.Series(from_ns(np.where(leap, NO_TIME, time_ns)))


def read_table(
    path: Path, required: Sequence[str], content: bytes | None = None, aliases: Mapping[str, str] | None = None
) -> Table:
    """A header is a row with all the required names, and holds until the next. `aliases` give columns other names."""
    dropped: Counter[str] = Counter()
    wanted, proper = set(map(_key, required)), {_key(other): _key(name) for name, other in (aliases or {}).items()}

    def keys(row: list[str]) -> list[str]:
        own = [_key(cell) for cell in row]
        return [key if proper.get(key) in own else proper.get(key, key) for key in own]

    def score(row: list[str]) -> int:
        return len(wanted.intersection(keys(row)))

    sheets = read_sheets(path, read_input(path) if content is None else content, score, dropped)
    names: list[str] = []
    blocks, doubled, borrowed = [], set(), 0
    for rows in sheets:
        # Most rows are all numbers and times, and need no closer look.
        headers = [k for k, row in enumerate(rows) if _has_words(row) and score(row) == len(wanted)]
        if not headers and rows and not _has_words(rows[0]) and _filled(rows[0]) == _filled(names):
            blocks.append(_block(names, rows, dropped))
            borrowed += len(blocks[-1])
            continue
        dropped["title_rows" if headers else "headerless_sheet_rows"] += headers[0] if headers else len(rows)
        dropped["repeated_header_rows"] += max(len(headers) - 1, 0)
        for start, stop in zip(headers, [*headers[1:], len(rows)], strict=False):
            names = keys(rows[start])
            doubled |= {name for name, count in Counter(names).items() if count > 1}
            blocks.append(_block(names, rows[start + 1 : stop], dropped))
    if not blocks:
        head = [row for rows in sheets for row in rows[:HEADER_SEARCH_LINES]]
        if not head:
            raise InputError(path, "is empty")
        best = max(head, key=lambda row: (score(row), len(row) > 1))
        absent = ", ".join(repr(name) for name in required if _key(name) not in keys(best))
        raise InputError(path, f"has no column {absent}; its header seems to be: {', '.join(best)[:300]}")
    cells = pd.concat(blocks, ignore_index=True).fillna("")
    if cells.empty:
        raise InputError(path, f"has a header but no rows of its {cells.shape[1]} columns")
    return Table(path, cells, dropped, frozenset(doubled), borrowed)


def _filled(row: list[str]) -> list[int]:
    return [place for place, cell in enumerate(row) if cell.strip()]


def _has_words(row: list[str]) -> bool:
    return bool("".join(row).strip("0123456789.,:-+ TZ"))


def _block(names: list[str], rows: Rows, dropped: Counter[str]) -> pd.DataFrame:
    width = max(place for place, name in enumerate(names, 1) if name)
    # A row of another length has lost or gained a cell, so its values may stand under the wrong names.
    whole = [row[:width] for row in rows if len(row) >= width and not "".join(row[len(names) :]).strip()]
    dropped["ragged_rows"] += len(rows) - len(whole)
    block = pd.DataFrame(whole, columns=names[:width], dtype="string")
    return block.loc[:, ~block.columns.duplicated()]
