"""Writing results so that a failure leaves nothing half written."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..mission.errors import InputError


def check_destination(folder: Path) -> None:
    """Fail before the work is done, and not after it, if the results could not be stored."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir():
        raise InputError(folder, f"cannot be the output folder: {existing} is a file; choose another with --out")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(folder, f"cannot be written: no permission in {existing}; choose another with --out")


@contextmanager
def publishing(folder: Path) -> Iterator[Path]:
    """A staging folder whose files enter `folder` only once all are written. Other files there are kept.

    A new folder appears in one rename. In an existing one, each file is replaced in one rename.
    """
    check_destination(folder)
    staging = (folder if folder.is_dir() else folder.parent) / f".attpipe-{uuid.uuid4().hex[:12]}"
    try:
        staging.mkdir(parents=True)
        yield staging
        for file in staging.iterdir():
            flush(file)
            if (folder / file.name).is_dir():
                raise InputError(folder / file.name, "cannot be written: a folder has that name")
        if folder.is_dir():
            for file in sorted(staging.iterdir()):
                os.replace(file, folder / file.name)
        else:
            staging.rename(folder)
    except OSError as error:
        raise unwritable(folder, error) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(path, f"cannot be written: {error.strerror or error}")


def flush(file: Path) -> None:
    with file.open("r+b") as stream:
        os.fsync(stream.fileno())
