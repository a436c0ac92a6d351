"""Vectors out of the attitude table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array


def vectors(table: pd.DataFrame, pattern: str, axes: Iterable[str] = "xyz") -> Array:
    """Columns such as "rate_{}_deg_s" side by side; NaN where the table has none."""
    return table.reindex(columns=[pattern.format(axis) for axis in axes]).to_numpy(dtype=float, copy=True)


def best_rows(attitude: pd.DataFrame) -> pd.DataFrame:
    """The good samples, or the weak ones if there are no others."""
    good = attitude["quality"] == "good"
    return attitude[good if good.any() else attitude["quality"] == "weak"]


def in_body(attitude: pd.DataFrame, vectors_gcrs: Array) -> Array:
    """GCRS vectors in body axes; NaN where there is no estimate."""
    quaternions = vectors(attitude, "q_{}", "xyzw")
    known = np.isfinite(quaternions).all(axis=1)
    result = np.full_like(vectors_gcrs, np.nan)
    if known.any():
        result[known] = Rotation.from_quat(quaternions[known]).apply(vectors_gcrs[known], inverse=True)
    return result
