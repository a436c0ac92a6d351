"""attpipe bench."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..console import say


class Procedure(StrEnum):
    turns = "turns"
    reference = "reference"
    sweep = "sweep"


def bench(
    procedure: Annotated[
        Procedure,
        typer.Argument(
            metavar="turns|reference|sweep",
            help="turns needs the columns axis, angle_deg, mag_x, mag_y, mag_z; reference needs mag_* and ref_*; "
            "sweep needs angle_deg and reading.",
        ),
    ],
    table: Annotated[Path, typer.Argument(help="A table of laboratory readings.")],
    unit: Annotated[str, typer.Option(metavar="UNIT", help="The magnetometer's unit: nT, uT, mT, T, mG or G.")] = "nT",
) -> None:
    """Calibrate a sensor from laboratory readings, and print lines for the profile.

    Example: attpipe bench turns readings.csv --unit uT
    """
    from ...mission.sensors import NANOTESLA_PER
    from ..functions.bench import profile_lines

    if unit not in NANOTESLA_PER:
        raise typer.BadParameter(f"must be one of {', '.join(NANOTESLA_PER)}", param_hint="--unit")
    say("\n".join(profile_lines(procedure.value, table, NANOTESLA_PER[unit])))
