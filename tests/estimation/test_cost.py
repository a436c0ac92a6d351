"""The one cost: its value against a dense calculation, its gradient against finite differences, and its descent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attpipe.estimation.layout import prior_parameters
from attpipe.estimation.problem import build_problem
from attpipe.estimation.smoother import cost, engine_numba
from attpipe.estimation.smoother.descent import COST_RESOLUTION, descend
from attpipe.estimation.smoother.fit import Start
from attpipe.estimation.smoother.objective import Objective, corrected
from attpipe.estimation.smoother.step_scores import step_scores
from attpipe.estimation.state import GAP, RATE_JUMP
from attpipe.mission.profile import load_profile
from closed_form import BIAS_NT, FIELD, GAIN, SUN, Flight

BODY = {"inertia_kg_m2": np.diag([0.05, 0.05, 0.08]).tolist(), "inertia_sigma_percent": 10}


def spinning(model, samples=60, step_s=6.0, seed=0, walk=1e-4, sun=False):
    """A spin about a principal axis, read by a magnetometer, and a start on its true trajectory and calibration."""
    flight = Flight(step_s * np.arange(samples), seed)
    names = {name: f"mag_{name[1]}_nt" for name in FIELD} | {name: f"sun_vector_1_{name[1]}" for name in SUN}
    table = flight.read(flight.spinning(4, (0, 0, 1)), sun=sun).rename(columns=names)
    tables = {"magnetometer": {"columns": FIELD, "unit": "nT"}, "body": BODY, "sun_vectors": [{"columns": SUN}] * sun}
    profile = load_profile({"name": "made", **tables})
    problem, prior = build_problem(table, profile, flight.environment), prior_parameters(profile)
    path, values = problem.blank_trajectory(), prior.mean.copy()
    path.quaternions, path.states[:, 5], path.breaks[0] = flight.truth.as_quat(), np.radians(4), GAP
    path.models[:] = problem.number_of(model)
    values[prior.groups["magnetometer.bias_nt"]] = BIAS_NT
    values[prior.groups["magnetometer.gain"]] = GAIN[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    noise = problem.first_noise | dict.fromkeys(problem.channels[:3], 100.0)
    noise |= {name: error.typical for name, error in problem.layout.slow_errors.items()} | {"time_jitter_s": 0.01}
    return problem, prior, Start(path, values, noise | problem.models[path.models[0]].first_sigmas(walk, prior))


def objective_of(problem, start, prior, consider=False):
    return Objective(problem, start, prior, consider, {}, engine_numba.smooth)


def at_the_mode(problem, start, prior):
    """With the parameters and the noise as they are."""
    objective = objective_of(problem, start, replace(prior, mean=start.parameters), consider=True)
    for _ in range(8):
        found = objective.evaluate(start, with_sigmas=False)
        start = start._replace(trajectory=corrected(start.trajectory, found.smoothed.correction))
    return start, found.smoothed.cost.sum()


def test_the_cost_is_the_negative_log_density_of_all_the_readings_together():
    problem, prior, start = spinning("rigid_body", samples=12)
    start.trajectory.breaks[6] = RATE_JUMP
    start = at_the_mode(problem, start, prior)[0]
    objective = objective_of(problem, start, prior)
    found = objective.evaluate(start)
    model, (samples, channels, states) = found.linear.model, found.linear.model.sensitivity.shape

    # Each state as a linear function of a constant, the parameters and every step's noise; and so each reading.
    count = len(objective.free)
    state, noise, rows = np.zeros((states, 1 + count + samples * states)), np.zeros((samples * states,) * 2), []
    for k in range(samples):
        transition, own = np.diag(model.decay[k]), slice(k * states, (k + 1) * states)
        transition[:6, :9], noise[own, own] = model.transition[k], np.diag(model.state_noise[k])
        noise[own, own][:6, :6] = model.motion_noise[k]
        state = transition @ state
        state[:, 0] += model.offset[k]
        state[:6, 1 : 1 + model.parameter_drive.shape[2]] += model.parameter_drive[k]
        state[:, 1 + count :][:, own] = np.eye(states)
        rows.append(-model.sensitivity[k] @ state)
        rows[-1][:, : 1 + count] += np.einsum("ci,cij->cj", model.observations[k], model.bases)
    miss, by_parameters, by_noise = np.split(np.vstack(rows), [1, 1 + count], axis=1)
    covariance = by_noise @ noise @ by_noise.T + np.diag(model.variance.ravel())
    from_prior = np.linalg.solve(objective.root, (start.parameters - prior.mean)[objective.free])
    miss, covariance = miss[:, 0] - by_parameters @ from_prior, covariance + by_parameters @ by_parameters.T
    dense = miss @ np.linalg.solve(covariance, miss) + np.linalg.slogdet(covariance)[1]
    stated = samples * channels * (np.log(problem.first_noise["mag_x_nt"]) + 0.5)

    terms = found.cost([])
    assert terms.readings + terms.parameters == pytest.approx(dense / 2 - stated, abs=0.01)
    assert terms.jumps == cost.JUMP_COST and terms.motion_models == 0


@pytest.mark.parametrize("model", ["constant_rate", "rigid_body"])
def test_the_gradient_by_the_parameters_is_that_of_finite_differences(model):
    problem, prior, start = spinning(model, samples=100, walk=2e-3, sun=True)
    start = at_the_mode(problem, start, prior)[0]
    objective, normals = objective_of(problem, start, prior), []
    found = objective.evaluate(start, with_probes=True)
    objective.update_determinant_gradient()
    engine_numba.smooth(found.linear.model, lambda normal: normals.append(normal) or found.posterior, objective.buffers)
    of_innovations, of_determinant = normals[0][1:, 0], objective.determinant_gradient
    sigmas = 1 / np.sqrt(1 + np.diag(normals[0])[1:])

    def moved(column, way):
        values = start.parameters + way * 0.01 * sigmas[column] * objective.basis[:, column]
        return at_the_mode(problem, start._replace(parameters=values), prior)[1]

    differences = np.array([(moved(column, 1) - moved(column, -1)) / 0.02 for column in range(len(sigmas))])
    left, without = (np.linalg.norm(differences - (of_innovations + each) * sigmas) for each in (of_determinant, 0))
    assert without > 0.1 and left < 0.15 * without


def test_the_gradient_by_each_noise_sigma_is_that_of_finite_differences():
    problem, prior, start = spinning("steady_spin")
    start = at_the_mode(problem, start, prior)[0]

    def scored(noise):
        objective = objective_of(problem, start, prior)
        point = start._replace(noise=noise)
        found = objective.evaluate(point)
        steps = step_scores(problem, point, prior, found.linear, found.smoothed)
        scores = objective.tuner.scores(point, prior, found.linear, found.smoothed, steps)
        terms = found.cost(scores)
        return scores, terms.readings + terms.parameters + terms.noise

    for score in scored(start.noise)[0]:
        up, down = (
            scored(start.noise | {score.name: start.noise[score.name] * np.exp(way)})[1] for way in (0.01, -0.01)
        )
        if not score.inflation_gradient:
            assert (up - down) / 0.02 == pytest.approx(score.expected - score.seen, rel=0.02, abs=0.02), score.name


@pytest.mark.parametrize("prediction_variance", [0.0, 1.0, 1e4])
def test_a_readings_cost_rises_with_its_residual_and_is_bounded(prediction_variance):
    miss = np.geomspace(0.01, 1e5, 3000)
    weights = cost.outlier_weights(miss, np.ones(len(miss)), prediction_variance)
    variance = prediction_variance + 1 / weights
    costs = (miss**2 / variance + np.log(variance)) / 2 + cost.outlier_cost(weights)
    plain = miss**2 <= cost.OUTLIER_SIGMAS**2 * (1 + prediction_variance) / 2
    assert (weights[plain] == 1).all() and weights[-1] < 1e-9
    assert np.diff(costs).min() > -1e-9 and costs[-1] == pytest.approx(cost.OUTLIER_SIGMAS**2, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_no_round_raises_the_cost_from_a_start_that_is_far_off(seed):
    problem, prior, start = spinning("rigid_body", seed=seed)
    right = descend(problem, start, prior)
    turned = Rotation.from_rotvec([0.3, -0.3, 0.3]) * Rotation.from_quat(start.trajectory.quaternions)
    values = start.parameters + 2 * prior.sigmas * np.random.default_rng(seed).normal(size=len(prior.mean))
    values[prior.groups["magnetometer.bias_nt"]] = BIAS_NT + 3000
    start = Start(replace(start.trajectory, quaternions=turned.as_quat()), values, start.noise)
    costs = [descend(problem, start, prior, most_steps=steps).cost for steps in (1, 2, 3, 5, 8, 13, 30)]
    assert np.diff(costs).max() < 3 * COST_RESOLUTION and costs[-1] == pytest.approx(right.cost, abs=5)
