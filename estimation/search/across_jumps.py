"""A start with no jumps, for a pass whose heavy-tailed process noise can follow its manoeuvres.

The search solves each stretch on its own, and one that is short or in eclipse may get a wrong turn about the field.
Where there is a gyro, a filter follows it into each such stretch from the side whose attitude is better known.
"""

from collections.abc import Iterator

import numpy as np

from ...numerics.runs import runs_from
from ...numerics.windows import running_max
from ..field_vector import field_misfit
from ..motion import LAST_RESORT
from ..pool import Pool, Proposal, apart
from ..smoother.fit import Fit
from ..smoother.heavy_tails import has_heavy_tails
from ..state import ATTITUDE_JUMP, BIAS_JUMP, GAP, RATE, Trajectory
from .hypotheses import Tracker
from .starts import DirectReadings, Guess

_RATE_WALK = 4e-4  # rad/s^1.5: loose enough for the gyro, and not the model, to set the rate
_WIDENING = 3.0  # of the fit's sigmas, for a filter that knows less
_NEAR_SAMPLES, _FIRST_LEVEL = 3, 6  # around a jump that is taken out, the process noise starts eight times as large
_SAME_DEG = 3.0  # the fit's trajectory is smoother than the filter's, and is kept where they agree


def across_jumps(pool: Pool) -> Iterator[Proposal]:
    if (fit := pool.best) is None or not has_heavy_tails(fit.problem):
        return
    path = fit.trajectory.copy()
    if not (jumps := path.motion_jumps).any():
        return
    if fit.problem.sensing_any("rate").any() and (path.breaks[jumps] & ATTITUDE_JUMP).any():
        _follow_the_gyro(fit, path)
    near = running_max(jumps, _NEAR_SAMPLES)
    path.breaks[jumps] &= BIAS_JUMP
    path.noise_levels[near] = np.maximum(path.noise_levels[near], _FIRST_LEVEL)
    yield Proposal(fit.start._replace(trajectory=path))


def _follow_the_gyro(fit: Fit, path: Trajectory) -> None:
    """In place, into each arc from the best known ones outwards."""
    problem = fit.problem
    model, observations = problem.number_of(LAST_RESORT), DirectReadings(problem, fit.parameters).observations
    tracker = Tracker(problem, next(iter(observations)), [model], fit.parameters, field_misfit(problem, fit.parameters))
    family = tracker.family(model, _RATE_WALK, fit.parameters)
    arcs = runs_from(np.flatnonzero(path.opens_an_arc), len(problem))
    sigmas_deg = np.array([fit.sigma_deg[arc].min() for arc in arcs])
    known = np.zeros(len(arcs), dtype=bool)
    for first in np.argsort(sigmas_deg).tolist():
        for way in (1, -1):
            source = first
            while 0 <= (target := source + way) < len(arcs) and not known[target]:
                jump, rows = arcs[max(source, target)].start, arcs[target]
                if path.breaks[jump] & GAP:
                    break
                row, last = (jump - 1, rows.stop - 1) if way > 0 else (jump, rows.start)
                sigmas = _WIDENING * np.sqrt(np.abs(np.diag(fit.motion_covariance[row])))
                guess = Guess(path.quaternions[row], sigmas[:RATE].max(), path.rates_rad_s[row], sigmas[RATE:].max())
                tracker.advance(hypothesis := family.hypothesis(row, guess), last)
                if hypothesis.lost:
                    break
                followed = tracker.trajectory.copy(rows)
                moved = np.flatnonzero(apart(followed, path.copy(rows), _SAME_DEG))
                path.quaternions[rows.start + moved] = followed.quaternions[moved]
                path.states[rows.start + moved] = followed.states[moved]
                path.weights[rows.start + moved] = followed.weights[moved]
                path.ambiguous[rows] &= path.ambiguous[row]
                known[target], source = True, target
        known[first] = True
