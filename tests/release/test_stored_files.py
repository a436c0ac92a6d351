"""What users stored with each release opens whole, and an archive of it grows."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from attpipe.pipeline import compare, contacts, estimate, export, ingest, load_result, nightly, process
from support import RELEASES, smoother_score

pytestmark = pytest.mark.usefixtures("released")
each_release = pytest.mark.parametrize("commit", RELEASES)
RIGHT_DEG = 1.5  # for these short passes; a wrong attitude is tens of degrees off
TRACKED_DEG = 0.1  # the same for the satellite with a star tracker


def read_json(path):
    return json.loads(Path(path).read_text())


def assert_opens_whole(folder, limit_deg):
    result = load_result(folder)
    for name in ("telemetry", "attitude"):
        stored = pd.read_parquet(f"{folder}/{name}.parquet")
        pd.testing.assert_frame_equal(getattr(result, name)[stored.columns], stored)
    assert read_json(f"{folder}/summary.json").items() <= result.summary.items()
    assert read_json(f"{folder}/calibration.json").items() <= result.calibration.items()
    row = result.attitude.iloc[7]
    assert result.attitude_at(row["time"]).as_quat() == pytest.approx(row["q_x":"q_w"].to_numpy(float))
    assert smoother_score(result, "sim")["attitude_rms_deg"] < limit_deg


def estimate_with_the_stored_calibration():
    held, stored = estimate("staged"), read_json("staged/calibration.json")
    values = {row["name"]: (row["value"], row["sigma"]) for row in held.calibration["parameters"]}
    for row in stored["parameters"]:
        assert values[row["name"]] == pytest.approx((row["value"], row["sigma"])), row["name"]
    assert stored["noise"].items() <= held.calibration["noise"].items()
    return held


@each_release
def test_a_result_opens_whole():
    for folder in ("result", "archive/passes/second"):
        assert_opens_whole(folder, RIGHT_DEG)


@each_release
def test_a_result_exports_and_forecasts_as_it_did():
    for format, name, euler in (("aem", "pass.aem", False), ("stk", "pass.a", False), ("csv", "euler.csv", True)):
        export("result", format, name, euler=euler)
        now, then = (path.read_text().splitlines() for path in (Path(name), Path("exports", name)))
        assert {line for line in then if not line.startswith("CREATION_DATE")} <= set(now)
    assert compare("exports/pass.aem", "sim").loc["smoother", "attitude_rms_deg"] < RIGHT_DEG
    now, then = contacts("result", (40, -100), hours=6, members=4), pd.read_csv("exports/contacts.csv")
    assert len(then) and list(now["elevation_deg"]) == pytest.approx(list(then["elevation_deg"]))


@each_release
def test_a_calibration_is_held_whole_and_can_be_started_from():
    held = estimate_with_the_stored_calibration()
    assert "ir" not in held.summary["residuals"] and smoother_score(held, "sim")["attitude_rms_deg"] < RIGHT_DEG
    helped, alone = (
        process("third.bin", orbit="sim/pass.tle", calibration=earlier).calibration["magnetometer"]["bias_sigma_nt"]
        for earlier in ("archive/passes/second/calibration.json", None)
    )
    assert np.linalg.norm(helped) < 0.9 * np.linalg.norm(alone)


@each_release
def test_frames_and_tables_read_as_they_did():
    stored = pd.read_parquet("staged/telemetry.parquet")
    pd.testing.assert_frame_equal(ingest("sim/pass.bin", "sim/mission.toml"), stored)
    pd.testing.assert_frame_equal(ingest("pass.csv", "profiles/tns0.toml"), stored)


@each_release
@pytest.mark.parametrize("inbox_is_kept", [False, True])
def test_an_archive_grows(inbox_is_kept):
    if not inbox_is_kept:
        for path in Path("inbox").glob("*.bin"):
            path.unlink()
    stored = {path: path.read_bytes() for path in Path("archive/passes").glob("*/*")}
    shutil.copy("third.bin", "inbox")
    summary = nightly("inbox", "archive", workers=1, settle_s=0)
    assert summary["status"] == "done" and summary["passes"] == 3
    assert (summary["processed"][-1]["pass"], summary["processed"][-1]["calibration"]) == ("third", "carried")
    assert read_json("nightly.json").keys() <= summary.keys()
    assert inbox_is_kept or all(path.read_bytes() == content for path, content in stored.items())
    dataset = pd.read_parquet("archive/dataset")
    assert list(dataset["time"]) == list(load_result("result").telemetry["time"])
    assert smoother_score(load_result("archive/passes/third"), "sim")["attitude_rms_deg"] < RIGHT_DEG
    assert all(f"passes/{name}/report.html" in Path("archive/index.html").read_text() for name in ("first", "third"))


@pytest.mark.parametrize("commit", RELEASES[1:])
def test_the_files_of_a_satellite_with_a_star_tracker_wheels_panels_and_a_gyro(monkeypatch):
    monkeypatch.chdir("three_axis")
    for folder in ("result", "archive/passes/first"):
        assert_opens_whole(folder, TRACKED_DEG)
    stored = pd.read_parquet("staged/telemetry.parquet")
    assert {"star_tracker_1_q_w", "wheel_3_rad_s", "panel_6", "gyro_z_deg_s"} <= set(stored)
    pd.testing.assert_frame_equal(ingest("sim/pass.bin", "sim/mission.toml"), stored)
    assert smoother_score(estimate_with_the_stored_calibration(), "sim")["attitude_rms_deg"] < TRACKED_DEG

    Path("inbox/first.bin").unlink()
    shutil.copy("second.bin", "inbox")
    summary = nightly("inbox", "archive", "sim/mission.toml", workers=1, settle_s=0)
    assert summary["status"] == "done" and summary["processed"][-1]["calibration"] == "carried"
    assert list(pd.read_parquet("archive/dataset")["time"]) == list(stored["time"])
    assert smoother_score(load_result("archive/passes/second"), "sim")["attitude_rms_deg"] < TRACKED_DEG
