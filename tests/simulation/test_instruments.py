"""What reaches the ground from each CubeSat instrument, against the truth and closed forms."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from skyfield.api import EarthSatellite, load
from skyfield.framelib import itrs
from skyfield.sgp4lib import TEME

from attpipe.mission.profile import load_profile
from attpipe.numerics.vectors import angle_rows_rad, unit_rows
from attpipe.physics.sun import sun_position_gcrs_km
from attpipe.physics.timescale import to_ns
from attpipe.pipeline import InputError, ingest, simulate
from attpipe.products.attitude.columns import vectors
from attpipe.simulation.laws import Command
from support import fly, rms

WHEEL_KG_M2 = 3e-5


def received(folder, scenario, **changes):
    """The telemetry on the truth's rows, with the orbit from skyfield."""
    flight = simulate(scenario, seed=1, out=folder, changes=changes, plots=False)
    truth = flight.truth
    table = ingest(folder / "pass.bin", folder / "mission.toml").set_index("time").reindex(truth["time"])
    times = load.timescale().from_datetimes(list(truth["time"].dt.to_pydatetime()))
    state = EarthSatellite(*flight.element_lines).at(times)
    attitude = Rotation.from_quat(vectors(truth, "q_{}", "xyzw"))
    position_km, velocity = state.position.km.T, state.velocity.km_per_s.T
    nadir, south = unit_rows(-position_km), unit_rows(np.cross(velocity, position_km))
    return SimpleNamespace(
        truth=truth,
        drawn=flight.parameters,
        table=table.reset_index(),
        time_s=(truth["time"] - truth["time"][0]).dt.total_seconds().to_numpy(),
        times=times,
        attitude=attitude,
        sunlit=truth["sunlit"].to_numpy(),
        sun_body=attitude.inv().apply(unit_rows(sun_position_gcrs_km(to_ns(truth["time"])) - position_km)),
        nadir_body=attitude.inv().apply(nadir),
        orbital=Rotation.from_matrix(np.stack([np.cross(south, nadir), south, nadir], axis=-1)),
    )


@pytest.fixture(scope="module")
def three_axis(tmp_path_factory):
    return received(
        tmp_path_factory.mktemp("flight"), "cubesat-three-axis", instruments={"star_trackers": {"wrong_share": 0.03}}
    )


@pytest.fixture(scope="module")
def tumbling(tmp_path_factory):
    panels = [
        {"column": f"p{n}", "normal": normal, "noise": 0.01}
        for n, normal in enumerate(np.r_[np.eye(3), -np.eye(3)].tolist())
    ]
    panels[0]["temperature_column"] = "p0_c"
    changes = {"mission": {"panels": panels}, "instruments": {"panels": {"regulated_share": 0.3}}}
    return received(tmp_path_factory.mktemp("flight"), "cubesat-tumbling", orbit={"node_deg": 50}, **changes)


def test_each_instrument_has_its_own_stamps(three_axis):
    stamps = {"gyro_x_deg_s": (0, 2), "wheel_1_rad_s": (0, 2), "mag_x_nt": (0.3, 4), "aux_radio_on": (0.3, 4)}
    stamps |= {"mag_2_x_nt": (0.3, 12), "star_tracker_1_q_w": (1.1, 4), "onboard_q_w": (0, 10), "panel_6": (0.3, 4)}
    for column, (first_s, period_s) in stamps.items():
        read_s = three_axis.time_s[three_axis.table[column].notna()]
        assert read_s == pytest.approx(np.arange(first_s, 6000.01, period_s)), column


def test_the_wheels_hold_nadir_and_the_sun_in_turn_within_the_rate_limit(three_axis):
    dwell, since_s = np.divmod(three_axis.time_s, 1200)
    on_nadir, on_sun = ((since_s > 300) & (dwell % 2 == turn) for turn in (0, 1))
    assert np.degrees((three_axis.orbital.inv() * three_axis.attitude)[on_nadir].magnitude()).max() < 0.05
    assert np.degrees(angle_rows_rad(three_axis.sun_body[on_sun], np.array([0, 0, -1.0]))).max() < 0.05
    assert 0.9 < np.linalg.norm(vectors(three_axis.truth, "rate_{}_deg_s"), axis=1).max() < 1.1


def test_a_held_cubesat_only_wanders_in_the_orbital_frame(tmp_path):
    flight = received(tmp_path, "cubesat-held", duration_s=6000)
    off = (flight.orbital * Rotation.from_rotvec([10, -20, 35], degrees=True)).inv() * flight.attitude
    assert rms(off.as_rotvec(degrees=True)) == pytest.approx(0.2 * math.sqrt(3), rel=0.35)


def test_a_wheel_that_spins_up_turns_the_body_the_other_way():
    changes = {
        "duration_s": 20,
        "mission": {"body": {"dipole_a_m2": [0, 0, 0], "inertia_kg_m2": np.diag([0.09, 0.13, 0.06]).tolist()}},
        "body": {"gravity_gradient": False, "drag": {"areas_m2": [0, 0, 0]}},
        "start": {"frame": "gcrs", "wheels_rpm": [0, 0, 0]},
        "scatter": {"inertia": 0, "wheel_inertia": 0, "misalignment_deg": 0},
    }
    end = fly("cubesat-three-axis", changes, law=lambda now: Command(torque_n_m=[0, 1e-4, 0])).truth[-1:]
    rate_rad_s = 1e-4 * 20 / (0.13 - WHEEL_KG_M2)
    assert np.radians(vectors(end, "rate_{}_deg_s"))[0] == pytest.approx([0, rate_rad_s, 0])
    assert vectors(end, "wheel_momentum_{}_n_m_s")[0] == pytest.approx([0, -0.13 * rate_rad_s, 0])


def test_the_tachometers_and_the_body_keep_the_whole_momentum_through_a_slew(tmp_path):
    free = {"body": {"gravity_gradient": False, "drag": {"areas_m2": [0, 0, 0]}}, "law": {"targets": ["inertial"]}}
    free["mission"] = {"body": {"dipole_a_m2": [0, 0, 0], "inertia_kg_m2": np.diag([0.09, 0.13, 0.06]).tolist()}}
    flight = received(tmp_path, "cubesat-three-axis", duration_s=300, instruments={"wheels": {"noise_rpm": 0}}, **free)
    wheels = [flight.drawn[f"wheel_{number}"] for number in "123"]
    held = vectors(flight.table, "wheel_{}_rad_s", "123") @ [each["inertia_kg_m2"] * each["axis"] for each in wheels]
    whole = flight.attitude.apply(
        np.radians(vectors(flight.truth, "rate_{}_deg_s")) @ flight.drawn["inertia_kg_m2"] + held
    )
    assert rms(held - held[0]) > 1e-3 and rms(whole - whole[0]) < 1e-8
    assert all(0 < abs(each["inertia_kg_m2"] / WHEEL_KG_M2 - 1) < 0.1 for each in wheels)


def test_each_magnetometer_reads_the_field_through_its_own_mounting_and_feels_the_panels(three_axis):
    drawn, field_nt = three_axis.drawn, vectors(three_axis.truth, "field_body_{}_nt")
    panels = [drawn[f"panel_{number}"] for number in range(1, 7)]
    currents = (vectors(three_axis.table, "panel_{}", "123456") - [each["dark"] for each in panels]) / [
        each["full_scale"] for each in panels
    ]
    second = drawn["magnetometer_2"]
    left_nt = (
        vectors(three_axis.table, "mag_2_{}_nt") - field_nt @ second["to_body"] @ second["gain"] - second["bias_nt"]
    )
    assert rms(left_nt - currents @ second["nt_per_full_panel"]) == pytest.approx(300 * math.sqrt(3), rel=0.05)
    turn = Rotation.from_matrix(second["to_body"] @ np.transpose([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]))
    assert 0.05 < np.degrees(turn.magnitude()) < 2.5

    left_nt = (
        vectors(three_axis.table, "mag_{}_nt") - field_nt @ drawn["magnetometer_to_body"] @ drawn["magnetometer_gain"]
    )
    left_nt -= (
        drawn["magnetometer_bias_nt"]
        + three_axis.table[["aux_radio_on"]].to_numpy() @ drawn["magnetometer_nt_per_regressor"]
    )
    assert rms(left_nt - currents @ drawn["magnetometer_nt_per_full_panel"]) == pytest.approx(
        150 * math.sqrt(3), rel=0.04
    )
    assert rms(left_nt) > 1.1 * 150 * math.sqrt(3)


def test_a_panel_falls_at_grazing_incidence_follows_its_temperature_and_is_cut_by_the_regulator(tumbling):
    drawn, cuts, time_s = tumbling.drawn["panel_1"], tumbling.drawn["regulator"], tumbling.time_s
    let_through = np.ones(len(time_s))
    for start_s, end_s, share in zip(cuts["start_s"], cuts["end_s"], cuts["share"], strict=True):
        let_through[(start_s <= time_s) & (time_s <= end_s)] = share
    cosine, temperature_c = np.maximum(tumbling.sun_body @ drawn["normal"], 0), tumbling.table["aux_p0_c"].to_numpy()
    direct = tumbling.sunlit * cosine * np.expm1(-cosine / 0.2) / math.expm1(-5)
    light = (tumbling.table["panel_1"].to_numpy() - drawn["dark"]) / drawn["full_scale"]
    earthshine = light / let_through / (1 + 0.0007 * (temperature_c - 25)) - direct
    towards_earth = tumbling.nadir_body @ drawn["normal"]
    away = (towards_earth < -0.93) | (tumbling.sunlit == 0)
    assert ((let_through < 1) & (direct > 0.3) & away).any() and np.abs(earthshine[away]).max() < 5e-4
    assert 0.1 < earthshine[towards_earth > 0.8].max() < 0.6 and earthshine.min() > -5e-4
    assert np.ptp(temperature_c) > 15 and np.diff(temperature_c)[direct[1:] > 0.8].min() > 0


@pytest.mark.parametrize(("number", "half_fov_deg", "noise_deg"), [(1, 70, 0.5), (2, 55, 0.2)])
def test_sun_vectors_read_the_sun_in_their_field_and_zeros_elsewhere(three_axis, number, half_fov_deg, noise_deg):
    readings = three_axis.table.filter(like=f"sun_vector_{number}").dropna()
    sun = three_axis.sun_body[readings.index] @ three_axis.drawn[f"sun_vector_{number}"]["to_body"]
    seen = readings.to_numpy().any(axis=1)
    in_field = sun[:, 2] > math.cos(math.radians(half_fov_deg))
    assert (seen == (in_field & (three_axis.sunlit[readings.index] > 0.5))).all() and 0.02 < seen.mean() < 0.9
    found = readings.to_numpy() if number == 1 else np.c_[np.tan(np.radians(readings)), np.ones(len(sun))]
    errors_deg = np.degrees(angle_rows_rad(found[seen], sun[seen]))
    assert rms(errors_deg[:, None]) == pytest.approx(noise_deg * math.sqrt(2), rel=0.15)


def test_a_star_tracker_is_blind_near_the_sun_and_the_earth_and_in_slews_and_is_sometimes_wrong(three_axis):
    sent = vectors(three_axis.table, "star_tracker_1_q_{}", "xyzw")
    solved, blind = np.abs(sent).sum(axis=1) > 0, np.abs(sent).sum(axis=1) == 0
    sight = np.array([0, math.sqrt(0.75), -0.5])
    margins = [
        np.degrees(angle_rows_rad(three_axis.sun_body, sight)) - 35 + 180 * (three_axis.sunlit == 0),
        np.degrees(angle_rows_rad(three_axis.nadir_body, sight)) - 67.6 - 20,  # the Earth's radius, to 0.5 deg
        100 * (0.5 - np.linalg.norm(vectors(three_axis.truth, "rate_{}_deg_s"), axis=1)),
    ]
    assert np.min(margins, axis=0)[solved].min() > -0.5 and np.min(margins, axis=0)[blind].max() < 0.5
    assert blind.sum() > 100 and solved.sum() > 500
    pointing = three_axis.attitude[solved] * Rotation.from_rotvec([-120, 0, 0], degrees=True)
    errors_arcsec = 3600 * (Rotation.from_quat(sent[solved]) * pointing).inv().as_rotvec(degrees=True)
    wrong = np.linalg.norm(errors_arcsec, axis=1) > 3000
    assert wrong.mean() == pytest.approx(0.03, abs=0.015)
    assert errors_arcsec[~wrong].std(axis=0) == pytest.approx([20, 20, 100], rel=0.1)


def test_quaternions_come_in_every_order_direction_and_frame_and_need_no_magnetometer(tmp_path):
    kinds = list(
        itertools.product(("xyzw", "wxyz"), ("sensor_to_frame", "frame_to_sensor"), ("gcrs", "teme", "itrs", "orbital"))
    )
    trackers = [
        {
            "columns": [f"q{n}_{i}" for i in range(4)],
            "order": order,
            "direction": direction,
            "frame": frame,
            "noise_arcsec": 0.01,
        }
        for n, (order, direction, frame) in enumerate(kinds, 1)
    ]
    (tmp_path / "stars.toml").write_text(
        "start_time = 2025-05-12T06:00:00Z\nduration_s = 20\nsample_s = 2\n"
        'start = { frame = "orbital", turn_deg = [170, 20, 0] }\n'
        "body.inertia_kg_m2 = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]\nscatter.misalignment_deg = 0\n"
        "instruments.star_trackers = { wrong_share = 0, sun_exclusion_deg = 0 }\n"
    )
    mission = {"name": "stars", "star_trackers": trackers}
    flight = received(tmp_path / "out", tmp_path / "stars.toml", mission=mission)
    frames = {
        name: Rotation.from_matrix(frame.rotation_at(flight.times).T)
        for name, frame in (("teme", TEME), ("itrs", itrs))
    }
    frames |= {"gcrs": Rotation.identity(), "orbital": flight.orbital}
    # The bytes themselves: 16 of header and clock, the floats, and a checksum.
    raw = (
        np.frombuffer((tmp_path / "out" / "pass.bin").read_bytes(), np.uint8)
        .reshape(11, -1)[:, 16:-2]
        .copy()
        .view(">f4")
    )
    fields = [each.name for each in load_profile(tmp_path / "out" / "mission.toml").frame.fields[2:]]
    for tracker, (order, direction, frame) in zip(trackers, kinds, strict=True):
        sent = Rotation.from_quat(
            pd.DataFrame(raw.astype(float), columns=fields)[tracker["columns"]].to_numpy(), scalar_first=order == "wxyz"
        )
        found = frames[frame] * (sent if direction == "sensor_to_frame" else sent.inv())
        assert np.degrees((found.inv() * flight.attitude).magnitude()).max() < 1e-3, tracker


def test_a_tracker_with_a_flag_repeats_its_last_solution_while_blind(tmp_path):
    mission = {"star_trackers": [{"columns": ["a", "b", "c", "d"], "valid_column": "ok"}]}
    changes = {"duration_s": 1000, "mission": mission, "instruments": {"star_trackers": {"max_rate_deg_s": 9}}}
    table = received(tmp_path, "cubesat-tumbling", **changes).table
    valid, changed = table["star_tracker_1_valid"][1:], table["star_tracker_1_q_x"].diff()[1:] != 0
    assert 0.1 < valid.mean() < 0.9 and (changed == (valid == 1)).all()


def test_the_onboard_attitude_has_a_fixed_and_a_slow_error(three_axis):
    sent = vectors(three_axis.table, "onboard_q_{}", "xyzw")
    rows = np.isfinite(sent[:, 0])
    errors_deg = (
        three_axis.attitude[rows].inv() * three_axis.orbital[rows] * Rotation.from_quat(sent[rows])
    ).as_rotvec(degrees=True)
    assert errors_deg.mean(axis=0) == pytest.approx([0.6, -0.4, 0.8], abs=0.15)
    assert rms(errors_deg - errors_deg.mean(axis=0)) == pytest.approx(0.5 * math.sqrt(3), rel=0.3)


@pytest.mark.parametrize("level_nt", [10, 300])
def test_a_scenario_sets_the_field_that_igrf_lacks(level_nt):
    def field_gcrs_nt(unmodelled_nt):
        truth = fly("tns0-settled", {"sample_s": 60, "field": {"unmodelled_nt": unmodelled_nt}}).truth
        return Rotation.from_quat(vectors(truth, "q_{}", "xyzw")).apply(vectors(truth, "field_body_{}_nt"))

    assert rms(field_gcrs_nt(level_nt) - field_gcrs_nt(0)) == pytest.approx(level_nt * math.sqrt(3), rel=0.2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": {"wheels_rpm": [1]}}, "a speed for each of the mission's 3 wheels"),
        ({"mission": {"wheels": [{"column": "w"}]}}, "wheels needs an axis"),
        ({"mission": {"panels": [{"column": "p"}]}}, "'p' needs a normal"),
        ({"instruments": {"gyro": {"period_s": 0.001}}, "duration_s": 9000}, "over 2,000,000 samples"),
    ],
)
def test_what_cannot_be_simulated_is_named(changes, words):
    with pytest.raises(InputError, match=f"cubesat-three-axis.*{words}"):
        simulate("cubesat-three-axis", changes={"duration_s": 10} | changes)
