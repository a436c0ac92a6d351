"""Stock profiles and no flags, against another simulator's truth and against flight data."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from skyfield.api import EarthSatellite, load

from attpipe.pipeline import compare, ingest, process, simulate, validate
from attpipe.products.columns import in_body, vectors
from support import ROOT, process_table, rms, shared, smoother_score

ISS_TURN = pd.Timestamp("2022-01-31 21:12:43", tz="UTC")


@pytest.mark.parametrize(
    ("case", "attitude_deg", "rate_deg_s"),
    [("tumbling", 0.4, 0.01), ("magonly", 0.8, 0.015), ("settled", 2, 0.03), ("fast", 0.3, 0.03)],
)
def test_simulated_passes(case, attitude_deg, rate_deg_s):
    folder = shared(f"simulated/{case}")
    result = process(folder / "telemetry.csv")
    score, truth = smoother_score(result, folder / "truth.csv"), json.loads((folder / "truth.json").read_text())
    assert score["attitude_rms_deg"] <= attitude_deg
    assert score["rate_rms_deg_s"] <= rate_deg_s
    assert score["good"] >= 0.98
    assert score["within_3_sigma"] >= 0.95
    assert score["sigma_rms_deg"] <= 3 * score["attitude_rms_deg"]
    found = result.calibration["magnetometer"]
    error_nt = np.abs(np.subtract(found["bias_nt"], truth["magnetometer_bias_nt"]))
    assert (error_nt <= 4 * np.array(found["bias_sigma_nt"])).all()
    assert error_nt.max() <= 100
    assert np.array(found["gain"]) == pytest.approx(np.array(truth["magnetometer_gain"]), abs=0.005)
    if case == "tumbling":
        diodes = [result.calibration[f"pd_{number}"] for number in range(1, 7)]
        assert [each["full_scale"] for each in diodes] == pytest.approx(truth["photodiode_full_scale"], rel=0.01)
        assert np.array([each["normal"] for each in diodes]) == pytest.approx(
            np.array(truth["photodiode_normals"]), abs=0.005
        )
        assert result.calibration["uv"]["full_scale"] == pytest.approx(truth["uv_full_scale"], rel=0.01)
        # The motion shows the dipole over the inertia, and the truth's inertia is the profile's.
        body = result.calibration["body"]
        assert np.array(body["dipole_a_m2"]) * 0.06669 / body["inertia_kg_m2"][1][1] == pytest.approx(
            truth["dipole_a_m2"], abs=0.005
        )
    if case == "magonly":
        assert {"pd_1.full_scale", "ir.earth_level", "earth.albedo"} <= set(result.calibration["at_prior"])
        assert result.calibration["pd_1"]["full_scale"] == 3.0
        assert any("photodiodes" in line for line in result.summary["warnings"])


def test_the_sample_pass_and_the_command_that_made_it(tmp_path):
    simulation = simulate("tns0-tumbling", seed=2017, out=tmp_path, plots=False)
    sample = ROOT / "data" / "pass_2017-08.bin"
    assert sample.stat().st_size < 1e6
    assert sample.with_suffix(".tle").read_text() == (tmp_path / "pass.tle").read_text()
    # A tumble is chaotic, so rounding that differs between machines shows after a while.
    assert vectors(ingest(sample), "mag_{}_nt")[:1000] == pytest.approx(
        vectors(ingest(tmp_path / "pass.bin"), "mag_{}_nt")[:1000], abs=11
    )
    scores = compare(process(tmp_path / "pass.bin"), simulation.truth)["attitude_rms_deg"]
    assert scores["smoother"] <= 1
    assert scores["triad"] < 4  # the Sun passes close to the field in this pass


@pytest.mark.parametrize(("scenario", "limit_deg"), [("tns0-tumbling", 1), ("tns0-settled", 2), ("tns0-fast", 1)])
def test_seeded_runs(scenario, limit_deg):
    scores = validate(scenario, runs=2, seed=100)
    smoother = scores.xs("smoother", level="estimator")
    assert (smoother["attitude_rms_deg"] <= limit_deg).all()
    assert (smoother["good"] >= 0.98).all()
    assert (smoother["bias_error_sigmas"] <= 4).all()
    assert (scores.xs("triad", level="estimator")["within_3_sigma"] > 0.95).all()
    assert (scores.xs("filter", level="estimator")["attitude_rms_deg"] > smoother["attitude_rms_deg"]).all()


@pytest.mark.parametrize("day", ["2023-09-04", "2023-11-13"])
def test_suchai3_against_its_gyro(day):
    path, orbit = shared(f"flight/suchai3/suchai3_{day}.csv"), shared("flight/suchai3/sat000052191.txt")
    result = process(path, "suchai3", orbit, ignore=["gyro"])
    table = result.attitude
    assert (table["quality"] == "good").mean() > 0.98
    difference = vectors(table, "rate_{}_deg_s") - vectors(result.telemetry, "gyro_{}_deg_s")
    offset = difference.mean(axis=0)
    assert rms(difference - offset) <= 0.3
    assert np.linalg.norm(offset - [4, 0, 0]) <= 1.2
    assert (np.sqrt(np.nanmean(vectors(table, "mag_residual_{}_nt") ** 2, axis=0)) <= 650).all()

    sunlit = (table["sunlit"] > 0.99).to_numpy()
    sun_body = in_body(table, vectors(table, "sun_gcrs_{}"))[sunlit]
    cosines = np.maximum(sun_body @ np.array([result.calibration[f"pd_{n}"]["normal"] for n in (1, 2, 3)]).T, 0)
    readings = vectors(result.telemetry, "pd_{}", "123")[sunlit]
    assert np.corrcoef(np.maximum(-sun_body, 0).ravel(), readings.ravel())[0, 1] >= 0.9  # as the profile mounts them
    # In November the Sun is low over sun2, and it is dark for half of each turn. That must be said, not fitted.
    shaded = ["sun2"] if day == "2023-11-13" else []
    for axis, column in enumerate(["sun3", "sun2", "sun4"]):
        assert (np.corrcoef(cosines[:, axis], readings[:, axis])[0, 1] < 0.9) == (column in shaded)
        assert any(f"{column} does not follow" in line for line in result.summary["warnings"]) == (column in shaded)

    assert process(path, "suchai3", orbit).calibration["gyro"]["bias_deg_s"][0] == pytest.approx(-4, abs=0.5)


def check_iss(result):
    table = result.attitude
    assert np.median(np.linalg.norm(vectors(table, "rate_{}_deg_s"), axis=1)) == pytest.approx(0.0646, abs=0.005)
    assert (table["quality"] == "good").mean() > 0.98
    station = EarthSatellite(*shared("flight/iss/iss.tle").read_text().splitlines()[1:])
    table = table.iloc[:: 1 + len(table) // 2000]
    state = station.at(load.timescale().from_datetimes(list(table["time"].dt.to_pydatetime())))
    up, normal = state.position.km.T, np.cross(state.position.km.T, state.velocity.km_per_s.T)
    axes = np.stack([up, np.cross(normal, up), normal], axis=-1)
    in_orbit = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True)).inv()
    in_orbit = in_orbit * Rotation.from_quat(vectors(table, "q_{}", "xyzw"))
    sides = [
        side for side in ((table["time"] < ISS_TURN).to_numpy(), (table["time"] >= ISS_TURN).to_numpy()) if side.any()
    ]
    for side in sides:
        assert rms((in_orbit[side].mean().inv() * in_orbit[side]).as_rotvec(degrees=True)) <= 1.5
    turns = [event for event in result.summary["events"] if event["kind"] == "turn"]
    assert len(turns) == len(sides) - 1
    for turn in turns:
        assert turn["angle_deg"] == pytest.approx(12.9, abs=2)
        assert abs(pd.Timestamp(turn["time"]) - ISS_TURN) <= pd.Timedelta(seconds=65)
        assert any("turn of" in line for line in result.summary["warnings"])


def test_the_iss_holds_still_in_the_orbital_frame_and_its_turn_is_found():
    check_iss(process(shared("flight/iss/astropi_2022-01-31.csv"), shared("missions/astropi.toml")))


@pytest.mark.parametrize("first", [0, 2500, 5000, 7000, 9000, 11500])
def test_thin_pieces_of_the_iss_log_with_spikes(first, tmp_path):
    table = pd.read_csv(shared("flight/iss/astropi_2022-01-31.csv")).iloc[first : first + 2112 : 6].copy()
    rng = np.random.default_rng(first)
    for row in rng.choice(table.index, 5, replace=False):
        table.loc[row, rng.choice(["MagX", "MagY", "MagZ"])] += 100
    result = process_table(table, tmp_path, shared("flight/iss/iss.tle"), shared("missions/astropi.toml"))
    check_iss(result)
    assert sum(result.summary["rejected"]["outlier"].values()) >= 5
