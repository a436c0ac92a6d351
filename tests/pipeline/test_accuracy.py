"""Stock profiles and no flags, against simulated truth and against flight data.

Each claim that needs outside data has a twin on our own simulator, which runs anywhere.
"""

import json
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite, load

from attpipe.mission.profile import load_profile
from attpipe.numerics.vectors import unit_rows
from attpipe.pipeline import compare, ingest, load_result, process, simulate, validate
from attpipe.products.attitude.columns import in_body, vectors
from support import ROOT, fly_and_process, process_table, rms, run_here, shared, smoother_score

ISS_TURN = pd.Timestamp("2022-01-31 21:12:43", tz="UTC")
TARGETS = [("tumbling", 0.4, 0.01), ("magonly", 0.8, 0.015), ("settled", 2, 0.03), ("fast", 0.3, 0.03)]
TNS0 = load_profile("tns0")
SUCHAI3_LIKE = """
start_time = 2023-09-04T14:00:00Z
duration_s = 2000
sample_s = 1
mission = "suchai3"
orbit = { altitude_km = 500, inclination_deg = 97.4, node_deg = 160, mean_anomaly_deg = 300 }
body.inertia_kg_m2 = [[0.036, 0, 0], [0, 0.04, 0], [0, 0, 0.007]]
start.rate_deg_s = [0, -30, 0]
"""


def learnt(found, truth, nominal, tolerance):
    """Near the truth, by a tolerance that the profile's own value misses."""
    return np.abs(np.subtract(found, truth)).max() <= tolerance < np.abs(np.subtract(nominal, truth)).max()


def check_tns0(result, score, truth, case, attitude_deg, rate_deg_s):
    assert score["attitude_rms_deg"] <= attitude_deg
    assert score["rate_rms_deg_s"] <= rate_deg_s
    assert score["good"] >= 0.98
    assert score["sigma_rms_deg"] <= 3 * score["attitude_rms_deg"]
    found = result.calibration["magnetometer"]
    error_nt = np.abs(np.subtract(found["bias_nt"], truth["magnetometer_bias_nt"]))
    assert (error_nt <= 4 * np.array(found["bias_sigma_nt"])).all()
    assert learnt(found["bias_nt"], truth["magnetometer_bias_nt"], TNS0.magnetometer.bias_nt, 100)
    assert learnt(found["gain"], truth["magnetometer_gain"], np.eye(3), 0.005)
    if case == "tumbling":
        diodes = [result.calibration[f"pd_{number}"] for number in range(1, 7)]
        assert learnt([each["full_scale"] for each in diodes], truth["photodiode_full_scale"], 3.0, 0.03)
        nominal = [each.normal for each in TNS0.photodiodes]
        assert learnt([each["normal"] for each in diodes], truth["photodiode_normals"], nominal, 0.005)
        assert learnt(result.calibration["uv"]["full_scale"], truth["uv_full_scale"], 2.0, 0.02)
        # The motion shows only the dipole over the inertia.
        body, moment_kg_m2 = result.calibration["body"], truth.get("inertia_kg_m2", TNS0.body.inertia_kg_m2)[1][1]
        dipole_a_m2 = np.array(body["dipole_a_m2"]) * moment_kg_m2 / body["inertia_kg_m2"][1][1]
        assert learnt(dipole_a_m2, truth["dipole_a_m2"], TNS0.body.dipole_a_m2, 0.005)
    if case == "magonly":
        assert {"pd_1.full_scale", "ir.earth_level", "earth.albedo"} <= set(result.calibration["at_prior"])
        assert result.calibration["pd_1"]["full_scale"] == 3.0


@pytest.mark.parametrize(("case", "attitude_deg", "rate_deg_s"), TARGETS)
def test_simulated_passes(case, attitude_deg, rate_deg_s):
    folder = shared(f"simulated/{case}")
    result = process(folder / "telemetry.csv")
    score, truth = smoother_score(result, folder / "truth.csv"), json.loads((folder / "truth.json").read_text())
    check_tns0(result, score, truth, case, attitude_deg, rate_deg_s)
    assert score["within_3_sigma"] >= 0.95
    assert case != "magonly" or any("photodiodes" in line for line in result.summary["warnings"])


@pytest.mark.parametrize(("case", "attitude_deg", "rate_deg_s"), TARGETS[:2])
def test_our_own_tumble_gives_its_attitude_and_its_calibration(case, attitude_deg, rate_deg_s, tmp_path):
    ignore = ["photodiodes", "uv", "ir"] * (case == "magonly")
    simulation, result = fly_and_process(tmp_path, "tns0-tumbling", 11, {"sample_s": 2}, ignore=ignore)
    drawn = simulation.parameters
    diodes = [drawn[f"pd_{number}"] for number in range(1, 7)]
    truth = drawn | {
        "photodiode_full_scale": [each["full_scale"] for each in diodes],
        "photodiode_normals": [each["normal"] for each in diodes],
        "uv_full_scale": drawn["uv"]["full_scale"],
    }
    check_tns0(result, smoother_score(result, simulation.truth), truth, case, attitude_deg, rate_deg_s)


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
    assert scores["smoother"] <= 0.4
    assert scores["triad"] < 4  # the Sun passes close to the field in this pass


@pytest.mark.parametrize(
    ("scenario", "limit_deg", "limit_deg_s"),
    [("tns0-tumbling", 0.4, 0.01), ("tns0-settled", 1.5, 0.015), ("tns0-fast", 0.4, 0.03)],
)
def test_seeded_runs(scenario, limit_deg, limit_deg_s):
    scores = validate(scenario, runs=2, seed=100)
    smoother, triad = (scores.xs(name, level="estimator") for name in ("smoother", "triad"))
    assert (smoother["attitude_rms_deg"] <= limit_deg).all() and (smoother["rate_rms_deg_s"] <= limit_deg_s).all()
    assert (smoother["coverage"] == 1).all() and (smoother["good"] >= 0.98).all()
    assert (smoother["bias_error_sigmas"] <= 4).all() and (smoother["bias_error_nt"] <= 100).all()
    # The sigmas cover the errors, and not by being wide.
    for rows in (smoother, triad):
        assert rows["within_3_sigma"].mean() >= 0.95
        assert rows["sigma_rms_deg"].mean() <= 2 * rows["attitude_rms_deg"].mean()
    assert (scores.xs("filter", level="estimator")["attitude_rms_deg"] > smoother["attitude_rms_deg"]).all()


def check_unused_sun_sensors(result):
    """SUCHAI-3's three, as its profile mounts them, against the cosines that the attitude predicts."""
    assert {"gyro", "photodiodes"} == set(result.calibration["options"]["ignore"])
    assert (result.attitude["quality"] == "good").mean() > 0.98
    sunlit = (result.attitude["sunlit"] > 0.99).to_numpy()
    table, readings = result.attitude[sunlit], vectors(result.telemetry, "pd_{}", "123")[sunlit]
    sun_body = in_body(table, vectors(table, "sun_gcrs_{}"))
    field = unit_rows(pd.DataFrame(vectors(table, "field_body_{}_nt")).ffill().bfill().to_numpy())

    def correlation(cosines):
        return np.corrcoef(np.maximum(cosines, 0).ravel(), readings.ravel())[0, 1]

    assert correlation(-sun_body) >= 0.9
    # Each sensor's mean would not pass, nor would an attitude that is wrong about the field.
    assert correlation(np.broadcast_to(readings.mean(axis=0), readings.shape)) < 0.8
    for wrong_deg in (-60, 60, 180):
        assert correlation(-Rotation.from_rotvec(wrong_deg * field, degrees=True).apply(sun_body)) < 0.85


def check_suchai3(result):
    check_unused_sun_sensors(result)
    # The gyro scatters too much to check more than the mean rate. It has a bias of its own.
    offset = np.nanmean(vectors(result.attitude, "rate_{}_deg_s") - vectors(result.telemetry, "gyro_{}_deg_s"), axis=0)
    assert np.linalg.norm(offset - [4, 0, 0]) <= 1.2
    assert (np.sqrt(np.nanmean(vectors(result.attitude, "mag_residual_{}_nt") ** 2, axis=0)) <= 650).all()


def run_the_readmes_flight_example(folder, workbook, orbit, monkeypatch):
    """Beside a folder that is laid out as a clone of the team's repository is."""
    data = folder / "Experimental-Attitude-Dataset" / "data"
    (data / "20230904").mkdir(parents=True)
    shutil.copyfile(workbook, data / "20230904" / "gyros-S3-040923.xlsx")
    shutil.copyfile(orbit, data / "sat000052191.txt")
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)
    (lines,) = [block for block in blocks if "--mission suchai3" in block]
    program, *arguments = shlex.split(lines.replace("\\\n", " "), comments=True)
    monkeypatch.chdir(folder)
    done = run_here(*arguments)
    assert program == "attpipe" and not done.returncode, done.stderr
    return load_result(folder / arguments[arguments.index("--out") + 1])


def test_the_readmes_lines_on_suchai3s_workbook_predict_its_unused_sun_sensors(tmp_path, monkeypatch):
    files = (shared(f"flight/suchai3/{name}") for name in ("gyros-S3-040923.xlsx", "sat000052191.txt"))
    result = run_the_readmes_flight_example(tmp_path, *files, monkeypatch)
    assert len(result.attitude) == 5328
    check_suchai3(result)


def test_the_readmes_lines_on_a_simulated_workbook_with_the_teams_headers(tmp_path, monkeypatch):
    (tmp_path / "spin.toml").write_text(SUCHAI3_LIKE)
    simulation = simulate(tmp_path / "spin.toml", out=tmp_path / "sim", plots=False)
    table = ingest(tmp_path / "sim" / "pass.bin", tmp_path / "sim" / "mission.toml")
    sheet = {"timestamp": table["time"].map(pd.Timestamp.timestamp).astype(int)}
    sheet |= {f"acc_{axis}": table[f"gyro_{axis}_deg_s"] - 4 * (axis == "x") for axis in "xyz"}
    sheet |= {f"mag_{axis}": table[f"mag_{axis}_nt"] / 100 for axis in "xyz"}
    pd.DataFrame(sheet).assign(sun3=table["pd_1"], sun2=table["pd_2"], sun4=table["pd_3"]).to_excel(
        tmp_path / "book.xlsx", index=False
    )
    orbit = tmp_path / "orbit.txt"
    orbit.write_text("".join(fix_checksum(f"{line[:2]}52191{line[7:]}") + "\n" for line in simulation.element_lines))
    result = run_the_readmes_flight_example(tmp_path, tmp_path / "book.xlsx", orbit, monkeypatch)
    check_suchai3(result)
    assert smoother_score(result, simulation.truth)["attitude_rms_deg"] < 3


def test_suchai3_in_november_predicts_its_unused_sun_sensors_and_shows_its_gyros_bias():
    path, orbit = shared("flight/suchai3/suchai3_2023-11-13.csv"), shared("flight/suchai3/sat000052191.txt")
    check_suchai3(process(path, "suchai3", orbit, ignore=["gyro", "photodiodes"]))
    assert process(path, "suchai3", orbit).calibration["gyro"]["bias_deg_s"][0] == pytest.approx(-4, abs=0.5)


def test_a_gyros_bias_is_found(tmp_path):
    changes = {"duration_s": 3000, "mission": {"panels": []}}
    simulation, result = fly_and_process(tmp_path, "cubesat-tumbling", 1, changes)
    assert learnt(result.calibration["gyro"]["bias_deg_s"], simulation.parameters["gyro_bias_deg_s"], 0, 0.03)


def test_a_held_cubesat_with_spikes_is_followed_through_a_turn_of_its_magnetometer(tmp_path):
    changes = {"duration_s": 22_000, "sample_s": 20, "law": {"wander_deg": 0.1}}
    changes["scatter"] = {"gain": 0, "non_orthogonality_deg": 0}  # so that turning the readings is turning the sensor
    simulation = simulate("cubesat-held", out=tmp_path, changes=changes, plots=False)
    table, truth = ingest(tmp_path / "pass.bin", tmp_path / "mission.toml"), simulation.truth.copy()
    turn, bias_nt = Rotation.from_rotvec([5, -9, 8], degrees=True), simulation.parameters["magnetometer_bias_nt"]
    raw_nt, quaternions = vectors(table, "mag_{}_nt").copy(), vectors(truth, "q_{}", "xyzw").copy()
    raw_nt[600:] = turn.inv().apply(raw_nt[600:] - bias_nt) + bias_nt
    quaternions[600:] = (Rotation.from_quat(quaternions[600:]) * turn).as_quat()
    raw_nt[50::200, 1] += 100_000
    truth[[f"q_{axis}" for axis in "xyzw"]] = quaternions
    edited = pd.DataFrame(raw_nt / 1000, columns=[f"mag_{axis}_ut" for axis in "xyz"]).assign(time=table["time"])
    result = process_table(edited, tmp_path, tmp_path / "pass.tle", tmp_path / "mission.toml")
    score = smoother_score(result, truth)
    assert score["good"] > 0.95 and score["attitude_rms_deg"] < 3
    (event,) = [event for event in result.summary["events"] if event["kind"] == "turn"]
    assert event["angle_deg"] == pytest.approx(13, abs=2)
    assert abs(pd.Timestamp(event["time"]) - table["time"][600]) <= pd.Timedelta(seconds=65)
    assert sum(result.summary["rejected"]["outlier"].values()) >= 6


def check_iss(result):
    table = result.attitude
    assert np.median(np.linalg.norm(vectors(table, "rate_{}_deg_s"), axis=1)) == pytest.approx(0.0646, abs=0.005)
    turned = any(event["kind"] == "turn" for event in result.summary["events"])  # whose next four minutes are weak
    assert (table["quality"] == "good").mean() > (0.96 if turned else 0.98)
    station = EarthSatellite(*shared("flight/iss/iss.tle").read_text().splitlines()[1:])
    table = table.iloc[:: 1 + len(table) // 2000]
    state = station.at(load.timescale().from_datetimes(list(table["time"].dt.to_pydatetime())))
    up, normal = state.position.km.T, np.cross(state.position.km.T, state.velocity.km_per_s.T)
    axes = np.stack([up, np.cross(normal, up), normal], axis=-1)
    rates_gcrs = Rotation.from_quat(vectors(table, "q_{}", "xyzw")).apply(vectors(table, "rate_{}_deg_s"))
    assert np.nanmedian(np.sum(rates_gcrs * unit_rows(normal), axis=1)) == pytest.approx(0.0646, abs=0.005)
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
