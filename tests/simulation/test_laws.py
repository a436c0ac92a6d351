"""Each scenario does what its paper says, and its telemetry goes through the pipeline."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attpipe.numerics.vectors import angle_rows_rad, unit_rows
from attpipe.pipeline import InputError, ingest, process, simulate
from attpipe.products.attitude.columns import vectors
from attpipe.products.pages.flight_page import flight_lines
from attpipe.simulation.laws import Situation
from attpipe.simulation.scenario import load_scenario
from support import fly, fly_and_process, rms, smoother_score

ORBIT_S = 5865  # at 650 km
BENCH = {"field": {"model": "uniform", "uniform_gcrs_nt": [0, 0, 50_000], "unmodelled_nt": 0}}
# Where the scenarios' date and node put them, to the 0.4 deg that the equinox has moved since 2000.
TARGETS = {"sun": np.array([1.0, 0, 0]), "orbit_normal": np.array([1.0, -1, 0])}


def last_orbit(flight, target="orbit_normal"):
    """Pointing error, spin, transverse rate and energy."""
    truth, commands = flight.truth[-ORBIT_S:], flight.commands
    rates = np.radians(vectors(truth, "rate_{}_deg_s"))
    energy = commands["energy_a2_m4_s"][commands["time"] >= truth["time"].iloc[0]]
    axis = Rotation.from_quat(vectors(truth, "q_{}", "xyzw")).apply([0, 0, 1])
    error_deg = truth["pointing_error_deg"].to_numpy()  # the law's own account, which is checked here
    assert np.median(np.abs(np.degrees(angle_rows_rad(axis, TARGETS[target])) - error_deg)) < 0.5
    return error_deg, rates[:, 2], np.hypot(rates[:, 0], rates[:, 1]), np.ptp(energy)


def test_the_rods_damp_a_tumble_until_the_magnet_follows_the_field():
    flight = fly("tns0-detumble")
    angle_deg = flight.truth["pointing_error_deg"]
    assert angle_deg[:1000].max() > 70 and angle_deg[-3000:].max() < 15
    assert "h it stays within 15 deg" in flight_lines(flight.truth, flight.commands)[1]


def test_first_algorithm_holds_the_sun_at_a_cost_and_the_normal_for_almost_none():
    energies = {}
    for target in ("orbit_normal", "sun"):
        flight = fly("tns1-rate-feedback", {"law": {"target": target}})
        error_deg, spin, across, energies[target] = last_orbit(flight, target)
        assert error_deg.max() < 1 and np.abs(spin - 0.1).max() < 0.005 and across.max() < 0.001
    assert energies["sun"] > 1 and energies["orbit_normal"] < 0.02


@pytest.mark.parametrize(("primary", "exact"), [("field", 0), ("sun", 1)])
def test_the_laws_triad_matches_its_primary_direction_exactly(primary, exact):
    law = load_scenario("tns1-triad-feedback", {"law": {"primary": primary}}).law
    attitude, zero, gcrs = Rotation.from_rotvec([0.3, -1, 2]), np.zeros(3), np.array([[1.0, 0, 0], [0.6, 0.8, 0]])
    now = Situation(0, 1, attitude.as_quat(), zero, zero, gcrs[0], zero, zero, gcrs[1], True)
    seen = attitude.inv().apply(gcrs)
    seen[1] += math.radians(3) * np.random.default_rng(1).normal(size=3)
    found = Rotation.from_quat(law.measure(now, np.random.default_rng(1)))
    missed_rad = angle_rows_rad(found.apply(seen), gcrs)
    assert missed_rad[exact] < 1e-12 and missed_rad[1 - exact] > 1e-3


@pytest.mark.parametrize(("primary", "axis_deg", "across_deg_s"), [("field", 4, 0.7), ("sun", 12, 2)])
def test_first_algorithm_converges_on_triad_with_a_noisy_sun(primary, axis_deg, across_deg_s):
    """From 90 deg off, and a tenth of the spin."""
    error_deg, spin, across, _ = last_orbit(fly("tns1-triad-feedback", {"law": {"primary": primary}}))
    assert error_deg.max() < axis_deg and np.degrees(across.max()) < across_deg_s
    assert np.abs(spin - 0.1).max() < (0.005 if primary == "field" else 0.008)


@pytest.mark.parametrize("spacing_s", [1, 3, 5])
@pytest.mark.parametrize(("primary", "noisy_axes"), [("field", 1), ("sun", 2)])
def test_the_triad_rates_error_is_the_suns_noise_over_the_spacing(spacing_s, primary, noisy_axes):
    law = load_scenario("tns1-triad-feedback", {"law": {"spacing_s": spacing_s, "primary": primary}}).law
    rng, rate, (field, sun, _) = np.random.default_rng(0), np.array([0, 0, 0.1]), np.eye(3)
    errors = []
    for attitude in Rotation.random(600, rng):
        ends = (attitude, attitude * Rotation.from_rotvec(rate * spacing_s))
        seen = [
            law.measure(Situation(0, 1, end.as_quat(), rate, rate, field, rate, rate, sun, True), rng) for end in ends
        ]
        errors.append(law.rate_rad_s(*seen) - rate)
    chord_deg_s = math.degrees(0.1 - math.sin(0.1 * spacing_s) / spacing_s)
    noise_deg_s = 3 * math.sqrt(2 * noisy_axes) / spacing_s
    assert math.degrees(rms(errors)) == pytest.approx(math.hypot(noise_deg_s, chord_deg_s), rel=0.12)


def test_second_algorithm_reaches_the_sun_with_no_rate_sensor():
    error_deg, spin, across, _ = last_orbit(fly("tns1-rate-free"), "sun")
    assert rms(error_deg[:, None]) < 5 and np.abs(spin - 0.1).max() < 0.005 and across.max() < 0.01


@pytest.mark.parametrize("share", [0.7, 0.5, 0.3])
@pytest.mark.parametrize("turn_deg", [-90, -45])
def test_a_relay_turn_ends_inside_its_dead_band_and_a_narrow_one_switches_more(share, turn_deg):
    switches = {}
    for band in (0.5, 0.01):
        law = {"turn_deg": turn_deg, "angle_share": share, "dead_band_a_m2": band, "design_field_nt": 50_000}
        flight = fly("relay-turn", BENCH | {"law": law, "duration_s": 5000})
        first, last = Rotation.from_quat(vectors(flight.truth, "q_{}", "xyzw")[[0, -1]])
        assert abs((first.inv() * last).as_rotvec(degrees=True)[2] - turn_deg) <= math.degrees(
            band * math.pi / 2 / (5 * share)
        )
        dipoles = vectors(flight.commands, "dipole_{}_a_m2")
        assert (np.count_nonzero(dipoles, axis=1) <= 1).all()
        switches[band] = np.count_nonzero(np.diff(dipoles.any(axis=1)))
    if (share, turn_deg) != (0.7, -45):  # there the wide band chatters along its edge as the body swings in
        assert switches[0.01] > switches[0.5]


@pytest.mark.parametrize("share", [0.7, 0.5, 0.3])
@pytest.mark.parametrize("rate_deg_s", [5, 10, 15, 20])
def test_the_relay_stops_a_spin(share, rate_deg_s):
    law = {"turn_deg": 0, "angle_share": share, "dead_band_a_m2": 0.05, "design_field_nt": 50_000}
    changes = {
        "law": law,
        "start": {"rate_deg_s": [0, 0, rate_deg_s]},
        "duration_s": 5000 + 450 * rate_deg_s,
        "sample_s": 1,
    }
    end = fly("relay-turn", BENCH | changes).truth.iloc[-1]
    assert abs(end["rate_z_deg_s"]) < 0.02
    assert end["pointing_error_deg"] <= math.degrees(0.05 * math.pi / 2 / (5 * share))


def test_aist2d_keeps_its_limits_and_bhur_rates_match_on_both_magnetometers(tmp_path):
    simulation = simulate("aist2d-slew", out=tmp_path, changes={"duration_s": 6000}, plots=False)
    rates_deg_s = vectors(simulation.truth, "rate_{}_deg_s")
    assert 0.95 < np.linalg.norm(rates_deg_s, axis=1).max() <= 1
    assert 0.1 < np.linalg.norm(np.diff(rates_deg_s, axis=0), axis=1).max() / 2 <= 0.15
    results = [process(tmp_path / "pass.bin", tmp_path / name) for name in ("mission.toml", "mission-2.toml")]
    assert rms(vectors(results[0].telemetry, "mag_{}_nt") - vectors(results[1].telemetry, "mag_{}_nt")) > 1000
    # Bhur's formula sees the rate across the field, and errs by about twice the orbit's rate. So it can be judged
    # only in the slews: over the whole pass, zeros would do as well.
    field = unit_rows(vectors(simulation.truth, "field_body_{}_nt"))
    across = np.cross(field, np.cross(rates_deg_s, field))
    slewing = np.linalg.norm(across, axis=1) > 0.5
    assert slewing.sum() > 100
    for result in results:
        found = vectors(result.attitude, "bhur_rate_{}_deg_s")[slewing]
        assert rms(found - across[slewing]) < 0.35 * rms(across[slewing])
        assert np.nansum(found * across[slewing]) / np.sum(across[slewing] ** 2) == pytest.approx(1, abs=0.1)
        assert smoother_score(result, simulation.truth)["attitude_rms_deg"] < 0.4


@pytest.mark.parametrize(
    "scenario",
    ["tns0-detumble", "tns1-rate-feedback", "tns1-triad-feedback", "tns1-rate-free", "relay-turn", "gyro-unloading"],
)
def test_every_scenarios_telemetry_is_processed(scenario, tmp_path):
    simulation, result = fly_and_process(tmp_path, scenario, changes={"duration_s": 3000})
    score = smoother_score(result, simulation.truth)
    assert score["good"] > 0.9 and score["worst_good_deg"] < 3
    rates_deg_s = vectors(simulation.truth, "rate_{}_deg_s")
    assert score["rate_rms_deg_s"] < 0.1 * rms(rates_deg_s - rates_deg_s.mean(axis=0))  # what a constant would score
    if scenario == "tns1-rate-feedback":
        assert result.calibration["motion_model"] == "dynamic"
        assert result.calibration["noise"]["rate_walk_x_rad_s_1_5"] < 1e-5  # the coils alone would need 3e-4
        fitted = [result.calibration["magnetometer"][f"nt_per_coil_{axis}_a_m2"] for axis in "xyz"]
        assert np.array(fitted) == pytest.approx(simulation.parameters["magnetometer_nt_per_coil_a_m2"], abs=40)


def test_a_users_function_can_be_the_law():
    def b_dot(now):
        return 1e-3 * np.cross(now.rate_rad_s, now.field_body_nt)

    flight = simulate("tns1-rate-feedback", changes={"duration_s": 5000}, law=b_dot)
    rates_deg_s = np.linalg.norm(vectors(flight.truth, "rate_{}_deg_s"), axis=1)
    assert rates_deg_s[-1] < 0.2 * rates_deg_s[0]
    assert np.abs(vectors(flight.commands, "dipole_{}_a_m2")).max() == 1
    with pytest.raises(InputError, match="three finite numbers"):
        simulate("tns1-rate-feedback", law=lambda now: [1, 2])


def test_ground_passes_and_clock_drift(tmp_path):
    faults = [
        {"kind": "ground_passes", "stations_deg": [[90, 0]], "min_elevation_deg": 0},
        {"kind": "clock_drift", "ppm": 1000},
    ]
    changes = {"duration_s": 5000, "faults": faults, "orbit": {"mean_anomaly_deg": 0}, "start": {"rate_deg_s": 1}}
    start = simulate("tns1-rate-free", out=tmp_path, changes=changes, plots=False).truth["time"][0]
    seconds = (ingest(tmp_path / "pass.bin", tmp_path / "mission.toml")["time"] - start).dt.total_seconds()
    assert np.diff(seconds) == pytest.approx(1.001)
    # A polar orbit is over the pole a quarter of a turn after its node, and in view within the horizon's angle of it.
    assert seconds.mean() == pytest.approx(ORBIT_S / 4, abs=15)
    assert len(seconds) == pytest.approx(ORBIT_S * math.acos(6356.8 / 7028) / math.pi, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"law": {"softning_n_m_s": 1}}, "nearest valid key is 'softening_n_m_s'"),
        ({"law": {"name": "bdot"}}, "'bdot' is not one of"),
        ({"faults": [{"kind": "stuck", "column": "mag_q"}]}, "mag_q"),
        ({"actuators": {"max_dipole_a_m2": 0}}, "needs actuators.max_dipole_a_m2"),
        ({"orbit": {"eccentricity": 0.4, "mean_anomaly_deg": 180}}, "decayed"),
    ],
)
def test_a_bad_scenario_is_named_with_its_cause(changes, words):
    with pytest.raises(InputError, match=f"tns1-rate-feedback.*{words}"):
        simulate("tns1-rate-feedback", changes=changes)
