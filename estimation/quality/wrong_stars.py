"""The redundancy of a star tracker. One that is on the wrong stars stays there for a while, and agrees with itself.

Heavy-tailed process noise lets a fit follow it, so those fixes leave no residual. They show against the other sensors,
or by the turns into them and out again.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import count_near
from ...numerics.vectors import Array
from ..smoother.fit import Fit
from ..state import GAP
from .residuals import ResidualTests
from .thresholds import FEWEST_FOR_ANY, GOOD_SIGMA_DEG, SAME_DEG, SAME_INSTANT_S

_FEWEST_CONTRADICTIONS = 2  # one may be a glint


def on_contradicted_stars(time_s: Array, tests: ResidualTests) -> Array:
    """Mark the spells in which the field or the Sun contradicts star fixes, out to the nearest that they confirm.

    Sensors that confirm no fixes may themselves be at fault, and have only their vote over an arc.
    """
    beside_a_fix = count_near(time_s, time_s[tests.stars_pass], SAME_INSTANT_S) > 0
    confirms, contradicts = beside_a_fix & tests.directions_pass, beside_a_fix & tests.directions_fail
    spells = np.cumsum(confirms)
    contradicted = np.bincount(spells, contradicts)[spells] >= _FEWEST_CONTRADICTIONS
    return contradicted & ~confirms & (confirms.sum() >= FEWEST_FOR_ANY)


def beyond_an_unexplained_turn(fit: Fit, tests: ResidualTests, gyro_step_s: float) -> Array:
    """Mark the runs of fixes that the fit reaches by a turn which its rates do not explain, unless the field passes.

    A turn that is too fast for a slew counts against the side with fewer fixes. A slower one counts only if the next
    is of the same size, as when the tracker returns to the right stars.
    """
    fixes, time_s = np.flatnonzero(tests.stars_pass), fit.problem.time_s
    if len(fixes) < 2:
        return np.zeros(len(time_s), dtype=bool)
    turns_deg = np.linalg.norm(np.diff(np.cumsum(_unexplained_turns_deg(fit), axis=0)[fixes], axis=0), axis=1)
    edges = np.flatnonzero(turns_deg > SAME_DEG)
    turns_deg, unseen_s = turns_deg[edges], np.minimum(np.diff(time_s[fixes])[edges], gyro_step_s)
    too_fast = turns_deg > SAME_DEG * unseen_s / SAME_INSTANT_S
    counts = np.diff(np.r_[0, edges + 1, len(fixes)])
    doubted = (
        np.r_[too_fast & (counts[:-1] <= counts[1:]), False] | np.r_[False, too_fast & (counts[1:] <= counts[:-1])]
    )
    doubted[1:-1] |= np.abs(np.diff(turns_deg)) < GOOD_SIGMA_DEG
    # The samples between two runs rest on both.
    before, after = (
        np.searchsorted(each, np.arange(len(time_s)), "right") for each in (fixes[edges + 1], fixes[edges] + 1)
    )
    if fit.problem.magnetometer:
        doubted &= np.bincount(before, tests.directions_pass, len(counts)) == 0
    return doubted[before] | doubted[after]


def _unexplained_turns_deg(fit: Fit) -> Array:
    """The rotation vector, in GCRS, that each step adds to the turn of its mean rate, where it jumps or has a burst of
    process noise."""
    path, turns_deg = fit.trajectory, np.zeros((len(fit.problem), 3))
    rows = np.flatnonzero(((path.noise_levels > 0) | path.motion_jumps)[1:] & (path.breaks[1:] & GAP == 0)) + 1
    if len(rows):
        steps_s = np.diff(fit.problem.time_s)[rows - 1, None]
        turned = Rotation.from_rotvec(steps_s * (path.rates_rad_s[rows - 1] + path.rates_rad_s[rows]) / 2)
        predicted = Rotation.from_quat(path.quaternions[rows - 1]) * turned
        turns_deg[rows] = (Rotation.from_quat(path.quaternions[rows]) * predicted.inv()).as_rotvec(degrees=True)
    return turns_deg
