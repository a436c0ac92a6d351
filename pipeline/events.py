"""A user's table of events: every row in its own order, with its time and with its cells as text."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..ingest.clocks.readings import in_utc
from ..ingest.content import read_content
from ..ingest.draft.timing import timing_of
from ..ingest.ledger import Ledger
from ..ingest.tables import Table, column_key
from ..ingest.tables.blocks import SAMPLE_ROWS, UNNAMED, Block, as_strings
from ..ingest.tables.formats import read_cells
from ..ingest.tables.names import is_time_name
from ..ingest.tables.sections import Section, Sought, is_wordy
from ..ingest.tables.times import read_clock
from ..mission.counts import counted
from ..mission.errors import InputError
from ..mission.schema import validate
from ..mission.sources import TableLayout, Time
from ..numerics.vectors import Array
from ..physics.timescale import NO_TIME

_NAMES_ITS_ZONE = re.compile(r":\d\d\S* ?(Z|UTC|GMT|[-+]\d\d:?\d\d)$")
# The keys of a profile's [time] that move a time which could also be read without them.
_CLOCK_KEYS = {"zone", "scale", "epoch"}


@dataclass(frozen=True)
class Events:
    time_ns: Array  # NO_TIME where it cannot be read, or lies in a leap second
    in_leap_second: Array
    cells: pd.DataFrame
    warnings: list[str]


def read_events(
    source: Path | pd.DataFrame, stated: Mapping[str, Any], telemetry_time: Time | None, span_ns: tuple[int, int]
) -> Events:
    """`stated` has the keys of a profile's [time] that the user gave.

    A table with the telemetry's own time column is read as the telemetry is, if that puts a time within `span_ns`.
    """
    path, content = (source, read_content(source)) if isinstance(source, Path) else (Path("DataFrame"), source)
    named = validate(Time, dict(stated), "--time").columns if stated.keys() & {"column", "parts"} else []
    ledger = Ledger()
    table = Table(path, _blocks(path, content, named, ledger), TableLayout(), ledger)
    readings, refusals = [], []
    for settings, warnings in _ways_to_read(table, stated, telemetry_time):
        trial = replace(table, ledger=Ledger(), sought=settings.columns)
        try:
            time_ns, in_leap_second = _times(trial, settings)
        except InputError as error:
            refusals.append(error.cause)
            continue
        readings.append((time_ns, in_leap_second, [*ledger.warnings, *warnings, *trial.ledger.warnings]))
        if ((span_ns[0] <= time_ns) & (time_ns <= span_ns[1])).any():
            break
    if not readings:
        raise InputError(path, _with_flags(refusals[-1]))
    time_ns, in_leap_second, warnings = readings[-1]
    return Events(time_ns, in_leap_second, _cells_as_text(table), list(map(_with_flags, warnings)))


def _times(table: Table, settings: Time) -> tuple[Array, Array]:
    for name in (name for name in settings.columns if name not in table):
        raise InputError(table.path, f"has no column '{name}'; its header seems to be: {', '.join(table.names)[:300]}")
    clock = read_clock(table, settings)
    if not clock.absolute or clock.wrap:
        raise InputError(table.path, "has a counter that wraps or that only receptions can date; give its times in UTC")
    time_ns, in_leap_second = in_utc(clock.time_ns, clock.scale)
    in_leap_second |= clock.leap
    return np.where(in_leap_second, NO_TIME, time_ns), in_leap_second


def _ways_to_read(table: Table, stated: Mapping[str, Any], own: Time | None) -> Iterator[tuple[Time, list[str]]]:
    """List the ways to read the events' times: as the telemetry is read, and then as the table itself suggests."""
    block = table.blocks[0]
    if own and stated.keys() <= {"column", "day_first"}:
        settings = own.model_copy(update={**stated, "reception_column": None})
        columns = [table.column(name) for name in settings.columns]
        is_alike = all(columns) and column_key(settings.column) == column_key(own.column)
        firsts = [
            cell for each in columns if each and each.place < len(block.header) for cell in block.sample(each.place)[:1]
        ]
        if (
            own.model_fields_set - {"column", "offset_sigma_s"}
            and is_alike
            and not any(map(_NAMES_ITS_ZONE.search, firsts))
        ):
            keys = own.model_dump(mode="json", include=_CLOCK_KEYS, exclude_defaults=True)
            listed = ", ".join(f"{key} = {value}" for key, value in keys.items())
            warning = (
                f"the events' times are read as the telemetry's are ({listed}); for plain UTC, give --time scale=utc"
            )
            yield settings, [warning] * bool(keys)
    found: dict[str, Any] = {}
    if not stated.keys() & {"column", "parts"}:
        head = replace(table, blocks=[block.rows(pa.array(np.arange(min(block.length, SAMPLE_ROWS))))])
        found = timing_of(head).keys
        if (plain := table.column("time")) and found.get("column") != plain.header:
            found = {"column": "time"}
    settings = validate(Time, found | dict(stated), "--time")
    others = [name for name in table.names if is_time_name(name) and name not in settings.columns]
    warning = f"the events' times are taken from '{settings.column}'; to use another column, give --time-column"
    yield settings, [warning] * bool(found and others and column_key(settings.column) != "time")


def _with_flags(message: str) -> str:
    """Reword the table reader's advice, which names keys of a profile, to name this command's flags."""
    message = re.sub(r"set time\.day_first to true or false", "give --day-first or --month-first", message)
    message = re.sub(r"set table\.decimal.*", "save it with decimal points", message.replace(" in the profile", ""))
    return re.sub(r"\btime\.(?=[a-z])(\w+)", r"--time \1=...", message)


def _blocks(path: Path, content: bytes | pd.DataFrame, named: Sequence[str], ledger: Ledger) -> list[Block]:
    """The rows under the header that has a time. Unlike a row of telemetry, an event that is damaged is kept."""
    keys = set(map(column_key, named))

    def is_header(cells: list[str]) -> bool:
        return is_wordy(cells) and any(
            column_key(cell) in keys or (len(cell) < 40 and is_time_name(cell)) for cell in cells
        )

    found = [each for each in read_cells(path, content, (), Sought(is_header), Ledger()) if each.length]
    if not found:
        raise InputError(path, "has no rows")
    main = next(
        (each for each in found if each.header and is_header(each.header)), max(found, key=lambda each: each.length)
    )
    if not isinstance(main, Section):
        return [each for each in found if isinstance(each, Block)]
    header = main.header or [UNNAMED.format(number + 1) for number in range(main.usual_width)]
    pieces, left_out = [], 0
    for each in found[next(number for number, each in enumerate(found) if each is main) :]:
        assert isinstance(each, Section)
        if each.header == main.header:
            pieces += each.pieces
        elif len(each.header) == len(header) and not set(each.header) & set(header):
            pieces += [pa.array([each.header]), *each.pieces]  # an event of words alone was taken for a header
        else:
            left_out += each.length
    if left_out:
        stand = "stands under another header, and is" if left_out == 1 else "stand under another header, and are"
        ledger.warn(f"{counted(left_out, 'row')} of {path.name} {stand} left out")
    fitted = [_with_width(piece, len(header), main.delimiter or " ") for piece in pieces]
    if ragged := sum(count for _, count in fitted):
        ledger.warn(
            f"{path.name} has {counted(ragged, 'row')} with more cells than its header; the last column has the rest"
        )
    return [replace(main, header=header).block([piece for piece, _ in fitted])]


def _with_width(rows: pa.ListArray, width: int, delimiter: str) -> tuple[pa.ListArray, int]:
    """Join any cells past the header's width to the last one, and count the rows that had some."""
    if np.diff(rows.offsets).max(initial=0) <= width:
        return rows, 0
    listed = rows.to_pylist()
    long = [row for row in listed if any(row[width:])]
    for row in long:
        row[width - 1 :] = [delimiter.join(row[width - 1 :])]
    return pa.array(listed, rows.type), len(long)


def _cells_as_text(table: Table) -> pd.DataFrame:
    """Return the cells as text. A column with no name, or with one that is taken, is named by its place."""
    parts = []
    for block in table.blocks:
        columns, seen = {}, Counter[str]()
        for place, name in enumerate(block.header):
            name = name or UNNAMED.format(place + 1)
            seen[name] += 1
            cells = block.cells(place)
            is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
            columns[name if seen[name] == 1 else f"{name}_{place + 1}"] = cells if is_text else as_strings(cells)
        parts.append(pa.table(columns).to_pandas())
    return pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
