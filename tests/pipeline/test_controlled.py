"""Late, smoothed and stale readings, poor wheels, closed-loop coils and slews. Most flights here are formulas."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation, RotationSpline

from attpipe.pipeline import InputError, compare, process
from attpipe.products.attitude.columns import vectors
from closed_form import FIELD, LINES, SUN, Flight, finds
from support import fly_and_process, rms, shared

QUATERNION, GYRO, WHEELS = (["qx", "qy", "qz", "qw"], ["gx", "gy", "gz"], ["w1", "w2", "w3"])
TRACKER = {"columns": QUATERNION, "noise_arcsec": 20}
AGILE = {"star_trackers": [TRACKER], "gyro": {"columns": GYRO, "unit": "deg/s", "noise_deg_s": 0.01}}
AXES = np.array([[0.6, 0, 0.8], [0, 1, 0], [-0.8, 0.6, 0], [0, -0.6, 0.8]])


class Slews(Flight):
    """Four turns of 60 deg from rest to rest, each with a rate of sin^2 about its own axis."""

    def __init__(self, step_s=2.0, slew_s=40.0, seed=0):
        super().__init__(np.arange(0, 20 * slew_s, step_s), seed)
        self.slew_s, self.start = slew_s, self.fixed()
        self.truth = self.attitude(self.time_s)

    def _shares(self, time_s):
        return np.clip(time_s[:, None] / self.slew_s - [2.13, 6.5, 11.3, 15.8], 0, 1)

    def attitude(self, time_s):
        found, shares = self.start, self._shares(time_s)
        for angle, axis in zip((shares - np.sin(2 * np.pi * shares) / (2 * np.pi)).T, AXES, strict=True):
            found = found * Rotation.from_rotvec(np.outer(60 * angle, axis), degrees=True)
        return found

    def rate_deg_s(self, time_s):
        return 120 / self.slew_s * np.sin(np.pi * self._shares(time_s)) ** 2 @ AXES

    def table(self, fix_age_s=0.0, gyro_age_s=0.0, wheel_age_s=0.0):
        noise = self.rng.normal(size=(3, len(self.time_s), 3))
        table = pd.DataFrame({"time": self.times})
        fixes = self.attitude(self.time_s - fix_age_s) * Rotation.from_rotvec(noise[0] * 20 / 3600, degrees=True)
        table[QUATERNION] = fixes.as_quat()
        table[GYRO] = self.rate_deg_s(self.time_s - gyro_age_s) + 0.01 * noise[1] + [0.05, -0.02, 0.03]
        table[WHEELS] = -400 * self.rate_deg_s(self.time_s - wheel_age_s) + noise[2]
        return table

    def fit(self, table, **tables):
        return process(table, {"name": "made", "orbit": {"tle": LINES}, **tables})


def test_a_late_star_tracker_is_named_and_its_latency_is_suggested():
    flight = Slews()
    result = flight.fit(flight.table(fix_age_s=0.4), **AGILE)
    assert result.calibration["star_tracker_1"]["latency_s"] == pytest.approx(0.4, abs=0.02)
    assert finds(result, "star tracker 1 are older than their stamps") and not result.summary["events"]
    assert tomllib.loads(result.suggested)["star_trackers"][0]["latency_s"] == pytest.approx(0.4, abs=0.02)
    flight.check(result, 0.03)  # taken at their stamps, the fixes are 0.3 deg off


def test_a_late_gyro_is_not_taken_for_an_early_tracker_and_prompt_sensors_get_no_finding():
    flight = Slews(seed=1)
    result = flight.fit(flight.table(gyro_age_s=0.7), **AGILE)
    assert result.calibration["gyro"]["latency_s"] == pytest.approx(0.7, abs=0.05)
    assert "latency_s" not in result.calibration["star_tracker_1"]
    flight.check(result, 0.02)
    assert not flight.fit(flight.table(), **AGILE).summary["findings"]


def test_a_gyro_and_wheels_that_are_both_late_are_both_named():
    flight = Slews(seed=10)
    table = flight.table(gyro_age_s=0.6, wheel_age_s=0.8)
    result = flight.fit(table, **AGILE, wheels=[{"column": name} for name in WHEELS])
    found_s = [result.calibration[name]["latency_s"] for name in ("gyro", "wheels")]
    assert found_s == pytest.approx([0.6, 0.8], abs=0.06)
    flight.check(result, 0.02)


def test_a_stated_latency_is_used_where_nothing_could_show_it():
    flight = Slews(seed=2)
    table, onboard = flight.table(fix_age_s=0.2), {"columns": list("abcd"), "latency_s": 0.5}
    table[onboard["columns"]] = flight.attitude(flight.time_s - 0.5).as_quat()
    result = flight.fit(table, star_trackers=[TRACKER | {"latency_s": 0.2}], onboard_attitude=onboard)
    assert result.attitude["onboard_error_deg"].max() < 0.1  # at its stamps it is 1.5 deg off
    flight.check(result, 0.02)


def nutating(time_s):
    """A symmetric body's free motion. In a plain spin, a filter would look like a latency and a smaller gain."""
    return Rotation.from_euler("ZXZ", np.c_[3 * time_s, np.full(len(time_s), 50), 1.5 * time_s], degrees=True)


def test_a_smoothed_magnetometer_gets_its_time_constant_from_a_sun_vector():
    flight, fine = Flight(np.arange(0, 2400, 2.0), seed=3), Flight(np.arange(-40, 2400, 0.1), seed=3)
    table, kept = flight.read(nutating(flight.time_s), sun=True), np.exp(-0.1 / 3)
    fine.around = flight.environment.at(fine.time_s)
    smoothed = lfilter([1 - kept], [1, -kept], fine.read(nutating(fine.time_s), noise_nt=0)[FIELD], axis=0)[400::20]
    table[FIELD] = smoothed + 100 * flight.rng.normal(size=smoothed.shape)
    result = flight.process(table)
    assert result.calibration["magnetometer"]["time_constant_s"] == pytest.approx(2.95, abs=0.1)
    assert finds(result, "smoothed, with a time constant") and set(SUN) <= set(table)
    flight.check(result, 1.0)  # the field lags by 12 deg


def test_a_start_up_ramp_is_left_out_and_gives_the_time_constant():
    flight = Flight(np.arange(0, 6000, 15.0), seed=4)
    table = flight.read(flight.orbital * flight.fixed())
    assert not flight.process(table).summary["findings"]
    table[FIELD] = lfilter([0.4], [1, -0.6], table[FIELD], axis=0)
    result = flight.process(table)
    assert 8 <= result.summary["rejected"]["settling"]["mag_x_nt"] <= 16 and not result.summary["events"]
    assert result.calibration["profile_changes"]["magnetometer.time_constant_s"] == pytest.approx(22.5, abs=2)
    assert np.linalg.norm(flight.errors_deg(result)[:12], axis=1).max() < 3


def test_stale_polls_and_a_wrong_fix_move_nothing():
    flight = Slews(seed=5)
    stale = np.arange(len(flight.time_s)) % 13 == 0
    table = flight.table(fix_age_s=1.0 * stale, gyro_age_s=1.0 * stale)
    table.loc[140, QUATERNION] = (flight.truth[140] * Rotation.from_rotvec([0.1, 0, 0.15])).as_quat()
    result = flight.fit(table, **AGILE)
    assert (np.abs(flight.rate_deg_s(flight.time_s[stale])).max(axis=1) > 0.5).sum() >= 3 and not result.summary[
        "events"
    ]
    assert np.linalg.norm(flight.errors_deg(result), axis=1).max() < 0.2  # a stale fix is up to 3 deg off


def test_a_wrong_fix_that_a_burst_of_process_noise_has_followed_is_given_up(tmp_path):
    flight, result = fly_and_process(tmp_path, "cubesat-three-axis", seed=700)
    assert compare(result, flight.truth).loc["smoother", "worst_good_deg"] < 0.5  # that fix is 7 deg off


@pytest.mark.parametrize("fault", ["stale", "coarse", "spiky", "partial"])
def test_poor_wheel_speeds_do_not_spoil_a_gyro_and_sparse_fixes(fault):
    flight = Slews(seed=6)
    table = flight.table(wheel_age_s=flight.rng.uniform(0, 4, len(flight.time_s)) * (fault == "stale"))
    table.loc[table.index % 5 > 0, QUATERNION] = np.nan
    if fault == "coarse":
        table[WHEELS] = (table[WHEELS] / 150).round() * 150
    if fault == "spiky":
        table[WHEELS] += 200 * (flight.rng.random((len(table), 3)) < 0.02)
    wheels = [{"column": name} for name in WHEELS[: 2 if fault == "partial" else 3]]
    result, without = flight.fit(table, **AGILE, wheels=wheels), flight.fit(table, **AGILE)
    assert rms(flight.errors_deg(result)) < 1.2 * rms(flight.errors_deg(without)) < 0.06
    assert not result.summary["events"]
    flight.check(result, 0.06)


def test_between_sparse_fixes_a_slew_is_smooth_and_the_sigma_grows():
    flight = Slews(step_s=5.0, slew_s=300.0, seed=7)
    table, fixed = flight.table(), np.arange(len(flight.time_s)) % 6 == 0
    spline = RotationSpline(flight.time_s[fixed], Rotation.from_quat(table.loc[fixed, QUATERNION].to_numpy()))
    table.loc[~fixed, QUATERNION] = np.nan
    result = flight.fit(table.assign(note=1.0), star_trackers=[TRACKER], keep=["note"])
    plain_deg = (spline(flight.time_s).inv() * flight.truth).as_rotvec(degrees=True)
    assert rms(flight.errors_deg(result)) < rms(plain_deg) and not result.summary["events"]
    rates, true_rates = vectors(result.attitude, "rate_{}_deg_s"), flight.rate_deg_s(flight.time_s)
    assert np.abs(np.diff(rates, axis=0)).max() < 1.3 * np.abs(np.diff(true_rates, axis=0)).max()
    sigmas, slewing = result.attitude["sigma_x_deg"].to_numpy(), np.abs(true_rates).max(axis=1) > 0.01
    assert np.median(sigmas[slewing]) > 3 * np.median(sigmas[~slewing])
    flight.check(result, 0.02, good_share=1)  # the rows between the first two fixes too


def test_a_command_that_carries_the_magnetometers_noise_does_not_bend_its_calibration():
    flight = Flight(np.arange(0, 11_000, 5.0), seed=8)
    table = flight.read(flight.orbital * flight.fixed(), gain=np.eye(3), sun=True)
    momentum = CubicSpline(np.linspace(0, 11_000, 8), [0.6, 0.5, -0.4] + 0.1 * flight.rng.normal(size=(8, 3)))
    field_nt = table[FIELD].to_numpy()
    commands = 8000 * np.cross(momentum(flight.time_s), field_nt) / np.sum(field_nt**2, axis=1, keepdims=True)
    table[["u", "v", "w"]] = commands
    found = flight.process(table, coils={"columns": ["u", "v", "w"]}).calibration["magnetometer"]
    for axis in "xyz":  # the coils have no field at the magnetometer
        key = f"nt_per_coil_{axis}"
        assert np.all(np.abs(found[f"{key}_a_m2"]) < 4 * np.array(found[f"{key}_sigma_a_m2"]))


def test_a_deployment_is_named_with_the_inertia_that_follows_it(tmp_path):
    deployment = {"start_s": 1500, "inertia_kg_m2": np.diag([0.05, 0.075, 0.035]).tolist()}
    changes = {"duration_s": 3000, "body": {"deployment": deployment}}
    flight, result = fly_and_process(tmp_path, "cubesat-tumbling", seed=9, changes=changes)
    assert finds(result, "as in a deployment")
    moments = np.linalg.eigvalsh(result.calibration["body"]["changed_inertia_kg_m2"])
    assert moments / moments[2] == pytest.approx([0.035 / 0.075, 0.05 / 0.075, 1], abs=0.03)
    suggested = np.linalg.eigvalsh(tomllib.loads(result.suggested)["body"]["inertia_kg_m2"])
    assert suggested == pytest.approx(moments, rel=0.01)
    assert compare(result, flight.truth).loc["smoother", "attitude_rms_deg"] < 0.5


def test_members_of_a_list_cannot_state_different_latencies():
    wheels = [{"column": "w1", "latency_s": 1}, {"column": "w2", "latency_s": 2}]
    with pytest.raises(InputError, match=r"wheels.* share one latency"):
        Slews().fit(Slews().table(), **AGILE, wheels=wheels)


@pytest.mark.parametrize(
    ("name", "limit_deg"),
    [("basilisk/dump", 0.8), ("basilisk/gravity", 0.65), ("basilisk/targets30", 1.5), ("simulated/polled", 0.07)],
)
def test_flights_of_other_simulators_meet_their_targets(name, limit_deg):
    folder = shared(name)
    result = process(folder / "telemetry.csv", folder / "mission.toml")
    score = compare(result, folder / "truth.csv").loc["smoother"]
    assert score["attitude_rms_deg"] < limit_deg and score["within_3_sigma"] > 0.95
    assert not result.summary["events"]
