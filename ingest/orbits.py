"""Finding a pass's orbit, and checking that it is of this satellite and this time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sgp4.api import Satrec
from sgp4.exporter import export_tle

from ..mission.errors import InputError
from ..mission.profile import MAG_COLUMNS, Profile
from ..physics.ephemeris import Ephemeris
from ..physics.orbit import ElementHistory, Orbit, OrbitError
from ..physics.timescale import iso, to_ns
from ..physics.vectors import Array
from .ephemerides import from_gps, from_states
from .files import read_input
from .messages import is_oem, is_omm, parse_oem, parse_omm
from .text import as_text
from .tle import parse_tle

_SUFFIXES = (".tle", ".3le", ".oem", ".omm", ".kvn", ".txt", ".xml", ".json")
_ANY_CONTENT = (".txt", ".xml", ".json")
_LARGEST_GUESS_BYTES = 20_000_000
_UNCATALOGUED = range(70_000, 100_000)  # numbers that stand in until an object has its own
_OLD_DAYS = 3.0


@dataclass(frozen=True)
class FoundOrbit:
    orbit: Orbit | None
    source: Path | None
    description: str
    warnings: list[str]


def find_orbit(orbit_path: Path | None, inputs: Sequence[Path], profile: Profile, table: pd.DataFrame) -> FoundOrbit:
    """The named file, which must be right; else GPS positions; else a file beside the input; else the profile's."""
    time_ns = to_ns(table["time"])
    if orbit_path:
        return _found(read_orbit(orbit_path, profile, time_ns), orbit_path, time_ns)
    refusals, gps = [], None
    if profile.orbit.position_columns:
        try:
            gps = _found(from_gps(table, profile, inputs[0]), None, time_ns)
            if gps.orbit and _uncovered(gps.orbit, to_ns(table.dropna(subset=MAG_COLUMNS)["time"])) < 0.05:
                return gps
        except InputError as error:
            refusals.append(str(error))
    gps_refusals = len(refusals)
    for group in _beside(inputs):
        usable = {}
        for path in group:
            try:
                usable[path] = read_orbit(path, profile, time_ns)
            except InputError as error:
                # Any text file may lie there; only one that has elements in it is worth a word.
                refusals += [str(error)] * (
                    path.suffix.lower() not in _ANY_CONTENT or not error.cause.startswith("has no two-line")
                )
        if usable:
            best = min(usable, key=lambda path: _shortfall(usable[path], time_ns))
            return _found(usable[best], best, time_ns)
        if refusals[gps_refusals:]:
            break
    if profile.orbit.tle:
        name = f"the profile '{profile.name}'"
        try:
            return _found(
                _history(parse_tle("\n".join(profile.orbit.tle), name), name, profile, time_ns), None, time_ns
            )
        except InputError as error:
            refusals.append(str(error))
    if gps:
        return gps
    cause = "; ".join(refusals[:3]) or f"there is no orbit file beside {inputs[0].name}"
    return FoundOrbit(None, None, "none", [f"no orbit: {cause}. Give one with --orbit"])


def read_orbit(path: Path, profile: Profile, time_ns: Array) -> ElementHistory | Ephemeris:
    text = as_text(read_input(path)) or ""
    if is_oem(text):
        return from_states(parse_oem(text, path), path, time_ns)
    return _history(parse_omm(text, path) if is_omm(text) else parse_tle(text, path), path, profile, time_ns)


def _uncovered(orbit: Orbit, time_ns: Array) -> float:
    """The share of the instants outside the orbit's span."""
    first, last = orbit.span_ns or (time_ns[0], time_ns[-1])
    return float(((time_ns < first) | (time_ns > last)).mean())


def _shortfall(orbit: ElementHistory | Ephemeris, time_ns: Array) -> tuple[float, float]:
    return _uncovered(orbit, time_ns), orbit.age_days(time_ns).mean() if isinstance(orbit, ElementHistory) else 0.0


def _history(sets: list[Satrec], source: str | Path, profile: Profile, time_ns: Array) -> ElementHistory:
    if not sets:
        raise InputError(source, "has no two-line element set, OMM or OEM")
    numbers = {elements.satnum for elements in sets}
    if profile.norad_id in numbers:
        sets = [elements for elements in sets if elements.satnum == profile.norad_id]
    elif len(numbers) > 1 and not profile.norad_id:
        raise InputError(source, f"has elements of {len(numbers)} objects; set norad_id in the profile to choose one")
    elif profile.norad_id and (len(numbers) > 1 or sets[0].satnum not in _UNCATALOGUED):
        raise InputError(source, f"has no elements of norad_id {profile.norad_id}; its first are of {sets[0].satnum}")
    history = ElementHistory(sets)
    ages = history.age_days(time_ns)
    if ages.max() > profile.orbit.max_age_days:
        worst = time_ns[[ages.argmax()]]
        nearest = history.nearest(worst)[0]
        raise InputError(
            source,
            f"is too far in time from the data: its nearest elements, of {iso(history.epochs_ns[nearest])}, "
            f"are {ages.max():,.0f} days from {iso(worst[0])} (orbit.max_age_days is {profile.orbit.max_age_days:g})"
            f":\n  {export_tle(history.element_sets[nearest])[0]}",
        )
    probes_ns = time_ns[:: max(len(time_ns) // 50, 1)]
    for probe_ns in (*probes_ns, time_ns[-1]):
        try:
            history.state_gcrs(np.array([probe_ns]))
        except OrbitError as error:
            line = export_tle(history.element_sets[history.nearest(probe_ns)])[0]
            raise InputError(source, f"{error}:\n  {line}") from error
    return history


def _found(history: ElementHistory | Ephemeris, path: Path | None, time_ns: Array) -> FoundOrbit:
    if isinstance(history, Ephemeris):
        first, last = history.span_ns
        name = f"the ephemeris in {path.name}" if path else "the GPS positions in the telemetry"
        return FoundOrbit(history, path, f"{name}, from {iso(first)} to {iso(last)}", [])
    age, name = history.age_days(time_ns).max(), path.name if path else "the profile"
    warnings = [f"the elements in {name} are up to {age:.0f} days from the data"] * int(age > _OLD_DAYS)
    return FoundOrbit(history, path, f"SGP4 on {name}, with elements at most {age:.1f} days from the data", warnings)


def _beside(inputs: Sequence[Path]) -> list[list[Path]]:
    """The files with an input's own name, then the others in its folder."""
    folders = dict.fromkeys(path.parent for path in inputs)
    near = sorted(path for folder in folders for path in folder.glob("*") if path.suffix.lower() in _SUFFIXES)
    near = [
        path for path in near if path not in inputs and path.is_file() and path.stat().st_size < _LARGEST_GUESS_BYTES
    ]
    stems = {path.stem for path in inputs}
    return [[path for path in near if path.stem in stems], [path for path in near if path.stem not in stems]]
