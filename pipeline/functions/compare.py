"""Scoring a result against a truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ...ingest.attitudes.reading import QUATERNION_COLUMNS, Attitudes, Stated, in_own_convention, read_attitudes
from ...mission.errors import InputError
from ...products.archive.store import DATASET
from ...products.attitude.comparison import score
from ...products.pages.score_pages import render_comparison
from ...products.result import Result, check_one_pass
from ...products.storage import files
from ...products.storage.atomic import Destination
from ..conventions import in_gcrs
from ..folders import paths_among

Side: TypeAlias = str | Path | Result | pd.DataFrame
# J2000 is 0.02 arcsec from GCRS.
_OTHER_FRAME_NAMES = dict.fromkeys(("j2000", "eme2000", "gcrf", "icrf"), "gcrs") | {"itrf": "itrs", "ecef": "itrs"}


def compare(
    result: Side,
    truth: Side,
    *,
    out: str | Path | None = None,
    columns: str | Sequence[str] | None = None,
    order: str | None = None,
    direction: str | None = None,
    frame: str | None = None,
    time_column: str | None = None,
    day_first: bool | None = None,
    force: bool = False,
) -> pd.DataFrame:
    """A row an estimator. Either side is a result, a folder that attpipe wrote, an ephemeris, or a table.

    `columns` to `day_first` describe the truth's table, or the result's if the truth is attpipe's own.
    `attrs["warnings"]` says what was assumed of it, and which rows were left out. A page goes into `out`.
    """
    listed = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else columns
    if listed is not None and len(set(listed)) != 4:
        raise InputError("--columns", "must be the four names of a quaternion's columns")
    frame = frame and _OTHER_FRAME_NAMES.get(frame.lower(), frame.lower())
    stated = Stated(tuple(listed) if listed else None, order, direction, frame, time_column, day_first)
    sides = _located(result, [files.ATTITUDE, files.TRUTH]), _located(truth, [files.TRUTH, files.ATTITUDE])
    names = _name(result, "The result"), _name(truth, "the truth")
    # The side that is described is read against the other.
    described = 0 if _is_own(sides[1]) and not _is_own(sides[0]) else 1
    given = [_read(side, stated if number == described else Stated()) for number, side in enumerate(sides)]
    other, _ = in_gcrs(given[1 - described], names[1 - described])
    converted, warnings = in_gcrs(given[described], names[described], other)
    estimate, table = (other, converted) if described else (converted, other)
    estimate = estimate[estimate["interpolated"].isna()] if "interpolated" in estimate else estimate
    table = table.dropna(subset=QUATERNION_COLUMNS)
    scores = score(estimate, table) if len(table) else None
    if scores is None or not scores["samples"].any():
        raise InputError(names[1], "has no attitude at any time of the result; is it the truth of another pass?")
    if out:
        with Destination(Path(out), paths_among(sides), force).publishing() as staging:
            page = render_comparison(" against ".join(names), estimate, table, scores)
            files.write_text(staging / files.COMPARISON, page)
    scores.attrs["warnings"] = [*given[0].warnings, *given[1].warnings, *warnings]
    return scores


def _name(side: Side, otherwise: str) -> str:
    return otherwise if isinstance(side, Result | pd.DataFrame) else str(side)


def _located(side: Side, names_in_folder: list[str]) -> Path | pd.DataFrame:
    if isinstance(side, Result | pd.DataFrame):
        return side.attitude if isinstance(side, Result) else side
    path = Path(side)
    if dates := sorted([*path.glob(f"{DATASET}/date=*/{files.ATTITUDE}"), *path.glob(f"date=*/{files.ATTITUDE}")]):
        return pd.concat(map(files.read_table, dates), ignore_index=True)  # an archive, or its dataset
    if path.is_dir():
        path = next((path / name for name in names_in_folder if (path / name).exists()), path / names_in_folder[0])
    if path.name == files.ATTITUDE:
        check_one_pass(path.parent)
    return path


def _is_own(side: Path | pd.DataFrame) -> bool:
    """Whether it is a table of a result or of a simulation, or one in that form."""
    if isinstance(side, Path):
        return files.table_notes(side).get("content") in ("attitude", "attitude dataset", "simulated truth")
    return set(QUATERNION_COLUMNS) <= set(side) and pd.api.types.is_datetime64_any_dtype(side.dtypes.get("time"))


def _read(side: Path | pd.DataFrame, stated: Stated) -> Attitudes:
    if stated != Stated() or not _is_own(side):
        return read_attitudes(side, stated)
    return in_own_convention(files.read_table(side) if isinstance(side, Path) else side)
