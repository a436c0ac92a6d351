"""Evaluate the cost of one candidate at a point, and the Gauss-Newton step from there."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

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
from . import cost, engine_numba
from .determinant import determinant_gradient, probe_rows, where_linear
from .fit import Fit, NoSolution, Start
from .heavy_tails import has_heavy_tails, levels_cost, revised_levels
from .jumps import lone_outliers, revised_breaks
from .linear import Engine, Posterior, Probed, Smoothed
from .linearise import Linearisation, linearise
from .noise import SUSPECT_WEIGHT, is_still_suspect, reading_variance
from .round_off import sound_covariance
from .stale import revised_stale
from .step_scores import StepScores, step_scores, walk_growth
from .tuning import Score, Tuner
from .unseen import unseen_covariance_rad2

MOST_STEPS = 30
_QUIET_STEPS = 5  # at the end, in which no break is added or taken away
_FIRST_STEPS = 3  # in which a break that is dropped may be found again
_DROPPED_REACH, _EXPLAINED_REACH = 7, 21  # samples
_LARGEST_TURN_RAD = 0.4  # in one step
_SETTLED_SIGMAS = 0.3  # of the attitude and of each parameter
_SETTLED_NOISE_SIGMAS = 3.0  # of a noise sigma, whose exact value hardly moves the attitude
NEARLY = 3.0  # a step cuts what is left by about this much


@dataclass(frozen=True)
class Step:
    """A step from a point whose cost is known to the one that its linear model favours."""

    origin: Start
    terms: cost.Cost
    inflation_gradients: dict[str, float]
    correction: Array
    parameter_change: Array
    noise: NoiseSigmas
    weights: Array
    breaks: Array
    noise_levels: Array
    stale: Array
    size: float  # under one, it is within the stopping rule

    def rise_from(self, other: "Step") -> float:
        """Return the rise of the cost from the other step's origin to this one's.

        Each channel's noise correlation is held between the two points, because it is measured from the residuals and
        is no unknown of the descent.
        """
        shared, noise = self.inflation_gradients.keys() & other.inflation_gradients.keys(), self.origin.noise
        inflation = sum(
            (self.inflation_gradients[name] + other.inflation_gradients[name]) / 2 * math.log(noise[name] / sigma)
            for name, sigma in other.origin.noise.items()
            if name in shared
        )
        return sum(self.terms._replace(correlation=0)) - sum(other.terms._replace(correlation=0)) - inflation

    def taken(self, share: float, admits: Callable[[Array], bool]) -> Start:
        path, parameters, noise = self.origin
        # It goes at most half of the way to impossible parameters, because the models are singular there.
        possible = (part for part in 0.5 ** np.arange(12) if admits(parameters + 2 * part * self.parameter_change))
        share *= next(possible, 0.0)
        weights = self.weights if share == 1 else path.weights * (self.weights / path.weights) ** share
        levels = path.noise_levels + np.ceil(share * (self.noise_levels - path.noise_levels)).astype(np.int64)
        marks = self if share >= 0.5 else path
        path = replace(path, weights=weights, breaks=marks.breaks, noise_levels=levels, stale=marks.stale)
        return Start(
            corrected(path, share * self.correction),
            parameters + share * self.parameter_change,
            # A sigma that grows makes the linear model hold better, so it is not held back.
            {name: max(self.noise[name], sigma * (self.noise[name] / sigma) ** share) for name, sigma in noise.items()},
        )


@dataclass(frozen=True)
class Evaluation:
    """One pass of the filter and the smoother about a point. Its arrays last until the next."""

    problem: Problem
    point: Start
    linear: Linearisation
    smoothed: Smoothed
    posterior: Posterior  # of the scaled parameters
    parameter_cost: float
    probed: Probed | None

    @cached_property
    def residuals(self) -> Array:
        """Return the residuals after the correction."""
        model = self.linear.model
        weights = np.r_[1.0, self.posterior.step][: model.bases.shape[2]]
        residuals = np.einsum("kci,ci->kc", model.observations, model.bases @ weights)
        return residuals - np.einsum("kci,ki->kc", model.sensitivity, self.smoothed.correction)

    @cached_property
    def sample_costs(self) -> Array:
        problem, linear = self.problem, self.linear
        stated = reading_variance(problem, problem.first_noise, linear.regime, linear.slow_variance)
        return cost.sample_costs(self.smoothed, self.point.trajectory.weights, stated)

    @cached_property
    def moved_sigmas(self) -> Array:
        """Return the correction of each sample's attitude, over its sigma."""
        variances = np.abs(np.einsum("kii->k", self.smoothed.motion_covariance[:, :RATE, :RATE]))
        return np.linalg.norm(self.smoothed.correction[:, :RATE], axis=1) / np.sqrt(variances)

    def cost(self, scores: list[Score]) -> cost.Cost:
        path = self.point.trajectory
        return cost.Cost(
            readings=float(self.sample_costs.sum()),
            parameters=self.parameter_cost,
            noise=sum(score.prior_cost for score in scores),
            correlation=sum(score.correlation_cost for score in scores),
            jumps=cost.jumps_cost(self.problem, path),
            heavy_tails=levels_cost(path.noise_levels) + cost.STALE_COST * np.count_nonzero(path.stale),
            motion_models=cost.motion_models_cost(self.problem, path),
            remaining_correction=cost.remaining_correction_cost(self.residuals, self.linear.model),
        )


class Objective:
    """The cost of one candidate, and the step down it. The free parameters are their values + basis p, where p has
    the identity for its prior covariance."""

    def __init__(
        self, problem: Problem, start: Start, prior: Parameters, consider: bool, floors: NoiseSigmas, engine: Engine
    ) -> None:
        self.problem, self.prior, self.consider, self.engine = problem, prior, consider, engine
        self.models = np.unique(start.trajectory.models)
        self.free = problem.free_indices(prior, self.models)
        self.root = cholesky(prior.covariance[np.ix_(self.free, self.free)])
        self.basis = np.zeros((len(prior.mean), len(self.free)))
        self.basis[self.free] = self.root
        values = prior.mean.copy()
        values[self.free] = start.parameters[self.free]
        noise = {name: max(sigma, floors.get(name, 0.0)) for name, sigma in start.noise.items()}
        self.start = Start(start.trajectory, values if self.admits(values) else self._drawn_in(values), noise)
        self.tuner, self.buffers = Tuner(problem, floors, () if consider else floors.keys()), Buffers()
        self.determinant_gradient = np.zeros(len(self.free))
        self.last: Evaluation | None = None
        self._steps, self._probed_at, self._dropped = 0, -1, np.zeros(len(problem), dtype=bool)

    @property
    def has_sigmas(self) -> bool:
        """Return whether the last evaluation has the parameters' share of the covariance."""
        return self.last is not None and self.last.linear.model.bases.shape[2] > len(self.free)

    def admits(self, values: Array) -> bool:
        """Return whether the prior allows these parameters at all."""
        parameters = replace(self.prior, mean=values)
        parts = [*self.problem.sensors, *(self.problem.models[number] for number in self.models)]
        return all(part.admits(parameters) for part in parts)

    def _drawn_in(self, values: Array) -> Array:
        tried = (self.prior.mean + share * (values - self.prior.mean) for share in 0.7 ** np.arange(20))
        return next(filter(self.admits, tried), self.prior.mean)

    def evaluate(self, point: Start, with_sigmas: bool = True, with_probes: bool = False) -> Evaluation | None:
        """Run the filter and the smoother about a point, or return None if the result is not finite."""
        self.last = None  # or two sets of large arrays would be held
        parameters = replace(self.prior, mean=point.parameters)
        problem = self.problem = self.problem.at_offset(parameters.time_offset_s)
        # Consider parameters only widen the sigmas, so they are left out until a step may be the last.
        basis = self.basis if with_sigmas or not self.consider else self.basis[:, :0]
        to_prior = solve_triangular(self.root, (self.prior.mean - point.parameters)[self.free], lower=True)
        posterior, parameter_cost = Posterior(np.zeros(len(self.free)), np.eye(len(self.free))), 0.0

        def solve(normal: Array) -> Posterior:
            nonlocal posterior, parameter_cost
            values, vectors = np.linalg.eigh(np.nan_to_num(normal[1:, 1:], posinf=0, neginf=0))
            root = vectors / np.sqrt(1 + np.maximum(values, 0))
            step = root @ (root.T @ (to_prior - normal[1:, 0] - self.determinant_gradient))
            posterior = Posterior(step, np.linalg.qr(root.T)[1].T)
            # The samples' costs are those after the step, so the prior is taken there too. What the step does to
            # the determinant is only extrapolated, and so is never counted as a gain.
            prior_cost = np.sum((step - to_prior) ** 2) + np.log1p(np.maximum(values, 0)).sum()
            parameter_cost = float(prior_cost / 2 + abs(self.determinant_gradient @ step))
            return posterior

        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            linear = linearise(problem, point.trajectory, parameters, basis, point.noise, self.buffers)
            if with_probes and len(self.free):
                smoothed, probed = engine_numba.smooth_and_probe(
                    linear.model, solve, self.buffers, probe_rows(len(problem))
                )
            else:
                smoothed, probed = self.engine(linear.model, None if self.consider else solve, self.buffers), None
            if not all(np.isfinite(part.sum()) for part in smoothed):
                return None
        self.last = Evaluation(problem, point, linear, smoothed, posterior, parameter_cost, probed)
        return self.last

    def update_determinant_gradient(self) -> None:
        """Update the gradient of log det S / 2 from the last evaluation, if that was probed.

        It changes slowly, and serves the evaluations that follow.
        """
        if (found := self.last) and found.probed:
            parameters, noise = replace(self.prior, mean=found.point.parameters), found.point.noise
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                probed = where_linear(found.probed, found.smoothed)
                gradient = determinant_gradient(found.problem, parameters, self.basis, noise, found.linear, probed)
            self.determinant_gradient, self._probed_at = np.nan_to_num(gradient, posinf=0, neginf=0), self._steps

    def step_from(self, point: Start, nearly_settled: bool = False, may_be_last: bool = False) -> Step | None:
        """Return the Gauss-Newton step from a point, or None if the cost there is not finite."""
        self._steps += 1
        found = self.evaluate(point, nearly_settled or may_be_last, self._needs_probes(nearly_settled))
        if found is None:
            return None
        path, linear, smoothed = point.trajectory, found.linear, found.smoothed
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            stale = revised_stale(found.problem, path.stale, linear.model, smoothed, linear.variance)
            weights = cost.revised_weights(found.problem, smoothed, linear.model, linear.variance)
            near_stale = running_max(stale & ~path.stale, 5)
            # A gyro that is only a little off is likelier to have seen a torque than to have erred.
            far = weights < np.where(found.problem.sensing_any("rate"), cost.GROSS_WEIGHT, 1)
            lone = lone_outliers(far & (path.weights == 1) & has_heavy_tails(found.problem), smoothed)
            steps = step_scores(found.problem, point, self.prior, linear, smoothed)
            steps = steps.explained(near_stale | running_max(lone, _EXPLAINED_REACH))
            # The sigmas and the levels share the process noise, so each is revised given the other's revision.
            rises = self._revised_levels(found, steps) - path.noise_levels
            scores = self.tuner.scores(point, self.prior, linear, smoothed, steps.after_growth(2.0 ** rises[:, None]))
            terms, breaks = found.cost(scores), self._revised_breaks(found)
            attitude_move = np.quantile(found.moved_sigmas, 0.99)
        if not math.isfinite(sum(terms)):
            return None
        noise, retuning = self.tuner.retune(point.noise, scores)
        levels = self._revised_levels(found, steps, noise)
        # A misfit is given one explanation at a time: a stale sample, a lone outlier, more process noise, or a jump.
        explained = running_max(((rises > 0) & ~running_max(lone, 3)) | near_stale, 3)
        weights[explained] = np.maximum(weights, path.weights)[explained]
        weights[np.ix_(stale & ~path.stale, found.problem.sensing_any("attitude"))] = 1.0
        breaks &= np.where(running_max(explained, _EXPLAINED_REACH), path.breaks, breaks)
        weights[is_still_suspect(found.problem, path.weights, linear.model)] = SUSPECT_WEIGHT
        if self.consider and self._steps == 1:
            # A calibration's sigmas are already small, and the start's errors of linearisation would pass for noise.
            # Only a wrong star solution is dropped already: the search is too coarse to see it, and it bends the fit.
            wrong = (weights < cost.GROSS_WEIGHT) & found.problem.sensing_any("attitude")
            weights, noise = np.where(wrong, weights, path.weights), point.noise

        change, sigmas = self.basis @ found.posterior.step, np.linalg.norm(self.root @ found.posterior.root, axis=1)
        parameter_move = np.max(np.abs(change[self.free]) / sigmas, initial=0)
        size = max(attitude_move / _SETTLED_SIGMAS, parameter_move / _SETTLED_SIGMAS, retuning / _SETTLED_NOISE_SIGMAS)
        if (levels != path.noise_levels).any() or (stale != path.stale).any():
            size = max(size, 1.0)
        if self._steps == 1 or (breaks != path.breaks).any():
            size = math.inf
        gradients = {score.name: score.inflation_gradient for score in scores}
        return Step(point, terms, gradients, smoothed.correction, change, noise, weights, breaks, levels, stale, size)

    def _revised_levels(self, found: Evaluation, steps: StepScores, noise: NoiseSigmas | None = None) -> Array:
        """Return the process noise's new levels under these noise sigmas, or else under the point's own."""
        path = found.point.trajectory
        if not has_heavy_tails(found.problem) or self._steps > MOST_STEPS - _QUIET_STEPS:
            return path.noise_levels
        steps = steps.after_growth(walk_growth(found.problem, found.point, noise)) if noise else steps
        # A hold or a steady spin that needs more noise somewhere is another motion there.
        steps = steps.explained(~np.array([model.is_free for model in found.problem.models])[path.models])
        observed = (found.linear.regime != UNUSED).any(axis=1)
        return revised_levels(path.noise_levels, steps.seen.sum(axis=1), steps.expected.sum(axis=1), observed)

    def _needs_probes(self, nearly_settled: bool) -> bool:
        """Return whether to renew the determinant's gradient.

        It costs as much as a step, and so is renewed only at every other one.
        """
        return not (self.consider or nearly_settled) and self._steps - self._probed_at >= 2

    def _revised_breaks(self, found: Evaluation) -> Array:
        path, steps = found.point.trajectory, found.linear.steps
        if not 1 < self._steps <= MOST_STEPS - _QUIET_STEPS:
            return path.breaks
        breaks = revised_breaks(path, steps.transition, steps.defect, found.linear.model, found.smoothed)
        # One that was dropped is not found again, or the fit would never settle.
        breaks &= path.breaks | np.where(running_max(self._dropped, _DROPPED_REACH), 0, breaks)
        self._dropped |= (path.breaks & ~breaks > 0) & (self._steps > _FIRST_STEPS)
        return breaks

    def fit_at(self, step: Step) -> Fit:
        """Return the fit at a step's origin.

        The last correction is applied, because the covariance is centred on that.
        """
        point, prior, free = step.origin, self.prior, self.free
        found = self.last if self.has_sigmas and self.last and self.last.point is point else self.evaluate(point)
        if found is None:
            raise NoSolution
        linear, smoothed, spread = found.linear, found.smoothed, self.root @ found.posterior.root
        values = point.parameters + self.basis @ found.posterior.step
        values = values if self.admits(values) else point.parameters
        by_parameters = np.zeros((len(smoothed.last_by_parameters), len(prior.mean)))
        by_parameters[:, free] = solve_triangular(spread, smoothed.last_by_parameters.T, trans="T", lower=True).T
        fitted = prior if self.consider else prior.updated(free, values[free], spread @ spread.T)
        covariance = sound_covariance(linear.model, smoothed, point.trajectory.breaks)
        covariance[:, :RATE, :RATE] += unseen_covariance_rad2(found.problem, point.trajectory, fitted)
        return Fit(
            problem=found.problem,
            trajectory=corrected(point.trajectory, smoothed.correction),
            parameters=fitted,
            noise=point.noise,
            motion_covariance=covariance,
            filtered=corrected(point.trajectory, smoothed.filtered_correction, limit_rad=np.pi),
            filtered_variance=smoothed.filtered_variance,
            residuals=np.where(linear.regime == UNUSED, np.nan, found.residuals),
            residual_sigmas=np.sqrt(linear.variance),
            regime=linear.regime,
            model=linear.model,
            unsettled=~(found.moved_sigmas < 1),
            sample_costs=found.sample_costs,
            cost=sum(step.terms),
            last_by_parameters=by_parameters,
        )


def corrected(trajectory: Trajectory, correction: Array, limit_rad: float = _LARGEST_TURN_RAD) -> Trajectory:
    turn_rad = np.linalg.norm(correction[:, :RATE], axis=1, keepdims=True)
    correction = correction * limit_rad / np.maximum(turn_rad, limit_rad)
    states = trajectory.states.copy()
    states[:, RATE : correction.shape[1]] += correction[:, RATE:]
    return replace(trajectory, quaternions=turned_rows(trajectory.quaternions, correction[:, :RATE]), states=states)
