"""One field of many frames: from bits to numbers, and back."""

import numpy as np

from ...mission.frames import ByteOrder, FrameField
from ...numerics.vectors import Array


def read_field(rows: Array, field: FrameField, frame_order: ByteOrder, sample: int = 0) -> Array:
    rows = rows[:, sample * field.stride :]
    little = (field.byte_order or frame_order) == "little"
    if field.offset is not None and field.bit == 0 and field.bits in (8, 16, 32, 64):
        stored = rows[:, field.offset : field.offset + field.bits // 8].view(_dtype(field, little))[:, 0]
    else:
        joined = np.zeros(len(rows), dtype=np.uint64)
        for byte, shift, bits in _pieces(field, little):
            joined = joined << np.uint64(bits) | rows[:, byte] >> shift & 2**bits - 1
        if field.type[0] == "s":
            stored = (joined << np.uint64(64 - field.bits)).view(np.int64) >> 64 - field.bits
        else:
            stored = (
                joined.astype(f"u{field.bits // 8}").view(f"f{field.bits // 8}") if field.type[0] == "f" else joined
            )
    with np.errstate(invalid="ignore", over="ignore"):
        values = stored.astype(float)
        if field.missing is not None:
            values[stored == field.missing] = np.nan
        if field.polynomial:
            return np.polynomial.polynomial.polyval(values, field.polynomial)
        if field.scale != 1:
            values *= field.scale
        return values + field.add if field.add else values


def write_field(rows: Array, field: FrameField, frame_order: ByteOrder, values: Array, sample: int = 0) -> None:
    """Rounded to the field's step and clipped to its range. The rows' bits there must still be zero."""
    if field.polynomial:
        raise ValueError(f"field '{field.name}' has a polynomial, which cannot be written")
    stored = (values - field.add) / field.scale
    if field.type[0] == "f":
        joined = stored.astype(f"f{field.bits // 8}").view(f"u{field.bits // 8}").astype(np.uint64)
    else:
        low = -(2.0 ** (field.bits - 1)) if field.type[0] == "s" else 0.0
        high = min(low + 2.0**field.bits - 1, np.nextafter(2.0**63, 0))
        joined = (
            np.clip(np.round(np.nan_to_num(stored, nan=field.missing or 0)), low, high).astype(np.int64).view(np.uint64)
        )
    for byte, shift, bits in reversed(_pieces(field, (field.byte_order or frame_order) == "little")):
        rows[:, byte + sample * field.stride] |= (joined & np.uint64(2**bits - 1)).astype(np.uint8) << shift
        joined = joined >> np.uint64(bits)


def _dtype(field: FrameField, little: bool) -> str:
    return "><"[little] + field.type[0].replace("s", "i") + str(field.bits // 8)


def _pieces(field: FrameField, little: bool) -> list[tuple[int, int, int]]:
    """Byte, shift and width of each run of the field's bits, most significant first."""
    pieces = []
    for part in field.pieces:
        first, own = 8 * part.offset + part.bit, []
        for byte in range(first // 8, (first + part.bits + 7) // 8):
            start, stop = max(first, 8 * byte), min(first + part.bits, 8 * byte + 8)
            own.append((byte, 8 * byte + 8 - stop, stop - start))
        pieces += own[::-1] if little and not field.parts else own
    return pieces
