"""Space packets follow each other by their lengths, which shows a header inside another packet to be mere data."""

import bisect
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...mission.frames import SPACE_PACKET_HEADER_BYTES, Frame
from ...numerics.vectors import Array

_UNSEGMENTED, _COUNTS = 3, 2**14


class Header(NamedTuple):
    start: int
    end: int
    apid: int
    flags: int
    sequence_count: int


def header_at(content: bytes | memoryview, place: int, sync: bytes) -> Header | None:
    """Read the primary header at this place. None unless the sync word, a possible header and some data stand there."""
    first = place + len(sync)
    if first + SPACE_PACKET_HEADER_BYTES >= len(content) or (sync and content[place:first] != sync):
        return None
    word = int.from_bytes(content[first : first + SPACE_PACKET_HEADER_BYTES])
    if word >> 45 or not word:  # another version, or padding
        return None
    end = first + SPACE_PACKET_HEADER_BYTES + 1 + (word & 0xFFFF)
    return Header(place, end, word >> 32 & 0x7FF, word >> 30 & 3, word >> 16 & 0x3FFF)


def packets_from(content: bytes | memoryview, place: int, sync: bytes) -> Iterator[Header]:
    while header := header_at(content, place, sync):
        yield header
        place = header.end


def inside_other_packets(data: Array, frame: Frame, starts: Array, ends: Array) -> Array:
    """Mark which of these possible packets, in the order of their starts, are only bytes inside another packet.

    From each packet the lengths are followed. If they lead exactly to a later packet or to the end of the data, what
    they stepped over is no packet. Damage can lead there by luck, so `_may_be_damage` has the last word.
    """
    content, places = data.data, starts.tolist()
    # Most packets end where the next one starts, and need no walk.
    followed = np.r_[starts[1:], len(data)][: len(starts)] == ends
    breaks = np.flatnonzero(~followed).tolist()
    landings, dead_ends, apids = {*places, len(data)}, set[int](), Counter[int]()
    links, place = [], 0
    while place < len(data):
        number = bisect.bisect_left(places, place)
        if place in landings and followed[number]:
            if (later := bisect.bisect_left(breaks, number)) == len(breaks):
                break
            place = places[breaks[later]]
        chain = _chain(content, place, frame.sync_bytes, landings, dead_ends, apids)
        first = bisect.bisect_right(places, place)
        stop = bisect.bisect_left(places, chain[-1].end) if chain else first
        apids.update(each.apid for each in chain)
        if stop > first and _may_be_damage(content, frame, chain, places, range(first, stop), None):
            stop = first
        elif stop > first:
            links.append((chain, range(first, stop)))
        place = places[stop] if stop < len(places) else len(data)
    inside = np.zeros(len(starts), bool)
    for chain, hidden in links:
        inside[hidden.start : hidden.stop] = not _may_be_damage(content, frame, chain, places, hidden, apids)
    return inside


def _chain(
    content: memoryview, place: int, sync: bytes, landings: set[int], dead_ends: set[int], apids: Counter[int]
) -> list[Header]:
    """Follow the packets' lengths from one start.

    The chain is empty unless it reaches a landing, or the data end inside a packet of an APID that was met before.
    """
    chain = []
    for header in packets_from(content, place, sync):
        chain.append(header)
        if header.end in landings or (header.end > len(content) and chain[1:] and apids[header.apid] > 1):
            return chain
        if header.end in dead_ends:
            break
    dead_ends.update(each.start for each in chain[1:])
    return []


def _may_be_damage(
    content: memoryview, frame: Frame, chain: list[Header], places: list[int], hidden: range, apids: Counter[int] | None
) -> bool:
    """Whether a hidden packet leads to the same place as the chain, and the one that hides it is the less credible.

    `apids` counts those of the whole stream, once they are known.
    """
    sync, own, chain_starts = frame.sync_bytes, {kind.apid for kind in frame.kinds}, [each.start for each in chain]
    joints, tried = {min(each.end, len(content)) for each in chain}, set[int]()
    following = header_at(content, chain[-1].end, sync)
    for number in reversed(hidden):
        inner, joins = header_at(content, places[number], sync), False
        for header in packets_from(content, places[number], sync):
            if (joins := header.end in joints) or header.end > chain[-1].end or header.start in tried:
                break
            tried.add(header.start)
        if not inner or not joins:
            continue
        outer = chain[bisect.bisect_right(chain_starts, inner.start) - 1]
        if outer.end > len(content) or (outer.apid in own and outer.flags == inner.flags):
            return True  # that one was cut, or its length is damaged
        if following and _fills_a_gap(chain[0], inner, following):
            return True
        if apids is not None and apids[outer.apid] < 2 and outer.flags != _UNSEGMENTED:
            return True  # junk that passes for a header
    return False


def _fills_a_gap(before: Header, inner: Header, after: Header) -> bool:
    """Whether the sequence counts show that the hidden packet would otherwise be missing."""

    def is_next(one: Header, other: Header) -> bool:
        return one.apid == other.apid and (other.sequence_count - one.sequence_count) % _COUNTS == 1

    return (is_next(inner, after) or is_next(before, inner)) and not is_next(before, after)
