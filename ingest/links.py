"""Frames that a receiver has already set apart: KISS files and lines of hex, with or without AX.25."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from ..mission.frames import Frame
from ..physics.timescale import to_ns
from ..physics.vectors import Array
from .clocks import NO_TIME
from .framing import passes_checksum, signature

Received = list[tuple[int, bytes]]  # reception time or NO_TIME, and the frame
_KISS_DATA, _KISS_TIME = 0, 9
_SEPARATOR = re.compile(r"[|,;\t]")
_ADDRESS_BYTES, _MOST_ADDRESSES = 7, 10
_CALL_SIGN = bytes(ord(letter) << 1 for letter in " ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789")


def kiss_frames(content: bytes, dropped: Counter[str]) -> Received:
    """A command 9 with Unix milliseconds, as gr-satellites writes it, dates the frame after it."""
    *pieces, tail = content.split(b"\xc0")
    dropped["junk_bytes"] += len(tail) + len(pieces[0] if pieces else b"")
    frames, received = [], NO_TIME
    for piece in filter(None, pieces[1:]):
        piece = piece.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
        if piece[0] == _KISS_TIME and len(piece) == 9 and int.from_bytes(piece[1:]) < 2**42:
            received = int.from_bytes(piece[1:]) * 1_000_000
        elif piece[0] & 15 == _KISS_DATA:
            frames.append((received, piece[1:]))
            received = NO_TIME
        else:
            dropped["other_frames"] += 1
    return frames


def hex_frames(text: str, dropped: Counter[str]) -> Received:
    """The frame is a line's longest cell, and the reception time is its first, if that is an ISO time."""
    stamps, frames = [], []
    for line in filter(str.strip, text.split("\n")):
        cells = [cell.strip(" \"'") for cell in _SEPARATOR.split(line)]
        try:
            frames.append(bytes.fromhex(max(cells, key=len).removeprefix("0x")))
            stamps.append(cells[0] if ":" in cells[0] else "")
        except ValueError:
            dropped["unreadable_lines"] += 1
    times = pd.to_datetime(pd.Series(stamps, dtype="string"), format="ISO8601", utc=True, errors="coerce")
    return list(zip(to_ns(times.where(times.dt.year.between(1957, 2100))).tolist(), frames, strict=True))


def sort_frames(received: Received, frame: Frame, dropped: Counter[str]) -> list[tuple[Array, Array]]:
    """For each kind of packet, its intact frames as rows, and when each was first received."""
    marks, kinds = [signature(frame, packet) for packet in frame.kinds], []
    by_kind: list[Received] = [[] for _ in frame.kinds]
    for time_ns, content in received:
        content = _without_ax25(content) if frame.ax25 else content
        for packet, wanted, group in zip(frame.kinds, marks, by_kind, strict=True):
            if len(content) == packet.length_bytes and all(content[at] & mask == bits for at, mask, bits in wanted):
                group.append((time_ns, content))
                break
        else:
            dropped["other_frames"] += 1
    for packet, group in zip(frame.kinds, by_kind, strict=True):
        first: dict[bytes, int] = {}
        for time_ns, content in group:
            first[content] = min(first.get(content, time_ns), time_ns, key=lambda t: (t == NO_TIME, t))
        data, length = np.frombuffer(b"".join(first), dtype=np.uint8), packet.length_bytes
        intact = passes_checksum(data, np.arange(0, len(data), length), length, frame)
        dropped["repeated_frames"] += len(group) - len(first)
        dropped["bad_checksum_frames"] += int(np.sum(~intact))
        kinds.append((data.reshape(-1, length)[intact], np.array(list(first.values()), dtype=np.int64)[intact]))
    return kinds


def _without_ax25(content: bytes) -> bytes:
    """Addresses, then a control byte for unnumbered information and a protocol byte."""
    for count in range(2, _MOST_ADDRESSES + 1):
        end = count * _ADDRESS_BYTES
        if len(content) < end + 2 or content[end - _ADDRESS_BYTES : end - 1].strip(_CALL_SIGN):
            break
        if content[end] & 0xEF == 3:
            return content[end + 2 :]
    return content
