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
import pandas as pd

from ...calibration.carry import contradicts, covers
from ...calibration.record import Calibration, from_document
from ...ingest.orbits.finding import FoundOrbit
from ...mission.errors import InputError
from ...numerics.compiled import on_compilation
from ...products.archive.dataset import compacted, dates_of
from ...products.archive.store import ALONE, CARRIED, CONFLICT, OWN_CALIBRATION, TOGETHER, Entry
from ...products.archive.trends import biases_differ, measure_trends
from ...products.result import Result
from ...products.storage import files
from ..console import COMPILING, complain, silent
from ..finishing import build_result, calibration_document, name_suggestion, write_result
from ..inputs import Pass, join_orbits, mission_note, read_pass
from ..stages import Prepared, calibrate_from, calibrate_pass, covered_rows, prepare, span_of
from .orbits import lasting_form, orbit_digest, orbit_of
from .plan import Job, code_version, reading_of
from .windows import PASS_SAMPLES

_SHARPER = 0.7  # of its sigma, which is half the variance: a smaller gain is not worth a changed result
# From a pass's summary to its entry.
_COPIED = (
    "format_version",
    "mission",
    "norad_id",
    "start",
    "end",
    "status",
    "quality",
    "motion",
    "warnings",
    "weak",
    "tolerance_deg",
    "probable",
    "has",
    "simulated",
    "held_out",
    "columns",
)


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


def survey(job: Job, stored: bytes | None = None) -> Survey:
    """Read a pass's file, or its stored telemetry, to learn what it spans."""
    if stored:
        table, origin = pickle.loads(stored)  # of this same run
        source = Pass(table, job.profile, origin)
    else:
        source = read_pass([job.path], job.profile, job.orbit)
        if source.origin["inputs"][0]["sha256"] != job.key["content"]:
            raise Changed
        source.origin["reading"] = reading_of(job.profile)
    source.origin.update(
        {"mission": job.mission, "profile": None} if job.mission else mission_note(job.profile, job.profile)
    )
    orbit = orbit_of(job, source)
    return Survey(span_of(source.table), orbit_digest(source, orbit), pickle.dumps((source.table, source.origin)))


def calibrate_alone(job: Job, ingested: bytes) -> dict[str, Any]:
    """Calibrate one pass, and return that in its stored form, so that a resumed run has the very same numbers."""
    source, orbit = _unpacked(job, ingested)
    prepared = _prepare(source, orbit)
    return calibration_document(calibrate_from(prepared, None, [span_of(source.table)], silent), prepared)


def finish(
    job: Job, ingested: bytes, own_document: dict[str, Any], earlier: Calibration | None, suggestion: str
) -> Finished:
    source, orbit = _unpacked(job, ingested)
    own = from_document(own_document, job.profile, job.path)
    prepared, calibration, how = _prepare(source, orbit), own, ALONE
    if earlier:
        calibration, how = calibrate_from(prepared, earlier, own.spans, silent), CARRIED
        if contradicts(calibration, own, earlier):
            calibration, how = replace(own, refutes_earlier=True), CONFLICT
    result = build_result(source, prepared, calibration, "numba", 1, silent)
    if earlier and how == CARRIED and covers(earlier, own.spans):
        # As with a starting calibration from these very passes: it is no prior, but it can be held.
        held = build_result(source, prepared, earlier, "numba", 1, silent)
        result = held if _is_better(held, job, result.summary | {"trends": {}}) else result
    finished, stream = _packed(job, source, orbit, result, how, suggestion), io.BytesIO()
    files.write_json(stream, own_document)
    finished.contents[OWN_CALIBRATION] = stream.getvalue()
    return finished


def calibrate_together(job: Job, passes: list[tuple[Job, bytes]], earlier: Calibration | None) -> Calibration | None:
    """One calibration from those of the passes that still have an orbit; None if that leaves only one."""
    sources, orbits = [], []
    for each, ingested in passes:
        source, orbit = _unpacked(each, ingested)
        if len(rows := source.table.iloc[covered_rows(source.table, orbit)][:PASS_SAMPLES]):
            sources.append(replace(source, table=rows))
            orbits.append(orbit)
    if len(sources) < 2:
        return None
    table = pd.concat([each.table for each in sources]).drop_duplicates("time").sort_values("time", ignore_index=True)
    prepared = prepare(table, job.profile, join_orbits(sources, orbits), [], silent)
    found = calibrate_pass(prepared, earlier, [span_of(each.table) for each in sources], silent)
    return replace(found, refutes_earlier=False)  # that warning speaks of one pass


def finish_if_better(
    job: Job, ingested: bytes, calibration: Calibration, entry: Entry, suggestion: str
) -> Finished | None:
    """Estimate a pass again, holding a joint calibration that includes it, and keep the result if it is better."""
    source, orbit = _unpacked(job, ingested)
    result = build_result(source, _prepare(source, orbit), calibration, "numba", 1, silent)
    return _packed(job, source, orbit, result, TOGETHER, suggestion) if _is_better(result, job, entry) else None


def _is_better(result: Result, job: Job, entry: Entry) -> bool:
    """Whether the new result has more good samples, a plainly smaller sigma, or shows the old biases to be wrong."""
    now, then = result.summary["quality"], entry["quality"]
    if now["none"] > then["none"]:
        return False
    # Where the turn about the field stays in doubt, only the sigma of the field's direction can fall.
    is_sharper = now["good"] == then["good"] and any(
        (result.summary["motion"].get(key) or np.inf) < _SHARPER * (entry["motion"].get(key) or otherwise_deg)
        for key, otherwise_deg in (("attitude_sigma_deg", np.inf), ("field_sigma_deg", 0.0))
    )
    was_wrong = now["good"] > 0 and biases_differ(measure_trends(result, job.profile), entry["trends"])
    return now["good"] > then["good"] or is_sharper or was_wrong


def _packed(job: Job, source: Pass, orbit: FoundOrbit, result: Result, how: str, suggestion: str) -> Finished:
    result = replace(result, attitude=compacted(result.attitude))
    name_suggestion(result, suggestion)
    streams: dict[str, io.BytesIO] = defaultdict(io.BytesIO)
    write_result(source, result, streams.__getitem__, f"../../{job.plotly_name}")
    sunlit = result.attitude["sunlit"].dropna()
    entry = {key: result.summary[key] for key in _COPIED if key in result.summary} | {
        "source": job.source,
        "key": job.key,
        "orbit": orbit_digest(source, orbit),
        "orbit_used": lasting_form(source, orbit),
        "attitude_sha256": hashlib.sha256(streams[files.ATTITUDE].getbuffer()).hexdigest(),
        "dates": dates_of(source.table["time"]),
        "eclipse_share": (sunlit < 0.5).mean() if len(sunlit) else None,
        "calibration": how,
        "trends": measure_trends(result, job.profile),
    }
    return Finished({name: stream.getvalue() for name, stream in streams.items()}, files.plain(entry))


def _unpacked(job: Job, ingested: bytes) -> tuple[Pass, FoundOrbit]:
    table, origin = pickle.loads(ingested)  # of this same run
    source = Pass(table, job.profile, origin)
    return source, orbit_of(job, source)


def _prepare(source: Pass, orbit: FoundOrbit) -> Prepared:
    return prepare(source.table, source.profile, orbit, [], silent)
