"""Kills, a full disk, two runs at once and a cluster, all with real processes. Each must end as one quiet run does."""

import json
import os
import re
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
import pytest

from attpipe.numerics.locks import locked
from attpipe.pipeline import load_result, validate
from attpipe.pipeline.workers import Died, LocalWorkers

BIN = Path(sys.executable).parent
RESULT = {"attitude.parquet", "calibration.json", "entry.json", "own_calibration.json"}
RESULT |= {"report.html", "summary.json", "telemetry.parquet"}


def start(evening, archive, *flags, **options):
    command = [BIN / "attpipe", "nightly", evening.inbox, "--archive", archive, "--json", *map(str, flags)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def finish(run, status=0):
    out, errors = run.communicate(timeout=300)
    assert run.returncode == status and "Traceback" not in errors, errors
    return json.loads(out)


def read_until(run, text):
    seen = []
    while text not in "".join(seen[-1:]):
        seen.append(run.stderr.readline())
        assert seen[-1], "".join(seen)


def contents(archive):
    """Less the time of the last run, which the index gives."""
    found = (path for path in archive.rglob("*") if path.is_file())
    return {path.relative_to(archive): re.sub(rb"Last run: [^<]*", b"", path.read_bytes()) for path in found}


def assert_nothing_is_half_written(archive):
    for folder in archive.glob("passes/*"):
        assert {path.name for path in folder.iterdir()} == RESULT
        assert (folder / "report.html").read_text().endswith("</html>") and len(load_result(folder).attitude)
    for path in archive.glob("dataset/*/*"):
        assert len(pd.read_parquet(path))


def assert_same(archive, reference):
    ours, theirs = contents(archive), contents(reference)
    assert ours.keys() == theirs.keys() and [name for name in ours if ours[name] != theirs[name]] == []


def test_two_runs_at_once_with_two_workers_give_the_same_bytes_as_one_with_one(evening, tmp_path):
    runs = [start(evening, tmp_path / "archive", "--workers", 2) for _ in range(2)]
    assert sorted(len(finish(run)["processed"]) for run in runs) == [0, 4]
    assert_same(tmp_path / "archive", evening.archive)
    with locked(tmp_path / "archive/.lock", 0):
        assert "locked by another run" in finish(start(evening, tmp_path / "archive", "--wait", 0.2), 1)["error"]


def test_the_next_run_finishes_what_a_killed_one_began(evening, tmp_path):
    archive = tmp_path / "archive"
    for moment in ("Archived", "Bringing the dataset"):
        with start(evening, archive, "--workers", 2) as run:
            read_until(run, moment)
            workers = psutil.Process(run.pid).children()
            run.kill()
        deadline = time.monotonic() + 20
        while not all(map(is_dead, workers)):
            assert time.monotonic() < deadline, "a worker lives on as an orphan"
            time.sleep(0.05)
        assert_nothing_is_half_written(archive)
    assert finish(start(evening, archive))["processed"] == []
    assert_same(archive, evening.archive)


def is_dead(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


KILL_AT_EACH_STEP = """
import itertools, os, signal, sys
from functools import partial
from pathlib import Path
from attpipe.products.archive.store import opened

def publish(folder, text):
    with opened(folder, 0, print) as archive:
        archive.publish("p", {"one": text, "two": text}, {"format_version": 1})

for fatal in itertools.count():
    folder = Path(sys.argv[1], str(fatal))
    publish(folder, b"old")
    if not os.fork():
        steps = itertools.count()
        sys.addaudithook(lambda event, _: event != "os.kill" and next(steps) == fatal and os.kill(os.getpid(), 9))
        publish(folder, b"new")
        os._exit(0)
    killed = os.wait()[1] != 0
    seen = [{path.read_text() for path in folder.glob("passes/p/[ot]*")}, len(list(folder.glob("passes/p/*")))]
    with opened(folder, 0, print):
        print(*seen, (folder / "passes/p/two").read_text(), *sorted(os.listdir(folder)))
    if not killed:
        break
"""


def test_a_kill_before_any_call_to_the_system_leaves_the_old_folder_or_the_new(tmp_path):
    command = [sys.executable, "-W", "ignore", "-c", KILL_AT_EACH_STEP, tmp_path]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len(lines) > 20
    assert list(dict.fromkeys(lines)) == [
        "{'old'} 3 old .lock passes",
        "set() 0 old .lock passes",
        "{'new'} 3 new .lock passes",
    ]


def test_a_full_disk_leaves_no_half_result(evening, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))  # room for a pass's first file, but not for all

    archive = tmp_path / "archive"
    assert "cannot be written" in finish(start(evening, archive, preexec_fn=limit), 1)["error"]
    assert list(contents(archive)) == [Path(".lock")]
    script = Path(shutil.copy(next(evening.archive.glob("plotly-*")), archive)).relative_to(archive)
    assert "cannot be written" in finish(start(evening, archive, preexec_fn=limit), 1)["error"]
    assert set(contents(archive)) == {Path(".lock"), Path("archive.json"), script}
    assert len(finish(start(evening, archive))["processed"]) == 4
    assert_same(archive, evening.archive)


def test_a_local_worker_that_is_killed_costs_nothing(evening, tmp_path):
    run = start(evening, tmp_path / "archive", "--workers", 2)
    read_until(run, "Archived")
    for worker in psutil.Process(run.pid).children():
        if "spawn_main" in " ".join(worker.cmdline()):
            worker.kill()
    assert len(finish(run)["processed"]) == 4
    assert_same(tmp_path / "archive", evening.archive)


def test_a_task_that_kills_every_worker_costs_no_other():
    workers = LocalWorkers(2)
    workers.submit("fatal", os._exit, 1)
    workers.submit("sound", abs, -2)
    assert dict(workers.collect() for _ in range(2)) == {"fatal": Died(), "sound": 2}
    workers.close()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback. Nothing restarts a worker."""
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, common = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2]
    with ExitStack() as stack:
        processes = []
        for command in commands:
            options = {"cwd": tmp_path, "stderr": subprocess.DEVNULL, "env": os.environ | {"OMP_NUM_THREADS": "1"}}
            processes.append(stack.enter_context(subprocess.Popen([BIN / "dask", *command, *common], **options)))
            stack.callback(processes[-1].kill)
        client = stack.enter_context(distributed.Client(address, timeout=60, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield address, client


def test_a_cluster_that_loses_a_worker_in_mid_task_gives_the_same_archive(evening, cluster, tmp_path):
    address, client = cluster
    pids = client.run(os.getpid)
    run = start(evening, tmp_path / "archive", "--scheduler", address)
    read_until(run, "Archived")
    while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
        assert run.poll() is None
        time.sleep(0.01)
    os.kill(pids[busy[0]], signal.SIGKILL)
    assert len(finish(run)["processed"]) == 4 and len(client.nthreads()) == 1
    assert_same(tmp_path / "archive", evening.archive)


def test_validation_gives_the_same_scores_here_on_workers_and_on_a_cluster(released, cluster):
    here = validate("scenario.toml", 2)
    for options in ({"workers": 2}, {"scheduler": cluster[0]}):
        pd.testing.assert_frame_equal(validate("scenario.toml", 2, **options), here, atol=1e-6)


def test_ctrl_c_ends_a_validation_with_no_traceback_and_leaves_nothing(released):
    Path("temporary").mkdir()
    command = [BIN / "attpipe", "validate", "scenario.toml", "--runs", "6", "--workers", "2", "--out", "out"]
    options = {"stderr": subprocess.PIPE, "text": True, "env": os.environ | {"TMPDIR": str(released / "temporary")}}
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job starts by ignoring it
    with subprocess.Popen(command, start_new_session=True, preexec_fn=heed, **options) as run:
        read_until(run, "Run 2 of 6")
        while len(psutil.Process(run.pid).children()) < 2:
            time.sleep(0.005)
        time.sleep(0.05)
        os.killpg(run.pid, signal.SIGINT)
        assert "Traceback" not in run.stderr.read() and run.wait() == 130
    assert not Path("out").exists() and os.listdir("temporary") == []


def test_a_plain_script_can_call_it(evening, tmp_path):
    (tmp_path / "inbox").mkdir()
    (tmp_path / "inbox/a.bin").write_bytes((evening.inbox / "a.bin").read_bytes())
    call = f"nightly('inbox', 'archive', orbit={str(evening.inbox / 'history.tle')!r}, settle_s=0, wait_s=1)"
    (tmp_path / "job.py").write_text(f"from attpipe.pipeline import nightly\nprint({call}['status'])")
    assert subprocess.run([sys.executable, "job.py"], cwd=tmp_path, capture_output=True, check=True).stdout == b"done\n"
