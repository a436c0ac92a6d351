"""`compare` on other teams' quaternion tables, made here from a simulation's truth with skyfield and SciPy."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from skyfield.api import EarthSatellite, load
from skyfield.framelib import itrs, true_equator_and_equinox_of_date
from skyfield.sgp4lib import TEME

from attpipe.pipeline import InputError, compare, estimate, load_result
from support import run_here, shared

pytestmark = pytest.mark.usefixtures("released")
NUMBERED = ["q0", "q1", "q2", "q3"]


def truth_table(names=NUMBERED, order="wxyz", direction="sensor_to_frame", frame="gcrs", time="Time"):
    truth = pd.read_parquet("sim/truth.parquet")
    times = load.timescale().from_datetimes(list(truth["time"]))
    state = EarthSatellite(*Path("sim/pass.tle").read_text().splitlines()[1:]).at(times)
    nadir, against_normal = -state.position.km.T, np.cross(state.velocity.km_per_s.T, state.position.km.T)
    axes = np.stack([np.cross(against_normal, nadir), against_normal, nadir], axis=1)
    from_gcrs = {
        "gcrs": np.eye(3),
        "teme": np.moveaxis(TEME.rotation_at(times), 2, 0),
        "tod": np.moveaxis(true_equator_and_equinox_of_date.rotation_at(times), 2, 0),
        "itrs": np.moveaxis(itrs.rotation_at(times), 2, 0),
        "orbital": axes / np.linalg.norm(axes, axis=2, keepdims=True),
    }
    turn = Rotation.from_matrix(from_gcrs[frame]) * Rotation.from_quat(
        truth[["q_x", "q_y", "q_z", "q_w"]].to_numpy(copy=True)
    )
    numbers = (turn if direction == "sensor_to_frame" else turn.inv()).as_quat()
    table = pd.DataFrame(np.roll(numbers, order == "wxyz", axis=1), columns=names)
    return pd.concat([truth["time"].rename(time), table], axis=1)


def error_deg(*sides, **stated):
    return compare(*sides, **stated).loc["smoother", "attitude_rms_deg"]


def test_each_convention_is_taken_when_stated_and_found_when_not():
    for order, direction, frame in product(
        ("xyzw", "wxyz"), ("sensor_to_frame", "frame_to_sensor"), ("gcrs", "teme", "itrs", "orbital")
    ):
        stated = {"order": order, "direction": direction, "frame": frame}
        truth_table(**stated).to_csv("q.csv", index=False)
        # The result's orbit is moved along its track by the fitted time offset.
        right_deg = pytest.approx(error_deg("result", "sim"), abs=0.02 if frame == "orbital" else 1e-3)
        assert error_deg("result", "q.csv", columns=NUMBERED, **stated) == right_deg
        if frame != "teme":
            assert error_deg("result", "q.csv") == right_deg
            assert f"--order {order} --direction {direction} --frame {frame}" in str(compare("result", "q.csv").attrs)


@pytest.mark.parametrize(
    ("names", "scale"),
    [
        (["att_w", "att_x", "att_y", "att_z"], 1),
        (["Quat[1]", "Quat[2]", "Quat[3]", "Quat[4]"], 32767),
        (["real", "first", "second", "third"], 1),
    ],
)
def test_the_columns_are_found_among_others_and_zeros_are_no_solution(names, scale):
    table = truth_table(names, time="UTC").assign(volts=np.linspace(7, 8, 121), mode="safe")
    table[names] *= scale
    table.loc[:9, names] = 0
    for sides in (("result", table), (table, "sim")):
        scores = compare(*sides).loc["smoother"]
        assert scores["attitude_rms_deg"] < 0.3 and scores["samples"] * scores["coverage"] == pytest.approx(111)


def test_an_orbital_truth_between_the_samples_of_the_result_gets_its_own_frame():
    result = load_result("result").attitude
    assert error_deg(truth_table(frame="orbital"), result[::10], frame="orbital") < 0.3
    assert error_deg(result[::10], truth_table(frame="orbital")) < 0.3
    with pytest.raises(InputError, match="needs an orbit"):
        compare("exports/pass.aem", truth_table(), order="wxyz", direction="sensor_to_frame", frame="orbital")


def test_what_cannot_be_settled_is_refused_with_its_flag():
    table = truth_table()
    other_pass = table.assign(Time=table["Time"][::-1].to_numpy())
    with pytest.raises(InputError, match=r"none of.*--order \(wxyz or xyzw\), --direction .*, --frame"):
        compare("result", other_pass)
    assert error_deg("result", other_pass, order="wxyz", direction="sensor_to_frame", frame="gcrs") > 30
    still = table.assign(q0=1.0, q1=0.01, q2=0.0, q3=0.0)
    with pytest.raises(InputError, match=r"several.*give --direction \(sensor_to_frame or frame_to_sensor\)$"):
        compare(still.set_axis(["time", "q_w", "q_x", "q_y", "q_z"], axis=1), still)
    with pytest.raises(InputError, match=r"q0,q1,q2,q3 or goal_q0.*--columns"):
        compare("result", table.join(table[NUMBERED].add_prefix("goal_")))
    truth_table(time="obt").to_csv("q.csv", index=False)
    assert "--time-column" in run_here("compare", "result", "q.csv").stderr
    flags = "--time-column obt --columns q0,q1,q2,q3 --order wxyz --direction sensor_to_frame --frame gcrs"
    assert "0.222 deg RMS" in run_here("compare", "result", "q.csv", *flags.split()).stdout


def test_attpipes_own_names_keep_their_meaning_and_only_get_a_hint():
    truth_table(["q_x", "q_y", "q_z", "q_w"], "xyzw", "frame_to_sensor").to_csv("q.csv", index=False)
    scores = compare("result", "q.csv")
    assert scores.loc["smoother", "attitude_rms_deg"] > 30 and "frame_to_sensor" in scores.attrs["warnings"][0]
    assert error_deg("result", "q.csv", direction="frame_to_sensor") < 0.3


def test_times_in_another_scale_are_converted_and_an_ambiguous_date_names_its_flag():
    table = truth_table(time="Time (TAI)")
    table["Time (TAI)"] = table["Time (TAI)"].dt.tz_localize(None) + pd.Timedelta(seconds=37)
    table.to_csv("q.csv", index=False)
    assert error_deg("result", "q.csv") == pytest.approx(error_deg("result", "sim"))
    Path("q.csv").write_text("time,q_x,q_y,q_z,q_w\n04/03/2021 10:00:00,0,0,0,1")
    Path("r.csv").write_text("time,q_x,q_y,q_z,q_w\n2021-04-03T10:00:00,0,0,0,1")
    assert "--day-first or --month-first" in run_here("compare", "r.csv", "q.csv").stderr
    assert [run_here("compare", "r.csv", "q.csv", flag).returncode for flag in ("--month-first", "--day-first")] == [
        0,
        1,
    ]


def test_every_form_that_attpipe_writes_is_read_on_either_side():
    for path in ("exports/pass.aem", "exports/pass.a", "exports/plain.csv", "exports/euler.csv"):
        for sides in (("result", path), (path, "result")):
            scores = compare(*sides).loc["smoother"]
            assert scores["attitude_rms_deg"] < 1e-6 and scores["samples"] == 121
    for path in ("archive", "archive/dataset", "archive/dataset/date=2017-08-19/attitude.parquet"):
        assert error_deg("archive/passes/first", path) < 1e-6


def test_a_ck_that_spice_wrote():
    spice = pytest.importorskip("spiceypy")
    table = truth_table(order="xyzw")
    clock = {"DATA_TYPE": 1, "01_TIME_SYSTEM": 2, "01_N_FIELDS": 2, "01_MODULI": "4294967296 1000", "01_OFFSETS": "0 0"}
    clock |= {"01_OUTPUT_DELIM": 1, "PARTITION_START": 0, "PARTITION_END": 4e12, "01_COEFFICIENTS": "0 0 1"}
    lines = [f"SCLK{'_' * key[0].isalpha()}{key}_7 = ( {value} )" for key, value in clock.items()]
    Path("a.tsc").write_text("\n".join(["KPL/SCLK", "\\begindata", "SCLK_KERNEL_ID = ( @2000-01-01 )", *lines, ""]))
    leaps = {"DELTA_T_A": 32.184, "K": 1.657e-3, "EB": 0.01671, "M": "6.24 1.99D-7", "DELTA_AT": "37 @2017-JAN-1"}
    lines = [f"DELTET/{key} = ( {value} )" for key, value in leaps.items()]
    Path("a.tls").write_text("\n".join(["KPL/LSK", "\\begindata", *lines, ""]))
    ticks = 1000 * ((table["Time"] - pd.Timestamp("2000-01-01T12:00Z")).dt.total_seconds().to_numpy() + 69.184)
    matrices = Rotation.from_quat(table[NUMBERED].to_numpy(copy=True)).inv().as_matrix()
    quaternions = np.array([spice.m2q(np.ascontiguousarray(each)) for each in matrices])
    handle = spice.ckopn("a.bc", "test", 0)
    records = len(ticks), ticks, quaternions, np.zeros((len(ticks), 3)), 2, ticks[[0, 50]]
    spice.ckw03(handle, ticks[0], ticks[-1], -7000, "J2000", True, "test", *records)
    spice.ckcls(handle)
    assert error_deg("sim", "a.bc") < 1e-4 and compare("sim", "a.bc").loc["smoother", "samples"] == 121


def aem(table, kind="QUATERNION", frames=("EME2000", "SC_BODY_1"), xml=False, late_s=0, **more):
    """From a table of a time and three or four numbers."""
    stamps = (table["Time"] + pd.Timedelta(seconds=late_s)).dt.strftime("%Y-%m-%dT%H:%M:%S.%f")
    about = {"REF_FRAME_A": frames[0], "REF_FRAME_B": frames[1], "TIME_SYSTEM": "UTC", "ATTITUDE_TYPE": kind} | more
    rows = [[stamp, *map(str, row)] for stamp, row in zip(stamps, table.iloc[:, 1:].to_numpy(), strict=True)]
    if xml:
        tags = ["EPOCH", *(("Q1", "Q2", "Q3", "QC") if kind == "QUATERNION" else ("ANGLE_1", "ANGLE_2", "ANGLE_3"))]
        meta, *states = (
            "".join(f"<{k}>{v}</{k}>" for k, v in each)
            for each in (about.items(), *(zip(tags, row, strict=True) for row in rows))
        )
        data = "".join(f"<attitudeState><any>{each}</any></attitudeState>" for each in states)
        segment = f"<segment><metadata>{meta}</metadata><data>{data}</data></segment>"
        text = f'<aem id="CCSDS_AEM_VERS"><body>{segment}</body></aem>'
    else:
        lines = [*(f"{key} = {value}" for key, value in about.items()), "META_STOP", "DATA_START", *map(" ".join, rows)]
        text = "\n".join(["CCSDS_AEM_VERS = 2.0", "META_START", *lines, "DATA_STOP"])
    Path("t.aem").write_text(text)
    return "t.aem"


@pytest.mark.parametrize("xml", [False, True])
def test_aems_in_other_frames_times_and_angles(xml):
    for frame, name in (("itrs", "ITRF-93"), ("teme", "TEME"), ("tod", "TOD")):
        assert error_deg("sim", aem(truth_table(order="xyzw", frame=frame), frames=(name, "SC_BODY_1"), xml=xml)) < 1e-6
    table, backwards = truth_table(order="xyzw"), truth_table(order="xyzw", direction="frame_to_sensor")
    assert (
        error_deg("sim", aem(backwards, frames=("SC_BODY_1", "GCRF"), xml=xml, late_s=69.184, TIME_SYSTEM="TT")) < 1e-6
    )
    # The body's axes come of turning the frame's about Z, the new Y and the newest X.
    m = Rotation.from_quat(table[NUMBERED].to_numpy(copy=True)).as_matrix()
    angles = np.c_[np.arctan2(m[:, 1, 0], m[:, 0, 0]), -np.arcsin(m[:, 2, 0]), np.arctan2(m[:, 2, 1], m[:, 2, 2])]
    for sequence in ("321", "ZYX"):
        angled = table[["Time"]].join(pd.DataFrame(np.degrees(angles)))
        assert error_deg("sim", aem(angled, "EULER_ANGLE", xml=xml, EULER_ROT_SEQ=sequence)) < 1e-6


def test_only_an_aems_usable_times_are_scored():
    table = truth_table(order="xyzw")
    table.loc[:8, NUMBERED] = [0, 0, 0, 1]
    start, stop = (f"{table['Time'][n] + pd.Timedelta(seconds=0.3):%Y-%m-%dT%H:%M:%S.%f}" for n in (9, 100))
    path = aem(table, USEABLE_START_TIME=start, USEABLE_STOP_TIME=stop)
    for sides in (("sim", path), (path, "sim")):
        scores = compare(*sides).loc["smoother"]
        assert scores["samples"] == 91 and scores["attitude_rms_deg"] < 1e-6


def test_a_bad_cell_is_skipped_and_counted_and_j2000_is_a_frame():
    table = truth_table(order="xyzw").astype({"q1": object})
    table.loc[[5, 9], "q1"] = ["#VALUE!", 7.0]
    table.to_csv("q.csv", index=False)
    for side, flags in (("q.csv", "--order xyzw --direction sensor_to_frame --frame J2000"), (aem(table), "")):
        done = run_here("compare", side, "sim", "--out", "scored", *flags.split())
        assert "0.000 deg RMS over 119 samples" in done.stdout and "2 of the 121 rows" in done.stderr


@pytest.mark.parametrize(
    "change",
    [{"profile_changes": {"magnetometer.unit": "furlong"}}, {"profile_changes": {"nothing.unit": 1}}, {"noise": [1]}],
)
def test_a_bad_calibration_gets_a_plain_message(change):
    Path("bad.json").write_text(json.dumps(json.loads(Path("result/calibration.json").read_text()) | change))
    with pytest.raises(
        InputError, match=r"bad\.json: not a whole attpipe calibration: ('unit': |a value is of)"
    ) as refusal:
        estimate("result", calibration="bad.json")
    assert "pydantic" not in str(refusal.value) and "\n" not in str(refusal.value)


def test_stks_own_euler_angles_and_quaternions_agree():
    folder = shared("formats/stk")
    scores = compare(folder / "AttitudeTimeQuaternions.a", folder / "AttitudeTimeEulerAngles.a").loc["smoother"]
    assert scores["samples"] == 361 and scores["attitude_rms_deg"] < 1e-3
