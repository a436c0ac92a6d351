"""A telemetry table to the profile's frames: the inverse of decoding, for the simulator."""

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from ..mission.frames import SPACE_PACKET_HEADER_BYTES
from ..mission.profile import Profile
from ..physics.timescale import SECOND_NS, to_ns
from .crc import crc16_ccitt
from .frames import stored_type

_UNSEGMENTED = 0xC000


def encode_frames(table: pd.DataFrame, profile: Profile) -> bytes:
    """Each value is rounded to its field's step and clipped to its range."""
    frame = profile.frame
    if frame is None:
        raise InputError(profile.name, "the profile has no [frame], so frames cannot be written")
    values = {each.source: table[each.name].to_numpy() / each.factor for each in profile.channels if each.name in table}
    left_ns = to_ns(table["time"]) - pd.Timestamp(frame.clock.epoch).value
    for name, seconds in sorted(frame.clock.seconds.items(), key=lambda part: -part[1]):
        values[name], left_ns = np.divmod(left_ns, round(seconds * SECOND_NS))

    rows, sync = np.zeros((len(table), frame.length_bytes), dtype=np.uint8), len(frame.sync_bytes)

    def store(offset: int, numbers: np.ndarray) -> None:
        rows[:, offset : offset + numbers.itemsize] = numbers.reshape(-1, 1).view(np.uint8)

    rows[:, :sync] = np.frombuffer(frame.sync_bytes, dtype=np.uint8)
    if frame.apid is not None:
        data_bytes = frame.length_bytes - sync - SPACE_PACKET_HEADER_BYTES
        for number, word in enumerate((frame.apid, _UNSEGMENTED | np.arange(len(table)) % 2**14, data_bytes - 1)):
            store(sync + 2 * number, np.broadcast_to(word, len(table)).astype(">u2"))
    for field in frame.fields:
        kind, stored = (
            stored_type(field, frame),
            (values.get(field.name, np.zeros(len(table))) - field.add) / field.scale,
        )
        if kind.kind != "f":
            stored = np.clip(np.round(np.nan_to_num(stored)), np.iinfo(kind).min, np.iinfo(kind).max)
        store(field.offset, stored.astype(kind))
    if frame.crc:
        store(frame.length_bytes - 2, crc16_ccitt(rows[:, sync:-2]).astype(">u2"))
    return rows.tobytes()
