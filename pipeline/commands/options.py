"""The arguments and flags that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


def _sensor_tables(names: list[str] | None) -> list[str]:
    if not names:
        return []
    from ...mission.profile import OPTIONAL_SENSORS

    for name in set(names).difference(OPTIONAL_SENSORS):
        raise typer.BadParameter(f"'{name}' is not one of {', '.join(OPTIONAL_SENSORS)}")
    return names


class Engine(StrEnum):
    numba = "numba"
    filterpy = "filterpy"


Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Frames or tables: files, or folders or zips of them.")
]
Mission = Annotated[
    str | None,
    typer.Option(metavar="NAME|FILE", help="A bundled profile or a TOML file. Default: tns0, or the pass's own."),
]
Orbit = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Default: an orbit file beside the input, or the profile's.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a folder named after the input.")]
Ignore = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TABLE",
        callback=_sensor_tables,
        help="Sensors, wheels or coils to leave out, by their table in the profile, as gyro. May be repeated.",
    ),
]
Earlier = Annotated[Path | None, typer.Option(metavar="FILE", help="An earlier calibration.json to start from.")]
EngineChoice = Annotated[Engine, typer.Option(help="filterpy is the slow, readable reference.")]
Tolerance = Annotated[
    float | None,
    typer.Option(metavar="DEG", help="The largest attitude error that is of use. Default: the profile's, or 10."),
]
ResultFolder = Annotated[Path, typer.Argument(metavar="RESULT", help="A folder from process.")]
Force = Annotated[bool, typer.Option("--force", help="Replace files that attpipe did not write. Never an input.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to use in place of local processes.")
]
