"""Formats that name each value: JSON in any wrapping, and JSON Lines."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...mission.errors import InputError
from ..content import LONGEST_LINE_BYTES, check_size
from ..ledger import Ledger
from ..text import as_text, whole_lines
from .blocks import UNNAMED, Block
from .names import is_time_name, parse_unit

Record = dict[str, Any]
_DEEPEST = 32
_LARGEST_WHOLE_BYTES = 20_000_000  # parsed at once, JSON takes over ten times its size
_BATCH_ROWS = 20_000
_COMMENTS = r"(?:\s*+(?:#|//).*+)*+\s*+"
_JSON = re.compile(_COMMENTS + r'(?:\{\s*["}]|\[\s*(?:[{\]]|\[\s*[-"\d]))')
_MEASURED = ("value", "x", "y", "z")  # the keys to which a `unit` beside them applies


def is_json(head: str) -> bool:
    return bool(_JSON.match(head)) or len(re.findall(r'^\{".*\},? *$', head, re.M)) > head.count("\n") / 2


def json_blocks(path: Path, content: bytes, head: str, ledger: Ledger) -> list[Block]:
    """Nested keys are joined with dots. Records that lie under different keys make different blocks."""
    shelves = Shelves(path)
    first = re.sub(rf"\A{_COMMENTS}", "", head)
    by_lines = not re.match(r"\[|.*[\[{] *\n", first) and len(re.findall(r'^\{ *".*\},? *$', first, re.M)) > 1
    by_lines |= len(content) > _LARGEST_WHOLE_BYTES and bool(re.match(r"\{.*\} *\n", first))
    for document in _lines(path, content, ledger) if by_lines else _documents(path, content):
        try:
            for title, record in _records(document, "", {}, 0):
                shelves.add(title, record)
        except RecursionError as error:
            raise InputError(path, f"has JSON that is nested over the limit of {_DEEPEST} deep") from error
    return [Block(each.column_names, each.column, len(each), (title,)) for title, each in shelves.tables().items()]


def _lines(path: Path, content: bytes, ledger: Ledger) -> Iterator[Any]:
    for line in (line.strip() for piece in whole_lines(path, content) for line in piece.split("\n")):
        try:
            if line:
                yield json.loads(line.removesuffix(",").replace(",}", "}"))
        except (ValueError, RecursionError):
            ledger.dropped["title_rows" if line.startswith(("#", "//")) else "unreadable_rows"] += 1


def _documents(path: Path, content: bytes) -> Iterator[Any]:
    """One or several, back to back. A large one is taken a record at a time, from its first array of them."""
    text, decode = as_text(content) or "", json.JSONDecoder().raw_decode
    large, between = len(content) > _LARGEST_WHOLE_BYTES, re.compile(_COMMENTS + ",?" + _COMMENTS)
    place = _first_record(path, text) if large else 0
    try:
        while (match := between.match(text, place)) and (place := match.end()) < len(text):
            if large and text[place] == "]":
                if len(text) - place > LONGEST_LINE_BYTES:
                    raise _too_large(path)
                return
            document, place = decode(text, place)
            yield document
        if large:
            raise json.JSONDecodeError("Unterminated array", text, place)
    except json.JSONDecodeError as error:
        if error.msg.startswith("Unterminated") or not re.search(r"[\]}]", text[error.pos : error.pos + 100_000]):
            raise InputError(path, f"is JSON that is cut short at line {error.lineno:,}; save it again") from error
        raise InputError(path, f"is not valid JSON: {error}") from error
    except RecursionError as error:
        raise InputError(path, f"has JSON that is nested over the limit of {_DEEPEST} deep") from error
    except ValueError as error:  # an integer of thousands of digits
        raise InputError(path, "is JSON with a number too long to read") from error


def _first_record(path: Path, text: str) -> int:
    for _, match in zip(range(_DEEPEST), re.finditer(r"\[\s*(?=\{)", text[:LONGEST_LINE_BYTES]), strict=False):
        try:
            record, _ = json.JSONDecoder().raw_decode(text[match.end() : match.end() + LONGEST_LINE_BYTES])
        except (ValueError, RecursionError):
            continue
        if any(map(is_time_name, _flat(record, "", 0))):
            return match.end()
    raise _too_large(path)


def _too_large(path: Path) -> InputError:
    limit = f"{_LARGEST_WHOLE_BYTES / 1e6:g} MB"
    return InputError(path, f"is JSON of over {limit}, and so must be one array of records, or a record a line")


def _flat(node: Record, prefix: str, depth: int) -> Record:
    flat: Record = {}
    unit = node.get("unit", node.get("units")) if prefix else None
    for key, value in node.items():
        is_vector = key == "value" and isinstance(value, list) and len(value) == 3
        if isinstance(unit, str) and key in _MEASURED and (type(value) in (int, float) or is_vector):
            value = f"{value} {unit}" if parse_unit(unit) else value
        if isinstance(value, dict) and not _is_indexed(value):
            flat |= _flat(value, f"{prefix}{key}.", depth + 1) if depth < _DEEPEST else {}
        else:
            flat[prefix + key] = value
    return flat


def _is_indexed(node: Record) -> bool:
    """Keyed by times or row numbers. A few numbered keys are a vector's parts."""
    return all(key[:1].isdigit() for key in node) and (len(node) > 9 or any(len(key) > 8 for key in node))


def _records(node: Any, title: str, inherited: Record, depth: int) -> Iterator[tuple[str, Record]]:
    if depth > _DEEPEST:
        return
    if isinstance(node, dict) and _is_indexed(node):
        node = [{"time": key} | (row if isinstance(row, dict) else {title: row}) for key, row in node.items()]
    if isinstance(node, list):
        if len(node) > 1 and all(isinstance(row, list) for row in node) and all(map(_is_name, node[0])):
            node = [dict(zip(node[0], row, strict=False)) for row in node[1:]]
        elif all(isinstance(row, list) and row and not isinstance(row[0], dict | list) for row in node):
            node = [{UNNAMED.format(place): cell for place, cell in enumerate(row, 1)} for row in node]
        for each in node:
            yield from _records(each, title, inherited, depth + 1) if isinstance(each, dict | list) else ()
    elif isinstance(node, dict) and "engValue" in node and isinstance(node.get("id"), dict):
        name = str(node["id"].get("name"))  # a parameter's value from Yamcs's API
        yield name, _flat({"time": node.get("generationTime"), name: _yamcs_value(node["engValue"])}, "", depth)
    elif isinstance(node, dict):
        flat = _flat(node, "", depth)
        if not any(isinstance(value, dict | list) for value in flat.values()):
            yield title, inherited | flat
        elif (rows := _tabulated(flat)) is not None:
            yield from ((str(flat.get("name", title)), row) for row in rows)
        else:
            inner = {key: value for key, value in flat.items() if _holds_records(value)}
            own = inherited | {key: value for key, value in flat.items() if key not in inner}
            yield title, own
            labels = {key: value for key, value in own.items() if isinstance(value, str) or is_time_name(key)}
            for key, value in inner.items():
                yield from _records(value, key, labels, depth + 1)


def _yamcs_value(node: Any) -> Any:
    """Unwrap a Yamcs value from {"type": "FLOAT", "floatValue": 1.5}, and from an array or an aggregate of such."""
    value = (
        next((each for key, each in node.items() if key.endswith("Value")), None) if isinstance(node, dict) else None
    )
    if isinstance(value, dict) and all(isinstance(value.get(key), list) for key in ("name", "value")):
        return {str(name): _yamcs_value(each) for name, each in zip(value["name"], value["value"], strict=False)}
    return list(map(_yamcs_value, value)) if isinstance(value, list) else value


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and not re.match(r"[-+]?\d", value)


def _holds_records(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(x, dict | list) for x in value[:9]))


def _tabulated(flat: Record) -> list[Record] | None:
    """The rows of an object that is a table: as InfluxDB, Grafana, Prometheus or pandas write one, or by columns."""
    short = {key.rpartition(".")[2]: value for key, value in flat.items()}
    rows = next((short[key] for key in ("values", "data", "rows", "datapoints") if key in short), None)
    if isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows):
        names = short.get("columns", short.get("fields"))
        if "target" in short or "__name__" in short:
            names = [short["target"], "time"] if "target" in short else ["time", short["__name__"]]
        if isinstance(names, list):
            names = [str(name.get("text", name.get("name")) if isinstance(name, dict) else name) for name in names]
            rows = list(zip(*rows, strict=False)) if "schema.fields" in flat else rows  # Grafana's are columns
            return [dict(zip(names, row, strict=False)) for row in rows]
    indexed = {key: value for key, value in flat.items() if isinstance(value, dict) and value}
    if len(indexed) > 1 and not any(isinstance(x, dict) for value in indexed.values() for x in value.values()):
        by_index: dict[str, Record] = {}
        for key, column in indexed.items():
            for index, value in column.items():
                by_index.setdefault(index, {} if any(map(is_time_name, indexed)) else {"time": index})[key] = value
        return list(by_index.values())
    columns = {key: value for key, value in flat.items() if isinstance(value, list) and value}
    times = next((value for key, value in columns.items() if is_time_name(key) and not _holds_records(value)), None)
    columns = {key: value for key, value in columns.items() if times and len(value) == len(times)}
    return (
        [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        if len(columns) > 1
        else None
    )


class Shelves:
    """Records to columns of text, a batch at a time: as Python objects they would take many times the file's size."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.waiting: dict[str, list[Record]] = {}
        self.batches: dict[str, list[pa.Table]] = {}
        self.rows = self.cells = 0

    def add(self, title: str, record: Record) -> None:
        self.waiting.setdefault(title, []).append(record)
        self.rows, self.cells = self.rows + 1, self.cells + len(record) + 1
        if self.cells > 10 * _BATCH_ROWS:
            self._shelve()

    def tables(self) -> dict[str, pa.Table]:
        self._shelve()
        return {title: pa.concat_tables(each, promote_options="default") for title, each in self.batches.items()}

    def _shelve(self) -> None:
        check_size(self.path, 1, len(self.waiting) + len(self.batches))
        for title, records in self.waiting.items():
            names = dict.fromkeys(name for record in records for name in record)
            check_size(self.path, self.rows, len(names))
            columns = {_encodable(name): _text([record.get(name) for record in records]) for name in names}
            self.batches.setdefault(title, []).append(pa.table(columns))
        self.waiting, self.cells = {}, 0


def _text(values: list[Any]) -> pa.Array:
    texts = [None if value is None else str(value) for value in values]
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:
        return pa.array([text and _encodable(text) for text in texts], pa.string())


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair."""
    return text.encode(errors="replace").decode()
