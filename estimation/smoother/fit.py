"""Define a candidate solution: where its descent starts, and the fit that it ends in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ..motion.interface import MotionModel
from ..parameters import Parameters
from ..problem import Problem
from ..sensors.interface import NoiseSigmas
from ..state import RATE, Trajectory
from .linear import LinearModel


class NoSolution(ArithmeticError):
    """A descent has no solution: it has no start, its cost is not finite, or it was abandoned."""


class Start(NamedTuple):
    trajectory: Trajectory
    parameters: Array
    noise: NoiseSigmas


@dataclass(frozen=True)
class Fit:
    problem: Problem
    trajectory: Trajectory
    parameters: Parameters
    noise: NoiseSigmas
    motion_covariance: Array  # (N, 6, 6), of attitude in rad and rate in rad/s, about the body axes
    filtered: Trajectory  # from the samples up to each one
    filtered_variance: Array
    residuals: Array  # NaN where a channel was not used
    residual_sigmas: Array
    regime: Array
    model: LinearModel  # of the last round
    unsettled: Array  # samples that the last round still moved by more than their sigma
    sample_costs: Array  # each sample's share of the readings' cost
    cost: float  # the negative log-posterior, as `cost.py` defines it
    last_by_parameters: Array  # the derivatives of the last attitude and rate by each parameter

    @property
    def sigma_deg(self) -> Array:
        """Return the linear sigma of the whole rotation angle."""
        return np.degrees(np.sqrt(np.abs(np.einsum("kii->k", self.motion_covariance[:, :RATE, :RATE]))))

    @property
    def drift_nt(self) -> Array:
        """Return the drift of the first magnetometer's bias."""
        problem = self.problem
        return (
            self.trajectory.states[:, problem.layout.states[problem.magnetometer.drift]]
            if problem.magnetometer
            else np.zeros((len(problem), 3))
        )

    def of_magnetometer(self, by_channel: Array) -> Array:
        """Return the first magnetometer's three columns, which are NaN or False if there is none."""
        if self.problem.magnetometer is None:
            return np.full((len(by_channel), 3), False if by_channel.dtype == bool else np.nan)
        return by_channel[:, self.problem.channels_of(self.problem.magnetometer)]

    @property
    def start(self) -> Start:
        return Start(self.trajectory, self.parameters.mean, self.noise)

    @property
    def motions(self) -> list[MotionModel]:
        """Return the fit's motion models, the commonest first."""
        counts = np.bincount(self.trajectory.models)
        return [self.problem.models[number] for number in np.argsort(-counts, kind="stable") if counts[number]]

    @property
    def models(self) -> list[str]:
        """Return the names of the fit's motion models, the commonest first."""
        return [model.name for model in self.motions]
