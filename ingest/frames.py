"""Binary frames to columns. Every byte is in a frame that is used, or is counted under a reason."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..mission.frames import Frame, FrameField
from ..physics.timescale import SECOND_NS
from ..physics.vectors import Array
from .crc import crc16_ccitt


def stored_type(field: FrameField, frame: Frame) -> np.dtype:
    return np.dtype(
        {"big": ">", "little": "<"}[frame.byte_order] + field.type[0].replace("s", "i") + str(field.size_bytes)
    )


def decode_frames(content: bytes, frame: Frame) -> tuple[Array, pd.DataFrame, dict[str, int]]:
    """The times, the fields, and what was dropped."""
    data, length, sync = np.frombuffer(content, dtype=np.uint8), frame.length_bytes, frame.sync_bytes
    starts = np.flatnonzero(data[: max(len(data) - len(sync) + 1, 0)] == sync[0])
    for place, byte in enumerate(sync):
        starts = starts[data[starts + place] == byte]
    whole = starts[starts + length <= len(data)]
    rows = sliding_window_view(data, length)[whole] if len(whole) else np.zeros((0, length), dtype=np.uint8)
    intact = np.ones(len(rows), dtype=bool)
    if frame.crc:
        intact = crc16_ccitt(rows[:, len(sync) :]) == 0
    intact[intact] = _apart(whole[intact], length)
    wanted = intact.copy()
    if frame.apid is not None:
        wanted &= (rows[:, len(sync)].astype(int) & 7) << 8 | rows[:, len(sync) + 1] == frame.apid

    # A sync word inside an intact frame is only data. Any other starts a frame that is damaged or cut.
    good = np.r_[-length, whole[intact], len(data)]
    others = starts[starts >= good[np.searchsorted(good, starts, side="right") - 1] + length]
    ends = np.minimum(others + length, np.minimum(np.r_[others[1:], len(data)], good[np.searchsorted(good, others)]))
    cut = others + length > len(data)
    dropped = {
        "junk_bytes": len(data) - length * int(intact.sum()) - int(np.sum(ends - others)),
        "bad_checksum_frames": int(np.sum(~cut)),
        "cut_frames": int(cut.sum()),
        "other_apid_frames": int(np.sum(intact & ~wanted)),
    }
    rows = rows[wanted]
    with np.errstate(invalid="ignore"):
        fields = pd.DataFrame({field.name: _values(rows, field, frame) for field in frame.fields})
    time_ns = np.full(len(rows), pd.Timestamp(frame.clock.epoch).value)
    for name, seconds in frame.clock.seconds.items():
        fraction, whole_s = np.modf(fields[name].to_numpy() * seconds)
        time_ns += whole_s.astype(np.int64) * SECOND_NS + np.round(fraction * SECOND_NS).astype(np.int64)
    return time_ns, fields, dropped


def _values(rows: Array, field: FrameField, frame: Frame) -> Array:
    stored = np.ascontiguousarray(rows[:, field.offset : field.offset + field.size_bytes]).view(
        stored_type(field, frame)
    )
    return stored[:, 0].astype(float) * field.scale + field.add


def _apart(starts: Array, length: int) -> Array:
    """Of frames that overlap, keeps the first."""
    keep = np.ones(len(starts), dtype=bool)
    for k in np.flatnonzero(np.diff(starts) < length) + 1:
        previous = k - 1
        while not keep[previous]:
            previous -= 1
        keep[k] = starts[k] - starts[previous] >= length
    return keep
