"""The trust benchmark must itself see a wrong attitude, and count each pass once."""

import copy

import flights
import numpy as np
import pandas as pd
import pytest
import troubles
import trust
from scipy.spatial.transform import Rotation

from attpipe.pipeline import ingest

SETTLED, THREE_AXIS = (list(flights.SCENARIOS).index(name) for name in ("tns0-settled", "cubesat-three-axis"))


def test_the_score_counts_wrong_good_samples_and_right_weak_ones():
    true = Rotation.random(5, np.random.default_rng(0))
    found = true * Rotation.from_rotvec(np.outer([1, 11, 2, 50, 0], [0, 1, 0]), degrees=True)
    truth, attitude = (
        pd.DataFrame(each.as_quat(), columns=trust.QUATERNION).assign(time=range(5)) for each in (true, found)
    )
    attitude = attitude.assign(
        quality=["good", "good", "weak", "weak", "good"],
        probability=[1, 0.98, 0.7, 0.1, 1],
        **dict.fromkeys(trust.SIGMAS, 1.0),
        **{f"good_{each}": [each > 0.1, each > 5, False, False, True] for each in trust.TOLERANCES_DEG},
    )
    score = trust.score(attitude, truth[:4])
    expected = {"samples": 4, "unscored_good": 1, "good": 2, "good_wrong": 1, "worst_good_deg": 11, "right": 2}
    expected |= {"right_weak": 1, "good_error_deg2": 122, "good_sigma_deg2": 6, "good_covered": 5 / 3}
    assert {name: score[name] for name in expected} == pytest.approx(expected)
    line = {"number": 7, "scenario": "s", "length_s": 60, "step_s": 1, "profile": "whole", "troubles": []}
    text = trust.summary([line | score | {"outcome": "done", "processing_s": 1, "flying_s": 0}])
    assert (
        "| All | 1 | 1 | 1 | 1 | 11.0 | 50.0% | 50.0% | 0.0% | 0.22 (0.22) |" in text and "good and 11 deg off" in text
    )
    assert "| 0.95 to 1 | 1 | 2 | 99.0% | 50.0% |" in text and "| 0.6 to 0.8 | 1 | 1 | 70.0% | 100.0% |" in text
    assert "sample | 0 | 1 | 1 | 1 | 1 | 1 |" in text and "tolerance | 0 | 1 | " in text and "50.00% | 0.00% |" in text


def test_every_trouble_changes_a_pass_into_one_that_can_be_read():
    left = {*troubles.TROUBLES, *troubles.PROFILES} - {troubles.whole}
    for flight in map(trust.Flight, (SETTLED, THREE_AXIS)):
        sound = flight.cut(0, 3000, 20)
        for trouble in list(left):
            case = troubles.Pass(sound.copy(), copy.deepcopy(flight.profile), np.random.default_rng(0))
            if troubles.apply_some([trouble], 1, case):
                assert not case.table.equals(sound) or case.profile != flight.profile, trouble
                assert ingest(case.table.reset_index(drop=True), case.profile)["time"].isin(case.table["time"]).all()
                left.remove(trouble)
    assert not left


def test_a_run_resumes_and_one_pass_can_be_had_again(tmp_path):
    for _ in range(2):
        trust.run(tmp_path / "lines", SETTLED, 1, workers=1)
    (line,) = trust.read_lines(tmp_path / "lines")
    again = trust.try_pass(SETTLED, trust.Flight(SETTLED), tmp_path / "kept")
    assert line["outcome"] == "done" and again == {name: line[name] for name in again}
    assert (tmp_path / "kept" / "result" / "report.html").exists()
