"""The `attpipe` command. Exit status: 0 done, 1 failed, 2 wrong usage, 3 partly done."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from ..mission.errors import InputError
from .commands import (
    bench,
    calibrate,
    compare,
    contacts,
    estimate,
    export,
    ingest,
    init,
    nightly,
    pointing,
    process,
    simulate,
    validate,
)
from .console import complain
from .help_text import PlainCommand

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    process.process,
    ingest.ingest,
    calibrate.calibrate,
    estimate.estimate,
    nightly.nightly,
    init.init,
    simulate.simulate,
    validate.validate,
    compare.compare,
    pointing.pointing,
    export.export,
    contacts.contacts,
    bench.bench,
):
    # A summary that is given is wrapped; one that is taken from the docstring would be cut off.
    app.command(cls=PlainCommand, short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"attpipe {version('attpipe')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A small satellite's attitude history from its downlinked telemetry.

    Example, on simulated data: attpipe simulate tns0-tumbling --out sim && attpipe process sim/pass.bin
    """


def main() -> None:
    # The matrices are small: extra BLAS threads only spin, and slow down other jobs on the machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a job's locale may have no ± or µ
            stream.reconfigure(errors="replace")
    gc.disable()  # while a command imports its libraries, which leave no garbage; `stage_progress` ends this
    try:
        app()
    except InputError as error:
        complain("error", str(error))
        sys.exit(1)
    finally:
        gc.freeze()  # or Python spends half a second at exit on numba's objects
        gc.enable()
