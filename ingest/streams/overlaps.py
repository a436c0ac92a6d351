"""Runs of rows that cover the same times. Sorting would shuffle them together, which is right only if they agree."""

import numpy as np

from ...mission.errors import InputError
from ...numerics.runs import nearest, runs_from
from ...physics.timescale import SECOND_NS, iso
from ..ledger import Ledger
from .stream import Stream, disagreement, instruments, usual_step_ns

_AGREES, _DISAGREES = 0.9, 3.0  # in steps of the readings' own change; one motion gives a half
_FEWEST_ROWS = 5  # to tell two instruments apart
_MOST_RUNS = 2000  # with more, the rows are in no order that means anything


def without_overlaps(streams: list[Stream], ledger: Ledger) -> list[Stream]:
    """Where a clock stepped back, the times that it passed twice keep one run's rows. Two instruments are refused."""
    runs: list[tuple[int, Stream]] = []
    for number, stream in enumerate(streams):
        backs = np.flatnonzero(stream.time_ns[1:] < stream.time_ns[:-1]) + 1
        ordered = len(backs) < min(0.05 * len(stream) + 1.5, _MOST_RUNS)
        pieces = [stream.rows(rows) for rows in runs_from(backs, len(stream))] if ordered else []
        runs += [(number, piece) for piece in pieces or [stream.rows(np.argsort(stream.time_ns, kind="stable"))]]
    spans_ns = np.array([run.time_ns[[0, -1]] for _, run in runs]).reshape(-1, 2)
    leads = [next(iter(instruments(run.values).values())) for _, run in runs]
    for later in range(1, len(runs)):
        reach_ns = usual_step_ns(runs[later][1].time_ns) / 2
        meets = (spans_ns[:later, 0] <= spans_ns[later, 1]) & (
            spans_ns[:later, 1] >= spans_ns[later, 0] - int(reach_ns)
        )
        for earlier in [k for k in np.flatnonzero(meets) if leads[k] == leads[later]][-_FEWEST_ROWS:]:
            (place, first), (other_place, second) = runs[earlier], runs[later]
            if len(first) > 1 and len(second):
                next_in_file = place == other_place and earlier == later - 1
                first, second = _settled(first, second, leads[later], place == other_place, next_in_file, ledger)
                runs[earlier], runs[later] = (place, first), (other_place, second)
    return [run for _, run in runs if len(run)]


def _settled(
    first: Stream, second: Stream, names: list[str], one_stream: bool, adjacent: bool, ledger: Ledger
) -> tuple[Stream, Stream]:
    ratio, compared = disagreement(first, second, names)
    usual_ns = usual_step_ns(first.time_ns)
    passed = (first.time_ns > second.time_ns[0] - int(usual_ns / 2)) & (first.time_ns <= second.time_ns[-1])
    # A frame that only came late fills a hole. After a step, both runs are unbroken.
    steps = np.r_[np.diff(first.time_ns[-passed.sum() - 2 :]), np.diff(second.time_ns[: len(compared) + 2])]
    unbroken = adjacent and usual_ns > 0 and len(second) > 1 and bool((np.abs(steps / usual_ns - 1) < 0.5).all())
    enough = len(compared) >= _FEWEST_ROWS
    if not ((unbroken and (ratio > _AGREES or (not enough and ratio > 0))) or (enough and ratio > _DISAGREES)):
        return first, second
    passed &= np.abs(second.time_ns[nearest(second.time_ns, first.time_ns)] - first.time_ns) <= 10 * usual_ns
    shares = passed.mean(), len(compared) / len(second)
    if enough and (min(shares) > 0.8 or (max(shares) > 0.5 and not one_stream)):
        if ratio <= _DISAGREES or names[0].startswith("aux_"):
            return first, second
        raise InputError(second.path, _two_series(first, second, names))
    back_s = (first.time_ns[-1] - second.time_ns[0] + usual_ns) / SECOND_NS
    inside = second.time_ns[-1] < first.time_ns[-1] and shares[1] > shares[0]
    ledger.warn(
        f"the clock steps back by about {back_s:,.4g} s at {iso(first.time_ns[-1])}, so the times on one side are "
        f"off by that; of the rows that it dates twice, the {'later' if inside else 'earlier'} are left out"
    )
    if inside:
        return first, second.without(np.ones(len(second), bool), "clock_step_rows", ledger)
    return first.without(passed, "clock_step_rows", ledger), second


def _two_series(first: Stream, second: Stream, names: list[str]) -> str:
    places = [each.title or each.path.name for each in (first, second)]
    where = f"in '{places[0]}' and in '{places[1]}'" if places[0] != places[1] else "one after the other"
    title = first.title or first.path.name.partition(".")[0]
    return (
        f"has two different series of {names[0]} for the same times, {where}. {apart(title)}. "
        "If the clock was reset, split the file there"
    )


def apart(title: str) -> str:
    """How to tell two sensors apart that have the same headers."""
    return (
        "If they are two sensors, put the sheet's, section's or file's name before each column in the profile, "
        f"as in '{title}.x', or choose with table.sheets or table.where"
    )
