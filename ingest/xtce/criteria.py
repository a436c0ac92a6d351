"""An XTCE container's restriction criteria, as comparisons of its fields with numbers."""

import itertools
import math
from collections.abc import Iterable
from xml.etree.ElementTree import Element

from ...mission.frames import FrameField
from ..frames.restrictions import OPERATORS, Alternatives, Comparison
from .definitions import DEEPEST, Definitions, Name, Unsupported, integer, is_true
from .encodings import labels_of, number_layout
from .layouts import Entry, Layout

_MOST_ALTERNATIVES = 256
_SPELT_OUT = {
    "eq": "==",
    "neq": "!=",
    "ne": "!=",
    "lt": "<",
    "leq": "<=",
    "le": "<=",
    "gt": ">",
    "geq": ">=",
    "ge": ">=",
}
_ALL_OF = ("RestrictionCriteria", "ComparisonList", "BooleanExpression", "ANDedConditions")


def restriction_of(
    layout: Layout, definitions: Definitions, first_bit: int, readable_part: bool = False
) -> Alternatives:
    """Combine a container's restriction with its base containers'.

    `first_bit` is where the container starts in the frame. With `readable_part`, a test that cannot be read is taken to
    hold.
    """

    def alternatives(node: Element, system: Name, depth: int) -> Alternatives:
        try:
            if node.tag in ("Comparison", "Condition"):
                return _comparison(node, system, layout, definitions, first_bit)
            if node.tag not in (*_ALL_OF, "ORedConditions") or depth > DEEPEST:
                raise Unsupported(f"its restriction has a {node.tag}, which is not read")
            parts = [alternatives(child, system, depth + 1) for child in node]
            return all_of(parts) if node.tag in _ALL_OF else tuple(itertools.chain(*parts))
        except Unsupported:
            if readable_part:
                return ((),)
            raise

    found = ((each, each.node.find("BaseContainer/RestrictionCriteria")) for each in layout.lineage)
    return all_of(alternatives(node, each.system, 0) for each, node in found if node is not None)


def all_of(parts: Iterable[Alternatives]) -> Alternatives:
    parts = list(parts)
    if math.prod(map(len, parts)) > _MOST_ALTERNATIVES:
        raise Unsupported(f"its restriction has over the limit of {_MOST_ALTERNATIVES} alternatives")
    return tuple(tuple(itertools.chain(*chosen)) for chosen in itertools.product(*parts))


def field_at(entry: Entry, first_bit: int, raw: bool = False) -> FrameField:
    """An enumeration's or a boolean's value is its raw one."""
    try:
        if entry.bit is None or entry.bits is None or entry.bit < 0:
            raise ValueError("has no fixed place" + f": {entry.cause}" * bool(entry.cause and entry.bit is None))
        raw = raw or bool(labels_of(entry.kind))
        return FrameField(name="", **number_layout(entry.kind, first_bit + entry.bit, entry.bits, raw))
    except (ValueError, OverflowError) as error:
        cause = str(error) if type(error) is ValueError else "has a type that cannot be read"
        raise Unsupported(f"'{entry.parameter[-1]}{entry.member}' {cause}") from error


def compared(entry: Entry, first_bit: int, operator: str, text: str, calibrated: bool) -> Alternatives:
    """The calibrated value of an enumeration or a boolean is its label, which may stand for several raw values."""
    field, labels = field_at(entry, first_bit, raw=not calibrated), labels_of(entry.kind)
    name = entry.parameter[-1] + entry.member
    if not (calibrated and text in labels):
        try:
            value = float(integer(text) if text.lower().startswith(("0x", "0o", "0b")) else text)
            return ((Comparison(field, operator, value),),)
        except (ValueError, OverflowError):
            known = f" (those are {', '.join(labels)[:200]})" * bool(labels)
            raise Unsupported(f"'{text}' is no number and no label of '{name}'{known}") from None
    if operator == "==":
        return tuple(_between(field, *limits) for limits in labels[text])
    if operator == "!=":
        return all_of(((Comparison(field, "<", low),), (Comparison(field, ">", high),)) for low, high in labels[text])
    raise Unsupported(f"its restriction compares the labels of '{name}' by size")


def _between(field: FrameField, lowest: float, highest: float) -> tuple[Comparison, ...]:
    if lowest == highest:
        return (Comparison(field, "==", lowest),)
    limits = (Comparison(field, ">=", lowest), Comparison(field, "<=", highest))
    return tuple(each for each in limits if math.isfinite(each.value))


def _comparison(node: Element, system: Name, layout: Layout, definitions: Definitions, first_bit: int) -> Alternatives:
    sides = [node] if node.tag == "Comparison" else node.findall("ParameterInstanceRef")
    operator = (node.get("comparisonOperator") or node.findtext("ComparisonOperator") or "==").strip()
    operator = _SPELT_OUT.get(operator, operator)
    if len(sides) != 1 or operator not in OPERATORS or sides[0].get("instance", "0") != "0":
        raise Unsupported("its restriction is not a comparison of one of its fields with a value")
    reference = sides[0].get("parameterRef", "")
    parameter, member = definitions.parameter_and_member(reference, system)
    entries = [each for each in layout.entries if (each.parameter, each.member) == (parameter, member)]
    if len({each.bit for each in entries}) != 1:
        raise Unsupported(f"its restriction is on '{reference}', which it does not hold exactly once")
    text = (node.get("value") or node.findtext("Value") or "").strip()
    return compared(entries[0], first_bit, operator, text, is_true(sides[0], "useCalibratedValue", True))
