"""Scoring estimates against a truth: one result, or many seeded simulations."""

import multiprocessing
import tempfile
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..ingest.attitudes import read_attitudes
from ..mission.errors import InputError
from ..products import files
from ..products.comparison import score
from ..products.result import Result
from .console import Progress, silent
from .passes import process
from .simulating import simulate


def compare(result: str | Path | Result, truth: str | Path | pd.DataFrame) -> pd.DataFrame:
    """A row an estimator. Either side may be a folder that attpipe wrote, or a table of times and quaternions."""
    estimate = result.attitude if isinstance(result, Result) else _read(Path(result), files.ATTITUDE)
    table = truth if isinstance(truth, pd.DataFrame) else _read(Path(truth), "truth.parquet")
    table = table.dropna(subset=["q_x", "q_y", "q_z", "q_w"])
    scores = score(estimate, table) if len(table) else None
    if scores is None or not scores["samples"].any():
        name = "the truth" if isinstance(truth, pd.DataFrame) else truth
        raise InputError(name, "has no attitude at any time of the result; is it the truth of another pass?")
    return scores


def validate(
    scenario: str | Path,
    runs: int = 10,
    *,
    seed: int = 0,
    ignore: Iterable[str] = (),
    workers: int = 1,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Simulate and process `runs` seeds from `seed` up. A row for each seed and estimator."""
    trial = partial(_trial, scenario, list(ignore))
    seeds = range(seed, seed + runs)
    progress(f"Run 1 of {runs}")
    scores = [trial(seeds[0])]  # here, so that a bad scenario fails once, and workers find the kernels compiled
    with ExitStack() as stack:
        if workers > 1:
            pool = stack.enter_context(ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")))
        later = pool.map(trial, seeds[1:]) if workers > 1 else map(trial, seeds[1:])
        for number in range(2, runs + 1):
            progress(f"Run {number} of {runs}")
            scores.append(next(later))
    return pd.concat(scores, keys=seeds, names=["seed"])


def _trial(scenario: str | Path, ignore: list[str], seed: int) -> pd.DataFrame:
    """The estimator gets only the files that a ground station would have."""
    with tempfile.TemporaryDirectory(prefix="attpipe-") as name:
        folder = Path(name)
        simulation = simulate(scenario, seed=seed, out=folder, plots=False)
        result = process(folder / "pass.bin", folder / "mission.toml", folder / "pass.tle", ignore=ignore)
    scores = score(result.attitude, simulation.truth)
    magnetometer = result.calibration["magnetometer"]
    error_nt = np.abs(np.subtract(magnetometer["bias_nt"], simulation.parameters["magnetometer_bias_nt"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        scores.loc["smoother", ["bias_error_nt", "bias_error_sigmas"]] = (
            error_nt.max(),
            np.max(error_nt / magnetometer["bias_sigma_nt"]),
        )
    return scores


def _read(path: Path, name_in_folder: str) -> pd.DataFrame:
    path = path / name_in_folder if path.is_dir() else path
    return files.read_table(path) if "format_version" in files.table_notes(path) else read_attitudes(path)
