"""Checks of the motion: how long its model remembers, and whether the sampling can follow it."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import runs_from
from ...numerics.vectors import ZERO, Array, vector_at
from ...numerics.windows import running_max
from ..motion.propagate import add_process_noise
from ..smoother.fit import Fit
from ..state import ATTITUDE_JUMP, GAP, MOTION, RATE, RATE_JUMP
from .thresholds import ALIASED_SHARE, FEWEST_TO_JUDGE, LARGEST_SURPRISE_DEG, LARGEST_TURN_DEG, LONG_MEMORY_S, SAME_DEG

_SPANS_S = np.geomspace(0.1, 1e6, 15)
_JUMP_REACH = 6  # samples; the fit may put a jump this far from its cause


def memory_s(fit: Fit) -> Array:
    """For each sample, how long its motion model alone holds the attitude to SAME_DEG.

    It is zero for a sample on its own, and throughout a pass that is too short to show its process noise.
    """
    path, found = fit.trajectory, np.zeros(len(fit.problem))
    for number in np.unique(path.models):
        walks, variances = fit.problem.models[number].walk_table(fit.noise), []
        rate_rad_s = np.median(path.rates_rad_s[path.models == number], axis=0)
        for span_s in _SPANS_S:
            add_process_noise(
                noise := np.zeros((MOTION, MOTION)), walks, np.zeros(MOTION), span_s, vector_at(rate_rad_s, 0), ZERO
            )
            variances.append(np.diag(noise)[:RATE].max())
        found[path.models == number] = np.exp(
            np.interp(2 * math.log(math.radians(SAME_DEG)), np.log(variances), np.log(_SPANS_S))
        )
    joined = path.breaks == 0
    return found * (joined | np.r_[joined[1:], False]) * (joined.sum() >= FEWEST_TO_JUDGE)


def is_tight(fit: Fit) -> bool:
    """Whether its motion carries the attitude through most of an eclipse."""
    return bool(np.median(memory_s(fit)) > LONG_MEMORY_S)


def time_weighted_median_s(steps_s: Array) -> float:
    """The length of step that has half of the time in shorter steps, and half in longer ones."""
    ordered_s = np.sort(steps_s)
    return float(ordered_s[np.searchsorted(np.cumsum(ordered_s), ordered_s.sum() / 2)])


def too_fast(fit: Fit, memory: Array, sighted_twice: Array) -> Array:
    """Each run between gaps is judged on its own sampling. `sighted_twice` marks samples that need no motion model."""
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
        found[run] = (np.median(surprises_deg[run][joined]) > LARGEST_SURPRISE_DEG) & ~sighted_twice[run]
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
    jumps = np.flatnonzero((path.breaks[1:] & (ATTITUDE_JUMP | RATE_JUMP) > 0) & (path.breaks[1:] & GAP == 0)) + 1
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
