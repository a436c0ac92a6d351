"""Star trackers and on-board attitudes whose numbers are not as the profile says, on flights given by formulas."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from skyfield.api import load
from skyfield.sgp4lib import TEME

from attpipe.calibration.proposers.conventions import other_conventions
from attpipe.calibration.trial import Trial
from attpipe.ingest.draft import draft_profile
from attpipe.mission.profile import load_profile
from attpipe.pipeline import InputError, compare, ingest, process, simulate
from closed_form import FIELD, LINES, SUN, Flight, finds
from support import run_here, shared

Q, ANGLES = ["q1", "q2", "q3", "q4"], ["st_ra", "st_dec", "st_roll"]
MAGNETOMETER = {"magnetometer": {"columns": FIELD, "unit": "nT"}}


def tumbling(time_s, seed=1, **options):
    """The flight, its telemetry, and a tracker's fixes."""
    flight = Flight(time_s, seed)
    spin = Rotation.from_rotvec(np.outer(flight.time_s, [0, 1.1, 0]), degrees=True)
    table = flight.read(flight.spinning(0.7) * spin, **options)
    return flight, table, flight.truth * Rotation.from_rotvec(flight.rng.normal(0, 5e-5, (len(table), 3)))


def sky_angles_deg(attitudes):
    """Right ascension and declination of Z, and the position angle of Y."""
    z, y = attitudes.apply([0, 0, 1]), attitudes.apply([0, 1, 0])
    east = np.cross([0, 0, 1], z)
    roll = np.arctan2(np.sum(y * east, axis=1), np.sum(y * np.cross(z, east), axis=1))
    return np.degrees(np.c_[np.arctan2(z[:, 1], z[:, 0]) % (2 * np.pi), np.arcsin(z[:, 2]), roll])


def proposed(flight, table, **tables):
    profile = load_profile({"name": "made"} | tables)
    return [trial.changes for trial in other_conventions(Trial(ingest(table, profile), profile, flight.environment))]


def test_a_wrong_order_is_found_named_and_suggested():
    flight, table, fixes = tumbling(np.arange(0, 600, 3))
    table[Q] = fixes.as_quat()[:, [3, 0, 1, 2]]
    result = flight.process(table, star_trackers=[{"columns": Q, "noise_arcsec": 10}])
    flight.check(result, 0.01)
    assert finds(result, 'the star tracker (q1, q2, q3, q4) fits the other sensors with order = "wxyz"')
    assert tomllib.loads(result.suggested)["star_trackers"][0]["order"] == "wxyz"
    again = flight.process(table, calibration=result.calibration, star_trackers=[{"columns": Q, "noise_arcsec": 10}])
    flight.check(again, 0.01)


@pytest.mark.parametrize("other", ["magnetometer", "sun_vectors", "gyro"])
def test_each_kind_of_sensor_shows_a_wrong_convention_and_leaves_a_right_one(other):
    flight, table, fixes = tumbling(np.arange(0, 6000, 5), sun=True)
    rates_deg_s = (flight.truth[:-1].inv() * flight.truth[1:]).as_rotvec(degrees=True) / 5
    table[["gx", "gy", "gz"]] = np.r_[rates_deg_s[:1], rates_deg_s] + flight.rng.normal(0.3, 0.01, (len(table), 3))
    tables = MAGNETOMETER | {
        "sun_vectors": [{"columns": SUN}],
        "gyro": {"columns": ["gx", "gy", "gz"], "unit": "deg/s"},
    }
    sent = {
        (): fixes.as_quat(),
        ("order",): fixes.as_quat()[:, [3, 0, 1, 2]],
        ("direction",): fixes.inv().as_quat(),
        ("direction", "frame"): (fixes.inv() * flight.orbital).as_quat(),
    }
    values = {"order": "wxyz", "direction": "frame_to_sensor", "frame": "orbital"}
    for keys, numbers in sent.items():
        table[Q] = numbers
        table.loc[::29, Q] = [0.5, 0.5, -0.5, 0.5]  # wrong fixes
        found = proposed(flight, table, star_trackers=[{"columns": Q}], **{other: tables[other]})
        assert found[:1] == [{f"star_trackers.0.{key}": values[key] for key in keys}] * bool(keys)


@pytest.mark.parametrize(("step_s", "turn_deg"), [(10, 35), (30, 50), (2, 130)])
def test_a_lone_trackers_spell_on_the_wrong_stars_is_never_good(step_s, turn_deg):
    flight = Flight(step_s * np.arange(300), seed=2)
    table = flight.read(flight.spinning(0.02))[["time"]]
    fixes = (flight.truth * Rotation.from_rotvec(flight.rng.normal(0, 5e-5, (300, 3)))).as_quat()
    fixes[120:145] = (Rotation.from_quat(fixes[120:145]) * Rotation.from_euler("y", turn_deg, degrees=True)).as_quat()
    table[Q] = fixes
    profile = {"name": "made", "orbit": {"tle": LINES}, "star_trackers": [{"columns": Q, "noise_arcsec": 10}]}
    result = process(table, profile)
    good = (result.attitude["quality"] == "good").to_numpy()
    assert good.sum() > 265 and np.linalg.norm(flight.errors_deg(result), axis=1)[good].max() < 0.1


def test_a_magnetometer_tells_teme_from_gcrs():
    flight, table, fixes = tumbling(np.arange(0, 6000, 10))
    to_teme = Rotation.from_matrix(TEME.rotation_at(load.timescale().from_datetime(flight.times[0])))
    for sent, true in ((fixes, "gcrs"), (to_teme * fixes, "teme")):
        table[Q] = sent.as_quat()
        for stated in ("gcrs", "teme"):
            found = proposed(flight, table, star_trackers=[{"columns": Q, "frame": stated}], **MAGNETOMETER)
            assert found == [{"star_trackers.0.frame": true}] * (stated != true)


def test_an_unstated_mounting_is_not_taken_for_another_convention():
    for seed in range(5):
        flight = Flight(np.arange(0, 3000, 10), seed)
        table = flight.read(flight.fixed() if seed % 2 else flight.orbital * flight.fixed())
        table[Q] = (flight.truth * flight.fixed()).as_quat() + flight.rng.normal(0, 1e-5, (len(table), 4))
        assert proposed(flight, table, star_trackers=[{"columns": Q}], **MAGNETOMETER) == []


@pytest.mark.parametrize("wrong", [(0,), (1,), (0, 1)])
def test_two_trackers_must_agree(wrong):
    flight, table, fixes = tumbling(np.arange(0, 200, 2))
    mountings, trackers = [flight.fixed(), flight.fixed()], []
    for index, mounting in enumerate(mountings):
        columns, own = [f"{name}_{index}" for name in Q], fixes * mounting
        table[columns] = (own.inv() if index in wrong else own).as_quat()
        table.loc[index::2, columns] = np.nan
        trackers.append({"columns": columns, "to_body": mounting.as_matrix().tolist()})
    expected = {f"star_trackers.{index}.direction": "frame_to_sensor" for index in wrong}
    assert proposed(flight, table, star_trackers=trackers) == [expected]


def test_the_onboard_attitudes_convention_is_found_from_the_estimate():
    flight = Flight(np.arange(0, 1800, 6), seed=2)
    table = flight.read(flight.spinning(1.0), sun=True)
    believed = flight.truth * Rotation.from_rotvec([0, 2, 0], degrees=True)
    table[Q] = (flight.orbital.inv() * believed).as_quat()[:, [3, 0, 1, 2]]
    result = flight.process(table, onboard_attitude={"columns": Q})
    assert finds(
        result, 'on-board attitude (q1, q2, q3, q4) fits the other sensors with order = "wxyz" and frame = "orb'
    )
    assert result.attitude["onboard_error_deg"].median() == pytest.approx(2, abs=0.5)
    assert tomllib.loads(result.suggested)["onboard_attitude"]["frame"] == "orbital"


def test_right_ascension_declination_and_roll_are_drafted_and_read_with_no_orbit(tmp_path):
    flight, table, fixes = tumbling(np.arange(0, 300, 2))
    angles_deg = sky_angles_deg(fixes)
    angles_deg[40:43] = 0  # no solution
    for name, numbers in (("deg", angles_deg), ("rad", np.radians(angles_deg))):
        pd.DataFrame(numbers, table["time"], ANGLES).to_csv(path := tmp_path / f"{name}.csv")
        profile = tomllib.loads(draft_profile([path]))
        assert profile["star_trackers"][0]["columns"] == ANGLES
        flight.check(process(path, profile, out=tmp_path / name), 0.02)
    del profile["table"]
    assert "look like radians" in " ".join(process(path, profile).summary["warnings"])
    with pytest.raises(InputError, match="'order' is for four"):
        load_profile({"name": "made", "star_trackers": [{"columns": ANGLES, "order": "wxyz"}]})


def test_a_roll_may_run_the_other_way_from_another_axis():
    flight, table, fixes = tumbling(np.arange(0, 900, 3))
    table[ANGLES] = sky_angles_deg(fixes * Rotation.from_rotvec([0, 0, 90], degrees=True)) * [1, 1, -1]
    changes = proposed(flight, table, star_trackers=[{"columns": ANGLES}], **MAGNETOMETER)[0]
    assert list(changes.values()) == ["frame_to_sensor", [[0, -1, 0], [1, 0, 0], [0, 0, 1]]]


def test_aberration_is_corrected_where_the_profile_says_that_the_tracker_does_not(tmp_path):
    tracker = {"columns": Q, "noise_arcsec": 1, "aberration": "uncorrected"}
    keys = {"max_rate_deg_s": 9, "roll_noise_ratio": 1, "sun_exclusion_deg": 0, "wrong_share": 0}
    changes = {"duration_s": 400, "mission": {"star_trackers": [tracker]}, "instruments": {"star_trackers": keys}}
    truth = simulate("cubesat-tumbling", seed=2, out=tmp_path, changes=changes, plots=False).truth
    result = process(tmp_path / "pass.bin", tmp_path / "mission.toml", ignore=["panels"])
    seen = (result.telemetry["star_tracker_1_q_w"] != 0).to_numpy()
    assert seen.sum() > 30 and 3600 * compare(result, truth[seen]).loc["smoother", "attitude_rms_deg"] < 3  # of 20
    assert result.calibration["star_tracker_1"]["orbital_aberration_share"] == pytest.approx(1, abs=0.3)


def test_a_tracker_that_has_only_the_annual_aberration():
    folder = shared("cases/controlled/tracker-aberration")
    profile = tomllib.loads((folder / "p.toml").read_text())
    profile["star_trackers"][0]["aberration"] = "uncorrected"
    assert compare(process(folder / "in.csv", profile), folder / "truth.csv").loc["smoother", "attitude_rms_deg"] < 6e-4


def test_rows_just_past_the_gps_fixes_get_their_attitude_and_far_ones_do_not():
    flight = Flight(np.arange(0, 900, 3), seed=3)
    table = flight.read(flight.orbital)[["time"]]
    table[Q] = [0, 0, 0, 1.0]
    table[["x", "y", "z"]] = flight.around.position_gcrs_km + flight.rng.normal(0, 0.01, (len(table), 3))
    table.loc[(flight.time_s < 60) | (flight.time_s > 300), ["x", "y", "z"]] = np.nan
    gps = {"columns": ["x", "y", "z"], "unit": "km", "frame": "gcrs"}
    result = process(table, {"name": "made", "gps": gps, "star_trackers": [{"columns": Q, "frame": "orbital"}]})
    errors_deg = np.linalg.norm(flight.errors_deg(result), axis=1)
    assert errors_deg[flight.time_s <= 600].max() < 0.01 and np.isnan(errors_deg[flight.time_s > 600]).all()


def test_ignoring_wheels_and_coils_is_the_same_as_not_naming_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flight = Flight(np.arange(0, 900, 6), seed=4)
    table = flight.read(flight.spinning(1.0), sun=True)
    table[["w", "cx", "cy", "cz"]] = flight.rng.normal(size=(len(table), 4))
    table.to_csv("in.csv", index=False)
    (tmp_path / "in.tle").write_text("\n".join(LINES))
    (tmp_path / "p.toml").write_text(
        f'name = "made"\nmagnetometer = {{ columns = {FIELD}, unit = "nT" }}\nsun_vectors = [{{ columns = {SUN} }}]\n'
        'wheels = [{ column = "w" }]\ncoils = { columns = ["cx", "cy", "cz"] }\n'
    )
    assert (
        run_here("process", "in.csv", "--mission", "p.toml", "--ignore", "coils", "--ignore", "wheels").returncode == 0
    )
    plain, ignoring = flight.process(table).attitude, pd.read_parquet("in/attitude.parquet")
    columns = ["q_x", "q_w", "sigma_x_deg"]
    assert ignoring[columns].to_numpy() == pytest.approx(plain[columns].to_numpy(), abs=1e-4)
    assert run_here("estimate", "in").returncode == 0
    assert pd.read_parquet("in/attitude.parquet")["q_x"].to_numpy() == pytest.approx(plain["q_x"].to_numpy(), abs=1e-3)
