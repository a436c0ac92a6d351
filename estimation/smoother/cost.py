"""Define the one cost by which every candidate is improved and compared: its negative log-posterior.

    cost = sum(v' inv(S) v + log det S) / 2          innovations v with covariances S, from the Kalman filter
         + (p' p + log det(I + normal matrix)) / 2   the parameters, scaled so that their prior covariance is I
         + outliers + noise + jumps + motion models  the other priors, with those of the heavy tails
         + the remaining correction                  zero once the trajectory has converged

This is Laplace's approximation, with the states and the parameters integrated out. Each reading is counted against one
that fits to its stated noise, so a reading that no model covers, as at the edge of a sun sensor's field, costs nothing,
and all candidates pay for the same readings.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ..problem import Problem
from ..state import ATTITUDE_JUMP, BIAS_JUMP, GAP, RATE_JUMP, Trajectory
from .heavy_tails import has_heavy_tails
from .linear import LinearModel, Smoothed

OUTLIER_SIGMAS = 3.5  # Gaussian noise passes this once in 2,000 readings
GROSS_WEIGHT, _LEAST_WEIGHT = 1e-3, 1e-12  # the first is that of a reading which is 20 sigma off
# Assumed: one step in 400 has a jump. Its size is paid for in log det S, by the room that is made for it.
JUMP_COST = 6.0
# Heavy-tailed process noise covers manoeuvres, which leaves a moved sensor or a step of the clock: one in a million.
RARE_JUMP_COST = 14.0
STALE_COST = 3.0  # assumed: one sample in 20 is stale
_QUADRATIC_SIGMAS = 4.0  # of the remaining correction; beyond it, each further sigma costs this much


class Cost(NamedTuple):
    readings: float
    parameters: float
    noise: float
    correlation: float
    jumps: float
    heavy_tails: float  # of the process noise and of the time stamps
    motion_models: float
    remaining_correction: float


def outlier_cost(weights: Array) -> Array:
    """Return the prior cost of a reading's weight w, less the -log(w) / 2 that the weight adds to log det S.

    At the best weight, a residual of e sigmas costs e^2 / 2 up to c = OUTLIER_SIGMAS and c^2 (1 - c^2 / 2 e^2) beyond,
    which rises with e and never passes c^2. See Black and Rangarajan, On the unification of line processes, outlier
    rejection, and robust statistics (1996).
    """
    return OUTLIER_SIGMAS**2 * (1 - np.sqrt(weights)) + np.log(weights) / 2


def outlier_weights(miss: Array, variance: Array, prediction_variance: Array | float = 0.0) -> Array:
    """Return the weights of least cost, for readings of this variance that miss a prediction made without them."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        weights = np.ones(miss.shape)
        far = miss**2 > OUTLIER_SIGMAS**2 * (prediction_variance + variance)
        squares, own, others = (
            np.broadcast_to(each, far.shape)[far] for each in (miss**2, variance, prediction_variance)
        )
        lowered = np.maximum((OUTLIER_SIGMAS**2 * own / squares) ** 2, _LEAST_WEIGHT)
        kept, rejected = (
            (squares / (others + own / each) + np.log(others + own / each)) / 2 + outlier_cost(each)
            for each in (np.ones(len(own)), lowered)
        )
        weights[far] = np.where(rejected < kept, lowered, 1.0)
    return weights


def revised_weights(problem: Problem, smoothed: Smoothed, model: LinearModel, variance: Array) -> Array:
    """Return new outlier weights.

    Each reading is judged against what all the others predict for it, so that a spike cannot hide its own error.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        miss = smoothed.reading_score / smoothed.reading_information
        weights = outlier_weights(miss, variance, np.maximum(1 / smoothed.reading_information - model.variance, 0))
    for own in (weights[:, problem.channels_of(each)] for each in problem.sensors if each.senses == "attitude"):
        wrong = own.min(axis=1) < GROSS_WEIGHT  # a wrong star solution is wrong about every axis
        own[wrong] = own[wrong].min(axis=1, keepdims=True)
    return weights


def sample_costs(smoothed: Smoothed, weights: Array, stated_variance: Array) -> Array:
    """Return each sample's share of the readings' cost.

    `stated_variance` is infinite for a reading that is not used.
    """
    used = np.isfinite(stated_variance)
    costs = -(1 + np.log(np.where(used, stated_variance, np.exp(-1)))) / 2
    lowered = used & (weights < 1)
    costs[lowered] += outlier_cost(weights[lowered])
    return smoothed.cost + costs.sum(axis=1)


def jumps_cost(problem: Problem, trajectory: Trajectory) -> float:
    """Return the prior cost of the trajectory's jumps.

    A jump of the attitude and the rate together is one event. A gap frees both at no cost.
    """
    breaks = trajectory.breaks[trajectory.breaks & GAP == 0]
    each = RARE_JUMP_COST if has_heavy_tails(problem) else JUMP_COST
    return each * np.count_nonzero(breaks & (ATTITUDE_JUMP | RATE_JUMP)) + JUMP_COST * np.count_nonzero(
        breaks & BIAS_JUMP
    )


def motion_models_cost(problem: Problem, trajectory: Trajectory) -> float:
    """Return the motion models' prior costs, each weighted by its share of the samples."""
    return float(np.array([model.prior_cost for model in problem.models])[trajectory.models].mean())


def remaining_correction_cost(residuals: Array, model: LinearModel) -> float:
    """Return the cost of how far the predictions have yet to move, given the `residuals` after the correction.

    The filter takes that move to be linear, so without this term a trajectory could look best before it has converged.
    It is half the squared move in sigmas while that is small, and then grows only as the move does.
    """
    move = np.sum((model.observations[:, :, 0] - residuals) ** 2 / model.variance) / _QUADRATIC_SIGMAS**2
    return float(_QUADRATIC_SIGMAS**2 * (np.sqrt(1 + move) - 1))
