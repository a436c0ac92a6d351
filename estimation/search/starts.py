"""Attitudes and rates to start a search from.

One direction leaves the rotation about it unknown, and two readings of it leave the rate along it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array
from ..parameters import Parameters
from ..problem import Problem
from .sun_observations import sun_observations

_TURNS = 8  # guesses at the rotation about the direction
_LOOK_AHEAD = 200  # samples
_READ_SIGMA_RAD = 0.1  # of an attitude that a sensor reads whole, but perhaps a few samples later
_UNKNOWN_RATE_RAD_S = 0.01


class Guess(NamedTuple):
    quaternion: Array
    sigma_rad: float
    rate_rad_s: Array
    rate_sigma_rad_s: float


class DirectReadings:
    """The directions, attitudes and rates that the sensors read directly, under one guess at the parameters."""

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        self.parameters, self.time_s = parameters, problem.time_s
        inputs = [(sensor, problem.inputs(sensor)) for sensor in problem.sensors]
        observed = ((sensor, sensor.vector_observation(own, parameters, problem.references)) for sensor, own in inputs)
        self.observations = {sensor: each for sensor, each in observed if each and np.isfinite(each.body).any()}
        self.observations = self.observations or sun_observations(problem, parameters)
        self.attitudes = [each for s, own in inputs if (each := s.attitudes(own, parameters)) is not None]
        self.rates = [each for s, own in inputs if (each := s.rates_rad_s(own, parameters)) is not None]

    def guesses(self, first: int, stop: int, likely_rates: Sequence[Array]) -> Iterator[Guess]:
        """Yield guesses at the state of sample `first`, from the first vector observations between it and `stop`."""
        ahead = slice(first, min(first + _LOOK_AHEAD, stop))
        for observation in self.observations.values():
            if len(rows := first + _known(observation.body[ahead])):
                break
        else:
            yield Guess(np.array([0.0, 0.0, 0.0, 1.0]), math.pi / _TURNS, np.zeros(3), _UNKNOWN_RATE_RAD_S)
            return
        directions, time_s = observation.body[rows], self.time_s[rows]
        step_s = float(np.median(np.diff(time_s[:10]))) if len(rows) > 1 else 1.0
        rates = [each[ahead][row] for each in self.rates for row in _known(each[ahead])[:1]]
        rates += (
            [*likely_rates, *_rate_guesses(time_s, directions, step_s)]
            if len(rows) > 1
            else [np.zeros(3)] * (not rates)
        )
        aligned, _ = Rotation.align_vectors(observation.gcrs[rows[0]], directions[0])
        turns = aligned * Rotation.from_rotvec(np.outer(np.arange(_TURNS) * 2 * math.pi / _TURNS, directions[0]))
        attitudes = [
            (Rotation.from_quat(each[[first + row]]), _READ_SIGMA_RAD, self.time_s[first + row])
            for each in self.attitudes
            for row in _known(each[ahead])[:1]
        ]
        attitudes.append((turns, math.pi / _TURNS, time_s[0]))  # last, as a likely guess cuts the later ones short
        tried: list[Array] = []
        for rate in rates:
            sigma = min(0.3 * float(np.linalg.norm(rate)) + 0.005, 0.3 / step_s)
            if all(np.linalg.norm(rate - other) > 0.7 * sigma for other in tried):
                tried.append(rate)
                for attitude, sigma_rad, when_s in attitudes:
                    for quaternion in (attitude * Rotation.from_rotvec(rate * (self.time_s[first] - when_s))).as_quat():
                        yield Guess(quaternion, sigma_rad, rate, sigma)


def _known(values: Array) -> Array:
    return np.flatnonzero(np.isfinite(values).all(axis=1))


def _rate_guesses(time_s: Array, directions: Array, step_s: float) -> Iterator[Array]:
    """Yield guesses at the rate from successive directions b.

    A steady rotation with Gibbs vector g has b2 - b1 = (b1 + b2) x g, so a few samples give g, even along the
    direction.
    """
    regular = np.flatnonzero(np.abs(np.diff(time_s) - step_s) <= 0.34 * step_s)
    for count in (3, 10, 40):
        pairs = regular[:count]
        system = np.cross(np.eye(3), (directions[pairs] + directions[pairs + 1])[:, None]).reshape(-1, 3)
        change = (directions[pairs + 1] - directions[pairs]).ravel()
        gibbs = np.linalg.solve(system.T @ system + 1e-4 * np.eye(3), system.T @ change)
        size = max(float(np.linalg.norm(gibbs)), 1e-12)
        yield gibbs / size * 2 * math.atan(size) / step_s
    across = np.cross(directions[1], directions[0]) / (time_s[1] - time_s[0])
    unit_rate = max(float(np.linalg.norm(across)), _UNKNOWN_RATE_RAD_S)
    for multiple in (0, 0.6, -0.6, 1.5, -1.5, 4, -4):
        if abs(multiple) * unit_rate * step_s < 2:
            yield across + multiple * unit_rate * directions[0]
