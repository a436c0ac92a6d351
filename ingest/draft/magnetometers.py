"""The draft's magnetometers."""

import math
from typing import NamedTuple

import numpy as np

from ...mission.sensors import NANOTESLA_PER
from ..streams.units import field_ratio, is_plausible
from . import words
from .entries import MOST_OF_A_KIND, MOUNTING, Entry
from .families import Family
from .lines import key, to_do
from .physics import check_field, check_field_turns, go_dark_together

_VALUES_ONLY, _HINTED, _STATED = range(3)  # what shows a magnetometer: a hint in its name, or its name or unit outright
_UNITS = ", ".join(NANOTESLA_PER)
# The misfit between two magnetometers: with no noise of its own, one is a copy; with much, it sees another thing.
_SAME_READINGS, _SAME_FIELD = 5e-4, 0.5
_LARGEST_MISMATCH, _LARGEST_WHOLE_MISMATCH = 3.0, 1.7  # between the readings in a unit and the usual field


class _Guess(NamedTuple):
    family: Family
    entry: Entry
    evidence: int


def magnetometer_entries(triples: list[Family]) -> tuple[list[Entry], Family | None]:
    """Draft the magnetometers, and return the first that is in force. Values count only where no name shows one."""
    guesses = [guess for family in triples if (guess := _guess(family))]
    sure = max((each.evidence for each in guesses if not each.entry.doubt), default=0)
    named = _STATED if any(each.evidence == _STATED for each in guesses) else _VALUES_ONLY
    guesses = [each for each in guesses if each.evidence >= max(sure, named)]
    guesses = [each for each in guesses if not any(_displaces(other, each) for other in guesses)][: 2 * MOST_OF_A_KIND]
    passing = [each for each in guesses if not each.entry.doubt]

    def rank(guess: _Guess) -> tuple[bool, ...]:
        family = guess.family
        confirmed = any(_misfit(family, each.family) < _SAME_FIELD for each in passing if each is not guess)
        turns = check_field_turns(family.rows, family.time_s).passed
        return bool(guess.entry.doubt), family.is_named(words.DERIVED), family.is_patchy, not turns, not confirmed

    guesses.sort(key=rank)
    if len(passing) > 1 and not sure:
        for each in passing:
            each.entry.doubt = "several sets of columns could be the magnetometer, and no name tells which"
    first = guesses[0].family if guesses and not guesses[0].entry.doubt else None
    for family, entry, _ in guesses[1:] if first else ():
        entry.table = "[[magnetometers]]"
        if first and (
            family.is_named(words.DERIVED) or _misfit(family, first) < _SAME_READINGS or not len(family.rows)
        ):
            entry.doubt = entry.doubt or "this may be the first one's readings again, corrected"
        elif first and _misfit(family, first) > _SAME_FIELD:
            entry.doubt = entry.doubt or f"this does not follow {first.names[0]}, so one of the two is no magnetometer"
        elif sure < _STATED:
            entry.doubt = entry.doubt or "only its values suggest that this is a second magnetometer"
    return [each.entry for each in guesses[: MOST_OF_A_KIND if sure == _STATED else 3]], first


def _guess(family: Family) -> _Guess | None:
    unit, foreign = family.unit("field"), family.foreign_unit("field")
    stated = bool(unit and unit.quantity == "field")
    if family.is_named(f"{words.OTHER_VECTOR}|{words.COIL}|{words.WHEEL}|magnitude|image") or family.is_dead:
        return None
    evidence = _HINTED if family.is_named(words.FIELD_HINT) else _VALUES_ONLY
    evidence = _STATED if stated or family.is_named(words.MAGNETOMETER) else evidence
    if evidence < _STATED and (foreign or family.has_unit_length or family.is_named(words.OTHER_SENSOR)):
        return None
    if evidence < _STATED and (family.is_named(words.OF_A_FACE) or go_dark_together(family.rows)):
        return None
    finding = check_field(family.rows) if evidence == _STATED else check_field_turns(family.rows, family.time_s)
    unit_lines, unit_doubt = _unit(family, evidence)
    doubt = f"the file gives these in {foreign}, which is no unit of a field" if foreign else unit_doubt
    if finding.passed is False or (finding.passed is None and evidence < _STATED):
        doubt = f"this may be a magnetometer, but {finding.reason}"
    if not evidence and (finding.passed is False or unit_doubt):
        return None
    remark = (
        f"a guess: {finding.reason}"
        if evidence < _STATED
        else ""
        if finding.passed
        else f"not tested: {finding.reason}"
    )
    keys = [key("columns", family.names, remark * (not doubt)), *unit_lines, MOUNTING]
    if evidence == _VALUES_ONLY and not doubt:
        keys.insert(0, to_do("check that these are the magnetometer: only their values say so"))
    return _Guess(family, Entry("[magnetometer]", family.names, keys, doubt), evidence)


def _unit(family: Family, evidence: int) -> tuple[list[str], str]:
    """The lines of the unit, and any doubt that the readings' size raises."""
    unit, rows = family.unit("field"), family.rows
    counts = [key("unit", "counts", f"their size is fitted; or give one of {_UNITS}"), "# scale = 13   # nT a count"]
    if unit and unit.quantity == "counts":
        return counts, ""
    ratio = field_ratio(rows)[2] if len(rows) else math.nan
    likely = min(NANOTESLA_PER, key=lambda name: abs(math.log(ratio * NANOTESLA_PER[name])))
    if unit:
        lines = [key("unit", unit.name, "as the file says")]
        if unit.name not in NANOTESLA_PER:
            lines = [key("unit", "nT"), key("scale", unit.size, f"the file says {unit.name}")]
        size, swing, _ = field_ratio(rows * unit.size) if len(rows) else (1, 1, 1)
        # A swing of the field's own size shows the unit, however large the bias.
        if not is_plausible(size, swing) and not is_plausible(swing, swing):
            times = f"{ratio * unit.size:.2g} times the field of a low orbit"
            return lines, f"in {unit.name}, as the file has them, these are {times}; the unit may be {likely}"
        return lines, ""
    mismatch = math.exp(abs(math.log(ratio * NANOTESLA_PER[likely])))
    fits = (likely == "nT" and mismatch < _LARGEST_WHOLE_MISMATCH) if family.is_whole else mismatch < _LARGEST_MISMATCH
    if fits:
        return [key("unit", likely, f"a guess from the size of the readings: one of {_UNITS}, counts")], ""
    return (
        counts,
        "" if evidence == _STATED or family.is_whole else "in no unit do these have the size of the Earth's field",
    )


def _displaces(one: _Guess, other: _Guess) -> bool:
    """Whether one run of unnamed columns is a likelier vector than another that overlaps it: its parts vary alike."""

    def evenness(guess: _Guess) -> float:
        spreads = guess.family.rows.std(axis=0)
        return float(spreads.min() / spreads.max())

    overlap = not one.entry.doubt and not set(one.family.names).isdisjoint(other.family.names)
    return overlap and one is not other and (bool(other.entry.doubt) or evenness(one) > 2 * evenness(other))


def _misfit(one: Family, other: Family) -> float:
    """What a linear function of the other leaves of its variation; NaN if they share too few readings."""
    both = np.c_[one.rows, other.at(one), np.ones(len(one.rows))]
    both = both[np.isfinite(both).all(axis=1)]
    if len(both) < 10 or not (spread := np.linalg.norm(both[:, :3].std(axis=0))):
        return math.nan
    left = both[:, :3] - both[:, 3:] @ np.linalg.lstsq(both[:, 3:], both[:, :3], rcond=None)[0]
    return float(np.median(np.linalg.norm(left, axis=1)) / spread)
