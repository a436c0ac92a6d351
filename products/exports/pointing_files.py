"""A table of pointing as CSV, Parquet or GeoJSON."""

import csv
import io
import json
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..attitude.pointing import COLUMNS, Pointing
from ..storage import files
from ..storage.atomic import STANDARD_OUTPUT, Destination
from .footprints import Geometry, footprints, has_footprint

_NOTES = {"content": "pointing", "time": "UTC", "sigmas": "1-sigma, of the attitude alone"}
_GEOJSON_START = '{"type": "FeatureCollection", "generator": "attpipe pointing", "features": [\n'
_CSV_HEADER = re.compile(rf"(?:[^\n]*,)?{','.join(COLUMNS)}\r?\n")
_LONGEST_HEADER_BYTES = 1_000_000
# A spreadsheet runs a cell that starts with one of these, unless it is only a number.
_FORMULA, _NUMBER = r"^[\t\r=+@-]", r"^[-+]?[\d.,: ]*([eE][-+]?\d+)?$"
_DECIMALS = 7  # in text: a centimetre on the ground, and 0.0004 arcsec
_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class PointingFile:
    """A file of pointings. Its suffix chooses the format. Any other suffix, and standard output, get CSV."""

    path: Path
    inputs: Sequence[Path] = ()
    force: bool = False

    @property
    def is_geojson(self) -> bool:
        return self.path.suffix.lower() in (".geojson", ".json")

    def check(self) -> None:
        if str(self.path) != STANDARD_OUTPUT:
            self._destination.check([self.path.name])

    def write(self, table: pd.DataFrame, pointing: Pointing) -> None:
        if str(self.path) == STANDARD_OUTPUT:
            sys.stdout.writelines(piece.decode() for piece in _csv_pieces(table))
            return
        with self._destination.publishing() as staging:
            if self.path.suffix.lower() in (".parquet", ".pq"):
                instrument = {"instrument": pointing.instrument.model_dump_json()}
                files.write_table(staging / self.path.name, table, _NOTES | instrument)
                return
            with (staging / self.path.name).open("wb") as stream:
                if self.is_geojson:
                    _write_geojson(stream, table, pointing)
                else:
                    stream.writelines(_csv_pieces(table))

    @property
    def _destination(self) -> Destination:
        return Destination(self.path.parent, self.inputs, self.force, _is_own)


def _is_own(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            line = stream.readline(_LONGEST_HEADER_BYTES).decode(errors="replace")
    except OSError:
        return False
    return (
        line == _GEOJSON_START or bool(_CSV_HEADER.match(line)) or files.table_notes(path).get("content") == "pointing"
    )


def _batches(table: pd.DataFrame) -> Iterator[pa.Table]:
    """Yield the table in batches, with the numbers rounded, and the times in ISO 8601 to the microsecond unless some
    are finer.
    """
    whole = pa.Table.from_pandas(table, preserve_index=False)
    times = whole["time"].cast(pa.timestamp("ns"))
    if not (times.cast(pa.int64()).fill_null(0).to_numpy() % 1000).any():
        times = times.cast(pa.timestamp("us"))
    for first in range(0, len(whole), _BATCH_ROWS):
        batch, stamps = whole.slice(first, _BATCH_ROWS), times.slice(first, _BATCH_ROWS).cast(pa.string())
        columns = dict(zip(batch.column_names, batch.columns, strict=True))
        for name, column in columns.items():
            if pa.types.is_floating(column.type):
                columns[name] = pa.array(np.round(column.to_numpy(), _DECIMALS), from_pandas=True)
        columns["time"] = pc.binary_join_element_wise(pc.binary_replace_slice(stamps, 10, 11, "T"), "Z", "")
        yield pa.table(columns)


def _csv_pieces(table: pd.DataFrame) -> Iterator[bytes]:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(_inert(pa.array(list(table), pa.string())).to_pylist())
    yield header.getvalue().encode()
    for batch in _batches(table):
        columns = [batch[name] if name in COLUMNS else _inert(batch[name]) for name in batch.column_names]
        piece = io.BytesIO()
        pyarrow.csv.write_csv(
            pa.table(columns, batch.column_names), piece, pyarrow.csv.WriteOptions(include_header=False)
        )
        yield piece.getvalue()


def _inert(text: pa.Array) -> pa.Array:
    """Return text with an apostrophe before what a spreadsheet would take for a formula."""
    text = text.cast(pa.string())
    suspect = pc.match_substring_regex(text, _FORMULA)
    if not pc.any(suspect).as_py():
        return text
    suspect = pc.and_not(suspect, pc.match_substring_regex(text, _NUMBER))
    return pc.if_else(suspect, pc.binary_join_element_wise("'", text, ""), text)


def _write_geojson(stream: BinaryIO, table: pd.DataFrame, pointing: Pointing) -> None:
    """A feature for each row, with its cells as the properties. A row that sees no ground has a null geometry."""
    shapes = footprints(pointing) if has_footprint(pointing.instrument) else _ground_points(table)
    shape_row, shape = next(shapes, (-1, None))
    stream.write(_GEOJSON_START.encode())
    for row, cells in enumerate(cells for batch in _batches(table) for cells in batch.to_pylist()):
        feature = {"type": "Feature", "geometry": shape if row == shape_row else None, "properties": cells}
        stream.write((",\n" * bool(row) + json.dumps(feature, separators=(",", ":"), allow_nan=False)).encode())
        if row == shape_row:
            shape_row, shape = next(shapes, (-1, None))
    stream.write(b"\n]}\n")


def _ground_points(table: pd.DataFrame) -> Iterator[tuple[int, Geometry]]:
    points = table[["ground_lon_deg", "ground_lat_deg"]].to_numpy().round(_DECIMALS)
    for row in np.flatnonzero(np.isfinite(points[:, 0])).tolist():
        yield row, {"type": "Point", "coordinates": points[row].tolist()}
