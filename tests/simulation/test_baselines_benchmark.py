"""The plain methods of the benchmark on flights given by formulas, and its bookkeeping."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import baselines
import plain_methods
from attpipe.mission.profile import load_profile
from attpipe.pipeline import ingest
from closed_form import FIELD, LINES, Flight

Q, GYRO = ["q_x", "q_y", "q_z", "q_w"], ["gx", "gy", "gz"]
MAGNETOMETER = {"name": "made", "magnetometer": {"columns": FIELD, "unit": "nT"}}


def readings(flight, table, **tables):
    profile = load_profile(MAGNETOMETER | tables)
    return plain_methods.Readings(profile, ingest(table, profile), flight.time_s, flight.around)


def test_the_gyro_smoother_and_the_spline_bridge_sparse_fixes():
    flight = Flight(np.arange(0, 601, 1), seed=1)
    table = flight.read(flight.spinning(0.2))
    table[GYRO] = 0.2 * np.array([0.6, 0, 0.8]) + flight.rng.normal(0.3, 0.01, (len(table), 3))
    table[Q] = flight.truth.as_quat()
    table.loc[flight.time_s % 30 > 0, Q] = np.nan
    gyro = {"columns": GYRO, "unit": "deg/s", "noise_deg_s": 0.01}
    own, truth = readings(flight, table, gyro=gyro, star_trackers=[{"columns": Q, "noise_arcsec": 1}]), flight.truth
    quaternions, sigmas_deg = plain_methods.gyro_smoother(own, truth)
    # A random walk that is tied at both ends has a mean variance of a sixth of its span's; a filter alone has half.
    bridge_deg = 0.01 * (3 * 30 / 6) ** 0.5
    assert baselines.score(truth.as_quat(), quaternions)["rms_deg"] == pytest.approx(bridge_deg, rel=0.25)
    assert np.sqrt(3 * np.mean(sigmas_deg**2)) == pytest.approx(bridge_deg, rel=0.25)
    assert baselines.score(truth.as_quat(), *plain_methods.spline(own))["rms_deg"] < 1e-6
    assert plain_methods.fixed_rotation(own) is None


def test_the_gyro_smoother_follows_the_field_alone():
    flight = Flight(np.arange(0, 6000, 10), seed=2)
    table = flight.read(flight.spinning(0.2), gain=np.eye(3))
    table[GYRO] = 0.2 * np.array([0.6, 0, 0.8]) + flight.rng.normal(0.3, 0.002, (len(table), 3))
    own = readings(flight, table, gyro={"columns": GYRO, "unit": "deg/s", "noise_deg_s": 0.002})
    assert baselines.score(flight.truth.as_quat(), *plain_methods.gyro_smoother(own, flight.truth))["rms_deg"] < 0.5


def test_a_run_scores_each_method_once_and_is_resumed(tmp_path, capsys):
    flight, folder = Flight(np.arange(0, 6000, 30), seed=3), tmp_path / "simulated" / "still"
    folder.mkdir(parents=True)
    flight.read(flight.orbital * flight.fixed(), gain=np.eye(3)).to_csv(folder / "telemetry.csv", index=False)
    pd.DataFrame(flight.truth.as_quat(), flight.times.rename("time"), Q).to_csv(folder / "truth.csv")
    (folder / "orbit.tle").write_text("\n".join(LINES))
    (folder / "mission.toml").write_text(f'name = "made"\nmagnetometer = {{ columns = {FIELD}, unit = "nT" }}')
    arguments = ["still", "--shared", str(tmp_path), "--results", str(results := tmp_path / "results.jsonl")]
    baselines.main([*arguments, "--plain"])
    baselines.main(arguments)
    lines = [json.loads(line) for line in results.read_text().splitlines()]
    assert [line["method"] for line in lines] == ["EKF and RTS", "spline", "fixed rotation", "everything"]
    plain_deg, own_deg = (line["rms_deg"] for line in lines[2:])
    assert plain_deg < 0.2 and own_deg < 3
    assert capsys.readouterr().out.strip().endswith(f"| {own_deg / plain_deg:.2f} |")


def test_a_method_with_other_body_axes_is_compared_after_one_rotation():
    truth = Rotation.from_rotvec(np.outer(np.arange(100), [0, 0.01, 0]))

    def line(method, wobble_deg, fixed_deg, turned):
        errors_deg = np.c_[wobble_deg * (-1) ** np.arange(100), np.zeros(100), np.full(100, fixed_deg)]
        found = (truth * Rotation.from_rotvec(errors_deg, degrees=True)).as_quat()
        return {"set": "a", "method": method, "turned": turned} | baselines.score(truth.as_quat(), found)

    lines = [line("everything", 0.3, 0.4, False), line("without gyro", 0.4, 0, False)]
    assert baselines.summary(lines, ["a"])[1][0][-2:] == ["without gyro: 0.400; -; -", "1.25"]
    lines.append(line("without magnetometer", 0.15, 2, True))
    assert baselines.summary(lines, ["a"])[1][0][-2:] == [r"without magnetometer: 0.150\*; -; -", "2.00"]
