"""Estimate a calibrated pass's attitude history. A long one goes in overlapping blocks, so that memory stays flat."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from importlib import import_module

import numpy as np
import pandas as pd

from ..numerics.buffers import release_free_memory
from ..numerics.vectors import Array
from ..physics.timescale import to_ns
from .calibrated import Knowledge, fit_calibrated
from .every_row import on_every_row
from .field_vector import without_impossible_fields
from .normal_points import normal_points
from .problem import build_problem
from .recording import History, field_only_history, record
from .seams import Block, reconciled
from .smoother.linear import Engine

ENGINES = ("numba", "filterpy")
BLOCK_SAMPLES, OVERLAP_SAMPLES = 12_000, 1000


def estimate_history(
    table: pd.DataFrame, covered: slice, known: Knowledge, engine: str, threads: int, progress: Callable[[str], None]
) -> History:
    """Return the attitude history of a screened table under a known calibration.

    `covered` is the part of the screened table that the orbit reaches. The result does not depend on `threads`.
    """
    if points := normal_points(table.iloc[covered], known.profile):
        found = _in_blocks(points.table, slice(0, len(points.table)), known, engine, threads, progress)
        return on_every_row(found, points, table, covered, known)
    return _in_blocks(table, covered, known, engine, threads, progress)


def _in_blocks(
    table: pd.DataFrame, covered: slice, known: Knowledge, engine: str, threads: int, progress: Callable[[str], None]
) -> History:
    history, environment = field_only_history(table, known.profile, known.parameters), known.environment
    smooth = import_module(f".smoother.engine_{engine}", __package__).smooth
    sunlit = environment.sunlit(environment.elapsed_s(to_ns(table["time"])[covered]))
    edges = [covered.start + edge for edge in block_edges((sunlit > 0.5) | bool(known.profile.star_trackers))]
    spans, count = [slice(first, stop) for first, stop in itertools.pairwise(edges)], len(edges) - 1
    fit_block = partial(_fit_block, table=table, covered=covered, known=known, engine=smooth)
    blocks = _in_order(fit_block, spans, threads) if min(threads, count) > 1 else map(fit_block, spans)
    waiting: Block | None = None
    for number in range(count):
        progress("Estimating the attitude" + (f", part {number + 1} of {count}" if count > 1 else ""))
        release_free_memory()
        block = next(blocks)
        if waiting:
            waiting, block = reconciled(waiting, block, smooth)
            record(history, waiting, known.context, smooth)
        waiting = block
    assert waiting
    record(history, waiting, known.context, smooth)
    return history


def block_edges(sunlit: Array) -> list[int]:
    """Return the rows at which the blocks begin and end.

    Blocks meet deep in sunlight where they can, because the attitude there owes least to distant samples.

    Star trackers see by night too, so with them every sample counts as sunlit.
    """
    edges, lit_so_far = [0], np.cumsum(np.pad(sunlit, OVERLAP_SAMPLES))
    lit_around = lit_so_far[2 * OVERLAP_SAMPLES :] - lit_so_far[: -2 * OVERLAP_SAMPLES]
    while (latest := edges[-1] + BLOCK_SAMPLES) < len(sunlit):
        edges.append(latest - int(np.argmax(lit_around[latest : latest - BLOCK_SAMPLES // 2 : -1])))
    return [*edges, len(sunlit)]


def _fit_block(span: slice, table: pd.DataFrame, covered: slice, known: Knowledge, engine: Engine) -> Block:
    first, stop = max(span.start - OVERLAP_SAMPLES, covered.start), min(span.stop + OVERLAP_SAMPLES, covered.stop)
    kept, fit = slice(span.start - first, span.stop - first), None
    if problem := build_problem(table.iloc[first:stop], known.profile, known.environment):
        problem, _ = without_impossible_fields(problem, known.parameters)
        fit = fit_calibrated(problem, known, engine)  # with none, its samples get no attitude, and the summary says so
    return Block(first, kept, fit, np.zeros(stop - first, dtype=bool))


def _in_order(fit_block: Callable[[slice], Block], spans: Iterable[slice], threads: int) -> Iterator[Block]:
    """Yield the blocks' fits in order, a few at a time. Executor.map would keep every fit until it is asked for."""
    pool = ThreadPoolExecutor(threads)
    try:
        waiting: deque[Future[Block]] = deque()
        for span in spans:
            waiting.append(pool.submit(fit_block, span))
            if len(waiting) == threads:  # the caller's own work on a block then takes the place of a thread
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
