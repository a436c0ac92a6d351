"""What the readers of attitude ephemerides share: rows of text to quaternions, body to GCRS."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...mission.errors import InputError
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, from_ns
from ..ccsds import rotation_to_gcrs


def numbers_of(rows: list[list[str]], count: int) -> Array:
    """The first numbers after each row's time. A row with a bad one, or with an unusual count of them, is NaN."""
    widths = np.array(list(map(len, rows)), dtype=int)
    cells = pd.DataFrame([row[1 : count + 1] for row in rows], dtype=object).reindex(columns=range(count))
    numbers = np.array(cells.apply(pd.to_numeric, errors="coerce"), dtype=float).reshape(-1, count)
    numbers[~np.isfinite(numbers).all(axis=1) | (widths != np.bincount(widths, minlength=1).argmax())] = np.nan
    return numbers


def euler_quaternions(sequence: str, angles_deg: Array, path: Path) -> Array:
    """Each turn is about an axis of the frame that the last one left. The sequence is as 321 or ZYX."""
    axes = sequence.translate(str.maketrans("123", "XYZ", "-"))
    if not re.fullmatch("[XYZ]{3}", axes) or axes[1] in axes[::2]:
        raise InputError(path, f"has Euler angles, but its sequence of axes is {sequence[:20]}")
    quaternions, known = np.full((len(angles_deg), 4), np.nan), (np.abs(angles_deg) < 1e9).all(axis=1)
    if known.any():
        quaternions[known] = Rotation.from_euler(axes, angles_deg[known], degrees=True).as_quat()
    return quaternions


def attitude_table(time_ns: Array, quaternions: Array, frame: str) -> pd.DataFrame:
    """`time` and `q_*`, from quaternions that take the body to the frame. Each keeps its length, to be checked."""
    quaternions = np.where(np.abs(quaternions) < 1e9, quaternions, np.nan)
    lengths = np.linalg.norm(quaternions, axis=1)
    if frame != "gcrs" and (known := (lengths > 1e-9) & (time_ns != NO_TIME)).any():
        turned = rotation_to_gcrs(frame, time_ns[known]) * Rotation.from_quat(quaternions[known])
        quaternions[known] = turned.as_quat() * lengths[known, None]
    return pd.DataFrame(quaternions, columns=["q_x", "q_y", "q_z", "q_w"]).assign(time=from_ns(time_ns))
