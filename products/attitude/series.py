"""An attitude table with its continuous arcs, and the attitude at any time within them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...numerics.components import crosses, dots, norms, products
from ...numerics.vectors import Array
from ...physics.timescale import elapsed_s, iso, to_ns
from .arcs import continuous_arcs
from .columns import vectors


class Places(NamedTuple):
    """Where some times lie among a table's rows. The other fields mean nothing where `found` is false."""

    found: Array
    before: Array
    after: Array  # the same row, for a time that is on one
    share: Array  # of the step between the two

    def rows(self, chosen: Array | slice) -> "Places":
        return Places(*(each[chosen] for each in self))

    def linear(self, values: Array) -> Array:
        """Interpolate an array whose last axis is the table's rows."""
        first = values.take(self.before, axis=-1)
        return first + self.share * (values.take(self.after, axis=-1) - first)


def locate(own_ns: Array, joined: Array, time_ns: Array) -> Places:
    """A time is found if it is one of `own_ns`, which rise, or lies inside a step that is `joined`."""
    before = np.maximum(np.searchsorted(own_ns, time_ns, side="right") - 1, 0)
    between = (own_ns[before] < time_ns) & np.r_[joined, False][before]
    after, own_s = before + between, elapsed_s(own_ns)
    since_s = elapsed_s(np.where(between, time_ns, own_ns[before]), int(own_ns[0])) - own_s[before]
    share = since_s / np.where(between, own_s[after] - own_s[before], 1.0)
    return Places(between | (own_ns[before] == time_ns), before, after, share)


def divisions(counts: Array) -> tuple[Array, Array]:
    """Divide steps into so many parts each, and return every part's step and its number within that step."""
    steps = np.repeat(np.arange(len(counts)), counts)
    return steps, np.arange(len(steps)) - (np.cumsum(counts) - counts)[steps]


@dataclass(frozen=True)
class AttitudeSeries:
    table: pd.DataFrame
    joined: Array  # for each step, whether its two rows are of one continuous arc

    @classmethod
    def of(cls, attitude: pd.DataFrame) -> Self:
        joined = np.zeros(max(len(attitude) - 1, 0), dtype=bool)
        for arc in continuous_arcs(attitude):
            joined[arc.start : arc.stop - 1] = True
        return cls(attitude, joined)

    @cached_property
    def time_ns(self) -> Array:
        return to_ns(self.table["time"])

    @cached_property
    def known(self) -> Array:
        return self.table["q_w"].notna().to_numpy()

    @property
    def arcs(self) -> list[slice]:
        firsts = np.flatnonzero(self.known & np.r_[True, ~self.joined]).tolist()
        lasts = np.flatnonzero(self.known & np.r_[~self.joined, True]).tolist()
        return [slice(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]

    def between(self, start_ns: int, end_ns: int) -> Self:
        """The rows from one instant to another, both included."""
        first, stop = np.searchsorted(self.time_ns, start_ns), np.searchsorted(self.time_ns, end_ns, side="right")
        joined = self.joined[first : max(stop - 1, first)]
        return type(self)(self.table.iloc[first:stop].reset_index(drop=True), joined)

    def without(self, rows: Array, columns: list[str]) -> Self:
        """Return the series with these rows left as having no estimate, and their arcs cut there."""
        table = self.table.copy()
        table.loc[rows, columns], table.loc[rows, "quality"] = np.nan, "none"
        return type(self)(table, self.joined & ~rows[:-1] & ~rows[1:])

    def locate(self, time_ns: Array) -> Places:
        places = locate(self.time_ns, self.joined, time_ns)
        return places._replace(found=places.found & self.known[places.before])

    def at(self, time_ns: Array) -> Rotation:
        """Body to GCRS. ValueError for a time that is in no arc."""
        places = self.locate(time_ns)
        for refused_ns in time_ns[~places.found][:1]:
            raise ValueError(f"there is no attitude at {iso(refused_ns)}: it lies in a gap, or outside the result")
        return Rotation.from_quat(self.quaternions(places.before, places.share).T)

    def quaternions(self, rows: Array, share: Array) -> Array:
        """The attitude, of shape (4, N), at a share of the step that follows each row."""
        terms = self._cubics.take(rows, axis=1)
        turn = share * (terms[4:7] + share * (terms[7:10] + share * terms[10:]))
        half = np.maximum(norms(turn), 1e-12) / 2
        return products(terms[:4], np.vstack([turn * (np.sin(half) / (2 * half)), np.cos(half)]))

    @cached_property
    def _cubics(self) -> Array:
        """Return, for each row, its quaternion and then the three vector coefficients of a cubic in the share of the
        step.

        The cubic is the rotation vector from that row. It meets the attitude and the rate at both ends of the step.
        """
        quaternions = vectors(self.table, "q_{}", "xyzw").T
        rates = np.radians(vectors(self.table, "rate_{}_deg_s")).T
        terms, steps = np.zeros((13, len(self.table))), np.flatnonzero(self.joined)
        terms[:4] = quaternions / np.linalg.norm(quaternions, axis=0)
        whole = products(terms[:4, steps] * [[-1], [-1], [-1], [1]], terms[:4, steps + 1])
        sine = np.maximum(norms(whole), 1e-12)
        turn = whole[:3] * np.copysign(2 * np.arctan2(sine, np.abs(whole[3])) / sine, whole[3])
        step_s = np.diff(elapsed_s(self.time_ns))[steps]
        first, last = rates[:, steps] * step_s, rates[:, steps + 1] * step_s
        # The rotation vector's slope at the far end, by the inverse of the right Jacobian.
        angle, across = np.sqrt(np.maximum(dots(turn, turn), 1e-8)), crosses(turn, last)
        last = last + across / 2 + (1 - angle / 2 / np.tan(angle / 2)) / angle**2 * crosses(turn, across)
        terms[4:, steps] = np.vstack([first, 3 * turn - 2 * first - last, first + last - 2 * turn])
        return terms
