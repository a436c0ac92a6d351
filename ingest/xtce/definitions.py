"""An XTCE file's types, parameters and containers, and the references between them."""

import re
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple
from xml.etree.ElementTree import Element

Name = tuple[str, ...]  # the space systems from the root down, and then the item's own name
TYPES, PARAMETERS, CONTAINERS = "ParameterTypeSet", "ParameterSet", "ContainerSet"
DEEPEST = 50  # of any nesting or inheritance; past this it is taken for a cycle


class Unsupported(ValueError):
    """Something that cannot be honoured. It refuses the file only if a needed field depends on it."""


class Item(NamedTuple):
    name: Name
    node: Element

    @property
    def system(self) -> Name:
        return self.name[:-1]


class Definitions:
    def __init__(self, root: Element) -> None:
        for node in root.iter():
            node.tag = node.tag.rpartition("}")[2]
        self._items: dict[tuple[str, Name], list[Element]] = defaultdict(list)
        self._by_last_name: dict[tuple[str, str], set[Name]] = defaultdict(set)
        self._types: dict[Name, Element] = {}
        self._systems: dict[Element, Name] = {}
        self.containers: list[Item] = []
        self._collect(root, (root.get("name", ""),))
        self.bases: set[Name] = set()  # the containers that others extend
        for container in self.containers:
            with suppress(Unsupported):
                self.bases.update(each.name for each in self.lineage(container)[:-1])

    def find(self, kind: str, reference: str, system: Name) -> Item:
        """Resolve a reference as a path from the space system in which it stands.

        As in Yamcs, a relative path is then tried from each system above. A reference that still leads nowhere is
        taken to mean the one item whose path ends in it, if there is only one.
        """
        steps = [step for step in reference.strip().split("/") if step not in ("", ".")]
        origins = [()] if reference.strip().startswith("/") else [system[:n] for n in range(len(system), -1, -1)]
        names = [name for origin in origins if (kind, name := _walked(origin, steps)) in self._items][:1]
        ending = tuple(step for step in steps if step != "..")
        if ending and not names:
            names = [name for name in self._by_last_name[kind, ending[-1]] if name[-len(ending) :] == ending]
        nodes = [node for name in names for node in self._items[kind, name]]
        if not nodes:
            raise Unsupported(f"'{reference}' is not defined")
        if len(names) > 1 or any(_outline(node) != _outline(nodes[0]) for node in nodes[1:]):
            raise Unsupported(f"'{reference}' is defined more than once")
        return Item(names[0], nodes[0])

    def parameter_and_member(self, reference: str, system: Name) -> tuple[Name, str]:
        """Split a reference such as id/apid, id.apid or mag[0] into the parameter and the path within it."""
        cuts = [len(reference), *(match.start() for match in reversed(list(re.finditer(r"[/.\[]", reference))))]
        for cut in cuts[:DEEPEST]:
            try:
                return self.find(PARAMETERS, reference[:cut], system).name, reference[cut:].replace("/", ".")
            except Unsupported:
                continue
        raise Unsupported(f"'{reference}' is not defined, or is defined more than once")

    def type_of(self, node: Element, attribute: str, depth: int = 0) -> Element:
        """The type that an attribute refers to, with all that it inherits from its base types."""
        if depth > DEEPEST:
            raise Unsupported(f"the type '{node.get(attribute)}' is its own base")
        item = self.find(TYPES, node.get(attribute, ""), self._systems[node])
        if item.name not in self._types:
            whole = item.node
            if item.node.get("baseType"):
                base = self.type_of(item.node, "baseType", depth + 1)
                whole = _inherited(base, item.node)
                self._systems[whole] = self._systems[item.node if item.node.get("arrayTypeRef") else base]
            self._types[item.name] = whole
        return self._types[item.name]

    def lineage(self, container: Item) -> list[Item]:
        """The container, after its base containers."""
        lineage = [container]
        while (base := lineage[0].node.find("BaseContainer")) is not None:
            lineage.insert(0, self.find(CONTAINERS, base.get("containerRef", ""), lineage[0].system))
            if len(lineage) > DEEPEST:
                raise Unsupported("it is its own base container")
        return lineage

    def _collect(self, system: Element, path: Name) -> None:
        if len(path) > DEEPEST:
            raise Unsupported(f"its space systems are nested over {DEEPEST} deep")
        for kind in (TYPES, PARAMETERS, CONTAINERS):
            for node in system.findall(f"*/{kind}/*[@name]"):
                name = (*path, node.get("name", ""))
                self._items[kind, name].append(node)
                self._by_last_name[kind, name[-1]].add(name)
                self._systems |= dict.fromkeys([node, *node.iter("Member")], path)
                self.containers += [Item(name, node)] * (kind == CONTAINERS)
        for inner in system.findall("SpaceSystem"):
            self._collect(inner, (*path, inner.get("name", "")))


def is_true(node: Element, attribute: str, default: bool = False) -> bool:
    return node.get(attribute, str(default)).strip().lower() in ("true", "1")


def fixed_value(node: Element | None) -> int | None:
    """Return an element's fixed value, or None where the value is dynamic or absent."""
    text = None if node is None else node.findtext("FixedValue")
    return None if text is None else integer(text)


def integer(text: str) -> int:
    """The schema allows decimal, 0x, 0o and 0b."""
    try:
        return int(text, 0 if re.match(r"\s*[-+]?0[xXoObB]", text) else 10)
    except ValueError:
        raise Unsupported(f"'{text[:40]}' is not a whole number") from None


def _walked(origin: Name, steps: list[str]) -> Name:
    for step in steps:
        origin = origin[:-1] if step == ".." else (*origin, step)
    return origin


def _inherited(base: Element, derived: Element) -> Element:
    """The derived type's attributes and elements replace its base's. An encoding of the same kind is merged in turn."""
    whole = Element(derived.tag, base.attrib | derived.attrib)
    own = {_role(child): child for child in derived if len(child) or child.tag != "UnitSet"}
    for child in base:
        other = own.pop(_role(child), child)
        merges = other is not child and other.tag == child.tag and child.tag.endswith("Encoding")
        whole.append(_inherited(child, other) if merges else other)
    whole.extend(own.values())
    return whole


def _role(node: Element) -> str:
    return "DataEncoding" if node.tag.endswith("DataEncoding") else node.tag


def _outline(node: Element) -> list[tuple[str, dict[str, str], str]]:
    return [(each.tag, each.attrib, (each.text or "").strip()) for each in node.iter()]
