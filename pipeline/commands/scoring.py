"""attpipe compare and attpipe validate."""

from pathlib import Path
from typing import Annotated

import typer

from ..console import say, show_table, stage_progress
from .passes import Ignore


def compare(
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A result folder, an AEM, or a table of attitudes.")],
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help="A folder from simulate, an AEM, or a table.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the page. Default: the result's folder, or here.")
    ] = None,
) -> None:
    """Score a result against a truth, and write comparison.html.

    Example: attpipe compare result sim/truth.parquet
    """
    from ...products.score_pages import comparison_lines, shown_scores
    from .. import scoring

    folder = out or (result if result.is_dir() else Path())
    scores = scoring.compare(result, truth, out=folder)
    header, *rows = shown_scores(scores)
    say("\n".join(comparison_lines(scores)))
    show_table(header, rows)
    say(f"The plots are in {folder / scoring.COMPARISON}.")


def validate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO|FILE", help="See: attpipe simulate --list")],
    runs: Annotated[int, typer.Option(min=1, help="How many seeds.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    ignore: Ignore = None,
    workers: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 1,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: SCENARIO-validation.")] = None,
) -> None:
    """Run seeded simulations through the whole pipeline, and score every estimator.

    Example: attpipe validate tns0-tumbling --runs 20
    """
    from ...products.comparison import pooled, score_rows
    from ...products.score_pages import validation_lines
    from .. import scoring

    folder, sensors = out or Path(f"{Path(scenario).stem}-validation"), [sensor.value for sensor in ignore or ()]
    with stage_progress() as progress:
        scores = scoring.validate(
            scenario, runs, seed=seed, ignore=sensors, workers=workers, out=folder, progress=progress
        )
    header, *rows = score_rows(pooled(scores))
    show_table(header, rows)
    say("\n".join([*validation_lines(scores), f"The plots are in {folder / scoring.VALIDATION}."]))
