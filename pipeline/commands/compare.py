"""attpipe compare."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..console import complain, say, show_table
from .options import Force


class Order(StrEnum):
    xyzw = "xyzw"
    wxyz = "wxyz"


class Direction(StrEnum):
    sensor_to_frame = "sensor_to_frame"
    frame_to_sensor = "frame_to_sensor"


class Frame(StrEnum):
    gcrs = "gcrs"
    teme = "teme"
    itrs = "itrs"
    orbital = "orbital"
    j2000 = "j2000"
    eme2000 = "eme2000"
    gcrf = "gcrf"
    icrf = "icrf"
    itrf = "itrf"
    ecef = "ecef"


def compare(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A result, an archive, an export, or a table of attitudes.")
    ],
    truth: Annotated[Path, typer.Argument(metavar="TRUTH", help="A folder from simulate, or any such file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the page. Default: the result's folder, or here.")
    ] = None,
    columns: Annotated[str | None, typer.Option(metavar="A,B,C,D", help="A table's quaternion columns.")] = None,
    order: Annotated[Order | None, typer.Option(help="Whether the scalar is the last of them or the first.")] = None,
    direction: Annotated[
        Direction | None, typer.Option(help="sensor_to_frame takes body vectors to the frame.")
    ] = None,
    frame: Annotated[
        Frame | None,
        typer.Option(
            case_sensitive=False,
            metavar="NAME",
            help="gcrs (or j2000), teme, itrs, or orbital, with Z to nadir and X forward.",
        ),
    ] = None,
    time_column: Annotated[str | None, typer.Option(metavar="NAME", help="A table's time.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="The order in 04/03/2021.")
    ] = None,
    force: Force = False,
) -> None:
    """Score a result against a truth, and write comparison.html.

    What the flags leave open of a table is found from its names, or from the one reading that agrees with the result.

    Example: attpipe compare result sim/truth.parquet
    """
    from ...products.pages.score_pages import comparison_lines, shown_scores
    from ...products.storage.files import COMPARISON
    from ..functions import compare as work

    folder = out or (result if result.is_dir() else Path())
    scores = work.compare(
        result,
        truth,
        out=folder,
        columns=columns,
        order=order and order.value,
        direction=direction and direction.value,
        frame=frame and frame.value,
        time_column=time_column,
        day_first=day_first,
        force=force,
    )
    for warning in scores.attrs["warnings"]:
        complain("warning", warning)
    header, *rows = shown_scores(scores)
    say("\n".join(comparison_lines(scores)))
    show_table(header, rows)
    say(f"The plots are in {folder / COMPARISON}.")
