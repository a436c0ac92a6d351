"""Values to frames: the inverse of decoding, for the simulator."""

import numpy as np
import pandas as pd

from ...mission.frames import Frame, Packet
from ...mission.profile import Profile
from ...numerics.vectors import Array
from ...physics.timescale import SECOND_NS, to_ns
from .crc import frame_checksums
from .fields import write_field
from .framing import marks

_UNSEGMENTED = 0xC000


def encode_packets(values: pd.DataFrame, frame: Frame, kind: Packet) -> Array:
    """A row of bytes for each `samples` rows of the values. A field with no column is zero."""
    count, length = len(values) // kind.samples, kind.length_bytes or 0
    rows = np.zeros((count, length), dtype=np.uint8)
    for field in kind.fields:
        for sample in range((kind.samples if field.stride else 1) * (field.name in values)):
            write_field(
                rows, field, frame.byte_order, values[field.name].to_numpy(dtype=float)[sample :: kind.samples], sample
            )
    for place, _, value in marks(frame, kind):
        rows[:, place] |= value
    if kind.apid is not None:
        first = len(frame.sync_bytes) + 2
        rows[:, first : first + 2] = (
            (_UNSEGMENTED | np.arange(count) % 2**14).astype(">u2").reshape(-1, 1).view(np.uint8)
        )
    if frame.crc:
        rows[:, -frame.crc_bytes :] = frame_checksums(frame, rows.ravel(), np.arange(count) * length, length)
    return rows


def can_encode(profile: Profile, first: pd.Timestamp) -> bool:
    """Whether `encode_frames` can put all the profile's channels, from this time on, in its own frame."""
    frame = profile.frame
    if not (frame and frame.clock and frame.clock.epoch and frame.clock.epoch <= first) or frame.clock.year:
        return False
    plain = not (frame.packets or frame.longer or frame.kiss or frame.where or frame.samples > 1)
    writable = {field.name for field in frame.fields if not field.polynomial}
    return plain and writable >= {field.name for field in frame.fields} | {each.source for each in profile.channels}


def encode_frames(table: pd.DataFrame, profile: Profile) -> bytes:
    """A telemetry table in the profile's frames, with a UTC clock."""
    frame = profile.frame
    if not (frame and frame.clock and frame.clock.epoch):
        raise ValueError(f"the profile '{profile.name}' has no [frame] with a clock and its epoch")
    values = pd.DataFrame(
        {each.source: table[each.name] / each.factor for each in profile.channels if each.name in table}
    )
    left_ns = to_ns(table["time"]) - pd.Timestamp(frame.clock.epoch).value
    for name, seconds in sorted(frame.clock.seconds.items(), key=lambda part: -part[1]):
        values[name], left_ns = np.divmod(left_ns, round(seconds * SECOND_NS))
    return encode_packets(values, frame, frame).tobytes()
