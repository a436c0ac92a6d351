"""Columns whose names differ only in an axis, and what their values look like."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, SECOND_NS
from ..tables.names import Unit, parse_unit, split_note
from .series import Series
from .words import spaced

_LARGEST_READING = 1e30
_NO_UNITS = ("gs", "mg", "mt", "gamma", "adc", "count")  # inside a name, these are more often words
_OTHER_UNITS = re.compile(
    r"(?i)/|\^|²|^n ?[·*.]?m$|^[mu]n ?m$|pa$|bar$|hz$|^db|^wh|ah$|ohm"
)  # a note may also be a remark


@dataclass(frozen=True, eq=False)
class Family:
    names: list[str]
    axes: str
    series: list[Series]

    @cached_property
    def words(self) -> str:
        """The first name, after its title if it has one, for the patterns in `words`."""
        return spaced(f"{self.series[0].title} {self.names[0]}")

    @cached_property
    def all_rows(self) -> Array:
        first = self.series[0]
        return np.column_stack([first.values, *(each.at(first.time_ns, len(first.values)) for each in self.series[1:])])

    @cached_property
    def _used(self) -> Array:
        used = np.flatnonzero((np.abs(self.all_rows) < _LARGEST_READING).all(axis=1) & self.all_rows.any(axis=1))
        time_ns = self.series[0].time_ns
        if time_ns is None or (time_ns[used] == NO_TIME).all():
            return used
        used = used[time_ns[used] != NO_TIME]
        return used[np.argsort(time_ns[used], kind="stable")]

    @cached_property
    def rows(self) -> Array:
        """The whole readings that are not zeros, in time order."""
        return self.all_rows[self._used]

    @cached_property
    def time_s(self) -> Array | None:
        """The times of the rows, since the first."""
        time_ns = self.series[0].time_ns
        if time_ns is None or not len(self._used) or time_ns[self._used[0]] == NO_TIME:
            return None
        return (time_ns[self._used] - time_ns[self._used[0]]) / SECOND_NS

    def at(self, other: "Family") -> Array:
        """Return its readings at the other's rows; NaN where it has none."""
        first = other.series[0]
        rows = np.column_stack([each.at(first.time_ns, len(first.values)) for each in self.series])[other._used]
        return np.where(np.abs(rows) < _LARGEST_READING, rows, np.nan)

    @property
    def is_patchy(self) -> bool:
        return len(self.rows) < np.isfinite(self.series[0].values).sum() / 2

    @property
    def is_dead(self) -> bool:
        return bool(len(self.all_rows)) and not len(self.rows)

    @cached_property
    def lengths(self) -> Array:
        """Short, usual and long; NaN with no values."""
        with np.errstate(over="ignore", invalid="ignore"):
            return (
                np.quantile(np.linalg.norm(self.rows, axis=1), [0.1, 0.5, 0.9])
                if len(self.rows)
                else np.full(3, np.nan)
            )

    @property
    def has_unit_length(self) -> bool:
        return bool(np.abs(self.lengths - 1).max() < 0.03)

    @property
    def is_whole(self) -> bool:
        return bool(len(self.rows)) and not (self.rows % 1).any()

    def unit(self, *quantities: str) -> Unit | None:
        """Counts, or a unit of one of these quantities, from the cells, the header or a word of the name."""
        parts = re.findall(r"[^\W_]+", self.names[0])
        spelt = [
            split_note(self.names[0])[1],
            *("".join(parts[-n:]) for n in (3, 2)),
            *spaced(self.names[0]).split()[::-1],
        ]
        spelt += parts[::-1]
        units = [
            self.series[0].unit,
            *(parse_unit(each) for each in spelt if len(each) > 1 and each.lower() not in _NO_UNITS),
        ]
        return next((unit for unit in units if unit and unit.quantity in (*quantities, "counts")), None)

    def foreign_unit(self, *quantities: str) -> str:
        """A unit that the file gives, and that is of none of these quantities."""
        unit, other = self.series[0].unit, self.series[0].other_unit
        if unit:
            return unit.name * (unit.quantity not in (*quantities, "counts"))
        return other if _OTHER_UNITS.search(other) else ""

    def is_named(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.words))


def single(name: str, series: Series) -> Family:
    return Family([name], "", [series])


def families(
    series: Mapping[str, Series], spellings: Iterable[str], taken: Iterable[str] = (), last_letter: bool = False
) -> list[Family]:
    """Group columns whose names differ only by an axis, in the files' order. No column is in two; the last letter that
    fits is taken for the axis.

    With `last_letter`, the axis must be the name's last x, y or z.
    """
    found, used = [], set(taken)
    for axes in spellings:
        groups: dict[tuple[str, str], dict[str, str]] = {}
        for name in series:
            for match in re.finditer(f"(?i)[{axes}]" if axes.isalpha() else rf"(?i)(?<!\d)[{axes}](?!\d)", name):
                if last_letter and re.search(r"(?i)(?<![a-z])[xyz](?![a-z])|[xyz]$", name[match.end() :]):
                    continue
                groups.setdefault((name[: match.start()].lower(), name[match.end() :].lower()), {})[
                    match[0].lower()
                ] = name
        for (before, after), members in sorted(groups.items(), key=lambda group: len(group[0][1])):
            longer = axes.isdigit() and any(
                f"{before}{number}{after}" in map(str.lower, series) for number in (int(axes[0]) - 1, int(axes[-1]) + 1)
            )
            if len(members) == len(axes) and used.isdisjoint(members.values()) and not longer:
                names = [members[axis] for axis in axes]
                found.append(Family(names, axes, [series[name] for name in names]))
                used.update(names)
    order = {name: place for place, name in enumerate(series)}
    return sorted(found, key=lambda family: order[family.names[0]])
