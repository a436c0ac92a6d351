"""The true motion against closed forms and conservation laws."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

from attpipe.mission.profile import load_profile
from attpipe.physics.magnet import cylinder_dipole_a_m2, magnetic_parameter
from attpipe.physics.torques import rod_dipole_a_m2, rod_lag_a_m
from attpipe.products.attitude.columns import vectors
from attpipe.simulation.discrete import delayed_model, linearised
from attpipe.simulation.laws import Command
from attpipe.simulation.plant import draw_plant
from attpipe.simulation.resonance import largest_swing_deg
from attpipe.simulation.scenario import load_scenario
from support import fly

FREE = {"body": {"gravity_gradient": False}, "scatter": {"inertia": 0}}
MU_0 = 4e-7 * math.pi


def coasting(now):
    return Command(hold_s=math.inf)


def test_free_motion_keeps_energy_and_momentum():
    inertia = np.array(load_profile("tns0").body.inertia_kg_m2)
    changes = {"duration_s": 5600, "start": {"rate_deg_s": [6, -4, 9]}}
    changes["body"] = {"gravity_gradient": False, "inertia_kg_m2": inertia.tolist()}
    truth = fly("tns1-rate-feedback", FREE | changes, law=coasting).truth
    rates = np.radians(vectors(truth, "rate_{}_deg_s"))
    energy = np.sum(rates * (rates @ inertia), axis=1)
    momentum = Rotation.from_quat(vectors(truth, "q_{}", "xyzw")).apply(rates @ inertia)
    assert np.abs(energy / energy[0] - 1).max() < 1e-9
    assert np.abs(momentum - momentum[0]).max() < 1e-9 * np.linalg.norm(momentum[0])


def test_a_free_symmetric_body_cones_as_the_closed_form_says():
    start = {"frame": "gcrs", "rate_deg_s": [3, 0, 5]}
    truth = fly("tns1-rate-feedback", FREE | {"duration_s": 2000, "start": start}, law=coasting).truth
    rate, time_s, (a, c) = np.radians([3, 0, 5]), np.arange(2001.0), (0.09, 0.18)
    about_momentum = Rotation.from_rotvec(np.outer(time_s, rate * [a, a, c] / a))
    about_axis = Rotation.from_rotvec(np.outer(time_s, [0, 0, (1 - c / a) * rate[2]]))
    found = Rotation.from_quat(vectors(truth, "q_{}", "xyzw"))
    assert ((about_momentum * about_axis).inv() * found).magnitude().max() < 1e-7
    assert np.radians(vectors(truth, "rate_{}_deg_s")) == pytest.approx(about_axis.inv().apply(rate), abs=1e-8)


def test_the_magnet_and_its_parameter_from_the_geometry():
    assert cylinder_dipole_a_m2(0.0045, 0.034, 1.3) == pytest.approx(2.2, abs=0.05)
    assert magnetic_parameter(2.2, 2.61e-5, 0.062, 1.144e-3) == pytest.approx(710, rel=0.01)


def test_the_rods_lose_the_papers_energy_in_a_cycle():
    drive_a_m, loss_j = 40 * np.sin(np.linspace(0, 4 * np.pi, 8001)), 0.0
    for rod in load_profile("tns0").body.rods:
        stuck_at, dipoles = 0.0, []
        for drive in drive_a_m:
            lag = rod_lag_a_m(drive, stuck_at, rod.coercivity_a_m)
            stuck_at = drive - lag
            dipoles.append(rod_dipole_a_m2(rod.apparent_permeability * rod.volume_m3, drive, lag))
        loss_j += MU_0 * np.sum((drive_a_m[4000:-1] + drive_a_m[4001:]) / 2 * np.diff(dipoles[4000:]))
    # The paper's figure is for a loop with square ends. A real loop's ends take H_c / H off it, which is 5 %.
    assert loss_j == pytest.approx(1.9e-6 * (1 - 2 / 40), rel=0.005)


def test_a_sweep_of_eta_peaks_where_the_swing_is_a_harmonic_of_the_forcing():
    """On a polar orbit, the leading term of the paper's formula is eta = (pi k / a_s)^2."""
    a_s = quad(lambda u: (1 + 3 * math.sin(u) ** 2) ** 0.25, 0, math.pi / 2)[0]
    etas = np.arange(17, 52, 1.0)
    swings = np.array([largest_swing_deg(eta, inclination_deg=90, orbits=12) for eta in etas])
    for k in (3, 4):
        near = np.abs(np.sqrt(etas) * a_s / math.pi - k) < 0.5
        assert etas[near][swings[near].argmax()] == pytest.approx((math.pi * k / a_s) ** 2, rel=0.12)
        assert swings[near].max() > 2 * swings[near].min()


def test_gyrodines_and_panels_keep_the_whole_momentum_with_the_coils_off():
    changes = FREE | {"duration_s": 600, "law": {"unloading": {"method": "off"}}}
    truth = fly("gyro-unloading", changes).truth
    momentum = vectors(truth, "momentum_gcrs_{}_n_m_s")
    assert np.ptp(vectors(truth, "cluster_momentum_{}_n_m_s"), axis=0).max() > 0.3
    assert np.abs(momentum - momentum[0]).max() < 1e-7


def test_the_discrete_model_with_a_delay_agrees_with_the_continuous_plant():
    changes = FREE | {
        "duration_s": 60,
        "sample_s": 2,
        "start": {"frame": "gcrs", "turn_deg": [0] * 3, "gimbals_deg": [0] * 3},
        "actuators": {"gyrodines": {"knee_rad_s": 1e-15, "torque_step_n_m": 0}},  # the model is linear
    }
    torques, delay_s = 1e-6 * np.random.default_rng(0).normal(size=(31, 3)), 0.7

    def late(now):
        period, phase = divmod(round(now.time_s, 6), 2)
        if phase == 0:
            return Command(gimbal_torque_n_m=torques[int(period) - 1] * (period > 0), hold_s=delay_s)
        return Command(gimbal_torque_n_m=torques[int(period)], hold_s=2 - delay_s)

    rates = np.radians(vectors(fly("gyro-unloading", changes, law=late).truth, "rate_{}_deg_s"))
    a, b = linearised(draw_plant(load_scenario("gyro-unloading", changes), np.random.default_rng(0))[0])

    def worst_miss(delay_s):
        a_d, b_old, b_new = delayed_model(a, b, 2, delay_s)
        states = [np.zeros(len(a))]
        for k in range(30):
            states.append(a_d @ states[-1] + b_old @ torques[k - 1] * (k > 0) + b_new @ torques[k])
        return np.abs(np.array(states)[:, 3:6] - rates).max() / np.abs(rates).max()

    assert worst_miss(delay_s) < 1e-3
    assert worst_miss(0) > 0.1
