"""Where tasks run: in processes here, or on a Dask cluster. Either way, a worker's death costs at most one task.

This imports no numpy, so that a new worker can limit its threads first.
"""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from types import ModuleType
from typing import Any, NamedTuple, Protocol

from ..mission.errors import InputError

_CONNECT_S, _NO_WORKERS_S = 20, 300
_MOST_TRIES = 2


class Died(NamedTuple):
    """The answer of a task that killed each worker that took it."""

    cause: str = "the worker died on it more than once, perhaps for lack of memory"


class Workers(Protocol):
    def has_room(self) -> bool: ...

    def submit(self, label: Hashable, task: Callable[..., Any], *arguments: Any) -> None: ...

    def collect(self) -> tuple[Any, Any]:
        """Wait for a task to end, and give its label and its answer."""

    def close(self) -> None: ...


def open_workers(count: int, scheduler: str | None) -> "closing[Workers]":
    """Connect to the Dask scheduler at this address, or else start `count` processes here."""
    if count < 1:
        raise ValueError("workers must be at least 1")
    return closing(DaskWorkers(scheduler) if scheduler else LocalWorkers(count))


def answers(workers: Workers, next_call: Callable[[], tuple[Any, ...] | None]) -> Iterator[tuple[Any, Any]]:
    """Keep the workers busy until there is nothing more to do. A call is a label, a task and its arguments."""
    running = 0
    while True:
        while workers.has_room() and (call := next_call()):
            workers.submit(*call)
            running += 1
        if not running:
            return
        running -= 1
        yield workers.collect()


class _Running(NamedTuple):
    label: Hashable
    call: tuple[Any, ...]
    tries: int


class LocalWorkers:
    """Processes on pipes of their own. The standard pool fails all its tasks when one of its processes dies."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: dict[Any, BaseProcess] = {}  # by our end of the pipe
        self._running: dict[Any, _Running] = {}

    def has_room(self) -> bool:
        return len(self._running) < self._count

    def submit(self, label: Hashable, task: Callable[..., Any], *arguments: Any) -> None:
        idle = (pipe for pipe, each in self._processes.items() if pipe not in self._running and each.is_alive())
        self._send(next(idle, None) or self._start(), _Running(label, (task, *arguments), tries=1))

    def collect(self) -> tuple[Any, Any]:
        while True:
            pipe: Any = wait(list(self._running))[0]
            running = self._running.pop(pipe)
            try:
                return running.label, pipe.recv()
            except (EOFError, OSError):
                self._stop(pipe)
            if running.tries == _MOST_TRIES:
                return running.label, Died()
            self._send(self._start(), running._replace(tries=running.tries + 1))

    def close(self) -> None:
        for pipe in list(self._processes):
            self._stop(pipe)

    def _start(self) -> Any:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        self._processes[ours] = context.Process(target=_serve, args=(theirs,), daemon=True)
        # Or the worker would run the caller's script again, and wait for the lock that the caller holds.
        script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            with _interrupts_held():
                self._processes[ours].start()
        finally:
            sys.modules["__main__"] = script
        theirs.close()
        return ours

    def _send(self, pipe: Any, running: _Running) -> None:
        self._running[pipe] = running
        with suppress(OSError):  # it has died, as `collect` will find
            pipe.send(running.call)

    def _stop(self, pipe: Any) -> None:
        """End a worker at once, since it holds nothing that is worth waiting for."""
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C while a child starts. It inherits the mask, and so is safe until it is told to ignore that."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # which would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Any) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # so that no result depends on the machine's cores
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        gc.disable()  # the first task brings the imports, which leave no garbage
        task, *arguments = pipe.recv()
        gc.freeze()
        gc.enable()
        while True:
            pipe.send(task(*arguments))
            task, *arguments = pipe.recv()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class DaskWorkers:
    """Workers of a Dask cluster, whose scheduler gives a dead worker's tasks to the others."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler", "needs Dask; install attpipe with its extra: pip install '.[dask]'"
            ) from None
        self._address, self._dask = address, distributed
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # each failure gets one message of ours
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
                    self._dask.wait(list(self._running), timeout=2, return_when="FIRST_COMPLETED")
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
        return InputError(
            self._address, f"the cluster failed: {type(error).__name__}: {error}".partition("Futures: [")[0].strip()
        )
