"""Logs that hold more than one satellite, which must not be read as one series."""

import json
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import pyarrow.compute as pc

from ...mission.errors import InputError
from ...mission.sources import TableLayout
from ..tables.blocks import Block, as_strings
from ..tables.names import column_key
from ..tables.numbers import NO_VALUE

Labels = dict[str, Counter[str]]  # by column, the number of rows of each satellite

_NUMBER = re.compile(r"(sat(ellite)?)?(norad(cat)?(id|no|number)?|catalog(ue)?(id|no|number)|catnr)|satnum")
_IDENTIFIER = re.compile(r"(sat(ellite)?|spacecraft|sc|vehicle|object)(id|name)|spacecraft|cospar(id)?")
_NAME = re.compile(r"sat(ellite)?|mission|vehicle")  # with numbers, these are counts or flags


def satellite_labels(blocks: Iterable[Block]) -> Labels:
    found: Labels = {}
    for block in blocks:
        for place, name in enumerate(block.header):
            key = column_key(re.split(r"[./]", name)[-1]).replace("-", "")
            numbered = _NUMBER.fullmatch(key) or _IDENTIFIER.fullmatch(key)
            if not (numbered or _NAME.fullmatch(key)) or re.search("(?i)gps|gnss", name):
                continue
            for each in pc.value_counts(as_strings(block.cells(place))).to_pylist():
                label = re.sub(r"^(\d+)[.,]0*$", r"\1", each["values"])
                if label.lower() not in (*NO_VALUE, "true", "false") and (numbered or re.search("[A-Za-z]", label)):
                    found.setdefault(name, Counter())[label] += each["counts"]
    return found


def several_satellites(labels: Labels) -> tuple[str, Counter[str]] | None:
    """The column that shows them. One catalogue number settles it, because a satellite may be renamed."""
    numbers = [rows for name, rows in labels.items() if _NUMBER.fullmatch(column_key(name.rpartition(".")[2]))]
    if numbers and all(len(rows) == 1 for rows in numbers):
        return None
    return next(((name, rows) for name, rows in labels.items() if len({each.casefold() for each in rows}) > 1), None)


def in_words(name: str, rows: Counter[str]) -> str:
    shown = ", ".join(f"{count:,} of {label[:40]}" for label, count in rows.most_common(4))
    return f"has rows of {len(rows):,} satellites by its column '{name}' ({shown})"


def check_one_satellite(path: Path, labels: Labels, layout: TableLayout) -> None:
    """Several values that table.where lists for a column are the user's word that they are one satellite."""
    chosen = set(map(column_key, layout.where))
    if not chosen.intersection(map(column_key, labels)) and (found := several_satellites(labels)):
        example = f"{{ {json.dumps(found[0])} = {json.dumps(found[1].most_common(1)[0][0][:40])} }}"
        raise InputError(path, f"{in_words(*found)}; set table.where in the profile to choose one, as {example}")
