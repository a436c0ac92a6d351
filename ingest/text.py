"""Bytes to text, for the files that people save."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from ..mission.errors import InputError
from .content import LONGEST_LINE_BYTES, MOST_LINES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES, _PIECE_BYTES = 4096, 1 << 21
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u2013": "-", "\u2019": "'"}
_LOOKALIKES |= dict.fromkeys("\ufeff\u200b\u200e\u200f", "")
_LOOKALIKES |= {chr(0xFF01 + n): chr(0x21 + n) for n in range(94)}  # full-width forms
_LOOKALIKE = re.compile(f"[{''.join(_LOOKALIKES)}]")


def as_text(content: bytes) -> str | None:
    """Decode a file as text, with plain spaces, minus signs and line ends. None for a binary file."""
    return "".join(_pieces(content)) if is_text(content) else None


def plain(text: str) -> str:
    """Return text with ASCII for what only looks like it, and without a terminal's colour codes."""
    text = re.sub(r"\x1b\[[\d;]*m", "", text) if "\x1b" in text else text
    return text if text.isascii() else _LOOKALIKE.sub(lambda match: _LOOKALIKES[match[0]], text)


def is_text(content: bytes) -> bool:
    if content.startswith((b"\xff" * 8, b"\0" * 8)):  # padding
        return False
    head = next(_pieces(content[: 4 * _SAMPLE_BYTES]), "")[:_SAMPLE_BYTES]
    return sum(character < " " and character not in "\t\n" for character in head) <= 0.02 * len(head) + 1


def whole_lines(path: Path, content: bytes) -> Iterator[str]:
    """The text a few megabytes at a time, each piece less its last line's end, so that it is never held whole."""
    if max(content.count(b"\n"), content.count(b"\r")) > MOST_LINES:
        raise InputError(path, f"has over the limit of {MOST_LINES:,} lines; split it")
    rest = ""
    for piece in _pieces(content):
        if len(rest) + len(piece.partition("\n")[0]) > LONGEST_LINE_BYTES:
            raise InputError(path, f"has a line over the limit of {LONGEST_LINE_BYTES / 1e6:g} MB")
        lines, end, rest = (rest + piece).rpartition("\n")
        if end:
            yield lines
    if rest:
        yield rest


def _pieces(content: bytes) -> Iterator[str]:
    decoder, held = codecs.getincrementaldecoder(_encoding(content))(errors="replace"), ""
    for first in range(0, len(content), _PIECE_BYTES):
        last = first + _PIECE_BYTES >= len(content)
        try:
            text = held + decoder.decode(content[first : first + _PIECE_BYTES], last)
        except UnicodeError:  # a byte-order mark with nothing whole after it
            return
        held = "\r" if text.endswith("\r") and not last else ""
        text = text.removesuffix(held)
        yield plain(text).replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    sample = content[:_SAMPLE_BYTES]
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes.count(0) > 0.9 * len(high_bytes):
            return name
    if content.isascii():
        return "utf-8"
    # UTF-8 that is cut or has a damaged byte is still UTF-8: another code page spells almost none of it by chance.
    decoder, whole, broken = codecs.getincrementaldecoder("utf-8")(errors="replace"), 0, 0
    for first in range(0, len(content), _PIECE_BYTES):
        text = decoder.decode(content[first : first + _PIECE_BYTES])
        broken += text.count("\ufffd")
        whole += len(text) - len(text.encode("ascii", errors="ignore")) - text.count("\ufffd")
    return "utf-8" if whole >= broken else "cp1252"
