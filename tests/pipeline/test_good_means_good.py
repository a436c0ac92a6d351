"""Whether `good` means good, by totals over one fixed set of the simulated passes of benchmarks/trust.py; and passes
that the solver once lost."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import trust

from attpipe.pipeline import calibrate, process, simulate
from closed_form import FIELD, Flight
from support import fly_and_process, shared, smoother_score

flown = cache(trust.Flight)
FIRST, EACH = 52_000_000, 4  # the first four passes of a flight of each scenario
# With the worst error in deg. The fit itself must be right here: doubt would not do.
MENDED = {
    "a spin that its coils brake, which turns its axis": (7801181, 1.5),
    "a spin that its coils steer": (7800010, 3),
    "coils whose samples beat against their cycle": (8320049, 1),
    "an earlier calibration whose sun sensors have since dimmed": (8320043, 1.5),
    "an earlier calibration whose gain has since changed": (8323209, 1),
    "a spell on the wrong stars, which the field shows": (8323252, 1.5),
    "the same, where the fit would have bent the gain to it": (8340802, 1.5),
}
# With a right attitude, whatever the verdict.
FOLLOWED = {
    "star fixes beside a field that a wrong clock has spoilt": 20800119,
    "an inertia that the first steps would take past positive definite": 20800640,
    "an aliased spin that fits other axes once its earlier calibration is set aside": 31201775,
}


def totals(lines):
    assert all(line["outcome"] != "crashed" for line in lines)
    passes = pd.DataFrame(lines)
    return passes.sum(numeric_only=True), (passes["good_wrong"] > 0).sum(), (passes["sharp_wrong"] > 0).sum()


def test_the_totals_over_the_bundled_scenarios():
    groups = trust.by_flight(range(FIRST, FIRST + EACH * len(trust.SCENARIOS)))
    lines = [trust.try_pass(number, trust.flight_of(number)) for group in groups for number in group]
    total, wrong, wrong_by_sigma_alone = totals(lines)
    assert wrong == 0 and wrong_by_sigma_alone >= 3  # or the set would not try the tests
    assert total["right_weak"] < 0.3 * total["right"]
    assert total["good_covered"] > 0.97 * total["good"] and total["weak_covered"] > 0.9 * total["weak"]
    lowest, *_, highest = trust.reliability(lines)
    assert lowest[-1] < 0.3 and highest[-1] > 0.97


def test_the_totals_over_other_simulators():
    names = ["simulated/wheels", "simulated/beacons", "simulated/stored", "simulated/bare", "basilisk/targets30"]
    folders = [shared(name) for name in names]
    total, wrong, _ = totals([trust.try_pass(n, trust.flight_of(n, folders)) for n in range(FIRST, FIRST + 15)])
    assert wrong == 0 and total["right_weak"] < 0.3 * total["right"]


@pytest.mark.parametrize("kind", MENDED)
def test_the_fit_is_right(kind):
    number, worst_deg = MENDED[kind]
    score = trust.try_pass(number, flown(trust.flight_number(number)))
    assert score["right"] == score["samples"] < 3 * score["good"] and score["worst_good_deg"] < worst_deg


@pytest.mark.parametrize("kind", FOLLOWED)
def test_the_attitude_is_not_lost(kind):
    score = trust.try_pass(FOLLOWED[kind], flown(trust.flight_number(FOLLOWED[kind])))
    assert score["right"] == score["samples"]


def test_an_earlier_calibration_is_set_aside_only_by_a_pass_that_contradicts_it():
    flight = Flight(np.arange(0, 6000, 5), seed=1)
    table = flight.read(flight.spinning(4), sun=True)
    earlier, later = flight.process(table[:600]).calibration, table[600:]
    for gain, set_aside in ((1.0, False), (0.9, True)):
        result = flight.process(later.assign(**{FIELD[0]: gain * later[FIELD[0]]}), calibration=earlier)
        assert any("calibrated alone" in line for line in result.summary["warnings"]) == set_aside
        assert result.summary["quality"]["good"] > 0.95 * len(later)


def test_a_clock_far_outside_its_prior_is_freed_where_the_attitude_rests_on_it():
    flight = Flight(np.arange(0, 4500, 3), seed=3)
    table = flight.read(flight.spinning(40))
    result = flight.process(table.assign(time=table["time"] + pd.Timedelta(seconds=18)), time={"offset_sigma_s": 0.5})
    assert result.calibration["time"]["offset_s"] == pytest.approx(-18, abs=4)
    flight.check(result, 1.0)


def test_a_step_of_a_held_satellites_bias_is_not_blamed_on_the_orbit():
    score = trust.try_pass(120214, trust.StoredFlight(shared("flight/hubble")))
    assert score["troubles"] == ["bias_step"] and "wrong_orbit" not in score["weak_causes"] and not score["good_wrong"]


def test_a_slew_between_sparse_fixes_is_not_taken_for_a_sample_of_an_impossible_age():
    score = trust.try_pass(72_000_321, trust.stored_flight(shared("simulated/polled2")))
    assert score["worst_good_deg"] < 7 and score["good"] > 0.75 * score["samples"]  # a second is up to 6 deg


def test_a_wrong_gain_is_not_blamed_on_the_orbit():
    score = trust.try_pass(2081528, flown(trust.flight_number(2081528)))
    assert score["right"] == score["samples"] and "wrong_orbit" not in score["weak_causes"]


@pytest.mark.parametrize("number", [5200418, 2080067, 3120951])
def test_a_sound_gyro_on_a_slow_satellite_keeps_its_axes_and_its_unit(number):
    case, _ = trust.make_pass(number, flown(trust.flight_number(number)))
    changes = calibrate(case.table.reset_index(drop=True), case.profile)["profile_changes"]
    assert not [key for key in changes if key.startswith("gyro")]


def test_a_large_step_of_the_bias_is_no_disturbed_field():
    flight = Flight(np.arange(0, 3000, 5), seed=1)
    table = flight.read(flight.spinning(4), sun=True)
    table.loc[300:, FIELD] += [9000, -9000, 6000]
    result = flight.process(table)
    assert [event["kind"] for event in result.summary["events"]] == ["bias_step"]
    flight.check(result, 1.0)


def test_a_fit_that_swings_about_its_solution_is_damped(tmp_path):
    simulation, result = fly_and_process(tmp_path, "gyro-unloading", 500, {"duration_s": 6000})
    score = smoother_score(result, simulation.truth)
    assert result.calibration["method"] == "joint" and score["good"] > 0.98 and score["attitude_rms_deg"] < 1


def test_rods_whose_lag_is_not_known_at_the_start_make_no_jump(tmp_path):
    simulation = simulate("tns0-tumbling", seed=1, out=tmp_path, changes={"duration_s": 4000}, plots=False)
    size = len(simulation.frames) // len(simulation.truth)
    for first in (700, 1400, 2100, 2800):
        (tmp_path / "cut.bin").write_bytes(simulation.frames[first * size : (first + 1200) * size])
        result = process(tmp_path / "cut.bin", tmp_path / "mission.toml")
        assert not result.summary["events"] and result.summary["quality"]["good"] == 1200
