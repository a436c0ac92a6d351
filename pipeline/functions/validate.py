"""Scoring the estimators over many seeded simulations."""

import tempfile
from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ...mission.errors import InputError
from ...products.attitude.comparison import score
from ...products.pages.score_pages import render_validation
from ...products.storage import files
from ...products.storage.atomic import Destination
from ...simulation.scenario import load_scenario
from ..console import Progress, silent
from ..inputs import lasting_name, sensor_names
from ..workers import Died, answers, open_workers
from .process import process
from .simulate import simulate

VALIDATION, _SCORES = "validation.html", "validation.parquet"


def validate(
    scenario: str | Path,
    runs: int = 10,
    *,
    seed: int = 0,
    ignore: Iterable[str] = (),
    workers: int = 1,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Simulate and process `runs` seeds from `seed` up. A row for each seed and estimator."""
    if runs < 1:
        raise ValueError("runs must be at least 1")
    scenario = lasting_name(scenario)
    destination = Destination(Path(out), [Path(scenario)], force) if out else None
    if destination:
        destination.check([_SCORES, VALIDATION])
    load_scenario(scenario)  # so that a bad one fails once, and here
    seeds, scores = range(seed, seed + runs), {}
    progress(f"Run 1 of {runs}")
    with closing(_trials(scenario, sensor_names(ignore), seeds, workers, scheduler)) as trials:
        for each, answer in trials:
            if isinstance(answer, Died):
                raise InputError(scenario, f"seed {each}: {answer.cause}")
            if isinstance(answer, Exception):
                raise answer
            scores[each] = answer
            if len(scores) < runs:
                progress(f"Run {len(scores) + 1} of {runs}")
    table = pd.concat([scores[each] for each in seeds], keys=seeds, names=["seed"])
    if destination:
        with destination.publishing() as staging:
            files.write_table(staging / _SCORES, table.reset_index(), {"content": "validation"})
            files.write_text(staging / VALIDATION, render_validation(f"Validation on {Path(scenario).stem}", table))
    return table


def _trials(
    scenario: str, ignore: list[str], seeds: range, workers: int, scheduler: str | None
) -> Generator[tuple[int, pd.DataFrame | Exception | Died], None, None]:
    """Yield each seed with its scores, as the runs end."""
    with tempfile.TemporaryDirectory(prefix="attpipe-") as scratch:  # a worker that is killed cannot clear its own
        trial = partial(_attempt, scenario, ignore, None if scheduler else scratch)
        # Without a cluster the first runs here, so that the workers find the kernels compiled.
        here = 0 if scheduler else 1 if workers > 1 else len(seeds)
        yield from ((seed, trial(seed)) for seed in seeds[:here])
        calls = ((seed, trial, seed) for seed in seeds[here:])
        with open_workers(max(workers, 1), scheduler) as pool:
            yield from answers(pool, lambda: next(calls, None))


def _attempt(scenario: str, ignore: list[str], scratch: str | None, seed: int) -> pd.DataFrame | Exception:
    try:
        with tempfile.TemporaryDirectory(prefix="attpipe-", dir=scratch) as name:
            return _trial(scenario, ignore, Path(name), seed)
    except Exception as error:  # to be raised by the caller, which may be another process
        return error


def _trial(scenario: str, ignore: list[str], folder: Path, seed: int) -> pd.DataFrame:
    """Simulate and score one seed. The estimator gets only the files that a ground station would have."""
    simulation = simulate(scenario, seed=seed, out=folder, plots=False)
    result = process(folder / "pass.bin", folder / "mission.toml", folder / "pass.tle", ignore=ignore)
    scores = score(result.attitude, simulation.truth)
    magnetometer = result.calibration.get("magnetometer", {})
    if "bias_nt" not in magnetometer or "magnetometer_bias_nt" not in simulation.parameters:
        return scores.assign(bias_error_nt=np.nan, bias_error_sigmas=np.nan)
    error_nt = np.abs(np.subtract(magnetometer["bias_nt"], simulation.parameters["magnetometer_bias_nt"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        scores.loc["smoother", ["bias_error_nt", "bias_error_sigmas"]] = (
            error_nt.max(),
            np.max(error_nt / magnetometer["bias_sigma_nt"]),
        )
    return scores
