"""attpipe calibrate."""

from pathlib import Path
from typing import Annotated

import typer

from ...mission.counts import counted
from ..console import complain, say, stage_progress
from .options import Earlier, Force, Ignore, Mission, Orbit
from .outcome import PARTLY_DONE, say_bias


def calibrate(
    folders: Annotated[list[Path], typer.Argument(metavar="PASS...", help="Folders from ingest, or telemetry files.")],
    mission: Mission = None,
    orbit: Orbit = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the first pass's folder.")] = None,
    ignore: Ignore = None,
    calibration: Earlier = None,
    force: Force = False,
) -> None:
    """Fit one calibration.json to one or more passes.

    Example: attpipe calibrate monday tuesday --out both
    """
    from ..folders import default_folder
    from ..functions import calibrate as work

    with stage_progress() as progress:
        folder = out or default_folder(folders[0])
        found = work.calibrate(
            folders, mission, orbit, folder, ignore or (), calibration=calibration, force=force, progress=progress
        )
    for warning in found["warnings"]:
        complain("warning", warning)
    say_bias(found)
    fitted = counted(len(found["parameters"]) - len(found["at_prior"]), "parameter")
    say(f"{fitted} fitted, {len(found['at_prior'])} left at their priors: {folder / 'calibration.json'}")
    if found["method"] != "joint":
        complain("warning", "no attitude could be fitted, so this is a rough calibration from the field's magnitude")
        raise typer.Exit(PARTLY_DONE)
