"""Each test of the verdict on its own: it passes a sound fit, and fails the same fit with one thing made wrong."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import fisk

from attpipe.estimation import history
from attpipe.estimation.pool import Pool, Rival
from attpipe.estimation.quality import held_out, thresholds
from attpipe.estimation.quality.chi_square import exceeds_chi_square
from attpipe.estimation.quality.probability import Errors
from attpipe.estimation.quality.redundancy import is_well_checked
from attpipe.estimation.quality.residuals import ResidualTests, residual_tests
from attpipe.estimation.quality.rivals import has_a_rival
from attpipe.estimation.quality.slews import unobserved
from attpipe.estimation.quality.verdict import Context, judge, protection_level_deg
from attpipe.estimation.quality.wrong_stars import beyond_an_unexplained_turn, on_contradicted_stars
from attpipe.estimation.smoother.engine_numba import smooth
from attpipe.estimation.state import ATTITUDE_JUMP, GAP
from closed_form import Flight

GYRO = ["wx", "wy", "wz"]


def fit_of(flight, table, **tables):
    with patch.object(history, "record", wraps=history.record) as recorded:
        flight.process(table, **tables)
    return recorded.call_args.args[1].fit


@cache
def spinner(sun=True):
    """A sound fit of a simulated spin of 4 deg/s, read every 10 s."""
    flight = Flight(np.arange(0, 3000, 10), seed=1)
    return fit_of(flight, flight.read(flight.spinning(4), sun=sun))


def changed(fit, **path):
    return replace(fit, trajectory=replace(fit.trajectory, **path))


def causes(fit, **context):
    return {cause for cause, marks in judge(fit, Context(**context)).doubts.items() if marks.any()}


def test_a_sound_fit_passes_every_test():
    assert not causes(spinner(), held_out=held_out.hold_out(spinner(), smooth))


@pytest.mark.parametrize(("odds", "turn_deg", "fails"), [(1000, 90, True), (10_000, 90, False), (1, 2, False)])
def test_a_rival_counts_if_it_is_likely_enough_and_another_attitude(odds, turn_deg, fails):
    fit = spinner(sun=False)
    turned = Rotation.from_quat(fit.trajectory.quaternions) * Rotation.from_euler("x", turn_deg, degrees=True)
    rival = Rival(fit.cost + np.log(odds), replace(fit.trajectory, quaternions=turned.as_quat()))
    assert causes(Pool(fit.problem, None, fit, rivals=[rival]).winner()) == ({"ambiguous"} if fails else set())


def test_a_steady_spin_whose_axis_leaps_has_a_mirror_image_on_one_side():
    fit = spinner(sun=False)
    path, spin = fit.trajectory.copy(), fit.problem.number_of("steady_spin")
    path.breaks[150], path.models[:] = GAP, spin
    assert not has_a_rival(replace(fit, trajectory=path), np.zeros(300, dtype=bool)).any()
    path.states[150:, 3:6] *= -1
    assert has_a_rival(replace(fit, trajectory=path), np.arange(300) < 150).tolist() == [False] * 150 + [True] * 150


def test_the_chi_square_passes_noise_and_spikes_but_not_a_spell_of_misfit():
    residuals = np.random.default_rng(0).normal(size=(20_000, 3))
    residuals[::500, 0], residuals[1::2] = 1000, np.nan
    assert not exceeds_chi_square(residuals).any()
    residuals[5000:5100, 1] += 3
    rows = np.flatnonzero(exceeds_chi_square(residuals))
    assert set(range(5020, 5080)) <= set(rows) <= set(range(4980, 5120))


def test_a_spell_of_misfit_is_weak():
    fit = spinner()
    residuals = fit.residuals.copy()
    residuals[100:140, :3] += 3 * fit.residual_sigmas[100:140, :3]
    assert causes(replace(fit, residuals=residuals)) == {"misfit"}


def test_solutions_separate_when_the_sun_sensor_pulls_the_attitude_aside():
    fit = spinner()
    observations = fit.model.observations.copy()
    observations[:, :3, 0] += fit.model.sensitivity[:, :3, :3] @ np.radians([6, 0, 8])  # where the field alone would go
    (without,) = held_out.hold_out(replace(fit, model=fit.model._replace(observations=observations)), smooth)
    assert np.degrees(np.median(without.shift_rad)) == pytest.approx(10, abs=1.5)
    assert causes(fit, held_out=[without]) == {"held_out"} and without.checks[0]["agrees"] is False


@pytest.mark.parametrize(("share", "fails"), [(0.9, False), (1.1, True)])
def test_a_field_error_over_its_limit_is_a_disturbed_field(share, fails):
    fit = spinner()
    noise = fit.noise | {"field_error_nt": share * 3.29 * thresholds.USUAL_FIELD_ERROR_NT}
    assert ("disturbed_field" in causes(replace(fit, noise=noise))) == fails


def test_a_magnitude_that_no_attitude_could_give_is_a_disturbed_field():
    fit = spinner()
    mean = fit.parameters.mean.copy()
    mean[fit.parameters.indices("magnetometer.bias_nt")] += 30_000
    assert "disturbed_field" in causes(replace(fit, parameters=replace(fit.parameters, mean=mean)))


@pytest.mark.parametrize(("readings", "fails"), [(3, True), (4, False)])
def test_an_arc_needs_more_readings_than_unknowns(readings, fails):
    fit = spinner(sun=False)
    breaks = fit.trajectory.breaks.copy()
    breaks[-readings] = GAP
    assert judge(changed(fit, breaks=breaks), Context()).doubts["unchecked"].sum() == readings * fails


def test_a_free_motion_with_the_field_alone_is_not_well_checked():
    free = np.full(300, spinner().problem.number_of("rigid_body"))
    assert not is_well_checked(changed(spinner(sun=False), models=free)).any()
    assert is_well_checked(changed(spinner(), models=free)).all()


def marks(text, letters):
    return np.array([each in letters for each in text])


@pytest.mark.parametrize(
    ("readings", "doubted"),
    [
        ("PPPP..FF..PP", "....xxxxxx.."),  # the doubt runs on through an eclipse
        ("PPPP..F...PP", "............"),
        ("PPPPF.P.F.PP", "............"),
        ("....FFFFFFPP", "............"),  # the sun sensors may be the ones at fault
        ("PPPP.ff.p.FP", "............"),
        ("PPPPFFpp..PP", "....xxxxxx.."),
    ],
)
def test_fixes_that_another_sensor_contradicts_are_doubted_out_to_the_next_that_it_confirms(readings, doubted):
    """P passes and F fails, beside a fix. The small letters have no fix."""
    passes, fails = marks(readings, "Pp"), marks(readings, "Ff")
    tests = ResidualTests(~marks(readings, "pf"), passes, fails, passes & False, passes & False, fails)
    assert on_contradicted_stars(60.0 * np.arange(12), tests).tolist() == marks(doubted, "x").tolist()


@pytest.mark.parametrize("by", ["jump", "process noise"])
@pytest.mark.parametrize(
    ("rows", "turn_deg", "field_passes", "doubted"),
    [
        (slice(260, 300), 100, False, 40),  # too fast for a slew, so the shorter side is doubted
        (slice(40, 300), 100, False, -40),
        (slice(260, 300), 15, False, 0),  # it may be a slew
        (slice(100, 140), 15, False, 40),  # but not if it is undone at once
        (slice(100, 140), 5, False, 0),
        (slice(100, 140), 100, True, 0),
    ],
)
def test_fixes_beyond_a_turn_that_the_rates_do_not_explain_are_doubted(by, rows, turn_deg, field_passes, doubted):
    fit = spinner()
    path, edges, every = (
        fit.trajectory.copy(),
        [row for row in (rows.start, rows.stop) if row < 300],
        np.ones(300, bool),
    )
    turn = Rotation.from_euler("x", turn_deg, degrees=True)
    path.quaternions[rows] = (turn * Rotation.from_quat(path.quaternions[rows])).as_quat()
    (path.breaks if by == "jump" else path.noise_levels)[edges] = ATTITUDE_JUMP if by == "jump" else 20
    tests = ResidualTests(every, every & field_passes, ~every, every, ~every, ~every)
    found = beyond_an_unexplained_turn(replace(fit, trajectory=path), tests, gyro_step_s=10)
    assert found.sum() == abs(doubted)
    assert found[rows].sum() == max(doubted, 0)


@pytest.mark.parametrize(("turn_deg", "fails"), [(120, False), (170, True)])
def test_a_loose_spin_near_half_a_turn_a_sample_may_be_aliased(turn_deg, fails):
    fit = spinner(sun=False)
    states = fit.trajectory.states.copy()
    states[:, 3:6] *= turn_deg / 40
    with patch("attpipe.estimation.quality.verdict.memory_s", return_value=np.full(300, 600.0)):
        assert ("too_fast" in causes(changed(fit, states=states))) == fails


@pytest.mark.parametrize(
    ("blind_s", "held", "gyro", "jump", "fails"),
    [(300, True, False, False, False), (900, True, False, False, True), (900, True, True, False, False),
     (900, False, False, False, False), (300, False, False, True, True)],
)  # fmt: skip
def test_a_slew_may_hide_where_nothing_observes_a_held_satellite_or_the_fit_jumps(blind_s, held, gyro, jump, fails):
    time_s = np.arange(0, 2000, 10.0)
    blind = (time_s > 500) & (time_s < 500 + blind_s)
    never, jumps = np.zeros_like(blind), (time_s == 600) & jump
    found = unobserved(time_s, ~blind, never, ~blind | gyro, jumps, never, never | held)
    assert np.array_equal(found, blind & fails)


def test_a_face_that_always_sees_the_sun_does_not_fail_by_its_noise():
    flight = Flight(np.arange(0, 1500, 10), seed=2)
    sun_gcrs = flight.around.sun_gcrs[0] / np.linalg.norm(flight.around.sun_gcrs[0])
    table = flight.read(Rotation.align_vectors(sun_gcrs, [0, 0, 1])[0])
    table["top"] = 1000 * flight.around.sunlit + flight.rng.normal(0, 5, 150)
    fit = fit_of(flight, table, photodiodes=[{"column": "top", "normal": [0, 0, 1], "full_scale": 1000, "noise": 5}])
    lit = np.flatnonzero(table["top"] > 900)[5]
    for miss, fails in ((60, False), (400, True)):
        residuals, weights = fit.residuals.copy(), fit.trajectory.weights.copy()
        residuals[lit, 3], weights[lit, 3] = miss, 0.01
        assert residual_tests(changed(replace(fit, residuals=residuals), weights=weights)).fails[lit] == fails


@pytest.mark.parametrize(("swing_deg", "gain", "agrees"), [(0, 1, None), (30, 1, True), (30, 0, False)])
def test_a_held_out_gyro_agrees_only_if_one_that_reads_nothing_would_not(swing_deg, gain, agrees):
    flight = Flight(np.arange(0, 900, 3), seed=3)
    angle_deg, axis = 2 * flight.time_s + swing_deg * np.sin(flight.time_s / 40), np.array([0.6, 0, 0.8])
    table = flight.read(flight.fixed() * Rotation.from_rotvec(np.outer(angle_deg, axis), degrees=True), sun=True)
    rates_deg_s = np.outer(2 + gain * swing_deg / 40 * np.cos(flight.time_s / 40), axis)
    table[GYRO] = rates_deg_s + flight.rng.normal(0, 0.02, (300, 3))
    result = flight.process(table, gyro={"columns": GYRO, "unit": "deg/s", "noise_deg_s": 0.02})
    assert {check["sensor"]: check["agrees"] for check in result.summary["held_out"]}["gyro"] is agrees


def test_the_checks_of_two_blocks_are_pooled():
    one = {"sensor": "gyro", "readings": 100, "correlation": 0.9, "rms": 1.0, "expected_rms": 1.0, "agrees": True}
    other = one | {"readings": 300, "correlation": None, "rms": 3.0}
    pooled = held_out.combined(one, other | {"agrees": None})
    assert pooled == pytest.approx(one | {"readings": 400, "rms": 7**0.5})
    assert held_out.combined(one, other | {"agrees": False})["agrees"] is False


def test_the_probability_is_that_of_the_mixture():
    errors = Errors(*np.array([[0.0, 0.3], [2, 2], [100, 100], [3, 3], [2, 2]]))
    right, wrong = (each.cdf(10) / each.cdf(180) for each in (fisk(3, scale=2), fisk(2, scale=100)))
    assert errors.within(10) == pytest.approx([right, 0.7 * right + 0.3 * wrong])
    assert errors.within(180) == pytest.approx(1) and errors.wrong_sigma_deg[0] == 0 < errors.wrong_sigma_deg[1]


def test_a_wider_tolerance_never_loses_a_sample():
    sigma_deg = np.geomspace(0.001, 100, 500)
    checked, unchecked = (protection_level_deg(sigma_deg, np.full(500, each)) for each in (True, False))
    assert (np.diff(checked) >= 0).all() and (3.3 * sigma_deg < checked).all() and (checked <= unchecked).all()


def test_a_rival_widens_only_the_turn_about_the_field():
    fit = spinner(sun=False)
    sound, doubted = (judge(each, Context()) for each in (fit, changed(fit, ambiguous=np.ones(300, dtype=bool))))
    field = Rotation.from_quat(fit.trajectory.quaternions).inv().apply(fit.problem.references.field_gcrs_nt)
    added = doubted.covariance_rad2 - sound.covariance_rad2
    along = np.einsum("ki,kij,kj->k", field, added, field) / np.sum(field**2, axis=1)
    assert along == pytest.approx(np.einsum("kii->k", added)) and along.min() > 0.1
    assert doubted.probability.max() < 0.95 < sound.probability.min()
