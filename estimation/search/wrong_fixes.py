"""Propose that a star fix is wrong where a burst of process noise on both sides of it has let the fit follow it.

The descent cannot make that change: with the noise raised the fix fits, and with the fix kept the noise is needed.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.windows import running_max, running_median
from ..pool import Pool, Proposal
from ..smoother.cost import GROSS_WEIGHT

_BURST_LEVELS = 6  # over those of the intervals around: eight times the sigma
_AROUND, _BURST_INTERVALS = 15, 7  # intervals between fixes


def without_lone_fixes(pool: Pool) -> Iterator[Proposal]:
    if (fit := pool.best) is None or not fit.trajectory.noise_levels.any():
        return
    own = fit.problem.sensing_any("attitude")
    if len(fixes := np.flatnonzero(np.isfinite(fit.residuals[:, own]).any(axis=1))) < _AROUND:
        return
    path = fit.trajectory.copy()
    levels = np.maximum.reduceat(path.noise_levels[: fixes[-1] + 1], fixes[:-1] + 1)
    usual = running_median(levels, _AROUND)
    loud = levels >= usual + _BURST_LEVELS
    if not (lone := np.r_[loud, True] & np.r_[True, loud]).any():
        return
    for interval in np.flatnonzero(running_max(lone[:-1] | lone[1:], _BURST_INTERVALS)):
        steps = path.noise_levels[fixes[interval] + 1 : fixes[interval + 1] + 1]
        np.minimum(steps, usual[interval], out=steps)
    doubted = np.ix_(fixes[lone], own)
    path.weights[doubted] = GROSS_WEIGHT**4
    # If the descent takes them all back, they were right, and the bursts were needed.
    yield Proposal(
        fit.start._replace(trajectory=path), abandons=lambda found: found.weights[doubted].min() > GROSS_WEIGHT
    )
