"""Weak passes gain from the others, whichever come first."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.pipeline import nightly, process
from attpipe.products.archive.store import Archive
from attpipe.products.attitude.columns import vectors
from support import shared, smoother_score, write_frames

pytestmark = pytest.mark.usefixtures("workers_here")


def files_of(archive):
    paths = (path for path in Path(archive).rglob("*") if path.is_file() and path.name != "index.html")
    return {path.relative_to(archive): path.read_bytes() for path in paths}


def test_a_weak_pass_is_made_again_when_later_ones_come_and_a_kill_changes_nothing(evening, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("inbox").mkdir()

    def night(archive):
        return nightly("inbox", archive, orbit=evening.inbox / "history.tle", settle_s=0)

    field_only = evening.table[["time", "mag_x_nt", "mag_y_nt", "mag_z_nt"]]
    field_only[:100:4].to_csv("inbox/early.csv", index=False)
    assert night("whole")["processed"][0]["quality"]["good"] == 0
    Path("inbox/early.csv").unlink()
    write_frames(evening.table[200:1700:6], Path("inbox/later.bin"))
    shutil.copytree("whole", "killed")
    [improved] = night("whole")["improved"]
    assert (improved["pass"], improved["calibration"]) == ("early", "together")
    first, now = (smoother_score(each, evening.truth) for each in ("killed/passes/early", "whole/passes/early"))
    assert now["attitude_rms_deg"] < min(first["attitude_rms_deg"], 5) and now["within_3_sigma"] > 0.9
    assert "Made again from a fit with other passes" in Path("whole/index.html").read_text()

    def publish_all_but_early(archive, name, *arguments, publish=Archive.publish):
        if name == "early":
            raise KeyboardInterrupt
        publish(archive, name, *arguments)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Archive, "publish", publish_all_but_early)
        night("killed")
    assert night("killed")["processed"] == [] and files_of("killed") == files_of("whole")


def test_beacons_over_three_nights_come_near_the_joint_result_and_a_step_is_flagged_once(tmp_path):
    """Simulated by another program. Half of its passes are in eclipse, and weak by themselves."""
    case, truth = shared("cases/nightly/nightly-eclipse-weak"), pd.read_csv(shared("simulated/beacons/truth.csv"))
    inbox, paths, flags = tmp_path / "inbox", sorted(case.glob("inbox/*"))[:12], []
    inbox.mkdir()
    for number, path in enumerate(paths):
        table = pd.read_csv(path)
        table.assign(mag_x_ut=table["mag_x_ut"] + 3 * (number >= 6)).to_csv(inbox / path.name, index=False)
        if number % 4 == 3:
            summary = nightly(inbox, tmp_path / "archive", case / "p.toml", case / "orbit.tle", settle_s=0)
            flags += [(flag["kind"], flag["series"]) for flag in summary["flags"] if flag["new"]]
    assert flags == [("bias_nt", "X")], json.dumps(summary["flags"])
    dataset = pd.read_parquet(tmp_path / "archive/dataset")
    good, joint = dataset["quality"] == "good", process(inbox, case / "p.toml", case / "orbit.tle").attitude
    assert good.mean() > max((joint["quality"] == "good").mean() - 0.1, 0.7)
    ours, theirs = (Rotation.from_quat(vectors(each[: len(good)][good], "q_{}", "xyzw")) for each in (dataset, truth))
    assert (ours.inv() * theirs).magnitude().max() < 0.17
