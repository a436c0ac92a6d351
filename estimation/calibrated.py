"""Estimate one block's attitude under a known calibration, starting from the calibration's own trajectory."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..mission.profile import Profile
from ..physics.environment import Environment
from .field_vector import field_misfit
from .knots import Knots
from .motion import HOLDS
from .parameters import Parameters
from .pool import Pool, Proposal
from .problem import Problem
from .quality.verdict import Context
from .search.acquisition import acquire
from .search.across_jumps import across_jumps
from .search.rivals import turns_about_the_field
from .search.sun_starts import needs_the_sun_search, sun_starts
from .search.suspects import suspect_readings
from .search.wrong_fixes import without_lone_fixes
from .sensors.interface import NoiseSigmas
from .smoother.cost import outlier_weights
from .smoother.descent import descend
from .smoother.fit import Fit, Start
from .smoother.linear import Engine
from .smoother.linearise import path_of, readings_about
from .smoother.noise import SUSPECT_WEIGHT, first_sigmas, reading_variance
from .state import RATE, Trajectory

_ANY_WALK = 1e-4  # rad/s^1.5, for a model that the calibration has no noise sigmas of
_STORED_SIGMA_RAD = 0.01  # of a trajectory that is interpolated between knots


@dataclass(frozen=True)
class Knowledge:
    """The profile, environment and calibration that the estimate takes as given."""

    profile: Profile
    environment: Environment
    parameters: Parameters
    noise: NoiseSigmas
    models: list[str]  # of the motion
    context: Context = field(default_factory=Context)  # of the whole pass
    trajectory: Knots | None = None


def fit_calibrated(problem: Problem, known: Knowledge, engine: Engine) -> Fit | None:
    """Return the best fit of a block under a known calibration, or None if there is none.

    The calibration's parameters are consider parameters, and its noise sigmas are floors.
    """
    problem = problem.at_offset(known.parameters.time_offset_s)
    earlier = known.trajectory and known.trajectory.trajectory(problem)

    def held_to_the_calibration(problem: Problem, start: Start, **options: Any) -> Fit:
        noise = start.noise | known.noise
        start = start._replace(parameters=known.parameters.mean, noise=noise)
        return descend(problem, start, known.parameters, consider=True, floors=noise, engine=engine, **options)

    pool = Pool(problem, held_to_the_calibration)
    if earlier:  # the calibration has already compared it with its rivals
        pool.fill(
            [partial(_calibrations_own, earlier, known), partial(_searched, known, 1), across_jumps, without_lone_fixes]
        )
    else:
        pool.fill([partial(_searched, known, None), turns_about_the_field, across_jumps, without_lone_fixes])
    fit = pool.winner()
    if fit and earlier:  # with the parameters held, the calibration's rivals could no longer compete fairly
        return replace(fit, trajectory=replace(fit.trajectory, ambiguous=fit.trajectory.ambiguous | earlier.ambiguous))
    return fit


def _calibrations_own(path: Trajectory, known: Knowledge, pool: Pool) -> Iterator[Proposal]:
    """Propose the calibration's own trajectory as a start.

    It was stored with no weights, so readings that are far from it start as outliers.
    """
    problem, parameters = pool.problem, known.parameters
    noise = first_sigmas(problem, field_misfit(problem, parameters))
    for number in np.unique(path.models):
        noise |= problem.models[number].first_sigmas(_ANY_WALK, parameters)
    noise |= known.noise
    readings = readings_about(problem, path_of(problem, path, parameters), np.zeros((len(parameters.mean), 0)))[0]
    variance = reading_variance(problem, noise, readings.regime, readings.slow_sigma**2)
    coarse = np.concatenate([sensor.search_sigmas() for sensor in problem.sensors]) ** 2
    coarse = coarse + np.sum((_STORED_SIGMA_RAD * readings.sensitivity[:, :, :RATE]) ** 2, axis=2)
    weights = outlier_weights(readings.observations[:, :, 0], variance, coarse)
    for sensor, rows in suspect_readings(problem, parameters).items():
        weights[rows, problem.channels_of(sensor)] = SUSPECT_WEIGHT
    yield Proposal(Start(replace(path, weights=weights), parameters.mean, noise))


def _searched(known: Knowledge, most: int | None, pool: Pool) -> Iterator[Proposal]:
    """Propose the starts of a new search.

    With the parameters known, it may find a better solution, and it says anew which samples are ambiguous.
    """
    if pool.best is None and needs_the_sun_search(pool.problem):
        yield from map(Proposal, sun_starts(pool.problem, known.parameters, known.profile))
    # A satellite that was held in one frame may be held in another in samples that the calibration did not use.
    models = list(dict.fromkeys([*known.models, *HOLDS * any(name in HOLDS for name in known.models)]))
    for start in islice(acquire(pool.problem, [known.parameters], models), most):
        if not pool.found_again(start.trajectory):
            yield Proposal(start)
