"""A delimited table's named columns, as text, numbers or times."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError, read_bytes
from ..physics.vectors import Array
from .text import as_text

_HEADER_SEARCH_LINES = 100
_UNIX_RANGE_S = (1e8, 2.6e9)


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "", name).casefold()


@dataclass(frozen=True)
class Table:
    path: Path
    cells: pd.DataFrame  # text, under the header's names with no case, spaces or underscores
    dropped: Counter[str]

    def __contains__(self, name: str) -> bool:
        return _key(name) in self.cells

    def text(self, name: str) -> pd.Series:
        column = self.cells[_key(name)]
        if isinstance(column, pd.DataFrame):
            raise InputError(self.path, f"has more than one column named '{name}'")
        return column.str.strip()

    def numbers(self, name: str) -> Array:
        """NaN for an empty cell, and for one that is no number, which is counted."""
        text = self.text(name)
        commas = text[text.str.contains(",", regex=False)]
        if len(commas) and commas.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?").all():
            raise InputError(
                self.path, f"'{commas.iloc[0]}' in column '{name}' is ambiguous; save it with no thousands separator"
            )
        values = np.array(pd.to_numeric(text.str.replace(",", "."), errors="coerce"), dtype=float)
        values[~np.isfinite(values)] = np.nan
        self.dropped["unreadable_cells"] += int(np.sum(np.isnan(values) & (text != "")))
        return values

    def times(self, name: str) -> pd.Series:
        """ISO 8601, taken as UTC unless it has a zone, or Unix seconds. NaT for anything else."""
        text = self.text(name)
        seconds = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
        if seconds.between(*_UNIX_RANGE_S).sum() > len(text) / 2:
            microseconds = (seconds.where(seconds.between(0, _UNIX_RANGE_S[1])) * 1e6).round()
            times = pd.to_datetime(microseconds, unit="us", utc=True)
        else:
            times = pd.to_datetime(text.where(seconds.isna()), format="ISO8601", utc=True, errors="coerce")
        times = times.where(times.dt.year.between(1957, 2052)).dt.as_unit("ns")
        if times.isna().all():
            raise InputError(
                self.path, f"column '{name}' is neither ISO 8601 nor Unix seconds: it starts '{text.iloc[0][:40]}'"
            )
        return times


def read_table(path: Path, required: Sequence[str], text: str | None = None) -> Table:
    """The header is the first line that has all the required names."""
    text = text or as_text(read_bytes(path))
    if text is None:
        raise InputError(path, "is binary, where a table of text was expected")
    lines = text.split("\n", _HEADER_SEARCH_LINES)
    number, delimiter, header = _find_header(path, lines[:_HEADER_SEARCH_LINES], required)
    try:
        rows = list(csv.reader(io.StringIO("\n".join(lines[number + 1 :])), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(path, f"is not a well-formed table: {error}") from error
    rows = [row for row in rows if "".join(row).strip()]
    width = max(place for place, name in enumerate(header, 1) if name.strip())
    # A row of another length has lost or gained a cell, so its values may stand under the wrong names.
    whole = [row[:width] for row in rows if len(row) >= width and not "".join(row[width:]).strip()]
    data = [row for row in whole if row != header[:width]]
    if not data:
        raise InputError(path, f"has a header but no rows of its {width} columns")
    dropped = Counter(ragged_rows=len(rows) - len(whole), repeated_header_rows=len(whole) - len(data))
    return Table(path, pd.DataFrame(data, columns=[_key(name) for name in header[:width]], dtype="string"), dropped)


def _find_header(path: Path, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    candidates = [
        (number, delimiter, next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True)))
        for number, line in enumerate(lines)
        for delimiter in ",;\t|"
        if line.strip()
    ]
    if not candidates:
        raise InputError(path, "is empty")

    def missing(cells: list[str]) -> list[str]:
        return [name for name in required if _key(name) not in map(_key, cells)]

    best = min(candidates, key=lambda candidate: (len(missing(candidate[2])), len(candidate[2]) == 1))
    if absent := missing(best[2]):
        found = ", ".join(best[2])[:300]
        raise InputError(path, f"has no column {', '.join(map(repr, absent))}; line {best[0] + 1} has: {found}")
    return best
