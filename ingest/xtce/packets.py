"""The kinds of packet that an XTCE file and the profile describe together."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...mission.errors import InputError
from ...mission.frames import SPACE_PACKET_HEADER_BYTES, Frame
from ..content import LARGEST_DOCUMENT_BYTES, check_xml, read_content
from ..frames.restrictions import XtceField, XtceFrame, XtcePacket
from ..text import as_text
from .containers import Container, concrete_containers, container_bytes, end_byte, rivals_of
from .criteria import all_of, compared
from .definitions import Definitions, Unsupported
from .encodings import checksum_name
from .fields import fields_of
from .layouts import Entry, Layout, without_indices

_LONGEST_BYTES = 70_000


def with_xtce_fields(frame: Frame, path: Path, needed: Sequence[str] | None = None) -> XtceFrame:
    """Each concrete container with an APID and a needed field becomes a kind of packet. By default all are needed."""
    containers = concrete_containers(_definitions(path), frame)
    holders = [each for each in containers if needed is None or any(map(each.layout.named, needed))]
    used = [each for each in holders if each.by_apid or (each.problem and needed is not None)]
    if not used:
        raise InputError(path, _why_no_packet(containers, holders, frame, needed))
    for name in needed or ():
        _check_one_parameter(name, [entry for each in used for entry in each.layout.named(name)], path)
    used, warnings = _with_a_clock(used, frame, needed or (), path)
    _check_where(used, frame, needed or (), path)
    kinds, checksums = list[XtcePacket](), set()
    # Of a container and one that extends it, a packet belongs to the second if it can.
    for container in sorted(used, key=lambda each: -len(each.layout.lineage)):
        with _refusing(path, container.layout):
            if container.problem:
                raise Unsupported(container.problem)
            fields, samples = fields_of(container.layout, frame, needed)
            checksum = frame.crc or (_declared_checksum(container.layout, fields) if frame.xtce_checksum else None)
            kinds += _kinds(container, containers, frame.model_copy(update={"crc": checksum}), fields, samples)
            checksums.add(checksum)
    if len(checksums) > 1:
        raise InputError(path, "has packets with different checksums; choose one kind with frame.apid")
    _check_keys_apply(frame, kinds, any(checksums), path)
    common = {key: getattr(frame, key) for key in ("kiss", "ax25", "sync", "constants", "clock", "crc_from")}
    common |= {"crc": checksums.pop(), "crc_byte_order": frame.crc_byte_order or frame.byte_order}
    return XtceFrame.model_construct(packets=tuple(kinds), warnings=tuple(warnings), **common)


def _definitions(path: Path) -> Definitions:
    text = as_text(read_content(path, LARGEST_DOCUMENT_BYTES))
    if text is None:
        raise InputError(path, "is binary, where an XTCE file was expected")
    check_xml(path, text)
    try:
        return Definitions(ElementTree.fromstring(text.strip()))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(path, f"is not XTCE that can be read: {error}") from error


@contextmanager
def _refusing(path: Path, layout: Layout) -> Iterator[None]:
    try:
        yield
    except (ValueError, OverflowError) as error:
        advice = "; give this packet's fields by their offsets in the profile instead" * ("frame." not in str(error))
        raise InputError(path, f"{layout.name}: {error}{advice}") from error


def _why_no_packet(
    containers: list[Container], holders: list[Container], frame: Frame, needed: Sequence[str] | None
) -> str:
    if holders and frame.apid is not None:
        return (
            f"has no packet of frame.apid {frame.apid} with the profile's fields; {holders[0].layout.name} has another"
        )
    if holders:
        cause = holders[0].problem or "it is not restricted to an APID; if it is a space packet, set frame.apid"
        return f"defines no packet with an APID: {holders[0].layout.name}: {cause}"
    if not needed:
        return "defines no packet with an APID"
    names = {entry.parameter[-1] + entry.member for each in containers for entry in each.layout.entries}
    nearest = ", ".join(difflib.get_close_matches(needed[0], sorted(names)[:20_000], cutoff=0))
    return f"defines no packet with a field such as '{needed[0]}'" + f"; the nearest are {nearest}" * bool(nearest)


def _check_one_parameter(name: str, entries: list[Entry], path: Path) -> None:
    paths = list(dict.fromkeys(without_indices(each.path) for each in entries))
    if len(paths) > 1:
        shown = " and ".join(paths[:4])
        raise InputError(path, f"'{name}' is {len(paths)} parameters, {shown}; name one by its path in the profile")


def _with_a_clock(
    used: list[Container], frame: Frame, needed: Sequence[str], path: Path
) -> tuple[list[Container], list[str]]:
    """A container that cannot be dated is left out, with a warning, only if others have all its needed fields."""
    lacking = [[name for name in frame.clock_fields if not each.layout.named(name)] for each in used]
    dated, warnings = [each for each, names in zip(used, lacking, strict=True) if not names], []
    for container, names in zip(used, lacking, strict=True):
        own = [name for name in needed if container.layout.named(name)]
        if names:
            cause = f"{container.layout.name} has no field '{names[0]}' for the clock"
            if not dated or not all(any(each.layout.named(name) for each in dated) for name in own):
                raise InputError(path, f"{container.layout.name}: {container.problem}" if container.problem else cause)
            warnings.append(f"is read without the packets of one container, because in {path.name} {cause}")
        for name in (*frame.clock_fields, *frame.where):
            _check_one_parameter(name, container.layout.named(name), path)
    return dated, warnings


def _check_where(used: list[Container], frame: Frame, needed: Sequence[str], path: Path) -> None:
    """A container may lack a field of `where` only if its readings are not among those that the field selects."""
    for name in frame.where:
        selected = [each.layout for each in used if each.layout.named(name)]
        if not selected:
            names = {entry.parameter[-1] + entry.member for each in used for entry in each.layout.entries}
            nearest = ", ".join(difflib.get_close_matches(name, sorted(names)[:20_000], cutoff=0))
            raise InputError(path, f"'{name}' is named by frame.where, but is not a field; the nearest are {nearest}")
        for layout in (each.layout for each in used if not each.layout.named(name)):
            if any(layout.named(column) and each.named(column) for column in needed for each in selected):
                raise InputError(path, f"'{name}' is named by frame.where, but {layout.name} lacks it; set frame.apid")


def _check_keys_apply(frame: Frame, kinds: list[XtcePacket], has_checksum: bool, path: Path) -> None:
    if frame.samples > 1 and all(kind.samples == 1 for kind in kinds):
        raise InputError(path, f"repeats none of the profile's fields, so frame.samples = {frame.samples} cannot apply")
    if frame.sample_interval_s and not any(kind.sample_interval_s for kind in kinds):
        raise InputError(path, "gives each sample a time of its own, so frame.sample_interval_s cannot apply")
    if frame.byte_order == "little" and not has_checksum:
        raise InputError(path, "gives each field's byte order itself, so frame.byte_order cannot apply")
    for key in (key for key in ("crc_from", "crc_byte_order") if getattr(frame, key) is not None and not has_checksum):
        raise InputError(path, f"declares no checksum, and the profile has no frame.crc, so frame.{key} cannot apply")


def _kinds(
    container: Container, containers: list[Container], frame: Frame, fields: list[XtceField], samples: int
) -> Iterator[XtcePacket]:
    layout, sync_bytes = container.layout, len(frame.sync_bytes)
    where = all_of(
        compared(entry, 8 * sync_bytes, "==", str(value), True)
        for name, value in frame.where.items()
        for entry in layout.named(name)
    )
    tested = [each.field for part in (*container.by_apid.values(), where) for one in part for each in one]
    used_bytes = max(
        [sync_bytes + SPACE_PACKET_HEADER_BYTES + 1, frame.crc_from or 0]
        + [end_byte(each) + each.stride * (samples - 1) for each in (*fields, *tested)]
        + [each.offset + len(each.hex) // 2 for each in frame.constants]
    )
    own_bytes, longer = container_bytes(layout, frame), frame.longer or not layout.fixed_length
    # The checksum may be the container's last field, or follow it. The packet's own header tells which.
    lengths = [frame.length_bytes] if frame.length_bytes else sorted({own_bytes, own_bytes + frame.crc_bytes})
    lengths = [each for each in lengths if used_bytes + frame.crc_bytes <= each <= _LONGEST_BYTES]
    if not lengths:
        given = f"frame.length_bytes is {frame.length_bytes}" if frame.length_bytes else f"it has {own_bytes}"
        raise Unsupported(f"the profile's fields and checksum need {used_bytes + frame.crc_bytes} bytes, but {given}")
    own_times = any(each.stride for each in fields if each.name in frame.clock_fields)
    keys: dict[str, Any] = {"container": layout.name, "fields": tuple(fields), "longer": longer, "samples": samples}
    keys["sample_interval_s"] = frame.sample_interval_s if samples > 1 and not own_times else 0.0
    keys["may_be_padded"] = not {"longer", "length_bytes"} & frame.model_fields_set
    for apid, restriction in container.by_apid.items():
        rivals = rivals_of(container, containers, apid, frame)
        for length in lengths[: 1 if longer else None]:
            within = tuple(one for one in rivals if all(end_byte(each.field) <= length for each in one))
            yield XtcePacket.model_construct(
                apid=apid, length_bytes=length, restriction=all_of([restriction, where]), rivals=within, **keys
            )


def _declared_checksum(layout: Layout, fields: list[XtceField]) -> str | None:
    """That of the container, of its last field, or of a field that is read."""
    holders = [each for member in layout.lineage for each in member.node.findall("BinaryEncoding")]
    holders += [entry.kind for each in fields for entry in layout.named(each.name)[:1]]
    holders += [entry.kind for entry in layout.entries[-1:]]
    for check in (each for holder in holders for each in holder.iter("ErrorDetectCorrect")):
        if name := checksum_name(check):
            return name
        raise Unsupported("its checksum is of a kind not known here: set frame.crc, or frame.xtce_checksum = false")
    return None
