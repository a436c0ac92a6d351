"""attpipe ingest."""

from ...mission.counts import counted, in_words
from ..console import complain, say, stage_progress
from .options import Force, Inputs, Mission, Orbit, Out


def ingest(
    inputs: Inputs,
    mission: Mission = None,
    orbit: Orbit = None,
    out: Out = None,
    force: Force = False,
) -> None:
    """Parse telemetry into telemetry.parquet.

    Example: attpipe ingest pass.bin --out result
    """
    from ..folders import default_folder
    from ..functions import ingest as work

    with stage_progress() as progress:
        folder = out or default_folder(inputs[0])
        table = work.ingest(inputs, mission, orbit, folder, force=force, progress=progress)
    for warning in table.attrs["warnings"]:
        complain("warning", warning)
    lost = in_words(table.attrs["dropped"]) or "nothing"
    say(f"{counted(len(table), 'sample')} in {folder / 'telemetry.parquet'}. Left out: {lost}.")
