"""Where the rotation about the field may be another than the fit's, whatever its sigma says."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import count_near, true_runs
from ...numerics.vectors import Array, angle_rows_rad
from ..motion import PLAIN_TURNS, axis_wanders
from ..references import SUNLIT
from ..smoother.fit import Fit
from ..state import GAP
from . import thresholds as limits
from .models import is_free, is_held, is_spinning, is_unmodelled
from .optics import off_cosine
from .spread import count_in_arc


def field_is_not_enough(fit: Fit, memory: Array, turns: list[int]) -> Array:
    """Whatever the linear sigma says: under a motion that soon forgets or knows of no torque, and where the track was
    lost.

    `turns` are the rows at which the attitude jumps far.
    """
    problem, time_s = fit.problem, fit.problem.time_s
    restarts = np.setdiff1d(np.flatnonzero(fit.trajectory.breaks & GAP), problem.gaps)
    lost_s = time_s[sorted([*turns, *(restarts if problem.faces else ())])]
    near_a_loss = count_near(time_s, lost_s, np.minimum(memory, limits.LONG_MEMORY_S)) > 0
    # A pass that is too short to show its memory is given the benefit of the doubt by day.
    unknown = (memory == 0) & (problem.references.light == SUNLIT) & problem.sensing_any("sun").any()
    # One lit sensor can draw a wandering spin axis after it, and a few turns do not show that an axis lasts.
    speeds_rad_s = np.linalg.norm(fit.trajectory.rates_rad_s, axis=1)
    slow, usual, fast = np.quantile(speeds_rad_s, [0.1, 0.5, 0.9])
    unproven = (problem.faces and axis_wanders(fit.noise)) or usual * np.ptp(time_s) < 2 * np.pi * PLAIN_TURNS
    unproven = unproven or fast > limits.LARGEST_SPIN_UP * slow
    bendable = ~is_held(fit) if unproven else is_free(fit)
    return (near_a_loss | ((memory < limits.SHORT_MEMORY_S) & ~unknown)) & bendable | is_unmodelled(fit)


def is_ambiguous(
    fit: Fit, total_deg: Array, apart_deg: Array, needs_optics: Array, memory: Array, turns: list[int]
) -> Array:
    """The search left a rival, or the attitude is so loose that the rotation about the field may have slipped.

    One sun sensor, or a horizon crossing, allows two rotations. A loose motion model can slide from one to the other
    with a small sigma throughout, so it is believed only near a single-frame attitude that agrees with it.
    """
    if not fit.problem.sensing_any("rate", "attitude").any():  # a steady rate may be the field's blind spot
        memory = np.where(is_unmodelled(fit), np.minimum(memory, limits.SHORT_MEMORY_S), memory)
    unvouched = needs_optics & (memory <= limits.LONG_MEMORY_S)
    if fit.problem.magnetometer is None:  # there can be no TRIAD attitude, so a modelled torque has to do
        unvouched &= is_unmodelled(fit) | (memory < limits.SHORT_MEMORY_S)
    if unvouched.any():
        kinds = apart_deg < limits.SAME_DEG, apart_deg > limits.SAME_DEG
        agreeing, disagreeing = (count_in_arc(fit, kind, memory / 3) for kind in kinds)
        # A lone one may share the fit's mistake, and speaks only for its own sample.
        unvouched &= agreeing <= limits.FEWEST_FOR_ANY * disagreeing + np.isnan(apart_deg)
    ambiguous = fit.trajectory.ambiguous | (total_deg > limits.LINEAR_SIGMA_DEG) | unvouched
    ambiguous |= _slipped_in_eclipse(fit, turns)
    # Where most of the daylight is in doubt, so are the sensors' fitted directions, and with them the rest of it.
    by_day = ambiguous[fit.problem.references.light == SUNLIT]
    return ambiguous | (needs_optics & (3 * by_day.sum() > 2 * len(by_day)))


def axis_leaps(fit: Fit, turns: list[int], sighted_twice: Array) -> Array:
    """No torque turns a spin's axis far in one step, so the arc on one side has its mirror image."""
    path, found, steady = fit.trajectory, np.zeros(len(fit.problem), dtype=bool), is_spinning(fit)
    for k in (k for k in turns if steady[k - 1] and steady[k]):
        before, after = Rotation.from_quat(path.quaternions[k - 1 : k + 1]).apply(path.rates_rad_s[k - 1 : k + 1])
        if np.degrees(angle_rows_rad(before, after)) > limits.SAME_DEG:
            for arc in (arc for arc in path.arcs() if k in (arc.start, arc.stop)):
                found[arc] = sighted_twice[arc].sum() < limits.FEWEST_FOR_ANY
    return found


def _slipped_in_eclipse(fit: Fit, jumps: list[int]) -> Array:
    """A jump in an eclipse or at its end is more likely the sun sensors undoing a slip than a true turn."""
    light, slipped = fit.problem.references.light, np.zeros(len(fit.problem), dtype=bool)
    if off_cosine(fit) and not fit.problem.sensing_any("attitude").any():
        for first, stop in true_runs(light != SUNLIT):
            for last in [k for k in jumps if first <= k < stop + 4 * limits.FEWEST_TO_JUDGE][-1:]:
                slipped[first : max(stop, last)] = True
    return slipped
