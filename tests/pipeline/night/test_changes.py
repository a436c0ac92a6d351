"""Steps and bad passes among made-up calibrations, and the windows of passes that are fitted together."""

import numpy as np
import pandas as pd
import pytest

from attpipe.calibration.record import Calibration
from attpipe.estimation.layout import prior_parameters
from attpipe.mission.profile import load_profile
from attpipe.pipeline.night.changes import Changes, Likelihood, find_changes
from attpipe.pipeline.night.windows import has_more_to_learn, unchanged_groups, windows

SENSORS = {"magnetometer": {"columns": ["x", "y", "z"], "unit": "nT"}}
STOCK = prior_parameters(load_profile({"name": "made-up", **SENSORS}))
FREE = np.r_[STOCK.indices("magnetometer.bias")[0], STOCK.indices("magnetometer.gain")[0]]


def passes(biases_nt, seed=0):
    """Each reads bias + gain * field once, in a field of its own, so none can tell the two apart by itself."""
    rng, prior, found = np.random.default_rng(seed), STOCK.covariance[np.ix_(FREE, FREE)], []
    for bias_nt in biases_nt:
        slopes = np.array([1, rng.uniform(-40_000, 40_000)])
        innovation = bias_nt + 0.03 * slopes[1] + rng.normal(0, 100)
        gain = prior @ slopes / (slopes @ prior @ slopes + 100**2)
        posterior = STOCK.updated(FREE, STOCK.mean[FREE] + gain * innovation, prior - np.outer(gain, slopes @ prior))
        found.append(Likelihood.of(Calibration(posterior, STOCK, "joint", ["rigid_body"], {"mag_x_nt": 100}, [])))
    return found


@pytest.mark.parametrize(
    ("biases_nt", "right"),
    [
        ([500] * 20, Changes()),
        ([500] * 12 + [1500] * 8, Changes({12: "magnetometer"})),
        ([500] * 12 + [2500] + [500] * 7, Changes(bad={12})),
        ([500] * 19 + [2500], Changes(bad={19})),
        ([500] * 4 + [3500] + [500] * 7 + [-1500] * 8, Changes({12: "magnetometer"}, {4})),
    ],
)
def test_a_step_is_told_from_a_bad_pass_and_from_chance(biases_nt, right):
    assert [find_changes(passes(biases_nt, seed)) for seed in range(5)] == [right] * 5


def test_a_window_is_cut_at_a_step_and_loses_its_bad_passes():
    groups = unchanged_groups("abcdefg", Changes({3: "gyro", 6: "gyro"}, {1}))
    assert list(groups) == [(["a", "c"], None), (["d", "e", "f"], "gyro")]


def entries(count, samples=30, hours=4):
    starts = pd.date_range("2024-01-01", periods=count, freq=f"{hours}h")
    entry = {"quality": {"good": 0, "weak": samples, "none": 0}, "calibration": "carried"}
    return {f"{number:04}": entry | {"start": start.isoformat()} for number, start in enumerate(starts)}


@pytest.mark.parametrize(("samples", "hours", "size"), [(30, 4, 32), (2000, 4, 10), (86_400, 24, 4), (30, 48, 8)])
def test_a_new_pass_has_one_bounded_window_in_an_archive_of_any_size(samples, hours, size):
    archive = entries(2000, samples, hours)
    assert list(windows(archive, ["1999"])) == [list(archive)[-size:]]


def test_every_pass_of_a_backlog_has_a_window_but_not_one_with_a_wrong_clock():
    archive = entries(100)
    archive["0050"]["weak"] = {"wrong_clock": 30}
    assert {name for window in windows(archive, archive) for name in window} == archive.keys() - {"0050"}


def test_a_pass_is_tried_again_only_once_a_quarter_of_the_fit_is_new():
    archive = entries(12)
    archive["0000"]["fitted_with"] = list(archive)[:9]
    assert [has_more_to_learn("0000", list(archive)[:count], archive) for count in (9, 11, 12)] == [False, False, True]
