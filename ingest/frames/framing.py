"""Finding the frames in bytes. Every byte is in a frame that is found, or is counted under a reason."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...mission.counts import counted
from ...mission.frames import SPACE_PACKET_HEADER_BYTES, Frame, Packet
from ...numerics.vectors import Array
from .crc import frame_checksums
from .packet_chain import header_at, inside_other_packets, packets_from
from .restrictions import is_restricted, meets_restrictions

_FILLERS = (b"\x00", b"\xff", b"\x55", b"\xaa")
_BLOCK_ROWS = 8192
_ONE_PACKET_BYTES = 4096  # in a larger file, one header alone may be chance
Mark = tuple[int, int, int]  # a byte's offset, the mask of its fixed bits, and their value


def marks(frame: Frame, kind: Packet) -> list[Mark]:
    """What every frame of this kind has in common."""
    found = [(place, 0xFF, byte) for place, byte in enumerate(frame.sync_bytes)]
    if kind.apid is not None:
        first = len(found)
        high, low = divmod((kind.length_bytes or 0) - first - SPACE_PACKET_HEADER_BYTES - 1, 256)
        found += [(first + 1, 0xFF, kind.apid & 0xFF), (first, 0xE7, kind.apid >> 8)]
        found += [] if kind.longer else [(first + 5, 0xFF, low), (first + 4, 0xFF, high)]
    return found + [
        (each.offset + n, 0xFF, byte) for each in kind.constants for n, byte in enumerate(bytes.fromhex(each.hex))
    ]


def find_frames(
    data: Array, frame: Frame, dropped: Counter[str], edges: Array | None = None, warnings: list[str] | None = None
) -> list[Array]:
    """The starts of the intact frames of each kind. `edges` are those of the lines or KISS frames, if any."""
    kinds, warnings = frame.kinds, [] if warnings is None else warnings
    if edges is None and len(kinds) == 1 and (aligned := _back_to_back(data, frame, kinds[0])) is not None:
        wanted = _is_wanted(data, frame, kinds[0], aligned)
        dropped["unwanted_frames"] += int(np.sum(~wanted))
        return [aligned[wanted]]

    found = [_candidates(data, frame, kind, edges) for kind in kinds]
    starts, ends = (np.concatenate([each[part] for each in found]) for part in (0, 1))
    which = np.repeat(np.arange(len(kinds)), [len(each[0]) for each in found])
    wanted = np.concatenate([_is_wanted(data, frame, kind, each[0]) for kind, each in zip(kinds, found, strict=True)])
    intact = _intact(data, frame, starts, ends)
    if edges is not None:
        intact &= ends <= edges[np.searchsorted(edges, starts, side="right")]
    # Of kinds that share their marks, a frame is the one whose `where` it meets.
    order = np.lexsort((~wanted, ~intact, starts))
    tied = (np.diff(starts[order]) == 0) & (~(intact & wanted)[order[1:]] | (np.diff(ends[order]) == 0))
    order = order[np.r_[True, ~tied][: len(order)]]
    starts, ends, which, wanted, intact = (each[order] for each in (starts, ends, which, wanted, intact))
    if edges is None and all(kind.apid is not None for kind in kinds):
        outer = ~inside_other_packets(data, frame, starts, ends)
        starts, ends, which, wanted, intact = (each[outer] for each in (starts, ends, which, wanted, intact))
    intact[intact] = _apart(starts[intact], ends[intact], len(data), trust_first=frame.crc is not None)

    if edges is not None:
        used = np.unique(np.searchsorted(edges, starts[intact], side="right"))
        damaged = np.setdiff1d(np.searchsorted(edges, starts, side="right"), used) if frame.crc else used[:0]
        dropped["bad_checksum_frames"] += len(damaged)
        dropped["unrecognised_frames"] += len(edges) - 1 - len(used) - len(damaged)
        dropped["junk_bytes"] += int(np.sum(edges[used] - edges[used - 1]) - np.sum((ends - starts)[intact]))
    else:
        if not frame.crc:
            intact[intact] = ~_is_cut(data, frame, starts[intact], ends[intact], starts, warnings)
        marked = ~intact & np.array([bool(marks(frame, kind)) for kind in kinds])[which]
        _count_the_rest(data, frame, starts[intact], ends[intact], starts[marked], ends[marked], dropped)
        if dropped["junk_bytes"] > len(data) / 2 and intact.any():
            warnings.append(f"is mostly junk or padding: {dropped['junk_bytes']:,} of its {len(data):,} bytes")
    dropped["unwanted_frames"] += int(np.sum(intact & ~wanted))
    return [starts[intact & wanted & (which == number)] for number in range(len(kinds))]


def other_length(data: Array, frame: Frame, kind: Packet, found: Array, edges: Array | None) -> tuple[int, int] | None:
    """The commonest length, and the number, of packets that are of this kind but for their length.

    `found` are the starts of the frames of all kinds. A packet counts only if it ends where another or its line does.
    """
    shortest = len(frame.sync_bytes) + SPACE_PACKET_HEADER_BYTES + 1
    starts, ends = _candidates(data, frame, kind.model_copy(update={"longer": True, "length_bytes": shortest}), edges)
    fits = (ends - starts == kind.length_bytes) | (kind.longer & (ends - starts > (kind.length_bytes or 0)))
    other = ~np.isin(starts, found) & ~fits & (ends <= len(data)) & _is_wanted(data, frame, kind, starts)
    if not other.any() or (len(found) and np.bincount((ends - starts)[other]).max() < 2):
        return None
    if edges is None:
        other &= ~inside_other_packets(data, frame, starts, ends)
        other[other] = [
            end == len(data) or bool(header_at(data.data, end, frame.sync_bytes)) for end in ends[other].tolist()
        ]
    else:
        other &= np.isin(ends, edges)
    counts = np.bincount((ends - starts)[other], minlength=1)
    return (int(counts.argmax()), int(counts.max())) if counts.max() > (len(data) > _ONE_PACKET_BYTES) else None


def _back_to_back(data: Array, frame: Frame, kind: Packet) -> Array | None:
    """The usual case, quickly: nothing is wrong."""
    length, wanted = kind.length_bytes or 0, marks(frame, kind)
    if len(data) % length or kind.longer:
        return None
    aligned, rows = np.arange(0, len(data), length), data.reshape(-1, length)
    if not all((rows[:, place] & mask == value).all() for place, mask, value in wanted):
        return None
    if frame.crc and (frame_checksums(frame, data, aligned, length) != rows[:, -frame.crc_bytes :]).any():
        return None
    return None if not wanted and _is_padding(data, aligned, length).any() else aligned


def _candidates(data: Array, frame: Frame, kind: Packet, edges: Array | None) -> tuple[Array, Array]:
    """Find where frames of this kind may start and end."""
    length, wanted = kind.length_bytes or 0, marks(frame, kind)
    if edges is not None and kind.apid is None and not frame.sync:
        starts, spare = edges[:-1], np.diff(edges) - length
        padded = np.flatnonzero(spare > 0)
        spare[[k for k in padded.tolist() if _is_filler(data[edges[k] + length : edges[k + 1]].tobytes())]] = 0
        starts = starts[spare == 0]
    elif wanted:
        place, mask, value = wanted[0]
        starts = np.flatnonzero(data[place:] & mask == value)
    elif frame.crc:  # only a checksum can tell where such a frame starts
        starts = np.arange(len(data) - length + 1)
    else:
        starts = np.arange(_first_unpadded(data, length), len(data) - length + 1, length)
    for place, mask, value in wanted:
        starts = starts[starts + place < len(data)]
        starts = starts[data[starts + place] & mask == value]
    if not wanted:
        starts = starts[~_is_padding(data, starts, length)]
    if not kind.longer:
        return starts, starts + length
    header = len(frame.sync_bytes) + SPACE_PACKET_HEADER_BYTES
    starts = starts[starts + header <= len(data)]
    ends = starts + header + 1 + 256 * data[starts + header - 2].astype(int) + data[starts + header - 1]
    return starts[ends - starts >= length], ends[ends - starts >= length]


def _is_filler(content: bytes) -> bool:
    return content[:1] in _FILLERS and not content.strip(content[:1])


def _is_padding(data: Array, starts: Array, length: int) -> Array:
    """One filling byte throughout. With no mark, that would pass for a frame, and may even meet its checksum."""
    rows = np.flatnonzero(np.isin(data[starts], list(b"".join(_FILLERS))))
    for place in range(1, length):
        rows = rows[data[starts[rows] + place] == data[starts[rows]]]
    padding = np.isin(np.arange(len(starts)), rows)
    # One frame of zeros among others may be a true one.
    lone = padding & ~np.r_[True, padding[:-1]] & ~np.r_[padding[1:], True] if len(starts) else padding
    return padding & ~(lone & (data[starts] == 0))


def _first_unpadded(data: Array, length: int) -> int:
    """Frames with no mark lie back to back. After padding at the start, they are counted from the end."""
    return len(data) % length if _is_filler(data[:length].tobytes()) and not _is_filler(data[-length:].tobytes()) else 0


def _is_wanted(data: Array, frame: Frame, kind: Packet, starts: Array) -> Array:
    length, wanted = kind.length_bytes or 0, np.ones(len(starts), bool)
    for first in range(0, len(starts), _BLOCK_ROWS) if is_restricted(kind) and length <= len(data) else ():
        rows = sliding_window_view(data, length)[np.minimum(starts[first : first + _BLOCK_ROWS], len(data) - length)]
        wanted[first : first + _BLOCK_ROWS] = meets_restrictions(rows, kind, frame.byte_order)
    return wanted


def _intact(data: Array, frame: Frame, starts: Array, ends: Array) -> Array:
    intact = ends <= len(data)
    for length in np.unique((ends - starts)[intact]).tolist() if frame.crc else ():
        rows = np.flatnonzero(intact & (ends - starts == length))
        stored = data[starts[rows, None] + np.arange(length - frame.crc_bytes, length)]
        intact[rows] = (frame_checksums(frame, data, starts[rows], length) == stored).all(axis=1)
    return intact


def _is_cut(data: Array, frame: Frame, starts: Array, ends: Array, all_starts: Array, warnings: list[str]) -> Array:
    """Mark the frames that were cut short.

    With no checksum, a frame is whole if what follows it starts where it ends, and cut if that starts inside it.
    """
    cut, stops, doubtful = np.zeros(len(starts), bool), np.r_[starts[1:], len(data)][: len(starts)], 0
    packets = any(kind.apid is not None for kind in frame.kinds)
    for k in np.flatnonzero((ends < stops) & ~np.isin(ends, all_starts)).tolist():
        content, length = data[starts[k] : stops[k]].tobytes(), ends[k] - starts[k]
        if _is_filler(content[length:]) or (packets and _other_packets(content, length, frame)):
            continue
        inside = range(SPACE_PACKET_HEADER_BYTES if packets else length, length)
        cut[k] = any(_other_packets(content, place, frame) for place in inside) or (
            len(frame.sync_bytes) > 1 and frame.sync_bytes in content[1 : length + len(frame.sync_bytes) - 1]
        )
        doubtful += not cut[k]
    if doubtful and any(marks(frame, kind) for kind in frame.kinds):
        warnings.append(
            f"has {counted(doubtful, 'frame')} that junk follows; with no checksum, the last bytes may be junk too"
        )
    elif doubtful:
        warnings.append("is no whole number of frames; with no mark or checksum, a lost byte misreads all after it")
    return cut


def _apart(starts: Array, ends: Array, size: int, trust_first: bool) -> Array:
    """Of two frames that overlap, keep the one that joins its neighbours.

    On a tie, a checksum confirms the first; with none, the first was cut short by the second.
    """
    keep = np.ones(len(starts), dtype=bool)
    clashes = np.flatnonzero(starts[1:] < np.maximum.accumulate(ends)[:-1]) + 1
    if len(clashes):
        joins = 2 * np.isin(ends, np.r_[starts, size]) + trust_first * np.isin(starts, np.r_[0, ends])
        last = 0
        for k in clashes.tolist():
            last = k - 1 if keep[k - 1] else last
            if starts[k] < ends[last]:
                first_wins = joins[last] > joins[k] or (joins[last] == joins[k] and (trust_first or joins[k] > 0))
                keep[k if first_wins else last] = False
    return keep


def _count_the_rest(
    data: Array, frame: Frame, starts: Array, ends: Array, bad_starts: Array, bad_ends: Array, dropped: Counter[str]
) -> None:
    """Between the intact frames lie packets of other APIDs, damaged frames and junk."""
    packets = {kind.apid for kind in frame.kinds if kind.apid is not None}
    firsts, stops = np.r_[0, ends], np.r_[starts, len(data)]
    for first, stop in zip(firsts[stops > firsts].tolist(), stops[stops > firsts].tolist(), strict=True):
        inside = slice(*np.searchsorted(bad_starts, [first, stop]))
        place = first
        for start, end, following in zip(
            bad_starts[inside], bad_ends[inside], [*bad_starts[inside][1:], stop], strict=False
        ):
            _count_between(data[place:start], frame, packets, dropped)
            place, content = min(end, following), data[start:following].tobytes()
            if packets and not frame.crc:  # a packet of another APID may start inside it
                place = next((start + k for k in range(1, place - start) if _other_packets(content, k, frame)), place)
            dropped["cut_frames" if end > place or not frame.crc else "bad_checksum_frames"] += 1
        _count_between(data[place:stop], frame, packets, dropped)


def _count_between(data: Array, frame: Frame, own_apids: set[int], dropped: Counter[str]) -> None:
    apids = _other_packets(data.tobytes(), 0, frame) if own_apids else []
    dropped.update("other_length_frames" if apid in own_apids else "other_apid_frames" for apid in apids)
    dropped["junk_bytes"] += 0 if apids else len(data)


def _other_packets(content: bytes, place: int, frame: Frame) -> list[int]:
    """The APIDs of the whole space packets that fill the room from this place exactly. Empty if they do not."""
    headers = list(packets_from(content, place, frame.sync_bytes))
    return [each.apid for each in headers] if headers and headers[-1].end == len(content) else []
