"""What processing a pass gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..physics.vectors import Array
from . import files


@dataclass(frozen=True)
class Result:
    """The contents of the result files. `folder` is None where nothing was written."""

    telemetry: pd.DataFrame
    attitude: pd.DataFrame
    calibration: dict[str, Any]
    summary: dict[str, Any]
    folder: Path | None = None


def load_result(folder: str | Path) -> Result:
    folder = Path(folder)
    return Result(
        files.read_table(folder / files.TELEMETRY),
        files.read_table(folder / files.ATTITUDE),
        files.read_json(folder / files.CALIBRATION),
        files.read_json(folder / files.SUMMARY),
        folder,
    )


def vectors(table: pd.DataFrame, pattern: str, axes: str = "xyz") -> Array:
    """Columns such as "rate_{}_deg_s" side by side; NaN where the table has none."""
    return table.reindex(columns=[pattern.format(axis) for axis in axes]).to_numpy(dtype=float, copy=True)


def in_body(attitude: pd.DataFrame, vectors_gcrs: Array) -> Array:
    """GCRS vectors in body axes; NaN where there is no estimate."""
    quaternions = vectors(attitude, "q_{}", "xyzw")
    known = np.isfinite(quaternions).all(axis=1)
    result = np.full_like(vectors_gcrs, np.nan)
    if known.any():
        result[known] = Rotation.from_quat(quaternions[known]).apply(vectors_gcrs[known], inverse=True)
    return result
