"""attpipe export and attpipe contacts."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..console import complain, say, show_table, stage_progress
from .passes import Mission, Orbit

ResultFolder = Annotated[Path, typer.Argument(metavar="RESULT", help="A folder from process.")]


class Format(StrEnum):
    aem = "aem"
    stk = "stk"
    csv = "csv"


def export(
    result: ResultFolder,
    format: Annotated[Format, typer.Option(help="CCSDS AEM 2.0, an STK attitude file, or CSV.")],
    out: Annotated[Path, typer.Option(metavar="FILE")],
    euler: Annotated[
        bool, typer.Option("--euler", help="In CSV, add roll, pitch and yaw in the orbital frame.")
    ] = False,
    good_only: Annotated[bool, typer.Option("--good-only", help="Leave out the weak samples.")] = False,
) -> None:
    """Write a result's attitude in another tool's format.

    Example: attpipe export result --format aem --out pass.aem
    """
    from .. import exporting

    if euler and format != Format.csv:
        raise typer.BadParameter("goes only with --format csv", param_hint="--euler")
    for warning in exporting.export(result, format.value, out, euler=euler, good_only=good_only):
        complain("warning", warning)
    say(f"The attitude is in {out}.")


def contacts(
    result: ResultFolder,
    station: Annotated[str, typer.Option(metavar="LAT,LON[,HEIGHT]", help="Degrees north and east, and metres.")],
    hours: Annotated[float, typer.Option(min=0.01, max=240, help="How far past the last estimate to look.")] = 24,
    min_elevation: Annotated[float, typer.Option(min=0, max=90, help="In degrees.")] = 5,
    members: Annotated[int, typer.Option(min=2, max=10_000, help="The size of the ensemble.")] = 200,
    mission: Mission = None,
    orbit: Orbit = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the table as CSV.")] = None,
) -> None:
    """List the coming passes over a station, with the chance that it is inside the antenna's beam.

    Example: attpipe contacts result --station 55.75,37.62,150
    """
    from ...products.atomic import publishing
    from .. import planning

    with stage_progress() as progress:
        options = {"hours": hours, "min_elevation_deg": min_elevation}
        table = planning.contacts(
            result, _place(station), members=members, mission=mission, orbit=orbit, progress=progress, **options
        )
    for warning in table.attrs["warnings"]:
        complain("warning", warning)
    if out:
        with publishing(out.parent) as staging:
            table.to_csv(staging / out.name, index=False)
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
