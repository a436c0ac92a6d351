"""Simulating a scenario into the files that `process` takes."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from ...ingest.telemetry import read_telemetry
from ...mission.errors import InputError
from ...mission.profile import load_profile
from ...mission.schema import locate, read_toml
from ...products.pages.flight_page import render_flight
from ...products.result import input_hashes, stored_origin
from ...products.storage import files
from ...products.storage.atomic import Destination
from ...products.storage.ownership import is_own, own_document
from ...products.storage.suggestions import suggestions_in
from ...simulation.laws.interface import Law
from ...simulation.run import Simulation, run_scenario
from ...simulation.scenario import load_scenario
from ..console import Progress, silent
from ..folders import paths_among
from ..inputs import SIMULATED_MARK, describe_file

_TRUTH_NOTES = {key: files.ATTITUDE_NOTES[key] for key in ("time", "quaternion", "rates")} | {
    "content": "simulated truth"
}
_FRAMES, _ELEMENTS, _COMMANDS, _PAGE = "pass.bin", "pass.tle", "commands.parquet", "simulation.html"
_PROFILES = ("mission.toml", "mission-2.toml")
_PROFILE_HEADER = "# The profile of a simulated pass. It holds nominal values only; the truth departs from them.\n"


def simulate(
    scenario: str | Path,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    changes: dict[str, Any] | None = None,
    law: Law | None = None,
    plots: bool = True,
    force: bool = False,
    progress: Progress = silent,
) -> Simulation:
    """Fly a bundled scenario or a file. `changes` are laid over its tables, and `law` takes the place of its own."""
    plan = load_scenario(scenario, changes)
    destination = Destination(Path(out), _inputs(scenario, changes), force, _is_own) if out else None
    if destination:
        destination.check([_FRAMES, _ELEMENTS, _PROFILES[0], files.TRUTH, files.TRUTH_ABOUT, _COMMANDS])
    progress("Flying")
    try:
        simulation = run_scenario(plan, seed, law)
    except ValueError as error:
        raise InputError(scenario, str(error)) from error
    if not destination:
        return simulation
    progress("Writing")
    name = Path(scenario).stem
    with destination.publishing(_stale(destination.folder, simulation.frames)) as staging:
        (staging / _FRAMES).write_bytes(simulation.frames)
        files.write_text(staging / _ELEMENTS, "\n".join([SIMULATED_MARK, *simulation.element_lines, ""]))
        for profile, file in zip(simulation.profiles, _PROFILES, strict=False):
            files.write_text(staging / file, _profile_text(profile.model_dump(exclude_unset=True, exclude_none=True)))
        hashes = {path.name: describe_file(path)["sha256"] for path in sorted(staging.iterdir())}
        files.write_table(staging / files.TRUTH, simulation.truth, _TRUTH_NOTES)
        files.write_table(staging / _COMMANDS, simulation.commands, {"content": "simulated commands, body axes"})
        about = {"format_version": files.FORMAT_VERSION, "scenario": name, "seed": seed}
        files.write_json(staging / files.TRUTH_ABOUT, about | simulation.parameters | {"sha256": hashes})
        if plots:
            page = render_flight(f"{name}, seed {seed}", plan.description, simulation.truth, simulation.commands)
            files.write_text(staging / _PAGE, page)
    return replace(simulation, folder=destination.folder)


def _profile_text(tables: dict[str, Any]) -> str:
    return _PROFILE_HEADER + tomli_w.dumps(tables)


def _inputs(scenario: str | Path, changes: dict[str, Any] | None) -> list[Path]:
    """The scenario's file, and that of the profile which it names."""
    path = locate(scenario, "scenarios")
    missions = [each.get("mission") for each in (read_toml(path), changes or {})]
    named = paths_among(each.get("like") if isinstance(each, dict) else each for each in missions)
    return [path, *named, *(path.parent / each for each in named)]


def _stale(folder: Path, frames: bytes) -> list[str]:
    """What an earlier simulation left that this one may not write, and any result that was made from its frames."""
    old = describe_file(folder / _FRAMES)["sha256"] if (folder / _FRAMES).is_file() else None
    processed = input_hashes(stored_origin(folder / files.TELEMETRY)) == [old]
    if processed and old != hashlib.sha256(frames).hexdigest():
        return [*_PROFILES, _PAGE, *files.RESULT_FILES, files.COMPARISON, *suggestions_in(folder)]
    return [*_PROFILES, _PAGE]


def _is_own(path: Path) -> bool:
    """Whether `simulate` wrote this file. Release 0.1.0 noted no hashes, so its files are known by their content."""
    if is_own(path):
        return True
    about = own_document(path.with_name(files.TRUTH_ABOUT))
    if not about or "sha256" in about or not path.is_file():
        return False
    with suppress(InputError, UnicodeDecodeError, OSError):
        if path.name == _FRAMES:
            times = read_telemetry([path], load_profile(path.with_name(_PROFILES[0]))).table["time"]
            return bool(times.between(*files.read_table(path.with_name(files.TRUTH))["time"].iloc[[0, -1]]).any())
        if path.name == _ELEMENTS:
            return path.read_text(encoding="utf-8").startswith(f"{SIMULATED_MARK}\n")
        return path.name in _PROFILES and path.read_text(encoding="utf-8") == _profile_text(read_toml(path))
    return False
