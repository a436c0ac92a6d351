"""The tolerance and the probability, from the flag to the pages, on simulated passes."""

import json

import numpy as np
import pandas as pd
import pytest
import tomli_w

from attpipe.pipeline import InputError, compare, nightly, process
from attpipe.products.pages.report import figures, render_report
from attpipe.products.pages.score_pages import comparison_lines, shown_scores
from attpipe.products.summary import plain_lines, probable_samples
from attpipe.products.verdict import judge
from closed_form import FIELD, LINES, Flight
from made_up import attitude_table, result_of, spinning
from support import run_here

PROFILE = {"name": "made", "orbit": {"tle": LINES}, "magnetometer": {"columns": FIELD, "unit": "nT"}}
SECONDS = np.arange(0, 3600, 10)


@pytest.fixture(scope="module")
def table():
    flight = Flight(np.arange(0, 3000, 15), seed=1)
    return flight.read(flight.spinning(4))


def test_the_tolerance_changes_what_is_good_and_nothing_else(table):
    usual, tight = process(table, PROFILE), process(table, PROFILE | {"quality": {"tolerance_deg": 0.5}})
    assert (usual.summary["tolerance_deg"], usual.summary["quality"]["good"]) == (10, 200)
    assert (tight.summary["tolerance_deg"], tight.summary["weak"]) == (0.5, {"uncertain": 200})
    assert (tight.attitude["probability"] < usual.attitude["probability"]).all() and tight.attitude[
        "probability"
    ].min() < 0.95
    same = usual.attitude.filter(regex="^(q|sigma)_").columns
    pd.testing.assert_frame_equal(usual.attitude[same], tight.attitude[same])
    assert tight.calibration["trusted"] and any("--tolerance" in step for step in judge(tight.summary).advice)


@pytest.mark.parametrize("tolerance_deg", [0, -1, 181, np.nan])
def test_a_tolerance_that_is_no_angle_is_refused(table, tolerance_deg):
    with pytest.raises(InputError, match="--tolerance"):
        process(table, PROFILE, tolerance_deg=tolerance_deg)


def test_the_flag_overrides_the_profile_and_an_archive_keeps_it(table, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    table.to_csv(inbox / "a.csv", index=False)
    (mission := tmp_path / "sat.toml").write_text(tomli_w.dumps(PROFILE | {"quality": {"tolerance_deg": 0.5}}))
    out, archive = tmp_path / "out", tmp_path / "archive"

    def outcome(folder):
        summary = json.loads((folder / "summary.json").read_text())
        return summary["tolerance_deg"], summary["quality"]["good"]

    done = run_here("process", inbox / "a.csv", "--mission", mission, "--out", out, "--tolerance", "20")
    assert "Good means within 20 deg" in " ".join(done.stdout.split()) and outcome(out) == (20, 200)
    run_here("estimate", out, "--tolerance", "0.2")
    assert outcome(out) == (0.2, 0)
    nightly(inbox, archive, mission, workers=1, settle_s=0)
    assert outcome(archive / "passes/a") == (0.5, 0)
    (inbox / "a.csv").unlink()
    run_here("nightly", inbox, "--archive", archive, "--workers", "1", "--tolerance", "20")
    assert not nightly(inbox, archive, workers=1)["processed"] and outcome(archive / "passes/a") == (20, 200)


@pytest.mark.parametrize(("probability", "level"), [(0.85, "probably usable"), (0.5, "not usable")])
def test_there_is_a_step_between_usable_and_not(probability, level):
    attitude = attitude_table(SECONDS, spinning, 4.0, "weak").assign(probability=probability)
    result = result_of(attitude, weak={"uncertain": 360}, tolerance_deg=10, probable=probable_samples(attitude))
    assert judge(result.summary).level == level
    for text in (render_report(result, "plotly.js"), " ".join(plain_lines(result.summary))):
        assert ("probably within 10 deg (85 %)" in text) == (probability > 0.7)


def test_where_only_the_turn_about_the_field_is_in_doubt_the_rest_is_shown(table):
    short = Flight(np.arange(0, 60, 2), seed=2)
    known = process(table, PROFILE).calibration
    result = process(short.read(short.spinning(4)), PROFILE, calibration=known)
    lines, truth = " ".join(plain_lines(result.summary)), short.truth.inv().apply(short.around.field_gcrs_nt)
    assert "Only the turn about the field is in doubt" in lines and "rate across the field" in lines
    (drawn,) = (trace.y for trace in figures(result)["pointing"].data if trace.name == "+X" and len(trace.y) == 30)
    assert np.array(drawn) == pytest.approx(np.degrees(np.arccos(truth[:, 0] / np.linalg.norm(truth, axis=1))), abs=3)


def test_the_advice_asks_only_for_what_the_pass_lacks():
    summary = result_of(attitude_table(SECONDS, spinning, quality="weak")).summary
    summary |= {"weak": dict.fromkeys(("too_fast", "ambiguous", "misfit", "disturbed_field"), 90)}
    everything = ["magnetometer", "gyro", "panels", "inertia", "coils", "wheels", "regressors", "earlier_calibration"]
    bare, whole = (" ".join(judge(summary | {"has": has}).advice) for has in (everything[:1], everything))
    for words in ("gyro", "panel", "inertia", "coils", "wheels", "regressors", "--calibration"):
        assert words in bare and words not in whole


def test_an_undecided_check_is_no_failure():
    check = {
        "sensor": "gyro",
        "readings": 9,
        "correlation": 0.1,
        "rms": 1,
        "expected_rms": 1,
        "unit": "",
        "agrees": None,
    }
    result = result_of(attitude_table(SECONDS, spinning), held_out=[check, check | {"sensor": "uv", "agrees": True}])
    assert "1 of 1 agree" in render_report(result, "plotly.js") and judge(result.summary).level == "usable"


def test_compare_also_scores_the_good_samples_alone():
    truth = attitude_table(SECONDS, spinning)
    right = attitude_table(SECONDS[:270], lambda seconds: spinning(seconds + 0.01))
    scores = compare(
        pd.concat([right, attitude_table(SECONDS[270:], lambda s: spinning(s + 8), quality="weak")]), truth
    )
    assert scores.loc["smoother", ["attitude_rms_deg", "good_attitude_rms_deg"]].tolist() == pytest.approx(
        [20, 0.05], 0.01
    )
    assert "Good samples alone (75.0%): 0.050 deg RMS" in comparison_lines(scores)[-1]
    assert shown_scores(scores)[2][:3] == ["smoother, good only", "75.0%", "0.050"]
