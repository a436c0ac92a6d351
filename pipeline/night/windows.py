"""Which passes are fitted together, and which of them are then made again.

Every choice here rests on a pass's first result, and not on one that was made again, so a run that was cut short
makes the same choices when it resumes.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from ...products.archive.store import Entry
from ...products.archive.trends import day_of
from .changes import Changes

# These bound the cost of a night. The days also bound how long the parameters are taken as constant (assumed).
WINDOW_PASSES, WINDOW_SAMPLES, WINDOW_DAYS = 32, 20_000, 14.0
PASS_SAMPLES = 5000  # a longer pass calibrates itself; it lends this many to the others, and is not made again
_WEAK_SHARE = 0.05  # a pass with fewer weak samples has too little to gain
_NEW_SHARE = 0.25  # of a fit's samples; fewer new ones would shrink its sigmas by under 15 %
_OTHER_FIELD = {"wrong_clock", "wrong_orbit"}  # such a pass would bend the parameters of all the others


def first_result(entry: Entry) -> Entry:
    """How it was calibrated, its good samples and the causes of its weak ones, before any fit with its neighbours."""
    first = {"calibration": entry["calibration"], "good": entry["quality"]["good"], "weak": entry.get("weak") or {}}
    return entry.get("first_result") or first


def windows(entries: Mapping[str, Entry], pending: Iterable[str]) -> Iterator[list[str]]:
    """The nearest passes to each pending one, latest first, unless an earlier window had it. Each is in time order."""
    days = {name: day_of(entry["start"]) for name, entry in entries.items() if _can_join(entry)}
    left = set(pending)
    for anchor in reversed(days):
        if anchor not in left:
            continue
        window, samples = set(), 0
        for name in sorted(days, key=lambda name: (abs(days[name] - days[anchor]), name != anchor))[:WINDOW_PASSES]:
            samples += _lent_samples(entries[name])
            if samples > WINDOW_SAMPLES or abs(days[name] - days[anchor]) > WINDOW_DAYS:
                break
            window.add(name)
        left -= window
        yield [name for name in days if name in window]


def unchanged_groups(window: Sequence[str], changes: Changes) -> Iterator[tuple[list[str], str | None]]:
    """The window, cut at its steps and less its bad passes; each with the sensor that changed before it, if any."""
    for first, stop in pairwise([0, *sorted(changes.steps), len(window)]):
        if len(group := [window[place] for place in range(first, stop) if place not in changes.bad]) > 1:
            yield group, changes.steps.get(first)


def is_short(entry: Entry) -> bool:
    return entry["whole"] and sum(entry["quality"].values()) <= PASS_SAMPLES


def is_weak(entry: Entry) -> bool:
    return entry["quality"]["weak"] > _WEAK_SHARE * sum(entry["quality"].values())


def has_more_to_learn(name: str, group: Sequence[str], entries: Mapping[str, Entry]) -> bool:
    """Whether the group has enough samples that the pass has not yet been fitted with."""
    seen, total = entries[name].get("fitted_with") or [name], sum(_lent_samples(entries[each]) for each in group)
    return sum(_lent_samples(entries[each]) for each in group if each not in seen) >= _NEW_SHARE * total


def _lent_samples(entry: Entry) -> int:
    return min(sum(entry["quality"].values()), PASS_SAMPLES)


def _can_join(entry: Entry) -> bool:
    return entry["quality"]["good"] + entry["quality"]["weak"] > 0 and _OTHER_FIELD.isdisjoint(
        first_result(entry)["weak"]
    )
