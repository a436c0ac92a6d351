"""Writing so that a failure leaves nothing half written, and nothing is replaced against the rule of `ownership`."""

import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...mission.errors import InputError
from . import files
from .ownership import check_replaceable, is_among, is_own, is_own_single

STANDARD_OUTPUT = "-"


@dataclass(frozen=True)
class Destination:
    """A folder to write into. Its other files are kept."""

    folder: Path
    inputs: Sequence[Path] = ()
    force: bool = False
    is_own: Callable[[Path], bool] = is_own

    def check(self, names: Iterable[str]) -> None:
        """Fail before the work is done, and not after it, if these files could not be stored."""
        folder = self.folder
        if str(folder) == STANDARD_OUTPUT:
            raise InputError("--out -", "is standard output, but this command writes a folder; name one")
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
        if not existing.is_dir():
            raise InputError(folder, f"cannot be the output folder: {existing} is a file; choose another with --out")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(folder, f"cannot be written: no permission in {existing}; choose another with --out")
        for name in names:
            check_replaceable(folder / name, self.inputs, self.force, self.is_own(folder / name))

    def removable(self, names: Iterable[str]) -> list[str]:
        """Return those files that attpipe wrote and this run does not read. `force` deletes no others."""
        paths = (self.folder / name for name in names)
        return [path.name for path in paths if self.is_own(path) and not is_among(path, self.inputs)]

    @contextmanager
    def publishing(self, stale: Iterable[str] = ()) -> Iterator[Path]:
        """A staging folder whose files enter this one only once all are written. Own files named in `stale` leave it.

        A new folder appears in one rename. In an existing one, each file is replaced in one rename.
        """
        self.check(())
        folder = self.folder
        staging = (folder if folder.is_dir() else folder.parent) / f".attpipe-{uuid.uuid4().hex[:12]}"
        try:
            staging.mkdir(parents=True)
            yield staging
            names = sorted(file.name for file in staging.iterdir())
            for name in names:
                flush(staging / name)
            self.check(names)
            if folder.is_dir():
                for name in self.removable(set(stale).difference(names)):
                    (folder / name).unlink()
                for name in names:
                    os.replace(staging / name, folder / name)
            else:
                staging.rename(folder)
        except OSError as error:
            raise unwritable(folder, error) from error
        finally:
            shutil.rmtree(staging, ignore_errors=True)


@dataclass(frozen=True)
class SingleFile:
    """A text file that belongs to no folder of results, or standard output."""

    path: Path
    inputs: Sequence[Path] = ()
    force: bool = False

    def check(self) -> None:
        if str(self.path) != STANDARD_OUTPUT:
            self._destination.check([self.path.name])

    def write(self, text: str) -> None:
        if str(self.path) == STANDARD_OUTPUT:
            sys.stdout.write(text)
            return
        self.check()
        with self._destination.publishing() as staging:
            files.write_text(staging / self.path.name, text)

    @property
    def _destination(self) -> Destination:
        return Destination(self.path.parent, self.inputs, self.force, is_own_single)


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(path, f"cannot be written: {error.strerror or error}")


def flush(file: Path) -> None:
    with file.open("r+b") as stream:
        os.fsync(stream.fileno())
