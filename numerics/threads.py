"""Two jobs at once. The kernels and NumPy's large operations release the GIL."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

First = TypeVar("First")
Second = TypeVar("Second")


def each_at_once(jobs: Sequence[Callable[[], First]]) -> list[First]:
    """Run one job, or two at once, and return their results."""
    return list(both(jobs[0], jobs[1])) if len(jobs) > 1 else [jobs[0]()]


def both(first: Callable[[], First], second: Callable[[], Second], at_once: bool = True) -> tuple[First, Second]:
    if not at_once:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(copy_context().run, second)  # the context holds NumPy's error state
        return first(), other.result()
