"""A nightly archive on disk. Whatever stops a run, each pass's folder and each other file is whole or absent."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...mission.errors import InputError
from ...numerics.locks import locked
from ..storage import files
from ..storage.atomic import Destination, flush, unwritable
from ..storage.ownership import check_replaceable, is_own
from ..storage.suggestions import suggestion_name, suggestions_in

PASSES, DATASET, CHECKPOINTS, INDEX, LOCK = "passes", "dataset", "checkpoints", "index.html", ".lock"
MEMORY = "archive.json"
# Beside a pass's five usual files: what it was made from, with its trends; and its calibration with no earlier pass.
ENTRY, OWN_CALIBRATION = "entry.json", "own_calibration.json"
# How a pass was calibrated.
ALONE, CARRIED, CONFLICT, TOGETHER = "alone", "carried", "alone: in conflict", "together"
# A column of the dataset. A run also notes under this key why a pass could not be made with the archive's profile.
OTHER_PROFILE = "other_profile"

Entry = dict[str, Any]
_ENTRY_KEYS = {"source", "key", "mission", "start", "end", "dates", "status", "quality", "trends", "bytes"}


@dataclass(frozen=True)
class Archive:
    folder: Path
    inputs: Sequence[Path] = ()
    force: bool = False

    def pass_folder(self, name: str) -> Path:
        return self.folder / PASSES / name

    def entries(self) -> dict[str, Entry]:
        """Read the passes' entries by name and in time order, for each folder whose tables are whole.

        `whole` says if its other files are.
        """
        return self.reread({}, self._names())

    def reread(self, entries: dict[str, Entry], names: Iterable[str]) -> dict[str, Entry]:
        """Return the entries, with these passes read again."""
        found = entries | {name: self._entry(name) for name in names}
        listed = ((name, entry) for name, entry in found.items() if entry)
        return dict(sorted(listed, key=lambda item: (item[1]["start"], item[1]["end"], item[0])))

    def damaged(self, entries: dict[str, Entry]) -> list[str]:
        """The passes' folders that are not among these entries."""
        others = (self.pass_folder(name) for name in self._names() if name not in entries)
        return [each.name for each in others if any(os.path.exists(each / name) for name in (ENTRY, files.ATTITUDE))]

    def _names(self) -> list[str]:
        return sorted(path.name for path in (self.folder / PASSES).glob("*"))

    def _entry(self, name: str) -> Entry:
        folder = self.pass_folder(name)
        try:
            entry = files.read_json(folder / ENTRY)
        except files.NewerFormat:
            raise
        except InputError:
            return {}
        if not entry.keys() >= _ENTRY_KEYS:
            return {}
        whole = {file for file, size in entry["bytes"].items() if _size(os.path.join(folder, file)) == size}
        return entry | {"whole": whole == entry["bytes"].keys()} if whole >= {files.ATTITUDE, files.TELEMETRY} else {}

    def check_pass(self, name: str) -> None:
        """InputError if a stranger's files are in the way. In a pass of ours, those of our names are only damaged."""
        folder, names = self.pass_folder(name), (*files.RESULT_FILES, ENTRY, OWN_CALIBRATION)
        is_pass = is_own(folder / ENTRY) or is_own(folder / OWN_CALIBRATION)
        for path in (folder / each for each in names):
            check_replaceable(path, self.inputs, self.force, is_pass or is_own(path))

    def check_file(self, path: Path) -> None:
        check_replaceable(path, self.inputs, self.force, is_own(path))

    def suggestion_name(self, name: str) -> str:
        return suggestion_name(Destination(self.pass_folder(name), self.inputs))

    def publish(self, name: str, contents: dict[str, bytes], entry: Entry) -> None:
        """The folder changes as a whole. Files that users have put in it are kept."""
        target, old = self.pass_folder(name), self._work / "old" / name
        with self._writing(target) as staging:
            if target.is_dir():
                leaving = [*contents, ENTRY, *Destination(target, self.inputs).removable(suggestions_in(target))]
                shutil.copytree(target, staging, symlinks=True, ignore=lambda at, _: leaving * (Path(at) == target))
            staging.mkdir(exist_ok=True)
            for file, content in contents.items():
                (staging / file).write_bytes(content)
            # A suggestion that the user edits does not make the pass damaged.
            sizes = {file: len(each) for file, each in contents.items() if file not in suggestions_in(staging)}
            files.write_json(staging / ENTRY, entry | {"bytes": sizes})
            for file in (*contents, ENTRY):
                flush(staging / file)
            if target.is_dir():
                old.parent.mkdir()
                target.rename(old)
            staging.rename(target)

    def amend_entry(self, name: str, changes: Entry) -> None:
        path = self.pass_folder(name) / ENTRY
        self.replace_file(path, lambda staging: files.write_json(staging, files.read_json(path) | changes))

    def keep_script(self, name: str, content: bytes) -> None:
        """The one copy of the plotting library. Other versions stay, for the pages that were made with them."""
        if _size(self.folder / name) != len(content):
            self.replace_file(self.folder / name, lambda staging: staging.write_bytes(content))

    def replace_file(self, path: Path, write: Callable[[Path], object]) -> None:
        with self._writing(path) as staging:
            write(staging)
            flush(staging)
            os.replace(staging, path)

    @property
    def _work(self) -> Path:
        return self.folder / ".unfinished"

    @contextmanager
    def _writing(self, target: Path) -> Iterator[Path]:
        try:
            self._work.mkdir()
            target.parent.mkdir(parents=True, exist_ok=True)
            yield self._work / "new"
        except OSError as error:
            raise unwritable(target, error) from error
        finally:
            with suppress(OSError):  # the next run tries again
                self.recover()

    def recover(self) -> None:
        """Put back a folder that was moved aside and never replaced, and clear what else was left."""
        for old in (self._work / "old").glob("*"):
            if not self.pass_folder(old.name).exists():
                old.rename(self.pass_folder(old.name))
        if self._work.exists():
            shutil.rmtree(self._work)


def _size(path: str | Path) -> int | None:
    try:
        return os.path.getsize(path)
    except OSError:
        return None


@contextmanager
def opened(
    folder: Path, wait_s: float, on_wait: Callable[[], None], inputs: Sequence[Path] = (), force: bool = False
) -> Iterator[Archive]:
    """Open and lock an archive, for one run at a time."""
    archive = Archive(folder, inputs, force)
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / LOCK, wait_s, on_wait))
            archive.recover()
        except TimeoutError:
            raise InputError(folder, f"is still locked by another run after {wait_s:g} s; nothing was done") from None
        except OSError as error:
            raise unwritable(folder, error) from error
        yield archive
