"""attpipe validate."""

from pathlib import Path
from typing import Annotated

import typer

from ..console import say, show_table, stage_progress
from .options import Force, Ignore, Scheduler


def validate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO|FILE", help="See: attpipe simulate --list")],
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="How many seeds.")] = 10,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The first seed.")] = 0,
    ignore: Ignore = None,
    workers: Annotated[int, typer.Option(metavar="N", min=1, help="Processes to use.")] = 1,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: SCENARIO-validation.")] = None,
    force: Force = False,
) -> None:
    """Run seeded simulations through the whole pipeline, and score every estimator.

    Example: attpipe validate tns0-tumbling --runs 20
    """
    from ...products.attitude.comparison import pooled, score_rows
    from ...products.pages.score_pages import validation_lines
    from ..functions import validate as work

    folder, sensors = out or Path(f"{Path(scenario).stem}-validation"), ignore or []
    with stage_progress() as progress:
        scores = work.validate(
            scenario,
            runs,
            seed=seed,
            ignore=sensors,
            workers=workers,
            scheduler=scheduler,
            out=folder,
            force=force,
            progress=progress,
        )
    header, *rows = score_rows(pooled(scores))
    show_table(header, rows)
    say("\n".join([*validation_lines(scores), f"The plots are in {folder / work.VALIDATION}."]))
