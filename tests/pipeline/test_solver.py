"""Passes on which the fit itself must be right: gains that could run away, dense readings, and nothing to fit."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.estimation import calibrated
from attpipe.estimation.motion import MODELS
from attpipe.estimation.normal_points import normal_points
from attpipe.mission.profile import load_profile
from attpipe.pipeline import InputError, calibrate, estimate, process
from attpipe.products.attitude.columns import vectors
from closed_form import FIELD, LINES, Flight, finds, models
from spinner_gain import gain_error_sigmas
from support import ROOT, rms, shared

PROFILE = {"name": "made", "orbit": {"tle": LINES}, "magnetometer": {"columns": FIELD, "unit": "nT"}}


def test_the_gain_along_a_wandering_spin_axis_is_not_drawn_upwards():
    errors = np.array([gain_error_sigmas(seed) for seed in range(6)])
    assert abs(errors.mean()) < 1.2 and np.abs(errors).max() < 3


def test_elfin_gets_a_joint_calibration_with_the_gains_of_a_fit_to_its_own_axis():
    folder = shared("flight/elfin")
    result = process(pd.read_csv(folder / "telemetry.csv")[::7], folder / "mission.toml")
    assert result.calibration["method"] == "joint" and set(models(result)) == {"steady_spin"}
    assert np.linalg.eigvalsh(result.calibration["magnetometer"]["gain"]) == pytest.approx([0.71, 0.99, 1.03], abs=0.08)


def test_a_held_satellite_whose_readings_are_smoothed_and_wander_keeps_its_hold():
    flight = Flight(np.arange(0, 7000, 10), seed=2)
    table = flight.read(flight.orbital * flight.fixed(), gain=np.eye(3), noise_nt=300)
    table[FIELD] += np.cumsum(60 * flight.rng.normal(size=(len(table), 3)), axis=0)
    table[FIELD] = table[FIELD].ewm(alpha=0.4, adjust=False).mean()
    result = flight.process(table)
    assert result.calibration["method"] == "joint" and result.calibration["motion_models"][0] == "held_orbital"
    assert np.diag(result.calibration["magnetometer"]["gain"]) == pytest.approx(1, abs=0.1)
    flight.check(result, 5.0, good_share=0)
    assert rms(flight.errors_deg(result)) < 6


def test_dense_readings_do_no_worse_than_every_fiftieth_and_each_has_its_row():
    flight = Flight(np.arange(0, 900, 0.02), seed=4)
    table = flight.read(flight.spinning(3), noise_nt=150)
    table.loc[20_000, "bx"] += 30_000
    dense, thinned = flight.process(table), flight.process(table[25::50])
    assert dense.summary["normal_points_s"] == pytest.approx(1) and thinned.summary["normal_points_s"] is None
    assert not dense.summary["events"] and dense.summary["rejected"]["outlier"]["mag_x_nt"] >= 1
    assert sum(dense.summary["quality"].values()) == len(table)
    assert sum(dense.summary["weak"].values()) == dense.summary["quality"]["weak"]
    flight.check(dense, 1.5, good_share=0)
    errors_deg, flight.truth, flight.time_s = flight.errors_deg(dense), flight.truth[25::50], flight.time_s[25::50]
    assert rms(errors_deg) < max(rms(flight.errors_deg(thinned)), 0.5)
    assert np.std(np.diff(errors_deg, axis=0)) < 0.001  # a row that took its normal point's attitude would leap
    assert np.median(np.abs(vectors(dense.attitude, "mag_residual_{}_nt"))) == pytest.approx(0.674 * 150, rel=0.05)


@pytest.mark.parametrize(("rate_deg_s", "bin_s"), [(2, 1.0), (40, 0.16), (720, 0)])
def test_normal_points_are_no_longer_than_the_spin_allows(rate_deg_s, bin_s):
    flight = Flight(np.arange(0, 620, 0.02), seed=1)
    table = flight.read(flight.spinning(rate_deg_s), noise_nt=100).set_axis(
        ["time", *(f"mag_{a}_nt" for a in "xyz")], axis=1
    )
    points = normal_points(table, load_profile(PROFILE))
    assert (points.bin_s if points else 0) == pytest.approx(bin_s, rel=0.51)
    if points:
        exact = Flight((points.table["time"] - table["time"][0]).dt.total_seconds(), seed=1)
        misses_nt = points.table.iloc[:, 1:] - exact.read(exact.spinning(rate_deg_s), noise_nt=0)[FIELD].to_numpy()
        assert rms(misses_nt) < 1.2 * 100 * np.sqrt(3 * 0.02 / points.bin_s)


def test_the_estimate_starts_from_the_calibrations_trajectory_and_needs_no_search(monkeypatch):
    flight = Flight(np.arange(0, 1800, 3), seed=1)
    table = flight.read(flight.spinning(4), sun=True)
    profile = PROFILE | {"sun_vectors": [{"columns": ["sx", "sy", "sz"]}]}
    whole = process(table, profile)
    stored = json.loads(json.dumps(whole.calibration))
    assert len(stored["trajectory"]["time_ns"]) < len(table) / 10
    monkeypatch.setattr(calibrated, "acquire", lambda *_: iter(()))
    staged = estimate(table, profile, calibration=stored)
    assert vectors(staged.attitude, "q_{}", "xyzw") == pytest.approx(vectors(whole.attitude, "q_{}", "xyzw"), abs=1e-6)
    assert estimate(table, profile, calibration=stored | {"trajectory": None}).summary["quality"]["none"] == len(table)
    stored["trajectory"]["rate_rad_s"].pop()
    with pytest.raises(InputError, match="not a whole attpipe calibration"):
        estimate(table, profile, calibration=stored)


def test_a_searched_start_does_not_beat_the_fit_that_it_converges_to():
    flight = Flight(np.arange(0, 2500, 0.5), seed=3)
    table = flight.read(flight.spinning(40), sun=True)
    profile = PROFILE | {"sun_vectors": [{"columns": ["sx", "sy", "sz"]}]}
    searched = estimate(table, profile, calibration=calibrate(table, profile) | {"trajectory": None})
    flight.check(searched, 0.5, good_share=0.99)


def test_a_clock_that_no_sensor_depends_on_stays_at_its_prior():
    flight = Flight(np.arange(0, 3000, 5), seed=1)
    turning = flight.fixed() * Rotation.from_rotvec(np.outer(np.sin(flight.time_s / 900), [0.3, 0.2, 0.5]))
    noise = Rotation.from_rotvec(5e-5 * flight.rng.normal(size=(len(flight.time_s), 3)))
    table = pd.DataFrame((turning * noise).as_quat(), columns=list("abcd")).assign(time=flight.times)
    result = process(table, {"name": "made", "orbit": {"tle": LINES}, "star_trackers": [{"columns": list("abcd")}]})
    assert result.summary["quality"]["good"] == len(table) and not result.summary["findings"]
    assert result.calibration["time"]["offset_s"] == 0 and "time.offset_s" in result.calibration["at_prior"]


def test_a_gyro_that_reads_nothing_is_named_and_left_out():
    flight = Flight(np.arange(0, 1500, 5), seed=1)
    table = flight.read(flight.spinning(3), sun=True)
    table[list("abc")] = 4e-7 * flight.rng.normal(size=(len(table), 3))
    result = flight.process(table, gyro={"columns": list("abc"), "unit": "deg/s", "bias_sigma_deg_s": 0.1})
    assert finds(result, "reads next to nothing") and "gyro" not in [
        each["sensor"] for each in result.summary["held_out"]
    ]
    assert tomllib.loads(result.suggested)["gyro"]["ignore"] is True
    flight.check(result, 1.0)


def test_no_file_outside_the_motion_folder_names_a_motion_model():
    sources = [path for package in ROOT.glob("*/__init__.py") for path in package.parent.rglob("*.py")]
    naming = {path.parent.name for path in sources if any(model.name in path.read_text() for model in MODELS)}
    assert naming == {"motion"}


def test_frozen_telemetry_is_named_and_nothing_is_concluded_from_it():
    flight = Flight(np.arange(0, 3000, 15), seed=1)
    table = flight.read(flight.spinning(2), sun=True)
    table.iloc[160:, 1:] = table.iloc[160, 1:].to_numpy(float)
    partly, wholly = flight.process(table), flight.process(table[160:170])
    assert partly.summary["rejected"]["frozen"] == {"rows": 40} and partly.summary["quality"]["good"] >= 160
    assert any("telemetry is frozen" in line for line in wholly.summary["warnings"])
    assert wholly.summary["quality"]["none"] == 10 and not (wholly.summary["findings"] or wholly.summary["held_out"])


def test_an_orbit_that_reaches_one_row_gives_a_message_and_no_attitude():
    flight = Flight([0, 15], seed=1)
    table = flight.read(flight.spinning(2))
    table.loc[1, "time"] += pd.Timedelta(days=60)
    summary = flight.process(table).summary
    assert summary["status"] == "partly_done" and any("orbit's span" in line for line in summary["warnings"])


def test_a_pass_with_no_attitude_suggests_no_profile():
    flight = Flight([0, 15], seed=1)
    result = flight.process(
        flight.read(flight.spinning(2)).assign(p=[277, 17]), panels=[{"column": "p", "normal": [1, 0, 0]}]
    )
    assert result.summary["quality"]["none"] == 2 and result.suggested is None
