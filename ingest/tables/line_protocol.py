"""InfluxDB's line protocol: measurement[,tag=value...] field=value[,field=value...] [timestamp]."""

import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ..ledger import Ledger
from ..text import whole_lines
from .blocks import Block
from .records import Record, Shelves

_MEASUREMENT, _SERIES, _TIME = "_measurement", "_series", "time"
_KEY, _STRING = r"(?:\\.|[^\s,=\\])++", r'"(?:\\.|[^"\\])*+"'
_VALUE = rf"{_STRING}|[-+]?(?:\d+[iu]|[\d.]+(?:[eE][-+]?\d+)?|Inf)|NaN|[tT](?:rue|RUE)?|[fF](?:alse|ALSE)?"
_FIELD = rf"{_KEY}=(?:{_VALUE})(?![^\s,])"
_POINT = re.compile(
    rf"((?!#)(?:\\.|[^\s,\\])++)((?:,{_KEY}=(?:\\.|[^\s,\\])++)*+) +({_FIELD}(?:,{_FIELD})*+)(?: +(-?\d{{1,19}}))?",
    re.S,
)
_PAIR = re.compile(rf"({_KEY})=({_STRING}|(?:\\.|[^,\\])*+)", re.S)
_STATEMENT = re.compile(r"#|(?i:CREATE|DROP|ALTER|USE) ")  # comments, and what influx_inspect puts before the points
_OPEN_STRING = re.compile(r'="(?:\\.|[^"\\])*+\Z', re.S)
_LONGEST_POINT, _MOST_LINES_IN_A_STRING, _SAMPLE_LINES = 100_000, 20, 20


def is_line_protocol(head: str) -> bool:
    lines = [line for line in _points(head.split("\n")) if not _STATEMENT.match(line)][:_SAMPLE_LINES]
    return sum(bool(_POINT.fullmatch(line)) for line in lines) >= max(len(lines) / 2, 1)


def line_protocol_blocks(path: Path, content: bytes, ledger: Ledger) -> list[Block]:
    """A block for each measurement, with its tags and fields as columns, in time order."""
    shelves = Shelves(path)
    for line in _points(line for piece in whole_lines(path, content) for line in piece.split("\n")):
        if not _STATEMENT.match(line) and (match := _POINT.fullmatch(line)):
            name, tags = _unescaped(match[1]), {key: _unescaped(value) for key, value in _pairs(match[2])}
            record: Record = tags | {key: _field(value) for key, value in _pairs(match[3])}
            record |= {_MEASUREMENT: name, _SERIES: repr(sorted(tags.items()))}
            shelves.add(name, record | {_TIME: match[4]} if match[4] else record)
        else:
            ledger.dropped["title_rows" if _STATEMENT.match(line) else "unreadable_rows"] += 1
    tables = {name: _joined(table).drop_columns(_SERIES) for name, table in shelves.tables().items()}
    return [Block(table.column_names, table.column, len(table), (name,)) for name, table in tables.items()]


def _points(lines: Iterator[str] | list[str]) -> Iterator[str]:
    """The lines that are not blank. A string field may run over several."""
    held: list[str] = []
    for line in lines:
        if held and (_POINT.fullmatch(line.strip()) or len(held) > _MOST_LINES_IN_A_STRING):
            yield from held  # that quote was never closed
            held = []
        text = "\n".join([*held, line[:_LONGEST_POINT]]).strip()
        if '="' in text and not _POINT.fullmatch(text) and not _STATEMENT.match(text) and _OPEN_STRING.search(text):
            held.append(line[:_LONGEST_POINT])
        elif text:
            held = []
            yield text
    yield from held


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    return ((_unescaped(key), value) for key, value in _PAIR.findall(text))


def _unescaped(text: str) -> str:
    return re.sub(r'\\([ ,="\\])', r"\1", text) if "\\" in text else text


def _field(value: str) -> str:
    if value[0] == '"':
        return _unescaped(value[1:-1])
    return {"t": "1", "f": "0"}.get(value[0].lower()) or value.rstrip("iu")


def _joined(table: pa.Table) -> pa.Table:
    """Lines of one series with one timestamp are one point, and the last value of a field holds, as in InfluxDB."""
    if _TIME not in table.column_names or not pc.all(pc.match_substring_regex(table[_TIME], r"^-?\d+$")).as_py():
        return table
    dated, keys = pc.is_valid(table[_TIME]), [_SERIES, _TIME]
    others = [name for name in table.column_names if name not in keys]
    numbered = table.filter(dated).select([*keys, *others]).rename_columns([*keys, *map(str, range(len(others)))])
    points = numbered.group_by(keys, use_threads=False).aggregate([(str(n), "last") for n in range(len(others))])
    points = points.select([*keys, *(f"{n}_last" for n in range(len(others)))]).rename_columns([*keys, *others])
    points = points.take(pc.sort_indices(pc.utf8_lpad(points[_TIME], 20, "0")))
    return pa.concat_tables([points, table.filter(pc.invert(dated)).select(points.column_names)])
