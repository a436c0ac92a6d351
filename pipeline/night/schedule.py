"""The order of a night's tasks.

Each pass is read once, and calibrated alone, in parallel. Those calibrations are chained in time order, which is quick,
and each pass is then finished from the chain up to it, again in parallel. No result depends on which task ends first.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from ...calibration.carry import Span
from ...calibration.record import from_document
from ...mission.errors import InputError
from ...mission.profile import Profile
from ...products.archive.store import Archive, Entry
from ...products.storage.atomic import unwritable
from ..console import Progress
from ..workers import Died, Workers, answers
from . import tasks
from .chain import ArchiveChain
from .orbits import NO_ORBIT
from .plan import Job, Plan, profile_digest
from .stored import StoredTelemetry

Call = tuple[Any, ...]  # a task, its job, and its other arguments
_KEPT = "; its earlier result is kept"


@dataclass
class Schedule:
    """Runs a night's jobs in order, and notes what becomes of each in `plan` or in `processed`."""

    plan: Plan
    archive: Archive
    entries: dict[str, Entry]
    profile: Profile
    workers: Workers
    progress: Progress
    chain: ArchiveChain
    stored: StoredTelemetry
    spool: IO[bytes]  # holds the passes as they were read, which a large inbox would not fit in memory
    processed: list[str] = field(default_factory=list)
    _places: dict[str, tuple[int, int]] = field(default_factory=dict)  # in the spool

    def run(self, surveyed: dict[str, Span]) -> None:
        jobs, spans = {job.name: job for job in self.plan.jobs if job.name in surveyed}, dict(surveyed)
        digest = profile_digest(self.profile)
        for name, entry in self.entries.items():
            if entry["key"]["profile"] == digest:
                spans.setdefault(name, (entry["start"], entry["end"]))
        order = sorted(spans, key=lambda name: (spans[name], name))
        own: dict[str, dict[str, Any] | None] = {}
        first_calls = ((tasks.calibrate_alone, jobs[name], self._ingested(name)) for name in order if name in jobs)
        last_calls = self._chained(order, jobs, own)
        # Finishing comes first, so that a run that is cut short has kept most of its work.
        for job, answer in self._answers(lambda: next(last_calls, None) or next(first_calls, None)):
            if isinstance(answer, tasks.Finished):
                self.archive.publish(job.name, *answer)
                self.processed.append(job.name)
                self.progress(f"Archived {job.source}, {len(self.processed)} of {len(jobs)}")
            else:
                own[job.name] = answer

    def survey(self) -> dict[str, Span]:
        """The span of each pass that is to be processed."""
        count = len(self.plan.jobs)
        self.progress(f"Reading {count:,} new or changed pass{'es' * (count != 1)}")
        calls, spans = self._survey_calls(), {}
        for job, found in self._answers(lambda: next(calls, None)):
            entry = self.entries.get(job.name)
            if found and entry and _still_holds(entry, job, found) and not self.stored.reprocess:
                self.plan.unchanged.append(job.name)
            elif found and entry and found.orbit == NO_ORBIT != entry["orbit"]:
                self._fail(job, "has no orbit now, so it cannot be done again")
            elif found:
                spans[job.name] = found.span
                self._keep(job.name, found.ingested)
        return spans

    def _survey_calls(self) -> Iterator[Call]:
        for job in self.plan.jobs:
            try:
                yield (
                    tasks.survey,
                    job,
                    self.stored.ingested(job.name, self.entries[job.name]) if job.is_stored else None,
                )
            except InputError as error:
                self._fail(job, error.cause)

    def _fail(self, job: Job, cause: str) -> None:
        if job.is_stored:
            self.plan.not_remade[job.name] = cause
        else:
            self.plan.failed[job.source] = cause + _KEPT * (job.name in self.entries)

    def _chained(
        self, order: list[str], jobs: dict[str, Job], own: dict[str, dict[str, Any] | None]
    ) -> Iterator[Call | None]:
        """The call that finishes each job, and None for as long as its own calibration is not yet in `own`."""
        for name in order:
            if name not in jobs:
                self.chain.note_stored(name, self.entries[name]["key"])
                continue
            while name not in own:
                yield None
            job, document = jobs[name], own.pop(name)
            try:
                alone = document and from_document(document, self.profile, job.path)
            except InputError as error:
                self._fail(job, f"its calibration came out unusable: {error.cause}")
                continue
            if alone:
                earlier = self.chain.take_new(name, job.key, alone)
                yield tasks.finish, job, self._ingested(name), document, earlier, self.archive.suggestion_name(name)

    def _keep(self, name: str, ingested: bytes) -> None:
        try:
            self._places[name] = self.spool.seek(0, os.SEEK_END), self.spool.write(ingested)
        except OSError as error:
            raise unwritable(Path(tempfile.gettempdir()), error) from error

    def _ingested(self, name: str) -> bytes:
        start, size = self._places[name]
        self.spool.seek(start)
        return self.spool.read(size)

    def _answers(self, next_call: Callable[[], Call | None]) -> Iterator[tuple[Job, Any]]:
        """Yield the tasks' answers. A task that failed is noted, and gives None."""
        jobs = {job.name: job for job in self.plan.jobs}

        def next_attempt() -> Call | None:
            call = next_call()
            return call and (call[1].name, tasks.attempt, *call)

        for name, answer in answers(self.workers, next_attempt):
            job = jobs[name]
            if isinstance(answer, tasks.Failure | Died):
                self._fail(job, answer.cause)
                answer = None
            elif isinstance(answer, tasks.Changed):
                self.plan.waiting.append(job.source)
                answer = None
            yield job, answer


def _still_holds(entry: Entry, job: Job, found: tasks.Survey) -> bool:
    """Whether only the orbit files have changed, and they put this pass where it was, or no longer reach it."""
    same_key = entry["key"] | {"orbit_files": job.key["orbit_files"]} == job.key
    return entry["whole"] and same_key and found.orbit in (entry["orbit"], NO_ORBIT)
