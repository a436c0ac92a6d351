"""The one error that users are meant to see."""

from pathlib import Path


class InputError(Exception):
    """Bad input. The message names the file and the cause; the command line shows it with no traceback."""

    def __init__(self, source: str | Path, cause: str) -> None:
        super().__init__(str(source), cause)
        self.source = str(source)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}"


def unreadable(path: str | Path, error: OSError) -> InputError:
    return InputError(path, f"cannot be read: {error.strerror}")


def read_bytes(path: Path, largest_bytes: int | None = None) -> bytes:
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(path, "is a pipe or a device, and not a file")
        if largest_bytes and path.stat().st_size > largest_bytes:
            raise InputError(path, f"is over the limit of {largest_bytes / 1e6:g} MB; split it")
        return path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from error
