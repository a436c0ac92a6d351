"""Result files: Parquet and JSON, each with a format version."""

import io
import json
import math
import re
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...mission.errors import InputError, read_bytes

FORMAT_VERSION = 1
TELEMETRY, CALIBRATION, ATTITUDE = "telemetry.parquet", "calibration.json", "attitude.parquet"
SUMMARY, REPORT = "summary.json", "report.html"
RESULT_FILES = (TELEMETRY, CALIBRATION, ATTITUDE, SUMMARY, REPORT)
SUGGESTED, LATER_SUGGESTED, COMPARISON = "suggested.toml", "suggested-{}.toml", "comparison.html"
TRUTH, TRUTH_ABOUT = "truth.parquet", "truth.json"
_NUMBERS = re.compile(r"\[\n[-+.,\de\s]+\]")  # a list of them goes on one line. Text holds no bare newline

Target = Path | io.BytesIO

TELEMETRY_NOTES = {
    "content": "telemetry",
    "time": "UTC",
    "readings": "sensor axes, uncalibrated; null where a sensor has no reading",
}
ATTITUDE_NOTES = {
    "content": "attitude",
    "time": "UTC",
    "quaternion": "scalar-last (x, y, z, w), takes body vectors to GCRS, sign continuous in time",
    "rates": "body axes, relative to GCRS, deg/s",
    "sigmas": "1-sigma errors about the body axes",
    "quality": "good, weak (poorly observed or ambiguous) or none (no estimate; values are null)",
    "probability": "that the attitude is within the tolerance, which is tolerance_deg in summary.json",
}


class NewerFormat(InputError):
    """The file is whole, but of a format that this release does not know."""


def write_table(target: Target, table: pd.DataFrame, notes: dict[str, str]) -> None:
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    # Doubles need no note for pandas, and those notes are a tenth of a short pass's file.
    about = arrow.schema.pandas_metadata
    about["columns"] = [each for each in about["columns"] if each["numpy_type"] != "float64"]
    metadata = {"pandas": json.dumps(about), "format_version": str(FORMAT_VERSION), **notes}
    text_columns = [field.name for field in arrow.schema if not pa.types.is_primitive(field.type)]
    real_columns = [field.name for field in arrow.schema if pa.types.is_floating(field.type)]
    # Opened here, because pyarrow takes only names that are valid text.
    with target.open("wb") if isinstance(target, Path) else nullcontext(target) as stream:
        pq.write_table(
            arrow.replace_schema_metadata(metadata),
            stream,
            compression="zstd",
            use_dictionary=text_columns,
            use_byte_stream_split=real_columns,  # so that their leading bytes, which change slowly, compress
            write_statistics=[name for name in arrow.column_names if name not in real_columns],
        )


def table_notes(path: Path) -> dict[str, str]:
    """The metadata of a Parquet file, and nothing for any other file."""
    try:
        if not path.is_file():
            return {}
        with path.open("rb") as stream:
            metadata = pq.read_schema(stream).metadata or {}
    except (OSError, pa.ArrowException):
        return {}
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in metadata.items()}


def read_table(path: Path) -> pd.DataFrame:
    _check_version(path, table_notes(path).get("format_version", FORMAT_VERSION))
    try:
        return pq.read_table(pa.BufferReader(read_bytes(path))).to_pandas()
    except (OSError, pa.ArrowException) as error:
        raise InputError(path, f"not a whole Parquet file: {error}") from error


def write_json(target: Target, document: dict[str, Any]) -> None:
    text = json.dumps(plain(document), indent=1, allow_nan=False)
    write_text(target, _NUMBERS.sub(lambda found: "".join(found[0].split()), text) + "\n")


def write_text(target: Target, text: str) -> None:
    content = text.encode(errors="replace")  # a file's name need not be valid text
    if isinstance(target, Path):
        target.write_bytes(content)
    else:
        target.write(content)


def read_json(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_bytes(path))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"not valid JSON: {error}") from error
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError(path, "not a file that attpipe wrote: it has no format_version")
    _check_version(path, document["format_version"])
    return document


def plain(value: Any) -> Any:
    """Return a document with numpy's numbers as Python's, and null for what is not finite, as JSON needs."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [each if type(each) is float and math.isfinite(each) else plain(each) for each in _as_list(value)]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_list(values: Any) -> Any:
    return values.tolist() if isinstance(values, np.ndarray) else values


def _check_version(path: Path, version: Any) -> None:
    if str(version) != str(FORMAT_VERSION):
        raise NewerFormat(
            path, f"has format version {version}, but this attpipe reads {FORMAT_VERSION}; upgrade attpipe"
        )
