"""The concrete containers of an XTCE file, and which packets belong to each."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...mission.frames import SPACE_PACKET_HEADER_BYTES, Frame, FrameField
from ..frames.restrictions import Alternatives
from .criteria import restriction_of
from .definitions import Definitions, Unsupported, is_true
from .layouts import Layout, layout_of

_APIDS, _APID_BIT, _APID_BITS = 2048, 5, 11
_MOST_APIDS = 64  # of one container; with more, its restriction does not really choose any


@dataclass
class Container:
    """A concrete container, with what is left of its restriction under each APID that it allows."""

    layout: Layout
    by_apid: dict[int, Alternatives]
    problem: str = ""


def concrete_containers(definitions: Definitions, frame: Frame) -> list[Container]:
    layouts = [layout_of(each, definitions) for each in definitions.containers]
    parts = {name for layout in layouts for name in layout.included}
    found = []
    for layout in layouts:
        is_a_part = layout.container.name in parts and len(layout.lineage) == 1
        if is_true(layout.container.node, "abstract") or is_a_part:
            continue
        try:
            if layout.problem:
                raise Unsupported(layout.problem)
            restriction = restriction_of(layout, definitions, 8 * len(frame.sync_bytes))
            found.append(Container(layout, _by_apid(restriction, layout, frame)))
        except Unsupported as error:
            if frame.apid is None or _may_have_apid(layout, definitions, frame):
                found.append(Container(layout, {}, str(error)))
    return found


def _may_have_apid(layout: Layout, definitions: Definitions, frame: Frame) -> bool:
    """A restriction that cannot be read as a whole may still rule out the profile's APID."""
    with suppress(Unsupported):
        restriction = restriction_of(layout, definitions, 8 * len(frame.sync_bytes), readable_part=True)
        return bool(layout.problem or _by_apid(restriction, layout, frame))
    return True


def _by_apid(restriction: Alternatives, layout: Layout, frame: Frame) -> dict[int, Alternatives]:
    first_bit, found = 8 * len(frame.sync_bytes), dict[int, Alternatives]()
    has_apid = any((each.bit, each.bits) == (_APID_BIT, _APID_BITS) for each in layout.entries)
    for comparisons in restriction:
        allowed, others = np.ones(_APIDS, bool), []
        for each in comparisons:
            bit = 8 * (each.field.offset or 0) + each.field.bit - first_bit
            plain = not (each.field.parts or each.field.polynomial)
            if plain and (bit, each.field.bits) == (_APID_BIT, _APID_BITS):
                allowed &= each.holds_for(np.arange(_APIDS, dtype=float))
                continue
            if plain and not has_apid and (bit, each.field.bits, each.operator) == (0, 16, "=="):
                allowed &= np.arange(_APIDS) == each.value % _APIDS  # the header's first two bytes as one number
            others.append(each)
        if frame.apid is not None:
            allowed &= np.arange(_APIDS) == frame.apid
        for apid in np.flatnonzero(allowed).tolist() if allowed.sum() <= _MOST_APIDS else ():
            found[apid] = (*found.get(apid, ()), tuple(others))
    return found if layout.end_bit > 8 * SPACE_PACKET_HEADER_BYTES or not layout.fixed_length else {}


def rivals_of(container: Container, containers: list[Container], apid: int, frame: Frame) -> Alternatives:
    """The restrictions of other containers that could claim the same packets, unless these are the more general."""
    layout, own, rivals = container.layout, [set(one) for one in container.by_apid[apid]], list[Any]()
    for other in (each for each in containers if apid in each.by_apid and each is not container):
        if other.layout.container in layout.lineage or layout.container in other.layout.lineage:
            continue
        shorter, longer = sorted((layout, other.layout), key=lambda each: container_bytes(each, frame))
        same_length = container_bytes(shorter, frame) == container_bytes(longer, frame)
        if not (same_length or frame.longer or frame.length_bytes or not shorter.fixed_length):
            continue
        for comparisons in other.by_apid[apid]:
            if set(comparisons) in own and layout.entries != other.layout.entries:
                raise Unsupported(f"no restriction or length tells its packets from those of {other.layout.name}")
            if not any(set(comparisons) <= one for one in own):
                rivals.append(comparisons)
    return tuple(rivals)


def container_bytes(layout: Layout, frame: Frame) -> int:
    return len(frame.sync_bytes) + -(-layout.end_bit // 8)


def end_byte(field: FrameField) -> int:
    return max(-(-(8 * part.offset + part.bit + part.bits) // 8) for part in field.pieces)
