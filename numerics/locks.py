"""A lock between processes, which the system frees when its holder dies."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path, wait_s: float, on_wait: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold the lock file, calling `on_wait` first if it is taken. Raises TimeoutError after `wait_s` of waiting."""
    from filelock import FileLock, Timeout  # most runs take no lock, and need not import it

    lock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        on_wait()
        lock.acquire(timeout=max(wait_s, 0))
    try:
        yield
    finally:
        lock.release()
