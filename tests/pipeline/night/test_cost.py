"""A night costs only what is new."""

import json
import os
import shutil
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from attpipe.pipeline import ingest, inputs, nightly
from attpipe.pipeline.night import chain, windows
from attpipe.products.archive.dataset import compacted
from support import write_frames

pytestmark = pytest.mark.usefixtures("released")


@pytest.fixture
def calls(released, workers_here, monkeypatch):
    counts = Counter()

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: counts.update([name]) or original(*arguments))

    monkeypatch.setattr(chain, "CHECKPOINT_PASSES", 2)
    count(inputs, "read_telemetry")
    count(chain.Chain, "take")
    return counts


def test_a_new_pass_is_read_once_and_resumes_the_chain_with_the_result_of_a_full_replay(calls, monkeypatch):
    monkeypatch.setattr(windows, "WINDOW_PASSES", 1)  # so that the chain alone is at work
    table = ingest("sim/pass.bin")
    Path("new").mkdir()

    def night(*numbers, archive="grown"):
        for number in numbers:
            write_frames(table[20 * number :][:20], Path(f"new/{number}.bin"))
        calls.clear()
        nightly("new", archive, orbit="sim/pass.tle", settle_s=0)
        return dict(calls)

    def calibration(archive, number):
        return Path(archive, f"passes/{number}/calibration.json").read_bytes()

    assert night(0, 2, 3, 4) == {"read_telemetry": 4, "take": 4}
    shutil.copytree("grown", "replayed", ignore=shutil.ignore_patterns("checkpoints"))
    assert night(5) == {"read_telemetry": 1, "take": 1}
    assert night(archive="replayed") == {"read_telemetry": 1, "take": 5}
    assert calibration("grown", 5) == calibration("replayed", 5)
    assert json.loads(Path("grown/passes/5/entry.json").read_text())["calibration"] == "carried"

    without_the_late_pass = calibration("grown", 5)
    night(1)
    shutil.rmtree("grown/passes/5")
    assert night()["take"] == 4
    night(archive="at_once")
    assert calibration("grown", 5) == calibration("at_once", 5) != without_the_late_pass


def test_a_ten_minute_pass_takes_under_a_megabyte_with_its_rows_of_the_dataset(evening, calls):
    Path("new").mkdir()
    rows = evening.table[:600]  # as many samples as at 1 Hz
    write_frames(rows, Path("new/a.bin"))
    nightly("new", "small", orbit=evening.inbox / "history.tle", settle_s=0)
    paths = [*Path("small").glob("passes/a/*"), *Path("small").glob("dataset/*/*")]
    assert len(paths) > 7 and sum(path.stat().st_size for path in paths) < 1_000_000
    [script] = Path("small").glob("plotly-*.js")
    assert f'src="../../{script.name}"' in Path("small/passes/a/report.html").read_text()


def test_rounding_keeps_the_quaternion_whole_and_six_digits_of_the_rest():
    values = np.r_[np.random.default_rng(0).normal(size=200) * np.logspace(-12, 12, 200), 0, np.nan, np.inf]
    table = pd.DataFrame(dict.fromkeys(("q_x", "rate_x_deg_s", "field_body_x_nt"), values))
    kept = compacted(table)
    for name, share in zip(table, (0, 2e-9, 5e-7), strict=True):
        np.testing.assert_allclose(kept[name], values, rtol=share)
    assert (kept["field_body_x_nt"] != values).sum() > 190


def test_an_idle_run_dates_the_index(calls, monkeypatch):
    Path("empty").mkdir()
    with monkeypatch.context() as earlier:
        earlier.setattr(time, "time", lambda: pd.Timestamp("2020-02-03T04:05Z").timestamp())
        nightly("empty", "archive", settle_s=0)
    assert "Last run: 2020-02-03 04:05" in Path("archive/index.html").read_text()
    nightly("empty", "archive", settle_s=0)
    dated = pd.Timestamp(os.stat("archive/index.html").st_mtime, unit="s")
    assert dated.year > 2020 and f"Last run: {dated:%Y-%m-%d %H:%M}" in Path("archive/index.html").read_text()
