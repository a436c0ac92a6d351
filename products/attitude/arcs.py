"""The continuous arcs of an attitude table, and angles in the orbital frame."""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array
from ...physics.orbit import orbital_frame
from ...physics.timescale import elapsed_s, to_ns
from .columns import vectors

GAP_STEPS = 10  # a step this many times the usual one is a gap
_LARGEST_TURN_DEG = 170.0


def continuous_arcs(attitude: pd.DataFrame) -> list[slice]:
    """Runs of estimated rows with no jump, no gap, and no step that turns too far to interpolate."""
    known, joined = attitude["q_w"].notna().to_numpy(), _joined(attitude)
    firsts, lasts = np.flatnonzero(known & np.r_[True, ~joined]), np.flatnonzero(known & np.r_[~joined, True])
    return [slice(first, last + 1) for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True)]


def orbital_angles_deg(attitude: pd.DataFrame) -> tuple[Array, Array]:
    """Roll, pitch and yaw, and their sigmas. The orbital frame turns into the body by yaw, then pitch, then roll."""
    angles_deg, sigmas_deg = np.full((2, len(attitude), 3), np.nan)
    known = attitude[attitude["q_w"].notna()]
    if len(known):
        frame = orbital_frame(vectors(known, "position_gcrs_{}_km"), vectors(known, "velocity_gcrs_{}_km_s"))
        with warnings.catch_warnings(action="ignore"):  # at 90 deg of pitch, only the sum of roll and yaw is defined
            yaw, pitch, roll = (frame.inv() * Rotation.from_quat(vectors(known, "q_{}", "xyzw"))).as_euler("ZYX").T
        x, y, z = vectors(known, "sigma_{}_deg").T
        about_vertical = np.hypot(y * np.sin(roll), z * np.cos(roll)) / np.maximum(np.cos(pitch), 1e-9)
        sigmas = [
            np.hypot(x, about_vertical * np.sin(pitch)),
            np.hypot(y * np.cos(roll), z * np.sin(roll)),
            about_vertical,
        ]
        rows = attitude["q_w"].notna().to_numpy()
        angles_deg[rows], sigmas_deg[rows] = np.degrees([roll, pitch, yaw]).T, np.minimum(sigmas, 180).T
    return angles_deg, sigmas_deg


def _joined(attitude: pd.DataFrame) -> Array:
    """Say, for each step, whether its two rows are of one continuous arc."""
    steps_s = np.diff(elapsed_s(to_ns(attitude["time"])))
    if not len(steps_s):
        return np.zeros(0, dtype=bool)
    rate_deg_s = np.linalg.norm(vectors(attitude, "rate_{}_deg_s"), axis=1)
    same_arc = np.diff(attitude["arc"].to_numpy(dtype=float, na_value=np.nan)) == 0
    near = np.maximum(rate_deg_s[:-1], rate_deg_s[1:]) * steps_s < _LARGEST_TURN_DEG
    return same_arc & near & (steps_s <= GAP_STEPS * np.median(steps_s))
