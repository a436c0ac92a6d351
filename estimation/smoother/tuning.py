"""Finding the noise sigmas from the data.

For each, the smoother gives the sum of squared scores and the value that this sum should have. Their ratio says how to
scale the variance; where it is one, the marginal likelihood is at its peak. The score is that of Koopman and Shephard,
Exact score for time series models in state space form (1992).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ..parameters import Parameters
from ..problem import Problem
from ..sensors.interface import SUFFIXES, NoiseSigmas
from ..sensors.rows import UNUSED
from ..state import MOTION
from .linear import Smoothed
from .linear_kernels import sum_walk_scores
from .linearise import Linearisation
from .noise import OFF_COSINE, walk_tables

_LARGEST_MOVE = 1.2  # of a sigma's logarithm, in one round
_STRIDE_GROWTH = 1.6
_LONGEST_STRIDES = (12.0, 4.0)  # down and up: a sigma that the data do not need sinks slowest of all
_FINEST_MOVE = 0.03  # no sigma is worth knowing better
_COUNTED_WEIGHT = 0.02  # a reading with less is an outlier, and says nothing of the noise
_GUESS_READINGS = 2  # the profile's guess counts as this many, which steadies a sigma that has little evidence
_LEAST_OF_GUESS = 0.1
_MOST_PERSISTENCE = 0.9


class Evidence(NamedTuple):
    name: str
    seen: float
    expected: float
    floor: float


@dataclass
class Tuner:
    """Moves the sigmas to the peak. One that keeps going the same way takes longer strides."""

    problem: Problem
    floors: NoiseSigmas
    strides: NoiseSigmas = field(default_factory=dict)
    last_moves: NoiseSigmas = field(default_factory=dict)

    def retune(
        self, noise: NoiseSigmas, parameters: Parameters, linear: Linearisation, smoothed: Smoothed, weights: Array
    ) -> tuple[NoiseSigmas, float]:
        """New sigmas, and the largest move in units of how well that sigma is known."""
        tuned, largest = dict(noise), 0.0
        for name, seen, expected, floor in (
            *self._readings(noise, smoothed, linear.regime, weights),
            *self._slow_errors(noise, linear, smoothed),
            *self._walks(noise, parameters, linear, smoothed),
        ):
            move = 0.5 * math.log(max(seen, 1e-12) / max(expected, 1e-12))
            # Readings' sigmas land in one step; the others creep.
            creeping = move * self.last_moves.get(name, 0.0) > 0 and name not in self.problem.first_noise
            longest = _LONGEST_STRIDES[move > 0]
            stride = min(self.strides.get(name, 1.0) * _STRIDE_GROWTH, longest) if creeping else 1.0
            self.strides[name], self.last_moves[name] = stride, move
            factor = math.exp(min(max(stride * move, -_LARGEST_MOVE), _LARGEST_MOVE))
            tuned[name] = max(noise[name] * factor, floor, self.floors.get(name, 0))
            made = abs(math.log(tuned[name] / noise[name]))
            largest = max(largest, made / max(_FINEST_MOVE, 0.5 / math.sqrt(max(expected, 1e-12))))
        return tuned, largest

    def _readings(self, noise: NoiseSigmas, smoothed: Smoothed, regime: Array, weights: Array) -> Iterator[Evidence]:
        counted = np.where(weights > _COUNTED_WEIGHT, regime, UNUSED).T.astype(np.int8, order="C")
        for number, channel in enumerate(self.problem.channels):
            for each, suffix in SUFFIXES.items():
                rows, name = np.flatnonzero(counted[number] == each), channel + suffix
                if not len(rows):
                    continue
                own, guess = noise[name] ** 2 / weights[rows, number], self.problem.first_noise[name]
                score = smoothed.reading_score[rows, number] * np.sqrt(own)
                seen, expected = score @ score, own @ smoothed.reading_information[rows, number]
                seen *= _persistence(score, rows)
                if face := self.problem.faces.get(number):
                    # A sensor this far off its cosine is shaded or lit by the structure, the same way every turn.
                    misses = np.abs(score) * np.sqrt(own)
                    scatter = np.partition(misses, 3 * len(rows) // 4)[3 * len(rows) // 4] / face.full_scale
                    seen *= min(max(scatter / OFF_COSINE, 1) ** 4, 100)
                seen += _GUESS_READINGS * (guess / noise[name]) ** 2
                yield Evidence(name, seen, expected + _GUESS_READINGS, _LEAST_OF_GUESS * guess)

    def _slow_errors(self, noise: NoiseSigmas, linear: Linearisation, smoothed: Smoothed) -> Iterator[Evidence]:
        layout = self.problem.layout
        for name, error in layout.slow_errors.items():
            states = layout.states[name]
            variance = linear.model.state_noise[:, states]
            variance = np.where(variance <= noise[name] ** 2 * 1.001, variance, 0)  # not the room left for a jump
            seen = np.sum(variance * smoothed.state_score[:, states] ** 2)
            expected = np.sum(variance * smoothed.state_information[:, states])
            yield Evidence(name, *_with_prior(seen, expected, noise[name] / error.typical), error.floor)

    def _walks(
        self, noise: NoiseSigmas, parameters: Parameters, linear: Linearisation, smoothed: Smoothed
    ) -> Iterator[Evidence]:
        used = np.unique(linear.path.models)
        walks = walk_tables(self.problem, used, noise)
        sums = np.zeros((*walks.shape[:2], 2))
        room = np.zeros((MOTION, MOTION))
        sum_walk_scores(linear.path, walks, smoothed.state_score, smoothed.motion_information, room, sums)
        for number in used:
            model = self.problem.models[number]
            named, shape = (
                dict(zip(model.sigma_names(), model.walks().values(), strict=True)),
                model.walk_shape(parameters),
            )
            relative = {name: noise[name] / shape[walk.axes] for name, walk in named.items() if not walk.typical}
            for (name, walk), (seen, expected) in zip(named.items(), sums[number], strict=False):
                if walk.typical and walk.bounded:
                    yield Evidence(name, seen + 1, expected + (noise[name] / walk.typical) ** 2, walk.floor)
                    continue
                if walk.typical:
                    yield Evidence(name, *_with_prior(seen, expected, noise[name] / walk.typical), walk.floor)
                    continue
                # An axis with little evidence leans on the other two, and on the high side.
                common = math.exp(np.log(list(relative.values())).mean())
                lean = 2 * common**2 / (common**2 + relative[name] ** 2)
                yield Evidence(name, seen + 2 * lean + 0.5, expected + 2 + 0.5 * (expected < 0.5), walk.floor)


def _with_prior(seen: float, expected: float, over_typical: float) -> tuple[float, float]:
    """A half-Cauchy prior on a sigma. With no evidence it is the typical one; it is never driven to zero."""
    return seen + 1, expected + 2 * over_typical**2 / (1 + over_typical**2)


def _persistence(scores: Array, rows: Array) -> float:
    """How many neighbouring residuals are worth one independent one, from their lag-one correlation."""
    spacing = np.diff(rows)
    neighbours = spacing <= np.searchsorted(np.cumsum(np.bincount(spacing)), len(spacing) / 2)  # the median
    correlation = np.sum((scores[1:] * scores[:-1])[neighbours]) / max(scores @ scores, 1e-300)
    correlation = min(max(correlation, 0), _MOST_PERSISTENCE)
    return (1 + correlation) / (1 - correlation)
