"""Vectors and quaternions as a table's columns, one an axis."""

from typing import Any

import numpy as np

from .rotations import continuous_sign
from .vectors import Array

Columns = dict[str, Array]


def named(pattern: str, values: Array) -> Columns:
    """For a pattern such as "rate_{}_deg_s"."""
    return {pattern.format(axis): column for axis, column in zip("xyzw", values.T, strict=False)}


def make_signs_continuous(columns: Any) -> None:
    """In place, for each estimator's quaternions in an attitude table or in its Columns."""
    for pattern in ("q_{}", "filter_q_{}", "triad_q_{}"):
        quaternions = np.column_stack([columns[pattern.format(axis)] for axis in "xyzw"])
        for name, values in named(pattern, continuous_sign(quaternions)).items():
            columns[name] = np.ascontiguousarray(values)
