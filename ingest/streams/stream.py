"""Dated rows from one place, before they join the others."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...numerics.runs import nearest
from ...numerics.vectors import Array
from ..ledger import Ledger

_AXIS = re.compile(r"_(q_[xyzw]|[xyz](_.+)?|(alpha|beta|ra|dec|roll|latitude|longitude)_deg|height_km)$")
_MOST_PAIRS = 2000  # enough for a median


@dataclass(frozen=True)
class Stream:
    """A file's, a sheet's or a parameter's rows, in the order in which they were saved."""

    path: Path
    time_ns: Array
    values: dict[str, Array]  # by telemetry column
    title: str = ""
    has_seconds: bool = True

    def __len__(self) -> int:
        return len(self.time_ns)

    def rows(self, chosen: Array | slice) -> "Stream":
        values = {name: column[chosen] for name, column in self.values.items()}
        return replace(self, time_ns=self.time_ns[chosen], values=values)

    def without(self, unwanted: Array, reason: str, ledger: Ledger) -> "Stream":
        ledger.dropped[reason] += int(unwanted.sum())
        return self.rows(~unwanted) if unwanted.any() else self

    def vectors(self, rows: Array | slice = slice(None), names: Iterable[str] = ()) -> Array:
        """A row for each of the rows, of the named columns or else of the first instrument's."""
        names = list(names) or next(iter(instruments(self.values).values()))
        return np.column_stack([self.values[name][rows] for name in names])


def instruments(names: Iterable[str]) -> dict[str, list[str]]:
    """Telemetry columns, grouped where they are the axes of one reading."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(name if name.startswith("aux_") else _AXIS.sub("", name), []).append(name)
    return groups


def row_hashes(columns: Iterable[Array]) -> Array:
    """Equal for rows with equal values."""
    hashes = None
    for column in columns:
        own = pd.util.hash_array(np.where(np.isnan(column), np.inf, column + 0.0) if column.dtype == float else column)
        hashes = (
            own if hashes is None else np.add(np.multiply(hashes, np.uint64(1_000_003), out=hashes), own, out=hashes)
        )
    assert hashes is not None
    return hashes


def seen_before(hashes: Array) -> Array:
    order, seen = np.argsort(hashes, kind="stable"), np.zeros(len(hashes), bool)
    ordered = hashes[order]
    seen[order[1:]] = ordered[1:] == ordered[:-1]
    return seen


def usual_step_ns(time_ns: Array) -> float:
    steps_ns = np.abs(np.diff(time_ns[: 50 * _MOST_PAIRS]))
    return float(np.median(steps_ns[steps_ns > 0])) if steps_ns.any() else 0.0


def typical_change(before: Array, after: Array) -> float:
    """The median distance between pairs of rows."""
    distances = np.linalg.norm(after - before, axis=1)
    return float(np.median(distances[np.isfinite(distances)])) if np.isfinite(distances).any() else 0.0


def disagreement(one: Stream, other: Stream, names: list[str]) -> tuple[float, Array]:
    """How much further the other's readings are from this one's than either moves in a step; and the rows compared.

    It is about a half or less where both sample one motion. Each is in time order.
    """
    step_ns, other_step_ns = usual_step_ns(one.time_ns), usual_step_ns(other.time_ns)
    partners = nearest(one.time_ns, other.time_ns)
    beside = np.flatnonzero(np.abs(one.time_ns[partners] - other.time_ns) <= step_ns / 2)
    rows = beside[:: len(beside) // _MOST_PAIRS + 1]
    partners = partners[rows]

    def own_change(stream: Stream, rows: Array) -> float:
        return typical_change(stream.vectors(rows, names), stream.vectors(np.abs(rows - 1) % len(stream), names))

    own = own_change(one, partners)
    own = min(own, own_change(other, rows)) if len(rows) > 4 and other_step_ns > step_ns / 2 else own
    readings = one.vectors(partners, names)
    floor = 0.003 * typical_change(readings, 0 * readings) + 1e-12  # a still, coarse sensor does not move at all
    return typical_change(readings, other.vectors(rows, names)) / (own + floor), beside
