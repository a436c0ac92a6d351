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
from ..products.atomic import check_destination, publishing
from ..products.comparison import score
from ..products.result import Result
from ..products.score_pages import render_comparison, render_validation
from .console import Progress, silent
from .passes import process
from .simulating import simulate

COMPARISON, VALIDATION = "comparison.html", "validation.html"


def compare(
    result: str | Path | Result, truth: str | Path | pd.DataFrame, *, out: str | Path | None = None
) -> pd.DataFrame:
    """A row an estimator. Either side is a folder that attpipe wrote, an AEM, or a table. A page goes into `out`."""
    estimate = result.attitude if isinstance(result, Result) else _read(Path(result), files.ATTITUDE)
    table = truth if isinstance(truth, pd.DataFrame) else _read(Path(truth), "truth.parquet")
    table = table.dropna(subset=["q_x", "q_y", "q_z", "q_w"])
    scores = score(estimate, table) if len(table) else None
    name = "the truth" if isinstance(truth, pd.DataFrame) else truth
    if scores is None or not scores["samples"].any():
        raise InputError(name, "has no attitude at any time of the result; is it the truth of another pass?")
    if out:
        title = f"{'The result' if isinstance(result, Result) else result} against {name}"
        with publishing(Path(out)) as staging:
            files.write_text(staging / COMPARISON, render_comparison(title, estimate, table, scores))
    return scores


def validate(
    scenario: str | Path,
    runs: int = 10,
    *,
    seed: int = 0,
    ignore: Iterable[str] = (),
    workers: int = 1,
    out: str | Path | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Simulate and process `runs` seeds from `seed` up. A row for each seed and estimator."""
    if out:
        check_destination(Path(out))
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
    table = pd.concat(scores, keys=seeds, names=["seed"])
    if out:
        with publishing(Path(out)) as staging:
            files.write_table(staging / "validation.parquet", table.reset_index(), {"content": "validation"})
            files.write_text(staging / VALIDATION, render_validation(f"Validation on {Path(scenario).stem}", table))
    return table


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
    ours = files.table_notes(path).get("content") in ("attitude", "simulated truth")
    return files.read_table(path) if ours else read_attitudes(path)
