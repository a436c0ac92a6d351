"""The cells of a table file, as text, whatever its format."""

import csv
import io
import json
import zipfile
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from ..mission.errors import InputError
from .files import check_size
from .text import as_text

Rows = list[list[str]]
HEADER_SEARCH_LINES = 100
_ZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_CELL_BYTES = 8


def is_binary_table(content: bytes) -> bool:
    return content.startswith((_ZIP, _PARQUET, _OLD_EXCEL))


def read_sheets(path: Path, content: bytes, score: Callable[[list[str]], int], dropped: Counter[str]) -> list[Rows]:
    """Rows that are not blank. Text is split at the delimiter that gives the line with the highest score."""
    if content.startswith(_OLD_EXCEL):
        raise InputError(path, "is an .xls or a protected workbook; save it as .xlsx or CSV")
    if is_binary_table(content):
        try:
            sheets = _workbook(path, content) if content.startswith(_ZIP) else [_parquet(path, content)]
        except InputError:
            raise
        except Exception as error:  # the two libraries raise many kinds on a damaged file
            raise InputError(path, f"is not a readable workbook or Parquet file: {error}") from error
    elif (text := as_text(content)) is None:
        raise InputError(path, "is binary, where a table of text was expected")
    else:
        sheets = [_json_lines(text, dropped) if text.lstrip().startswith("{") else _delimited(path, text, score)]
    return [[row for row in rows if "".join(row).strip()] for rows in sheets]


def _cell(value: Any) -> str:
    return "" if value is None else value.isoformat() if isinstance(value, datetime) else str(value)


def _workbook(path: Path, content: bytes) -> list[Rows]:
    from openpyxl import load_workbook

    check_size(path, sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(content)).infolist()), " when unpacked")
    sheets, cells = [], 0
    for sheet in load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = []
        for row in sheet.iter_rows(values_only=True):
            rows.append([_cell(value) for value in row])
            cells += len(row) + 1
            check_size(path, cells * _CELL_BYTES, " when unpacked")
        width = max(map(len, rows), default=0)
        check_size(path, width * len(rows) * _CELL_BYTES, " when unpacked")
        sheets.append([row + [""] * (width - len(row)) for row in rows])
    return sheets


def _parquet(path: Path, content: bytes) -> Rows:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(io.BytesIO(content))
    check_size(path, file.metadata.num_rows * file.metadata.num_columns * _CELL_BYTES, " when unpacked")
    table = file.read()
    columns = [map(_cell, column.to_pylist()) for column in table.columns]
    return [table.column_names, *map(list, zip(*columns, strict=True))]


def _json_lines(text: str, dropped: Counter[str]) -> Rows:
    records = []
    for line in filter(str.strip, text.split("\n")):
        try:
            records.append(_flat(json.loads(line)))
        except (ValueError, RecursionError):
            dropped["unreadable_lines"] += 1
    names = list(dict.fromkeys(name for record in records for name in record))
    return [names, *([_cell(record.get(name)) for name in names] for record in records)]


def _flat(value: Any, name: str = "") -> dict[str, Any]:
    """Nested values are named like `mag.x` and `mag.0`."""
    if not isinstance(value, dict | list):
        return {name[1:]: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {inner: cell for key, each in items for inner, cell in _flat(each, f"{name}.{key}").items()}


def _delimited(path: Path, text: str, score: Callable[[list[str]], int]) -> Rows:
    lines = text.split("\n")
    head = [line[:100_000] for line in lines[: 10 * HEADER_SEARCH_LINES] if line.strip()][:HEADER_SEARCH_LINES]

    def split(line: str, delimiter: str) -> list[str]:
        if delimiter == " ":
            line = line.strip().removeprefix("#").strip()
        # Line by line, so that one stray quote cannot swallow the rows after it.
        if '"' in line or delimiter == " ":
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return line.split(delimiter)

    def merit(delimiter: str) -> tuple[int, bool]:
        return max(
            ((score(cells), len(cells) > 1) for cells in (split(line, delimiter) for line in head)), default=(0, False)
        )

    try:
        delimiter = max(",;\t| ", key=merit)
        return [split(line, delimiter) for line in lines]
    except csv.Error as error:
        raise InputError(path, f"is not a well-formed table: {error}") from error
