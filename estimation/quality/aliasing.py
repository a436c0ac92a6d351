"""The test for aliasing: by the sampling theorem (Shannon, 1949), a spin needs over two samples a turn."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import runs_from
from ...numerics.vectors import Array
from ...numerics.windows import running_max
from ..smoother.fit import Fit
from ..state import RATE
from .motion import time_weighted_median_s
from .thresholds import ALIASED_SHARE, FEWEST_TO_JUDGE, LARGEST_SURPRISE_DEG, LARGEST_TURN_DEG, LONG_MEMORY_S, SAME_DEG

_JUMP_REACH = 6  # samples; the fit may put a jump this far from its cause


def too_fast(fit: Fit, memory: Array, has_own_attitude: Array) -> Array:
    """Mark the samples whose motion the sampling cannot follow. Each run between gaps is judged on its own."""
    path, has_gyro = fit.trajectory, fit.problem.sensing_any("rate").any()
    steps_s, speeds_deg_s = (
        np.diff(fit.problem.time_s, prepend=np.nan),
        np.degrees(np.linalg.norm(path.rates_rad_s, axis=1)),
    )
    surprises_deg = np.degrees(np.sqrt(np.einsum("kii->k", fit.model.motion_noise[:, :RATE, :RATE])))
    runs, found = runs_from(fit.problem.gaps, len(steps_s)), np.zeros(len(steps_s), dtype=bool)
    for number, run in enumerate(runs):
        if not (joined := path.breaks[run] == 0).any():
            continue
        step_s = float(np.median(steps_s[run][joined]))
        # Sensors at their own stamps make many short steps, but the motion must be followed over the long ones.
        longer_s = time_weighted_median_s(steps_s[run][joined])
        found[run] = (np.median(surprises_deg[run][joined]) > LARGEST_SURPRISE_DEG) & ~has_own_attitude[run]
        if not has_gyro:
            near_half_turns = (speeds_deg_s[run] * longer_s > LARGEST_TURN_DEG) & (memory[run] <= LONG_MEMORY_S)
            # A spin does not stop in a gap. One that is plain in the next run would be aliased in this one.
            beside_deg_s = max(np.median(speeds_deg_s[each]) for each in runs[max(number - 1, 0) : number + 2])
            slowed = beside_deg_s * step_s > 180 and beside_deg_s > 2 * np.median(speeds_deg_s[run])
            found[run] |= running_max(near_half_turns, FEWEST_TO_JUDGE + 1) | slowed | _aliased(fit, run, step_s)
    return found


def _aliased(fit: Fit, run: slice, step_s: float) -> bool:
    """Even sampling cannot tell a spin from one a whole turn a sample faster. An odd step can: it shows a jump, of
    about a whole turn times the step's odd share."""
    path, time_s = fit.trajectory.copy(run), fit.problem.time_s[run]
    steps = np.diff(time_s, prepend=np.nan) / step_s
    odd = np.flatnonzero(360 * np.abs(steps - np.round(steps)) > 2 * SAME_DEG)
    jumps = np.flatnonzero(path.motion_jumps[1:]) + 1
    if not (len(odd) and len(jumps)):
        return False
    before, after = np.maximum(jumps - 1, 0), np.minimum(jumps + _JUMP_REACH, len(time_s) - 1)
    turns = Rotation.from_rotvec(path.rates_rad_s[before] * (time_s[after] - time_s[before])[:, None])
    misses = (Rotation.from_quat(path.quaternions[before]) * turns).inv() * Rotation.from_quat(path.quaternions[after])
    large = np.degrees(misses.magnitude()) > 360 * np.abs(steps - np.round(steps))[odd, None] / 8
    turn_deg = np.degrees(np.linalg.norm(path.rates_rad_s, axis=1)) * step_s
    turning = np.maximum(turn_deg[odd], np.median(turn_deg)) > SAME_DEG
    jumped = ((np.abs(odd[:, None] - jumps) <= _JUMP_REACH) & large).any(axis=1)
    return bool(np.mean(jumped & turning) > ALIASED_SHARE)
