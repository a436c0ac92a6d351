"""Checksums of many frames at once."""

from functools import cache

import numpy as np
from numba import njit

from ..physics.vectors import Array

# Bits, polynomial (reversed where reflected), first value, reflected, final XOR.
_MODELS = {
    "crc8": (8, 0x07, 0, False, 0),
    "crc16-ccitt": (16, 0x1021, 0xFFFF, False, 0),
    "crc16-xmodem": (16, 0x1021, 0, False, 0),
    "crc16-x25": (16, 0x8408, 0xFFFF, True, 0xFFFF),
    "crc16-kermit": (16, 0x8408, 0, True, 0),
    "crc16-modbus": (16, 0xA001, 0xFFFF, True, 0),
    "crc32": (32, 0xEDB88320, 0xFFFFFFFF, True, 0xFFFFFFFF),
    "crc32c": (32, 0x82F63B78, 0xFFFFFFFF, True, 0xFFFFFFFF),
}
_BLOCK = 64


def checksums(name: str, data: Array, starts: Array, length: int) -> Array:
    """Of `length` bytes from each start, all of which must lie inside the data."""
    if name == "sum16":
        return _sums(data, starts, length) & 0xFFFF
    bits, _, first, reflected, final = _MODELS[name]
    return _crcs(data, starts, length, _table(name), bits, first, reflected) ^ final


@cache
def _table(name: str) -> Array:
    bits, polynomial, _, reflected, _ = _MODELS[name]
    table = np.arange(256) << (0 if reflected else bits - 8)
    for _ in range(8):
        if reflected:
            table = (table >> 1) ^ (table & 1) * polynomial
        else:
            table = (table << 1) ^ (table >> (bits - 1) & 1) * polynomial
    return table & (2**bits - 1)


@njit(cache=True)
def _sums(data: Array, starts: Array, length: int) -> Array:
    sums = np.zeros(len(starts), dtype=np.int64)
    for k, start in enumerate(starts):
        sums[k] = data[start : start + length].sum()
    return sums


@njit(cache=True)
def _crcs(data: Array, starts: Array, length: int, table: Array, bits: int, first: int, reflected: bool) -> Array:
    crcs = np.full(len(starts), first, dtype=np.int64)
    # Frames advance side by side, since each step of one CRC waits on its last.
    for block in range(0, len(starts), _BLOCK):
        some, at = crcs[block : block + _BLOCK], starts[block : block + _BLOCK]
        for place in range(length):
            for k in range(len(some)):
                crc, byte = some[k], np.int64(data[np.uint64(at[k] + place)])
                if reflected:
                    some[k] = (crc >> 8) ^ table[(crc ^ byte) & 255]
                else:
                    some[k] = (crc << 8) ^ table[((crc >> (bits - 8)) ^ byte) & 255]
    return crcs & ((1 << bits) - 1)
