"""KISS, the framing between a radio's modem and its host."""

import re
from collections import Counter

import numpy as np
import pandas as pd

END, _ESCAPE = b"\xc0", b"\xdb"
_TIMESTAMP = 0x09
_LATEST_MS = 4e12
_SAMPLE_BYTES = 200_000
_SOUND_SHARE = 0.8  # of the pieces between frame ends; noise on the line may spoil the rest
# A command byte, and then only whole escapes.
_SOUND_PIECE = re.compile(rb"[\x00-\x06\x09\x10\x20\x30\x40\x50\x60\x70\x80](?:[^\xdb]++|\xdb[\xdc\xdd])*+")


def starts_as_kiss(content: bytes) -> bool:
    return content.startswith(END) and END in content[1:]


def looks_like_kiss(content: bytes) -> bool:
    """Space packets also hold C0 00, but they neither start and end with C0 nor have it twice between packets."""
    sample = content[:_SAMPLE_BYTES]
    pieces = list(filter(None, sample.split(END)[1:-1]))
    sound = sum(bool(_SOUND_PIECE.fullmatch(each)) for each in pieces)
    delimited = content.startswith(END) or content.rstrip(b"\r\n").endswith(END) or sample.count(END * 2) > sound / 2
    return delimited and sound >= max(_SOUND_SHARE * len(pieces), 1)


def from_kiss(content: bytes, dropped: Counter[str]) -> tuple[list[bytes], pd.Series]:
    """The data frames and their times. A timestamp frame, as gr-satellites writes, dates the data frame after it."""
    before, *pieces = content.split(END)
    dropped["junk_bytes"] += len(before)
    dropped["cut_frames"] += bool(pieces and pieces.pop())
    frames, times_ms, time_ms = [], [], np.nan
    for piece in filter(None, pieces):
        body = _unescaped(piece[1:])
        if piece[0] == _TIMESTAMP and len(body) == 8 and int.from_bytes(body) < _LATEST_MS:
            time_ms = int.from_bytes(body)
        elif piece[0] & 0x0F == 0 and body:
            frames.append(body)
            times_ms.append(time_ms)
            time_ms = np.nan
        else:
            dropped["kiss_command_frames"] += 1
    return frames, pd.to_datetime(pd.Series(times_ms, dtype=float), unit="ms", utc=True).dt.as_unit("ns")


def is_one_frame(line: bytes) -> bool:
    return len(line) > 3 and line.startswith(END) and line.endswith(END) and END not in line.strip(END)


def without_kiss(line: bytes) -> bytes:
    """The data of a line that is one KISS frame. Any other line stays as it is."""
    return _unescaped(line.strip(END)[1:]) if is_one_frame(line) else line


def _unescaped(body: bytes) -> bytes:
    return body.replace(_ESCAPE + b"\xdc", END).replace(_ESCAPE + b"\xdd", _ESCAPE)
