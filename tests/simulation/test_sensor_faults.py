"""The faults of controlled satellites, against closed forms, the truth, and the same seed without the fault."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from skyfield.api import EarthSatellite, Star, load, load_file

from attpipe.pipeline import InputError, simulate
from attpipe.products.attitude.columns import vectors
from attpipe.simulation.laws import Command
from support import fly, rms

FREE = {
    "body": {"gravity_gradient": False, "drag": {"areas_m2": [0, 0, 0]}},
    "mission": {"body": {"inertia_kg_m2": np.diag([0.09, 0.13, 0.06]).tolist(), "dipole_a_m2": [0, 0, 0]}},
}
AT_EACH_SAMPLE = {"period_s": 1, "offset_s": 0}
NEVER_BLIND = {"wrong_share": 0, "sun_exclusion_deg": 0, "earth_exclusion_deg": 0} | AT_EACH_SAMPLE
RPM = np.pi / 30


def sent(changes, law=None, scenario="cubesat-three-axis"):
    """The run, and the floats of its frames under the profile's column names. Only the first rows may be absent."""
    flight = simulate(scenario, seed=1, changes={"duration_s": 200, "sample_s": 1} | changes, law=law)
    names = [field.name for field in flight.profiles[0].frame.fields[2:]]
    floats = np.frombuffer(flight.frames, np.uint8).reshape(-1, 18 + 4 * len(names))[:, 16:-2].copy().view(">f4")
    time_s = (flight.truth["time"] - flight.truth["time"][0]).dt.total_seconds()
    return flight, pd.DataFrame(floats.astype(float), columns=names, index=time_s[-len(floats) :])


def ramp(**keys):
    """The stamps of a wheel that speeds up evenly, and the instants that its readings show."""
    changes = FREE | {
        "start": {"frame": "gcrs", "wheels_rpm": [0, 0, 0]},
        "scatter": {"misalignment_deg": 0, "inertia": 0},
    }

    def readings(keys, first_rpm):
        changes["start"]["wheels_rpm"][1] = first_rpm
        wheels = {"wheels": {"noise_rpm": 0} | AT_EACH_SAMPLE | keys}
        return sent(changes | {"instruments": wheels}, lambda now: Command(torque_n_m=[0, -1e-5, 0]))[1]["wheel_y_rpm"]

    rpm_per_s = readings({}, 0)[1.0]
    found = readings(keys, 100 * rpm_per_s).dropna()
    return found.index.to_numpy(), found.to_numpy() / rpm_per_s - 100


def test_a_late_reading_is_of_an_earlier_instant_and_none_is_from_before_the_start():
    time_s, taken_s = ramp(latency_s=1.3)
    assert time_s[0] == 2 and time_s - taken_s == pytest.approx(1.3, abs=1e-3)


def test_polled_values_are_stale_by_a_varying_age_and_never_go_back():
    time_s, taken_s = ramp(stale_s=[0, 2])
    ages_s = time_s - taken_s
    assert -1e-3 < ages_s.min() < 0.1 and 1.8 < ages_s.max() < 2.001 and np.diff(taken_s).min() == 0
    time_s, taken_s = ramp(stale_s=[1, 1], stale_share=0.2)
    assert set(np.round(time_s - taken_s, 2)) == {0, 1} and np.mean(time_s - taken_s) == pytest.approx(0.2, abs=0.08)


@pytest.mark.parametrize("starts_at_zero", [False, True])
def test_a_filter_follows_a_ramp_as_its_differential_equation_says(starts_at_zero):
    time_s, found = ramp(time_constant_s=3, starts_at_zero=starts_at_zero)
    assert found == pytest.approx(time_s - 3 + (3 - 100 * starts_at_zero) * np.exp(-time_s / 3), abs=1e-3)


def test_every_kind_takes_a_latency_and_a_filter():
    """A short filter is nearly a delay, so the two must change each column alike. The noise is the same in all runs."""
    kinds = ["magnetometer", "magnetometers", "gyro", "ir", "photodiodes", "panels", "sun_vectors", "star_trackers"]
    kinds += ["wheels", "onboard_attitude"]
    quiet = {"noise": 1e-6, "normal": [1, 0, 0]}
    mission = {
        "magnetometer": {"columns": ["mx", "my", "mz"], "noise_nt": 1e-6},
        "magnetometers": [{"columns": ["m1", "m2", "m3"], "noise_nt": 1e-6}],
        "gyro": {"columns": ["gx", "gy", "gz"], "noise_deg_s": 1e-9},
        "ir": {"column": "ir", "space_level": 0, "earth_level": 1, "half_fov_deg": 90} | quiet,
        "photodiodes": [{"column": "pd"} | quiet],
        "panels": [{"column": "panel"} | quiet],
        "sun_vectors": [{"columns": ["s1", "s2", "s3"], "noise_deg": 1e-6}],
    }
    start = {"frame": "sun", "turn_deg": [0, -45, 0], "rate_deg_s": [0.1, 0.2, 0.3]}

    def table(**keys):
        instruments = {kind: AT_EACH_SAMPLE | keys for kind in kinds}
        instruments["star_trackers"] |= NEVER_BLIND
        instruments["wheels"] |= {"noise_rpm": 0}
        changes = {"duration_s": 40, "mission": mission, "instruments": instruments, "start": start}
        changes["orbit"] = {"node_deg": 140, "mean_anomaly_deg": 60}
        return sent(changes, lambda now: Command(torque_n_m=[1e-6] * 3))[1][5.0:]

    plain = table()
    late, smooth = table(latency_s=0.5) - plain, table(time_constant_s=0.5) - plain
    assert late.abs().max().min() > 0
    misses = (smooth - late).abs().mean() / late.abs().mean()
    assert misses[misses > 0.2].to_dict() == {}


def test_wheel_speeds_may_be_coarse_spiky_missing_or_unreported():
    faults = {"step_rpm": 20, "spike_share": 0.1, "missing_share": 0.3, "unreported": [1]}
    plain, (flight, faulty) = sent({})[1].filter(like="wheel").dropna(), sent({"instruments": {"wheels": faults}})
    assert [wheel.column for wheel in flight.profiles[0].wheels] == ["wheel_y_rpm", "wheel_z_rpm"]
    assert "wheel_x_rpm" not in faulty
    speeds = faulty.filter(like="wheel").loc[plain.index]
    errors = np.abs(speeds - plain[speeds.columns]).to_numpy().ravel()
    assert np.isnan(errors).mean() == pytest.approx(0.3, abs=0.06)
    errors = errors[np.isfinite(errors)]
    assert np.mean(errors > 11) == pytest.approx(0.1, abs=0.05) and np.abs(errors[errors > 11] - 500).max() < 10.01
    assert np.nanmax(np.abs(speeds / 20 - np.round(speeds / 20))) < 1e-4


@pytest.mark.parametrize("logged", [False, True])
def test_coils_in_a_closed_loop_are_commanded_from_the_logged_reading(logged):
    exact = dict.fromkeys(["gain", "non_orthogonality_deg", "coil_field_nt_per_a_m2", "panel_field_nt"], 0)
    changes = {"mission": {"coils": {"columns": ["cx", "cy", "cz"]}}, "actuators": {"max_dipole_a_m2": 9}}
    changes |= {"scatter": exact, "law": {"name": "b_dot", "logged_field": logged}}
    table = sent(changes, scenario="cubesat-tumbling")[1][:199.0]
    from_the_log = -2e-5 * 1e3 * table.filter(like="mag_").diff()[1.0:].to_numpy()
    miss = rms(table[["cx", "cy", "cz"]][1.0:].to_numpy() - from_the_log) / rms(from_the_log)
    assert miss < 1e-4 if logged else 0.05 < miss < 0.7


def test_coils_unload_the_wheels():
    changes = {"duration_s": 3000, "actuators": {"max_dipole_a_m2": 0.5}}
    law = {"targets": ["nadir"], "unloading_per_s": 0.003, "logged_field": True}
    momentum = vectors(fly("cubesat-three-axis", changes | {"law": law}).truth, "wheel_momentum_{}_n_m_s")
    assert np.linalg.norm(momentum[-1]) < 0.2 * np.linalg.norm(momentum[0])


def test_faces_may_have_another_response_and_a_gain_that_wanders():
    face = {"normal": [0, 0, 1], "noise": 1e-6}
    mission = {"panels": [{"column": "panel"} | face], "photodiodes": [{"column": "pd"} | face]}
    mission["sun_vectors"] = [{"columns": ["a", "b"], "noise_deg": 1e-6}]

    def lights(sun_vectors, **keys):
        instruments = {"panels": keys | {"scale_per_kelvin": 0, "regulated_share": 0}, "photodiodes": keys}
        instruments = {
            kind: keys | AT_EACH_SAMPLE for kind, keys in (instruments | {"sun_vectors": sun_vectors}).items()
        }
        # Over the day side, and facing away from the Earth.
        changes = {
            "orbit": {"node_deg": 50, "mean_anomaly_deg": 20},
            "start": {"frame": "orbital", "turn_deg": [170, 0, 0]},
        }
        flight, table = sent(changes | {"mission": mission, "instruments": instruments}, lambda now: Command())
        table = table.dropna(subset="pd")
        drawn = {"panel": flight.parameters["panel_1"], "pd": flight.parameters["pd_1"]}
        shares = [(table[name] - each["dark"]) / each["full_scale"] for name, each in drawn.items()]
        return np.transpose(shares), np.tan(np.radians(table[["a", "b"]].to_numpy()))

    plain, tangents = lights({})
    bent, scaled = lights({"tangent_scale": 1.05}, response_exponent=1.3)
    assert 0.3 < plain.min() < 0.99 and bent == pytest.approx(plain**1.3, abs=1e-4)
    assert scaled == pytest.approx(1.05 * tangents, abs=1e-5) and np.abs(tangents).max() > 0.1
    wandering, moved = lights({"slow_error_deg": 1}, slow_gain_error=0.03)
    for error, size in ((wandering / plain - 1, 0.03), (moved - tangents, np.radians(1))):
        assert 0.3 * size < rms(error) < 4 * size and rms(np.diff(error, axis=0)) < 0.03 * size
        assert np.abs(error[:, 0] - error[:, 1]).max() > 0.1 * size


def test_a_planned_slew_has_the_rate_of_least_jerk():
    law = {"targets": ["sun", "inertial"], "dwell_s": 400, "slew_s": 380, "period_s": 1}
    truth = fly("cubesat-three-axis", {"duration_s": 790, "law": law}).truth.set_index("time").asfreq("10s")[40:79]
    first, last = (Rotation.from_quat(each) for each in vectors(truth, "q_{}", "xyzw")[[0, -1]])
    turn_deg, share = np.degrees((first.inv() * last).magnitude()), np.linspace(0, 1, 39)
    assert turn_deg > 30 and np.degrees(last.magnitude()) < 0.1
    speeds = np.linalg.norm(vectors(truth, "rate_{}_deg_s"), axis=1)
    assert speeds == pytest.approx(turn_deg / 380 * 30 * share**2 * (1 - share) ** 2, abs=0.005)


@pytest.mark.parametrize("duration_s", [0, 20])
def test_a_deployment_slows_a_spin_and_keeps_the_momentum(duration_s):
    deployment = {"start_s": 10.5, "duration_s": duration_s, "inertia_kg_m2": np.diag([2, 3, 6]).tolist()}
    body = FREE["body"] | {"inertia_kg_m2": np.diag([1, 2, 3]).tolist(), "deployment": deployment}
    changes = {"duration_s": 40, "sample_s": 1, "start": {"rate_deg_s": [0, 0, 4]}, "scatter": {"inertia": 0}}
    truth = fly("cubesat-tumbling", FREE | changes | {"body": body}).truth
    opened = np.clip((np.arange(41) - 10.5) / max(duration_s, 1e-9), 0, 1)
    assert truth["rate_z_deg_s"].to_numpy() == pytest.approx(4 / (1 + opened), rel=3e-3)
    assert np.ptp(vectors(truth, "momentum_gcrs_{}_n_m_s"), axis=0).max() < 1e-9


def tracked(columns, **keys):
    """A noiseless tracker that looks to the zenith: the run, its readings, and the true attitudes."""
    changes = {"duration_s": 4, "mission": {"star_trackers": [{"columns": list(columns), "noise_arcsec": 1e-6}]}}
    changes |= {"instruments": {"star_trackers": NEVER_BLIND | keys}, "start": {"turn_deg": [160, 30, 20]}}
    flight, table = sent(changes, lambda now: Command())
    rows = table[columns[0]].notna().to_numpy()
    return (
        flight,
        table[list(columns)][rows].to_numpy(),
        Rotation.from_quat(vectors(flight.truth, "q_{}", "xyzw")[rows]),
    )


def test_a_tracker_may_send_what_its_profile_does_not_say():
    flight, numbers, _ = tracked("abcd", order="wxyz", direction="frame_to_sensor", frame="orbital")
    assert flight.profiles[0].star_trackers[0].model_fields_set == {"columns", "noise_arcsec"}
    first = Rotation.from_quat(numbers[0], scalar_first=True).inv()
    assert first.as_rotvec(degrees=True) == pytest.approx([160, 30, 20], abs=1e-3)


def test_three_columns_are_the_boresights_place_and_the_position_angle_of_y():
    _, numbers, attitudes = tracked("abc")
    ra, dec, roll = np.radians(numbers.T)
    boresight = np.c_[np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
    east = np.c_[-np.sin(ra), np.cos(ra), 0 * ra]
    up = np.cos(roll)[:, None] * np.cross(boresight, east) + np.sin(roll)[:, None] * east
    assert attitudes.apply([0, 0, 1]) == pytest.approx(boresight, abs=1e-6)
    assert attitudes.apply([0, 1, 0]) == pytest.approx(up, abs=1e-6)


def test_an_uncorrected_tracker_reports_the_star_that_skyfield_sees_on_its_boresight():
    flight, numbers, attitudes = tracked("abcd", aberration="uncorrected")
    x, y, z = Rotation.from_quat(numbers[0]).apply([0, 0, 1])
    star = Star(ra_hours=np.arctan2(y, x) * 12 / np.pi, dec_degrees=np.degrees(np.arcsin(z)))
    ephemeris = load_file(str(files("skyfield_data") / "data" / "de421.bsp"))
    observer = ephemeris["earth"] + EarthSatellite(*flight.element_lines)
    seen = observer.at(load.timescale().from_datetime(flight.truth["time"][0])).observe(star).apparent().position.au
    ephemeris.close()
    arcsec = (
        np.degrees(np.linalg.norm([seen / np.linalg.norm(seen), (x, y, z)] - attitudes[0].apply([0, 0, 1]), axis=1))
        * 3600
    )
    assert arcsec[0] < 0.1 and arcsec[1] > 5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"instruments": {"gyro": {"stale_s": [2, 1]}}}, "the least age and then the greatest"),
        ({"instruments": {"gyro": {"starts_at_zero": True}}}, "needs a time_constant_s"),
        ({"instruments": {"wheels": {"unreported": [4]}}}, "the mission's 3 wheels"),
        ({"law": {"unloading_per_s": 0.01}}, "actuators.max_dipole_a_m2"),
    ],
)
def test_a_fault_that_cannot_be_simulated_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        simulate("cubesat-three-axis", changes=changes)
