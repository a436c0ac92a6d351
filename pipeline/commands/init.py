"""attpipe init."""

from pathlib import Path
from typing import Annotated

import typer

from ..console import say
from .options import Force

_MOST_SHOWN = 6  # of the lines to fill in


def init(
    table: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Telemetry: files, a folder or a zip.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the profile here, and not to the screen.")
    ] = None,
    decoder: Annotated[
        str | None, typer.Option(metavar="NAME", help="Draft from the fields of this satnogs-decoders decoder.")
    ] = None,
    force: Force = False,
) -> None:
    """Draft a commented mission profile from your telemetry, and show what it reads.

    Example: attpipe init telemetry.csv --out mysat.toml
    """
    from ...ingest.draft import make_draft
    from ...products.storage.atomic import STANDARD_OUTPUT, SingleFile
    from ...products.storage.ownership import sealed

    if not table and not decoder:
        raise typer.BadParameter("name a file of telemetry, or a --decoder")
    draft, account = make_draft(table or [], decoder)
    if out is None or str(out) == STANDARD_OUTPUT:
        say(draft.rstrip())
        return
    SingleFile(out, inputs=table or [], force=force).write(sealed(draft))
    open_lines = [line[2:] for line in draft.split("\n") if line.startswith("# TO DO") and "as it stands" not in line]
    shown = list(dict.fromkeys(open_lines))
    say("\n".join([*account, *shown[:_MOST_SHOWN]]))
    fill_in = " and the lines marked TO DO" * bool(open_lines)
    say(f"The draft is in {out}. Check its guesses{fill_in}, then give it to process with --mission.")
