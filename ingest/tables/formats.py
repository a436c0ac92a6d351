"""A table file's cells, whatever its format."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...mission.errors import InputError
from ..content import LARGEST_BYTES, LARGEST_TEXT_BYTES, MOST_CELLS, check_size, check_unpacked_size
from ..ledger import Ledger
from ..text import as_text, plain
from . import arrays, line_protocol, records
from .blocks import Block, typed_block
from .delimited import delimited_sheet
from .names import is_time_name
from .sections import GAP, Section, Sheet, Sought, sections_of

_ZIP, _PARQUET, _XLS = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_OTHERS = {b"\x89HDF": "HDF5", b"SIMPLE  =": "FITS", b"\xcd\xf3\x00\x01": "CDF", b"CDF\x01": "netCDF"}
_OTHERS |= {b"CDF\x02": "netCDF", b"SQLite format 3": "SQLite", b"MATLAB 7.3": "MATLAB 7.3 (HDF5)"}
_BATCH_ROWS = 10_000


def is_packed_table(content: bytes) -> bool:
    return content.startswith((_ZIP, _PARQUET, _XLS, arrays.MATLAB, arrays.NUMPY, *_OTHERS))


def read_cells(
    path: Path, content: bytes | pd.DataFrame, sheets: Sequence[str], sought: Sought, ledger: Ledger
) -> Sequence[Block | Section]:
    """Blocks where the format itself names the columns; else the sections that headers mark out."""
    if isinstance(content, pd.DataFrame):
        return [_from_frame(content)]
    if content.startswith(_XLS):
        raise InputError(path, "is in the old .xls format; save it as .xlsx or CSV")
    for name in (name for mark, name in _OTHERS.items() if content.startswith(mark)):
        raise InputError(path, f"is a {name} file; read it in Python, and give attpipe the DataFrame")
    if content.startswith(_PARQUET):
        with _library_errors(path, "Parquet"):
            return [_from_parquet(path, content)]
    if content.startswith(arrays.MATLAB):
        with _library_errors(path, "MATLAB"), warnings.catch_warnings(action="ignore"):
            return arrays.matlab_blocks(path, content)
    if content.startswith(arrays.NUMPY) or _is_numpy_archive(content):
        with _library_errors(path, "NumPy"), warnings.catch_warnings(action="ignore"):
            return arrays.numpy_blocks(path, content)
    if content.startswith(_ZIP):
        with _library_errors(path, "xlsx or zip"), warnings.catch_warnings(action="ignore"):
            return sections_of(path, _workbook(path, content, sheets), sought, ledger)
    check_unpacked_size(path, len(content), LARGEST_TEXT_BYTES)
    head = as_text(content[:100_000])
    if head is None:
        raise InputError(path, "is binary, where a table was expected")
    if records.is_json(head):
        return records.json_blocks(path, content, head, ledger)
    if line_protocol.is_line_protocol(head):
        return line_protocol.line_protocol_blocks(path, content, ledger)
    return sections_of(path, [delimited_sheet(path, content)], sought, ledger)


def _is_numpy_archive(content: bytes) -> bool:
    try:
        return content.startswith(_ZIP) and arrays.is_numpy_archive(zipfile.ZipFile(io.BytesIO(content)).namelist())
    except Exception:  # zipfile raises many kinds, and the reader of workbooks reports them
        return False


@contextmanager
def _library_errors(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise InputError(path, f"is not a whole {kind} file: {error}") from error


def _from_frame(frame: pd.DataFrame) -> Block:
    """An index that has a name, or holds times, is a column too."""
    columns = [
        (".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name), column)
        for name, column in frame.items()
    ]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        name = name or ("time" if isinstance(index, pd.DatetimeIndex) else None)
        if name and str(name) not in dict(columns):
            columns.append((str(name), index.to_series()))
    return typed_block(pa.table([_arrow(column) for _, column in columns], names=[name for name, _ in columns]))


def _arrow(column: pd.Series) -> pa.Array:
    if getattr(column.dtype, "byteorder", "=") == ">":  # as FITS stores numbers
        return pa.array(column.to_numpy().astype(column.dtype.newbyteorder("=")))
    try:
        # Objects go by their text, which keeps each time's own zone.
        return pa.array(
            column.map(_object_text, na_action="ignore") if column.dtype == object else column, from_pandas=True
        )
    except (pa.ArrowException, TypeError, ValueError):
        return pa.array([_object_text(cell) for cell in column], pa.string())


def _object_text(cell: Any) -> str:
    cell = cell.tolist() if hasattr(cell, "tolist") else cell
    return cell.decode(errors="replace") if isinstance(cell, bytes) else _cell_text(cell)


def _from_parquet(path: Path, content: bytes) -> Block:
    file = pq.ParquetFile(io.BytesIO(content))
    about = file.metadata
    check_size(path, about.num_rows, about.num_columns)
    size_bytes = sum(about.row_group(number).total_byte_size for number in range(about.num_row_groups))
    check_unpacked_size(path, size_bytes, 2 * LARGEST_BYTES)
    table = file.read(use_threads=False)
    unnamed = "index" if any(map(is_time_name, table.column_names)) else "time"
    return typed_block(
        table.rename_columns([name.replace("__index_level_0__", unnamed) for name in table.column_names])
    )


def _workbook(path: Path, content: bytes, names: Sequence[str]) -> Iterator[Sheet]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "mimetype" in archive.namelist():
            raise InputError(path, "is an OpenDocument file; save it as .xlsx or CSV")
        check_unpacked_size(path, sum(member.file_size for member in archive.infolist()), LARGEST_TEXT_BYTES)
        if any(b"<!DOCTYPE" in archive.read(name) for name in archive.namelist() if name.endswith((".xml", ".rels"))):
            raise InputError(path, "has a DOCTYPE in its XML, which is not read")
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for name in set(names).difference(book.sheetnames):
        raise InputError(path, f"has no sheet '{name}'; its sheets are {', '.join(book.sheetnames)}")
    for sheet in book.worksheets:
        if not names or sheet.title in names:
            sheet.reset_dimensions()  # a sheet may claim to be far larger than its cells
            yield Sheet(sheet.title, _sheet_rows(path, sheet), ";")  # its text cells may be of any locale


def _sheet_rows(path: Path, sheet: Any) -> Iterator[pa.Array]:
    """A workbook leaves out the empty cells that end a row, so rows are padded to the widest so far."""
    rows, width, cells = [], 0, 0
    for row in sheet.iter_rows(values_only=True):
        width = max(width, len(row))
        check_unpacked_size(path, cells := cells + width + 1, MOST_CELLS)
        rows.append(GAP.join(map(_cell_text, row)) + GAP * (width - max(len(row), 1)))
        if len(rows) == _BATCH_ROWS:
            yield pa.array(rows, pa.string())
            rows = []
    yield pa.array(rows, pa.string())


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and len(str(cell).partition(".")[2]) == 3:
        return f"{cell}0"  # so that the point is never taken to mark thousands
    return (
        ""
        if cell is None
        else cell.isoformat()
        if isinstance(cell, date | time)
        else plain(str(cell)).replace("\n", " ")
    )
