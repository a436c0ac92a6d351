"""Somov's gyrodine loop: each of its parts against the paper's formula, and the whole against its figures."""

import math

import numpy as np
import pytest

from attpipe.products.attitude.columns import vectors
from attpipe.simulation.laws import Command
from support import fly

AT_REST = {"start": {"gimbals_deg": [0, 0, 0]}, "law": {"rolls": [], "unloading": {"method": "off"}}}
KNEE_RAD_S, FRICTION_N_M, DAMPING_N_M_S = 5e-6, 1e-3, np.array([0.1136, 0.0704, 0.08])


def gimbal_rates_rad_s(torque_n_m, friction_n_m, duration_s=20):
    """At the end, under a steady torque, on a body too heavy to answer."""
    changes = {
        "duration_s": duration_s,
        "body": {"inertia_kg_m2": (1e13 * np.eye(3)).tolist(), "gravity_gradient": False},
        "start": {"frame": "gcrs", "gimbals_deg": [0, 0, 0]},
        "actuators": {"gyrodines": {"friction_n_m": friction_n_m, "torque_step_n_m": 0}},
    }
    truth = fly("gyro-unloading", changes, law=lambda now: Command(gimbal_torque_n_m=[torque_n_m] * 3)).truth
    return np.radians(np.diff(vectors(truth, "gimbal_{}_deg"), axis=0)[-1])


@pytest.mark.parametrize(
    ("torque_n_m", "friction_n_m", "rate_rad_s"),
    [
        (4e-4, FRICTION_N_M, np.full(3, 0.4 * KNEE_RAD_S)),  # it creeps
        (-3e-3, FRICTION_N_M, -KNEE_RAD_S - 2e-3 / DAMPING_N_M_S),  # it slides
        (1e-7, 0, KNEE_RAD_S + 1e-7 / DAMPING_N_M_S),  # mostly the dead zone
    ],
)
def test_a_gimbal_settles_at_the_rate_where_friction_and_damping_balance(torque_n_m, friction_n_m, rate_rad_s):
    assert gimbal_rates_rad_s(torque_n_m, friction_n_m) == pytest.approx(rate_rad_s, rel=1e-4)


def test_the_gimbal_torque_is_quantised_and_then_limited():
    changes = {"duration_s": 2, "actuators": {"gyrodines": {"torque_step_n_m": 0.002, "max_torque_n_m": 0.009}}}
    flight = fly("gyro-unloading", changes, law=lambda now: Command(gimbal_torque_n_m=[0.0009, -0.0031, 0.05]))
    assert vectors(flight.commands, "gimbal_torque_{}_n_m")[0] == pytest.approx([0, -0.004, 0.009])


def test_the_computations_delay_ages_the_measurement_by_whole_periods():
    def torques(**delays_s):
        changes = AT_REST | {"duration_s": 30, "law": AT_REST["law"] | delays_s | {"noise_arcsec": 0}}
        return vectors(fly("gyro-unloading", changes).commands, "gimbal_torque_{}_n_m")

    late = torques(computation_delay_s=0.3)
    assert late == pytest.approx(torques(measurement_delay_s=0.75), abs=1e-12)
    assert np.abs(late - torques()).max() > 1e-4


def test_pulses_start_late_by_their_delay_and_keep_their_widths():
    def first_pulses(delay_s):
        law = {"unloading": {"delay_s": delay_s, "gate": 1}}
        commands = fly("gyro-unloading", {"duration_s": 16 + delay_s, "sample_s": 0.1, "law": law}).commands
        dipoles, time_s = vectors(commands, "dipole_{}_a_m2")[:-1], commands["elapsed_s"].to_numpy()
        return time_s[dipoles.any(axis=1).argmax()], np.diff(time_s) @ dipoles

    (prompt_s, prompt), (late_s, late) = first_pulses(0), first_pulses(3.1)
    assert (prompt_s, late_s) == pytest.approx((0, 3.1))
    assert np.abs(prompt).max() == pytest.approx(160) and late == pytest.approx(prompt)


def test_with_the_papers_friction_the_motion_does_not_depend_on_the_step():
    changes = AT_REST | {"duration_s": 100, "actuators": {"gyrodines": {"friction_n_m": FRICTION_N_M}}}
    usual, fine = (
        fly("gyro-unloading", changes | step).truth["pointing_error_deg"] for step in ({}, {"step_s": 0.001})
    )
    assert np.abs(usual - fine).max() < 0.002
    assert usual[:20].min() < 0.1 * usual[0]


def test_gyrodines_remove_one_degree():
    """The paper says about 30 s, and gives no band. That is when the overshoot falls to a quarter."""
    changes = {"duration_s": 100, "start": {"gimbals_deg": [0, 0, 0]}, "law": {"unloading": {"method": "off"}}}
    share = fly("gyro-unloading", changes).truth["pointing_error_deg"].to_numpy() / math.sqrt(3)
    assert share[0] == pytest.approx(1, abs=0.01)
    assert share[:20].min() < 0.05 and share[33:].max() < 0.25 and share[45:].max() < 0.1 and share[70:].max() < 0.01


def test_the_survey_keeps_its_rate_limit_and_pulses_unload_for_less_than_a_relay():
    energies = {}
    for method in ("relay", "pulse_width"):
        flight = fly("gyro-unloading", {"duration_s": 10_000, "law": {"unloading": {"method": method}}})
        held = vectors(flight.truth, "cluster_momentum_{}_n_m_s")
        assert held[0] == pytest.approx([1, 1, 1])
        done_s = np.flatnonzero(np.linalg.norm(held, axis=1) < 0.1)[0]
        energies[method] = np.interp(done_s, flight.commands["elapsed_s"], flight.commands["energy_a2_m4_s"])
    assert 0.15 < 1 - energies["pulse_width"] / energies["relay"] < 0.45
    rates_deg_s = vectors(flight.truth, "rate_{}_deg_s")[100:340]
    assert np.linalg.norm(rates_deg_s, axis=1).max() < 0.35
    assert rates_deg_s[:, 0].sum() == pytest.approx(30, abs=1)
