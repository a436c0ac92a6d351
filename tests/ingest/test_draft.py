"""A draft must load, and read the files that it was made from."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.ingest.draft import draft_profile, make_draft
from attpipe.ingest.telemetry import read_telemetry
from attpipe.mission.errors import InputError
from attpipe.mission.profile import load_profile

TIME_S = 2.0 * np.arange(60)
TURN = np.radians(3 * TIME_S)  # 3 deg/s about Z
FIELD_UT = np.c_[25 * np.cos(TURN), -25 * np.sin(TURN), 20 + TIME_S / 50]
TIMES = pd.Timestamp("2022-03-19 10:00") + pd.to_timedelta(TIME_S, unit="s")


def log(names, values=FIELD_UT, **more):
    return pd.DataFrame({"time": TIMES} | dict(zip(names, values.T, strict=True)) | more)


def drafted(tmp_path, **files):
    for name, table in files.items():
        (tmp_path / f"{name}.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
    paths = [tmp_path / f"{name}.csv" for name in files]
    profile = load_profile(tomllib.loads(draft_profile(paths)))
    table = read_telemetry(paths, profile).table
    assert table["time"].tolist() == TIMES.tz_localize("UTC").tolist()
    np.testing.assert_allclose(table[["mag_x_nt", "mag_y_nt", "mag_z_nt"]], 1e3 * FIELD_UT, atol=1e-6)
    return profile, table


XYZ = log("xyz")
DAY = {"year": 2022, "month": 3, "day": 19, "hour": 10, "minute": TIME_S // 60, "second": TIME_S % 60}


@pytest.mark.parametrize(
    "table",
    [
        XYZ,
        log(["RawXMag", "RawYMag", "RawZMag"], AccelX=TURN, AccelY=TURN, AccelZ=1, MagTemp=20),
        log(["B1", "B2", "B3"]).rename(columns={"time": "when"}),
        XYZ.assign(time=TIMES.strftime("%H:%M:%S"), Date="19.03.2022"),
        XYZ.drop(columns="time").assign(**DAY),
        XYZ.assign(uptime=TIME_S, time=1_647_684_000 + TIME_S),
        XYZ.to_csv(index=False, header=False),
        XYZ.to_csv(index=False).replace("\n", "\nUTC,uT,uT,uT\n", 1),
        "Name,Unit,Description,Type,Max,Min\nx,uT,field,FLOAT,1,0\n" + XYZ.to_csv(index=False),
        log(["mag_x", "mag_y", "mag_z"]).melt("time"),
        XYZ.melt("time", var_name="_field").assign(_measurement="mag"),
        XYZ[["time"]].assign(mag=list(map(str, FIELD_UT.tolist()))),
    ],
    ids=range(12),
)
def test_the_time_and_the_magnetometer_are_found(table, tmp_path):
    drafted(tmp_path, log=table)


def test_a_file_for_each_sensor_and_a_gyros_unit_from_the_fields_turning(tmp_path):
    rates = log("xyz", np.tile([0, 0, np.radians(3)], (60, 1))).rename(columns={"time": "Timestamp"})
    _, table = drafted(tmp_path, mag=XYZ, gyro=rates)
    assert table["gyro_z_deg_s"].to_numpy() == pytest.approx(3)


def test_every_kind_of_sensor(tmp_path):
    rng, lit = np.random.default_rng(0), np.maximum(np.cos(TURN), 0)
    turning = np.c_[np.cos(TURN / 2), 0 * TURN, 0 * TURN, np.sin(TURN / 2)]
    orbit_km = 6900 * np.c_[np.cos(TIME_S / 900), 0.6 * np.sin(TIME_S / 900), 0.8 * np.sin(TIME_S / 900)]
    parts = [
        log(["mag1_x", "mag1_y", "mag1_z"], panel_xm_ma=500 * lit, pd3=lit, panel_temp=lit, wheel_y_rpm=TURN),
        log(["mag2_x", "mag2_y", "mag2_z"], FIELD_UT + rng.normal(0, 0.3, (60, 3))),
        log(["mag_cal_x", "mag_cal_y", "mag_cal_z"], FIELD_UT + 1),
        log(["imu_x", "imu_y", "imu_z"], np.tile([0.01, 0, 3], (60, 1))),
        log(["SunX", "SunY", "SunZ"], turning[:, 1:] + turning[:, :3]),
        log(["q0", "q1", "q2", "q3"], turning),
        log(["st_qx", "st_qy", "st_qz", "st_qw"], turning),
        log(["rx", "ry", "rz"], orbit_km),
    ]
    profile, _ = drafted(tmp_path, log=pd.concat([part.set_index("time") for part in parts], axis=1).reset_index())
    assert [each.columns[0] for each in profile.magnetometers] == ["mag2_x"] and profile.gyro.columns[0] == "imu_x"
    assert [(each.column, each.normal) for each in profile.panels] == [("panel_xm_ma", (-1, 0, 0))]
    assert [each.column for each in profile.photodiodes] == ["pd3"] and profile.sun_vectors[0].columns[0] == "SunX"
    assert (profile.wheels[0].unit, profile.wheels[0].axis) == ("rpm", (0, 1, 0))
    assert profile.onboard_attitude.order == "wxyz" and profile.star_trackers[0].columns[3] == "st_qw"
    assert (profile.gps.columns[0], profile.gps.unit, profile.gps.frame) == ("rx", "km", "gcrs")


def test_positions_in_degrees_minutes_and_seconds(tmp_path):
    latitudes = [f"-0:30:{second:04.1f}" for second in TIME_S / 2]
    _, table = drafted(
        tmp_path, log=XYZ.assign(station_lat=50.1, Lat=latitudes, Long=[f"10° {n}' W" for n in range(60)])
    )
    assert table.loc[36, ["gps_latitude_deg", "gps_longitude_deg"]].tolist() == pytest.approx([-0.51, -10.6])


@pytest.mark.parametrize(
    "content",
    [
        b"a,b\n1,2",
        b"",
        b"time,_field,_value\n1,,2",
        b"just words",
        b"\0\1\2" * 99,
        b"[{",
        b'time,"a\x7f\x01"\n01/02/2020,1',
    ],
)
def test_there_is_always_a_draft(content, tmp_path):
    (tmp_path / "any").write_bytes(content)
    draft = draft_profile(tmp_path / "any")
    assert "# TO DO" in draft and tomllib.loads(draft)["name"] == "any"


def test_a_draft_from_a_decoders_fields_alone():
    pytest.importorskip("satnogsdecoders")
    profile = load_profile(tomllib.loads(draft_profile([], "lightsail2")))
    assert profile.frame.decoder == "lightsail2" and profile.magnetometer.columns[0].startswith("mag_")


RATES_DEG_S = np.tile([0.0, 0, 3], (60, 1)) + np.random.default_rng(1).normal(0, 0.02, (60, 3))
NOISE = np.random.default_rng(2).normal(0, 1, (60, 3))
MAG = log(["mag_x", "mag_y", "mag_z"])


def beside_the_field(**triples):
    return MAG.assign(
        **{
            name.replace("_AXIS", f"_{a}"): v
            for name, rows in triples.items()
            for a, v in zip("xyz", rows.T, strict=True)
        }
    )


def draft_of(tmp_path, **files):
    for name, table in files.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    draft = make_draft(tmp_path)
    return tomllib.loads(draft.text), draft


@pytest.mark.parametrize(
    ("triples", "words"),
    [
        ({"gyro_AXIS": 4e-7 * NOISE}, "it reads only"),
        ({"gyro_AXIS [deg/s]": 3 * NOISE}, "does not explain that"),
        ({"gyro_AXIS [deg/s]": np.radians(RATES_DEG_S)}, "the motion shows 5"),
        ({"gyro_AXIS [m/s2]": RATES_DEG_S}, "no unit of a rate"),
    ],
)
def test_a_gyro_that_fails_its_test_is_a_comment_with_the_reason(triples, words, tmp_path):
    keys, draft = draft_of(tmp_path, log=beside_the_field(**triples))
    assert "gyro" not in keys and "# [gyro]" in draft.text and words in draft.text


def test_the_gyro_is_the_triple_that_turns_the_field(tmp_path):
    table = beside_the_field(gyro_torque_AXIS=RATES_DEG_S, rate_AXIS=1e-3 * NOISE, gyr_AXIS=np.round(131 * RATES_DEG_S))
    keys, draft = draft_of(tmp_path, log=table)
    assert keys["gyro"] == {"columns": ["gyr_x", "gyr_y", "gyr_z"], "unit": "counts"}
    scale = float(re.search(r"# scale = (\S+) +# deg/s a count, roughly", draft.text)[1])
    assert scale == pytest.approx(1 / 131, rel=0.15)


def test_a_gyro_with_no_unit_on_a_still_satellite_is_a_comment(tmp_path):
    still = log(["mag_x", "mag_y", "mag_z"], [20, 5, 30] + 0.1 * NOISE, gyro_x=0.01, gyro_y=-0.06, gyro_z=0.02)
    keys, draft = draft_of(tmp_path, log=still)
    assert "gyro" not in keys and "turns too slowly" in draft.text


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (["bus_x [V]", "bus_y [V]", "bus_z [V]"], FIELD_UT),
        (["x [rpm/s]", "y [rpm/s]", "z [rpm/s]"], FIELD_UT),
        ("xyz", 30 + NOISE),
        ("xyz", 20 * NOISE),
        ("xyz", np.round(np.add([11, -6, -9], NOISE))),
        ("xyz", FIELD_UT / 10),
        (["t1", "t2", "t3"], 20 + np.c_[TURN, 1.1 * TURN, 0.9 * TURN]),
        (["mag_x_ut", "mag_y_ut", "mag_z_ut"], 1000 * FIELD_UT),
        (["magnetorquer_x", "magnetorquer_y", "magnetorquer_z"], FIELD_UT),
    ],
    ids=["volts", "commands", "constant", "noise", "counts", "no unit fits", "temperatures", "wrong unit", "coils"],
)
def test_what_is_no_field_is_no_magnetometer(names, values, tmp_path):
    keys, draft = draft_of(tmp_path, log=log(names, values))
    assert "magnetometer" not in keys and "# TO DO: no magnetometer" in draft.text


def test_two_axis_heads_are_never_mixed_and_a_face_must_go_dark_with_the_others(tmp_path):
    heads = {f"sun_{face}_p_{axis}": 100 * NOISE[:, n] for n, face in enumerate("xyz") for axis in "xy"}
    sunlit = TIME_S < 70
    faces = {f"panel_{n}": 400 * sunlit * np.maximum(np.cos(4 * TURN + n * np.pi / 2), 0) for n in range(4)}
    keys, draft = draft_of(tmp_path, log=MAG.assign(**heads, **faces, panel_heater=~sunlit * (300 + TIME_S)))
    assert "sun_vectors" not in keys and '# columns = ["sun_y_p_x", "sun_y_p_y"]' in draft.text
    assert [each["column"] for each in keys["panels"]] == list(faces) and "stays lit" in draft.text


def test_a_quaternions_length_and_convention_are_tested_and_coils_need_their_unit(tmp_path):
    tilt = Rotation.from_rotvec([0.3, 0.9, -0.4])
    frame_to_body = (tilt * Rotation.from_rotvec(np.c_[0 * TURN, 0 * TURN, TURN])).inv().as_quat()
    table = beside_the_field(**{"mtq_cmd_AXIS [Am2]": 0.1 * NOISE, "coil_pwm_AXIS": NOISE})
    table[["q0", "q1", "q2", "q3"]], table[["st_q1", "st_q2", "st_q3", "st_q4"]] = (
        np.round(32_767 * frame_to_body),
        np.c_[NOISE, TURN],
    )
    keys, draft = draft_of(tmp_path, log=table)
    assert (keys["onboard_attitude"]["order"], keys["onboard_attitude"]["direction"]) == ("xyzw", "frame_to_sensor")
    assert "star_trackers" not in keys and "length is not constant" in draft.text
    assert keys["table"]["scale"]["q2"] == pytest.approx(1 / 32_767, rel=1e-3)
    assert keys["coils"]["columns"][0] == "mtq_cmd_x [Am2]"


def test_panels_of_a_dashboard_are_told_apart_by_their_titles(tmp_path):
    def panel(rows, unit):
        return log("XYZ", np.char.add(np.round(rows, 4).astype(str), f" {unit}"))

    files = {"RW CMDs-1": panel(FIELD_UT, "RPM/s"), "RW Speeds-1": panel(900 + NOISE, "rpm")}
    keys, _ = draft_of(tmp_path, **files, **{"Body-1": panel(RATES_DEG_S, "°/s"), "MTM-1": panel(FIELD_UT, "µT")})
    table = read_telemetry([tmp_path], load_profile(keys)).table
    read = table.loc[0, ["mag_x_nt", "gyro_z_deg_s", "wheel_2_rad_s"]].tolist()
    assert read == pytest.approx([25_000, RATES_DEG_S[0, 2], (900 + NOISE[0, 1]) * np.pi / 30], rel=1e-4)


def test_the_time_is_the_sensors_own_and_the_draft_says_what_it_read(tmp_path):
    unix_s = 1_647_684_000 + TIME_S
    sensors = MAG.drop(columns="time").assign(stamp_ms=1000 * (unix_s + 14), time_s=unix_s, time_ns=500_000_000)
    health = pd.DataFrame({"norad": 45_123, "volts": 8.0, "stamp_ms": 1000 * (unix_s + 14)})
    keys, draft = draft_of(tmp_path, a_health=health, b_sensors=sensors)
    assert keys["time"] == {"column": "time_s", "fraction_column": "time_ns"} and "table" not in keys
    assert "60 samples, from 2022-03-19 10:00:00.5 to" in draft.account[0] and "25000, 0, 20000 nT" in draft.account[
        1
    ].replace("-0", "0")
    with pytest.raises(InputError, match="b_sensors"):
        read_telemetry([tmp_path], load_profile(keys | {"time": {"column": "absent"}}))


def test_one_of_several_satellites_is_drafted_and_a_comment_names_only_real_keys(tmp_path):
    counts = log(["mag_x", "mag_y", "mag_z"], np.round(FIELD_UT * 77), norad=[90_001] * 50 + [90_002] * 10)
    keys, draft = draft_of(tmp_path, log=counts)
    assert keys["table"]["where"] == {"norad": "90001"} and "50 samples" in draft.account[0]
    assert load_profile(tomllib.loads(re.sub(r"(?m)^# (?=\w+ = |\[)", "", draft.text))).magnetometer.scale == 13


def test_a_second_magnetometer_must_follow_the_first(tmp_path):
    unrelated = 30 * NOISE / np.linalg.norm(NOISE, axis=1, keepdims=True)
    keys, draft = draft_of(
        tmp_path, log=beside_the_field(mag2_AXIS=FIELD_UT[:, ::-1] + 0.3 * NOISE, mag3_AXIS=unrelated)
    )
    assert [each["columns"][0] for each in keys["magnetometers"]] == ["mag2_x"] and "does not follow" in draft.text
