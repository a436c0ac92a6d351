"""An archive stays one satellite's, in one body frame, and shows what went wrong. It starts as a release left it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.mission.profile import load_profile
from attpipe.pipeline import InputError, load_result, nightly, process
from attpipe.products.attitude.columns import vectors
from support import run_here, snapshot

pytestmark = pytest.mark.usefixtures("released", "workers_here")
STOCK = load_profile("tns0").model_dump(mode="json", exclude_unset=True)
HALF_TURN = np.diag([-1.0, -1.0, 1.0])


def night(*arguments, **options):
    return nightly("inbox", "archive", *arguments, settle_s=0, **options)


def prune(*patterns):
    for path in (path for pattern in patterns for path in Path("inbox").glob(pattern)):
        path.unlink()


def dataset():
    return pd.read_parquet("archive/dataset")


def names(passes):
    return [each["pass"] for each in passes]


def turned(table):
    """Every direction of a profile, in body axes that are turned half round Z."""
    if isinstance(table, list):
        return [turned(each) for each in table]
    if not isinstance(table, dict):
        return table
    directions = ("normal", "axis", "to_body", "dipole_a_m2", "position_m")
    changed = {key: (HALF_TURN @ each).tolist() for key, each in table.items() if key in directions}
    changed |= {key: (HALF_TURN @ each @ HALF_TURN).tolist() for key, each in table.items() if key == "inertia_kg_m2"}
    return {key: turned(each) for key, each in table.items()} | changed


def test_a_pass_that_has_left_the_inbox_follows_new_body_axes_and_loses_no_reading():
    shutil.rmtree("archive/passes/second")
    prune("*.bin")
    night()
    before, profile = load_result("archive/passes/first"), turned(STOCK)
    profile["magnetometer"].setdefault("to_body", HALF_TURN.tolist())
    assert names(night({key: each for key, each in profile.items() if key != "uv"})["processed"]) == ["first"]
    then, now = (Rotation.from_quat(vectors(each, "q_{}", "xyzw")) for each in (before.attitude, dataset()))
    assert np.degrees((then.inv() * now * Rotation.from_matrix(HALF_TURN)).magnitude()).max() < 10

    prune("*.tle")  # the archive has the elements by now
    assert night("tns0")["other_profile"] == [] and not dataset()["other_profile"].any()
    pd.testing.assert_frame_equal(load_result("archive/passes/first").telemetry, before.telemetry)


def test_a_pass_that_only_its_file_could_make_again_is_marked_until_the_profile_fits():
    prune("*.bin")
    good = (dataset()["quality"] == "good").sum()
    summary = night(STOCK | {"time": {"scale": "gps"}})
    assert names(summary["other_profile"]) == ["first", "second"] and summary["processed"] == []
    assert dataset()["other_profile"].all() and "good" not in set(dataset()["quality"])
    assert "Passes made with another profile" in Path("archive/index.html").read_text()
    assert night(reprocess=True)["status"] == "partly_done"
    assert night("tns0")["other_profile"] == [] and (dataset()["quality"] == "good").sum() == good > 0


def test_an_archive_remembers_its_profile_and_another_satellite_needs_force():
    prune("*.bin")
    before = snapshot(Path("archive"))
    Path("other.toml").write_text(Path("profiles/tns0.toml").read_text().replace("42914", "42915"))
    with pytest.raises(InputError, match=r"holds passes of 'tns0' \(norad_id 42914\).*--force"):
        night("other.toml")
    assert snapshot(Path("archive/passes")).items() <= before.items() and not Path("archive/archive.json").exists()
    assert names(night("other.toml", force=True)["other_profile"]) == ["first", "second"]
    Path("other.toml").unlink()
    done = run_here("nightly", "inbox", "--archive", "archive", "--settle", 0)
    assert "2 passes were made with another profile" in done.stderr


def test_reprocess_needs_no_inbox_and_starts_from_the_calibration_that_was_given():
    shutil.rmtree("archive/passes/first")
    prune("*.bin")
    earlier = process("third.bin", orbit="sim/pass.tle").calibration
    assert "--reprocess" in night(calibration=earlier)["warnings"][0]
    assert names(night(reprocess=True)["processed"]) == ["second"]
    found = load_result("archive/passes/second").calibration
    assert earlier["passes"][0] in found["passes"] and len(found["passes"]) == 2
    assert night()["processed"] == []
    assert "is dropped" in night(STOCK | {"time": {"scale": "gps"}})["warnings"][0]


def test_a_refused_orbit_file_fails_every_run_until_it_is_mended():
    prune("second.bin")
    night()
    elements = Path("inbox/history.tle").read_text()
    Path("inbox/history.tle").write_text(elements + elements.splitlines()[-2] + "\n")
    for _ in range(2):
        [failed] = night()["failed"]
        assert failed["file"] == "history.tle" and "lost the other line" in failed["cause"]
    Path("inbox/history.tle").write_text(elements)
    assert night()["status"] == "done"


def test_a_failed_run_shows_on_the_index_until_one_succeeds():
    prune("*.bin")
    Path("slip.toml").write_text("[gyro")
    with pytest.raises(InputError):
        night("slip.toml")
    body = Path("archive/index.html").read_text().split("</head>")[1]
    assert 'class="banner bad"' in body and "slip.toml: not valid TOML" in body and "passes/first/" in body
    night()
    assert 'class="banner good"' in Path("archive/index.html").read_text()


def test_a_flag_that_a_late_file_raises_on_another_pass_is_new_once():
    shutil.rmtree("archive/passes/first")
    prune("second.bin")
    path = Path("archive/passes/second/entry.json")
    entry = json.loads(path.read_text())
    entry["trends"]["lost_percent"][""][0] = 60.0
    path.write_text(json.dumps(entry))
    for is_new in (True, False):
        assert [flag["new"] for flag in night()["flags"] if flag["kind"] == "lost_percent"] == [is_new]
