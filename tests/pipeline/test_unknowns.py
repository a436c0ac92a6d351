"""What the profile leaves out or has wrong comes from the data: the motion, scales, axes and directions."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.calibration.record import from_document
from attpipe.estimation.motion.steady_spin import is_steady
from attpipe.mission.profile import load_profile
from attpipe.pipeline import calibrate, estimate, ingest, process, simulate
from attpipe.products.attitude.columns import vectors
from closed_form import BIAS_NT, FIELD, GAIN, LINES, Flight, finds, models
from support import rms, shared, smoother_score, turned_score

ORBIT = np.arange(0, 6000, 15)


@pytest.mark.parametrize("model", ["held_orbital", "held_inertial", "held_sun"])
def test_a_held_attitude_is_found_and_named(model):
    flight = Flight(ORBIT, seed=1)
    on_the_sun = Rotation.align_vectors(flight.around.sun_gcrs[200], [0, 0, 1])[0]
    off_the_sun = on_the_sun * Rotation.from_rotvec([0.7, -0.7, 0])
    attitude = {"held_orbital": flight.orbital * flight.fixed(), "held_inertial": off_the_sun, "held_sun": on_the_sun}
    result = flight.process(flight.read(attitude[model]))
    assert models(result) == [model]
    flight.check(result, 1.5)


@pytest.mark.parametrize("seed", [0, 1])  # the first slews about the field, where the magnetometer cannot follow it
def test_a_hold_lasts_across_gaps_and_a_slew_joins_two(seed):
    flight = Flight(
        np.r_[np.arange(0, 5400, 10), (np.arange(7000, 20_000, 3000)[:, None] + np.arange(0, 50, 10)).ravel()], seed
    )
    share = np.clip((flight.time_s - 2700) / 200, 0, 1)
    slew = Rotation.from_rotvec(np.outer(share**2 * (3 - 2 * share), [40, 0, 10]), degrees=True)
    result = flight.process(flight.read(flight.orbital * flight.fixed() * slew))
    assert models(result)[0] == models(result)[-1] == "held_orbital"
    assert (result.attitude["quality"][-25:] == "good").all()  # five readings each, which say little alone
    flight.check(result, 1.5, good_share=0.85)


def test_a_spinners_axis_lasts_across_gaps_and_settles_its_mirror_image():
    flight = Flight((np.arange(4)[:, None] * 4100 + np.arange(0, 240, 0.5)).ravel(), seed=2)
    table = flight.read(flight.spinning(90))
    result = flight.process(table)
    assert set(models(result)) == {"steady_spin"}
    flight.check(result, 1.0)


def test_a_spinners_calibration_with_no_precession_in_it_is_held_to_have_none(tmp_path):
    flight = Flight(np.arange(0, 6000, 5), seed=2)
    table = flight.read(flight.spinning(6))
    stored = flight.process(table).calibration
    kept = [number for number, row in enumerate(stored["parameters"]) if not row["name"].startswith("spin.")]
    assert stored["motion_models"] == ["steady_spin"] and len(kept) < len(stored["parameters"])
    stored["parameters"] = [stored["parameters"][number] for number in kept]
    stored["correlation"] = np.array(stored["correlation"])[np.ix_(kept, kept)].tolist()
    stored["noise"] = {name: sigma for name, sigma in stored["noise"].items() if "precession" not in name}
    profile = {"name": "made", "orbit": {"tle": LINES}, "magnetometer": {"columns": FIELD, "unit": "nT"}}
    ingest(table, profile, out=tmp_path)
    (tmp_path / "calibration.json").write_text(json.dumps(stored))
    flight.check(estimate(tmp_path), 1.5)


def test_a_calibration_with_no_strength_of_the_coils_in_it_takes_them_as_commanded(tmp_path):
    simulate("tns1-rate-feedback", seed=1, out=tmp_path, changes={"duration_s": 1200}, plots=False)
    stored = calibrate(tmp_path / "pass.bin", tmp_path / "mission.toml")
    kept = [number for number, row in enumerate(stored["parameters"]) if row["name"] != "coils.strength"]
    assert stored["motion_models"] == ["rigid_body"] and stored["coils"]["strength"] == pytest.approx(1, abs=0.1)
    stored["parameters"] = [stored["parameters"][number] for number in kept]
    stored["correlation"] = np.array(stored["correlation"])[np.ix_(kept, kept)].tolist()
    found = from_document(stored, load_profile(tmp_path / "mission.toml"), tmp_path).parameters
    assert found["coils.strength"] == 1 and found.sigma("coils.strength") < 0.001


def test_a_few_turns_with_the_orbit_are_no_steady_spin():
    for rate_rad_s, steady in ((0.0011, False), (0.011, True)):
        time_s = np.linspace(0, 3 * 2 * np.pi / rate_rad_s, 100)
        assert is_steady(time_s, np.tile([0, rate_rad_s, 0], (100, 1))) == steady


def test_one_short_arc_of_a_spinner_is_right_or_says_that_it_may_not_be():
    for seed in range(3):
        flight = Flight(np.arange(0, 120, 0.25), seed)
        flight.check(flight.process(flight.read(flight.spinning(120))), 3.0, good_share=0)


@pytest.mark.parametrize(
    ("magnetometer", "factor", "words"),
    [({"unit": "counts"}, 1 / 73, "at about 7"), ({"unit": "uT"}, 1, "probably nT")],
)
def test_a_magnetometers_scale_is_found(magnetometer, factor, words):
    flight = Flight(ORBIT, seed=3)
    table = flight.read(flight.orbital * flight.fixed())
    result = flight.process(table.assign(**table[FIELD] * factor), magnetometer)
    assert finds(result, words)
    flight.check(result, 2.0, good_share=0.5)
    assert tomllib.loads(result.suggested)["magnetometer"]["unit"] == ("counts" if factor < 1 else "nT")


def test_a_gain_that_is_30_percent_off_is_found():
    flight, gain = Flight(np.arange(0, 3000, 4), seed=4), GAIN - np.diag([0, 0.3, 0])
    result = flight.process(flight.read(flight.spinning(8), gain, sun=True))
    assert np.array(result.calibration["magnetometer"]["gain"]) == pytest.approx(gain, abs=0.01)
    assert result.calibration["magnetometer"]["bias_nt"] == pytest.approx(BIAS_NT, abs=300)
    flight.check(result, 1.0)


def test_lone_samples_with_the_field_and_the_sun_get_an_attitude_and_no_rate():
    flight = Flight(np.arange(60) * 1000.0, seed=5)
    result = flight.process(flight.read(Rotation.random(60, flight.rng), sun=True))
    lit = flight.around.sunlit == 1
    assert (result.attitude["quality"][lit] == "good").mean() > 0.8
    assert not (result.attitude["quality"][flight.around.sunlit == 0] == "good").any()
    assert result.attitude["rate_x_deg_s"].isna().all()
    flight.check(result, 1.5, good_share=0.4)


@pytest.fixture(scope="module")
def cubesat(tmp_path_factory):
    """A tumbling 3U's telemetry under its own names, its whole profile, and the simulation."""
    folder = tmp_path_factory.mktemp("cubesat")
    simulation = simulate(
        "cubesat-tumbling", seed=3, out=folder, changes={"duration_s": 6000, "sample_s": 10}, plots=False
    )
    table, profile = (
        ingest(folder / "pass.bin", folder / "mission.toml"),
        tomllib.loads((folder / "mission.toml").read_text()),
    )
    del profile["frame"]
    own = {each.source: table[each.name] / each.factor for each in simulation.profiles[0].channels}
    return (
        pd.DataFrame({"time": table["time"], **own}),
        profile | {"orbit": {"tle": list(simulation.element_lines)}},
        simulation,
    )


def test_a_tumble_shows_its_own_inertia(cubesat):
    table, profile, simulation = cubesat
    result = process(table, {key: profile[key] for key in ("name", "orbit", "magnetometer")})
    score = smoother_score(result, simulation.truth)
    assert models(result) == ["rigid_body"]
    assert score["good"] > 0.95 and score["attitude_rms_deg"] < 0.6 and score["within_3_sigma"] > 0.95
    moments = np.linalg.eigvalsh(simulation.parameters["inertia_kg_m2"])
    assert result.calibration["body"]["inertia_ratios"] == pytest.approx(moments[:2] / moments[2], abs=0.01)
    assert "inertia_kg_m2" in tomllib.loads(result.suggested)["body"]


@pytest.mark.parametrize("step", [13, 30])
def test_stored_telemetry_minutes_apart_gets_its_attitude(cubesat, step):
    table, profile, simulation = cubesat
    score = smoother_score(
        process(table[::step], profile, calibration=calibrate(table[1:300], profile)), simulation.truth
    )
    assert score["good"] > 0.5 and score["worst_good_deg"] < 5 and score["within_3_sigma"] > 0.95


def test_scrambled_axes_units_and_panels_are_found_and_the_suggestion_needs_no_more(cubesat, tmp_path):
    table, profile, simulation = cubesat
    x, y, z = profile["gyro"]["columns"]
    table = table.assign(
        **{x: -np.radians(table[y]), y: np.radians(table[z]), z: -np.radians(table[x])}, mag_y_ut=-table["mag_y_ut"]
    )
    vague = {key: profile[key] for key in ("name", "orbit", "magnetometer", "gyro")}
    result = process(
        table, vague | {"panels": [{"column": each["column"]} for each in profile["panels"]]}, out=tmp_path
    )
    assert (
        finds(result, "mirrored")
        and finds(result, "rad/s")
        and sum("faces (" in line for line in result.summary["findings"]) == 6
    )
    score = turned_score(result, simulation.truth)
    assert score["good"] > 0.95 and score["attitude_rms_deg"] < 0.4

    adopted = process(table, tmp_path / "suggested.toml")
    assert adopted.summary["findings"] == [] and turned_score(adopted, simulation.truth)["attitude_rms_deg"] < 0.4
    staged = estimate(tmp_path, vague | {"panels": [{"column": each["column"]} for each in profile["panels"]]})
    assert vectors(staged.attitude, "q_{}", "xyzw") == pytest.approx(vectors(result.attitude, "q_{}", "xyzw"), abs=1e-4)


def test_a_sound_profile_is_left_alone(cubesat):
    table, profile, _ = cubesat
    result = process(table[:200], profile)
    assert result.summary["findings"] == []
    assert all(path.endswith(("full_scale", "full_scale_sigma")) for path in result.calibration["profile_changes"])


@pytest.mark.parametrize(
    ("case", "limit_deg", "good", "covered"),
    [
        ("simulated/bare", 0.4, 0.95, 0.95),
        ("simulated/held", 3, 0.95, 0.95),
        ("simulated/stored", 1.5, 0.8, 0.95),
        ("flight/hubble", 3.5, 0.5, 0.9),
        ("flight/gracefo", 1.2, 0.95, 0.9),  # a fit to its truth puts the magnetometer 1.2 deg off the body axes
    ],
)
def test_outside_data_with_thin_profiles(case, limit_deg, good, covered):
    folder = shared(case)
    result = process(folder / "telemetry.csv", folder / "mission.toml" if "stored" not in case else "tns0")
    score = smoother_score(result, folder / "truth.csv")
    assert score["attitude_rms_deg"] < limit_deg and score["good"] >= good and score["within_3_sigma"] >= covered


def test_elfins_spin_axis():
    folder = shared("flight/elfin")
    table = process(pd.read_csv(folder / "telemetry.csv")[::3], folder / "mission.toml").attitude
    theirs = pd.read_csv(folder / "spin_axis.csv")
    theirs = theirs.iloc[
        np.searchsorted(pd.to_datetime(theirs["time"], utc=True), table["time"]).clip(max=len(theirs) - 1), 1:
    ]
    ours = Rotation.from_quat(vectors(table, "q_{}", "xyzw")).apply(vectors(table, "rate_{}_deg_s"))
    chords = ours / np.linalg.norm(ours, axis=1, keepdims=True) - theirs.to_numpy()
    assert np.degrees(rms(chords)) < 4


def test_one_arc_of_elfin_is_inside_its_error_bars():
    """Alone, its axis has a mirror image, and the bias along that axis is poorly seen."""
    folder = shared("flight/elfin")
    table = process(pd.read_csv(folder / "telemetry.csv")[:3353:3], folder / "mission.toml").attitude
    axis = pd.read_csv(folder / "spin_axis.csv").iloc[0, 1:].to_numpy(float)
    ours = Rotation.from_quat(vectors(table, "q_{}", "xyzw")).apply(vectors(table, "rate_{}_deg_s"))
    errors_deg = np.degrees(np.arccos(ours @ axis / np.linalg.norm(ours, axis=1)))
    assert (errors_deg < 3 * np.linalg.norm(vectors(table, "sigma_{}_deg"), axis=1)).all()
    assert (errors_deg[table["quality"] == "good"] < 4).all()
