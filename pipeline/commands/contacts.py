"""attpipe contacts."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ..console import complain, say, show_table, stage_progress
from .options import Force, Mission, Orbit, ResultFolder


def contacts(
    result: ResultFolder,
    station: Annotated[str, typer.Option(metavar="LAT,LON[,HEIGHT]", help="Degrees north and east, and metres.")],
    hours: Annotated[
        float, typer.Option(metavar="HOURS", min=0.01, max=240, help="How far past the last estimate to look.")
    ] = 24,
    min_elevation: Annotated[float, typer.Option(metavar="DEG", min=0, max=90, help="Lower passes are left out.")] = 5,
    members: Annotated[int, typer.Option(metavar="N", min=2, max=10_000, help="The size of the ensemble.")] = 200,
    mission: Mission = None,
    orbit: Orbit = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the table as CSV; - is standard output.")
    ] = None,
    force: Force = False,
) -> None:
    """List the coming passes over a station, with the chance that it is inside the antenna's beam.

    Example: attpipe contacts result --station 55.75,37.62,150
    """
    from ..functions import contacts as work

    with stage_progress() as progress:
        options = {"hours": hours, "min_elevation_deg": min_elevation}
        table = work.contacts(
            result,
            _place(station),
            members=members,
            mission=mission,
            orbit=orbit,
            out=out,
            force=force,
            progress=progress,
            **options,
        )
    for warning in table.attrs["warnings"]:
        complain("warning", warning)
    if str(out) == "-":
        return
    if table.empty:
        say(f"No pass rises above {min_elevation:g} deg in the {hours:g} h after the last estimate.")
        return
    show_table(
        ("Start, UTC", "End", "Elevation", "In beam at peak", "At any time", "Expected", "Spread"),
        [
            (
                f"{row.start:%Y-%m-%d %H:%M:%S}",
                f"{row.end:%H:%M:%S}",
                f"{row.elevation_deg:.0f} deg",
                f"{row.probability:.0%}",
                f"{row.probability_any:.0%}",
                f"{row.expected_s:.0f} s",
                f"{row.spread_deg:.1f} deg",
            )
            for row in table.itertuples()
        ],
    )


def _place(text: str) -> tuple[float, ...]:
    try:
        place = tuple(float(part) for part in text.split(","))
    except ValueError:
        place = ()
    if len(place) not in (2, 3) or not all(map(math.isfinite, place)) or abs(place[0]) > 90 or abs(place[1]) > 360:
        raise typer.BadParameter(
            "must be a latitude, a longitude and perhaps a height, as in 55.75,37.62,150", param_hint="--station"
        )
    return place
