"""attpipe simulate."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..console import say, show_table, stage_progress
from .options import Force


def simulate(
    scenario: Annotated[
        str | None, typer.Argument(metavar="SCENARIO|FILE", help="A bundled scenario or a TOML file.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Draws the truth and the noise.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a folder named after the scenario.")] = None,
    list_: Annotated[bool, typer.Option("--list", help="List the bundled scenarios.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Print the scenario's file, to copy and change.")] = False,
    force: Force = False,
) -> None:
    """Fly a scenario, and write simulated telemetry with its truth.

    Example: attpipe simulate tns0-tumbling --seed 3 --out sim
    """
    from ...mission.schema import bundled, locate, read_toml

    if list_:
        show_table(
            ("Scenario", "What it flies"),
            [(name, read_toml(path)["description"]) for name, path in bundled("scenarios").items()],
        )
        return
    if scenario is None:
        raise typer.BadParameter("name a scenario, or give --list", param_hint="SCENARIO")
    if show:
        say(locate(scenario, "scenarios").read_text(encoding="utf-8", errors="replace").rstrip())
        return

    from ...products.pages.flight_page import flight_lines
    from ..functions import simulate as work

    folder = out or Path(Path(scenario).stem)
    with stage_progress() as progress:
        simulation = work.simulate(scenario, seed=seed, out=folder, force=force, progress=progress)
    say(f"{len(simulation.truth):,} simulated samples are in {folder}; open simulation.html there.")
    for line in flight_lines(simulation.truth, simulation.commands):
        say(line)
    say(
        "Next: "
        + shlex.join(["attpipe", "process", str(folder / "pass.bin"), "--mission", str(folder / "mission.toml")])
    )
