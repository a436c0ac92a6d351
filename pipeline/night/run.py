"""One run on an open archive, from its inbox to the passes' folders."""

import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ...ingest.orbits.finding import own_and_others
from ...mission.errors import InputError
from ...mission.profile import Profile
from ...products.archive.store import PASSES, Archive, Entry
from ...products.pages.page import plotly_name
from ..console import Progress
from ..workers import Workers
from .chain import ArchiveChain
from .inbox import Inbox
from .memory import Memory, is_of
from .orbits import former_orbit, refused
from .plan import Job, Plan, code_version, make_plan, source_of
from .schedule import Schedule
from .stored import StoredTelemetry
from .together import JointFits

_SPOOL_BYTES = 200_000_000  # of ingested passes in memory; more go to a temporary file


@dataclass
class Run:
    """One run on an archive. `entries` follows the archive as it changes."""

    archive: Archive
    memory: Memory
    entries: dict[str, Entry]
    stored: StoredTelemetry
    folder: Path
    inbox: Inbox
    orbit: Path | None
    progress: Progress
    processed: list[str] = field(default_factory=list)
    improved: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def profile(self) -> Profile:
        return self.stored.profile

    @cached_property
    def plan(self) -> Plan:
        plan = make_plan(
            self.folder, self.inbox, self.entries, self.profile, self.memory.mission, self.orbit, self.memory.reprocess
        )
        plan.jobs = [self._with_former_orbit(job) for job in plan.jobs]
        self._add_stored_passes(plan)
        self._spare_strangers(plan)
        self._check_orbit_files(plan)
        return plan

    def work(self, open_workers: Callable[[], AbstractContextManager[Workers]]) -> None:
        if self.plan.jobs or self.memory.pending:
            with open_workers() as workers:
                self._process(workers)
                self._fit_together(workers)
        for name in self.archive.damaged(self.entries):
            cause = "is damaged in the archive; put its file in the inbox again, or delete it"
            self.plan.failed[f"{PASSES}/{name}"] = cause
        if self.memory.reprocess:
            for name, cause in self.plan.not_remade.items():
                self.plan.failed[f"{PASSES}/{name}"] = f"could not be made again, so its result is kept: {cause}"

    def _process(self, workers: Workers) -> None:
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
            tools = workers, self.progress, self._new_chain(), self.stored, spool
            schedule = Schedule(self.plan, self.archive, self.entries, self.profile, *tools)
            spans = schedule.survey()
            self.memory.pending = sorted({*self.memory.pending, *spans})
            self.memory.save(self.archive)  # before any pass changes, so that the next run can finish this one's work
            schedule.run(spans)
        self.processed, self.entries = schedule.processed, self.archive.reread(self.entries, schedule.processed)

    def _fit_together(self, workers: Workers) -> None:
        ours = {
            name: each for name, each in self.entries.items() if each["key"]["profile"] == self.memory.profile_digest
        }
        fits = JointFits(
            self.archive, self.profile, ours, self._new_chain, self._stored_job, self.stored.ingested, self.progress
        )
        fits.run(self.memory.pending, workers)
        self.improved, self.entries = fits.improved, self.archive.reread(self.entries, fits.changed)
        self.warnings += sorted(set(fits.warnings))

    def _new_chain(self) -> ArchiveChain:
        return ArchiveChain(self.archive, self.profile, self.memory.calibration)

    def _add_stored_passes(self, plan: Plan) -> None:
        """Add jobs for the passes that must be made again, and whose files have left the inbox."""
        for name in sorted(self.entries.keys() - {*plan.unchanged, *(job.name for job in plan.jobs)}):
            entry = self.entries[name]
            if not self.memory.reprocess and entry["key"]["profile"] == self.memory.profile_digest:
                continue
            if self.memory.reprocess or self._is_this_satellites(entry):
                plan.jobs.append(self._stored_job(name))
            else:
                plan.not_remade[name] = f"it is of '{entry['mission']}'; if that is this satellite, give --reprocess"

    def _stored_job(self, name: str) -> Job:
        entry = self.entries[name]
        path = self.folder / entry["source"]
        key = entry["key"] | {"profile": self.memory.profile_digest, "version": code_version()}
        orbit = None if self.orbit in self.inbox.unsettled else self.orbit
        nearby = [each for each in self.inbox.orbits.get(path.parent, []) if each not in self.inbox.unsettled]
        job = Job(
            name, path, entry["source"], self.profile, self.memory.mission, orbit, nearby, key, plotly_name(), True
        )
        return self._with_former_orbit(job)

    def _with_former_orbit(self, job: Job) -> Job:
        entry = self.entries.get(job.name)
        is_same = entry and entry["key"]["content"] == job.key["content"]
        if entry and is_same and (job.is_stored or self._is_this_satellites(entry)):
            return replace(job, former_orbit=former_orbit(self.archive, job.name, entry))
        return job

    def _is_this_satellites(self, entry: Entry) -> bool:
        return is_of(self.profile, entry["mission"], entry["norad_id"])

    def _check_orbit_files(self, plan: Plan) -> None:
        """Check the orbit files that this run's passes choose among, or that were refused before, and no others."""
        paths = {self.orbit} if self.orbit else set()
        if not self.orbit:
            for job in plan.jobs:
                own, others = own_and_others([job.path], job.nearby)
                paths.update(own or others)
            present = (path for each in self.inbox.orbits.values() for path in each)
            paths.update(path for path in present if source_of(path, self.folder) in self.memory.refused_orbits)
        causes = {
            source_of(path, self.folder) if path.is_relative_to(self.folder) else path.name: cause
            for path, cause in refused(paths - self.inbox.unsettled, self.profile).items()
        }
        plan.failed |= causes
        self.memory.refused_orbits = sorted(causes)

    def _spare_strangers(self, plan: Plan) -> None:
        """Fail any pass whose folder holds someone else's files under our names, and let the others go on."""
        for job in list(plan.jobs):
            try:
                self.archive.check_pass(job.name)
            except InputError as error:
                plan.jobs.remove(job)
                plan.failed[job.source] = str(error)
