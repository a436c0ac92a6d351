"""Signs that the sigmas are too small: readings that contradict the priors, or a fit made without some of them."""

import math

import numpy as np

from ...numerics.vectors import Array
from ..layout import FIELD_ERROR_NT, prior_parameters
from ..smoother.refine import Fit
from ..state import RATE
from .held_out import HeldOut
from .optics import has_second_direction
from .thresholds import ERROR_PER_PULL, FEWEST_FOR_ANY, LARGEST_FIELD_STRAIN, LINEAR_SIGMA_DEG, USUAL_FIELD_ERROR_NT


def prior_strain(fit: Fit) -> float:
    """The factor on the attitude's sigmas.

    The pull is how far the last attitude would move if the priors were centred on the fitted parameters. True priors
    give some pull too, and only the rest counts.
    """
    prior = prior_parameters(fit.problem.profile)
    free, sigma_rad = prior.sigmas > 0, math.sqrt(abs(np.trace(fit.motion_covariance[-1, :RATE, :RATE])))
    sigmas = prior.sigmas[free]
    moved = (fit.parameters.mean - prior.mean)[free] / sigmas
    left = fit.parameters.covariance[np.ix_(free, free)] / np.outer(sigmas, sigmas)
    slopes_rad = fit.last_by_parameters[:RATE, free] * sigmas
    pull_rad = np.linalg.norm(slopes_rad @ left @ moved)
    chance_rad = math.sqrt(abs(np.trace(slopes_rad @ (left - left @ left) @ slopes_rad.T)))
    return math.hypot(1, ERROR_PER_PULL * max(pull_rad - chance_rad, 0) / sigma_rad) if sigma_rad > 0 else 1.0


def field_strain(fit: Fit) -> float:
    """The factor for a fit that needed more error in the Earth's field than it has, with nothing else to check it."""
    if has_second_direction(fit):
        return 1.0
    return min(max(fit.noise[FIELD_ERROR_NT] / USUAL_FIELD_ERROR_NT, 1.0), LARGEST_FIELD_STRAIN)


def held_out_strain(sigma_rad: Array, without: HeldOut | None) -> float:
    """How far the attitude moves without some sensors, over how far it should, where those sensors tell most."""
    if without is None:
        return 1.0
    expected_rad2 = without.sigma_rad**2 - sigma_rad**2
    telling = (expected_rad2 > sigma_rad**2) & (without.sigma_rad < math.radians(LINEAR_SIGMA_DEG))
    if telling.sum() <= FEWEST_FOR_ANY:
        return 1.0
    return max(math.sqrt(np.mean(without.shift_rad[telling] ** 2 / expected_rad2[telling])), 1.0)
