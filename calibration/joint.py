"""Fit the parameters, the noise sigmas and the motion models together with the attitude, under one profile."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..estimation.field_vector import without_impossible_fields
from ..estimation.parameters import Parameters
from ..estimation.pool import Pool
from ..estimation.problem import Problem
from ..estimation.smoother.descent import descend
from ..numerics.vectors import Array
from .axes import with_gyro_bias
from .noise_floor import noise_floors
from .proposers.motions import MotionProposers

MOST_SAMPLES, _PIECES = 20_000, 4


def representative_rows(samples: int) -> Array:
    """Return the rows to calibrate on: all of a pass, or unbroken pieces spread over a long one.

    More data would move the parameters very little.
    """
    if samples <= MOST_SAMPLES:
        return np.arange(samples)
    length = MOST_SAMPLES // _PIECES
    return (np.linspace(0, samples - length, _PIECES).astype(int)[:, None] + np.arange(length)).ravel()


def fit_jointly(problem: Problem, guesses: Sequence[Parameters], prior: Parameters, to_beat: float = math.inf) -> Pool:
    """Fit every proposed start, and return the pool of candidates.

    `guesses` are those of the field's magnitude. Less work goes into a pool whose cost is far over `to_beat`.
    """
    problem, _ = without_impossible_fields(problem, guesses[0])
    guesses, floors = [with_gyro_bias(problem, guess) for guess in guesses], noise_floors(problem, guesses[0])
    pool = Pool(problem, partial(descend, prior=prior, floors=floors), floors=floors)
    pool.fill(MotionProposers(guesses, prior, floors, to_beat).in_order())
    return pool
