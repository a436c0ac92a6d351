"""A known quarter turn pins each format's direction: the body's X lies along GCRS +Y, and its Y along -X."""

from pathlib import Path

import ccsds_ndm
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.estimation.columns import as_table, blank_columns
from attpipe.numerics.columns import named
from attpipe.pipeline import InputError, Result, compare, export, ingest, nightly
from attpipe.products.pages.plots import thinned
from support import write_frames

QUARTER_TURN = [0, 0, 0.5**0.5, 0.5**0.5]
START = pd.Timestamp("2016-12-31 23:59:57Z")


def result_of(seconds, quaternions, rates_deg_s=(0, 0, 0), arcs=0, name="sat"):
    count = len(seconds)
    columns = named("q_{}", np.broadcast_to(quaternions, (count, 4))) | named(
        "rate_{}_deg_s", np.broadcast_to(rates_deg_s, (count, 3))
    )
    columns |= {"sigma_x_deg": 0.1, "sigma_y_deg": 0.1, "sigma_z_deg": 0.1, "quality": "good", "arc": arcs}
    # Over the south pole and flying along +X, the orbital frame is GCRS itself.
    columns |= named("position_gcrs_{}_km", np.tile([0, 0, -7000.0], (count, 1))) | named(
        "velocity_gcrs_{}_km_s", np.tile([7.5, 0, 0], (count, 1))
    )
    table = as_table(pd.Series(START + pd.to_timedelta(seconds, unit="s")), blank_columns(count)).assign(**columns)
    return Result(table[["time"]], table, {}, {"mission": name})


@pytest.fixture
def result():
    found = result_of([0, 1, 2, 3, 4, 500, 501, 502], QUARTER_TURN, arcs=[0] * 5 + [1] * 3, name="sat\nMETA_STOP [é]")
    found.attitude.loc[7, ["q_x", "q_y", "q_z", "q_w", "arc"]], found.attitude.loc[7, "quality"] = np.nan, "none"
    found.attitude.loc[0, "quality"] = "weak"
    return found


def gcrs_to_body(q1, q2, q3, qc):
    """The frame transformation that CCSDS and STK define for a quaternion."""
    e = np.array([q1, q2, q3])
    return (
        (qc**2 - e @ e) * np.eye(3) + 2 * np.outer(e, e) - 2 * qc * np.array([[0, -q3, q2], [q3, 0, -q1], [-q2, q1, 0]])
    )


def test_an_outside_parser_reads_the_aem(result, tmp_path):
    assert "1 row is weak" in export(result, "aem", tmp_path / "a.aem")[0]
    message = ccsds_ndm.Aem.from_file(str(tmp_path / "a.aem"))
    assert message.version == "2.0"
    assert [len(segment.data.attitude_states) for segment in message.segments] == [5, 2]
    about, state = message.segments[0].metadata, message.segments[0].data.attitude_states[0]
    assert (about.ref_frame_a, about.ref_frame_b, about.object_name) == ("GCRF", "SC_BODY_1", "sat_META_STOP ___")
    assert pd.Timestamp(state.epoch, tz="UTC") == START
    assert gcrs_to_body(*state.values) @ [0, 1, 0] == pytest.approx([1, 0, 0], abs=1e-9)
    export(result, "aem", tmp_path / "good.aem", good_only=True)
    assert len(ccsds_ndm.Aem.from_file(str(tmp_path / "good.aem")).segments[0].data.attitude_states) == 4


def test_stk_counts_elapsed_seconds(result, tmp_path):
    assert "1 gap or jump" in export(result, "stk", tmp_path / "a.a")[-1]
    head, data = (tmp_path / "a.a").read_text().removesuffix("END Attitude\n").split("AttitudeTimeQuaternions\n")
    rows = np.loadtxt(data.splitlines())
    assert "NumberOfAttitudePoints 7\nScenarioEpoch 31 Dec 2016 23:59:57.000000000" in head
    assert rows[:, 0].tolist() == [0, 1, 2, 4, 5, 501, 502]  # a leap second lies inside
    assert gcrs_to_body(*rows[0, 1:]) @ [0, 1, 0] == pytest.approx([1, 0, 0], abs=1e-9)


def test_csv_with_euler_angles(result, tmp_path):
    export(result, "csv", tmp_path / "a.csv", euler=True)
    table = pd.read_csv(tmp_path / "a.csv")
    assert Rotation.from_quat(table.loc[0, "q_x":"q_w"].astype(float)).apply([1, 0, 0]) == pytest.approx(
        [0, 1, 0], abs=1e-9
    )
    assert table.loc[0, ["roll_deg", "pitch_deg", "yaw_deg"]].tolist() == pytest.approx([0, 0, 90])
    assert len(table) == 8 and table["yaw_deg"].count() == 7


@pytest.mark.parametrize(
    ("about", "numbers"),
    [
        (
            "REF_FRAME_A = EME2000\nREF_FRAME_B = SC_BODY_1\nATTITUDE_DIR = A2B\nQUATERNION_TYPE = FIRST",
            "0.7071068 0 0 0.7071068",
        ),
        ("REF_FRAME_A = SC_BODY_1\nREF_FRAME_B = GCRF", "0 0 -0.7071068 0.7071068"),
        ("REF_FRAME_A = SC_BODY_1\nREF_FRAME_B = GCRF\nATTITUDE_DIR = B2A", "0 0 0.7071068 0.7071068"),
    ],
)
def test_an_aem_is_a_truth_or_a_result_in_any_direction(about, numbers, result, tmp_path):
    text = f"CCSDS_AEM_VERS = 1.0\nMETA_START\n{about}\nTIME_SYSTEM = TAI\nATTITUDE_TYPE = QUATERNION\nMETA_STOP\n"
    text += f"DATA_START\n2017-001T00:00:33 {numbers}\nDATA_STOP\n"
    (tmp_path / "other.aem").write_text(text)
    export(result, "csv", tmp_path / "ours.csv")
    for pair in ((result, tmp_path / "other.aem"), (tmp_path / "other.aem", tmp_path / "ours.csv")):
        assert compare(*pair).loc["smoother", ["samples", "attitude_rms_deg"]].tolist() == pytest.approx(
            [1, 0], abs=1e-4
        )
    (tmp_path / "other.aem").write_text(text.replace("= QUATERNION\n", "= SPIN\n"))
    with pytest.raises(InputError, match="ATTITUDE_TYPE SPIN"):
        compare(result, tmp_path / "other.aem")


def test_a_truths_unreadable_rate_is_counted_and_not_scored(result, tmp_path):
    (tmp_path / "truth.csv").write_text("time,q_x,q_y,q_z,q_w,w_x\n2016-12-31T23:59:57Z,0,0,0,1,fast")
    scores = compare(result, tmp_path / "truth.csv")
    assert np.isnan(scores.loc["smoother", "rate_rms_deg_s"])
    assert any("among the rates and sigmas of truth.csv" in line for line in scores.attrs["warnings"])


@pytest.mark.parametrize(("cell", "deg_s"), [("0.1", 5.73), ("0.1 rad/s", 5.73), ("0.1 deg/s", 0.1)])
def test_a_truths_rates_are_in_the_unit_that_they_state(cell, deg_s, result, tmp_path):
    (tmp_path / "truth.csv").write_text(f"time,q_x,q_y,q_z,q_w,w_x,w_y,w_z\n2016-12-31T23:59:57Z,0,0,0,1,{cell},0,0")
    assert compare(result, tmp_path / "truth.csv").loc["smoother", "rate_rms_deg_s"] == pytest.approx(deg_s, abs=1e-3)


def test_the_attitude_between_samples_follows_a_coning_body_and_gaps_are_refused():
    precession, spin = np.array([0.1, 0, 0.3]), np.array([0, 0.2, 0])

    def coning(time_s):
        inner = Rotation.from_rotvec(np.outer(time_s, spin))
        return Rotation.from_rotvec(np.outer(time_s, precession)) * inner, np.degrees(
            inner.inv().apply(precession) + spin
        )

    seconds = np.r_[10:30, 90:100].astype(float)
    found = result_of(seconds, coning(seconds)[0].as_quat(), coning(seconds)[1])
    asked_s = np.linspace(10, 29, 77)
    miss = coning(asked_s)[0].inv() * found.attitude_at(START + pd.to_timedelta(asked_s, unit="s"))
    assert np.degrees(miss.magnitude().max()) < 0.002  # a straight blend would be 0.45 deg off
    assert found.attitude_at("2017-01-01T00:01:36").single
    for second in (9.9, 50, 99.1):
        with pytest.raises(ValueError, match="gap"):
            found.attitude_at(START + pd.Timedelta(seconds=second))


def test_thinning_keeps_peaks_and_holes():
    values = np.zeros(86_400)
    values[[12_345, 54_321, 70_000]] = 9, -9, np.nan
    rows = thinned(values)
    assert len(rows) < 4000 and {12_345, 54_321, 70_000} <= set(rows)


def test_from_and_to_keep_the_samples_between_them(result, tmp_path):
    export(result, "csv", tmp_path / "a.csv", start="2017-01-01T00:59:59+01:00", end=START + pd.Timedelta(seconds=500))
    assert list(pd.to_datetime(pd.read_csv(tmp_path / "a.csv")["time"])) == list(result.attitude["time"][2:6])
    for span, words in (
        ({"start": "2018-01-01"}, "no sample between"),
        ({"end": "noon"}, "--to: 'noon' is not a time"),
        ({"start": "2017-01-02", "end": "2017-01-01"}, "later than"),
    ):
        with pytest.raises(InputError, match=words):
            export(result, "aem", tmp_path / "a.aem", **span)


def test_an_archive_is_exported_across_midnight_with_an_arc_for_each_pass(released):
    dataset = pd.read_parquet("archive/dataset")
    export("archive", "csv", "all.csv", euler=True)
    table = pd.read_csv("all.csv")
    assert list(pd.to_datetime(table["time"])) == list(dataset["time"]) and table["yaw_deg"].notna().all()
    assert list(table["arc"]) == list(dataset["pass_name"].map({"first": 0, "second": 1}))
    export("archive", "aem", "part.aem", start="2017-08-19T23:55", end="2017-08-20T00:01")
    assert [len(each.data.attitude_states) for each in ccsds_ndm.Aem.from_file("part.aem").segments] == [15, 22]
    assert compare("part.aem", "sim").loc["smoother", "attitude_rms_deg"] < 1.5
    with pytest.raises(InputError, match="is an input"):
        export("archive", "csv", "archive/index.html", force=True)
    with pytest.raises(InputError, match="is an input"):
        export("archive", "csv", "inbox/first.bin", force=True)


def test_overlapping_passes_of_an_archive_make_one_arc(released):
    """Two downlinks hold alternate samples, so the dataset's rows alternate between their passes."""
    table, inbox = ingest("sim/pass.bin"), Path("downlinks")
    inbox.mkdir()
    write_frames(table[:80:2], inbox / "even.bin")
    write_frames(table[41::2], inbox / "odd.bin")
    nightly(inbox, "both", orbit="sim/pass.tle", workers=1, settle_s=0)
    export("both", "csv", "both.csv")
    written = pd.read_csv("both.csv")
    assert len(written) == 80 and set(written["quality"]) == {"good"} and set(written["arc"]) == {0}
