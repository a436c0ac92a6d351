"""Checksums of many frames at once."""

import binascii

import numpy as np

from ..physics.vectors import Array

_CCITT = np.array([binascii.crc_hqx(bytes([byte]), 0) for byte in range(256)], dtype=np.uint16)


def crc16_ccitt(rows: Array) -> Array:
    """CRC-16/CCITT-FALSE, the CCSDS one, of each row of bytes."""
    crc = np.full(len(rows), 0xFFFF, dtype=np.uint16)
    for column in np.ascontiguousarray(rows.T):
        crc = (crc << 8) ^ _CCITT[(crc >> 8) ^ column]
    return crc
