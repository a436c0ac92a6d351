"""An input file's bytes, within limits."""

import zlib
from pathlib import Path

from ..mission.errors import InputError, read_bytes

LARGEST_BYTES = 1_000_000_000
_GZIP, _PIECE_BYTES = b"\x1f\x8b\x08", 1 << 16


def check_size(path: Path, size_bytes: int, state: str = "") -> None:
    if size_bytes > LARGEST_BYTES:
        raise InputError(path, f"is over the limit of {LARGEST_BYTES / 1e6:,.0f} MB{state}; split it")


def read_input(path: Path) -> bytes:
    """Gzip is known by its mark, and unpacked."""
    if path.exists() and not path.is_file():
        raise InputError(path, "is not a regular file")
    check_size(path, path.stat().st_size if path.exists() else 0)
    content = read_bytes(path)
    return _unpacked(path, content) if content.startswith(_GZIP) else content


def _unpacked(path: Path, content: bytes) -> bytes:
    pieces, size, stream = [], 0, zlib.decompressobj(31)
    try:
        for start in range(0, len(content), _PIECE_BYTES):
            rest = content[start : start + _PIECE_BYTES]
            while rest and (not stream.eof or rest.strip(b"\0")):
                stream = zlib.decompressobj(31) if stream.eof else stream
                pieces.append(stream.decompress(rest))
                size, rest = size + len(pieces[-1]), stream.unused_data
                check_size(path, size, " when unpacked")
    except zlib.error as error:
        raise InputError(path, f"is a damaged gzip file: {error}") from error
    if not stream.eof:
        raise InputError(path, "is a gzip file that is cut short; `gzip -dc` recovers what is there")
    return b"".join(pieces)
