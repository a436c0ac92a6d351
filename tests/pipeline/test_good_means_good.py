"""Simulated passes on which a wrong attitude fits well. Each is one of benchmarks/trust.py, by its number."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import trust

from attpipe.pipeline import calibrate, process, simulate
from closed_form import FIELD, Flight
from support import fly_and_process, shared, smoother_score

flown = cache(trust.Flight)
# With the share of samples that must stay good, so that doubting everything fails too.
KINDS = {
    "a sample caught in a slew between holds": (2080002, 0.75),
    "a hold through an eclipse with no magnetometer": (2080067, 0.4),
    "a slew between two readings of the gyro": (2080169, 0.5),
    "a spinner's mirror axis, which the search prefers": (2081203, 0.95),
    "a mirror axis that fits as well as the true one": (2081259, 0),
    "a mirror axis that the model's own error favours": (2080946, 0),
    "a motion that forgets too soon for the field alone": (2080467, 0),
    "a star tracker on other stars through an eclipse": (2081536, 0),
    "a horizon sensor that drags the priors": (2080832, 0),
    "other axes that make up for a wrong clock": (2080857, 0),
    "a mirrored magnetometer that makes up for swapped sun sensors": (3121194, 0),
    "an eclipse, where the field alone was shown to stray": (3120487, 0.5),
    "a magnetometer axis that the fit gave up on": (4160117, 0),
    "a short hold before a slew": (4160173, 0.85),
    "one lit sensor that draws a spin's axis after it": (4160415, 0),
    "a mirror image of holds, with much in doubt": (4160756, 0),
    "a wrong star solution that leaps": (4160886, 0.8),
    "a spinner that its coils precess about the field": (5202883, 0.25),
    "a precession that changes through the pass": (6240088, 0.85),
    "a mirror axis that lies far from any fixed turn": (5202493, 0.25),
    "a lone star solution that is wrong": (6240561, 0.8),
    "a hold that two readings of the field fit by chance": (6240522, 0.5),
    "a spin that aliases between a tracker's sparse fixes": (5200015, 0.6),
    "the tail of a slew in which the attitude was lost": (5201968, 0.45),
    "one single-frame attitude that shares the fit's mistake": (6240609, 0),
    "a slew about the field that starts between two readings of the gyro": (7800522, 0.6),
    "a short hold that one reading contradicts": (7800730, 0.45),
    "a spin's axis that leaps to its mirror image": (7802883, 0),
    "another orbit that a gain of 1.11 makes up for": (5201398, 0),
    "another orbit that a large field error makes up for": (5202158, 0),
    "another orbit that only a fault of the clock would explain": (7801281, 0),
    "samples after the last reading, in a slew that blinded the tracker": (8330402, 0.85),
    "wrong star solutions beside sun sensors that disagree": (8324721, 0.7),
    "a lone star solution that a loose motion bends to reach": (8355986, 0.75),
    "a sample between two in a slew, with one direction": (8324708, 0.5),
    "a hold that is still settling": (8341377, 0.75),
    "the samples just before those that a held-out fit contradicts": (7802119, 0.45),
    "a nutating spinner's mirror image": (8330472, 0),
    "a mirror axis over the poles, where the field stays flat": (8326263, 0.8),
    "a precession that the field has not yet shown": (8326835, 0.8),
    "a rigid spinner that unreported coils steer": (8380928, 0.02),
    "a pass that begins in a slew about the field": (9362071, 0.9),
    "a star tracker that the fit gave up on": (9360847, 0.35),
    "a gyro's row at the instant of a lone wrong star solution": (9363057, 0.8),
    "a loose fit that slides off and leaps back": (9362466, 0),
    "an aliased spin that passes for a constant rate": (8342942, 0),
    "a pass too short to show a dim sensor": (7800517, 0),
    "a mirrored magnetometer that wins over a hold that diverged": (8347666, 0.6),
    "a loose motion that the field alone has hardly tested": (9361540, 0.2),
    "a few wrong star solutions that make outliers of the sun sensors": (31200236, 0),
    "a mirrored magnetometer that wins by ignoring an axis": (8840626, 0.75),
}
# With the worst error in deg. The fit itself must be right here: doubt would not do.
MENDED = {
    "a spin that its coils brake, which turns its axis": (7801181, 1.5),
    "a spin that its coils steer": (7800010, 3),
    "coils whose samples beat against their cycle": (8320049, 1),
    "an earlier calibration whose sun sensors have since dimmed": (8320043, 1),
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
# As KINDS, from the passes of another simulator.
STORED = {
    "the tail of a slew that the gyro's fitted noise hides": ("wheels", 120536, 0.65),
    "a wrong star solution that nothing could contradict": ("wheels", 120128, 0.4),
    "a spell on the wrong stars, with no magnetometer": ("wheels", 132080, 0.25),
    "a lone wrong star solution under a gyro that follows": ("wheels", 132188, 0.95),
    "an earlier calibration whose gain has changed, in a few beacons": ("beacons", 132326, 0.9),
    "a wrong gain under samples five minutes apart": ("stored", 132270, 0),
    "a rival that a long and tight motion rules out": ("bare", 132468, 0.95),
}


@pytest.mark.parametrize("kind", KINDS)
def test_no_good_sample_is_far_off(kind):
    number, good_share = KINDS[kind]
    score = trust.try_pass(number, flown(trust.flight_number(number)))
    assert score["good_wrong"] == 0 and score["good"] >= good_share * score["samples"]
    assert score["weak_covered"] >= 0.95 * score["weak"]


@pytest.mark.parametrize("kind", STORED)
def test_no_good_sample_of_another_simulator_is_far_off(kind):
    name, number, good_share = STORED[kind]
    score = trust.try_pass(number, trust.StoredFlight(shared(f"simulated/{name}")))
    assert score["good_wrong"] == 0 and score["good"] >= good_share * score["samples"]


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


def test_six_turns_of_a_spin_in_eclipse_do_not_pass_for_an_axis_that_lasts():
    score = trust.try_pass(7801337, flown(trust.flight_number(7801337)))
    assert score["good_covered"] + score["weak_covered"] > 0.95 * score["samples"]


@pytest.mark.parametrize("number", [8843640, 7800264])
def test_another_orbit_that_hides_in_the_bias_drift_or_in_a_short_hold_is_not_good(number):
    score = trust.try_pass(number, flown(trust.flight_number(number)))
    assert score["good"] == score["right"] == 0 < score["weak"]


def test_a_step_of_a_held_satellites_bias_is_not_blamed_on_the_orbit():
    score = trust.try_pass(120214, trust.StoredFlight(shared("flight/hubble")))
    assert score["troubles"] == ["bias_step"] and "wrong_orbit" not in score["weak_causes"] and not score["good_wrong"]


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
