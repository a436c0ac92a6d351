import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attpipe.estimation.single_frame import rates
from attpipe.estimation.single_frame.triad import triad, triad_covariance_rad2
from attpipe.numerics.vectors import angle_rows_rad
from attpipe.products.attitude.columns import vectors as columns
from support import fly_and_process

RNG = np.random.default_rng(2)
TIME_S = np.arange(20) * 2.0


def spinning(rate_rad_s):
    return Rotation.from_rotvec([0.3, -1.0, 0.5]) * Rotation.from_rotvec(np.outer(TIME_S, rate_rad_s))


def test_triad_matches_scipy_with_an_exact_first_vector():
    vectors = RNG.normal(size=(4, 50, 3))
    found = Rotation.from_quat(triad(*vectors))
    units = vectors / np.linalg.norm(vectors, axis=2, keepdims=True)
    for k in range(50):
        expected, _ = Rotation.align_vectors(units[2:, k], units[:2, k], weights=[np.inf, 1])
        assert found[k].approx_equal(expected, atol=1e-9)


@pytest.mark.parametrize("axis", np.eye(3).tolist())
def test_triad_at_half_turns(axis):
    attitude = Rotation.from_rotvec(np.pi * np.array(axis))
    a, b = np.array([1.0, 2, 3]), np.array([-1.0, 0, 2])
    assert Rotation.from_quat(triad(a, b, attitude.apply(a), attitude.apply(b))[0]).approx_equal(attitude)


@pytest.mark.parametrize("second", [[2.0, 0, 0], [-1.0, 0, 0], [0.0, 0, 0], [np.nan, 0, 1]])
def test_triad_gives_nothing_for_a_degenerate_pair(second):
    assert np.isnan(triad([1.0, 0, 0], second, [0, 1.0, 0], [0, 0, 1.0])).all()


def test_triad_covariance_matches_monte_carlo():
    count, first, second = 40_000, np.array([0.0, 0.6, 0.8]), np.array([0.6, 0.0, 0.8])
    noisy = [vector + sigma * RNG.normal(size=(count, 3)) for vector, sigma in ((first, 0.01), (second, 0.02))]
    errors = Rotation.from_quat(triad(*noisy, np.tile(first, (count, 1)), np.tile(second, (count, 1)))).as_rotvec()
    expected = triad_covariance_rad2(first[None], second[None], np.array([0.01]), np.array([0.02]))[0]
    assert np.cov(errors.T) == pytest.approx(expected, abs=0.02 * expected.max())


@pytest.mark.parametrize("primary", ["field", "sun"])
def test_the_profile_chooses_the_direction_that_triad_matches(primary, tmp_path):
    """With no field but IGRF, a TRIAD that matches the field takes each reading to the true one, noise and all."""
    changes = {
        "duration_s": 3000,
        "sample_s": 4,
        "field": {"unmodelled_nt": 0},
        "mission": {"triad": {"primary": primary}},
    }
    simulation, result = fly_and_process(tmp_path, "tns0-tumbling", 7, changes)
    rows = result.attitude["triad_q_w"].notna().to_numpy()
    found = Rotation.from_quat(columns(result.attitude, "triad_q_{}", "xyzw")[rows])
    true = Rotation.from_quat(columns(simulation.truth, "q_{}", "xyzw")[rows])
    measured_gcrs = found.apply(columns(result.attitude, "field_body_{}_nt")[rows])
    true_gcrs = true.apply(columns(simulation.truth, "field_body_{}_nt")[rows])
    # Most Sun vectors are completed by their angle to the field, and then the two TRIADs are the same.
    missed_deg = np.degrees(angle_rows_rad(measured_gcrs, true_gcrs).max())
    assert rows.sum() > 50 and np.degrees(np.median((found.inv() * true).magnitude())) < 3
    assert missed_deg < 0.05 if primary == "field" else missed_deg > 0.3


def test_difference_rates_are_the_papers_matrix_formula():
    attitudes = spinning([0.1, -0.2, 0.3])
    a = attitudes.as_matrix()
    omega = a[:-1].swapaxes(1, 2) @ (a[1:] - a[:-1]) / 2.0
    paper = (omega[:, [2, 0, 1], [1, 2, 0]] - omega[:, [1, 2, 0], [2, 0, 1]]) / 2
    assert rates.difference_rates_rad_s(TIME_S, attitudes.as_quat())[:-1] == pytest.approx(paper)
    exact = rates.rotation_vector_rates_rad_s(TIME_S, attitudes.as_quat())
    assert exact[:-1] == pytest.approx(np.tile([0.1, -0.2, 0.3], (19, 1)))
    assert np.isnan(exact[-1]).all()


def test_bhur_understates_a_large_turn_and_the_chord_correction_does_not():
    rate = np.array([0.0, 0.0, 0.5])
    field = Rotation.from_rotvec(np.outer(TIME_S, rate)).inv().apply([30_000.0, 0, 0])
    assert rates.bhur_rates_rad_s(TIME_S, field)[5] == pytest.approx([0, 0, np.sin(1.0) / 2])
    assert rates.chord_corrected_rates_rad_s(TIME_S, field)[5] == pytest.approx(rate)


def test_bhur_sees_only_the_rate_across_the_field():
    rate, along = np.array([1e-4, 2e-4, 3e-4]), np.array([0, 0, 1.0])
    field = Rotation.from_rotvec(np.outer(TIME_S, rate)).inv().apply(4e4 * along)
    assert rates.bhur_rates_rad_s(TIME_S, field)[1] == pytest.approx([1e-4, 2e-4, 0], abs=1e-6)


@pytest.mark.parametrize("spin", [0.1, -1.2])
def test_spin_rate_has_the_sign_of_the_spin(spin):
    field = spinning([0, 0, spin]).inv().apply([1e4, 2e4, -3e4])
    assert rates.spin_rate_rad_s(TIME_S, field)[1:] == pytest.approx(spin)
