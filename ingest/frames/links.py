"""What frames arrive in: hex lines, JSON or KISS, with or without an AX.25 header."""

import re
from collections import Counter
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...mission.errors import InputError
from ...mission.sources import TableLayout, Time, time_zone
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, from_ns
from ..clocks.readings import numeric_clock, numeric_formats
from ..content import LARGEST_TEXT_BYTES, check_unpacked_size
from ..ledger import Ledger
from ..text import as_text, whole_lines
from ..timestamps import from_local, parse_pattern, parse_stamps
from .records import frames_in_json, is_json

_HEX = re.compile(r"(?:0x)?[0-9A-Fa-f]{2}(?:[ :]?(?:0x)?[0-9A-Fa-f]{2})*+")
_SHORTEST_HEX, _LONGEST_LABEL = 16, 200
_ADDRESS_BYTES, _MOST_ADDRESSES = 7, 10


class Received(NamedTuple):
    frames: list[bytes]
    times: pd.Series  # of reception; NaT where unknown


def from_text(
    path: Path, content: bytes, settings: Time, layout: TableLayout, dropped: Counter[str]
) -> Received | None:
    """Read frames from JSON records or hex lines. None for a binary file."""
    head = as_text(content[:100_000]) or ""
    if is_json(head):
        frames, stamps = frames_in_json(path, content, settings, layout, Ledger(dropped))
        return Received(frames, pd.Series(from_ns(_label_times(path, stamps, settings))))
    return from_hex_lines(path, content, settings, dropped) if is_hex_lines(head) else None


def is_hex_lines(text: str) -> bool:
    lines = [line for line in text[:100_000].split("\n")[:200] if line.strip()]
    found = [each[1].hex() for each in map(_hex_line, lines) if each]
    labelled = sum(bool(re.fullmatch(r'[^|,;\t]*\d:\d\d[^|,;\t]*\|[" ]*\w{8,}[" ]*', line)) for line in lines)
    enough = 0.3 * max(len(lines), 1)
    return sum(len(each) >= _SHORTEST_HEX and not each.isdigit() for each in found) >= enough or (
        min(labelled, len(found)) >= enough
    )


def from_hex_lines(path: Path, content: bytes, settings: Time, dropped: Counter[str]) -> Received:
    """A frame a line, among optional labels. A label that is a time, as SatNOGS writes, is the reception's."""
    check_unpacked_size(path, len(content), LARGEST_TEXT_BYTES)
    labels, frames = [], []
    for line in (line for piece in whole_lines(path, content) for line in piece.split("\n") if line.strip()):
        if found := _hex_line(line):
            labels.append(found[0])
            frames.append(found[1])
        else:
            dropped["not_hex_lines"] += 1
    return Received(frames, pd.Series(from_ns(_label_times(path, labels, settings))))


def _hex_line(line: str) -> tuple[str, bytes] | None:
    """The label, and the longest cell that is hex. A label may also stand before a space."""
    cells = [cell.strip('" ') for cell in re.split(r"[|,;\t]", line, maxsplit=20)]
    if len(cells) == 1 and not _HEX.fullmatch(cells[0]):
        cells = list(cells[0].rpartition(" ")[::2])
    place = max(range(len(cells)), key=lambda k: (len(cells[k]) * bool(_HEX.fullmatch(cells[k])), k))
    if not _HEX.fullmatch(cells[place]) or any(
        len(cell) > _LONGEST_LABEL for cell in cells[:place] + cells[place + 1 :]
    ):
        return None
    labels = cells[:place] + cells[place + 1 :]
    if len(labels) > 1 and re.fullmatch(r"\d\d?:\d\d:\S+( [AP]M)?", labels[1]):  # the date and the time apart
        labels[0] += " " + labels[1]
    label = next((each for each in labels if re.search(r"\d:\d\d|^1\d{9}|\dT\d", each)), "".join(labels[:1]))
    return label, bytes.fromhex(cells[place].replace("0x", "").replace(":", ""))


def _label_times(path: Path, labels: list[str], settings: Time) -> Array:
    text = pa.chunked_array([labels], pa.string())
    counts = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(dtype=float)
    formats = numeric_formats(counts, "")
    parsed = parse_stamps(text, settings.day_first, settings.year_first)
    if len(formats) == 1 and np.isfinite(counts).sum() > np.sum(parsed.time_ns != NO_TIME):
        time_ns = numeric_clock(counts, formats[0], Time()).time_ns
        return from_local(time_ns, time_zone(settings.zone) or UTC) if formats == ["spreadsheet"] else time_ns
    if "%" in settings.format:
        with suppress(ValueError, re.error):
            parsed = max(parse_pattern(text, settings.format), parsed, key=lambda each: np.sum(each.time_ns != NO_TIME))
    if parsed.ambiguous:
        raise InputError(path, f"the date '{parsed.ambiguous[0]}' is ambiguous; set time.{parsed.ambiguous[1]}")
    if parsed.unknown_zone and "zone" not in settings.model_fields_set:
        raise InputError(path, f"names a time zone that is ambiguous ({parsed.unknown_zone}); set time.zone")
    return np.where(parsed.zoned, parsed.time_ns, from_local(parsed.time_ns, time_zone(settings.zone) or UTC))


def without_ax25(frame: bytes) -> bytes:
    """Return a frame less its addresses, control and protocol bytes, if it starts with two or more addresses of shifted
    letters.
    """
    for count in range(1, _MOST_ADDRESSES + 1):
        stop = count * _ADDRESS_BYTES
        call_sign = frame[stop - _ADDRESS_BYTES : stop - 1]
        if len(frame) <= stop + 2 or not all(byte % 2 == 0 and 0x40 <= byte <= 0xF4 for byte in call_sign):
            return frame
        # Many radios forget the bit that marks the last address, so an unnumbered frame's control byte counts too.
        if count > 1 and (frame[stop - 1] & 1 or frame[stop] & 0xEF == 0x03):
            return frame[stop + 2 :]
    return frame
