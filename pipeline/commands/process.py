"""attpipe process."""

from ..console import stage_progress
from .options import Earlier, Engine, EngineChoice, Force, Ignore, Inputs, Mission, Orbit, Out, Tolerance
from .outcome import show_result


def process(
    inputs: Inputs,
    mission: Mission = None,
    orbit: Orbit = None,
    out: Out = None,
    ignore: Ignore = None,
    calibration: Earlier = None,
    tolerance: Tolerance = None,
    engine: EngineChoice = Engine.numba,
    force: Force = False,
) -> None:
    """Turn a downlinked pass into an attitude history and a report.

    Example: attpipe process pass.csv --mission suchai3 --orbit history.tle --ignore gyro
    """
    from ..folders import default_folder
    from ..functions import process as work

    with stage_progress() as progress:
        folder = out or default_folder(inputs[0])
        result = work.process(
            inputs,
            mission,
            orbit,
            folder,
            ignore or (),
            calibration=calibration,
            tolerance_deg=tolerance,
            engine=engine.value,
            force=force,
            progress=progress,
        )
    show_result(result)
