"""Hypotheses of the motion, each with its own filter, and the object that runs those filters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.matrices import padded
from ...numerics.vectors import Array
from ..field_vector import FieldMisfit
from ..parameters import Parameters
from ..problem import Problem
from ..quality.thresholds import SAME_DEG
from ..sensors.interface import Sensor
from ..sensors.measure import sensing_of
from ..state import MOTION, RATE
from .starts import Guess
from .tracker import ANCHOR, SUN, Belief, Leg, Setup, Track, follow

HOPELESS = 40.0  # log-likelihood behind the best
_LEAST_FIELD_SIGMA_NT = 200.0
_DRIFT_TIME_S = 3600.0  # in which the magnetometer's bias may drift by the slow part of its misfit


@dataclass(frozen=True)
class Family:
    """What several hypotheses share: a motion model, its process noise and a first guess at the parameters."""

    setup: Setup
    rate_walk: float
    parameters: Parameters
    values: Array  # these two have nothing yet for the attitude and the rate
    covariance: Array
    memory: Array

    def hypothesis(self, first: int, guess: Guess) -> "Hypothesis":
        values, covariance = self.values.copy(), self.covariance.copy()
        values[RATE:MOTION] = guess.rate_rad_s
        for axis in range(3):
            covariance[axis, axis], covariance[RATE + axis, RATE + axis] = guess.sigma_rad**2, guess.rate_sigma_rad_s**2
        return Hypothesis(
            self, first, Belief(guess.quaternion.copy(), values, covariance, self.memory.copy()), origin=guess
        )


@dataclass
class Hypothesis:
    family: Family
    sample: int  # the last one taken in
    belief: Belief
    cost: float = 0.0  # the negative log-likelihood so far
    divergence: float = 0.0  # rises when the filter must widen its covariance, and falls with each good sample
    lost: bool = False
    origin: Guess | None = None  # with none, it was carried from an earlier stretch

    @property
    def parameters(self) -> Array:
        return self.belief.values[-len(self.family.parameters.mean) :]

    def copy(self) -> "Hypothesis":
        return replace(self, belief=Belief(*(part.copy() for part in self.belief)))

    def has_merged_with(self, other: "Hypothesis") -> bool:
        if abs(self.belief.quaternion @ other.belief.quaternion) < math.cos(math.radians(SAME_DEG) / 2):
            return False
        difference = self.belief.values[RATE:MOTION] - other.belief.values[RATE:MOTION]
        variance = sum(each.belief.covariance[axis, axis] for each in (self, other) for axis in range(RATE, MOTION))
        return bool(difference @ difference < 9 * variance + 1e-8)


class Tracker:
    """Runs hypotheses, and leaves the path of the last one run in `trajectory`."""

    def __init__(
        self, problem: Problem, anchor: Sensor, models: Sequence[int], prior: Parameters, misfit: FieldMisfit
    ) -> None:
        self.problem, self.misfit = problem, misfit
        self.trajectory = path = problem.blank_trajectory()
        self._track = Track(
            problem.references.table,
            sensing_of(problem.sensing),
            problem.moving(models, prior),
            np.zeros((3, MOTION, padded(MOTION + len(problem.free_indices(prior, models, searched=True)) + 3))),
            path.quaternions,
            path.states,
            path.models,
            path.breaks,
            path.weights,
        )
        self._sigmas = np.concatenate([sensor.search_sigmas() for sensor in problem.sensors])
        if problem.magnetometer:
            field_nt = max(1.5 * misfit.white_nt, 0.5 * misfit.slow_nt, _LEAST_FIELD_SIGMA_NT)
            self._sigmas[problem.channels_of(problem.magnetometer)] = field_nt
        self._roles = SUN * problem.sensing_any("sun").astype(np.int64)
        # One face sees the Sun only now and then, so all the faces together show whether the track is lost.
        self._roles[list(problem.faces) if anchor.faces else problem.channels_of(anchor)] = ANCHOR

    def family(self, model: int, rate_walk: float, guess: Parameters) -> Family:
        layout, magnetometer = self.problem.layout, self.problem.magnetometer
        searched = self.problem.free_indices(guess, [model], searched=True)
        drift = np.r_[layout.states[magnetometer.drift]] if magnetometer else searched[:0]
        slots = np.concatenate([np.arange(MOTION), layout.state_size + searched, drift])
        places = np.full(layout.state_size + len(guess.mean), -1)
        places[slots] = np.arange(len(slots))
        covariance, drifts = np.zeros((len(slots), padded(len(slots)))), np.zeros(len(slots))
        own = slice(MOTION, MOTION + len(searched))
        covariance[own, own] = guess.covariance[np.ix_(searched, searched)]
        covariance[places[drift], places[drift]] = self.misfit.slow_nt**2
        drifts[places[drift]] = self.misfit.slow_nt**2 / _DRIFT_TIME_S
        motion = self.problem.models[model]
        walks = motion.walk_table(motion.first_sigmas(rate_walk, guess))
        return Family(
            Setup(model, walks, slots, places, drifts, self._sigmas, self._roles),
            rate_walk,
            guess,
            np.r_[np.zeros(layout.state_size), guess.mean],
            covariance,
            np.full(len(self._track.moving.step.memory), np.nan),
        )

    def advance(
        self,
        hypothesis: Hypothesis,
        last: int,
        from_rest: bool = False,
        watch_sun: bool = False,
        ceiling: float = math.inf,
    ) -> None:
        """Filter, forwards or backwards, up to sample `last`, or until it is lost or its cost passes the ceiling."""
        leg = Leg(
            int(hypothesis.sample),
            int(last),
            bool(from_rest),
            bool(watch_sun),
            hypothesis.divergence,
            ceiling - hypothesis.cost,
        )
        hypothesis.sample, cost, hypothesis.divergence, hypothesis.lost = follow(
            self._track, hypothesis.family.setup, hypothesis.belief, leg
        )
        hypothesis.cost += cost

    def predicted(self, hypothesis: Hypothesis, row: int) -> Hypothesis:
        """Return a copy of the hypothesis that is propagated to a later row, with no measurement updates."""
        setup = hypothesis.family.setup
        blind = replace(
            hypothesis.copy(), family=replace(hypothesis.family, setup=setup._replace(sigmas=1e9 * setup.sigmas))
        )
        self.advance(blind, row)
        return replace(blind, family=hypothesis.family)


def distinct(hypotheses: Sequence[Hypothesis], most: int) -> list[Hypothesis]:
    """Return the likeliest few, less those that are lost, far behind, or the same as a likelier one."""
    kept: list[Hypothesis] = []
    for each in sorted((each for each in hypotheses if not each.lost), key=lambda each: each.cost):
        if kept and (each.cost >= kept[0].cost + HOPELESS or len(kept) == most):
            break
        if not any(each.has_merged_with(other) for other in kept):
            kept.append(each)
    return kept
