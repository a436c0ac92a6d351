"""Score each step's process noise Q, from its disturbance's score r and information N."""

from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ..parameters import Parameters
from ..problem import Problem
from ..sensors.interface import NoiseSigmas
from ..state import MOTION
from .fit import Start
from .heavy_tails import has_heavy_tails
from .linear import Smoothed
from .linear_kernels import walk_scores
from .linearise import Linearisation, interpolation_noise
from .noise import walk_tables


class StepScores(NamedTuple):
    """The observed and expected scores of the process noise.

    There is a row for the step to each sample, a column for each walk of its motion model, and a last column for the
    noise that the inputs fix.
    """

    seen: Array  # r' Q r
    expected: Array  # tr(Q N), which is the mean of that if Q is right

    def after_growth(self, factors: Array) -> "StepScores":
        """Return the scores as they would roughly be with Q multiplied by these factors."""
        return self._replace(seen=self.seen / factors)

    def explained(self, rows: Array) -> "StepScores":
        """Return the scores with no excess at these rows, because their misfit has another cause."""
        return self._replace(seen=np.where(rows[:, None], np.minimum(self.seen, self.expected), self.seen))


def step_scores(
    problem: Problem, point: Start, parameters: Parameters, linear: Linearisation, smoothed: Smoothed
) -> StepScores:
    path, used = point.trajectory, np.unique(point.trajectory.models)
    walks, motions = walk_tables(problem, used, point.noise), problem.moving(used, parameters).packed
    sums, information = np.zeros((2, len(problem), walks.shape[1] + 1)), smoothed.motion_information
    walk_scores(linear.path, motions, walks, smoothed.state_score, information, np.zeros((MOTION, MOTION)), sums)
    if has_heavy_tails(problem):
        sums *= 2.0 ** path.noise_levels[:, None]
        noise = linear.model.motion_noise - interpolation_noise(problem, path, parameters)
        score = smoothed.state_score[:, :MOTION]
        whole = np.einsum("ki,kij,kj->k", score, noise, score), np.einsum("kij,kij->k", noise, information)
        sums[:, :, -1] = np.where(path.breaks == 0, whole - sums.sum(axis=2), 0)
    return StepScores(*sums)


def walk_growth(problem: Problem, point: Start, noise: NoiseSigmas) -> Array:
    """Return, for each entry of the scores, the factor by which these sigmas change the point's Q."""
    models = point.trajectory.models
    old, new = (walk_tables(problem, np.unique(models), each)[..., 3] for each in (point.noise, noise))
    growth = np.divide(new, old, out=np.ones_like(old), where=old > 0) ** 2
    return np.pad(growth, ((0, 0), (0, 1)), constant_values=1)[models]
