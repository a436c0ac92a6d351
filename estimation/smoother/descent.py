"""Iterate the filter and smoother: Gauss-Newton on the trajectory and parameters, in rounds that lower the cost.

Bell, The iterated Kalman smoother as a Gauss-Newton method (1994), with the multiplicative attitude error of Lefferts,
Markley and Shuster (1982). Each step also weights outliers down, retunes the noise sigmas and looks for jumps.

With low process noise, the second-order error of a good step can raise the cost until the next step removes it. So
a round may take a few steps, and is taken back and shortened if none of them ends lower than it began. This is the
watchdog technique of Chamberlain, Powell, Lemarechal and Pedersen (1982).
"""

import math
from collections.abc import Callable

from ..parameters import Parameters
from ..problem import Problem
from ..sensors.interface import NoiseSigmas
from ..state import Trajectory
from . import engine_numba
from .fit import Fit, NoSolution, Start
from .linear import Engine
from .objective import MOST_STEPS, NEARLY, Objective

_STEPS_A_ROUND = 3
_SHORTEST_SHARE = 0.2  # of a full step; if that does not lower the cost either, the descent has ended
# Costs that differ by less are equal: a step within the stopping rule moves the cost by about this much.
COST_RESOLUTION = 1.0
_SETTLED_COST = 0.3  # along a ridge, as between two slow errors, the steps are short while the cost still falls
_SAMPLES_FOR_THAT = 2000  # past this, that limit grows: more samples fix the noise sigmas more finely than matters


def descend(
    problem: Problem,
    start: Start,
    prior: Parameters,
    *,
    consider: bool = False,
    floors: NoiseSigmas | None = None,
    abandons: Callable[[Trajectory], bool] | None = None,
    most_steps: int = MOST_STEPS,
    engine: Engine = engine_numba.smooth,
) -> Fit:
    """Return the trajectory, parameters and noise sigmas of least cost near the start.

    With `consider`, the parameters stay at `prior` and only widen the sigmas. No noise sigma falls under its entry in
    `floors`. Raises NoSolution if the start has no finite cost, or the trajectory moves to where it `abandons` it.
    """
    objective = Objective(problem, start, prior, consider, floors or {}, engine)
    step = lowest = objective.step_from(objective.start)
    if step is None or lowest is None:
        raise NoSolution
    objective.update_determinant_gradient()
    settled_cost = _SETTLED_COST * max(len(problem) / _SAMPLES_FOR_THAT, 1)
    share, rises = 1.0, 0
    for number in range(2, most_steps + 1):
        point = step.taken(share, objective.admits)
        if abandons and abandons(point.trajectory):
            raise NoSolution
        step = objective.step_from(point, nearly_settled=step.size < NEARLY, may_be_last=number == most_steps)
        settled = step is not None and step.size < 1
        # Until it has converged, a point's cost is known only to within its remaining correction's.
        allowed = settled * (COST_RESOLUTION + lowest.terms.remaining_correction)
        # A start from the search's filter has followed the noise, so under small sigmas its cost comes out too low.
        if lowest.origin is objective.start and (settled or consider):
            allowed = math.inf
        if step and (change := step.rise_from(lowest)) < allowed:
            lowest, share, rises = step, min(share * (1.5 if not rises else 1), 1.0), 0
            if settled and objective.has_sigmas and (consider or change > -settled_cost):
                break
            objective.update_determinant_gradient()
        elif step is None or settled or (rises := rises + 1) == _STEPS_A_ROUND:
            step, share, rises = lowest, share / 2, 0
            objective.tuner.forget_strides()
            if share < _SHORTEST_SHARE or settled:
                break
    return objective.fit_at(lowest)
