"""Frames inside JSON records, as a telemetry API gives them."""

import base64
import json
import re
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from ...mission.errors import InputError
from ...mission.sources import TableLayout, Time
from ..ledger import Ledger
from ..streams.satellites import check_one_satellite, satellite_labels
from ..tables import records
from ..tables.blocks import Block, as_strings
from ..tables.names import column_key, is_time_name
from ..tables.search import with_values
from ..text import as_text

_SHORTEST_BYTES = 8
_FRAME_NAME = re.compile(r"(?i)frame|packet|raw|payload|hex|data")
_HASH_NAME = re.compile(r"(?i)hash|sha\d|md5|uuid|token|(?<![a-z])id$")
_LIST_OF_STRINGS = re.compile(r'\s*\[\s*"[0-9A-Fa-fx :]{16,}"\s*[,\]]')


def is_json(head: str) -> bool:
    return records.is_json(head) or bool(_LIST_OF_STRINGS.match(head))


def holds_frames(path: Path, content: bytes) -> bool:
    with suppress(InputError):
        return is_json(as_text(content[:100_000]) or "") and any(map(frame_column, _blocks(path, content, Ledger())))
    return False


def frames_in_json(
    path: Path, content: bytes, settings: Time, layout: TableLayout, ledger: Ledger
) -> tuple[list[bytes], list[str]]:
    """Each record's frame, in hex or base64, and the text of its time. Both are empty if the records hold no frames."""
    frames, stamps, with_frames = list[bytes](), list[str](), list[Block]()
    for block in _blocks(path, content, ledger):
        if (found := frame_column(block)) is None:
            continue
        with_frames.append(block := with_values(block, layout, ledger))
        named = [column_key(name) for name in (settings.reception_column, settings.column) if name]
        places = [place for place, name in enumerate(block.header) if column_key(name) in named or is_time_name(name)]
        places.sort(key=lambda place: (column_key(block.header[place]) not in named, len(set(block.sample(place))) < 2))
        times = as_strings(block.cells(places[0])).to_pylist() if places else [""] * block.length
        for cell, stamp in zip(as_strings(block.cells(found[0])).to_pylist(), times, strict=True):
            if frame := _decoded(cell, found[1]):
                frames.append(frame)
                stamps.append(stamp)
            else:
                ledger.dropped["not_hex_lines"] += 1
    for name in layout.where if with_frames else ():
        if not any(block.find(name, layout.aliases) for block in with_frames):
            raise InputError(path, f"has no key '{name}' beside its frames, which table.where names")
    check_one_satellite(path, satellite_labels(with_frames), layout)
    return frames, stamps


def frame_column(block: Block) -> tuple[int, str] | None:
    """The place and the encoding of the column with the frames: by its name, and then by the length of its cells."""
    found = []
    for place, name in enumerate(block.header[:200]):
        cells, named = block.sample(place)[:50], bool(_FRAME_NAME.search(name.rpartition(".")[2]))
        for encoding in () if _HASH_NAME.search(name) or is_time_name(name) else ("hex", "base64")[: 1 + named]:
            sizes = [len(_decoded(cell, encoding)) for cell in cells if named or not cell.isdigit()]
            if sum(size >= _SHORTEST_BYTES for size in sizes) > len(cells) / 2:
                found.append((named, max(sizes), place, encoding))
                break
    return max(found)[2:] if found else None


def _decoded(cell: str, encoding: str) -> bytes:
    with suppress(ValueError):
        if encoding == "hex":
            return bytes.fromhex(re.sub("0x|:", "", cell))
        return base64.b64decode(cell, validate=True)
    return b""


def _blocks(path: Path, content: bytes, ledger: Ledger) -> list[Block]:
    head = as_text(content[:100_000]) or ""
    if not _LIST_OF_STRINGS.match(head):
        return records.json_blocks(path, content, head, ledger)
    try:
        cells = pa.chunked_array([[ascii(each).strip("'") for each in json.loads(as_text(content) or "")]], pa.string())
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"is not valid JSON: {error}") from error
    return [Block(["frame"], lambda _: cells, len(cells))]
