"""What frames arrive in: hex lines or KISS, with or without an AX.25 header."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from .timestamps import text_times

_HEX_LINE = re.compile(r"(?:(.*?)[\"\s]*[|,;\t])?[\"\s]*(?:0x)?((?:[0-9A-Fa-f]{2} ?)+)[\"\s,;|]*")
_SHORTEST_HEX = 16
_END, _ESCAPE = b"\xc0", b"\xdb"
_KISS_TIMESTAMP = 0x09
_ADDRESS_BYTES, _MOST_ADDRESSES = 7, 10
_LATEST_MS = 4e12


class Received(NamedTuple):
    frames: list[bytes]
    times: pd.Series  # of reception; NaT where unknown


def is_hex_lines(text: str) -> bool:
    lines = [line for line in text[:100_000].split("\n")[:200] if line.strip()]
    found = [match[2] for match in map(_HEX_LINE.fullmatch, lines) if match]
    return sum(len(each) >= _SHORTEST_HEX and not each.isdigit() for each in found) >= 0.3 * max(len(lines), 1)


def from_hex_lines(text: str, dropped: Counter[str]) -> Received:
    """A frame a line, after an optional label. A label that is a time, as SatNOGS writes, is the reception's."""
    matches = [_HEX_LINE.fullmatch(line) for line in text.split("\n") if line.strip()]
    dropped["not_hex_lines"] += matches.count(None)
    labels = pd.Series([(match[1] or "").strip('" ') for match in matches if match], dtype="string")
    return Received([bytes.fromhex(match[2]) for match in matches if match], text_times(labels).times)


def from_kiss(content: bytes, dropped: Counter[str]) -> Received:
    """A timestamp frame, as gr-satellites writes, dates the data frame after it."""
    before, *pieces = content.split(_END)
    dropped["junk_bytes"] += len(before)
    dropped["cut_frames"] += bool(pieces and pieces.pop())
    frames, times_ms, time_ms = [], [], np.nan
    for piece in filter(None, pieces):
        body = piece[1:].replace(_ESCAPE + b"\xdc", _END).replace(_ESCAPE + b"\xdd", _ESCAPE)
        if piece[0] == _KISS_TIMESTAMP and len(body) == 8 and int.from_bytes(body) < _LATEST_MS:
            time_ms = int.from_bytes(body)
        elif piece[0] & 0x0F == 0 and body:
            frames.append(body)
            times_ms.append(time_ms)
            time_ms = np.nan
        else:
            dropped["kiss_command_frames"] += 1
    return Received(frames, pd.to_datetime(pd.Series(times_ms, dtype=float), unit="ms", utc=True).dt.as_unit("ns"))


def without_ax25(frame: bytes) -> bytes:
    """Less its addresses, control and protocol bytes, if it starts with two or more addresses of shifted letters."""
    for count in range(1, _MOST_ADDRESSES + 1):
        stop = count * _ADDRESS_BYTES
        call_sign = frame[stop - _ADDRESS_BYTES : stop - 1]
        if len(frame) <= stop + 2 or not all(byte % 2 == 0 and 0x40 <= byte <= 0xF4 for byte in call_sign):
            return frame
        # Many radios forget the bit that marks the last address, so an unnumbered frame's control byte counts too.
        if count > 1 and (frame[stop - 1] & 1 or frame[stop] & 0xEF == 0x03):
            return frame[stop + 2 :]
    return frame
