"""attpipe export."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..console import complain, say
from .options import Force

ResultOrArchive = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A folder from process, or an archive from nightly.")
]
Start = Annotated[str | None, typer.Option("--from", metavar="TIME", help="The earliest sample, in ISO 8601 UTC.")]
End = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="The latest sample. A date alone is the start of that day.")
]


class Format(StrEnum):
    aem = "aem"
    stk = "stk"
    csv = "csv"
    ck = "ck"


def export(
    result: ResultOrArchive,
    format: Annotated[Format, typer.Option(help="CCSDS AEM 2.0, an STK attitude file, CSV, or a SPICE CK.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="- is standard output.")],
    euler: Annotated[
        bool, typer.Option("--euler", help="In CSV, add roll, pitch and yaw in the orbital frame.")
    ] = False,
    good_only: Annotated[bool, typer.Option("--good-only", help="Leave out the weak samples.")] = False,
    start: Start = None,
    end: End = None,
    naif_id: Annotated[
        int | None, typer.Option(metavar="ID", help="For a CK, the spacecraft's ID. Default: -100000 - norad_id.")
    ] = None,
    force: Force = False,
) -> None:
    """Write the attitude of a result or an archive in another tool's format.

    Example: attpipe export result --format aem --out pass.aem
    """
    from ..functions import export as work

    if euler and format != Format.csv:
        raise typer.BadParameter("goes only with --format csv", param_hint="--euler")
    if naif_id is not None and format != Format.ck:
        raise typer.BadParameter("goes only with --format ck", param_hint="--naif-id")
    warnings = work.export(
        result, format.value, out, euler=euler, good_only=good_only, start=start, end=end, naif_id=naif_id, force=force
    )
    for warning in warnings:
        complain("warning", warning)
    if format == Format.ck:
        clock, frame, leap_seconds = (out.with_suffix(suffix) for suffix in (".tsc", ".tf", ".tls"))
        say(f"The attitude is in {out}. Load it with {clock}, {leap_seconds} and {frame}, which names its frame.")
    elif str(out) != "-":
        say(f"The attitude is in {out}.")
