"""A program that was written against each release: every name, function, argument, flag, key and column of it."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w

import attpipe
from attpipe.mission.profile import load_profile
from attpipe.pipeline import (
    InputError,
    Result,
    calibrate,
    compare,
    contacts,
    estimate,
    export,
    ingest,
    load_result,
    nightly,
    process,
    simulate,
    validate,
)
from attpipe.simulation.laws import BundledLaw, Command, Passive, Situation
from support import RELEASES, run_here
from surface import surface

pytestmark = pytest.mark.usefixtures("released")
each_release = pytest.mark.parametrize("commit", RELEASES)
since_the_second = pytest.mark.parametrize("commit", RELEASES[1:])
MISSION, ORBIT, EARLIER = "sim/mission.toml", "sim/pass.tle", "result/calibration.json"
GIVEN = f"--mission {MISSION} --orbit {ORBIT}"
IGNORE = "--ignore gyro --ignore photodiodes --ignore uv --ignore ir"
QUATERNION = "--columns q_w,q_x,q_y,q_z --order wxyz --direction sensor_to_frame --frame gcrs --time-column time"
# Each release's commands use the flags that it was the first to offer.
COMMANDS = {}
COMMANDS["251282e"] = f"""--version
simulate --list
simulate scenario.toml --show
simulate scenario.toml --seed 1 --out sim
process sim/pass.bin {GIVEN} --out result --ignore ir --calibration staged/calibration.json --engine numba
ingest sim/pass.bin {GIVEN} --out staged
calibrate staged {GIVEN} --out staged {IGNORE} --calibration {EARLIER}
estimate staged {GIVEN} --out again --ignore uv --calibration {EARLIER} --engine filterpy
export result --format aem --out exports/pass.aem --good-only
export result --format stk --out exports/pass.a
export result --format csv --out exports/plain.csv --euler
contacts result --station 40,-100,150 --hours 6 --min-elevation 1 --members 4 {GIVEN} --out exports/contacts.csv
compare result sim/truth.parquet --out score
validate scenario.toml --runs 1 --seed 2 --ignore ir --workers 1 --out validation
nightly inbox --archive archive {GIVEN} --workers 1 --scheduler= --settle 0 --wait 1 --json
init pass.csv --out new.toml
bench turns turns.csv --unit uT"""
COMMANDS["be9125f"] = f"""simulate scenario.toml --seed 1 --out sim --force
process third.bin {GIVEN} {IGNORE} --out again --force
ingest third.bin {GIVEN} --out staged --force
calibrate staged {IGNORE} --force
estimate staged --force
export result --format aem --out exports/pass.aem
export result --format stk --out turns.csv --force
export result --format csv --out -
contacts result --station 40,-100 --hours 1 --members 2 --out exports/contacts.csv --force
compare result exports/plain.csv {QUATERNION} --day-first --out score --force
validate scenario.toml --runs 1 {IGNORE} --scheduler= --out validation --force
nightly inbox --archive archive --workers 1 --settle 0 --force
init pass.csv --decoder= --out draft.toml --force"""
# Under these, the keys are the names of whatever happened in one fit, such as the channels that had an outlier.
BY_CHANCE = re.compile(r"(weak|rejected\.\w+|last_state\.by_parameters|motion\.modes|events)\.")


def read_json(path):
    return json.loads(Path(path).read_text())


def paths_in(document, path=""):
    """The dotted keys of nested tables."""
    if isinstance(document, list):
        return {inner for each in document for inner in paths_in(each, path)}
    if not isinstance(document, dict):
        return set()
    return {inner for key, each in document.items() for inner in (path + key, *paths_in(each, f"{path}{key}."))}


def assert_columns_are_kept(table, stored_path):
    assert (
        pd.read_parquet(stored_path).dtypes.astype(str).to_dict().items() <= table.dtypes.astype(str).to_dict().items()
    )


def assert_keys_are_kept(folder, stored_folder):
    for name in ("summary.json", "calibration.json"):
        lost = paths_in(read_json(f"{stored_folder}/{name}")) - paths_in(read_json(f"{folder}/{name}"))
        assert {path for path in lost if not BY_CHANCE.match(path)} == set()
    then, now = (read_json(f"{each}/calibration.json")["parameters"] for each in (stored_folder, folder))
    assert {row["name"] for row in then} <= {row["name"] for row in now}


def up_to(commit):
    return RELEASES[: RELEASES.index(commit) + 1]


def every_key(commits, kind):
    paths = (Path(__file__).with_name(commit) / "every_key.toml" for commit in commits)
    return [each for path in paths for each in tomllib.loads(path.read_text())[kind]]


@each_release
def test_every_name_argument_field_flag_and_key_is_still_offered():
    then, now = read_json("surface.json"), surface()
    for name, arguments in then["functions"].items():
        by_position = [[each[0] for each in listed if each[1]] for listed in (arguments, now["functions"][name])]
        assert by_position[1][: len(by_position[0])] == by_position[0], name
        assert {each[0] for each in arguments} <= {each[0] for each in now["functions"][name]}, name
        assert {each[0] for each in now["functions"][name] if each[2]} <= {each[0] for each in arguments if each[2]}
    for name, fields in then["classes"].items():
        assert now["classes"][name][: len(fields)] == fields
    for part in ("names", "flags", "choices", "keys"):
        for name, offered in then.get(part, {}).items():  # the first release's list has no names or choices
            assert set(offered) - set(now[part][name]) == set(), name


@pytest.mark.parametrize("commit", RELEASES[-1:])  # whose files have every column and key of the earlier ones
def test_the_functions_take_each_argument_and_give_each_column_and_key():
    stages = []
    given = {"mission": MISSION, "orbit": ORBIT, "progress": stages.append}
    result = process(inputs=["sim/pass.bin"], out="new", ignore=(), calibration=None, engine="numba", **given)
    assert isinstance(result, Result) and result.folder == Path("new") and stages
    assert_columns_are_kept(result.attitude, "result/attitude.parquet")
    assert_columns_are_kept(result.telemetry, "result/telemetry.parquet")
    assert_keys_are_kept("new", "result")
    assert compare(result, "result/attitude.parquet").loc["smoother", "attitude_rms_deg"] < 1.5

    assert ingest(inputs="sim/pass.bin", out="steps", **given).attrs.keys() >= {"dropped", "counts", "warnings"}
    assert calibrate(passes=["steps"], out="steps", ignore=["uv"], calibration=EARLIER, **given)["method"] == "joint"
    staged = estimate(folder="steps", out="steps", ignore="uv", calibration=EARLIER, engine="numba", **given)
    assert "uv" not in staged.summary["residuals"] and load_result(folder="steps").summary == staged.summary
    copy = Result(result.telemetry, result.attitude, result.calibration, result.summary)
    assert len(copy.attitude_at(times=result.attitude["time"][:3])) == 3
    assert export(result=copy, format="csv", out="new.csv", euler=True, good_only=True) == []
    assert list(pd.read_csv("new.csv")) == list(pd.read_csv("exports/euler.csv"))
    table = contacts(result="new", station=(40, -100), hours=6, min_elevation_deg=1, members=4, **given)
    assert list(table) == list(pd.read_csv("exports/contacts.csv")) and "warnings" in table.attrs
    scores = compare(result=result, truth=pd.read_parquet("sim/truth.parquet"), out="new")
    runs = validate(scenario="scenario.toml", runs=1, seed=1, ignore=[], workers=1, out="runs", progress=stages.append)
    assert_columns_are_kept(runs.reset_index(), "validation/validation.parquet")
    assert set(pd.read_parquet("validation/validation.parquet")["estimator"]) <= set(scores.index)
    night = nightly(inbox="inbox", archive="second", workers=1, scheduler=None, settle_s=0, wait_s=1, **given)
    assert paths_in(read_json("nightly.json")) <= paths_in(night)
    assert_columns_are_kept(pd.read_parquet("second/dataset"), "archive/dataset")
    with pytest.raises(InputError) as raised:
        process("absent.bin")
    assert raised.value.source == "absent.bin" and raised.value.cause


@since_the_second
def test_the_names_in_attpipe_take_the_arguments_that_the_second_release_added(monkeypatch):
    assert all(getattr(attpipe, name) for name in read_json("surface.json")["names"]["attpipe"])
    assert attpipe.process is process and isinstance(attpipe.__version__, str)
    quaternion = attpipe.triad(first_body=[1, 0, 0], second_body=[0, 0, 1], first_gcrs=[0, 1, 0], second_gcrs=[0, 0, 1])
    rates = attpipe.difference_rates_rad_s(time_s=[0, 1], quaternions=[[0, 0, 0, 1], quaternion], exact=True)
    assert rates[0] == pytest.approx([0, 0, np.pi / 2])
    rates = attpipe.bhur_rates_rad_s(time_s=[0, 1], field_body=[[1, 0, 0], [0, -1, 0]], chord_corrected=True)
    assert rates[1] == pytest.approx([0, 0, np.pi / 2])

    stated = {"order": "xyzw", "direction": "sensor_to_frame", "frame": "gcrs", "time_column": "time"}
    scores = attpipe.compare(
        "result", "exports/plain.csv", columns="q_x,q_y,q_z,q_w", day_first=True, force=True, **stated
    )
    assert scores.loc["smoother", "attitude_rms_deg"] < 1e-6 and scores.attrs["warnings"] == []
    attpipe.contacts("result", (40, -100), hours=1, members=2, out="pass.csv", force=True)
    assert list(pd.read_csv("pass.csv")) == list(pd.read_csv("exports/contacts.csv"))

    monkeypatch.chdir("three_axis")
    table = attpipe.ingest("sim/pass.bin", MISSION, force=True)
    result = attpipe.process(table, tomllib.loads(Path(MISSION).read_text()), ORBIT, "new", force=True)
    assert_columns_are_kept(result.attitude, "result/attitude.parquet")
    assert_columns_are_kept(result.telemetry, "result/telemetry.parquet")
    assert_keys_are_kept("new", "result")
    assert tomllib.loads(load_result("result").suggested)["name"] == "cubesat-three-axis"
    assert {"pointing", "rate", "accuracy"} <= result.figures().keys()
    assert "cubesat-three-axis" in result._repr_html_()
    flown = attpipe.simulate("cubesat-three-axis", out="flown", changes={"duration_s": 20}, plots=False, force=True)
    assert_columns_are_kept(flown.truth, "sim/truth.parquet")
    assert_columns_are_kept(flown.commands, "sim/commands.parquet")
    assert paths_in(read_json("sim/truth.json")) <= paths_in(read_json("flown/truth.json"))


def test_a_law_is_told_and_may_answer_the_same():
    def law(now):
        assert isinstance(now, Situation) and now.field_body_nt == pytest.approx(now.in_body(now.field_gcrs_nt))
        return Command(dipole_a_m2=(0.1, 0, 0), torque_n_m=(0, 0, 0), gimbal_torque_n_m=(0, 0, 0), hold_s=5)

    changes = {"duration_s": 60, "actuators": {"max_dipole_a_m2": 1}}
    flown = simulate(scenario="scenario.toml", seed=1, out="new", changes=changes, law=law, plots=False, progress=print)
    assert_columns_are_kept(flown.truth, "sim/truth.parquet")
    assert_columns_are_kept(flown.commands, "sim/commands.parquet")
    assert paths_in(read_json("sim/truth.json")) <= paths_in(read_json("new/truth.json"))
    assert np.allclose(flown.commands.filter(like="_x_a_m2"), 0.1) and flown.frames == Path("new/pass.bin").read_bytes()
    assert BundledLaw and Passive().name == "passive"


@each_release
def test_the_commands_take_each_flag_and_replace_the_releases_own_files(commit):
    lines = [line.split() for each in up_to(commit) for line in COMMANDS[each].splitlines()]
    for command, flags in read_json("surface.json")["flags"].items():
        assert set(flags) <= {word.rstrip("=") for line in lines if line[0] == command for word in line}, command
    rows = ["axis,angle_deg,mag_x,mag_y,mag_z", "z,0,1,2,3", "z,180,3,4,3", "x,0,1,2,3", "x,180,1,4,5"]
    Path("turns.csv").write_text("\n".join(rows))
    for line in COMMANDS[commit].splitlines():
        done = run_here(*line.split())
        assert done.returncode == 0 and done.stdout, (line, done.stderr)


@each_release
def test_each_key_of_a_profile_is_taken(commit):
    bundled = [tomllib.loads(path.read_text()) for path in Path("profiles").iterdir()]
    profiles = [*every_key(up_to(commit), "profiles"), *bundled]
    assert {key for key in read_json("surface.json")["keys"]["profile"] if "=" not in key} - paths_in(profiles) == set()
    for content in (*profiles, tomllib.loads(Path("draft.toml").read_text())):
        Path("each.toml").write_text(tomli_w.dumps(content))
        assert paths_in(content) <= paths_in(load_profile("each.toml").model_dump(mode="json"))


@each_release
def test_each_key_of_a_scenario_is_flown(commit):
    bundled = [tomllib.loads(path.read_text()) for path in Path("scenarios").iterdir()]
    wanted = {key for key in read_json("surface.json")["keys"]["scenario"] if "=" not in key}
    assert wanted - paths_in([*bundled, *every_key(up_to(commit), "scenarios")]) == set()
    for each in (*({"like": path.stem} for path in Path("scenarios").iterdir()), *every_key([commit], "scenarios")):
        changes = {key: value for key, value in each.items() if key != "like"} | {"duration_s": 20, "sample_s": 1}
        flown = simulate(f"scenarios/{each['like']}.toml", changes=changes)
        own_stamps = "instruments" in each or each["like"] == "cubesat-three-axis"
        assert len(flown.truth) >= 21 if own_stamps else len(flown.truth) == 21
        assert flown.frames
