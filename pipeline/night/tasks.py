"""What a worker does for one pass. It reads the inbox and writes nothing, so it may be killed or run twice."""

import hashlib
import io
import pickle
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...calibration.carry import contradicts
from ...calibration.record import Calibration, from_document
from ...ingest.orbits import FoundOrbit
from ...mission.errors import InputError
from ...numerics.compiled import on_compilation
from ...physics.orbit import OrbitError
from ...physics.timescale import SECOND_NS, to_ns
from ...products import files
from ...products.archive import OWN_CALIBRATION, Entry
from ...products.dataset import dates_of
from ...products.trends import measure_trends
from ..console import COMPILING, complain, silent
from ..finishing import build_result, calibration_document, name_suggestion, write_result
from ..inputs import Pass, read_pass
from ..stages import Prepared, calibrate_from, covered_rows, prepare, span_of
from .plan import Job, code_version

NO_ORBIT = "none"
_ORBIT_STEP_NS = 60 * SECOND_NS


class Survey(NamedTuple):
    span: tuple[str, str]
    orbit: str  # a hash of where the satellite was
    ingested: bytes  # the pass, for the later tasks


class Finished(NamedTuple):
    contents: dict[str, bytes]
    entry: Entry


@dataclass(frozen=True)
class Failure:
    cause: str


class Changed(Exception):
    """The file is no longer the one that was planned for."""


def attempt(task: Callable[..., Any], job: Job, *arguments: Any) -> Any:
    """The task's answer, or else a Failure or a Changed. Nothing that one file does may stop the others."""
    if job.key["version"] != code_version():
        return Failure(f"a worker has attpipe {code_version()}, and not {job.key['version']}")
    try:
        with on_compilation(_announce_compilation):
            return task(job, *arguments)
    except Changed as changed:
        return changed
    except InputError as error:
        return Failure(error.cause if error.source == str(job.path) else str(error))
    except Exception as error:
        return Failure(f"attpipe failed on it: {type(error).__name__}: {error}")


@cache
def _announce_compilation() -> None:
    complain("note", COMPILING)


def survey(job: Job) -> Survey:
    source = read_pass([job.path], job.profile, job.orbit)
    if source.origin["inputs"][0]["sha256"] != job.key["content"]:
        raise Changed
    if job.mission:
        source.origin.update(mission=job.mission, profile=None)
    orbit = source.find_orbit(job.orbit, job.nearby)
    return Survey(span_of(source.table), _orbit_digest(source, orbit), pickle.dumps((source.table, source.origin)))


def calibrate_alone(job: Job, ingested: bytes) -> dict[str, Any]:
    """In the form in which it is stored, so that a run that resumes goes on from the very same numbers."""
    source, orbit = _unpacked(job, ingested)
    prepared = _prepare(source, orbit)
    return calibration_document(calibrate_from(prepared, None, [span_of(source.table)], silent), prepared)


def finish(
    job: Job, ingested: bytes, own_document: dict[str, Any], earlier: Calibration | None, suggestion: str
) -> Finished:
    source, orbit = _unpacked(job, ingested)
    own = from_document(own_document, job.profile, job.path)
    prepared, calibration, how = _prepare(source, orbit), own, "alone"
    if earlier:
        calibration, how = calibrate_from(prepared, earlier, own.spans, silent), "carried"
        if contradicts(calibration, own, earlier):
            calibration, how = replace(own, refutes_earlier=True), "alone: in conflict"
    result = build_result(source, prepared, calibration, "numba", 1, silent)
    name_suggestion(result, suggestion)
    streams: dict[str, io.BytesIO] = defaultdict(io.BytesIO)
    write_result(source, result, streams.__getitem__, f"../../{job.plotly_name}")
    files.write_json(streams[OWN_CALIBRATION], own_document)
    copied: tuple[str, ...] = (
        "format_version",
        "mission",
        "norad_id",
        "start",
        "end",
        "status",
        "quality",
        "motion",
        "warnings",
    )
    copied += ("weak", "simulated", "held_out", "columns")
    entry = {key: result.summary[key] for key in copied if key in result.summary} | {
        "source": job.source,
        "key": job.key,
        "orbit": _orbit_digest(source, orbit),
        "attitude_sha256": hashlib.sha256(streams[files.ATTITUDE].getbuffer()).hexdigest(),
        "dates": dates_of(source.table["time"]),
        "calibration": how,
        "trends": measure_trends(result, job.profile),
    }
    return Finished({name: stream.getvalue() for name, stream in streams.items()}, files.plain(entry))


def _unpacked(job: Job, ingested: bytes) -> tuple[Pass, FoundOrbit]:
    table, origin = pickle.loads(ingested)  # of this same run's survey
    source = Pass(table, job.profile, origin)
    return source, source.find_orbit(job.orbit, job.nearby)


def _prepare(source: Pass, orbit: FoundOrbit) -> Prepared:
    return prepare(source.table, source.profile, orbit, [], silent)


def _orbit_digest(source: Pass, found: FoundOrbit) -> str:
    """Of the position once a minute, to a metre. So elements that are added for other days change nothing."""
    time_ns = to_ns(source.table["time"])[covered_rows(source.table, found)]
    if found.orbit is None or not len(time_ns):
        return NO_ORBIT
    time_ns = time_ns[np.r_[np.diff(time_ns // _ORBIT_STEP_NS) > 0, True]]
    try:
        position_km = found.orbit.state_gcrs(time_ns)[0]
    except OrbitError as error:
        raise InputError(found.source or source.profile.name, str(error)) from error
    return hashlib.sha256(np.round(1000 * position_km).astype("<i8").tobytes()).hexdigest()
