"""Where the readings do not fit the estimated motion."""

from typing import Any

import numpy as np

from ...numerics.runs import count_near
from ...numerics.vectors import Array
from ...numerics.windows import running_mean
from ..references import SUNLIT
from ..smoother.fit import Fit
from ..state import GAP, RATE_JUMP
from . import thresholds as limits
from .models import is_held, is_spinning
from .testimony import Testimony, stars_are_given_up


def misfits(fit: Fit, said: Testimony) -> Array:
    """Runs of rejected or large residuals. Lone spikes are no cause for doubt."""
    problem, used, window = fit.problem, np.isfinite(fit.residuals), limits.FEWEST_TO_JUDGE + 1
    bad, first, sun = said.strays, problem.channels_of(problem.sensors[0]), problem.sensing_any("sun")
    stars = (used & ~bad)[:, problem.sensing_any("attitude")].sum(axis=1) == 3
    lit = used[:, sun].any(axis=1) & (problem.references.light == SUNLIT)
    checks: list[tuple[Any, Any, Any]] = [
        (bad[:, first].any(axis=1), used[:, first].any(axis=1), True),
        # A sun sensor that stays dark where it should be lit, or the reverse, counts if another says so too.
        (bad[:, sun].sum(axis=1) >= 2, lit, lit),
    ]
    doubtful = fit.unsettled | (stars_are_given_up(fit) and problem.magnetometer is None)
    for wrong, counted, reach in checks:
        if len(rows := np.flatnonzero(counted)):
            share = running_mean(wrong[rows].astype(float), window)
            doubtful |= (np.interp(np.arange(len(problem)), rows, share) > limits.MISFIT_SHARE) & reach & ~stars
    held = is_held(fit)  # from one hold to the next is a slew, and no sign of a misfit
    jumps = (fit.trajectory.breaks > 0) & (fit.trajectory.breaks & GAP == 0) & ~(held & np.roll(held, 1))
    nearby = count_near(np.arange(len(problem)), np.flatnonzero(jumps), 3 * window // 2)
    # A steady spin that changes its rate and changes back has slipped by a turn.
    changes_s = problem.time_s[is_spinning(fit) & (fit.trajectory.breaks == RATE_JUMP)]
    slipped = count_near(problem.time_s, changes_s, limits.LONGEST_SLEW_S) > 1
    return doubtful | (nearby >= limits.MOST_JUMPS) | slipped
