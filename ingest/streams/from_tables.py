"""A table's rows as dated streams of the profile's channels."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from ...mission.errors import InputError
from ...mission.profile import Profile
from ...mission.sources import Time
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME
from ..clocks import Clock, to_utc
from ..clocks.file_names import time_in_name
from ..clocks.readings import in_utc
from ..ledger import Ledger
from ..tables import Table, read_table
from ..tables.blocks import as_strings
from ..tables.names import SENSOR_TITLE
from ..tables.search import ONE_SENSORS_COLUMNS
from ..tables.times import NO_FORMAT, read_clock
from .channels import Converter
from .overlaps import apart
from .stream import Stream, row_hashes, typical_change

UNDATED = "has no date"
_NOMINAL_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_UNIT_LABEL = re.compile(r"(?i)(?<![a-z])(id|sn)$|sensor|unit|device|source|name|instrument|board|side|sat|tag")
_MOST_UNITS, _SAMPLE_ROWS = 8, 4000
_UNREADABLE_SHARE = 0.1  # of a column's cells, past which they are no accident


def open_table(path: Path, content: bytes | pd.DataFrame, profile: Profile, ledger: Ledger) -> Table:
    """A file of one row needs no time column, if its name has the time."""
    wanted, found = list(dict.fromkeys(each.source for each in profile.channels)), Ledger()
    try:
        table = read_table(path, profile.time.columns, profile.table, content, wanted, found)
    except InputError:
        if len(content) > 100_000 or time_in_name(path, profile.time) is None:
            raise
        table = read_table(path, [], profile.table, content, wanted, found := Ledger())
        if len(table) > 1:
            raise
    ledger.add(found)
    return replace(table, ledger=ledger)


def table_streams(table: Table, profile: Profile, converter: Converter) -> Iterator[Stream]:
    """Blocks with the same columns are dated together, as one log that goes on over several sheets."""
    logs: dict[tuple[str, ...], list[Table]] = {}
    for part in table.parts:
        logs.setdefault(tuple(each.name for each in profile.channels if each.source in part), []).append(part)
    for parts in logs.values():
        log = replace(table, blocks=[part.blocks[0] for part in parts])
        _check_titles(log)
        clock = _clock(log, profile)
        values = [_values(part, profile, converter) for part in parts]
        time_ns, has_seconds = _times(log, clock, values, profile.time), clock.has_seconds
        table.ledger.counts["rows_read"] += len(log)
        times_ns = np.split(time_ns, np.cumsum([len(part) for part in parts])[:-1])
        for part, own_ns, own in zip(parts, times_ns, values, strict=True):
            titles = part.blocks[0].titles
            yield _of_one_unit(
                Stream(table.path, own_ns, own, titles[0] if titles[1:] else "", has_seconds), part, profile
            )


def _check_titles(log: Table) -> None:
    """Rows under the title gyro do not go on from those under mag, or under none, whatever their times."""
    titles = {"".join(block.titles[:-1]): block for block in log.blocks}
    sensors = {(match := SENSOR_TITLE.search(title)) and match[1].lower(): title for title in titles}
    if len(sensors) > 1 and (None not in sensors or len(log.blocks[0].header) <= ONE_SENSORS_COLUMNS):
        title = next(title for sensor, title in sensors.items() if sensor)
        places = " and ".join(repr(each) if each else "no title" for each in sensors.values())
        raise InputError(log.path, f"has two different series under the same columns, with {places}. {apart(title)}")


def _values(part: Table, profile: Profile, converter: Converter) -> dict[str, Array]:
    values = {}
    for channel in profile.channels:
        if column := part.column(channel.source):
            found = part.quantities(channel.source, angles=channel.sensor == "gps")
            if found.unreadable > _UNREADABLE_SHARE * len(part):
                cells = f"{found.unreadable:,} cells of '{channel.source}'"
                part.ledger.warn(f"{cells} in {part.path.name} are no numbers, such as '{found.example}'")
            seen = column.exact and bool(column.note) and column.note in column.header
            values[channel.name] = converter.readings(channel, found.values, part.path, part.ledger, found.unit, seen)
    return values


def _clock(log: Table, profile: Profile) -> Clock:
    """The Sun's direction in the body needs no date, so a profile that can give nothing else may go without one."""
    settings = profile.time
    if not all(name in log for name in settings.columns):
        return Clock(np.full(len(log), time_in_name(log.path, settings)), np.zeros(len(log), bool))
    try:
        return read_clock(log, settings)
    except InputError as error:
        if NO_FORMAT not in error.cause or profile.magnetometer or profile.star_trackers or profile.gps:
            raise
    log.ledger.warn(
        f"'{settings.column}' {UNDATED}, and is read as a count from {_NOMINAL_EPOCH:%Y-%m-%d}; set time.epoch if you "
        "know its start, and time.seconds_per_count if it does not count seconds"
    )
    return read_clock(log, settings.model_copy(update={"epoch": _NOMINAL_EPOCH}))


def _times(log: Table, clock: Clock, values: list[dict[str, Array]], settings: Time) -> Array:
    received_ns, identity = None, None
    if settings.reception_column and settings.reception_column in log:
        received_ns = _receptions(log, settings.reception_column, settings)
        identity = row_hashes([clock.time_ns, np.concatenate([row_hashes(each.values()) for each in values])])
        # Sensors that are off read zero after every boot, so such rows show nothing by being equal.
        off = np.concatenate([~np.nan_to_num(next(iter(each.values()))).astype(bool) for each in values])
        identity[off] = np.flatnonzero(off)
    elif settings.correlate:
        raise InputError(log.path, "time.correlate needs time.reception_column in the profile")
    return to_utc(clock, received_ns, identity, log.ledger)


def _receptions(log: Table, name: str, settings: Time) -> Array:
    shared = settings.model_dump(include={"day_first", "year_first", "zone"}, exclude_unset=True)
    try:
        clock = read_clock(log, Time(column=name, **shared))
    except InputError:
        if not settings.correlate and not any(as_strings(log.cells(name)).unique().to_pylist()):
            return np.full(len(log), NO_TIME)
        if "%" not in settings.format:
            raise
        clock = read_clock(log, Time(column=name, format=settings.format, **shared))
    return in_utc(clock.time_ns, clock.scale)[0]


def _of_one_unit(stream: Stream, part: Table, profile: Profile) -> Stream:
    """Where a column's labels alternate, and each label has readings of its own, only the first label's rows."""
    block, readings = part.blocks[0], stream.vectors(slice(_SAMPLE_ROWS))
    shared = np.diff(stream.time_ns[:_SAMPLE_ROWS]) == 0
    used = {column.header for name in part.sought if (column := part.column(name))}
    for place, name in enumerate(block.header[:50] if profile.time.spread is None and len(shared) > 4 else []):
        named = bool(_UNIT_LABEL.search(name))
        if name in used or not (named or shared.mean() > 0.3):
            continue
        labels = np.array(as_strings(block.cells(place)[:_SAMPLE_ROWS]).to_pylist())
        changes, own = labels[1:] != labels[:-1], readings[labels == labels[0]]
        if not 1 < len(set(labels)) <= _MOST_UNITS or changes.mean() < 0.2:
            continue
        across = typical_change(readings[:-1][changes], readings[1:][changes])
        side_by_side = shared.mean() > 0.3 and changes[shared].all() and (named or not labels[0][:1].isdigit())
        if across > 3 * typical_change(own[:-1], own[1:]) > 0 or (side_by_side and across > 0):
            part.ledger.warn(
                f"{len(set(labels))} units share the columns and stamps of {part.path.name}, so the rows are not "
                f"restamped as one series, and only those with {name} = {labels[0][:40]} are used; "
                "choose with table.where"
            )
            others = as_strings(block.cells(place)).to_numpy() != labels[0]
            return stream.without(others & (stream.time_ns != NO_TIME), "other_unit_rows", part.ledger)
    return stream
