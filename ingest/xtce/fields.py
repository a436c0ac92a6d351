"""A container's entries as a frame's fields, under the profile's names."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...mission.frames import Frame
from ..frames.restrictions import Comparison, XtceField
from .criteria import field_at
from .definitions import Unsupported
from .encodings import unit_of, valid_range
from .layouts import Entry, Layout


def fields_of(layout: Layout, frame: Frame, needed: Sequence[str] | None) -> tuple[list[XtceField], int]:
    """The fields under the profile's names, and how many samples of them a packet has."""
    first_bit = 8 * len(frame.sync_bytes)
    named = {name: entries for name in (*(needed or ()), *frame.clock_fields) if (entries := layout.named(name))}
    fields = {name: _field(name, entries, first_bit) for name, entries in named.items()}
    for name, entry in _shortest_names(layout) if needed is None else ():
        with suppress(Unsupported):
            fields.setdefault(name, _field(name, [entry], first_bit))
    counts = {name: len(entries) for name, entries in named.items() if len(entries) > 1}
    samples, own_times = max(counts.values(), default=1), any(name in counts for name in frame.clock_fields)
    for name, count in counts.items():
        if count != samples:
            raise Unsupported(f"it has {count} readings of '{name}', and {samples} of another field")
        if not own_times and (count != frame.samples or not frame.sample_interval_s):
            advice = f"set frame.samples = {count} and frame.sample_interval_s, or name one of them, as {name}[0]"
            raise Unsupported(f"each packet has {count} readings of '{name}'; {advice}")
        if frame.samples not in (1, count):
            raise Unsupported(f"each packet has {count} readings of '{name}', but frame.samples is {frame.samples}")
    return list(fields.values()), samples


def _shortest_names(layout: Layout) -> Iterator[tuple[str, Entry]]:
    """A path only where the parameter's own name is shared, and an index only where it is listed several times."""
    listed, seen = Counter(each.path for each in layout.entries), Counter[str]()
    shared = Counter(name[-1] for name in {each.parameter for each in layout.entries})
    for entry in layout.entries:
        name = entry.path if shared[entry.parameter[-1]] > 1 else entry.parameter[-1] + entry.member
        yield name + f"[{seen[entry.path]}]" * (listed[entry.path] > 1), entry
        seen[entry.path] += 1


def _field(name: str, entries: list[Entry], first_bit: int) -> XtceField:
    first, *_ = (field_at(each, first_bit) for each in entries)
    steps = set(np.diff([each.bit or 0 for each in entries]).tolist())
    if len(steps) > 1 or any(step % 8 or step < 0 for step in steps):
        raise Unsupported(f"the readings of '{name}' are not a fixed number of bytes apart")
    limits = tuple(
        Comparison(field_at(entries[0], first_bit, raw=not calibrated), operator, limit)
        for operator, limit, calibrated in valid_range(entries[0].kind)
    )
    more: dict[str, Any] = {"name": name, "stride": sum(steps) // 8, "unit": unit_of(entries[0].kind), "limits": limits}
    return XtceField.model_construct(**(dict(first) | more))
