"""attpipe estimate."""

from pathlib import Path
from typing import Annotated

import typer

from ..console import stage_progress
from .options import Engine, EngineChoice, Force, Ignore, Mission, Orbit, Tolerance
from .outcome import show_result


def estimate(
    folder: Annotated[Path, typer.Argument(metavar="PASS", help="A folder from ingest and calibrate.")],
    mission: Mission = None,
    orbit: Orbit = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the pass's folder.")] = None,
    ignore: Ignore = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Hold this in place of the folder's own.")
    ] = None,
    tolerance: Tolerance = None,
    engine: EngineChoice = Engine.numba,
    force: Force = False,
) -> None:
    """Estimate the attitude of a calibrated pass, and write its summary and report.

    Example: attpipe estimate result --engine filterpy
    """
    from ..folders import default_folder
    from ..functions import estimate as work

    with stage_progress() as progress:
        target = out or default_folder(folder)
        result = work.estimate(
            folder,
            mission,
            orbit,
            target,
            ignore or (),
            calibration=calibration,
            tolerance_deg=tolerance,
            engine=engine.value,
            force=force,
            progress=progress,
        )
    show_result(result)
