"""The orbits of an archive's passes: which one a pass gets, how it outlasts the inbox, and which files are refused."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from sgp4.exporter import export_tle

from ...ingest.orbits.finding import FoundOrbit, load_orbit_file, read_orbit
from ...ingest.orbits.tle import parse_tle
from ...mission.errors import InputError
from ...mission.profile import Profile
from ...physics.orbit import ElementHistory, OrbitError, epoch_ns
from ...physics.timescale import SECOND_NS, to_ns
from ...products.archive.store import Archive, Entry
from ...products.storage import files
from ..inputs import Pass
from ..stages import covered_rows
from .plan import Job

NO_ORBIT = "none"
_ORBIT_STEP_NS = 60 * SECOND_NS
_SAME_EPOCH_DAYS = 1e-6  # a hundred times the last digit of a TLE's epoch


def orbit_of(job: Job, source: Pass) -> FoundOrbit:
    """The run's own; or that of the pass's last result, where the run has none for it.

    A station may overwrite its elements daily, so stored telemetry also keeps its elements if they are the nearer.
    """
    source = replace(source, origin=source.origin | {"orbit": None})
    try:
        found = source.find_orbit(job.orbit, job.nearby)
    except InputError as error:
        if not (job.former_orbit or job.is_stored):
            raise
        found = FoundOrbit(None, None, "none", [f"no orbit: {error}"])
    if isinstance(job.former_orbit, str) and found.orbit is None:
        with suppress(InputError):
            return source.find_orbit(job.former_orbit)
    elif isinstance(job.former_orbit, list):
        time_ns = to_ns(source.table["time"])
        former = ElementHistory(parse_tle("\n".join(job.former_orbit), job.path))
        ages_days = former.age_days(time_ns)
        is_nearer = (
            job.is_stored
            and isinstance(found.orbit, ElementHistory)
            and ages_days.mean() + _SAME_EPOCH_DAYS < found.orbit.age_days(time_ns).mean()
        )
        if (found.orbit is None or is_nearer) and ages_days.max() <= job.profile.orbit.max_age_days:
            how = f"SGP4 on the elements that the archive kept, at most {ages_days.max():.1f} days from the data"
            return FoundOrbit(former, None, how, [])
    return found


def lasting_form(source: Pass, found: FoundOrbit) -> list[str] | str | None:
    """The lines of the element sets that were used, or else the file's path."""
    if isinstance(found.orbit, ElementHistory):
        used = np.unique(found.orbit.nearest(to_ns(source.table["time"])))
        with suppress(InputError, ValueError):  # an OMM may have numbers that a TLE has no room for
            lines = [line for index in used for line in export_tle(found.orbit.element_sets[index])]
            if parse_tle("\n".join(lines), source.name):
                return lines
    return str(found.source.absolute()) if found.source else None


def former_orbit(archive: Archive, name: str, entry: Entry) -> list[str] | str | None:
    """Find the orbit of a result of the first releases, which kept only the file's path, in the summary."""
    if "orbit_used" in entry:
        return entry["orbit_used"]
    with suppress(InputError, KeyError, TypeError):
        return files.read_json(archive.pass_folder(name) / files.SUMMARY)["orbit"]["file"]["path"]
    return None


def orbit_digest(source: Pass, found: FoundOrbit) -> str:
    """Hash the position once a minute, to a metre, so that elements added for other days change nothing."""
    time_ns = to_ns(source.table["time"])[covered_rows(source.table, found)]
    if found.orbit is None or not len(time_ns):
        return NO_ORBIT
    time_ns = time_ns[np.r_[np.diff(time_ns // _ORBIT_STEP_NS) > 0, True]]
    try:
        position_km = found.orbit.state_gcrs(time_ns)[0]
    except OrbitError as error:
        raise InputError(found.source or source.profile.name, str(error)) from error
    return hashlib.sha256(np.round(1000 * position_km).astype("<i8").tobytes()).hexdigest()


def refused(paths: Iterable[Path], profile: Profile) -> dict[Path, str]:
    """The orbit files that can serve no pass, with the causes. One that is only of other dates is not among them."""
    causes = {}
    for path in paths:
        try:
            if isinstance(sets := load_orbit_file(path, profile.norad_id), list):
                ours = [each for each in sets if each.satnum == profile.norad_id] or sets
                read_orbit(path, profile, np.array([epoch_ns(each) for each in ours[:1]]))
        except InputError as error:
            causes[path] = f"is refused as an orbit: {error.cause}"
    return causes
