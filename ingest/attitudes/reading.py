"""Attitudes from elsewhere: a truth, or another estimator's result."""

import re
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...mission.counts import counted
from ...mission.errors import InputError
from ...mission.schema import validate
from ...mission.sensors import CONVENTIONS, QuaternionColumns
from ...mission.sources import Time
from ...numerics.vectors import Array
from ...physics.timescale import from_ns
from ..clocks import scale_to_utc
from ..content import read_content
from ..tables import Table, column_key, read_table
from ..tables.names import UNITS, Unit
from ..tables.numbers import NO_VALUE
from ..tables.times import read_clock
from ..text import as_text
from . import ck
from .aem import parse_aem
from .stk import is_stk, parse_stk

QUATERNION_COLUMNS = ["q_x", "q_y", "q_z", "q_w"]
_TIME_NAMES = ("time", "timestamp", "utc", "time_utc", "utc_time", "datetime", "date/time", "epoch", "date", "t")
# The marks that tell four columns apart. Letters show the scalar, which is last here; numbers do not.
_LETTERED, _NUMBERED = ("xyzw", "xyzs", "ijkr", "ijkw", "123c"), ("0123", "1234", "abcd")
_LENGTH_TOLERANCE = 0.02
_MOST_BAD_SHARE = 0.5  # of the rows; with more, it is the reading of the file that is wrong
_MOST_SEARCHED = 200  # columns, for four of length one


class Stated(NamedTuple):
    """What the user says of a table, in the terms of QuaternionColumns. None is to be found out."""

    columns: tuple[str, ...] | None = None
    order: str | None = None
    direction: str | None = None
    frame: str | None = None
    time_column: str | None = None
    day_first: bool | None = None


class Attitudes(NamedTuple):
    """`table` has `time`, and the quaternion's four numbers as `q_*` in the order of the readings' `columns`."""

    table: pd.DataFrame
    readings: list[QuaternionColumns]  # those that the file and the user leave open; the most usual is first
    settled: bool  # the first holds, whatever the data say
    warnings: tuple[str, ...] = ()


def in_own_convention(table: pd.DataFrame) -> Attitudes:
    return Attitudes(table, [QuaternionColumns(columns=("q_x", "q_y", "q_z", "q_w"))], True)


def read_attitudes(source: Path | pd.DataFrame, stated: Stated) -> Attitudes:
    """Read attitudes from an AEM, a CK, an STK file or a table, with the rates, sigmas and quality that it has under
    attpipe's names.

    A row with a bad time or quaternion is left out and counted.
    """
    path, content = (source, read_content(source)) if isinstance(source, Path) else (Path("DataFrame"), source)
    head = (as_text(content[:10_000]) or "") if isinstance(content, bytes) else ""
    if isinstance(content, bytes) and (content.startswith(ck.MARK) or is_stk(head) or "CCSDS_AEM_VERS" in head.upper()):
        if stated != Stated():
            kind = "a CK" if content.startswith(ck.MARK) else "an STK file" if is_stk(head) else "an AEM"
            raise InputError(path, f"is {kind}, which states its own columns, order, direction and frame")
        found = in_own_convention(_ephemeris(path, content, head).reset_index(drop=True))
        unreadable = found.table[QUATERNION_COLUMNS].isna().any(axis=1).to_numpy()
    else:
        try:
            found, unreadable = _from_table(path, content, stated)
        except InputError as error:
            raise InputError(error.source, _with_no_profile(error.cause)) from error
    return _without_bad_rows(path, found, unreadable)


def _ephemeris(path: Path, content: bytes, head: str) -> pd.DataFrame:
    if content.startswith(ck.MARK):
        return ck.parse_ck(content, path)
    return (parse_stk if is_stk(head) else parse_aem)(as_text(content) or "", path)


def _without_bad_rows(path: Path, found: Attitudes, unreadable: Array) -> Attitudes:
    table = found.table
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(table[QUATERNION_COLUMNS], axis=1)
    # Telemetry may hold counts. Under attpipe's own names, another length is a mistake.
    in_counts = list(found.readings[0].columns) != QUATERNION_COLUMNS and (lengths > 0).any()
    usual = np.median(lengths[lengths > 0]) if in_counts else 1.0
    other_length = (lengths > 0) & ~(np.abs(lengths - usual) <= _LENGTH_TOLERANCE * usual)
    bad = {"no readable time": table["time"].isna().to_numpy(), "a cell that is no number": unreadable}
    bad[f"a quaternion whose length is not {usual:.3g}"] = other_length
    causes = ", ".join(f"{rows.sum():,} with {cause}" for cause, rows in bad.items() if rows.any())
    lost = np.any(list(bad.values()), axis=0)
    if lost.sum() > _MOST_BAD_SHARE * np.sum(lost | (lengths > 0)):
        example = f"; one has length {lengths[other_length][0]:.3g}" if other_length.any() else ""
        raise InputError(path, f"has too many bad rows among its {len(table):,}: {causes}{example}")
    table.loc[lengths == 0, QUATERNION_COLUMNS] = np.nan  # no solution
    table = table[~lost].drop_duplicates("time").sort_values("time", ignore_index=True)
    verb = "is" if lost.sum() == 1 else "are"
    warnings = [f"{lost.sum():,} of the {len(lost):,} rows of {path.name} {verb} left out: {causes}"] * bool(causes)
    return found._replace(table=table, warnings=(*warnings, *found.warnings))


def _with_no_profile(cause: str) -> str:
    """The table reader's advice names keys of a profile, and here there is none."""
    cause = re.sub(r"set time\.day_first.*", "give --day-first or --month-first", cause)
    return re.sub(r"; [^;]*in the profile.*", "; save it with a header, ISO 8601 times and decimal points", cause)


def _from_table(path: Path, content: bytes | pd.DataFrame, stated: Stated) -> tuple[Attitudes, Array]:
    """Read the attitudes of a table, with the rows in which only a part of the quaternion, or some text in its place,
    was read.
    """
    table, time_column = _dated_table(path, content, stated)
    is_own = not stated.columns and not stated.order and all(name in table for name in QUATERNION_COLUMNS)
    names = QUATERNION_COLUMNS if is_own else list(stated.columns or _quaternion_names(table, time_column))
    lettered = [] if stated.order else _groups(names, _LETTERED)
    if lettered:
        names, stated = lettered[0], stated._replace(order="xyzw")
    readings = _readings(names, stated)
    columns: dict[str, Any] = {own: table.numbers(name) for own, name in zip(QUATERNION_COLUMNS, names, strict=True)}
    absent = np.isnan(list(columns.values()))
    unreadable, before = absent.any(axis=0) & ~absent.all(axis=0), table.dropped["unreadable_cells"]
    if absent.all(axis=0).any():
        unreadable |= absent.all(axis=0) & ~table.text(names[0]).str.lower().isin(NO_VALUE).to_numpy(dtype=bool)
    for axis in "xyz":
        rate, sigma = f"rate_{axis}_deg_s", f"sigma_{axis}_deg"
        for own, name, unit in ((rate, f"w_{axis}", "rad/s"), (rate, rate, "deg/s"), (sigma, sigma, "deg")):
            if name in table:
                columns[own] = _in_degrees(table, name, UNITS[unit])
    count, ragged = table.dropped["unreadable_cells"] - before, table.dropped["ragged_rows"]
    are = "is no number" if count == 1 else "are no numbers"
    warnings = [f"{counted(count, 'cell')} among the rates and sigmas of {path.name} {are}"] * bool(count)
    have = "has too few or too many cells, and is" if ragged == 1 else "have too few or too many cells, and are"
    warnings += [f"{counted(ragged, 'row')} of {path.name} {have} left out"] * bool(ragged)
    if "quality" in table:
        columns["quality"] = table.text("quality").to_numpy(dtype=object)
    clock = read_clock(table, Time(column=time_column, day_first=stated.day_first))
    times = scale_to_utc(pd.Series(from_ns(clock.time_ns)), clock.scale)[0]
    settled = is_own or len(readings) == 1
    return Attitudes(pd.DataFrame({"time": times} | columns), readings, settled, tuple(warnings)), np.asarray(
        unreadable
    )


def _in_degrees(table: Table, name: str, usual: Unit) -> Array:
    """Convert a column to degrees, from the unit that its header or its cells give, or else the one that its name
    implies.
    """
    parts = [part.quantities(name) for part in table.parts]
    for unit in {part.unit for part in parts if part.unit and part.unit.quantity != usual.quantity}:
        raise InputError(table.path, f"has {name} in {unit.name}, where {usual.name} or the like is expected")
    return np.concatenate([part.values * (part.unit or usual).size for part in parts])


def _dated_table(path: Path, content: bytes | pd.DataFrame, stated: Stated) -> tuple[Table, str]:
    refusals = []
    for name in [stated.time_column] if stated.time_column else _TIME_NAMES:
        try:
            return read_table(path, [name, *(stated.columns or ())], content=content), name
        except InputError as error:
            if not error.cause.startswith("has no column"):
                raise
            refusals.append(error.cause)
    advice = "; if the time has another name, give --time-column" * (not stated.time_column)
    raise InputError(path, refusals[0] + advice)


def _quaternion_names(table: Table, time_column: str) -> list[str]:
    """Four columns of length one: of those that are named as a set, or else of any that stand together."""
    names = [name for name in table.names if column_key(name) != column_key(time_column)]
    values: dict[str, Array] = {}

    def has_one_length(group: list[str], unit: bool) -> bool:
        with suppress(InputError):
            values.update({name: table.numbers(name) for name in group if name not in values})
            rows = np.column_stack([values[name] for name in group])
            lengths = np.linalg.norm(rows, axis=1)
            if len(lengths := lengths[lengths > 0]):
                usual = 1 if unit else np.median(lengths)
                return bool(np.median(np.abs(lengths / usual - 1)) < _LENGTH_TOLERANCE / 2)
        return False

    named = _groups(names, _LETTERED + _NUMBERED)
    together = (names[first : first + 4] for first in range(min(len(names), _MOST_SEARCHED) - 3))
    found = [group for group in named if has_one_length(group, unit="q" not in group[0].casefold())]
    found = found or [group for group in together if has_one_length(group, unit=True)]
    if len(found) == 1:
        return sorted(found[0], key=names.index) if _groups(found[0], _LETTERED) else found[0]
    cause = f"may have its quaternion in {' or '.join(','.join(each) for each in found[:4])}"
    absent = f"has no four columns that form a quaternion among {', '.join(names)[:300]}"
    raise InputError(table.path, f"{cause if found else absent}; name them with --columns")


def _groups(names: list[str], alphabets: tuple[str, ...]) -> list[list[str]]:
    """Names that differ only in one character, which runs through one of the alphabets. Each is in that order."""
    by_stem: dict[tuple[str, str], dict[str, str]] = {}
    for name in names:
        key = column_key(name)
        for mark in re.finditer(r"\w", key):
            by_stem.setdefault((key[: mark.start()], key[mark.end() :]), {})[mark[0]] = name
    pairs = product(by_stem.values(), alphabets)
    return [[marks[mark] for mark in alphabet] for marks, alphabet in pairs if marks.keys() >= set(alphabet)]


def _readings(names: list[str], stated: Stated) -> list[QuaternionColumns]:
    """TEME is never guessed: it is too near to GCRS for a comparison to tell them apart."""
    orders = [stated.order] if stated.order else sorted(CONVENTIONS["order"])
    directions = [stated.direction] if stated.direction else CONVENTIONS["direction"]
    frames = [stated.frame] if stated.frame else ["gcrs", "orbital", "itrs"]
    return [
        validate(QuaternionColumns, {"columns": names, "order": order, "direction": way, "frame": frame}, "compare")
        for order, way, frame in product(orders, directions, frames)
    ]
