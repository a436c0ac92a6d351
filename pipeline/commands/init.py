"""attpipe init."""

from pathlib import Path
from typing import Annotated

import typer

from ..console import say


def init(
    table: Annotated[Path, typer.Argument(metavar="FILE", help="A table of telemetry.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the profile here, and not to the screen.")
    ] = None,
) -> None:
    """Draft a commented mission profile from a table.

    Example: attpipe init telemetry.csv --out mysat.toml
    """
    from ...ingest.draft import draft_profile
    from ...mission.errors import InputError

    draft = draft_profile(table)
    if out is None:
        say(draft.rstrip())
        return
    try:
        with out.open("x", encoding="utf-8") as stream:
            stream.write(draft)
    except OSError as error:
        raise InputError(out, f"cannot be written: {error.strerror}") from error
    say(f"The draft is in {out}. Check its guesses, then give it to process with --mission.")
