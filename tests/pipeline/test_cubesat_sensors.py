"""Panels, Sun vectors, star trackers, wheels, further magnetometers and the on-board attitude, in whole passes."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.pipeline import compare, ingest, process, simulate
from attpipe.products.attitude.columns import vectors
from support import shared, smoother_score

SHORT = {"duration_s": 3000, "sample_s": 4}
OPTICS = ["star_trackers", "sun_vectors", "panels"]


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three_axis")
    simulation = simulate("cubesat-three-axis", seed=6, out=folder, changes=SHORT, plots=False)

    def run(**options):
        result = process(folder / "pass.bin", folder / "mission.toml", **options)
        return result, smoother_score(result, simulation.truth)

    return simulation, run, *run()


def test_a_three_axis_cubesat_is_followed_through_slews_and_the_trackers_blind_spells(flight):
    _, _, result, score = flight
    assert score["good"] > 0.98 and score["attitude_rms_deg"] < 0.2 and score["within_3_sigma"] > 0.95
    assert 0.5 < score["sigma_rms_deg"] / score["attitude_rms_deg"] < 3
    assert {arc["model"] for arc in result.summary["arcs"]} == {"rigid_body"}
    checks = {check["sensor"]: check for check in result.summary["held_out"]}
    assert set(checks) == {"panels", "sun_vectors", "star_trackers", "gyro"} and all(
        each["agrees"] for each in checks.values()
    )
    assert checks["panels"]["correlation"] > 0.98 and checks["gyro"]["correlation"] > 0.98


def test_the_wheels_noise_makes_neither_a_heavier_body_nor_jumps(tmp_path):
    simulation = simulate("cubesat-three-axis", seed=1, out=tmp_path, changes={"sample_s": 1}, plots=False)
    result = process(tmp_path / "pass.bin", tmp_path / "mission.toml")
    true, body = json.loads((tmp_path / "truth.json").read_text()), result.calibration["body"]
    misses = np.diag(np.subtract(body["inertia_kg_m2"], true["inertia_kg_m2"]) / body["inertia_sigma_kg_m2"])
    assert np.abs(misses).max() < 4.5 and not result.summary["events"]
    assert smoother_score(result, simulation.truth)["attitude_rms_deg"] < 0.1


def test_the_tracker_calibrates_the_magnetometers_mounting_and_that_carries(flight):
    simulation, run, result, _ = flight
    nominal = np.array(simulation.profiles[0].magnetometer.to_body)
    true_deg = Rotation.from_matrix(np.array(simulation.parameters["magnetometer_to_body"]) @ nominal.T).as_rotvec(
        degrees=True
    )
    found = result.calibration["magnetometer"]
    assert max(found["misalignment_sigma_deg"]) < 0.3  # from a prior of one degree
    assert (np.abs(found["misalignment_deg"] - true_deg) < 4 * np.array(found["misalignment_sigma_deg"])).all()

    later = result.calibration | {"passes": [["2025-05-11T06:00:00Z", "2025-05-11T07:00:00Z"]]}
    (alone, plain), (_, helped) = run(ignore="star_trackers"), run(ignore="star_trackers", calibration=later)
    assert "which this pass lacks" in alone.summary["body_axes"] and plain["within_3_sigma"] > 0.95
    assert helped["attitude_rms_deg"] < 0.7 * plain["attitude_rms_deg"] and helped["within_3_sigma"] > 0.95


def test_wheels_carry_the_attitude_where_only_the_field_is_read(flight):
    _, run, result, _ = flight
    later = result.calibration | {"passes": [["2025-05-11T06:00:00Z", "2025-05-11T07:00:00Z"]]}
    _, score = run(ignore=[*OPTICS, "gyro"], calibration=later)
    assert score["good"] > 0.95 and score["attitude_rms_deg"] < 1 and score["rate_rms_deg_s"] < 0.01


def test_a_tracker_needs_no_magnetometer(flight):
    _, run, *_ = flight
    result, score = run(ignore=["magnetometer", "magnetometers", "panels"])
    assert score["good"] > 0.9 and score["worst_good_deg"] < 2
    assert result.attitude["field_body_x_nt"].isna().all()


def test_the_on_board_attitude_is_compared_and_not_fitted(flight):
    result = flight[2]
    assert result.summary["onboard_attitude"]["fixed_rotation_deg"] == pytest.approx(
        np.linalg.norm([0.6, -0.4, 0.8]), abs=0.2
    )
    assert result.attitude["onboard_error_deg"].median() > 0.7
    assert not any("onboard" in row["name"] for row in result.calibration["parameters"])


def test_panels_scales_come_from_the_data_and_a_regulators_cuts_do_no_harm(tmp_path):
    simulation = simulate(
        "cubesat-tumbling", seed=2, out=tmp_path, changes={"duration_s": 6000, "sample_s": 15}, plots=False
    )
    table, profile = ingest(tmp_path / "pass.bin", tmp_path / "mission.toml"), simulation.profiles[0]
    table = table.rename(columns={each.name: each.source for each in profile.channels})
    table[list(profile.magnetometer.columns)] /= 1000
    currents = [panel.column for panel in profile.panels]
    table.loc[table.index // 25 % 3 == 0, currents] *= 0.5
    result = process(table, profile, tmp_path / "pass.tle")
    score = smoother_score(result, simulation.truth)
    assert score["good"] > 0.98 and score["attitude_rms_deg"] < 0.5 and score["within_3_sigma"] > 0.95
    assert sum(count for name, count in result.summary["rejected"]["outlier"].items() if "panel" in name) < 10
    found, true = (
        [each[f"panel_{n}"]["full_scale"] for n in range(1, 7)] for each in (result.calibration, simulation.parameters)
    )
    assert np.divide(found, true) == pytest.approx(1, abs=0.1)


def test_the_covariance_is_whole(flight):
    table = flight[2].attitude
    (x, y, z), (xy, xz, yz) = (
        vectors(table, "sigma_{}_deg").T ** 2,
        (table[f"covariance_{p}_deg2"] for p in ("xy", "xz", "yz")),
    )
    matrices = np.moveaxis(np.array([[x, xy, xz], [xy, y, yz], [xz, yz, z]]), -1, 0)
    errors = Rotation.from_quat(vectors(table, "q_{}", "xyzw")).inv() * Rotation.from_quat(
        vectors(flight[0].truth, "q_{}", "xyzw")
    )
    errors_deg = errors.as_rotvec(degrees=True)[..., None]
    squares = (errors_deg * np.linalg.solve(matrices, errors_deg)).sum(axis=(1, 2))
    assert (np.linalg.eigvalsh(matrices) > 0).all() and np.abs(xy / np.sqrt(x * y)).max() > 0.2
    assert 1 < squares.mean() < 6  # three degrees of freedom


@pytest.mark.parametrize(("case", "limit_deg", "good"), [("wod", 0.6, 0.95), ("beacons", 1.5, 0.8)])
def test_an_independent_simulators_cubesats(case, limit_deg, good):
    folder = shared(f"simulated/{case}")
    score = smoother_score(process(folder / "telemetry.csv", folder / "mission.toml"), folder / "truth.csv")
    assert score["attitude_rms_deg"] < limit_deg and score["good"] >= good and score["within_3_sigma"] >= 0.95


def test_noaa_20_from_its_quaternions_alone():
    result = process(shared("flight/noaa20/J01_G011_LZ_2021-04-09T00-00-00Z_V01.DAT1"), "noaa20")
    assert result.summary["quality"] == {"good": 7200, "weak": 0, "none": 0}
    assert result.summary["motion"]["kind"] == "Earth-pointing"


def test_panels_given_as_photodiodes_stay_inside_the_error_bars():
    folder = shared("simulated/bdot")
    profile, table = tomllib.loads((folder / "mission.toml").read_text()), pd.read_csv(folder / "telemetry.csv")
    profile["photodiodes"] = [each | {"full_scale": table[each["column"]].max()} for each in profile.pop("panels")]
    result = process(table, profile, next(folder.glob("*.tle")))
    score = compare(result, folder / "truth.csv").loc["smoother"]
    assert score["attitude_rms_deg"] < 0.6 and score["within_3_sigma"] > 0.9 and score["good"] > 0.95
