"""Which of an inbox's files are new or changed, and the name of each one's folder."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...ingest.content import read_content
from ...mission.errors import InputError
from ...mission.profile import Profile
from ...products.archive.store import Entry
from ...products.pages.page import plotly_name
from ..inputs import describe_file, printable
from .inbox import Inbox

_LONGEST_NAME_BYTES = 150
_NOT_OF_THE_LAYOUT = {"frame": {"xtce"}, "time": {"offset_sigma_s"}}


@dataclass(frozen=True)
class Job:
    """One pass, with all that a worker needs to know."""

    name: str
    path: Path
    source: str  # its path within the inbox
    profile: Profile
    mission: str | None  # the profile's name or file
    orbit: Path | None
    nearby: list[Path]  # the orbit files in its folder
    key: dict[str, str]  # what its result depends on
    plotly_name: str  # of the archive's copy, which a worker's own install need not match
    is_stored: bool = False  # it is made from its stored telemetry, and `path` is only where its file once was
    former_orbit: list[str] | str | None = None  # the element lines or the file that its last result was made with


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)  # names
    waiting: list[str] = field(default_factory=list)  # sources
    duplicates: dict[str, str] = field(default_factory=dict)  # the source that each is a copy of
    failed: dict[str, str] = field(default_factory=dict)  # the cause for each source
    not_remade: dict[str, str] = field(default_factory=dict)  # by name, why stored telemetry could not serve


def make_plan(
    folder: Path,
    inbox: Inbox,
    entries: dict[str, Entry],
    profile: Profile,
    mission: str | None,
    orbit: Path | None,
    reprocess: bool = False,
) -> Plan:
    plan = Plan(failed={source_of(Path(error.source), folder): error.cause for error in inbox.unreadable})
    sources = {path: source_of(path, folder) for path in inbox.passes}
    name_of = {entry["source"]: name for name, entry in entries.items()}
    # A file that is renamed keeps its folder.
    gone = {
        entries[name_of[each]]["key"]["content"]: name_of[each] for each in sorted(name_of.keys() - sources.values())
    }
    taken = {name.casefold() for name in entries}
    first_with: dict[tuple[str, str], str] = {}
    script = plotly_name()
    common = {"profile": profile_digest(profile), "version": code_version()}

    orbit_digest = _orbit_digests(inbox, orbit)

    def unpacked_digest(path: Path, content: str) -> str:
        """Hash a file's unpacked content, so that a file and its gzip are one pass."""
        with suppress(InputError):
            if path.suffix.lower() == ".gz":
                return hashlib.sha256(read_content(path)).hexdigest()
        return content

    for path, source in sorted(sources.items(), key=lambda item: (item[1] not in name_of, item[1])):
        nearby, orbits_digest = inbox.orbits.get(path.parent, []), orbit_digest(path)
        if path in inbox.unsettled or orbits_digest is None:
            plan.waiting.append(source)
            continue
        try:
            content = describe_file(path)["sha256"]
        except InputError as error:
            plan.failed[source] = error.cause
            continue
        key = common | {"content": content, "orbit_files": orbits_digest}
        first = first_with.setdefault((unpacked_digest(path, content), key["orbit_files"]), source)
        if first != source and source not in name_of:
            plan.duplicates[source] = first
            continue
        name = name_of.get(source) or gone.pop(content, None) or _new_name(source, taken)
        if name in entries and entries[name]["whole"] and entries[name]["key"] == key and not reprocess:
            plan.unchanged.append(name)
        else:
            plan.jobs.append(Job(name, path, source, profile, mission, orbit, nearby, key, script))
    return plan


def _orbit_digests(inbox: Inbox, orbit: Path | None) -> Callable[[Path], str | None]:
    """For a pass, a hash of the orbit files that it chooses among, or None while one of them is being written.

    They are those of `own_and_others`, found by an index, since each of thousands of passes may have its own.
    """
    named: dict[tuple[Path, str], list[Path]] = {}
    for folder, paths in inbox.orbits.items():
        for path in paths:
            named.setdefault((folder, path.name.partition(".")[0]), []).append(path)

    def file_digest(path: Path) -> str:
        try:
            return describe_file(path)["sha256"] if path.is_file() else ""
        except InputError:
            return ""  # the pass that needs it says so

    def digest(paths: list[Path]) -> str | None:
        return _digest(map(file_digest, paths)) if inbox.unsettled.isdisjoint(paths) else None

    @cache
    def shared(folder: Path) -> str | None:
        return digest([orbit] if orbit else inbox.orbits.get(folder, []))

    def of_pass(path: Path) -> str | None:
        own = None if orbit else named.get((path.parent, path.name.partition(".")[0]))
        return digest(own) if own else shared(path.parent)

    return of_pass


def source_of(path: Path, inbox: Path) -> str:
    return printable(path.relative_to(inbox).as_posix())


def profile_digest(profile: Profile) -> str:
    """Hash what a profile says, so that a comment, a move or a key that a later release adds changes nothing."""
    return _digest([profile.model_dump_json(exclude_defaults=True, exclude={"frame": {"xtce"}}), _xtce_digest(profile)])


def reading_of(profile: Profile) -> dict[str, Any]:
    """The part of a profile that a telemetry table depends on: a hash of the layout, and each column's source."""
    parts = profile.model_dump(mode="json", exclude_defaults=True, exclude=_NOT_OF_THE_LAYOUT)
    layout = json.dumps([parts.get(key) or {} for key in ("time", "table", "frame")], sort_keys=True)
    channels = {channel.name: [channel.source, channel.factor] for channel in profile.channels}
    return {"layout": _digest([layout, _xtce_digest(profile)]), "channels": channels}


def _xtce_digest(profile: Profile) -> str:
    return describe_file(Path(profile.frame.xtce))["sha256"] if profile.frame and profile.frame.xtce else ""


@cache
def code_version() -> str:
    """The release, and a hash of its source, because two installs from git may share a number."""
    root = Path(__file__).parents[2]
    packages = sorted(path.parent for path in root.glob("[a-z]*/__init__.py"))
    code = (path.read_text(encoding="utf-8") for package in packages for path in sorted(package.rglob("*.py")))
    return f"{version('attpipe')}+{_digest(code)[:12]}"


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def _new_name(source: str, taken: set[str]) -> str:
    """The file's path less its suffix; or with it, or with a hash, if another pass has that name."""
    whole = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", source).encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore")
    choices = (Path(whole.removesuffix(".gz")).stem, whole, f"{whole}-{_digest([source, *sorted(taken)])[:8]}")
    name = next(each for each in choices if each.casefold() not in taken)
    taken.add(name.casefold())
    return name
