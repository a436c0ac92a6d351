"""A pass's telemetry with where it came from, read afresh or from an earlier `ingest`."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ..calibration.record import Calibration, from_document
from ..ingest.orbits.finding import FoundOrbit, find_orbit
from ..ingest.sources import Source, files_under
from ..ingest.telemetry import Telemetry, read_telemetry
from ..mission.errors import InputError, unreadable
from ..mission.profile import Profile, load_profile
from ..physics.joined_orbit import JoinedOrbit
from ..physics.timescale import to_ns
from ..products.result import stored_origin
from ..products.storage import files
from ..products.storage.ownership import own_document

Input: TypeAlias = str | Path | pd.DataFrame
Inputs: TypeAlias = Input | Sequence[Input]
Mission = str | Path | Profile | Mapping[str, Any]
EarlierCalibration = str | Path | Mapping[str, Any]
DEFAULT_MISSION = "tns0"
SIMULATED_MARK = "SIMULATED"  # the name line of a simulation's elements
_SAMPLE = Path(__file__).parents[1] / "data/pass_2017-08.bin"  # in a checkout


@dataclass(frozen=True)
class Pass:
    table: pd.DataFrame
    profile: Profile
    origin: dict[str, Any]  # mission, inputs, dropped, counts and warnings; kept in telemetry.parquet
    stored_at: Path | None = None

    def find_orbit(self, orbit: str | Path | None, nearby: Sequence[Path] | None = None) -> FoundOrbit:
        chosen = orbit or self.origin.get("orbit")
        inputs = [Path(each["path"]) for each in self.origin["inputs"] if each["path"]]
        beside = [path for path in inputs if path.exists()] or ([self.stored_at] if self.stored_at else inputs)
        return find_orbit(Path(chosen) if chosen else None, beside, self.profile, self.table, nearby)

    @property
    def name(self) -> str:
        """The pass's name in messages."""
        first = self.origin["inputs"][0]
        return str(self.stored_at or first["path"] or first["name"])

    def is_simulated(self, orbit: FoundOrbit) -> bool:
        """Whether it is known to be: `simulate` wrote its file or its orbit, or it is the sample."""
        if self.origin.get("simulated") or not orbit.source:
            return bool(self.origin.get("simulated"))
        with suppress(OSError), orbit.source.open("rb") as stream:
            return stream.readline(20).strip() == SIMULATED_MARK.encode()
        return False

    def write(self, target: files.Target) -> None:
        notes = files.TELEMETRY_NOTES | {"origin": json.dumps(files.plain(self.origin))}
        files.write_table(target, self.table, notes)


def as_sources(inputs: Inputs) -> list[Source]:
    listed = [inputs] if isinstance(inputs, str | os.PathLike | pd.DataFrame) else list(inputs)
    if not listed:
        raise ValueError("at least one input file is needed")
    return [each if isinstance(each, pd.DataFrame) else Path(each) for each in listed]


def describe_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            digest, size = hashlib.file_digest(stream, "sha256").hexdigest(), stream.tell()
    except OSError as error:
        raise unreadable(path, error) from error
    return {"name": printable(path.name), "path": str(path.absolute()), "bytes": size, "sha256": digest}


def _describe(source: Source, table: pd.DataFrame) -> dict[str, Any]:
    """Name and hash an input. A folder's hash is of its files' hashes, and a DataFrame's is of the table it gave."""
    if isinstance(source, pd.DataFrame):
        name, path, size = "DataFrame", None, int(table.memory_usage(index=False).sum())
        content = pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes()
    elif source.is_dir():
        parts = [describe_file(each) for each in files_under(source)]
        name, path, size = printable(source.resolve().name), str(source.absolute()), sum(p["bytes"] for p in parts)
        content = "".join(part["sha256"] for part in parts).encode()
    else:
        return describe_file(source)
    return {"name": name, "path": path, "bytes": size, "sha256": hashlib.sha256(content).hexdigest()}


def printable(name: str) -> str:
    """Make a file's name printable, since it need not be valid text."""
    return name.encode(errors="backslashreplace").decode()


def read_pass(sources: Sequence[Source], mission: Mission | None, orbit: str | Path | None = None) -> Pass:
    """Read a pass from downlinked files, folders and DataFrames, or from a folder or table that attpipe wrote."""
    for source in (each for each in sources if isinstance(each, Path)):
        stored = source / files.TELEMETRY if os.path.isdir(source) else source
        if (origin := stored_origin(stored)) and len(sources) == 1:
            return _stored_pass(stored, origin, mission)
        if origin:
            cause = f"holds a {files.TELEMETRY} from attpipe, which cannot be joined with other inputs"
            raise InputError(source, f"{cause}; give it alone, or name the files that it was made from")
    chosen = DEFAULT_MISSION if mission is None or mission == "" else mission
    profile = load_profile(chosen)
    try:
        telemetry = _already_ingested(sources, profile) or read_telemetry(sources, profile)
    except InputError as error:
        if mission or error.cause.startswith(("cannot be read", "is empty")):
            raise
        hint = f"the default profile {DEFAULT_MISSION} was used: give yours with --mission (`attpipe init` drafts one)"
        raise InputError(error.source, f"{error.cause}\n{hint}") from error
    inputs = [_describe(source, telemetry.table) for source in sources]
    origin = mission_note(chosen, profile) | {
        "orbit": lasting_name(orbit) if orbit else None,
        "inputs": inputs,
        "simulated": any(map(_is_simulated, inputs)),
        "dropped": telemetry.dropped,
        "counts": telemetry.counts,
        "warnings": telemetry.warnings,
    }
    return Pass(telemetry.table, profile, origin)


def mission_note(mission: Mission, profile: Profile) -> dict[str, Any]:
    """Note how a later stage can find the profile again: by its name or file, or else by its content."""
    if isinstance(mission, str | os.PathLike):
        return {"mission": lasting_name(mission), "profile": None}
    return {"mission": None, "profile": profile.model_dump(mode="json", exclude_unset=True)}


def _already_ingested(sources: Sequence[Source], profile: Profile) -> Telemetry | None:
    """Tables that `ingest` returned, perhaps cut or edited since. They have attpipe's names, units and UTC times."""
    frames = [each for each in sources if isinstance(each, pd.DataFrame)]
    if len(frames) < len(sources) or not all(
        isinstance(each.dtypes.get("time"), pd.DatetimeTZDtype) for each in frames
    ):
        return None
    columns = {name for each in frames for name in each} - {"time"}
    known = [channel for channel in profile.channels if channel.name in columns]
    if len(known) < len(columns) or all(channel.source in columns for channel in known):
        return None
    table = pd.concat(frames).dropna(subset="time").drop_duplicates("time").sort_values("time", ignore_index=True)
    if table.empty:
        raise InputError("DataFrame", "has no row with a time")
    readings = {channel.name: pd.to_numeric(table[channel.name], errors="coerce").astype(float) for channel in known}
    times = table["time"].dt.tz_convert("UTC").dt.as_unit("ns")
    return Telemetry(pd.DataFrame({"time": times} | readings), {}, {"rows_read": len(table)}, [])


def _is_simulated(described: dict[str, Any]) -> bool:
    if not described["path"]:
        return False
    if (
        described["sha256"]
        in own_document(Path(described["path"]).parent / files.TRUTH_ABOUT).get("sha256", {}).values()
    ):
        return True
    is_as_large = _SAMPLE.is_file() and _SAMPLE.stat().st_size == described["bytes"]
    return is_as_large and describe_file(_SAMPLE)["sha256"] == described["sha256"]


def load_calibration(calibration: EarlierCalibration, profile: Profile) -> Calibration:
    """Load a calibration from a file, a result's folder, or the dict that `calibrate` returns."""
    if isinstance(calibration, Mapping):
        return from_document(calibration, profile, Path("the calibration"))
    path = Path(calibration, files.CALIBRATION) if os.path.isdir(calibration) else Path(calibration)
    return from_document(files.read_json(path), profile, path)


def sensor_names(ignore: Iterable[str]) -> list[str]:
    return [ignore] if isinstance(ignore, str) else list(ignore)


def noted_orbit(options: dict[str, Any]) -> str | None:
    """The orbit file that a calibration was made with, if it is still there."""
    noted = options.get("orbit")
    return noted if noted and Path(noted).is_file() else None


def join_orbits(sources: Sequence[Pass], orbits: Sequence[FoundOrbit]) -> FoundOrbit:
    """One orbit that is each pass's own around that pass."""
    if len(sources) == 1:
        return orbits[0]
    pieces = []
    for source, found in zip(sources, orbits, strict=True):
        if found.orbit is None:
            raise InputError(
                source.name, f"has no orbit, and calibrating passes together needs one: {found.warnings[0]}"
            )
        time_ns = to_ns(source.table["time"])
        pieces.append((int(time_ns[0]), int(time_ns[-1]), found.orbit))
    warnings = list(dict.fromkeys(line for found in orbits for line in found.warnings))
    same = all(found.source == orbits[0].source for found in orbits)
    return FoundOrbit(JoinedOrbit(pieces), orbits[0].source if same else None, "each pass's own", warnings)


def _stored_pass(path: Path, origin: dict[str, Any], mission: Mission | None) -> Pass:
    chosen = mission or origin["mission"] or origin.get("profile")
    if chosen is None:
        raise InputError(path, "was made with a profile that has no file; give it with --mission")
    table, profile = files.read_table(path), load_profile(chosen)
    if "time" not in table:
        raise InputError(path, "has no column time")
    if not any(channel.name in table for channel in profile.channels):
        raise InputError(path, f"has no readings of any sensor of '{profile.name}'")
    return Pass(table, profile, origin | mission_note(chosen, profile), path)


def lasting_name(name_or_path: str | Path) -> str:
    """Return a name by which a later stage finds the file from any folder. A bundled name stays as it is."""
    path = Path(name_or_path)
    return str(path.absolute()) if path.is_file() else str(name_or_path)
