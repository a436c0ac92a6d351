"""attpipe pointing."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..console import complain, say
from .export import End, ResultOrArchive, Start
from .options import Force, Mission


def pointing(
    result: ResultOrArchive,
    axis: Annotated[
        str,
        typer.Option(metavar="X,Y,Z|NAME", help="A direction in body axes, an instrument of the profile, or antenna."),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A .csv, .parquet or .geojson file; - is CSV on standard output.")
    ],
    at: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="A table of events with their times. Default: each sample.")
    ] = None,
    up: Annotated[str | None, typer.Option(metavar="X,Y,Z", help="The direction whose roll is given.")] = None,
    mission: Mission = None,
    start: Start = None,
    end: End = None,
    time_column: Annotated[str | None, typer.Option(metavar="NAME", help="The events' time.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="The order in 04/03/2021.")
    ] = None,
    time: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="A key of a profile's [time] for the events, as scale=gps. May be repeated."
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Give where an axis pointed on the sky and on the ground, with its error.

    Example: attpipe pointing result --axis 0,0,1 --at pictures.csv --out pointing.csv
    """
    from ..functions import pointing as work

    table = work.pointing(
        result,
        axis,
        at=at,
        up=up,
        mission=mission,
        start=start,
        end=end,
        time_column=time_column,
        day_first=day_first,
        time=_keys(time or []),
        out=out,
        force=force,
    )
    for warning in table.attrs["warnings"]:
        complain("warning", warning)
    if str(out) != "-":
        known, ground = table["ra_deg"].count(), table["range_km"].count()
        say(f"Rows in {out}: {len(table):,}. With a pointing: {known:,}. With a ground point: {ground:,}.")


def _keys(pairs: list[str]) -> dict[str, Any]:
    if not all("=" in pair for pair in pairs):
        raise typer.BadParameter("must be a key and its value, as in zone=Europe/Berlin", param_hint="--time")
    keys = dict(pair.split("=", 1) for pair in pairs)
    return {key: value.split(",") if key == "parts" else value for key, value in keys.items()}
