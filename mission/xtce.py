"""An XTCE container as a list of frame fields. What would shift or change a value unseen is refused."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from .errors import InputError, read_bytes
from .xml import parse_xml

_HEADER_BITS, _APID_BIT, _MOST_BITS, _DEEPEST = 48, 5, 8 * 65_542, 20
_KINDS = {"unsigned": "u", "twosComplement": "s", "twosCompliment": "s", "signed": "s"}
_UNSUPPORTED = {
    "LocationInContainerInBits", "RepeatEntry", "IncludeCondition", "SplineCalibrator", "MathOperationCalibrator",
    "ContextCalibratorList", "DynamicValue", "ByteOrderList", "TerminationChar", "LeadingSize",
}  # fmt: skip


def packet_layout(path: Path, apid: int, sync_bytes: int) -> tuple[list[dict[str, Any]], int]:
    """The fields and the length of the one container that is restricted to the APID."""
    root = parse_xml(read_bytes(path), path)
    try:
        definition = _Definition(root)
        found = [each for each in definition.containers.values() if definition.is_for(each, apid)]
        if len(found) != 1:
            raise ValueError(f"{len(found)} containers are restricted to APID {apid}, where one is needed")
        fields, place = [], 0
        for name, kind in definition.parameters(found[0]):
            bits, field = _encoding(name, kind)
            if field and place >= _HEADER_BITS:
                fields.append(field | {"name": name, "offset": sync_bytes + place // 8, "bit": place % 8})
            place += bits
            if place > _MOST_BITS:
                raise ValueError("the container is longer than a space packet")
    except KeyError as error:
        raise InputError(path, f"refers to {error}, which it does not define") from error
    except ValueError as error:
        raise InputError(path, f"cannot be used: {error}") from error
    return fields, sync_bytes + -(-place // 8)


class _Definition:
    def __init__(self, root: Element) -> None:
        self.containers = {each.attrib["name"]: each for each in root.iter("SequenceContainer")}
        self.types = {each.attrib["name"]: each for each in root.iterfind(".//ParameterTypeSet/*")}
        self.type_of = {each.attrib["name"]: _ref(each, "parameterTypeRef") for each in root.iter("Parameter")}
        self.visits = 0

    def parameters(self, container: Element, depth: int = 0) -> Iterator[tuple[str, Element]]:
        self.visits += 1
        if depth > _DEEPEST or self.visits > _MOST_BITS:
            raise ValueError("its containers are nested without end")
        for entry in (*container.findall("BaseContainer"), *container.findall("EntryList/*")):
            _refuse_unsupported(container.attrib["name"], entry)
            if entry.tag in ("BaseContainer", "ContainerRefEntry"):
                yield from self.parameters(self.containers[_ref(entry, "containerRef")], depth + 1)
            elif entry.tag == "ParameterRefEntry":
                name = _ref(entry, "parameterRef")
                yield name, self.types[self.type_of[name]]
            else:
                raise ValueError(f"{entry.tag} is not supported; list the fields in the profile")

    def is_for(self, container: Element, apid: int) -> bool:
        """The APID is known by its place in the header, whatever it is called."""
        compared = {
            _ref(each, "parameterRef")
            for each in container.iterfind("BaseContainer//Comparison")
            if each.get("value") == str(apid) and each.get("comparisonOperator", "==") == "=="
        }
        place = 0
        for name, kind in self.parameters(container) if compared else ():
            if place >= _APID_BIT:
                return place == _APID_BIT and name in compared
            place += _encoding(name, kind)[0]
        return False


def _ref(element: Element, attribute: str) -> str:
    return element.attrib[attribute].rpartition("/")[2]


def _refuse_unsupported(name: str, element: Element) -> None:
    for tag in _UNSUPPORTED.intersection(each.tag for each in element.iter()):
        raise ValueError(f"'{name}' uses {tag}, which is not supported; list the fields in the profile")


def _encoding(name: str, kind: Element) -> tuple[int, dict[str, Any] | None]:
    """The size, and the field's keys if it is a number."""
    _refuse_unsupported(name, kind)
    if (number := kind.find("IntegerDataEncoding")) is not None:
        bits, letter = int(number.get("sizeInBits", 8)), _KINDS.get(number.get("encoding", "unsigned"))
    elif (number := kind.find("FloatDataEncoding")) is not None:
        bits = int(number.get("sizeInBits", 32))
        letter = "f" if number.get("encoding", "IEEE754").startswith("IEEE") and bits in (32, 64) else None
    elif size := kind.findtext(".//FixedValue"):
        return int(size), None
    else:
        raise ValueError(f"'{name}' has no fixed size")
    if letter is None:
        return bits, None
    order = "little" if number.get("byteOrder") == "leastSignificantByteFirst" else "big"
    field: dict[str, Any] = {"type": f"{letter}{bits}", "byte_order": order}
    if terms := {int(term.attrib["exponent"]): float(term.attrib["coefficient"]) for term in number.iter("Term")}:
        if not 0 <= min(terms) <= max(terms) <= _DEEPEST:
            raise ValueError(f"'{name}' has an exponent outside 0 to {_DEEPEST}")
        field["polynomial"] = [terms.get(power, 0.0) for power in range(max(*terms, 1) + 1)]
    return bits, field
