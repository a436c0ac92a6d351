"""Where the data cannot give the attitude, it must not come back as good; where they can, faults must not stop it."""

import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from sgp4.io import fix_checksum

from attpipe.estimation import history
from attpipe.mission.body import Body
from attpipe.mission.profile import load_profile
from attpipe.mission.sensors import Regressor
from attpipe.pipeline import calibrate, estimate, finishing, ingest, process, simulate
from attpipe.products.attitude.columns import in_body, vectors
from attpipe.products.attitude.comparison import attitude_errors_deg
from support import fly_and_process, process_table, rms, shared, smoother_score, write_frames

ONE_ORBIT = {"duration_s": 5600, "sample_s": 2}
OPTICAL = [f"pd_{number}" for number in range(1, 7)] + ["uv", "ir"]


class Case(NamedTuple):
    table: pd.DataFrame  # the telemetry, as a team would keep it
    elements: list[str]
    truth: pd.DataFrame | Path


@cache
def flight_of(case):
    """A TNS-0 flight from our own simulator; or, if it is named "simulated/...", from the independent one."""
    if "/" in case:
        folder = shared(case)
        return Case(
            pd.read_csv(folder / "telemetry.csv"), (folder / "orbit.tle").read_text().splitlines(), folder / "truth.csv"
        )
    if case == "magonly":
        return flight_of("tumbling")._replace(table=flight_of("tumbling").table.drop(columns=OPTICAL))
    with tempfile.TemporaryDirectory() as folder:
        simulation = simulate(f"tns0-{case}", seed=7, out=folder, plots=False)
        table = ingest(Path(folder) / "pass.bin").rename(columns=lambda name: name.removesuffix("_nt"))
    return Case(table, simulation.element_lines, simulation.truth)


def simulated_table(case):
    return flight_of(case).table.copy()


def orbit_of(case, folder):
    (folder / "orbit.tle").write_text("\n".join(flight_of(case).elements))
    return folder / "orbit.tle"


def run_case(case, table, folder, **options):
    result = process_table(table, folder, options.pop("orbit", orbit_of(case, folder)), **options)
    return result, smoother_score(result, flight_of(case).truth)


def moved_orbit(folder, node_deg=0, anomaly_deg=0):
    first, second = flight_of("tumbling").elements
    node, anomaly = (float(second[17:25]) + node_deg) % 360, (float(second[43:51]) + anomaly_deg) % 360
    (folder / "moved.tle").write_text(
        f"{first}\n{fix_checksum(f'{second[:17]}{node:8.4f}{second[25:43]}{anomaly:8.4f}{second[51:]}')}\n"
    )
    return folder / "moved.tle"


def says(result, words):
    return any(words in line for line in result.summary["warnings"])


@pytest.mark.parametrize("case", ["tumbling", "magonly"])
@pytest.mark.parametrize("move", [{"anomaly_deg": 90}, {"node_deg": 60}, {"node_deg": 20}])
def test_a_wrong_orbit_is_never_good(case, move, tmp_path):
    result, score = run_case(case, simulated_table(case)[:5000:5], tmp_path, orbit=moved_orbit(tmp_path, **move))
    assert score["good"] == 0
    assert says(result, "orbit")


def test_an_along_track_error_becomes_the_time_offset(tmp_path):
    table = simulated_table("tumbling")[:5000:3]
    result, score = run_case("tumbling", table, tmp_path, orbit=moved_orbit(tmp_path, anomaly_deg=2))
    assert result.calibration["time"]["offset_s"] == pytest.approx(-2 / 360 * 86_400 / 15.55, abs=1)
    assert score["good"] == 1 and score["attitude_rms_deg"] < 0.4


@pytest.mark.parametrize("every", [20, 25, 30])
def test_a_spin_too_fast_for_its_sampling_is_never_good(every, tmp_path):
    result, score = run_case("fast", simulated_table("fast")[:4000:every], tmp_path)
    assert not score["good"]
    assert says(result, "too fast")


@pytest.mark.parametrize(("first", "every"), [(0, 6), (1, 6), (0, 7)])
def test_a_real_spin_that_aliases_to_a_slow_one_is_caught(first, every, tmp_path):
    table = pd.read_csv(shared("flight/suchai3/suchai3_2023-09-04.csv"))[first::every]
    result = process_table(table, tmp_path, shared("flight/suchai3/sat000052191.txt"), "suchai3", ignore=["gyro"])
    assert result.summary["quality"]["good"] == 0
    assert says(result, "too fast")


@pytest.mark.parametrize("samples", [8, 30, 60])
def test_a_short_look_at_the_field_leaves_the_turn_about_it_open(samples, tmp_path):
    result, score = run_case("magonly", simulated_table("magonly")[3900 : 3900 + samples], tmp_path)
    assert set(result.attitude["quality"]) == {"weak"}
    assert score["within_3_sigma"] == 1


def test_a_magnets_tumble_is_followed_with_no_inertia_or_dipole_given(tmp_path):
    profile = load_profile("tns0").model_copy(update={"body": Body()})
    _, score = run_case(
        "simulated/tumbling", simulated_table("simulated/tumbling")[6000:11000:2], tmp_path, mission=profile
    )
    assert score["good"] > 0.95
    assert score["worst_good_deg"] < 2


def test_the_constant_rate_model_is_chosen_where_the_inertia_fits_worse(tmp_path):
    """The station is held by its gyrodines, so a free body's equations do not describe it."""
    table = pd.read_csv(shared("flight/iss/astropi_2022-01-31.csv"))[10:4000:4]
    profile = load_profile(shared("missions/astropi.toml")).model_copy(update={"body": load_profile("tns0").body})
    result = process_table(table, tmp_path, shared("flight/iss/iss.tle"), profile)
    assert result.calibration["motion_model"] == "constant_rate"
    assert result.summary["motion"]["kind"] == "Earth-pointing"


def test_a_free_bodys_equations_are_not_forced_on_a_held_cubesat(tmp_path):
    simulation = simulate("cubesat-held", out=tmp_path, changes={"sample_s": 20}, plots=False)
    profile = simulation.profiles[0].model_copy(update={"body": load_profile("tns0").body})
    result = process(tmp_path / "pass.bin", profile)
    assert result.calibration["motion_model"] != "dynamic"
    assert result.summary["motion"]["kind"] == "Earth-pointing"
    assert smoother_score(result, simulation.truth)["attitude_rms_deg"] < 3


@pytest.mark.parametrize(("case", "limit_deg"), [("simulated/settled", 0.5), ("settled", 1)])
def test_noise_levels_come_from_the_data(case, limit_deg, tmp_path):
    stock = load_profile("tns0")
    for guess_nt in (20, 1000):
        profile = stock.model_copy(
            update={"magnetometer": stock.magnetometer.model_copy(update={"noise_nt": guess_nt})}
        )
        result, score = run_case(case, simulated_table(case), tmp_path, mission=profile)
        assert result.calibration["noise"]["mag_x_nt"] == pytest.approx(100, rel=0.15)
        assert score["attitude_rms_deg"] < limit_deg


def test_ir_improves_a_settled_pass_in_eclipse(tmp_path):
    errors = {"with": [], "without": []}
    for seed in range(3):
        truth = simulate("tns0-settled", seed=seed, out=tmp_path, plots=False).truth
        for name, ignore in (("with", []), ("without", ["ir"])):
            result = process(tmp_path / "pass.bin", ignore=ignore)
            errors[name].append(smoother_score(result, truth[truth["sunlit"] == 0])["attitude_rms_deg"])
    assert np.mean(errors["with"]) < 0.8 * np.mean(errors["without"])


def test_the_sun_in_the_ir_sensors_view_does_no_harm(tmp_path):
    table = simulated_table("tumbling")[::2]
    before, plain = run_case("tumbling", table, tmp_path)
    cosine = -in_body(before.attitude, vectors(before.attitude, "sun_gcrs_{}"))[:, 0]
    in_view = (cosine > np.cos(np.radians(7))) & (before.attitude["sunlit"] > 0).to_numpy()
    assert in_view.sum() >= 5
    table.loc[in_view, "ir"] = 1.1  # just what a horizon crossing reads
    after, dazzled = run_case("tumbling", table, tmp_path)
    assert dazzled["attitude_rms_deg"] == pytest.approx(plain["attitude_rms_deg"], abs=0.005)
    assert "ir" not in after.summary["rejected"]["outlier"]


def test_a_drifting_bias_and_a_regressor_are_followed(tmp_path):
    table = simulated_table("tumbling")[:6000:2]
    table["heater_a"] = (table.index // 700 % 2) * 0.5
    table["mag_x"] += 3000 * table["heater_a"]
    table["mag_z"] += (drift_nt := 1500 * np.sin(table.index / 1500))
    stock = load_profile("tns0")
    magnetometer = stock.magnetometer.model_copy(update={"regressors": (Regressor(column="heater_a"),)})
    result, score = run_case(
        "tumbling", table, tmp_path, mission=stock.model_copy(update={"magnetometer": magnetometer})
    )
    assert result.calibration["magnetometer"]["nt_per_aux_heater_a"] == pytest.approx([3000, 0, 0], abs=100)
    assert np.std(result.attitude["bias_z_nt"].to_numpy() - drift_nt) < 60
    assert score["good"] == 1 and score["attitude_rms_deg"] < 0.4


def test_a_step_of_the_bias_is_not_taken_for_a_turn(tmp_path):
    table = simulated_table("magonly")[:6000:2]
    table.loc[3000:, "mag_x"] += 3000
    result, score = run_case("magonly", table, tmp_path)
    (event,) = result.summary["events"]
    assert (event["kind"], event["step_nt"]) == ("bias_step", pytest.approx(3000, abs=200))
    assert score["attitude_rms_deg"] < 0.8


def test_every_fault_at_once_is_survived_and_counted(tmp_path):
    faults = [
        {"kind": "dropout", "start_s": 1000, "duration_s": 600},
        {"kind": "dropout", "share": 0.05},
        {"kind": "bit_errors", "rate": 1e-4},
        {"kind": "repeats", "share": 0.02},
        {"kind": "clock_reset", "start_s": 5000, "duration_s": 200},
        {"kind": "spikes", "column": "mag_x", "share": 0.01, "size": 30_000},
        {"kind": "stuck", "column": "mag_y", "start_s": 3000, "duration_s": 120},
        {"kind": "saturated", "column": "pd_1", "limit": 2.2},
        {"kind": "bias_drift", "nt_per_hour": [300, 0, 0]},
    ]
    simulation, result = fly_and_process(tmp_path, "tns0-tumbling", 3, ONE_ORBIT | {"faults": faults})
    score, summary = smoother_score(result, simulation.truth), result.summary
    assert score["good"] > 0.98 and score["attitude_rms_deg"] < 0.5
    assert {"bad_checksum_frames", "repeated_rows", "reset_clock_rows"} <= set(summary["dropped"])
    assert 10 < summary["rejected"]["outlier"]["mag_x_nt"] < 40
    assert 45 < summary["rejected"]["stuck"]["mag_y_nt"] <= 60
    assert summary["rejected"]["saturated"]["pd_1"] == (result.telemetry["pd_1"] > 2.1995).sum() > 0
    assert [event["kind"] for event in summary["events"]] == ["gap", "gap"]
    assert result.attitude["arc"].max() == 2


def test_a_dead_or_miswired_diode_costs_only_itself(tmp_path):
    table = simulated_table("tumbling")[:6000:2].assign(pd_2=0.02)
    table["pd_1"] = table["pd_3"]
    result, score = run_case("tumbling", table, tmp_path)
    assert says(result, "pd_1 does not follow") and says(result, "pd_2")
    assert score["good"] > 0.8 and score["attitude_rms_deg"] < 0.5


def test_the_filterpy_engine_agrees_with_the_compiled_one(tmp_path):
    simulate("tns0-tumbling", seed=1, out=tmp_path, changes={"duration_s": 3000, "sample_s": 4}, plots=False)
    compiled, reference = (process(tmp_path / "pass.bin", engine=engine).attitude for engine in ("numba", "filterpy"))
    for prefix in ("", "filter_"):
        quaternions = (vectors(table, prefix + "q_{}", "xyzw") for table in (compiled, reference))
        assert rms(attitude_errors_deg(*quaternions)) < 1e-3
        assert vectors(reference, prefix + "sigma_{}_deg") == pytest.approx(
            vectors(compiled, prefix + "sigma_{}_deg"), rel=0.01
        )


def test_blocks_of_a_long_pass_join_without_a_seam(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "BLOCK_SAMPLES", 1000)
    simulation, result = fly_and_process(tmp_path, "tns0-tumbling", 4, ONE_ORBIT)
    assert smoother_score(result, simulation.truth)["worst_good_deg"] < 0.8
    assert set(result.attitude["arc"]) == {0} and result.summary["quality"]["good"] == 2801
    quaternions = vectors(result.attitude, "q_{}", "xyzw")
    assert (np.sum(quaternions[1:] * quaternions[:-1], axis=1) > 0.99).all()


@pytest.mark.parametrize(
    ("case", "ways", "share"), [("simulated/tumbling", (process, estimate), 0.5), ("tumbling", (process,), 0.7)]
)
def test_other_passes_help_a_short_one_and_no_data_count_twice(case, ways, share, tmp_path):
    table, orbit = simulated_table(case), orbit_of(case, tmp_path)
    for name, rows in (("a", slice(0, 900)), ("b", slice(5000, 5900)), ("short", slice(7000, 7120))):
        table[rows].to_csv(tmp_path / f"{name}.csv", index=False)
        ingest(tmp_path / f"{name}.csv", orbit=orbit, out=tmp_path / name)

    def gain_sigma(calibration):
        return np.trace(calibration["magnetometer"]["gain_sigma"])

    one, both = calibrate(tmp_path / "a"), calibrate([tmp_path / "a", tmp_path / "b"], out=tmp_path / "both")
    assert len(both["passes"]) == 2 and gain_sigma(both) < 0.8 * gain_sigma(one)
    earlier, truth = tmp_path / "both" / "calibration.json", flight_of(case).truth
    alone = smoother_score(process(tmp_path / "short"), truth)
    for way in ways:
        score = smoother_score(way(tmp_path / "short", calibration=earlier), truth)
        assert score["sigma_rms_deg"] < share * alone["sigma_rms_deg"] and score["within_3_sigma"] > 0.9
    assert gain_sigma(calibrate(tmp_path / "a", calibration=earlier)) == pytest.approx(gain_sigma(one), rel=0.1)


def test_a_wild_first_reading_and_a_late_magnetometer(tmp_path):
    table = simulated_table("tumbling")[:700]
    table.loc[0, "pd_1"], table.loc[:299, ["mag_x", "mag_y", "mag_z"]] = 1e20, np.nan
    _, score = run_case("tumbling", table, tmp_path)
    assert score["good"] > 0.55 and score["worst_good_deg"] < 2


@pytest.mark.parametrize("change", [{"mag_x": lambda rows: -rows["mag_x"]}, {"mag_x": 0, "mag_y": 0, "mag_z": 0}])
def test_a_mirrored_or_dead_magnetometer_is_never_good(change, tmp_path):
    result, score = run_case("tumbling", simulated_table("tumbling")[:600].assign(**change), tmp_path)
    assert not score["good"] and result.summary["warnings"]


def test_an_attitude_that_rests_on_sun_sensors_is_not_good_while_one_of_them_disagrees(tmp_path):
    simulate("tns0-settled", seed=1, out=tmp_path, changes={"duration_s": 86_400, "sample_s": 1}, plots=False)
    table, truth = ingest(tmp_path / "pass.bin"), pd.read_parquet(tmp_path / "truth.parquet")
    write_frames(table[40_000:40_500], tmp_path / "sound.bin")
    assert smoother_score(process(tmp_path / "sound.bin"), truth)["good"] > 0.5  # or marking all weak would pass
    for first, diode, share in ((40_000, "pd_4", 0.6), (60_000, "pd_4", 0.6), (65_000, "pd_3", 0.8)):
        rows = table[first : first + 500]
        write_frames(rows.assign(**{diode: share * rows[diode]}), tmp_path / "dimmed.bin")
        assert not smoother_score(process(tmp_path / "dimmed.bin"), truth)["worst_good_deg"] > 5


def test_a_long_pass_is_the_same_on_one_thread_as_on_two(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "BLOCK_SAMPLES", 700)
    _, on_two = fly_and_process(tmp_path, "tns0-tumbling", 4, ONE_ORBIT)
    monkeypatch.setattr(finishing, "_THREADS", 1)
    pd.testing.assert_frame_equal(process(tmp_path / "pass.bin").attitude, on_two.attitude, check_exact=True)
