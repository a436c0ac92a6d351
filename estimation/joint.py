"""The parameters, the noise levels and the motion model, found together with the attitude."""

from collections.abc import Callable, Sequence

import numpy as np

from ..mission.parameters import Parameters
from ..physics.vectors import Array
from .acquisition import acquire
from .noise import first_levels
from .problem import Problem
from .refine import Fit, refine

MOST_SAMPLES, _PIECES = 20_000, 4


def representative_rows(samples: int) -> Array:
    """All of a pass, or unbroken pieces spread over a long one. More data would move the parameters very little."""
    if samples <= MOST_SAMPLES:
        return np.arange(samples)
    length = MOST_SAMPLES // _PIECES
    return (np.linspace(0, samples - length, _PIECES).astype(int)[:, None] + np.arange(length)).ravel()


def fit_jointly(
    problem: Problem, guesses: Sequence[Parameters], prior: Parameters, progress: Callable[[str], None]
) -> Fit:
    progress("Searching for the motion")
    found = acquire(problem, guesses, [True, False] if problem.profile.body.inertia_kg_m2 else [False])
    progress("Calibrating with the attitude")
    levels = first_levels(problem, found.rate_walk, *found.misfit)
    return refine(problem, found.trajectory, found.parameters, prior, levels, found.dynamic)
