"""A simulated evening, cut into passes, and the archive that one undisturbed run makes of them."""

import json
import shutil
from contextlib import closing
from types import SimpleNamespace

import pandas as pd
import pytest

from attpipe.numerics.locks import locked
from attpipe.pipeline import ingest, simulate
from attpipe.pipeline.functions import nightly
from support import run_cli, run_here, write_frames

# Rows, 2 s apart. The names run against time; the last two overlap, and the one before them crosses midnight.
PASSES = {"z_long": slice(0, 1500), "m_short": slice(1720, 1870), "b": slice(2200, 2400), "a": slice(2350, 2550)}


class WorkersHere(list):
    """Runs each task at once in this process, where it can be watched."""

    def has_room(self):
        return not self

    def submit(self, label, task, *arguments):
        self.append((label, task(*arguments)))

    collect, close = list.pop, list.clear


@pytest.fixture
def workers_here(monkeypatch):
    monkeypatch.setattr(nightly, "open_workers", lambda *_: closing(WorkersHere()))


@pytest.fixture(scope="session")
def evening(tmp_path_factory, worker_id):
    """It is made once, by the first of pytest's processes that needs it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base if worker_id == "master" else base.parent) / "evening"
    folder.mkdir(exist_ok=True)
    with locked(folder / "lock", wait_s=600):
        if not (stored := folder / "evening.pickle").exists():
            pd.to_pickle(make_evening(folder), stored)
    return pd.read_pickle(stored)


def make_evening(folder):
    changes = {"start_time": pd.Timestamp("2017-08-19T23:00:00Z"), "duration_s": 8000, "sample_s": 2}
    truth = simulate("tns0-tumbling", seed=5, out=folder / "sim", changes=changes, plots=False).truth
    table, inbox = ingest(folder / "sim/pass.bin"), folder / "inbox"
    inbox.mkdir()
    shutil.copy(folder / "sim/pass.tle", inbox / "history.tle")
    for name, rows in PASSES.items():
        write_frames(table[rows], inbox / f"{name}.bin")
    for archive in ("compiling", "archive"):  # the reference must come from cached kernels, as the later runs do
        done = run_cli("nightly", inbox, "--archive", archive, "--workers", 1, "--settle", 0, "--json", cwd=folder)
        assert done.returncode == 0, done.stderr
    return SimpleNamespace(
        table=table, truth=truth, inbox=inbox, archive=folder / "archive", summary=json.loads(done.stdout)
    )


@pytest.fixture
def station(evening, tmp_path, one_worker):
    """Copies of the inbox and the archive, and a function that runs the job on them."""
    inbox, archive = (shutil.copytree(each, tmp_path / each.name) for each in (evening.inbox, evening.archive))

    def run(*flags, status=0):
        done = run_here("nightly", inbox, "--archive", archive, "--settle", 0, "--json", *flags)
        assert done.returncode == status, done.stderr
        summary = json.loads(done.stdout)
        return summary | {"names": [each["pass"] for each in summary.get("processed", ())]}

    return SimpleNamespace(inbox=inbox, archive=archive, run=run)
