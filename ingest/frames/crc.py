"""Checksums of many frames at once."""

from functools import cache

import numpy as np

from ...mission.frames import ByteOrder, Frame
from ...numerics.compiled import leaf
from ...numerics.vectors import Array

# Width, polynomial, first value, whether bits go least significant first, and the last XOR.
CATALOGUE = {
    "crc8": (8, 0x07, 0x00, False, 0x00),
    "crc16-ccitt": (16, 0x1021, 0xFFFF, False, 0x0000),
    "crc16-xmodem": (16, 0x1021, 0x0000, False, 0x0000),
    "crc16-x25": (16, 0x1021, 0xFFFF, True, 0xFFFF),
    "crc16-kermit": (16, 0x1021, 0x0000, True, 0x0000),
    "crc16-modbus": (16, 0x8005, 0xFFFF, True, 0x0000),
    "crc16-arc": (16, 0x8005, 0x0000, True, 0x0000),
    "crc32": (32, 0x04C11DB7, 0xFFFFFFFF, True, 0xFFFFFFFF),
    "crc32c": (32, 0x1EDC6F41, 0xFFFFFFFF, True, 0xFFFFFFFF),
}
_TOGETHER = 64  # frames in step: each byte of one waits on the last, so several keep the processor busy


def checksums(name: str, data: Array, starts: Array, length: int) -> Array:
    """Compute the checksum of `length` bytes of the data from each start."""
    if name == "sum16":
        running = np.concatenate([np.zeros(1, np.uint16), np.cumsum(data, dtype=np.uint16)])
        return (running[starts + length] - running[starts]).astype(np.int64)
    width, polynomial, first, reflected, last = CATALOGUE[name]
    values, data = np.full(len(starts), first, dtype=np.int64), data.view()
    data.flags.writeable = False  # one array type, so that the kernel is compiled once
    _divide(data, starts.astype(np.uint64), length, _table(width, polynomial, reflected), width, reflected, values)
    return values ^ last


def frame_checksums(frame: Frame, data: Array, starts: Array, length: int) -> Array:
    """The bytes that should end each frame."""
    first = len(frame.sync_bytes) if frame.crc_from is None else frame.crc_from
    values = checksums(frame.crc or "", data, starts + first, length - frame.crc_bytes - first)
    order: ByteOrder = frame.crc_byte_order or frame.byte_order
    return values.astype(f"{'>' if order == 'big' else '<'}u{frame.crc_bytes}").reshape(-1, 1).view(np.uint8)


@cache
def _table(width: int, polynomial: int, reflected: bool) -> Array:
    values = np.arange(256, dtype=np.int64) << (0 if reflected else width - 8)
    mirrored = int(f"{polynomial:0{width}b}"[::-1], 2)
    for _ in range(8):
        values = (
            (values >> 1) ^ (values & 1) * mirrored
            if reflected
            else (values << 1) ^ (values >> (width - 1) & 1) * polynomial
        )
    return values & (2**width - 1)


@leaf
def _divide(data: Array, starts: Array, length: int, table: Array, width: int, reflected: bool, values: Array) -> None:
    mask, top = (1 << width) - 1, width - 8
    for first in range(0, len(starts), _TOGETHER):
        group, crcs = starts[first : first + _TOGETHER], values[first : first + _TOGETHER]
        for place in range(length):
            shifted = data[place:]
            for k in range(len(group)):
                if reflected:
                    crcs[k] = (crcs[k] >> 8) ^ table[(crcs[k] ^ shifted[group[k]]) & 0xFF]
                else:
                    crcs[k] = (crcs[k] << 8 & mask) ^ table[(crcs[k] >> top ^ shifted[group[k]]) & 0xFF]
