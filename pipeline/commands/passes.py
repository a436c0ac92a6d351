"""attpipe process, and its stages: ingest, calibrate and estimate."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...mission.counts import in_words
from ..console import complain, say, stage_progress

if TYPE_CHECKING:
    from ...products.result import Result

PARTLY_DONE = 3


class Sensor(StrEnum):
    gyro = "gyro"
    photodiodes = "photodiodes"
    uv = "uv"
    ir = "ir"


class Engine(StrEnum):
    numba = "numba"
    filterpy = "filterpy"


Inputs = Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Telemetry files: frames or tables.")]
Mission = Annotated[
    str | None,
    typer.Option(metavar="NAME|FILE", help="A bundled profile or a TOML file. Default: tns0, or the pass's own."),
]
Orbit = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Default: an orbit file beside the input, or the profile's.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a folder named after the input.")]
Ignore = Annotated[list[Sensor] | None, typer.Option(help="A sensor to leave out. May be repeated.")]
Earlier = Annotated[Path | None, typer.Option(metavar="FILE", help="An earlier calibration.json to start from.")]
EngineChoice = Annotated[Engine, typer.Option(help="filterpy is the slow, readable reference.")]


def process(
    inputs: Inputs,
    mission: Mission = None,
    orbit: Orbit = None,
    out: Out = None,
    ignore: Ignore = None,
    calibration: Earlier = None,
    engine: EngineChoice = Engine.numba,
) -> None:
    """Turn a downlinked pass into an attitude history and a report.

    Example: attpipe process pass.csv --mission suchai3 --orbit history.tle --ignore gyro
    """
    from .. import passes
    from ..inputs import default_folder

    with stage_progress() as progress:
        folder = out or default_folder(inputs[0])
        result = passes.process(
            inputs,
            mission,
            orbit,
            folder,
            _names(ignore),
            calibration=calibration,
            engine=engine.value,
            progress=progress,
        )
    _show(result)


def ingest(inputs: Inputs, mission: Mission = None, orbit: Orbit = None, out: Out = None) -> None:
    """Parse telemetry into telemetry.parquet.

    Example: attpipe ingest pass.bin --out result
    """
    from .. import passes
    from ..inputs import default_folder

    with stage_progress() as progress:
        folder = out or default_folder(inputs[0])
        table = passes.ingest(inputs, mission, orbit, folder, progress=progress)
    for warning in table.attrs["warnings"]:
        complain("warning", warning)
    lost = in_words(table.attrs["dropped"]) or "nothing"
    say(f"{len(table):,} samples in {folder / 'telemetry.parquet'}. Left out: {lost}.")


def calibrate(
    folders: Annotated[list[Path], typer.Argument(metavar="PASS...", help="Folders from ingest, or telemetry files.")],
    mission: Mission = None,
    orbit: Orbit = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the first pass's folder.")] = None,
    ignore: Ignore = None,
    calibration: Earlier = None,
) -> None:
    """Fit one calibration.json to one or more passes.

    Example: attpipe calibrate monday tuesday --out both
    """
    from .. import passes
    from ..inputs import default_folder

    with stage_progress() as progress:
        folder = out or default_folder(folders[0])
        found = passes.calibrate(
            folders, mission, orbit, folder, _names(ignore), calibration=calibration, progress=progress
        )
    for warning in found["warnings"]:
        complain("warning", warning)
    say(_bias_line(found["magnetometer"]))
    fitted = len(found["parameters"]) - len(found["at_prior"])
    say(f"{fitted} parameters fitted, {len(found['at_prior'])} left at their priors: {folder / 'calibration.json'}")
    if found["method"] != "joint":
        complain("warning", "no attitude could be fitted, so this is a rough calibration from the field's magnitude")
        raise typer.Exit(PARTLY_DONE)


def estimate(
    folder: Annotated[Path, typer.Argument(metavar="PASS", help="A folder from ingest and calibrate.")],
    mission: Mission = None,
    orbit: Orbit = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the pass's folder.")] = None,
    ignore: Ignore = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Hold this in place of the folder's own.")
    ] = None,
    engine: EngineChoice = Engine.numba,
) -> None:
    """Estimate the attitude of a calibrated pass, and write its summary and report.

    Example: attpipe estimate result --engine filterpy
    """
    from .. import passes
    from ..inputs import default_folder

    with stage_progress() as progress:
        target = out or default_folder(folder)
        result = passes.estimate(
            folder,
            mission,
            orbit,
            target,
            _names(ignore),
            calibration=calibration,
            engine=engine.value,
            progress=progress,
        )
    _show(result)


def _names(sensors: list[Sensor] | None) -> list[str]:
    return [sensor.value for sensor in sensors or ()]


def _bias_line(magnetometer: dict) -> str:
    pairs = zip(magnetometer["bias_nt"], magnetometer["bias_sigma_nt"], strict=True)
    line = f"Magnetometer bias: {', '.join(f'{bias:.0f} ± {sigma:.0f}' for bias, sigma in pairs)} nT"
    magnet_nt = magnetometer["magnet_field_nt"]
    return line + (f" (the magnet alone gives {', '.join(f'{each:.0f}' for each in magnet_nt)})." if magnet_nt else ".")


def _show(result: "Result") -> None:
    from ...products.summary import plain_lines

    for warning in result.summary["warnings"]:
        complain("warning", warning)
    for line in (*plain_lines(result.summary), _bias_line(result.calibration["magnetometer"])):
        say(line)
    say(f"Results are in {result.folder}; open report.html there.")
    if result.summary["status"] != "done":
        raise typer.Exit(PARTLY_DONE)
