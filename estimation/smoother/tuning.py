"""Estimate the noise sigmas from the data, and compute what they add to the cost.

For each, the smoother gives the sum of squared scores and the value that this sum should have. Their difference is the
cost's gradient by the sigma's logarithm, and their ratio says how far to move it. The score is that of Koopman and
Shephard, Exact score for time series models in state space form (1992).
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ..parameters import Parameters
from ..problem import Problem
from ..sensors.interface import SUFFIXES, NoiseSigmas
from ..sensors.rows import UNUSED
from .fit import Start
from .linear import Smoothed
from .linearise import Linearisation
from .noise import OFF_COSINE
from .step_scores import StepScores

_LARGEST_MOVE = 1.2  # of a sigma's logarithm, in one round
_STRIDE_GROWTH = 1.6
_LONGEST_STRIDES = (12.0, 4.0)  # down and up: a sigma that the data do not need sinks slowest of all
_FINEST_MOVE = 0.03  # no sigma is worth knowing better
_COUNTED_WEIGHT = 0.02  # a reading with less is an outlier, and says nothing of the noise
_GUESS_READINGS = 2  # the profile's guess counts as this many, which steadies a sigma that has few readings
LEAST_OF_GUESS = 0.1
_MOST_CORRELATION = 0.9


class Score(NamedTuple):
    """The score of one noise sigma, with its prior. The cost's gradient by its logarithm is `expected` less `seen`."""

    name: str
    floor: float
    seen: float
    expected: float
    prior_cost: float
    # Of a channel whose neighbouring residuals are correlated: what that takes off the cost of white noise, and the
    # gradient by the sigma's logarithm that is the price of inflating the sigma for it.
    correlation_cost: float = 0.0
    inflation_gradient: float = 0.0


@dataclass
class Tuner:
    """A tuner moves the noise sigmas to the posterior's peak.

    A sigma that keeps going the same way takes longer strides.
    """

    problem: Problem
    floors: NoiseSigmas
    inflated: Collection[str] = ()  # channels whose floors already allow for the correlation of their errors
    strides: NoiseSigmas = field(default_factory=dict)
    last_moves: NoiseSigmas = field(default_factory=dict)

    def retune(self, noise: NoiseSigmas, scores: list[Score]) -> tuple[NoiseSigmas, float]:
        """Return new sigmas, and the largest move in units of how well that sigma is known."""
        tuned, largest = dict(noise), 0.0
        for name, floor, seen, expected, *_ in scores:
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

    def scores(
        self, point: Start, parameters: Parameters, linear: Linearisation, smoothed: Smoothed, steps: StepScores
    ) -> list[Score]:
        return [
            *self._readings(point.noise, linear, smoothed, point.trajectory.weights),
            *self._slow_errors(point.noise, linear, smoothed),
            *self._walks(point.noise, parameters, point.trajectory.models, steps),
        ]

    def forget_strides(self) -> None:
        self.last_moves.clear()

    def _readings(
        self, noise: NoiseSigmas, linear: Linearisation, smoothed: Smoothed, weights: Array
    ) -> Iterator[Score]:
        """Yield the score of each channel's noise sigma in each regime.

        A channel's noise is a first-order autoregression with the residuals' own correlation r. The smoother takes it
        as white noise of the same power at low frequencies, which is what the trajectory feels. The cost is then
        corrected to the autoregression's, whose innovations have a sigma 1 - r times as large.
        """
        counted = np.where(weights > _COUNTED_WEIGHT, linear.regime, UNUSED).T.astype(np.int8, order="C")
        for number, channel in enumerate(self.problem.channels):
            for each, suffix in SUFFIXES.items():
                rows, name = np.flatnonzero(counted[number] == each), channel + suffix
                if not len(rows):
                    continue
                own, guess = noise[name] ** 2 / weights[rows, number], self.problem.first_noise[name]
                score = smoothed.reading_score[rows, number] * np.sqrt(own)
                seen, expected = score @ score, own @ smoothed.reading_information[rows, number]
                correlation, excess = 0.0 if name in self.inflated else _correlation(score, rows), 1.0
                if face := self.problem.faces.get(number):
                    # A sensor this far off its cosine is shaded or lit by the structure, the same way every turn.
                    misses = np.abs(score) * np.sqrt(own)
                    scatter = np.partition(misses, 3 * len(rows) // 4)[3 * len(rows) // 4] / face.full_scale
                    excess = min(max(scatter / OFF_COSINE, 1) ** 4, 100)
                r, count = min(correlation, _MOST_CORRELATION), np.sum(own / linear.model.variance[rows, number])
                whitened = excess * seen * (1 + r**2 - 2 * r * correlation) / (1 - r) ** 2
                correlation_cost = (whitened - seen) / 2 + count * math.log((1 - r) / math.sqrt(excess))
                inflation, ratio = excess * (1 + r) / (1 - r), (guess / noise[name]) ** 2
                yield Score(
                    name,
                    LEAST_OF_GUESS * guess,
                    seen * inflation + _GUESS_READINGS * ratio,
                    expected + _GUESS_READINGS,
                    _GUESS_READINGS * (ratio - 1 - math.log(ratio)) / 2,  # an inverse-gamma prior
                    correlation_cost,
                    expected * (1 - 1 / inflation),
                )

    def _slow_errors(self, noise: NoiseSigmas, linear: Linearisation, smoothed: Smoothed) -> Iterator[Score]:
        layout = self.problem.layout
        for name, error in layout.slow_errors.items():
            states = layout.states[name]
            variance = linear.model.state_noise[:, states]
            variance = np.where(variance <= noise[name] ** 2 * 1.001, variance, 0)  # not the room left for a jump
            seen = np.sum(variance * smoothed.state_score[:, states] ** 2)
            expected = np.sum(variance * smoothed.state_information[:, states])
            yield Score(name, error.floor, *_with_half_cauchy_prior(seen, expected, noise[name] / error.typical))

    def _walks(self, noise: NoiseSigmas, parameters: Parameters, models: Array, steps: StepScores) -> Iterator[Score]:
        for number in np.unique(models):
            model, sums = self.problem.models[number], ((models == number) @ each for each in steps)
            named, shape = (
                dict(zip(model.sigma_names(), model.walks().values(), strict=True)),
                model.walk_shape(parameters),
            )
            relative = {name: noise[name] / shape[walk.axes] for name, walk in named.items() if not walk.typical}
            for (name, walk), seen, expected in zip(named.items(), *sums, strict=False):
                if walk.typical:
                    with_prior = _with_half_normal_prior if walk.bounded else _with_half_cauchy_prior
                    yield Score(name, walk.floor, *with_prior(seen, expected, noise[name] / walk.typical))
                    continue
                # A poorly observed axis is drawn towards the other two, and errs on the high side.
                common = math.exp(np.log(list(relative.values())).mean())
                lean = 2 * common**2 / (common**2 + relative[name] ** 2)
                cost = -math.log(lean * (2 - lean))
                yield Score(name, walk.floor, seen + 2 * lean + 0.5, expected + 2 + 0.5 * (expected < 0.5), cost)


def _with_half_cauchy_prior(seen: float, expected: float, over_typical: float) -> tuple[float, float, float]:
    """Return the two sums with a half-Cauchy prior added, and its cost.

    With no data the sigma is the typical one, and it is never driven to zero.
    """
    cost = math.log((1 + over_typical**2) / (2 * over_typical))
    return seen + 1, expected + 2 * over_typical**2 / (1 + over_typical**2), cost


def _with_half_normal_prior(seen: float, expected: float, over_typical: float) -> tuple[float, float, float]:
    return seen + 1, expected + over_typical**2, (over_typical**2 - 1) / 2 - math.log(over_typical)


def _correlation(scores: Array, rows: Array) -> float:
    """Return the correlation between neighbouring residuals, or zero if it is negative."""
    spacing = np.diff(rows)
    neighbours = spacing <= np.searchsorted(np.cumsum(np.bincount(spacing)), len(spacing) / 2)  # the median
    correlation = np.sum((scores[1:] * scores[:-1])[neighbours]) / max(scores @ scores, 1e-300)
    return max(float(correlation), 0.0)
