"""The cells of a table file, whatever its format: CSV and its kin, xlsx, JSON Lines or Parquet."""

import csv
import io
import json
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from datetime import date, time
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from ..mission.errors import InputError
from .content import LARGEST_BYTES, LARGEST_TEXT_BYTES, check_unpacked_size
from .text import as_text

Rows = list[list[str]]

_XLSX, _PARQUET, _XLS = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_DELIMITERS = (";", "\t", ",", "|", " ")  # in order of preference: a comma may be a decimal mark
_SAMPLE_LINES = 200
_MOST_CELLS = 200_000_000


def is_packed_table(content: bytes) -> bool:
    return content.startswith((_XLSX, _PARQUET, _XLS))


def read_sheets(path: Path, content: bytes, names: Sequence[str], dropped: Counter[str]) -> list[Rows] | pd.DataFrame:
    """Rows of text for each sheet, or a frame where the format itself names the columns."""
    if content.startswith(_XLS):
        raise InputError(path, "is in the old .xls format; save it as .xlsx or CSV")
    if is_packed_table(content):
        try:
            return _parquet(path, content) if content.startswith(_PARQUET) else _workbook(path, content, names)
        except InputError:
            raise
        except Exception as error:  # the libraries raise many kinds for a damaged file
            raise InputError(
                path, f"is not a whole {'Parquet' if content.startswith(_PARQUET) else 'xlsx'} file: {error}"
            ) from error
    check_unpacked_size(path, len(content), LARGEST_TEXT_BYTES)
    text = as_text(content)
    if text is None:
        raise InputError(path, "is binary, where a table was expected")
    return (
        _json_lines(text, dropped)
        if text.lstrip()[:50].replace(" ", "").replace("\n", "").startswith(("{", "[{"))
        else [_delimited(text)]
    )


def _delimited(text: str) -> Rows:
    lines = text.removesuffix("\n").split("\n")

    def split(lines: list[str], delimiter: str) -> Rows:
        # A line at a time, so that one stray quote cannot swallow the rows after it.
        return [
            next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True), [])
            if '"' in line
            else line.split(delimiter.strip(" ") or None)
            for line in lines
        ]

    def evidence(delimiter: str) -> int:
        """How many lines share the commonest width over one. Spaces count for half: they also pad cells."""
        widths = Counter(len(row) for row in split([line for line in lines[:_SAMPLE_LINES] if line.strip()], delimiter))
        return max((count for width, count in widths.items() if width > 1), default=0) * (1 if delimiter == " " else 2)

    return split(lines, max(_DELIMITERS, key=evidence))


def _workbook(path: Path, content: bytes, names: Sequence[str]) -> list[Rows]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked_size(path, sum(member.file_size for member in archive.infolist()), LARGEST_TEXT_BYTES)
        if any(b"<!DOCTYPE" in archive.read(name) for name in archive.namelist() if name.endswith((".xml", ".rels"))):
            raise InputError(path, "has a DOCTYPE in its XML, which is not read")
    with warnings.catch_warnings(action="ignore"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for name in set(names).difference(book.sheetnames):
            raise InputError(path, f"has no sheet '{name}'; its sheets are {', '.join(book.sheetnames)}")
        sheets = [sheet for sheet in book.worksheets if not names or sheet.title in names]
        for sheet in sheets:
            sheet.reset_dimensions()  # a sheet may claim to be far larger than its cells
        rows = [[[_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True)] for sheet in sheets]
    widths = [max(map(len, sheet), default=0) for sheet in rows]
    check_unpacked_size(path, sum(width * len(sheet) for width, sheet in zip(widths, rows, strict=True)), _MOST_CELLS)
    return [[row + [""] * (width - len(row)) for row in sheet] for width, sheet in zip(widths, rows, strict=True)]


def _cell_text(cell: Any) -> str:
    return "" if cell is None else cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _parquet(path: Path, content: bytes) -> pd.DataFrame:
    file = pq.ParquetFile(io.BytesIO(content))
    check_unpacked_size(path, 8 * file.metadata.num_rows * file.metadata.num_columns, 4 * LARGEST_BYTES)
    table = file.read().to_pandas()
    return table.reset_index(drop=table.index.name is None)


def _json_lines(text: str, dropped: Counter[str]) -> pd.DataFrame:
    """An object a line, or one array of them. Nested keys are joined with dots."""
    records = []
    for piece in [text] if text.lstrip().startswith("[") else filter(str.strip, text.split("\n")):
        try:
            found = json.loads(piece.strip().removesuffix(","))
        except (ValueError, RecursionError):
            found = None
        records += found if isinstance(found, list) else [found]
    objects = [record for record in records if isinstance(record, dict)]
    dropped["unreadable_rows"] += len(records) - len(objects)
    return pd.json_normalize(objects)
