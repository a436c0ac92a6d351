"""Every sensor kind and motion model against finite differences, and Euler's equations against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec

from attpipe.estimation.layout import prior_parameters
from attpipe.estimation.motion import MODELS
from attpipe.estimation.motion.propagate import add_process_noise
from attpipe.estimation.motion.step import BRAKING
from attpipe.estimation.parameters import symmetric
from attpipe.estimation.problem import build_problem
from attpipe.estimation.sensors import KINDS
from attpipe.estimation.sensors.rows import UNUSED
from attpipe.estimation.smoother.linearise import linearise
from attpipe.estimation.state import DRIVING, GAP, JITTER, RATE
from attpipe.mission.profile import load_profile
from attpipe.numerics.buffers import Buffers
from attpipe.physics.environment import Environment
from attpipe.physics.orbit import ElementHistory
from attpipe.physics.timescale import to_ns

LINES = (
    "1 99999U 17001A   17231.45833333  .00000000  00000-0  10000-3 0    00",
    "2 99999  51.6400 342.0000 0005000  57.0000 100.0000 15.55000000    00",
)
TURNED = ((0, 1, 0), (0, 0, 1), (1, 0, 0))
EVERYTHING = {
    "gyro": {"columns": ["a", "b", "c"], "unit": "deg/s", "to_body": TURNED},
    "coils": {"columns": ["u", "v", "w"]},
    "magnetometers": [{"columns": ["d", "e", "f"], "unit": "nT", "to_body": TURNED}],
    "panels": [
        {"column": f"p{number}", "normal": normal, "full_scale": 100 + number, "temperature_column": "t"}
        for number, normal in enumerate([*np.eye(3).tolist(), *(-np.eye(3)).tolist()])
    ],
    "sun_vectors": [{"columns": ["g", "h", "i"], "to_body": TURNED}, {"columns": ["j", "k"]}],
    "star_trackers": [{"columns": ["l", "m", "n", "o"], "to_body": TURNED, "aberration": "uncorrected"}] * 2,
    "wheels": [{"column": "x", "axis": [0, 0.6, 0.8], "inertia_kg_m2": 2e-5}, {"column": "y", "unit": "N m s"}],
}


def assembled(readings=None, **tables):
    profile = load_profile(load_profile("tns0").model_dump(exclude={"frame"}) | EVERYTHING | tables)
    table = pd.DataFrame({channel.name: 1.0 for channel in profile.channels}, index=range(3))
    table = table.assign(wheel_1_rad_s=[50.0, 90.0, 130.0], wheel_2_n_m_s=[1e-3, 5e-4, 0.0], **readings or {})
    table["time"] = pd.date_range("2017-08-19 11:00", periods=3, freq="4s", tz="UTC")
    orbit = ElementHistory([Satrec.twoline2rv(*LINES)])
    built = build_problem(table, profile, Environment(orbit, to_ns(table["time"])))
    assert built.references.light[0] == 1
    return built


@pytest.fixture(scope="module", params=["with rods", "with damping"])
def problem(request):
    body = load_profile("tns0").body.model_dump(exclude={"rods"} if request.param == "with damping" else None)
    return assembled(body=body)


class Point:
    """An attitude, and a vector of the states and then the parameters, with a fair size of step in each."""

    def __init__(self, problem, seed, model="constant_rate"):
        rng, layout = np.random.default_rng(seed), problem.layout
        self.problem, self.model, self.prior = problem, problem.number_of(model), prior_parameters(problem.profile)
        slow = [np.full(error.size, error.typical) for error in layout.slow_errors.values()]
        self.scales = np.r_[[1.0] * 3, [0.1] * 3, *slow, self.prior.sigmas]
        self.values = np.r_[np.zeros(layout.state_size), self.prior.mean]
        self.values += 0.3 * self.scales * rng.normal(size=len(self.scales))
        self.values[[0, 1, 2, JITTER]] = 0
        self.values[self.slot("body.rod_coercivity")] = 0  # the loop's corners have no derivative
        self.values[layout.states["albedo_error"]] = 0  # nor is there one for the ground that lights a sensor
        self.attitude = Rotation.random(None, rng)
        self.end = self.attitude.as_quat()

    def slot(self, group):
        return self.problem.layout.state_size + self.prior.groups[group].start

    def linear(self, change=0.0):
        """Of the first sample's readings, and of the step from it."""
        problem, values, size = self.problem, self.values + change, self.problem.layout.state_size
        path = problem.blank_trajectory()
        path.quaternions[:2] = (self.attitude * Rotation.from_rotvec(values[:RATE])).as_quat(), self.end
        path.states[0, RATE:], path.models[:], path.breaks[0] = values[RATE:size], self.model, GAP
        parameters = type(self.prior)(self.prior.groups, values[size:], self.prior.covariance)
        noise = dict.fromkeys([*problem.layout.slow_errors, *problem.models[self.model].sigma_names()], 1.0)
        return linearise(problem, path, parameters, np.eye(len(values) - size), noise | problem.first_noise, Buffers())

    def differences(self, slot, pick, share):
        """The central difference of what `pick` takes from the linear model, for a step of one scale."""
        step = share * self.scales[slot] * np.eye(len(self.values))[slot]
        return (pick(self.linear(step)) - pick(self.linear(-step))) / (2 * share)


def test_a_rigid_body_moves_as_scipy_integrates_eulers_equations(problem):
    point = Point(problem, 0, "rigid_body")
    point.values[6:] = np.r_[np.zeros(problem.layout.state_size - 6), point.prior.mean]
    point.values[[point.slot("body.rod_coercivity"), point.slot("body.damping_n_m_s_t2")]] = 0, 1e5
    inertia, rods = symmetric(point.prior["body.inertia_kg_m2"]), bool(problem.profile.body.rods)

    def slope(time_s, y):
        around, rate = problem.references.environment.at(np.array([time_s])), y[4:]
        to_body = Rotation.from_quat(y[:4]).inv()
        field_t, position_m = to_body.apply([around.field_gcrs_nt[0] * 1e-9, around.position_gcrs_km[0] * 1e3])
        dipole = np.array([1, 1, 3.2]) + rods * 1570 * 1.505e-6 * field_t * [1, 1, 0] / (4e-7 * np.pi)
        gravity = 3 * 3.986004418e14 / np.linalg.norm(position_m) ** 5 * np.cross(position_m, inertia @ position_m)
        damping = -1e5 * (field_t @ field_t * rate - field_t @ rate * field_t)
        wheel = 2e-5 * np.array([0, 0.6, 0.8])
        momentum = inertia @ rate + wheel * (50 + 10 * time_s)
        torque = np.cross(dipole, field_t) + gravity + damping - np.cross(rate, momentum) - 10 * wheel
        return np.r_[(y[3] * rate + np.cross(y[:3], rate)) / 2, -y[:3] @ rate / 2, np.linalg.solve(inertia, torque)]

    end = solve_ivp(slope, (0, 4), np.r_[point.attitude.as_quat(), point.values[3:6]], rtol=1e-11, atol=1e-13).y[:, -1]
    point.end = end[:4] / np.linalg.norm(end[:4])
    defect = point.linear().steps.defect[1]
    assert np.linalg.norm(defect[:RATE]) < 1e-5
    assert defect[RATE:] == pytest.approx(end[4:], abs=1e-6)


def test_a_steady_spins_axis_precesses_as_a_magnet_along_it_would(problem):
    point, dipole_over_inertia = Point(problem, 0, "steady_spin"), 50.0
    point.values[3:6], point.values[point.slot("spin.dipole_a_m2_per_kg_m2")] = (0, 0, 20), dipole_over_inertia

    def momentum_slope(time_s, momentum):
        field_t = problem.references.environment.field_gcrs_nt(np.array([time_s]))[0] * 1e-9
        return np.cross(dipole_over_inertia * momentum / np.linalg.norm(momentum), field_t)

    start = point.attitude.apply([0, 0, 1])
    end = solve_ivp(momentum_slope, (0, 4), 20 * start, rtol=1e-11, atol=1e-13).y[:, -1] / 20
    found = (point.attitude * Rotation.from_rotvec(point.linear().steps.defect[1, :RATE])).apply([0, 0, 1])
    assert np.linalg.norm(found - end) < 0.01 * np.linalg.norm(end - start)


def test_the_braking_walk_turns_the_axis_as_an_eddy_torque_would():
    rate, field = np.array([0.1, -0.2, 0.3]), np.array([0.6, 0.0, 0.8])
    slowed = rate + 1e-6 * np.cross(field, np.cross(field, rate))
    noise, walks = np.zeros((6, 6)), np.array([[RATE, BRAKING, np.inf, 1.0]])
    add_process_noise(noise, walks, np.zeros(6), 1e-4, tuple(rate), tuple(field))
    axis, change = rate / np.linalg.norm(rate), np.linalg.norm(slowed) - np.linalg.norm(rate)
    turn = noise[:RATE, RATE:] @ axis / (axis @ noise[RATE:, RATE:] @ axis) * change
    assert np.cross(turn, axis) == pytest.approx(slowed / np.linalg.norm(slowed) - axis, rel=1e-3)


@pytest.mark.parametrize("model", [model.name for model in MODELS])
def test_a_motion_models_derivatives_match_finite_differences(problem, model):
    point = Point(problem, 1, model)
    point.end = (Rotation.from_quat(point.end) * Rotation.from_rotvec(point.linear().steps.defect[1, :RATE])).as_quat()
    steps, size = point.linear().steps, problem.layout.state_size
    found = np.zeros((6, len(point.values)))
    found[:, :DRIVING], found[:, size : size + steps.parameter_drive.shape[2]] = (
        steps.transition[1],
        steps.parameter_drive[1],
    )
    for slot in np.setdiff1d(problem.layout.slots(problem.models[point.model]), point.slot("body.rod_coercivity")):
        expected = point.differences(slot, lambda linear: linear.steps.defect[1], 1e-4)
        assert point.scales[slot] * found[:, slot] == pytest.approx(
            expected, abs=1e-3 * np.abs(expected).max() + 1e-11
        ), slot


@pytest.mark.parametrize(("seed", "drawn"), [(0, 1.0), (1, 0.5), (2, 1.0), (3, 0.5)])
def test_every_sensors_derivatives_match_finite_differences(seed, drawn):
    """The readings are near what the attitude would give; in half of the cases, with the panels' currents cut."""
    point = Point(assembled(), seed)
    sun = point.attitude.inv().apply(point.problem.references.sun_gcrs[0])
    tracker = (point.attitude * Rotation.from_matrix(TURNED)).as_quat()
    readings = {f"panel_{n}": drawn * 105 * max(cosine, 0) for n, cosine in enumerate([*sun, *-sun], 1)}
    readings |= {f"star_tracker_{n}_q_{axis}": value for n in "12" for axis, value in zip("xyzw", tracker, strict=True)}
    readings |= {f"sun_vector_1_{axis}": value + 0.05 for axis, value in zip("xyz", sun @ TURNED, strict=True)}
    facing = {"columns": ["j", "k"], "to_body": np.diag([1, *[np.sign(sun[2])] * 2]).tolist()}
    point = Point(problem := assembled(readings, sun_vectors=[EVERYTHING["sun_vectors"][0], facing]), seed)
    assert {type(sensor) for sensor in problem.sensors} == set(KINDS)
    centre = point.linear()
    used = centre.regime[0] != UNUSED
    assert used[problem.channels.index("ir")] and used.sum() >= len(used) - 3  # a diode may have the Sun at its edge
    by_parameters = -np.einsum("ci,cij->cj", centre.model.observations[0], centre.model.bases)[:, 1:]
    found = np.hstack([centre.model.sensitivity[0], by_parameters])
    for slot, scale in enumerate(point.scales):
        expected = -point.differences(slot, lambda linear: linear.model.observations[0, :, 0], 1e-5)
        assert scale * found[used, slot] == pytest.approx(expected[used], rel=2e-3, abs=1e-4), slot
