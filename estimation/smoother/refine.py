"""The iterated filter and smoother: Gauss-Newton on the whole trajectory and the parameters together.

Bell, The iterated Kalman smoother as a Gauss-Newton method (1994), with the multiplicative attitude error of Lefferts,
Markley and Shuster (1982). Each round also weights outliers down, retunes the noise sigmas and looks for jumps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...numerics.buffers import Buffers
from ...numerics.vectors import Array
from ...numerics.windows import running_max
from ...physics.rotations import turned_rows
from ..parameters import Parameters, cholesky
from ..problem import Problem
from ..sensors.interface import NoiseSigmas
from ..sensors.rows import UNUSED
from ..state import RATE, Trajectory
from . import engine_numba
from .jumps import revised_breaks
from .linear import Engine, LinearModel, Posterior, Smoothed
from .linearise import Linearisation, linearise
from .noise import SUSPECT_WEIGHT, is_still_suspect, robust_weights
from .tuning import Tuner

MOST_ROUNDS = 30
_FIRST_ROUNDS = 3  # which may overshoot
_BOLD_ROUNDS = 10  # a fit that needs more is swinging about its solution, and half steps damp that
_QUIET_ROUNDS = 5  # at the end, in which no break is added or taken away
_DROPPED_REACH = 7  # samples
_LARGEST_TURN_RAD = 0.4  # in one round
_SETTLED_SIGMAS = 0.3
_GROSS_WEIGHT = 1e-3  # that of a reading which is 20 sigma off
_AMPLE = 15_000  # samples; they pin the noise sigmas far more finely than matters
_NEARLY = 3.0  # a round cuts what is left by about this much


class Diverged(ArithmeticError):
    """No motion explains the readings: the fit ran off to numbers that are not finite."""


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
    considered: bool  # the parameters were not fitted
    unsettled: Array  # samples that the last round still moved by more than their sigma
    costs: Array  # each sample's share of the negative log-likelihood
    parameter_cost: float  # and the parameters'
    last_by_parameters: Array  # the derivatives of the last attitude and rate by each parameter

    @property
    def cost(self) -> float:
        """The negative logarithm of the evidence, against the first guesses at the readings' noise."""
        return float(self.costs.sum()) + self.parameter_cost

    @property
    def drift_nt(self) -> Array:
        """Of the first magnetometer's bias."""
        problem = self.problem
        return (
            self.trajectory.states[:, problem.layout.states[problem.magnetometer.drift]]
            if problem.magnetometer
            else np.zeros((len(problem), 3))
        )

    def of_magnetometer(self, by_channel: Array) -> Array:
        """The first magnetometer's three columns; blank if there is none."""
        if self.problem.magnetometer is None:
            return np.full((len(by_channel), 3), False if by_channel.dtype == bool else np.nan)
        return by_channel[:, self.problem.channels_of(self.problem.magnetometer)]

    @property
    def start(self) -> Start:
        return Start(self.trajectory, self.parameters.mean, self.noise)

    @property
    def models(self) -> list[str]:
        """The names of its motion models, the commonest first."""
        counts = np.bincount(self.trajectory.models)
        return [self.problem.models[number].name for number in np.argsort(-counts, kind="stable") if counts[number]]


def refine(
    problem: Problem,
    start: Start,
    prior: Parameters,
    *,
    consider: bool = False,
    damped: bool = False,
    floors: NoiseSigmas | None = None,
    admits: Callable[[Parameters], bool] | None = None,
    abandons: Callable[[Trajectory], bool] | None = None,
    most_rounds: int = MOST_ROUNDS,
    engine: Engine = engine_numba.smooth,
) -> Fit:
    """The likeliest trajectory, parameters and noise sigmas near the start.

    With `consider`, the parameters stay at `prior` and only widen the sigmas. No noise sigma falls under its entry in
    `floors`. Raises Diverged if there is no solution, or the parameters move to where `admits` refuses them, or the
    trajectory to where it `abandons` it. With `damped`, it takes half steps from the first.
    """
    trajectory, noise = start.trajectory, start.noise
    unknowns = _Unknowns(prior, problem.free_indices(prior, np.unique(trajectory.models)), start.parameters)
    tuner, buffers = Tuner(problem, floors or {}), Buffers()
    number, nearly_settled, dropped = 0, False, np.zeros(len(problem), dtype=bool)
    leeway = _NEARLY if floors or len(problem) > _AMPLE else 1
    while True:
        number += 1
        current = replace(prior, mean=unknowns.values)
        if (admits and number > _FIRST_ROUNDS and not admits(current)) or (abandons and abandons(trajectory)):
            raise Diverged
        problem = problem.at_offset(current.time_offset_s)
        # Consider parameters only widen the sigmas, so they are left out until a round may be the last.
        whole = not consider or nearly_settled or number == most_rounds
        basis = unknowns.basis if whole else unknowns.basis[:, :0]
        with np.errstate(over="ignore", invalid="ignore"):
            linear = linearise(problem, trajectory, current, basis, noise, buffers)
            smoothed = engine(linear.model, None if consider else unknowns.solve, buffers)
            if not all(np.isfinite(part.sum()) for part in smoothed):
                raise Diverged

        variances = np.abs(np.einsum("kii->k", smoothed.motion_covariance[:, :RATE, :RATE]))
        moved = np.linalg.norm(smoothed.correction[:, :RATE], axis=1) / np.sqrt(variances)
        tuned, retuning = tuner.retune(noise, prior, linear, smoothed, trajectory.weights)
        breaks = trajectory.breaks
        if 1 < number <= MOST_ROUNDS - _QUIET_ROUNDS:
            breaks = revised_breaks(trajectory, linear.steps.transition, linear.steps.defect, linear.model, smoothed)
            # One that was dropped is not found again, or the fit would never settle.
            breaks &= trajectory.breaks | np.where(running_max(dropped, _DROPPED_REACH), 0, breaks)
            dropped |= (trajectory.breaks & ~breaks > 0) & (number > _FIRST_ROUNDS)
        unrest = max(np.quantile(moved, 0.99) / _SETTLED_SIGMAS, retuning / leeway)
        if number == 1 or (breaks != trajectory.breaks).any():
            unrest = np.inf
        nearly_settled = unrest < _NEARLY

        done = (whole and unrest < 1) or number == most_rounds
        share = 1.0 if done or (number <= _BOLD_ROUNDS and not damped) else 0.5
        unknowns.advance(share)
        if done:
            return _fit(problem, Start(trajectory, unknowns.values, noise), unknowns, linear, smoothed, ~(moved < 1))
        trajectory = _corrected(trajectory, share * smoothed.correction)
        weights = robust_weights(smoothed, linear.model, linear.variance)
        weights[is_still_suspect(problem, trajectory.weights, linear.model)] = SUSPECT_WEIGHT
        if floors and number == 1:
            # A calibration's sigmas are already tight, and the start's errors of linearisation would pass for noise.
            # Only a wrong star solution is dropped already: the search is too coarse to see it, and it bends the fit.
            wrong = (weights < _GROSS_WEIGHT) & problem.sensing_any("attitude")
            trajectory = replace(trajectory, weights=np.where(wrong, weights, trajectory.weights))
        else:
            trajectory, noise = replace(trajectory, breaks=breaks, weights=weights), tuned
        del linear, smoothed  # or the next round holds two of each


class _Unknowns:
    """The free parameters, as their values + basis p, where p has the identity for its prior covariance."""

    def __init__(self, prior: Parameters, free: Array, start: Array) -> None:
        self.prior, self.free, self.root = prior, free, cholesky(prior.covariance[np.ix_(free, free)])
        self.basis = np.zeros((len(prior.mean), len(free)))
        self.basis[free] = self.root
        self.values = prior.mean.copy()
        self.values[free] = start[free]
        self.posterior, self.solved = Posterior(np.zeros(len(free)), np.eye(len(free))), False

    @property
    def to_prior(self) -> Array:
        return solve_triangular(self.root, (self.prior.mean - self.values)[self.free], lower=True)

    def solve(self, normal: Array) -> Posterior:
        """The Gauss-Newton step of p, and its covariance."""
        if not np.isfinite(normal).all():
            raise Diverged
        values, vectors = np.linalg.eigh(normal[1:, 1:])
        root = vectors / np.sqrt(1 + np.maximum(values, 0))
        self.posterior = Posterior(root @ (root.T @ (self.to_prior - normal[1:, 0])), np.linalg.qr(root.T)[1].T)
        self.solved = True
        return self.posterior

    def advance(self, share: float) -> None:
        self.values = self.values + share * self.basis @ self.posterior.step


def _fit(
    problem: Problem, last: Start, unknowns: _Unknowns, linear: Linearisation, smoothed: Smoothed, unsettled: Array
) -> Fit:
    model, prior, (step, root) = linear.model, unknowns.prior, unknowns.posterior
    spread = unknowns.root @ root
    residuals = np.einsum("kci,ci->kc", model.observations, model.bases @ np.r_[1.0, step])
    residuals -= np.einsum("kci,ki->kc", model.sensitivity, smoothed.correction)
    # Solutions may use different readings, so one that fits as first guessed is made to cost about nothing.
    guessed = np.log([problem.first_noise[name] for name in problem.channels]) + 0.5
    by_parameters = np.zeros((len(smoothed.last_by_parameters), len(prior.mean)))
    by_parameters[:, unknowns.free] = solve_triangular(spread, smoothed.last_by_parameters.T, trans="T", lower=True).T
    return Fit(
        problem=problem,
        trajectory=_corrected(last.trajectory, smoothed.correction),
        parameters=prior.updated(unknowns.free, last.parameters[unknowns.free], spread @ spread.T)
        if unknowns.solved
        else prior,
        noise=last.noise,
        motion_covariance=smoothed.motion_covariance,
        filtered=_corrected(last.trajectory, smoothed.filtered_correction, limit_rad=np.pi),
        filtered_variance=smoothed.filtered_variance,
        residuals=np.where(linear.regime == UNUSED, np.nan, residuals),
        residual_sigmas=np.sqrt(linear.variance),
        regime=linear.regime,
        model=model,
        considered=not unknowns.solved,
        unsettled=unsettled,
        costs=smoothed.cost - (linear.regime != UNUSED) @ guessed,
        parameter_cost=float(np.sum(unknowns.to_prior**2) / 2 - np.log(np.abs(np.diag(root))).sum()),
        last_by_parameters=by_parameters,
    )


def _corrected(trajectory: Trajectory, correction: Array, limit_rad: float = _LARGEST_TURN_RAD) -> Trajectory:
    turn_rad = np.linalg.norm(correction[:, :RATE], axis=1, keepdims=True)
    correction = correction * limit_rad / np.maximum(turn_rad, limit_rad)
    states = trajectory.states.copy()
    states[:, RATE : correction.shape[1]] += correction[:, RATE:]
    return replace(trajectory, quaternions=turned_rows(trajectory.quaternions, correction[:, :RATE]), states=states)
