"""Where tasks run: in processes here, or on a Dask cluster. Either way, a worker's death costs at most one task.

This imports no numpy, so that a new worker can limit its threads first.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from ...mission.errors import InputError

_CONNECT_S, _NO_WORKERS_S = 20, 300


class Died(NamedTuple):
    """The answer of a task that killed each worker that took it."""

    cause: str = "the worker died on it more than once, perhaps for lack of memory"


class Workers(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, label: Hashable, task: Callable[..., Any], *arguments: Any) -> None: ...

    def collect(self) -> tuple[Any, Any]:
        """Wait for a task to end, and give its label and its answer."""

    def close(self) -> None: ...


class _Running(NamedTuple):
    label: Hashable
    call: tuple[Any, ...]
    pool: ProcessPoolExecutor
    first_try: bool


class LocalWorkers:
    """Each process is a pool of its own, because a pool fails all its tasks when one of its processes dies."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: list[ProcessPoolExecutor] = []
        self._running: dict[Future, _Running] = {}

    def has_room(self) -> bool:
        return len(self._running) < self._count

    def submit(self, label: Hashable, task: Callable[..., Any], *arguments: Any) -> None:
        self._start(label, (task, *arguments), first_try=True)

    def collect(self) -> tuple[Any, Any]:
        while True:
            future = wait(self._running, return_when=FIRST_COMPLETED).done.pop()
            label, call, pool, first_try = self._running.pop(future)
            if not isinstance(future.exception(), BrokenProcessPool):
                self._idle.append(pool)
                return label, future.result()
            if not first_try:
                return label, Died()
            self._start(label, call, first_try=False)

    def close(self) -> None:
        for pool in (*self._idle, *(each.pool for each in self._running.values())):
            # A worker holds nothing that is worth waiting for.
            for process in list((pool._processes or {}).values()):
                process.kill()
            pool.shutdown()

    def _start(self, label: Hashable, call: tuple[Any, ...], first_try: bool) -> None:
        while True:
            new = not (self._idle and first_try)
            pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _enter) if new else self._idle.pop()
            with suppress(BrokenProcessPool):  # it was killed while idle
                self._running[pool.submit(*call)] = _Running(label, call, pool, first_try)
                return


def _enter() -> None:
    """One thread for the matrices, so that results do not depend on the machine's cores; and no life as an orphan."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class DaskWorkers:
    """The scheduler itself gives a dead worker's tasks to the others."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler", "needs Dask; install attpipe with its extra: pip install '.[dask]'"
            ) from None
        self._address, self._dask = address, distributed
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(address, f"no Dask scheduler answers there: {error}") from error
        self._running: dict[Any, Hashable] = {}
        self._threads = 0

    def has_room(self) -> bool:
        return len(self._running) < 2 * max(self._threads, 1)

    def submit(self, label: Hashable, task: Callable[..., Any], *arguments: Any) -> None:
        try:
            # In a closure, so that Dask does not look into the arguments for tasks of its own.
            self._running[self._client.submit(lambda: task(*arguments), pure=False)] = label
        except (OSError, RuntimeError) as error:
            raise self._lost(error) from error

    def collect(self) -> tuple[Any, Any]:
        last_worker_s = time.monotonic()
        while not (ended := [future for future in self._running if future.done()]):
            try:
                self._threads = sum(self._client.nthreads().values())
                with suppress(TimeoutError), self._client.as_current():
                    self._dask.wait(list(self._running), timeout=2, return_when=FIRST_COMPLETED)
            except Exception as error:
                raise self._lost(error) from error
            if self._threads:
                last_worker_s = time.monotonic()
            elif time.monotonic() > last_worker_s + _NO_WORKERS_S:
                raise InputError(self._address, f"has had no worker for {_NO_WORKERS_S} s")
        label = self._running.pop(ended[0])
        try:
            return label, ended[0].result()
        except self._dask.KilledWorker:
            return label, Died()
        except Exception as error:
            raise self._lost(error) from error

    def close(self) -> None:
        self._client.close()

    def _lost(self, error: Exception) -> InputError:
        return InputError(self._address, f"the cluster failed: {type(error).__name__}: {error}")
