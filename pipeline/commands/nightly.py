"""attpipe nightly."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ...mission.counts import counted
from ..console import complain, say, stage_progress
from .options import Orbit, Scheduler, Tolerance
from .outcome import PARTLY_DONE

_MOST_LISTED = 5  # passes, the latest; a satellite with no orbit has every pass only partly done


def nightly(
    inbox: Annotated[
        Path, typer.Argument(metavar="INBOX", help="A folder with a file for each pass. It is only read.")
    ],
    archive: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the results, the dataset and the index are kept.")
    ],
    mission: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE", help="A bundled profile or a TOML file. Default: the archive's own, or tns0."
        ),
    ] = None,
    orbit: Orbit = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An earlier calibration.json to start the archive from.")
    ] = None,
    tolerance: Tolerance = None,
    reprocess: Annotated[
        bool, typer.Option("--reprocess", help="Make every pass again, from its file or its stored telemetry.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes. Default: one a core, up to 4.")
    ] = None,
    scheduler: Scheduler = None,
    settle: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long a file must have stayed unchanged.")
    ] = 5.0,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long to wait for another run on the archive.")
    ] = 600.0,
    overdue: Annotated[
        float, typer.Option(metavar="HOURS", min=0, help="With no run for this long, the index turns red. 0: never.")
    ] = 36.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON, for monitoring.")] = False,
    force: Annotated[
        bool,
        typer.Option("--force", help="Take another satellite's profile, and replace files that attpipe did not write."),
    ] = False,
) -> None:
    """Process what is new or changed in an inbox, and keep an archive of it.

    Example: attpipe nightly downlinks --archive archive --mission mysat.toml --orbit history.tle
    """
    from ...mission.errors import InputError
    from ...products.storage.files import FORMAT_VERSION
    from ..functions import nightly as work

    options: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "settle_s": settle, "wait_s": wait}
    options |= {"calibration": calibration, "reprocess": reprocess, "overdue_h": overdue, "tolerance_deg": tolerance}
    try:
        with stage_progress() as progress:
            summary = work.nightly(inbox, archive, mission, orbit, force=force, progress=progress, **options)
    except InputError as error:
        if as_json:
            typer.echo(
                json.dumps({"format_version": FORMAT_VERSION, "status": "failed", "error": str(error)}, indent=1)
            )
        raise
    for each in summary["failed"]:
        complain("error", f"{each['file']}: {each['cause']}")
    if (earlier := len(summary["incomplete"]) - _MOST_LISTED) > 0:
        which = counted(earlier, "earlier pass is", "earlier passes are")
        complain("warning", f"{which} only partly done; see the index")
    for each in summary["incomplete"][-_MOST_LISTED:]:
        complain("warning", f"{each['file']} is only partly done: {'; '.join(each['warnings'][:2])}")
    for warning in summary["warnings"]:
        complain("warning", warning)
    if others := summary["other_profile"]:
        which = f"{others[0]['pass']} was" if len(others) == 1 else f"{len(others):,} passes were"
        cause = others[0]["cause"] if len(others) == 1 else "the index lists them"
        complain("warning", f"{which} made with another profile, and marked so in the dataset: {cause}")
    for flag in summary["flags"]:
        if flag["new"]:
            complain("warning", f"{flag['pass']}: {flag['text']}")
    if as_json:
        typer.echo(json.dumps(summary, indent=1))
    else:
        _show(summary, archive)
    if summary["status"] != "done":
        raise typer.Exit(PARTLY_DONE)


def _show(summary: dict[str, Any], archive: Path) -> None:
    for each in summary["processed"][-_MOST_LISTED:]:
        say(f"{each['file']}: {each['headline']}")
    for source in summary["waiting"]:
        say(f"{source} is left for the next run: it, or its orbit, is still being written.")
    for each in summary["duplicates"]:
        say(f"{each['file']} is a copy of {each['same_as']}.")
    processed, failed = len(summary["processed"]), len(summary["failed"])
    improved = f"{len(summary['improved']):,} improved by later ones, " * bool(summary["improved"])
    counts = f"{processed:,} processed, {improved}{summary['unchanged']:,} unchanged, {failed:,} failed"
    ignored = f" Files that are not telemetry: {len(summary['ignored']):,}." * bool(summary["ignored"])
    say(f"Passes: {counts}.{ignored} The archive holds {summary['passes']:,}; open {archive / 'index.html'}.")
