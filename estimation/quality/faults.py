"""Rivals in which one parameter is far outside its prior, as a dim sensor's scale or a wrong clock's offset is."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ..layout import FIELD_ERROR_NT, fault_sigmas, prior_parameters
from ..parameters import Parameters
from ..smoother.fit import Fit
from ..state import RATE
from .thresholds import FAULT_ODDS, MOST_OF_AN_ORBIT_S, USUAL_FIELD_ERROR_NT


class Faults(NamedTuple):
    """Each array has an entry for every parameter."""

    log_odds: Array  # given the readings; minus infinity where no fault is allowed for
    moves_rad: Array  # the RMS by which it would move the last attitude


def single_faults(fit: Fit, prior: Parameters | None) -> Faults:
    """Weigh a fault of each parameter. It is a linear change of the fit, so the prior and the posterior give it."""
    found, prior = fit.parameters, prior or prior_parameters(fit.problem.profile)
    sigmas = fault_sigmas(fit.problem.profile)
    faults, free = Faults(np.full(len(sigmas), -np.inf), np.zeros(len(sigmas))), np.flatnonzero(prior.sigmas * sigmas)
    prior_variance = prior.sigmas[free] ** 2
    score = (found.mean - prior.mean)[free] / prior_variance
    information = np.maximum(1 - found.sigmas[free] ** 2 / prior_variance, 0) / prior_variance
    variance = 1 / (information + sigmas[free] ** -2)  # of the fault, whose mean is this times the score
    faults.log_odds[free] = math.log(FAULT_ODDS) + (variance * score**2 + np.log(variance / sigmas[free] ** 2)) / 2
    per_unit_rad = np.linalg.norm(fit.last_by_parameters[:RATE] @ found.covariance[:, free], axis=0) / prior_variance
    faults.moves_rad[free] = per_unit_rad * np.sqrt((variance * score) ** 2 + variance)
    # Over a long pass, a disturbed field pulls at the time offset too, and is no evidence against the clock.
    if np.ptp(fit.problem.time_s) > MOST_OF_AN_ORBIT_S and fit.noise[FIELD_ERROR_NT] > USUAL_FIELD_ERROR_NT:
        faults.log_odds[0] = -np.inf
    return faults
