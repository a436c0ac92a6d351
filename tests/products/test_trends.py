"""What counts as a sudden change, and as a lost frame."""

import numpy as np
import pandas as pd
import pytest

from attpipe.mission.profile import load_profile
from attpipe.pipeline import Result
from attpipe.products.archive.trends import is_same_change, measure_trends, sudden_changes, with_chance_of_loss
from made_up import attitude_table, result_of, spinning


def flagged(kind, values, weak=()):
    entries = {
        str(number): {
            "start": "",
            "quality": {"good": int(number not in weak), "weak": int(number in weak)},
            "trends": {kind: {"": [value, 0.0]}},
        }
        for number, value in enumerate(values)
    }
    return [int(flag["pass"]) for flag in sudden_changes(entries)]


def test_a_step_or_a_spike_is_flagged_once_and_a_drift_or_scatter_never():
    assert flagged("bias_nt", [0] * 5 + [1000] * 9) == [5]
    assert flagged("bias_nt", [0, 0, 1000, 0, 0]) == [2]
    assert flagged("bias_nt", [0, 0, 1000, 0, 0], weak=[2]) == []
    assert flagged("rate_deg_s", 10 * 0.9 ** np.arange(40)) == []
    assert flagged("bias_nt", [0, 200, 0, 200, 0, 500, 0, -400]) == []
    assert flagged("lost_percent", [20, 0, 0, 0, 30], weak=range(5)) == [4]


def flags_of(kind, *pairs, days=None):
    quality = {"good": 30, "weak": 0}
    days = days or range(len(pairs))
    entries = {
        str(day): {"start": str(day), "quality": quality, "trends": {kind: {"": pair}}}
        for day, pair in zip(days, pairs, strict=True)
    }
    return sudden_changes(
        {name: with_chance_of_loss(each) if kind == "lost_percent" else each for name, each in entries.items()}
    )


def test_beacons_that_are_lost_by_chance_are_no_change_but_a_failing_link_is():
    def flags(*percents):
        return [flag["pass"] for flag in flags_of("lost_percent", *([each, 0.0] for each in percents))]

    assert flags(*100 * np.random.default_rng(0).binomial(40, 0.25, 300) / 40) == []
    assert flags(3, 0, 3, 55, 50) == ["3"]


def test_a_vague_pass_at_a_step_neither_hides_nor_repeats_it():
    flags = flags_of("bias_nt", [0, 40], [20, 40], [2500, 1200], [3000, 50], [1900, 900], [3020, 50])
    assert [(flag["pass"], flag["before"]) for flag in flags] == [("3", 20)]


def test_a_flag_that_moves_to_a_late_pass_is_the_same_change_and_a_second_step_is_not():
    [first] = flags_of("bias_nt", [0, 0], [1000, 0], days=[1, 3])
    moved, second = flags_of("bias_nt", [0, 0], [1000, 0], [1000, 0], [2000, 0], days=[1, 2, 3, 4])
    assert moved["pass"] == "2" and is_same_change(moved, first) and not is_same_change(second, first)


def test_the_trends_of_a_known_motion():
    times = pd.Series(pd.date_range("2020-01-01", periods=100, freq="2s", tz="UTC")).drop(range(40, 65))
    telemetry = pd.DataFrame({"time": times, "mag_x_nt": 1.0, "mag_y_nt": 1.0, "mag_z_nt": 1.0})
    # A turn of 60 deg about X takes the magnet, on +Z, that far from a field along GCRS Z.
    values = {
        "q_{}": (0.5, 0, 0, 0.75**0.5),
        "igrf_gcrs_{}_nt": (0, 0, 1),
        "rate_{}_deg_s": (3, 0, 4),
        "bias_{}_nt": (7, 8, 9),
        "sigma_{}_deg": (1, 1, 1),
    }
    columns = {
        name.format(axis): value for name, vector in values.items() for axis, value in zip("xyzw", vector, strict=False)
    }
    calibration = {"magnetometer": {"bias_sigma_nt": [1, 2, 3]}, "pd_1": {"full_scale": 2.7, "full_scale_sigma": 0.03}}
    summary = {"quality": {"good": 75}, "dropped": {}, "residuals": {"mag_y_nt": {"rms": 90}, "pd_1": {}}}
    result = Result(telemetry, pd.DataFrame({"time": times, "quality": "good", **columns}), calibration, summary)
    trends = measure_trends(result, load_profile("tns0"))
    found = [value for kind in trends.values() for value, _ in kind.values()]
    assert found == pytest.approx([5, 60, 7, 8, 9, 90, 90, 25])


def test_the_trends_of_panels_a_gyro_and_a_star_tracker_with_no_magnetometer():
    sensors = {
        "gyro": {"columns": ["a", "b", "c"], "unit": "deg/s"},
        "star_trackers": [{"columns": ["x", "y", "z", "w"]}],
        "panels": [{"column": "lit"}, {"column": "dark"}, {"column": "left out"}],
    }
    attitude = attitude_table(np.arange(10), spinning)
    attitude.loc[9, attitude.columns.str.startswith("rate_")] = np.nan
    calibration = {f"panel_{number}": {"full_scale": 800, "full_scale_sigma": 9} for number in (1, 2)}
    calibration["at_prior"] = ["panel_2.full_scale"]
    calibration["gyro"] = {"bias_deg_s": [0.1, 0.2, 0.3], "bias_sigma_deg_s": [0.01] * 3}
    residuals = {name: {} for name in ("panel_1", "panel_2", "gyro_x_deg_s")}
    residuals |= {f"star_tracker_1_{axis}_deg": {"rms": rms / 3600} for axis, rms in zip("xyz", (2, 3, 6), strict=True)}
    result = result_of(attitude, {"panel_1": 1.0}, calibration, residuals=residuals)
    trends = measure_trends(result, load_profile({"name": "made-up", **sensors}))
    found = {f"{kind} {series}".strip(): pair[0] for kind, each in trends.items() for series, pair in each.items()}
    biases = {"gyro_bias_deg_s X": 0.1, "gyro_bias_deg_s Y": 0.2, "gyro_bias_deg_s Z": 0.3}
    others = {"rate_deg_s": 5, "full_scale lit": 800, "tracker_arcsec 1": 7, "lost_percent": 0}
    assert found == pytest.approx(biases | others)
    assert flagged("full_scale", [800, 830, 800, 600]) == [3]
