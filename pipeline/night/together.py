"""The second half of a night: recent passes are fitted together, and the weak ones are made again from that fit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ...calibration.carry import without_sensor
from ...calibration.record import Calibration
from ...mission.errors import InputError, read_bytes
from ...mission.profile import Profile
from ...products.archive.store import OWN_CALIBRATION, Archive, Entry
from ..console import Progress
from ..workers import Died, Workers, answers
from . import tasks
from .chain import ArchiveChain, own_calibration
from .changes import Likelihood, find_changes
from .plan import Job
from .windows import first_result, has_more_to_learn, is_short, is_weak, unchanged_groups, windows

Call = tuple[Any, ...]  # a label, a task and its arguments


@dataclass(frozen=True)
class Group:
    members: list[str]
    again: list[str]  # those to make again
    earlier: Calibration | None  # from the passes before it


@dataclass
class JointFits:
    archive: Archive
    profile: Profile
    entries: dict[str, Entry]  # those of this profile
    new_chain: Callable[[], ArchiveChain]
    job_of: Callable[[str], Job]
    ingested: Callable[[str, Entry], bytes]
    progress: Progress
    changed: list[str] = field(default_factory=list)  # the passes whose entries were written
    improved: list[str] = field(default_factory=list)  # those of them that were made again
    warnings: list[str] = field(default_factory=list)

    def run(self, pending: Iterable[str], workers: Workers) -> None:
        groups = self._groups(pending)
        fit_calls = (call for number, group in enumerate(groups) if (call := self._fit_call(number, group)))
        ready: list[tuple[int, str, Calibration]] = []

        def next_call() -> Call | None:
            return self._remake_call(*ready.pop(0)) if ready else next(fit_calls, None)

        for (number, name), answer in answers(workers, next_call):
            group = groups[number]
            if isinstance(answer, tasks.Failure | Died):
                self.warnings.append(f"{name or group.again[-1]} could not be fitted with other passes: {answer.cause}")
            elif name:
                self._store(name, group, answer)
            elif answer:
                ready += [(number, each, answer) for each in group.again]

    def _groups(self, pending: Iterable[str]) -> list[Group]:
        """Group the passes to fit together. One is made again if it is weak, or follows a step in the calibration."""
        found, claimed = [], set[str]()
        for window in windows(self.entries, pending):
            changes = find_changes(
                [Likelihood.of(own_calibration(self.archive, name, self.profile)) for name in window]
            )
            for members, changed_sensor in unchanged_groups(window, changes):
                short = (name for name in members if name not in claimed and is_short(self.entries[name]))
                wanting = (name for name in short if changed_sensor or is_weak(self.entries[name]))
                if again := [name for name in wanting if has_more_to_learn(name, members, self.entries)]:
                    earlier = self.new_chain().before(self.entries, members[0])
                    if earlier and changed_sensor:
                        earlier = without_sensor(earlier, self.profile, changed_sensor)
                    found.append(Group(members, again, earlier))
            claimed.update(window)
        return found

    def _fit_call(self, number: int, group: Group) -> Call | None:
        self.progress(f"Fitting {len(group.members)} passes together, up to {group.members[-1]}")
        passes = list(self._readable(group.members))
        group.again[:] = [job.name for job, _ in passes if job.name in group.again]
        if not group.again:
            return None
        return (number, None), tasks.attempt, tasks.calibrate_together, passes[0][0], passes, group.earlier

    def _readable(self, names: Iterable[str]) -> Iterator[tuple[Job, bytes]]:
        for name in names:
            try:
                yield self.job_of(name), self.ingested(name, self.entries[name])
            except InputError as error:
                self.warnings.append(f"{name} could not be fitted with other passes: {error.cause}")

    def _remake_call(self, number: int, name: str, calibration: Calibration) -> Call:
        entry, suggestion = self.entries[name], self.archive.suggestion_name(name)
        arguments = self.job_of(name), self.ingested(name, entry), calibration, entry, suggestion
        return (number, name), tasks.attempt, tasks.finish_if_better, *arguments

    def _store(self, name: str, group: Group, finished: tasks.Finished | None) -> None:
        """Store a group's outcome. A pass that did not gain notes the attempt too, and waits for a larger group."""
        entry, note = self.entries[name], {"fitted_with": group.members}
        if finished:
            own = {OWN_CALIBRATION: read_bytes(self.archive.pass_folder(name) / OWN_CALIBRATION)}
            made = finished.entry | note | {"first_result": first_result(entry)}
            made |= {key: entry[key] for key in ("key", "orbit")}  # what its own calibration was made from
            self.archive.publish(name, finished.contents | own, made)
            self.improved.append(name)
            self.progress(f"Made {name} again")
        else:
            self.archive.amend_entry(name, note)
        self.changed.append(name)
