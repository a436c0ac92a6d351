"""An operator's mistakes and a fit's own: each ends right, or weak with a sigma that covers it and the cause named."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.estimation import history, seams
from attpipe.estimation.quality import thresholds
from attpipe.pipeline import process
from attpipe.products.attitude.columns import vectors
from closed_form import FIELD, Flight, finds
from support import ROOT, fly_and_process, shared, smoother_score


@pytest.mark.parametrize(("hours", "words"), [(1, "one hour late"), (-5.5, "5.5 hours early")])
def test_a_clock_in_another_zone_is_named(hours, words):
    flight = Flight(np.arange(0, 900, 3), seed=1)
    table = flight.read(flight.spinning(4), sun=True)
    result = flight.process(table.assign(time=table["time"] + pd.Timedelta(hours=hours)))
    assert finds(result, words) and set(result.summary["weak"]) == {"wrong_clock"}
    assert result.summary["quality"]["good"] == 0
    flight.check(result, np.inf, good_share=0)


def test_gps_time_taken_for_utc_is_named_and_allowed_for():
    flight = Flight(np.arange(0, 6000, 10), seed=2)
    table = flight.read(flight.spinning(3), sun=True)
    result = flight.process(table.assign(time=table["time"] + pd.Timedelta(seconds=18)))
    assert finds(result, "18 s late")
    flight.check(result, 0.7)


def test_a_noisy_magnetometer_does_not_blame_a_right_orbit():
    flight = Flight(np.arange(0, 6000, 5), seed=3)
    table = flight.read(flight.orbital * flight.fixed())
    table[FIELD] += (
        5000
        * table[FIELD].assign(**dict(zip(FIELD, flight.rng.normal(size=(3, 1200)), strict=True))).ewm(alpha=0.03).mean()
    )
    result = flight.process(table)
    assert not {"wrong_orbit", "wrong_clock"} & set(result.summary["weak"]) and not result.summary["findings"]
    flight.check(result, 4.0, good_share=0)


def test_a_spin_that_one_arc_aliases_is_not_taken_for_a_slow_one():
    flight = Flight(np.r_[np.arange(0, 900), np.arange(1100, 3000, 6)], seed=4)
    result = flight.process(flight.read(flight.spinning(57)))
    wrong = np.abs(np.linalg.norm(vectors(result.attitude, "rate_{}_deg_s"), axis=1) - 57) > 1
    assert not (wrong & (result.attitude["quality"] == "good")).any()
    assert not wrong[:900].any() and (not wrong.any() or "too_fast" in result.summary["weak"])


def test_suchai3_with_a_thinned_second_arc():
    table = pd.read_csv(shared("flight/suchai3/suchai3_2023-09-04.csv"))
    table = pd.concat([table[:1500], table[1700::6]])
    attitude = process(table, "suchai3", shared("flight/suchai3/sat000052191.txt"), ignore="gyro").attitude
    good = attitude[attitude["quality"] == "good"]
    assert len(good) >= 1000 and np.linalg.norm(vectors(good, "rate_{}_deg_s"), axis=1) == pytest.approx(57, abs=2)


def test_stamps_a_few_milliseconds_off_are_not_called_too_fast():
    flight = Flight(np.arange(0, 200, 0.1), seed=5)
    table = flight.read(flight.spinning(126), sun=True)
    table.loc[300:599, "time"] += pd.Timedelta(milliseconds=8)
    table.loc[1300:, "time"] += pd.Timedelta(milliseconds=60)
    result = flight.process(table)
    assert "too_fast" not in result.summary["weak"]
    assert result.summary["events"][-1]["clock_step_s"] == pytest.approx(0.06, abs=0.005)
    flight.check(result, 1.0)


def test_a_wild_first_second_is_no_step_of_the_bias():
    flight = Flight(np.arange(0, 1500, 1.0), seed=6)
    table = flight.read(flight.spinning(20), sun=True)
    table.loc[:7, "bz"] += 13_000
    result = flight.process(table)
    assert not any(event["kind"] == "bias_step" for event in result.summary["events"])
    flight.check(result, 1.0)


def test_a_magnetometers_mounting_is_in_the_sigmas_only_if_the_profile_says_so():
    flight = Flight(np.arange(0, 3000, 4), seed=7)
    attitude = flight.spinning(8)
    table = flight.read(attitude * Rotation.from_rotvec([1, 0, 0], degrees=True), sun=True)
    flight.truth = attitude
    silent, told = flight.process(table), flight.process(table, {"alignment_sigma_deg": 1})
    assert "not in the sigmas" in silent.summary["body_axes"] and "which is in the sigmas" in told.summary["body_axes"]
    with pytest.raises(AssertionError):
        flight.check(silent, 1.5)
    flight.check(told, 1.5)


@pytest.mark.parametrize("can_be_solved_again", [True, False])
def test_a_block_that_found_another_solution_is_caught_at_the_seam(can_be_solved_again, tmp_path, monkeypatch):
    fit_block = history._fit_block

    def second_one_turned(span, **others):
        block = fit_block(span, **others)
        if span.start == 0:
            return block
        path = block.fit.trajectory.copy()
        path.quaternions[:] = (Rotation.from_rotvec([0, 0, 3]) * Rotation.from_quat(path.quaternions)).as_quat()
        return replace(
            block,
            fit=replace(block.fit, trajectory=path, sample_costs=block.fit.sample_costs + 1, cost=block.fit.cost + 800),
        )

    monkeypatch.setattr(history, "BLOCK_SAMPLES", 800)
    monkeypatch.setattr(history, "OVERLAP_SAMPLES", 100)
    monkeypatch.setattr(history, "_fit_block", second_one_turned)
    if not can_be_solved_again:
        monkeypatch.setattr(seams, "continued", lambda *_: None)
    simulation, result = fly_and_process(tmp_path, "tns0-tumbling", 4, {"duration_s": 2200, "sample_s": 2})
    score = smoother_score(result, simulation.truth)
    assert score["within_3_sigma"] > 0.95
    if can_be_solved_again:
        assert score["good"] == 1 and score["worst_good_deg"] < 2
    else:
        assert result.summary["weak"] == {"disagreement": 1101}


@pytest.mark.parametrize("unmodelled_nt", [5, 150])
def test_error_bars_hold_where_the_field_is_better_or_worse_than_its_floor(unmodelled_nt, tmp_path):
    changes = {"duration_s": 5600, "sample_s": 5, "field": {"unmodelled_nt": unmodelled_nt}}
    simulation, result = fly_and_process(tmp_path, "tns0-tumbling", 8, changes, ignore=["photodiodes", "uv", "ir"])
    score = smoother_score(result, simulation.truth)
    assert score["within_3_sigma"] > 0.95 and score["sigma_rms_deg"] < 4 * score["attitude_rms_deg"]
    assert result.calibration["noise"]["field_error_nt"] == pytest.approx(max(unmodelled_nt, 35), rel=0.4)


def test_the_methods_page_gives_each_threshold_that_it_names_as_it_is():
    listed = dict(re.findall(r"`([A-Z_]+)` = ([\d.e-]*\d)", (ROOT / "docs/methods.md").read_text()))
    assert {"FALSE_ALARM", "RIVAL_ODDS", "FAULT_ODDS", "FIELD_FALSE_ALARM"} <= listed.keys()
    assert {name: float(value) for name, value in listed.items()} == {
        name: getattr(thresholds, name) for name in listed
    }
