"""A table's time columns to a clock's readings. Where two readings fit, the message names the key that settles it."""

import re
from dataclasses import replace
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...mission.errors import InputError
from ...mission.sources import Time, time_zone
from ...numerics.vectors import Array
from ...physics.timescale import DAY_NS, NO_TIME, SECOND_NS, from_ns, to_ns
from ..clocks.file_names import time_in_name
from ..clocks.readings import Clock, Wrap, counter_clock, numeric_clock, numeric_formats, shifted
from ..clocks.sheet_names import date_in_title
from ..timestamps import ZONE_HOURS, Parsed, from_local, parse_pattern, parse_stamps
from .blocks import SAMPLE_ROWS, as_strings
from .names import UNITS, is_time_name, parse_unit, split_note
from .table import Table

_NUMBER = r"^[-+]?[\d.,' ]*\d([eE][-+]?\d+)?( ?[mun]?s)?$"
_COMPACT = r"^(19|20)\d\d(0\d|1[0-2])[0-3]\d[0-2]\d[0-5]\d([0-5]\d(\d{3}|[.,]\d+)?)?$"
_TIME_OF_DAY = r"^\d\d?:\d\d:\d\d([.,]\d+)? ?([APap][Mm]|Z)?$"
_FRACTIONS = {"ns": "ns|nsecs?|nanos?(ec(ond)?s?)?", "us": "[uµ]s|usecs?|micros?(ec(ond)?s?)?"}
_FRACTIONS |= {"ms": "ms|msecs?|millis?(ec(ond)?s?)?", "s": "frac(tion)?|subsec(ond)?s?|fine"}
# People also write these for a local time that has summer time.
_WINTER_ZONES = {"CET": "Europe/Berlin", "MEZ": "Europe/Berlin", "EET": "Europe/Athens", "WET": "Europe/Lisbon"}
_WINTER_ZONES |= {"EST": "America/New_York", "MST": "America/Denver", "PST": "America/Los_Angeles"}
_OTHER_ZONES = r"(?i:local|ortszeit)|(?<![A-Za-z])(LT|BST|IST|CST|CLS?T|AST|ET|PT)(?![A-Za-z])"
NO_FORMAT = "is in no known format"
_FROM_START_S = 60.0  # a count that begins below this is the time since its file was opened


def read_clock(table: Table, settings: Time) -> Clock:
    clock = _from_parts(table, settings) if settings.parts else _from_column(table, settings)
    if not settings.fraction_column:
        for name in (name for name in fraction_columns(table.names) if name not in table.sought):
            if not (clock.time_ns[:SAMPLE_ROWS] % SECOND_NS).any() and 0 < fraction_size(table, name) < 1:
                table.ledger.warn(f"'{name}' looks like a part of the time; if it is, name it in time.fraction_column")
        return clock
    name = settings.fraction_column
    unit_s = settings.seconds_per_fraction or fraction_unit_s(name)
    if unit_s is None or (unit_s == 1 and not settings.seconds_per_fraction and fraction_size(table, name) >= 1):
        raise InputError(table.path, f"the unit of '{name}' is not known; set time.seconds_per_fraction")
    return replace(clock, time_ns=shifted(clock.time_ns, table.numbers(name, False) * unit_s), has_seconds=True)


def fraction_unit_s(name: str) -> float | None:
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-zµ]+|[A-Z]+(?![a-z])", name)]
    return next((UNITS[unit].size for unit, word in _FRACTIONS.items() for w in words if re.fullmatch(word, w)), None)


def fraction_columns(names: list[str]) -> list[str]:
    alone = "|".join(_FRACTIONS.values())
    return [n for n in names if fraction_unit_s(n) and (is_time_name(n) or re.fullmatch(alone, n.lower().strip("_ ")))]


def fraction_size(table: Table, name: str) -> float:
    """The column's largest value, in seconds by its name."""
    return float(np.nan_to_num(table.numbers(name, count=False)).max(initial=0)) * (fraction_unit_s(name) or 1)


def _from_column(table: Table, settings: Time) -> Clock:
    cells = table.cells(settings.column)
    if pa.types.is_timestamp(cells.type) and not settings.date_column:
        ns_per_count = round(UNITS[cells.type.unit].size * SECOND_NS)
        counts = cells.cast(pa.int64()).fill_null(NO_TIME).to_numpy()
        time_ns = np.where(np.abs(counts.astype(float)) < 8e18 / ns_per_count, counts * ns_per_count, NO_TIME)
        zoned = np.full(len(cells), cells.type.tz is not None)
        return _from_stamps(table, Parsed(time_ns, np.zeros(len(cells), bool), zoned), settings)
    if pa.types.is_duration(cells.type):
        return _from_counts(table, cells.cast(pa.int64()).to_numpy() * UNITS[cells.type.unit].size, settings)
    sample = as_strings(cells.drop_null()[: 20 * SAMPLE_ROWS])
    sample = sample.filter(pc.not_equal(sample, ""))

    def mostly(pattern: str) -> bool:
        return (pc.sum(pc.match_substring_regex(sample, pattern)).as_py() or 0) > len(sample) / 2

    counter = settings.epoch or settings.format != "auto"
    if (
        "%" not in settings.format
        and not settings.date_column
        and mostly(_NUMBER)
        and (counter or not mostly(_COMPACT))
    ):
        del cells, sample
        return _from_counts(table, table.numbers(settings.column, count=False), settings)
    text = as_strings(cells)
    del cells
    if settings.date_column:
        dates = pc.replace_substring_regex(as_strings(table.cells(settings.date_column)), r"[T ]00:00:00(\.0+)?Z?$", "")
        text = pc.binary_join_element_wise(dates, text, " ")
    elif mostly(_TIME_OF_DAY) and (midnight_ns := time_in_name(table.path, settings, date_only=True)):
        return _from_stamps(table, _on_the_day(text, midnight_ns, table), settings)
    return _from_stamps(table, _parsed(table, text, settings), settings)


def _from_parts(table: Table, settings: Time) -> Clock:
    if "%" in settings.format:
        text = pc.binary_join_element_wise(*(as_strings(table.cells(name)) for name in settings.parts), " ")
        return _from_stamps(table, _parsed(table, text, settings), settings)
    if len(settings.parts) not in (5, 6):
        order = "the year, the month and day or the day of the year, the hour, the minute and the second"
        raise InputError(table.path, f"time.parts must name {order}; or give their pattern in time.format")
    year, *day, hour, minute, second = (pd.Series(table.numbers(name, count=False)) for name in settings.parts)
    year = year.mask(year < 57, year + 2000).where(lambda years: years.between(1900, 2100))
    parts = {"year": year, "month": day[0] if day[1:] else 1.0, "day": day[1] if day[1:] else 1.0}
    date_ns = to_ns(pd.to_datetime(pd.DataFrame(parts).clip(0, 9999).fillna(0), errors="coerce", utc=True))
    within_s = (0 if day[1:] else (day[0] - 1) * 86_400) + hour * 3600 + minute * 60 + second.round(6)
    sound = hour.between(0, 24) & minute.between(0, 59) & second.between(0, 60, "left") & day[0].between(1, 366)
    parsed = Parsed(shifted(date_ns, within_s.where(sound).to_numpy()), *np.zeros((2, len(year)), bool))
    return _from_stamps(table, parsed, settings)


def _parsed(table: Table, text: pa.ChunkedArray, settings: Time) -> Parsed:
    try:
        by_pattern = "%" in settings.format
        parsed = (
            parse_pattern(text, settings.format)
            if by_pattern
            else parse_stamps(text, settings.day_first, settings.year_first)
        )
    except (ValueError, re.error) as error:
        raise InputError(table.path, f"time.format cannot be used: {error}") from error
    if parsed.ambiguous:
        example, key = parsed.ambiguous
        parts = "day or the month" if key == "day_first" else "year or the day"
        advice = f"set time.{key} to true or false in the profile"
        advice += ", or time.year_first to true" * (key == "day_first" and not re.search(r"\d{4}", example))
        raise InputError(table.path, f"the date '{example}' is ambiguous, and may have the {parts} first; {advice}")
    if parsed.doubtful:
        table.ledger.warn(
            f"the date '{parsed.doubtful}' is read with its year last; if that is first, set time.year_first"
        )
    if not ((parsed.time_ns > 0) | parsed.leap).any() and not (
        settings.correlate and (parsed.time_ns != NO_TIME).any()
    ):
        advice = "give its pattern in time.format, such as %d/%m/%Y %H:%M:%S"
        advice = "it does not fit time.format, or that has no year" if by_pattern else advice
        advice += "; if the date has its own column, name it in time.date_column" * (not settings.date_column)
        first = text[0].as_py()[:40]
        raise InputError(table.path, f"column '{settings.column}' has no date and time: it starts '{first}'; {advice}")
    return parsed


def _on_the_day(text: pa.ChunkedArray, midnight_ns: int, table: Table) -> Parsed:
    """Times of day, from the date in the file's name. A fall from evening to morning is a new day."""
    parsed = parse_stamps(pc.binary_join_element_wise("1970-01-01", text, " "))
    rows = np.flatnonzero(parsed.time_ns != NO_TIME)
    days = np.cumsum(np.round(-np.diff(parsed.time_ns[rows], prepend=parsed.time_ns[rows[:1]]) / (1.5 * DAY_NS)))
    parsed.time_ns[rows] += midnight_ns + (days - days.min(initial=0)).astype(np.int64) * DAY_NS
    table.ledger.warn("the times have no date, and take that in their file's name")
    return parsed


def _from_stamps(table: Table, parsed: Parsed, settings: Time) -> Clock:
    heading, time_ns = _heading(table, settings), parsed.time_ns
    if not (parsed.zoned | (time_ns == NO_TIME)).all():
        local_ns = np.where(parsed.zoned, NO_TIME, time_ns) if parsed.zoned.any() else time_ns
        utc_ns = from_local(
            local_ns, _zone(table, f"{heading} {parsed.unknown_zone or ''}", local_ns, settings, parsed)
        )
        time_ns = np.where(parsed.zoned, time_ns, utc_ns) if parsed.zoned.any() else utc_ns
    return Clock(
        time_ns,
        parsed.leap,
        _scale(table, heading, settings, parsed.scale),
        not settings.correlate,
        has_seconds=parsed.has_seconds,
    )


def _from_counts(table: Table, counts: Array, settings: Time) -> Clock:
    heading, epoch = _heading(table, settings), settings.epoch
    formats = [settings.format] if settings.format != "auto" else numeric_formats(counts, heading)
    first = counts[np.isfinite(counts).argmax()]
    unit = parse_unit(split_note(heading.partition("\n")[0])[1])
    stated = "seconds_per_count" in settings.model_fields_set
    unit_s = unit.size if unit and unit.quantity == "time" and not stated else settings.seconds_per_count
    if not (epoch or formats or settings.correlate):
        stem = table.path.name.partition(".")[0]
        titles = [[title for title in block.titles if title != stem] for block in table.blocks]
        dates = [next(filter(None, map(date_in_title, own)), None) for own in titles]
        if all(dates) and first * unit_s < DAY_NS / SECOND_NS and time_in_name(table.path, settings) is None:
            table.ledger.warn(
                f"'{settings.column}' is read as a count of {unit_s:g} s from midnight on the date in its sheet's "
                "name, so the time of day may be wrong; an attitude needs the true start, in time.epoch"
            )
            midnights_s = np.repeat(
                [each.timestamp() for each in dates if each], [each.length for each in table.blocks]
            )
            return replace(numeric_clock(midnights_s + counts * unit_s, "unix", settings), format="counter")
        named_ns = time_in_name(table.path, settings) if settings.file_name or first * unit_s < _FROM_START_S else None
        if named_ns:
            epoch = from_ns(np.array([named_ns]))[0].to_pydatetime()
            table.ledger.warn(
                f"'{settings.column}' is read as a count of {unit_s:g} s from the time in its file's name"
            )
    if epoch or (
        settings.correlate and settings.format == "auto" and (stated or len(formats) != 1 or formats == ["ntp"])
    ):
        wrap = Wrap(counts * unit_s, settings.rollover * unit_s, unit_s) if settings.rollover else None
        return replace(counter_clock(counts * unit_s, epoch, wrap, settings, table.ledger), format="counter")
    if len(formats) != 1:
        cause = f"may be {' or '.join(formats)} days" if formats else NO_FORMAT
        advice = "set time.format in the profile, or time.epoch if it is a counter"
        raise InputError(table.path, f"the time '{first:.15g}' in column '{settings.column}' {cause}; {advice}")
    clock = numeric_clock(counts, formats[0], settings)
    if formats[0] in ("spreadsheet", "datenum"):  # which hold the time on the wall
        return replace(clock, time_ns=from_local(clock.time_ns, _zone(table, heading, clock.time_ns, settings)))
    return clock if formats[0] == "gps" else replace(clock, scale=_scale(table, heading, settings))


def _heading(table: Table, settings: Time) -> str:
    """Collect all that the file says of its time column: the header, its row of units, and a preamble's line on the
    zone.
    """
    columns = [column for name in (settings.column, settings.date_column) if name and (column := table.column(name))]
    names = [each.header if each.note in each.header else f"{each.header} ({each.note})" for each in columns]
    said = re.findall(r"(?i)time ?zone\W+?([-+]?\w.*)|(?:times|timestamps) (?:are )?in (.*)", table.blocks[0].preamble)
    return "\n".join([*names, *("".join(each) for each in said)])


def _zone(table: Table, heading: str, local_ns: Array, settings: Time, parsed: Parsed | None = None) -> tzinfo:
    """The profile's; else the one that the file names."""
    if "zone" in settings.model_fields_set:
        return time_zone(settings.zone) or UTC
    offsets = re.findall(r"(?:UTC|GMT|^|[(\[]) ?([-+] ?\d\d?(?::?\d\d)?)(?![\d.,])", heading.upper(), re.M)
    for name in [*offsets, *re.findall(r"[A-Z][a-z]+/[A-Za-z_/]+", heading)]:
        if zone := time_zone(name):
            return zone
    words = re.findall(r"[A-Z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).upper())
    named = next((word for word in words if (len(word) > 2 and ZONE_HOURS.get(word, 0)) or word == "WET"), None)
    unclear = parsed and parsed.unknown_zone
    if named:
        zone, sample_ns = timezone(timedelta(hours=ZONE_HOURS[named])), local_ns[:: len(local_ns) // SAMPLE_ROWS + 1]
        region = time_zone(_WINTER_ZONES.get(named, "")) or zone
        if np.array_equal(from_local(sample_ns, region), from_local(sample_ns, zone)):
            return zone
        unclear = f"{named}, in summer"
    elif (match := re.search(_OTHER_ZONES, heading)) and not {"UTC", "GMT"}.intersection(words):
        unclear = unclear or match[0]
    if unclear or re.search(r"(?i)(UTC|GMT) ?[-+] ?\d", heading):
        advice = "set time.zone in the profile, to a name such as Europe/Berlin, or UTC+1"
        raise InputError(table.path, f"names a time zone that is ambiguous ({unclear or heading[:40]}); {advice}")
    return UTC


def _scale(table: Table, heading: str, settings: Time, in_cells: str | None = None) -> str:
    if "scale" in settings.model_fields_set:
        return settings.scale
    words = re.findall(r"[A-Z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).upper())
    if "GPS" in words and "UTC" not in words and not in_cells:
        table.ledger.warn(f"'{settings.column}' is read as UTC; if it is GPS time, which runs ahead, set time.scale")
    return in_cells or ("tai" if "TAI" in words else "gps" if "GPST" in words else "utc")
