"""What the tests share."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from attpipe.ingest.frames.encoding import encode_frames
from attpipe.mission.profile import load_profile
from attpipe.pipeline import cli, compare, process, simulate
from attpipe.products.attitude.columns import vectors
from attpipe.simulation.run import run_scenario
from attpipe.simulation.scenario import load_scenario

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ("251282e", "be9125f")  # oldest first
QUIET = "--headless --disable-gpu --disable-quic --no-first-run "
QUIET += "--disable-background-networking --disable-component-update --disable-sync"


def shared(relative):
    """A file of flight data or outside truth. These are not ours to distribute, so a test skips without them."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}, which is not part of this repository")
    return path


def rms(vectors):
    """Of the rows' lengths."""
    return float(np.sqrt(np.nanmean(np.sum(np.square(vectors), axis=1))))


def process_table(table, folder, orbit, mission="tns0", **options):
    table.to_csv(folder / "edited.csv", index=False)
    return process(folder / "edited.csv", mission, orbit, **options)


def smoother_score(result, truth):
    return compare(result, truth).loc["smoother"]


def turned_score(result, truth):
    """After the one fixed rotation of the body axes that fits best."""
    rows = truth.set_index("time").loc[result.attitude["time"]]
    ours, theirs = (Rotation.from_quat(vectors(each, "q_{}", "xyzw")) for each in (result.attitude, rows))
    turned = (theirs * (theirs.inv() * ours).mean()).as_quat()
    return smoother_score(result, pd.DataFrame(turned, columns=["q_x", "q_y", "q_z", "q_w"]).assign(time=rows.index))


def fly_and_process(folder, scenario, seed=0, changes=None, **options):
    simulation = simulate(scenario, seed=seed, out=folder, changes=changes, plots=False)
    return simulation, process(folder / "pass.bin", folder / "mission.toml", **options)


def run_cli(*arguments, cwd):
    command = [Path(sys.executable).with_name("attpipe"), *map(str, arguments)]
    finished = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert "Traceback" not in finished.stderr, finished.stderr
    return finished


def run_here(*arguments):
    """The command line in this process and its current folder, which saves seconds of imports."""
    out, errors = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["attpipe", *map(str, arguments)]),
        redirect_stdout(out),
        redirect_stderr(errors),
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    return subprocess.CompletedProcess(arguments, ended.value.code, out.getvalue(), errors.getvalue())


def unpack_release(folder, commit=RELEASES[0]):
    """The files that a released commit wrote; see release/remake.py."""
    with tarfile.open(ROOT / "tests/release" / commit / "files.tar.xz") as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    return folder


def fly(scenario, changes=None, seed=0, law=None):
    """The motion alone, with no telemetry."""
    return run_scenario(load_scenario(scenario, changes), seed, law, telemetry=False)


def write_frames(table, path):
    path.write_bytes(encode_frames(table, load_profile("tns0")))


def snapshot(folder):
    """What any write, move or removal under a folder would change."""
    statuses = {path: path.stat() for path in (folder, *folder.rglob("*"))}
    return {path: (each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for path, each in statuses.items()}


def browse(page):
    """The page as drawn, and what it logged. The pages' policy forbids every request, so one would be logged."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("needs Chromium on the PATH")
    flags = [
        *QUIET.split(),
        "--enable-logging=stderr",
        "--virtual-time-budget=10000",
        f"--user-data-dir={page.with_suffix('.profile')}",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [chromium, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    return done.stdout.split("</head>")[-1], [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
