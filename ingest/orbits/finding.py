"""Finding a pass's orbit, and checking that it is of this satellite and this time."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from sgp4.api import Satrec
from sgp4.exporter import export_tle

from ...mission.errors import InputError
from ...mission.profile import Profile
from ...numerics.runs import true_runs
from ...numerics.vectors import Array
from ...physics.ephemeris import Ephemeris
from ...physics.orbit import ElementHistory, Orbit, OrbitError, epoch_ns
from ...physics.timescale import DAY_NS, iso, to_ns
from ..content import LARGEST_DOCUMENT_BYTES, read_content
from ..sources import files_under, is_zip, starts_like_an_orbit, zip_members
from ..sources import is_orbit_file as is_orbit_file
from ..text import as_text
from .oem import parse_oem
from .omm import object_of, parse_omm
from .positions import compare_orbits, from_cartesian, from_geodetic
from .tle import UncheckedElements, parse_tle

_UNCATALOGUED = range(70_000, 100_000)  # numbers that stand in until an object has its own
_LAUNCHES = range(799_000_000, 800_000_000)  # the same, among nine-digit numbers
_OLD_DAYS = 3.0
_TRACK_DAYS = 0.5  # how far elements that were fitted to a ground track are carried
_AGREEING_KM = 100.0  # under a degree of the orbit


@dataclass(frozen=True)
class FoundOrbit:
    orbit: Orbit | None
    source: Path | None
    description: str
    warnings: list[str]


def find_orbit(
    orbit_path: Path | None,
    inputs: Sequence[Path],
    profile: Profile,
    table: pd.DataFrame,
    nearby: Sequence[Path] | None = None,
) -> FoundOrbit:
    """The named file, which must be right; else GPS fixes, a file beside the input, or the profile's elements.

    `nearby` lists the orbit files beside the inputs, for a caller that knows them already.
    """
    time_ns, refusals = to_ns(table["time"]), list[str]()
    if orbit_path:
        return _found(read_orbit(orbit_path, profile, time_ns), orbit_path, time_ns)
    track = None
    if profile.gps and set(profile.gps.axes[0][:2]) <= set(table):
        if profile.gps.is_geodetic:
            track = from_geodetic(table)
            refusals += ["the latitudes and longitudes in the telemetry are too few, or follow no orbit"] * (not track)
        elif (fixes := from_cartesian(table, profile.gps.frame)) and not fixes.in_a_hole(time_ns).any():
            return FoundOrbit(fixes, None, "the GPS positions in the telemetry", [])
        else:
            refusals.append(
                "the GPS positions in the telemetry are too few, or not in orbit in the profile's unit "
                '(latitudes and longitudes need gps.frame = "geodetic")'
            )
    found = _from_files(inputs, profile, time_ns, nearby, refusals)
    if track:
        return _track_or_file(track, found, table, time_ns)
    absent = f"there is no orbit file beside {inputs[0].name}" if inputs else "none was named"
    cause = "; ".join(refusals[:3]) or absent
    return found or FoundOrbit(None, None, "none", [f"no orbit: {cause}. Give one with --orbit"])


def _track_or_file(track: ElementHistory, found: FoundOrbit | None, table: pd.DataFrame, time_ns: Array) -> FoundOrbit:
    """Logged latitudes are often worked out from elements, and at times from stale ones. The magnetometer decides."""
    if not (near := track.age_days(time_ns) <= _TRACK_DAYS).all():
        first, stop = max(true_runs(near), key=np.ptp)
        track.span_ns = (int(time_ns[first]), int(time_ns[stop - 1]))
    reach = [f"the latitudes and longitudes serve only {' to '.join(map(iso, track.span_ns))}"] if track.span_ns else []
    fitted = FoundOrbit(track, None, "SGP4 fitted to the latitudes and longitudes in the telemetry", reach)
    if found is None or found.orbit is None:
        return fitted
    apart_km, track_is_better = compare_orbits(track, found.orbit, table)
    if apart_km < _AGREEING_KM:
        return fitted if found.orbit.span_ns and not track.span_ns else found
    name = found.source.name if found.source else "the profile"
    used = "fits them better, so they are used" if track_is_better else "does not favour them, so they are not used"
    warning = f"the latitudes and longitudes are {apart_km:,.0f} km from the orbit in {name}; the magnetometer {used}"
    chosen = fitted if track_is_better else found
    return replace(chosen, warnings=[*chosen.warnings, warning])


def _from_files(
    inputs: Sequence[Path], profile: Profile, time_ns: Array, nearby: Sequence[Path] | None, refusals: list[str]
) -> FoundOrbit | None:
    for group in own_and_others(inputs, _beside(inputs) if nearby is None else nearby):
        usable, before = {}, len(refusals)
        for path in group:
            try:
                usable[path] = read_orbit(path, profile, time_ns)
            except InputError as error:
                refusals.append(str(error))
        if usable:
            best = min(usable, key=lambda path: (_staleness(usable[path], time_ns), -path.stat().st_mtime))
            return _found(usable[best], best, time_ns)
        if len(refusals) > before:
            break  # the pass's own orbit file is bad, and another's must not stand in for it
    if profile.orbit.tle:
        name = f"the profile '{profile.name}'"
        try:
            return _found(
                _history(parse_tle("\n".join(profile.orbit.tle), name), name, profile, time_ns), None, time_ns
            )
        except InputError as error:
            refusals.append(str(error))
    return None


def load_orbit_file(path: Path, norad_id: int | None = None) -> list[Satrec] | Ephemeris:
    """Element sets or an ephemeris, told apart by their content."""
    if not is_zip(path):
        return _parsed(as_text(read_content(path, LARGEST_DOCUMENT_BYTES)) or "", path, norad_id)
    found = [_parsed(as_text(content) or "", name, norad_id) for name, content in _zipped_orbits(path)]
    sets = [elements for each in found if isinstance(each, list) for elements in each]
    return found[0] if found and not sets else sets


def _zipped_orbits(path: Path) -> list[tuple[Path, bytes]]:
    members = [each for each in zip_members(path) if len(each[1]) <= LARGEST_DOCUMENT_BYTES]
    return [(name, content) for name, content in members if starts_like_an_orbit(as_text(content[:4096]) or "")]


def _parsed(text: str, path: Path, norad_id: int | None) -> list[Satrec] | Ephemeris:
    if "CCSDS_OEM_VERS" in text:
        return parse_oem(text, path)
    return (
        parse_omm(text, path, norad_id) if re.search("MEAN[_ ]ANOMALY", text, re.I) else parse_tle(text, path, norad_id)
    )


def read_orbit(path: Path, profile: Profile, time_ns: Array) -> ElementHistory | Ephemeris:
    loaded = load_orbit_file(path, profile.norad_id)
    if not isinstance(loaded, Ephemeris):
        return _history(loaded, path, profile, time_ns)
    first_ns, last_ns = loaded.time_ns[[0, -1]]
    if not ((first_ns <= time_ns) & (time_ns <= last_ns)).any():
        spans = f"{iso(first_ns)} to {iso(last_ns)}, and the data from {iso(time_ns[0])} to {iso(time_ns[-1])}"
        raise InputError(path, f"runs from {spans}; an ephemeris is never extrapolated")
    for inside_ns in time_ns[loaded.in_a_hole(time_ns)][:1]:
        raise InputError(path, f"has a hole of more than an orbit around {iso(inside_ns)}")
    return loaded


def _history(sets: list[Satrec], source: str | Path, profile: Profile, time_ns: Array) -> ElementHistory:
    if not sets:
        raise InputError(source, "has no orbit: it is not a TLE, OMM or OEM file")
    # Of two sets with one epoch, the later in the file is the correction.
    by_epoch = {epoch_ns(elements): elements for elements in _of_one_object(sets, source, profile.norad_id)}
    history = ElementHistory(list(by_epoch.values()))
    ages, limit = history.age_days(time_ns), profile.orbit.max_age_days
    if ages.min() > limit:
        nearest_ns = time_ns[ages.argmin()]
        cause = f"its nearest elements are {ages.min():,.0f} days from the data at {iso(nearest_ns)}"
        raise InputError(source, f"{cause}, too far (orbit.max_age_days is {limit:g}):{_lines_at(history, nearest_ns)}")
    if ages.max() > limit:  # the longest run of samples that is near enough gets an attitude, and the rest none
        first, stop = max(true_runs(ages <= limit), key=np.ptp)
        time_ns, ages = time_ns[first:stop], ages[first:stop]
        history.span_ns = (int(time_ns[0]), int(time_ns[-1]))
    for instant_ns in (time_ns[ages.argmax()], time_ns[0], time_ns[-1]):
        try:
            history.state_gcrs(np.array([instant_ns]))
        except OrbitError as error:
            raise InputError(source, f"{error}:{_lines_at(history, instant_ns)}") from error
    return history


def _of_one_object(sets: list[Satrec], source: str | Path, norad_id: int | None) -> list[Satrec]:
    objects, first = set(map(object_of, sets)), object_of(sets[0])
    stands_in = (
        isinstance(first, str) or first in _UNCATALOGUED or (first in _LAUNCHES and (norad_id or 0) not in _LAUNCHES)
    )
    if norad_id in objects:
        sets = [elements for elements in sets if object_of(elements) == norad_id]
    elif len(objects) > 1 and not norad_id:
        raise InputError(source, f"has elements of {len(objects)} objects; set norad_id in the profile to choose one")
    elif norad_id and (len(objects) > 1 or not stands_in):
        raise InputError(source, f"has no elements of norad_id {norad_id}; its first are of {first}")
    if object_of(sets[0]) in (0, *_UNCATALOGUED[-1:]):  # a launch's objects may all have this number
        for one, other in itertools.pairwise(sorted(sets, key=epoch_ns)):
            at_epoch = other.jdsatepoch, other.jdsatepochF
            apart_km = math.dist(one.sgp4(*at_epoch)[1], other.sgp4(*at_epoch)[1])
            if epoch_ns(other) - epoch_ns(one) < DAY_NS / 24 and apart_km > _AGREEING_KM:
                raise InputError(
                    source, f"has elements of several objects under {sets[0].satnum}; keep only the satellite's"
                )
    return sets


def _lines_at(history: ElementHistory, time_ns: int) -> str:
    return "".join(f"\n  {line}" for line in export_tle(history.element_sets[history.nearest(np.array([time_ns]))[0]]))


def _staleness(orbit: ElementHistory | Ephemeris, time_ns: Array) -> float:
    """An ephemeris that covers all the data is best, and one that covers only a part is worst."""
    if isinstance(orbit, ElementHistory):
        return float(orbit.age_days(time_ns).mean())
    return -1.0 if orbit.time_ns[0] <= time_ns[0] and time_ns[-1] <= orbit.time_ns[-1] else np.inf


def _found(orbit: ElementHistory | Ephemeris, path: Path | None, time_ns: Array) -> FoundOrbit:
    name = path.name if path else "the profile"
    if isinstance(orbit, Ephemeris):
        return FoundOrbit(orbit, path, f"the ephemeris in {name}", [])
    ages = orbit.age_days(time_ns)
    age = orbit.age_days(np.clip(time_ns, *orbit.span_ns)).max() if orbit.span_ns else ages.max()
    warnings = [f"the elements in {name} are up to {age:.0f} days from the data"] * int(age > _OLD_DAYS)
    if any(isinstance(orbit.element_sets[number], UncheckedElements) for number in np.unique(orbit.nearest(time_ns))):
        warnings.append(f"the element lines in {name} have no checksum, so a wrong digit in them cannot be seen")
    if orbit.span_ns:
        reach = " to ".join(map(iso, orbit.span_ns))
        lines = _lines_at(orbit, time_ns[ages.argmax()])
        warnings.append(
            f"{name} serves only {reach}; other samples are up to {ages.max():,.0f} days from its elements:{lines}"
        )
    return FoundOrbit(orbit, path, f"SGP4 on {name}, with elements at most {age:.1f} days from the data", warnings)


def _beside(inputs: Sequence[Path]) -> list[Path]:
    """And those inside an input that is a folder or a zip, which come first."""
    inside = [path for folder in inputs if folder.is_dir() for path in files_under(folder) if is_orbit_file(path)]
    inside += [path for path in inputs if is_zip(path) and _zipped_orbits(path)]
    near = (path for folder in {path.parent for path in inputs} for path in folder.glob("*") if path not in inputs)
    return inside or sorted(filter(is_orbit_file, near))


def own_and_others(inputs: Sequence[Path], orbit_files: Sequence[Path]) -> list[list[Path]]:
    """The orbit files with an input's own name, then the others."""
    stems = {path.name.partition(".")[0] for path in inputs}
    return [[path for path in orbit_files if (path.name.partition(".")[0] in stems) == own] for own in (True, False)]
