"""Passes with no orbit, no date or no magnetometer."""

import tomllib
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe import process, simulate
from attpipe.ingest.clocks.sheet_names import date_in_title
from attpipe.ingest.draft import make_draft
from attpipe.physics.rotations import angles_between_rad
from attpipe.products.attitude.columns import vectors
from attpipe.products.pages.report import render_report
from support import shared

TIME_S = 2.0 * np.arange(900)
TIMES = pd.to_datetime(1.7e9 + TIME_S, unit="s", utc=True)
BIAS_NT = np.array([9000.0, -52_000.0, 14_000.0])


def magnetometer_pass(to_body, unit="nT", per_unit=1.0):
    """The field turns and changes its size as along an orbit. Returns the result and the true rate across the field."""
    along = Rotation.from_rotvec(0.12 * TIME_S[:, None] * [0, 1, 0], degrees=True).apply([0.6, 0.48, 0.64])
    field = to_body.apply(along)
    raw = (30_000 + 7000 * np.sin(TIME_S / 450))[:, None] * field * [1.02, 0.98, 1.0] + BIAS_NT
    raw += np.random.default_rng(2).normal(0, 60, raw.shape)
    table = pd.DataFrame(raw / per_unit, columns=["x", "y", "z"]).assign(time=TIMES)
    result = process(table, {"name": "cube", "magnetometer": {"columns": ["x", "y", "z"], "unit": unit}})
    return result, np.degrees(np.median(np.linalg.norm(np.diff(field, axis=0), axis=1))) / 2


def bias_errors(result):
    found = result.calibration["magnetometer"]
    return np.abs(found["bias_nt"] - BIAS_NT), np.array(found["bias_sigma_nt"])


def test_a_tumble_shows_the_bias_and_counts_give_the_same_rate():
    tumble = Rotation.from_euler("zxz", np.column_stack([2.0 * TIME_S, np.full(900, 50), 0.9 * TIME_S]), degrees=True)
    result, true_deg_s = magnetometer_pass(tumble)
    errors_nt, sigmas_nt = bias_errors(result)
    assert (errors_nt < 3 * sigmas_nt).all() and sigmas_nt.max() < 2500
    counts = magnetometer_pass(tumble, "counts", 170.0)[0]
    for each in (result, counts):
        assert each.summary["motion"]["rate_across_field_deg_s"] == pytest.approx(true_deg_s, rel=0.04)
    assert not any("the unit is" in each or "check the unit" in each for each in counts.summary["warnings"])


def test_a_body_that_does_not_turn_leaves_the_bias_wide_and_gives_the_rate_a_range():
    result = magnetometer_pass(Rotation.identity(900))[0]
    errors_nt, sigmas_nt = bias_errors(result)
    low, high = result.summary["motion"]["rate_across_field_range_deg_s"]
    assert (errors_nt < 3 * sigmas_nt).all() and sigmas_nt.max() > 5000 and high > 1.3 * low


@pytest.mark.parametrize("frame", ["gcrs", "orbital"])
def test_a_star_tracker_needs_no_orbit_unless_its_frame_does(frame):
    rate_deg_s, random = np.array([0.1, -0.2, 0.05]), np.random.default_rng(3)
    true = Rotation.from_rotvec([0.3, 1.0, -0.5]) * Rotation.from_rotvec(TIME_S[:150, None] * rate_deg_s, degrees=True)
    read = true * Rotation.from_rotvec(random.normal(0, 0.01, (150, 3)), degrees=True)
    table = pd.DataFrame(read.as_quat(), columns=list("abcd")).assign(time=TIMES[:150])
    result = process(table, {"name": "imager", "star_trackers": [{"columns": list("abcd"), "frame": frame}]})
    attitude = result.attitude
    assert attitude[["position_gcrs_x_km", "igrf_gcrs_x_nt", "sunlit"]].isna().all(axis=None)
    if frame == "orbital":
        assert result.summary["quality"]["none"] == 150
        return
    assert result.summary["status"] == "done" and result.summary["quality"]["good"] == 150
    assert np.degrees(angles_between_rad(vectors(attitude, "q_{}", "xyzw"), true.as_quat())).max() < 0.02
    assert np.abs(vectors(attitude, "rate_{}_deg_s") - rate_deg_s).max() < 0.002
    # On 14 November the Sun is at a declination of -18.3 deg.
    assert np.degrees(np.arcsin(true.apply(vectors(attitude, "sun_body_{}"))[:, 2])) == pytest.approx(-18.3, abs=0.2)
    assert "Where did it point?" in render_report(result, plotly_path="plotly.js")


@pytest.mark.parametrize("title", ["9 Nov 2020", "November 9, 2020", "orbit 2020-11-09", "9nov2020", "20201109"])
def test_a_sheets_name_gives_its_date(title):
    assert date_in_title(title) == datetime(2020, 11, 9, tzinfo=UTC)


@pytest.mark.parametrize("title", ["Sheet1", "09.11.2020", "31 Feb 2020", "Nov 2020"])
def test_a_name_with_no_certain_date_gives_none(title):
    assert date_in_title(title) is None


def power_log():
    """Each face has a current and a temperature, and the time counts from zero."""
    sun = Rotation.from_rotvec(2.0 * TIME_S[:200, None] * [0.6, 0.48, 0.64], degrees=True).apply([0.8, 0.0, -0.6])
    table = {"Time Stamp": TIME_S[:200]}
    for k, axis in enumerate("xyz"):
        for sign, way in (("p", 1), ("m", -1)):
            table[f"T{sign}{axis} (raw)"] = np.round(1500 + 400 * way * sun[:, k])
            table[f"I{sign}{axis} (mA)"] = np.round(400 * np.maximum(way * sun[:, k], 0))
    return pd.DataFrame(table)


def test_a_power_log_is_drafted_as_panels_and_dated_by_its_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "power.xlsx") as book:
        for name in ("25 Nov 2020", "10 Nov 2020"):
            power_log().to_excel(book, sheet_name=name, index=False)
    text = make_draft(path).text
    profile = tomllib.loads(text)
    assert "no known format" not in text and "[magnetometer]" not in text
    assert {each["column"]: each["normal"] for each in profile["panels"]}["Imy (mA)"] == [0, -1, 0]
    stretches = process(path, profile).summary["sun"]["stretches"]
    assert [each["start"] for each in stretches] == ["2020-11-10T00:00:00Z", "2020-11-25T00:00:00Z"]


@pytest.mark.parametrize("pattern", ["I_{axis}{sign}", "isp{axis}{sign}"])
def test_a_dead_face_and_faces_that_see_only_the_earth_keep_their_normals(tmp_path, pattern):
    """The satellite spins about Z with the Sun across it, the Earth lights both ends, and +Y is dead."""
    angle, lit, random = np.radians(3.0 * TIME_S), TIME_S < 1200, np.random.default_rng(0)
    light = {"xp": np.cos(angle), "xm": -np.cos(angle), "yp": 0 * angle, "ym": -np.sin(angle)}
    light |= {"zp": 0.12 + 0 * angle, "zm": 0.1 + 0 * angle}
    table = {
        pattern.format(axis=axis, sign=sign): np.round(400 * np.maximum(share, 0) * lit + random.normal(3, 1, len(lit)))
        for (axis, sign), share in light.items()
    }
    pd.DataFrame({"time": TIMES} | table).to_csv(path := tmp_path / "power.csv", index=False)
    text = make_draft(path).text
    normals = [each["normal"] for each in tomllib.loads(text)["panels"]]
    assert normals == [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]
    assert text.count("it may be dead") == 1 and "[magnetometer]" not in text


def test_panels_need_no_date(tmp_path):
    power_log().to_csv(path := tmp_path / "power.csv", index=False)
    summary = process(path, tomllib.loads(make_draft(path).text)).summary
    assert summary["motion"]["sun_rate_deg_s"] == pytest.approx(2.0, rel=0.1)
    assert any("once time.epoch gives it" in each for each in summary["warnings"])


def test_suchai3s_sun_sensors_give_its_spin():
    """Its magnetometer gives 29 deg/s."""
    arc = shared("flight/suchai3/suchai3_2023-11-13.csv")
    summary = process(pd.read_csv(arc), "suchai3", ignore=["magnetometer", "gyro"]).summary
    assert summary["motion"]["spin_rate_deg_s"] == pytest.approx(29.5, rel=0.05)


def test_a_magnet_fixes_the_turn_about_the_sun():
    folder = shared("simulated/settled")
    table, truth = (pd.read_csv(folder / name)[:900] for name in ("telemetry.csv", "truth.csv"))
    attitude = process(table, "tns0", folder / "orbit.tle", ignore=["magnetometer"]).attitude
    errors_deg = np.degrees(angles_between_rad(*(vectors(each, "q_{}", "xyzw") for each in (attitude, truth))))
    assert (attitude["quality"] == "good").mean() > 0.8 and np.sqrt(np.mean(errors_deg**2)) < 2
    assert (errors_deg < 3 * np.linalg.norm(vectors(attitude, "sigma_{}_deg"), axis=1)).all()


@pytest.mark.parametrize("seed", [3, 9])
def test_a_chaotic_tumble_is_followed_into_eclipses_and_only_as_far_as_it_is_known(tmp_path, seed):
    """Both begin in an eclipse, in which the horizon sensor alone can fit a path that is 50 deg off."""
    changes = {"duration_s": 7500, "sample_s": 6}
    flight = simulate("tns0-tumbling", seed=seed, out=tmp_path, changes=changes, plots=False)
    attitude = process(tmp_path / "pass.bin", ignore=["magnetometer"]).attitude
    errors_deg = np.degrees(angles_between_rad(*(vectors(each, "q_{}", "xyzw") for each in (attitude, flight.truth))))
    good = (attitude["quality"] == "good").to_numpy()
    assert good.mean() > 0.75 and good[attitude["sunlit"] == 0].mean() > 0.4 and errors_deg[good].max() < 6


def test_a_gyro_and_panels_of_unknown_scale_give_the_attitude(tmp_path):
    """Three of its panels never face the Sun, so their peaks say little of their scales."""
    flight = simulate("cubesat-tumbling", seed=805, out=tmp_path, changes={"duration_s": 6000}, plots=False)
    attitude = process(tmp_path / "pass.bin", tmp_path / "mission.toml", ignore=["magnetometer"]).attitude
    errors_deg = np.degrees(angles_between_rad(*(vectors(each, "q_{}", "xyzw") for each in (attitude, flight.truth))))
    assert (attitude["quality"] == "good").mean() > 0.8 and errors_deg.max() < 4
