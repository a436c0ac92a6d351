"""The order of a night's tasks.

Each pass is first calibrated alone, in parallel. Those calibrations are chained in time order, which is quick, and each
pass is then finished from the chain up to it, again in parallel. So no result depends on which task ends first.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ...calibration.carry import Chain
from ...calibration.record import Calibration, from_document
from ...mission.errors import InputError
from ...mission.profile import Profile
from ...products import files
from ...products.archive import OWN_CALIBRATION, Archive, Entry
from ..console import Progress
from ..finishing import as_stored
from . import tasks
from .plan import Job, Plan, profile_digest
from .workers import Died, Workers


@dataclass
class Schedule:
    """What becomes of each job is noted in `plan`, or in `processed`."""

    plan: Plan
    archive: Archive
    entries: dict[str, Entry]
    profile: Profile
    workers: Workers
    progress: Progress
    processed: list[str] = field(default_factory=list)

    def run(self) -> None:
        spans = self._survey()
        jobs = {job.name: job for job in self.plan.jobs if job.name in spans}
        digest = profile_digest(self.profile)
        stored = {
            name: (entry["start"], entry["end"])
            for name, entry in self.entries.items()
            if entry["key"]["profile"] == digest
        }
        order = deque(name for _, name in sorted((span, name) for name, span in (stored | spans).items()))
        unstarted = deque(name for name in order if name in jobs)
        own: dict[str, Calibration | None] = {}
        chain, unchained = Chain(self.profile), len(jobs)
        ready: deque[tuple[Any, ...]] = deque()

        def next_task() -> tuple[Any, ...] | None:
            nonlocal unchained
            while unchained and not ready and (order[0] not in jobs or order[0] in own):
                name = order.popleft()
                unchained -= name in jobs
                if calibration := own.pop(name) if name in jobs else self._stored_calibration(name):
                    earlier = chain.take(calibration)
                    ready.extend([(tasks.finish, jobs[name], calibration, earlier)] if name in jobs else [])
            # Finishing comes first, so that a run that is cut short has kept most of its work.
            return (
                ready.popleft() if ready else (tasks.calibrate_alone, jobs[unstarted.popleft()]) if unstarted else None
            )

        for job, answer in self._answers(next_task):
            if isinstance(answer, tasks.Finished):
                self.archive.publish(job.name, *answer)
                self.processed.append(job.name)
                self.progress(f"Archived {job.source}, {len(self.processed)} of {len(jobs)}")
            else:
                own[job.name] = answer and as_stored(answer, self.profile)

    def _survey(self) -> dict[str, tuple[str, str]]:
        """The span of each pass that is to be processed."""
        count = len(self.plan.jobs)
        self.progress(f"Reading {count:,} new or changed file{'s' * (count != 1)}")
        calls, spans = ((tasks.survey, job) for job in self.plan.jobs), {}
        for job, found in self._answers(lambda: next(calls, None)):
            entry = self.entries.get(job.name)
            if found and entry and entry["orbit"] == found.orbit and _but_orbit(entry["key"]) == _but_orbit(job.key):
                self.plan.unchanged.append(job.name)
            elif found:
                spans[job.name] = found.span
        return spans

    def _answers(self, next_task: Callable[[], tuple[Any, ...] | None]) -> Iterator[tuple[Job, Any]]:
        """Keep the workers busy until there is nothing more to do. A task that failed is noted, and gives None."""
        running: dict[str, Job] = {}
        while True:
            while self.workers.has_room() and (call := next_task()):
                running[call[1].name] = call[1]
                self.workers.submit(call[1].name, tasks.attempt, *call)
            if not running:
                return
            name, answer = self.workers.collect()
            job = running.pop(name)
            if isinstance(answer, tasks.Failure | Died):
                kept = "; its earlier result is kept" * (name in self.entries)
                self.plan.failed[job.source], answer = answer.cause + kept, None
            elif isinstance(answer, tasks.Changed):
                self.plan.waiting.append(job.source)
                answer = None
            yield job, answer

    def _stored_calibration(self, name: str) -> Calibration | None:
        path = self.archive.pass_folder(name) / OWN_CALIBRATION
        try:
            return from_document(files.read_json(path), self.profile, path)
        except InputError as error:
            self.progress(f"Not carried: {error}")
            return None


def _but_orbit(key: dict[str, str]) -> dict[str, str]:
    return key | {"orbit_files": ""}
