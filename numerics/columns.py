"""Vectors and quaternions as a table's columns, one an axis."""

from typing import Any

import numpy as np

from .vectors import Array, dot_rows

Columns = dict[str, Array]


def named(pattern: str, values: Array) -> Columns:
    """Name the columns of an array by a pattern such as "rate_{}_deg_s", one an axis."""
    return {pattern.format(axis): column for axis, column in zip("xyzw", values.T, strict=False)}


def make_signs_continuous(columns: Any) -> None:
    """Remove the sign flips, in place, from each estimator's quaternions in an attitude table or its Columns."""
    for pattern in ("q_{}", "filter_q_{}", "triad_q_{}"):
        quaternions = np.column_stack([columns[pattern.format(axis)] for axis in "xyzw"])
        for name, values in named(pattern, continuous_sign(quaternions)).items():
            columns[name] = np.ascontiguousarray(values)


def continuous_sign(quaternions: Array) -> Array:
    """The same attitudes with no sign flip between neighbours. Rows of NaN are passed over."""
    result = quaternions.copy()
    known = np.flatnonzero(np.isfinite(quaternions[:, 3]))
    flips = dot_rows(quaternions[known[1:]], quaternions[known[:-1]]) < 0
    result[known[1:][np.cumsum(flips) % 2 == 1]] *= -1
    return result
