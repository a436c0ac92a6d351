"""attpipe init: a first profile from a table."""

from pathlib import Path
from typing import Annotated

import typer

from ...mission.errors import InputError


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of telemetry.")],
    out: Annotated[Path | None, typer.Option(help="A new file for the profile; otherwise it is printed.")] = None,
) -> None:
    """Draft a commented mission profile from a table's header.

    Example: attpipe init telemetry.csv --out mysat.toml
    """
    from ...ingest.draft import draft_profile

    draft = draft_profile(file)
    if out is None:
        typer.echo(draft, nl=False)
        return
    try:
        with out.open("x", encoding="utf-8") as stream:
            stream.write(draft)
    except OSError as error:
        raise InputError(out, f"cannot be written: {error.strerror}") from error
    typer.echo(f"Wrote {out}. Check it, complete any line marked FILL IN, and give it to --mission.")
