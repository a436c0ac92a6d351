"""Numbers in rows of bytes, both ways. Big-endian bits count from a byte's top, little-endian from its bottom."""

import numpy as np

from ..mission.frames import FrameField
from ..physics.vectors import Array

_WHOLE_BITS = (8, 16, 32, 64)


def read_field(rows: Array, field: FrameField, byte_order: str) -> Array:
    order, kind = field.byte_order or byte_order, field.type[0].replace("s", "i")
    if not field.bit and not field.low_bits and field.bits in _WHOLE_BITS:
        size = field.bits // 8
        stored = rows[:, field.offset : field.offset + size].view(f"{'>' if order == 'big' else '<'}{kind}{size}")[:, 0]
    else:
        stored = np.zeros(len(rows), dtype=np.uint64)
        for byte, shift in _bit_places(field, order):
            stored = stored << np.uint64(1) | (rows[:, byte] >> shift & 1)
        if kind == "f":
            stored = stored.astype(f"u{field.bits // 8}").view(f"f{field.bits // 8}")
        elif kind == "i":
            stored = (stored << np.uint64(64 - field.bits)).view(np.int64) >> (64 - field.bits)
    with np.errstate(invalid="ignore", over="ignore"):
        values = stored.astype(float)
        if field.polynomial:
            return np.polynomial.polynomial.polyval(values, field.polynomial)
        return values * field.scale + field.add if field.scale != 1 or field.add else values


def write_field(rows: Array, field: FrameField, byte_order: str, values: Array) -> None:
    """Into bits that are still zero. Integers are rounded and clipped."""
    stored, size = (values - field.add) / field.scale, field.bits // 8
    if field.type[0] == "f":
        pattern = stored.astype(f"f{size}").view(f"u{size}").astype(np.uint64)
    else:
        low = -(2.0 ** (field.bits - 1)) * (field.type[0] == "s")
        top = np.floor(np.nextafter(low + 2.0**field.bits, -np.inf))
        pattern = np.clip(np.round(np.nan_to_num(stored)), low, top).astype(np.int64 if low else np.uint64)
        pattern = pattern.view(np.uint64)
    for power, (byte, shift) in enumerate(reversed(_bit_places(field, field.byte_order or byte_order))):
        rows[:, byte] |= (pattern >> np.uint64(power) & np.uint64(1)).astype(np.uint8) << shift


def _bit_places(field: FrameField, order: str) -> list[tuple[int, int]]:
    """The byte and the shift of each bit, the most significant first."""
    places = []
    for offset, first, bits in field.pieces:
        run = [divmod(8 * offset + first + k, 8) for k in range(bits)]
        places += [(byte, 7 - bit) for byte, bit in run] if order == "big" else run[::-1]
    return places
