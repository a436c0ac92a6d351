"""attpipe compare and attpipe validate."""

from pathlib import Path
from typing import Annotated

import typer

from ..console import say, show_table, stage_progress
from .passes import Ignore


def compare(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder, or a table of attitudes.")],
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help="A folder from simulate, or a table of attitudes.")],
) -> None:
    """Score a result against a truth.

    Example: attpipe compare result sim/truth.parquet
    """
    from ...products.comparison import score_rows
    from .. import scoring

    scores = scoring.compare(result, truth)
    best = scores.loc["smoother"]
    if best["coverage"]:
        say(f"Attitude error: {best['attitude_rms_deg']:.3f} deg RMS over {best['samples']:,.0f} samples.")
    header, *rows = score_rows(scores[(scores["coverage"] > 0) | (scores.index == "smoother")])
    show_table(header, rows)


def validate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO|FILE", help="See: attpipe simulate --list")],
    runs: Annotated[int, typer.Option(min=1, help="How many seeds.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    ignore: Ignore = None,
    workers: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 1,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep each run's scores here.")] = None,
) -> None:
    """Run seeded simulations through the whole pipeline, and score every estimator.

    Example: attpipe validate tns0-tumbling --runs 20
    """
    from ...products import files
    from ...products.atomic import check_destination, publishing
    from ...products.comparison import WRONG_DEG, pooled, score_rows
    from .. import scoring

    if out:
        check_destination(out)
    with stage_progress() as progress:
        sensors = [sensor.value for sensor in ignore or ()]
        scores = scoring.validate(scenario, runs, seed=seed, ignore=sensors, workers=workers, progress=progress)
    say(f"{scenario}: {runs} simulated runs, seeds {seed} to {seed + runs - 1}.")
    header, *rows = score_rows(pooled(scores))
    show_table(header, rows)
    smoother = scores.xs("smoother", level="estimator")
    if smoother["attitude_rms_deg"].notna().any():
        worst = smoother["attitude_rms_deg"].idxmax()
        say(f"Worst run: seed {worst}, {smoother.loc[worst, 'attitude_rms_deg']:.3f} deg RMS.")
    error_nt, error_sigmas = smoother[["bias_error_nt", "bias_error_sigmas"]].max()
    say(f"Largest bias error: {error_nt:.0f} nT; {error_sigmas:.1f} sigmas.")
    wrong = smoother.index[smoother["worst_good_deg"] > WRONG_DEG].tolist()
    say(
        f"Samples marked good: {smoother['good'].mean():.1%}. Runs wrong by over {WRONG_DEG:g} deg while marked good: "
        f"{len(wrong)}" + (f" (seeds {', '.join(map(str, wrong))})." if wrong else ".")
    )
    if out:
        with publishing(out) as staging:
            files.write_table(staging / "validation.parquet", scores.reset_index(), {"content": "validation"})
