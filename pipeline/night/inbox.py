"""What is in an inbox, and what of it is still being written. Nothing here changes it."""

import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ...ingest.orbits.finding import is_orbit_file
from ...ingest.tables import column_key
from ...ingest.text import as_text
from ...mission.errors import InputError, unreadable
from ...products.storage import files
from ...products.storage.ownership import is_among, is_export

_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp", ".temp")
_NO_TELEMETRY: tuple[str, ...] = (
    ".toml",
    ".xtce",
    ".md",
    ".html",
    ".pdf",
    ".png",
    ".jpg",
    ".md5",
    ".sha256",
    ".lock",
    ".aem",
    "~",
)
_NO_TELEMETRY += (".jpeg", ".gif", ".svg", ".rst", ".rtf", ".doc", ".docx", ".odt", ".eml")
_NOTE_SUFFIXES = ("", ".txt", ".text", ".log")
_NOTE_BYTES = 100_000
_LONGEST_WATCH_S = 5.0


@dataclass
class Inbox:
    passes: list[Path] = field(default_factory=list)
    orbits: dict[Path, list[Path]] = field(default_factory=dict)  # by folder
    ignored: list[Path] = field(default_factory=list)
    unreadable: list[InputError] = field(default_factory=list)
    unsettled: set[Path] = field(default_factory=set)


def scan(folder: Path, orbit: Path | None, others: list[Path], settle_s: float, columns: Sequence[str] = ()) -> Inbox:
    """Subfolders are read too. `orbit` and `others` are the files that the run was given, and so are no passes.

    `columns` are the names by which a text file shows that it is no note.
    """
    inbox, given = Inbox(), [*others, *filter(None, [orbit])]

    def note(error: OSError) -> None:
        inbox.unreadable.append(unreadable(error.filename, error))

    found = []
    for parent, subfolders, names in os.walk(folder, onerror=note):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        found += [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
    inbox.unsettled = _being_written([*found, *filter(None, [orbit])], settle_s)
    for path in found:
        if path.name.lower().endswith(_UNFINISHED):
            inbox.unsettled.add(path)
        if is_orbit_file(path):
            inbox.orbits.setdefault(path.parent, []).append(path)
        elif is_among(path, given) or _is_no_telemetry(path) or _is_note(path, columns):
            inbox.ignored.append(path)
        else:
            inbox.passes.append(path)
    return inbox


def _is_no_telemetry(path: Path) -> bool:
    """Whether it is a note, a picture, a pipe, or a file that attpipe writes beside a pass or in a result."""
    name = path.name.lower()
    if (
        name.endswith(_NO_TELEMETRY)
        or name.startswith(("readme", "license", "licence"))
        or (os.path.exists(path) and not path.is_file())
    ):
        return True
    if name.endswith(".json"):
        with suppress(OSError), path.open("rb") as stream:
            return stream.read(20).startswith(b'{\n "format_version"')
    if name.endswith((".csv", ".a")):
        return is_export(path)
    return name.endswith(".parquet") and files.table_notes(path).keys() >= {"content", "format_version"}


def _is_note(path: Path, columns: Sequence[str]) -> bool:
    """Whether it is plain text that is mostly words, and names no sensor's column."""
    if path.suffix.lower() not in _NOTE_SUFFIXES:
        return False
    try:
        with path.open("rb") as stream:
            text = (as_text(stream.read(_NOTE_BYTES)) or "").casefold()
    except OSError:
        return False
    tokens = re.findall(r"\w+", text)
    words = sum(token.isalpha() and not re.fullmatch("[a-f]+", token) for token in tokens)  # not hex
    return 2 * words > len(tokens) and set(map(column_key, tokens)).isdisjoint(map(column_key, columns))


def _being_written(paths: list[Path], settle_s: float) -> set[Path]:
    """Find the files that are open for writing, or changed within `settle_s`. A fresh one is watched for a while."""
    before = {path: state for path in paths if (state := _state(path))}
    # An age below zero is a file server's wrong clock, so only watching can tell.
    waits_s = [settle_s - max(time.time() - changed_s, 0) for _, _, changed_s in before.values()]
    time.sleep(max([0, *(min(wait_s, _LONGEST_WATCH_S) for wait_s in waits_s)]))
    now_s, written = time.time(), _open_for_writing()
    return {
        path
        for path, state in before.items()
        if _state(path) != state or state[0] in written or _LONGEST_WATCH_S < settle_s > now_s - state[2] >= 0
    }


def _state(path: Path) -> tuple[tuple[int, int], int, float] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino), status.st_size, status.st_mtime


def _open_for_writing() -> set[tuple[int, int]]:
    """Return the device and inode of each file that /proc shows open for writing, even by a stalled writer."""
    found = set()
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for link in os.scandir(process / "fd"):
                with suppress(OSError):
                    if link.stat(follow_symlinks=False).st_mode & 0o200:
                        found.add((link.stat().st_dev, link.stat().st_ino))
    return found
