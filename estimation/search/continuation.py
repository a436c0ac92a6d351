"""Start one fit again from the state that another fit found at a sample that they share."""

import numpy as np

from ...numerics.runs import runs_from
from ..field_vector import field_misfit
from ..motion import LAST_RESORT
from ..smoother.fit import Fit, Start
from ..state import GAP, RATE
from .hypotheses import Tracker
from .starts import DirectReadings, Guess

_WIDENING = 3.0  # of the other fit's sigmas, for a filter that knows less


def continued(fit: Fit, row: int, other: Fit, others_row: int) -> Start | None:
    """Filter both ways from that sample as far as the gaps, and return the start. None if the track is lost."""
    problem, model = fit.problem, int(other.trajectory.models[others_row])
    motion = problem.models[model] if problem.models[model].searched else problem.models[problem.number_of(LAST_RESORT)]
    number, sigmas = problem.number_of(motion.name), np.sqrt(np.abs(np.diag(other.motion_covariance[others_row])))
    anchor = next(iter(DirectReadings(problem, fit.parameters).observations))
    tracker = Tracker(problem, anchor, [number], fit.parameters, field_misfit(problem, fit.parameters))
    walks = [other.noise[name] for name in problem.models[model].sigma_names() if "rate_walk" in name]
    family = tracker.family(number, _WIDENING * max(walks), fit.parameters)
    state = other.trajectory.quaternions[others_row], other.trajectory.rates_rad_s[others_row]
    guess = Guess(state[0], _WIDENING * sigmas[:RATE].max(), state[1], _WIDENING * sigmas[RATE:].max())
    runs = runs_from(np.flatnonzero(fit.trajectory.breaks & GAP), len(problem))
    run = next(each for each in runs if each.start <= row < each.stop)
    for last in (run.start, run.stop - 1):
        tracker.advance(hypothesis := family.hypothesis(row, guess), last, from_rest=True)
        if hypothesis.lost:
            return None
    path = fit.trajectory.copy()
    path.paste(run, tracker.trajectory.copy(run))
    path.breaks[run.start], path.models[run] = GAP, model
    return Start(path, fit.parameters.mean, other.noise | fit.noise)
