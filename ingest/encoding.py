"""A telemetry table to the profile's frames: the inverse of decoding, for the simulator."""

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from ..mission.profile import Profile
from ..physics.timescale import SECOND_NS, to_ns
from .crc import checksums
from .fields import write_field
from .framing import signature

_UNSEGMENTED = 0xC000


def encode_frames(table: pd.DataFrame, profile: Profile) -> bytes:
    """Each value is rounded to its field's step and clipped to its range."""
    frame = profile.frame
    if frame is None:
        raise InputError(profile.name, "the profile has no [frame], so frames cannot be written")
    clock, curved = frame.clock, any(field.polynomial for field in frame.fields)
    if frame.packets or frame.samples or frame.kiss or curved or clock.year or clock.scale != "utc" or not clock.names:
        raise InputError(
            profile.name,
            "only a stream of one kind of frame, with one sample, linear fields and a UTC count is written",
        )
    values = {each.source: table[each.name].to_numpy() / each.factor for each in profile.channels if each.name in table}
    left_ns = to_ns(table["time"]) - pd.Timestamp(clock.epoch).value
    for name, seconds in sorted(clock.seconds.items(), key=lambda part: -part[1]):
        values[name], left_ns = np.divmod(left_ns, round(seconds * SECOND_NS))

    rows, sync = np.zeros((len(table), frame.length_bytes), dtype=np.uint8), len(frame.sync_bytes)
    for field in frame.fields:
        write_field(rows, field, frame.byte_order, values.get(field.name, np.zeros(len(table))))
    for offset, _, byte in signature(frame, frame):
        rows[:, offset] = byte
    if frame.apid is not None:
        rows[:, sync + 2], rows[:, sync + 3] = np.divmod(_UNSEGMENTED | np.arange(len(table)) % 2**14, 256)
    if frame.crc:
        size, starts = frame.crc_bytes, np.arange(sync, rows.size, frame.length_bytes)
        sums = checksums(frame.crc, np.frombuffer(rows.tobytes(), np.uint8), starts, frame.length_bytes - sync - size)
        order = ">" if frame.crc_byte_order == "big" else "<"
        rows[:, -size:] = sums.astype(f"{order}u{size}").reshape(-1, 1).view(np.uint8)
    return rows.tobytes()
