"""Where the frames are in a stream of bytes. Every byte is in a frame that is used, or is counted under a reason."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..mission.frames import SPACE_PACKET_HEADER_BYTES, Frame, Packet
from ..physics.vectors import Array
from .crc import checksums

Signature = list[tuple[int, int, int]]  # offset, mask, value
_CHUNK_BYTES = 1 << 22


def signature(frame: Frame, packet: Packet) -> Signature:
    """The bits that every frame of a kind has."""
    marks = [(place, 255, byte) for place, byte in enumerate(frame.sync_bytes)]
    if packet.apid is not None:
        at = len(frame.sync_bytes)
        high, low = divmod(packet.length_bytes - at - SPACE_PACKET_HEADER_BYTES - 1, 256)
        marks += [(at + 5, 255, low), (at + 1, 255, packet.apid & 255), (at, 0xE7, packet.apid >> 8)]
        marks += [(at + 4, 255, high)]
    for marker in packet.match:
        marks += [(marker.offset + place, 255, byte) for place, byte in enumerate(bytes.fromhex(marker.hex))]
    return marks


def rows_at(data: Array, starts: Array, length: int) -> Array:
    if not len(starts):
        return np.zeros((0, length), dtype=np.uint8)
    if (np.diff(starts) == length).all():
        return data[starts[0] : starts[-1] + length].reshape(-1, length)
    return sliding_window_view(data, length)[starts]


def passes_checksum(data: Array, starts: Array, length: int, frame: Frame) -> Array:
    if not frame.crc:
        return np.ones(len(starts), dtype=bool)
    sync, size = len(frame.sync_bytes), frame.crc_bytes
    sent = np.zeros(len(starts), dtype=np.int64)
    for place in range(size)[:: 1 if frame.crc_byte_order == "big" else -1]:
        sent = sent << 8 | data[starts + (length - size + place)]
    return checksums(frame.crc, data, starts + sync, length - sync - size) == sent


def split_stream(content: bytes, frame: Frame, dropped: Counter[str]) -> list[Array]:
    """For each kind of packet, its intact frames, one a row."""
    data, sizes = np.frombuffer(content, dtype=np.uint8), np.array([packet.length_bytes for packet in frame.kinds])
    if not frame.packets and len(data) % frame.length_bytes == 0:
        rows = data.reshape(-1, frame.length_bytes)
        if (
            all((rows[:, at] & mask == value).all() for at, mask, value in signature(frame, frame))
            and passes_checksum(data, np.arange(0, len(data), frame.length_bytes), frame.length_bytes, frame).all()
        ):
            return [rows]

    found = [_candidates(data, frame, packet) for packet in frame.kinds]
    intact = []
    for starts, size in zip(found, sizes, strict=True):
        whole = starts[starts + size <= len(data)]
        intact.append(whole[passes_checksum(data, whole, int(size), frame)])
    starts, kinds = np.concatenate(intact), np.repeat(np.arange(len(sizes)), [len(each) for each in intact])
    order = np.argsort(starts, kind="stable")
    starts, kinds = starts[order], kinds[order]
    keep = _apart(starts, starts + sizes[kinds], len(data))
    starts, kinds = starts[keep], kinds[keep]

    taken = np.concatenate([np.c_[starts, starts + sizes[kinds]], _foreign(content, starts, sizes[kinds], frame)])
    dropped["other_apid_frames"] += len(taken) - len(starts)
    taken = np.r_[[[0, 0]], taken[np.argsort(taken[:, 0])], [[len(data), len(data)]]]
    # A frame's mark inside an intact frame is only data. Any other starts a frame that is damaged or cut.
    marks = np.unique(np.concatenate(found))
    if frame.sync:
        marks = _search(data, signature(frame, frame)[: len(frame.sync_bytes)])
    after = np.searchsorted(taken[:, 0], marks, side="right")
    outside = marks >= taken[after - 1, 1]
    marks, after, lengths = marks[outside], after[outside], np.full(outside.sum(), sizes[0])
    for kind_starts, size in zip(found, sizes, strict=True):
        lengths[np.isin(marks, kind_starts)] = size
    ends = np.minimum(marks + lengths, np.minimum(np.r_[marks[1:], len(data)], taken[after, 0]))
    cut = (marks + lengths > len(data)) | (frame.crc is None)
    dropped["junk_bytes"] += len(data) - int(np.diff(taken).sum()) - int(np.sum(ends - marks))
    dropped["bad_checksum_frames"] += int(np.sum(~cut))
    dropped["cut_frames"] += int(cut.sum())
    return [rows_at(data, starts[kinds == kind], int(size)) for kind, size in enumerate(sizes)]


def _search(data: Array, marks: Signature) -> Array:
    room = max(len(data) - max(at for at, _, _ in marks), 0)
    at, mask, value = marks[0]
    starts = np.flatnonzero(data[at : at + room] & mask == value)
    for at, mask, value in marks[1:]:
        starts = starts[data[starts + at] & mask == value]
    return starts


def _candidates(data: Array, frame: Frame, packet: Packet) -> Array:
    length = packet.length_bytes
    if marks := signature(frame, packet):
        return _search(data, marks)
    if not frame.crc:
        return np.arange(0, len(data), length)
    # With no mark, every offset is tried. A checksum passes by chance, so a frame also needs an intact neighbour.
    room, found = max(len(data) - length + 1, 0), [np.zeros(0, dtype=np.int64)]
    for first in range(0, room, _CHUNK_BYTES):
        offsets = np.arange(first, min(first + _CHUNK_BYTES, room))
        found.append(offsets[passes_checksum(data, offsets, length, frame)])
    starts = np.concatenate(found)
    return starts[np.isin(starts - length, np.r_[starts, -length]) | np.isin(starts + length, np.r_[starts, len(data)])]


def _apart(starts: Array, ends: Array, size: int) -> Array:
    """Of frames that overlap, keeps the first, unless it ends nowhere: then it was cut, and the next ran into it."""
    followed = np.isin(ends, np.r_[starts, size])
    keep = np.ones(len(starts), dtype=bool)
    last = -1
    for k in np.flatnonzero(starts[1:] < np.maximum.accumulate(ends)[:-1]) + 1:
        last = int(k) - 1 if keep[k - 1] else last
        if starts[k] < ends[last]:
            keep[k if followed[last] else last] = False
    return keep


def _foreign(content: bytes, starts: Array, sizes: Array, frame: Frame) -> Array:
    """Start and end of the space packets with other APIDs, which follow each other between the wanted ones."""
    data, sync, found = np.frombuffer(content, dtype=np.uint8), frame.sync_bytes, []
    wanted = {packet.apid for packet in frame.kinds}
    gaps = np.c_[np.r_[0, starts + sizes], np.r_[starts, len(content)]]
    for at, stop in gaps[gaps[:, 1] > gaps[:, 0]].tolist() if frame.apid is not None else ():
        while content.startswith(sync, at) and at + len(sync) + SPACE_PACKET_HEADER_BYTES < stop:
            header = content[at + len(sync) : at + len(sync) + SPACE_PACKET_HEADER_BYTES]
            length = len(sync) + SPACE_PACKET_HEADER_BYTES + int.from_bytes(header[4:]) + 1
            if header[0] >> 5 or not any(header) or at + length > stop or int.from_bytes(header[:2]) & 2047 in wanted:
                break
            if at + length < stop and not passes_checksum(data, np.array([at]), length, frame)[0]:
                break
            found.append((at, at + length))
            at += length
    return np.array(found, dtype=np.int64).reshape(-1, 2)
