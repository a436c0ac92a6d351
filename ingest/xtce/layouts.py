"""Where each parameter of an XTCE container lies."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

from .definitions import CONTAINERS, DEEPEST, PARAMETERS, Definitions, Item, Name, Unsupported, fixed_value, is_true
from .encodings import size_in_bits

_MOST_ENTRIES = 100_000
_INDEX = re.compile(r"\[\d+\]")
_NO_TYPE = Element("unknown")


class Entry(NamedTuple):
    """One number in a packet: a parameter, or a member of one such as .x or [0]."""

    parameter: Name
    member: str
    kind: Element
    bit: int | None  # None where it is not fixed
    bits: int | None
    cause: str = ""  # of a place that is not fixed

    @property
    def path(self) -> str:
        return "/" + "/".join(self.parameter) + self.member


@dataclass
class Layout:
    """A container's entries, after those of its base containers."""

    container: Item
    lineage: list[Item]
    entries: list[Entry] = field(default_factory=list)
    included: set[Name] = field(default_factory=set)  # the containers that stand in it as entries
    end_bit: int = 0
    fixed_length: bool = True
    problem: str = ""  # why it cannot be read at all
    _by_word: dict[str, list[Entry]] = field(default_factory=lambda: defaultdict(list))

    @property
    def name(self) -> str:
        return "/".join(self.container.name[1:])

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        self._by_word[_words(_INDEX.sub("", entry.path))[-1]].append(entry)

    def named(self, name: str) -> list[Entry]:
        """The entries that a name in the profile means, in the packet's order.

        The name is the end of a path, with / or . between its steps. It may leave out the first index, and then means
        each element. It may add an index to a parameter that is listed several times, and then means one of these.
        """
        near = self._by_word.get(_words(_INDEX.sub("", name))[-1], [])
        found = [each for each in near if _ends_in(each.parameter, each.member, name)]
        found = found or [each for each in near if _ends_in(each.parameter, _INDEX.sub("", each.member, 1), name)]
        if not found and (match := re.fullmatch(r"(.+)\[(\d{1,6})\]", name)):
            listed = [each for each in near if _ends_in(each.parameter, each.member, match[1])]
            paths = dict.fromkeys(each.path for each in listed)
            repeats = [[each for each in listed if each.path == path] for path in paths]
            found = [each[int(match[2])] for each in repeats if len(each) > max(int(match[2]), 1)]
        return list({(each.path, each.bit): each for each in found}.values())


def layout_of(container: Item, definitions: Definitions) -> Layout:
    """A container that cannot be laid out still lists what it can, so that a needed field in it is not overlooked."""
    layout = Layout(container, [container])
    try:
        layout.lineage = definitions.lineage(container)
    except Unsupported as error:
        layout.problem = str(error)
    try:
        _Walk(layout, definitions).containers(layout.lineage, 0)
    except Unsupported as error:
        layout.problem = str(error)
    return layout


def without_indices(path: str) -> str:
    return _INDEX.sub("", path)


def _words(name: str) -> list[str]:
    return re.split(r"[/.]", name.strip("/"))


def _ends_in(parameter: Name, member: str, name: str) -> bool:
    whole, words = _words("/".join(parameter) + member), _words(name)
    fewest = len(whole) if name.startswith("/") else len(_words(parameter[-1] + member))
    return len(words) >= fewest and whole[-len(words) :] == words


class _Walk:
    def __init__(self, layout: Layout, definitions: Definitions) -> None:
        self.layout, self.definitions = layout, definitions
        self.position: int | None = 0
        self.cause, self.steps = "", 0

    def containers(self, lineage: list[Item], depth: int) -> None:
        if depth > DEEPEST:
            raise Unsupported("it contains itself")
        start = self.position
        for container in lineage:
            for entry in container.node.findall("EntryList/*"):
                self._entry(entry, container.system, start, depth)
            if container.node.find("BinaryEncoding/FromBinaryTransformAlgorithm") is not None:
                raise Unsupported(f"'{container.name[-1]}' is decoded by an algorithm, which is not run")
            size = container.node.find("BinaryEncoding/SizeInBits")
            if size is not None and (bits := fixed_value(size)) is None:
                self._lose(f"the size of '{container.name[-1]}' varies")
            elif size is not None and start is not None and bits is not None:
                self._move(max(start + bits, self.position or 0))

    def _entry(self, entry: Element, system: Name, start: int | None, depth: int) -> None:
        reference = entry.get("parameterRef") or entry.get("containerRef") or entry.tag
        if (location := entry.find("LocationInContainerInBits")) is not None:
            origins = {"previousEntry": self.position, "containerStart": start}
            origin, offset = location.get("referenceLocation", "previousEntry"), fixed_value(location)
            if origin not in origins or offset is None:
                self._lose(f"'{reference}' has a location that varies, or that is counted backwards")
            else:
                self.position = None if (origin_bit := origins[origin]) is None else origin_bit + offset
        repeat = entry.find("RepeatEntry")
        count = 1 if repeat is None else fixed_value(repeat.find("Count"))
        spacing = entry.find("RepeatEntry/Offset")
        if count is None or (spacing is not None and fixed_value(spacing) != 0):
            self._lose(f"'{reference}' has a count that varies, or an offset between its repeats")
        if entry.find("IncludeCondition") is not None:
            self._lose(f"'{reference}' is present only on a condition")
        for number in range(1 if count is None else count):
            self._step()
            if entry.tag == "ContainerRefEntry":
                self._container(reference, system, depth)
            elif entry.tag in ("ParameterRefEntry", "ArrayParameterRefEntry"):
                self._parameter(entry, system, "" if repeat is None else f"[{number}]")
            else:
                self._other(entry, system, depth)

    def _container(self, reference: str, system: Name, depth: int) -> None:
        try:
            lineage = self.definitions.lineage(self.definitions.find(CONTAINERS, reference, system))
        except Unsupported as error:
            return self._lose(str(error))
        self.layout.included.add(lineage[-1].name)
        if any(each.node.find("BaseContainer/RestrictionCriteria/*") is not None for each in lineage):
            self._lose(f"'{reference}' is present only on a condition")
        inside = self.position != 0  # a header that starts this packet may well be the base of others
        self.containers(lineage, depth + 1)
        if inside and is_true(lineage[-1].node, "abstract") and lineage[-1].name in self.definitions.bases:
            self._lose(f"'{reference}' is abstract, so its size depends on the container that extends it")

    def _parameter(self, entry: Element, system: Name, index: str) -> None:
        reference = entry.get("parameterRef", "")
        name = (*system, reference.rpartition("/")[2])
        try:
            name, node = self.definitions.find(PARAMETERS, reference, system)
            kind = self.definitions.type_of(node, "parameterTypeRef")
        except Unsupported as error:
            self._lose(str(error))
            return self._place(name, index, _NO_TYPE)
        for member, own in self._members(index, kind, entry.findall("DimensionList/Dimension"), 0):
            self._place(name, member, own)

    def _other(self, entry: Element, system: Name, depth: int) -> None:
        """A segment, a stream or an indirect parameter is not read, but it may have a size that can be stepped over."""
        size = entry.get("sizeInBits", "")
        after = self.position + int(size) if self.position is not None and size.isdecimal() else None
        self._lose(f"it is, or follows, a {entry.tag}", varies=after is None)
        if entry.tag == "ParameterSegmentRefEntry":
            self._parameter(entry, system, "")
        elif entry.tag == "ContainerSegmentRefEntry":
            self._container(entry.get("containerRef", ""), system, depth)
        if after is not None:
            self._move(after)

    def _members(
        self, path: str, kind: Element, dimensions: list[Element], depth: int
    ) -> Iterator[tuple[str, Element]]:
        """An entry's own dimensions come before its type's: XTCE 1.1 has no others, and 1.2 takes them as a subset."""
        if depth > DEEPEST:
            raise Unsupported("it has a type that contains itself")
        self._step()
        if kind.tag == "AggregateParameterType":
            for member in kind.findall("MemberList/Member"):
                yield from self._members(f"{path}.{member.get('name')}", self._type(member, "typeRef"), [], depth + 1)
        elif kind.tag == "ArrayParameterType":
            ranges = [_indices(each) for each in dimensions or kind.findall("DimensionList/Dimension")]
            if not ranges or None in ranges:
                self._lose(f"the array type '{kind.get('name')}' has no fixed size")
            element = self._type(kind, "arrayTypeRef")
            for indices in itertools.product(*(range(1) if each is None else each for each in ranges or [None])):
                yield from self._members(path + "".join(f"[{n}]" for n in indices), element, [], depth + 1)
        else:
            yield path, kind

    def _type(self, node: Element, attribute: str) -> Element:
        try:
            return self.definitions.type_of(node, attribute)
        except Unsupported as error:
            self._lose(str(error))
            return _NO_TYPE

    def _place(self, name: Name, member: str, kind: Element) -> None:
        if (bits := size_in_bits(kind)) is None and kind is not _NO_TYPE:
            self._lose(f"'{name[-1]}{member}' has no fixed size")
        self.layout.add(Entry(name, member, kind, self.position, bits, self.cause))
        if self.position is not None and bits is not None:
            self._move(self.position + bits)

    def _move(self, bit: int) -> None:
        self.position, self.layout.end_bit = bit, max(self.layout.end_bit, bit)

    def _lose(self, cause: str, varies: bool = True) -> None:
        """Note that the position in the container is no longer known.

        From here on, only an entry that is located from the container's start has a fixed place.
        """
        self.cause = cause if self.position is not None else self.cause
        self.position = None
        self.layout.fixed_length &= not varies

    def _step(self) -> None:
        self.steps += 1
        if self.steps > 2 * _MOST_ENTRIES:
            raise Unsupported(f"it has over the limit of {_MOST_ENTRIES:,} entries")


def _indices(dimension: Element) -> range | None:
    first, last = (fixed_value(dimension.find(end)) for end in ("StartingIndex", "EndingIndex"))
    return None if first is None or last is None or last - first > _MOST_ENTRIES else range(first, last + 1)
