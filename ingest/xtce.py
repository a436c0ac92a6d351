"""Packet layouts from an XTCE file. Only its reading is the library's; framing and decoding stay ours."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..mission.errors import InputError
from ..mission.frames import SPACE_PACKET_HEADER_BYTES, Frame
from ..mission.schema import validate
from .content import LARGEST_DOCUMENT_BYTES, check_xml, read_content
from .text import as_text

_APID_PLACE = (5, 11)  # first bit and width, in the primary header


def with_xtce_fields(frame: Frame, path: Path) -> Frame:
    """Each concrete container that has an APID, a fixed length and the clock's fields becomes a kind of packet."""
    from space_packet_parser.xtce.definitions import XtcePacketDefinition

    content = read_content(path, LARGEST_DOCUMENT_BYTES)
    check_xml(path, as_text(content) or "<!DOCTYPE")
    try:
        with warnings.catch_warnings(action="ignore"):
            containers = XtcePacketDefinition.from_xtce(io.BytesIO(content)).containers
    except Exception as error:  # the library raises many kinds
        raise InputError(path, f"is not XTCE that can be read: {error}") from error
    packets, refusals = [], []
    for name, container in containers.items():
        try:
            packet = None if container.abstract else _packet(container, containers, frame)
        except (ValueError, RecursionError) as error:
            refusals.append(f"{name}: {error}")
            continue
        if packet and frame.apid in (None, packet["apid"]):
            packets.append(packet)
    if not packets:
        raise InputError(path, "; ".join(["defines no usable packet with an APID", *refusals[:3]]))
    kept = frame.model_dump(exclude={"xtce", "apid", "fields", "packets"})
    return validate(Frame, kept | {"packets": packets}, path)


def _packet(container: Any, containers: dict[str, Any], frame: Frame) -> dict[str, Any] | None:
    lineage = [container]
    while lineage[0].base_container_name and len(lineage) <= len(containers):
        lineage.insert(0, containers[lineage[0].base_container_name])
    wanted = {}
    for criterion in (each for member in lineage for each in member.restriction_criteria or ()):
        if getattr(criterion, "operator", None) not in ("==", "eq"):
            raise ValueError("only restrictions to one value are supported")
        wanted[criterion.referenced_parameter] = float(criterion.required_value)

    fields, bit, apid, sync = {}, 0, None, len(frame.sync_bytes)
    for parameter in (each for member in lineage for each in _parameters(member)):
        encoding = parameter.parameter_type.encoding
        bits = (
            getattr(encoding, "size_in_bits", None)
            or getattr(encoding, "fixed_size_in_bits", None)
            or getattr(encoding, "fixed_length", None)
        )
        if not isinstance(bits, int):
            raise ValueError(f"{parameter.name} has no fixed size")
        if (bit, bits) == _APID_PLACE:
            apid = wanted.pop(parameter.name, None)
        if field := _field(encoding, bits):
            fields[parameter.name] = field | {"name": parameter.name, "offset": sync + bit // 8, "bit": bit % 8}
        bit += bits
    if apid is None or bit <= 8 * SPACE_PACKET_HEADER_BYTES:
        return None
    for name in set(frame.clock.seconds if frame.clock else ()).difference(fields):
        raise ValueError(f"it has no field '{name}' for the clock")
    return {"apid": int(apid), "length_bytes": sync + -(-bit // 8), "fields": list(fields.values()), "where": wanted}


def _parameters(container: Any) -> Iterator[Any]:
    for entry in container.entry_list:
        yield from _parameters(entry) if hasattr(entry, "entry_list") else [entry]


def _field(encoding: Any, bits: int) -> dict[str, Any] | None:
    """None for what cannot be read rightly, such as text or a spline calibrator: that is left out, and not guessed."""
    letters = {
        "unsigned": "u",
        "signed": "s",
        "twosComplement": "s",
        "twosCompliment": "s",
        "IEEE754": "f",
        "IEEE754_1985": "f",
    }
    letter, calibrator = letters.get(getattr(encoding, "encoding", "")), getattr(encoding, "default_calibrator", None)
    terms = getattr(calibrator, "coefficients", ())
    if (
        not letter
        or bits > 64
        or (letter == "f" and bits < 32)
        or encoding.context_calibrators
        or (calibrator and not terms)
    ):
        return None
    degree = max((int(term.exponent) for term in terms), default=-1)
    if degree > 20:
        return None
    polynomial = [sum(term.coefficient for term in terms if term.exponent == power) for power in range(degree + 1)]
    order = "little" if encoding.byte_order == "leastSignificantByteFirst" else "big"
    return {"type": f"{letter}{bits}", "byte_order": order, "polynomial": polynomial}
