"""Which of a table's columns date its rows, and the draft's [time]."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...mission.errors import InputError
from ...mission.sources import Time
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, SECOND_NS, from_ns
from ..clocks import to_utc
from ..ledger import Ledger
from ..tables import Table, column_key
from ..tables.names import is_time_name
from ..tables.times import fraction_columns, fraction_size, read_clock
from .lines import key, remark, to_do
from .words import spaced

_RECEPTION = re.compile(r"(?i)rece|recv|(?<![a-z])rx|ground|arriv|ingest|creat|_start|_stop|boot|uptime")
_PARTS = ("y(ea)?r|yyyy", "mon?(th)?", "day|dd|doy|dayofyear", "h(ou)?rs?|hh", "min(ute)?s?", "sec(ond)?s?|ss")
_EXAMPLES = {"day_first": "true", "year_first": "true", "zone": '"Europe/Berlin"', "epoch": "2000-01-01T00:00:00Z"}
_EXAMPLES |= {"format": '"%d/%m/%Y %H:%M:%S"', "date_column": '"date"'}
_IDENTIFIER = re.compile(r"norad|catalog|\b(id|serial|tle)\b")  # numbers that may pass for days, and an orbit's epoch
_YEAR_TO_SECOND = re.compile(r"(19|20)\d\d(\.0*)?( \d\d?(\.0*)?){4} \d\d?(\.\d*)?")
_SAME_TIME_S, _ZONE_STEP_S, _LONGEST_DELAY_S = 2.0, 900.0, 7 * 86_400.0
_MOST_TRIES = 12


class Timing(NamedTuple):
    keys: dict[str, Any]
    time_ns: Array | None  # None if they cannot be read yet
    problems: list[str]
    header: tuple[str, ...] = ()  # of its table
    remark: str = ""

    @property
    def columns(self) -> list[str]:
        return Time(**self.keys).columns if self.keys else []

    def read(self, part: Table) -> Array | None:
        """The times of some of its table's rows."""
        with suppress(InputError):
            if self.time_ns is not None:
                clock = read_clock(replace(part, ledger=Ledger(), sought=self.columns), Time(**self.keys))
                return to_utc(clock, None, None, Ledger())
        return None


def timing_of(table: Table) -> Timing:
    """The likeliest columns that can be read; else the likeliest, with what they lack."""
    found, failures, still = list[Timing](), list[Timing](), list[Timing]()
    for _, (keys, is_named) in zip(range(_MOST_TRIES), _candidates(table), strict=False):
        if found and (not is_named or set(Time(**keys).columns) & {name for each in found for name in each.columns}):
            continue
        timing = _tried(table, keys)
        if timing.time_ns is None:
            if "ambiguous" in timing.problems[0] and not found:
                return timing._replace(header=tuple(table.names))
            failures.append(timing)
        elif len(np.unique(timing.time_ns)) > 1 and np.mean(timing.time_ns != NO_TIME) > 0.5:
            found += [timing] * (is_named or _runs_one_way(timing.time_ns))
        elif is_named or len(table) == 1:
            still.append(timing)
    best = (
        _on_board(found) if found else next(iter([*failures, *still] if len(table) > 9 else [*still, *failures]), None)
    )
    return (best or Timing({}, None, []))._replace(header=tuple(table.names))


def _tried(table: Table, keys: dict[str, Any]) -> Timing:
    trial = replace(table, ledger=Ledger(), sought=Time(**keys).columns)
    try:
        clock = read_clock(trial, Time(**keys))
        fractions = [name for name in fraction_columns(table.names) if name not in trial.sought]
        whole = not (clock.time_ns[clock.time_ns != NO_TIME] % SECOND_NS).any()
        # A reception's stamp does not take the fraction of the clock on board.
        whole &= clock.format in (None, "unix", "gps", "ntp") and not _RECEPTION.search(trial.sought[0])
        for name in [name for name in fractions if whole and 0 < fraction_size(table, name) < 1][:1]:
            keys, trial = keys | {"fraction_column": name}, replace(trial, ledger=Ledger())
            clock = read_clock(trial, Time(**keys))
    except InputError as error:
        return Timing(keys, None, [error.cause])
    return Timing(keys, to_utc(clock, None, None, Ledger()), trial.ledger.warnings)


def _runs_one_way(time_ns: Array) -> bool:
    steps = np.sign(np.diff(time_ns[time_ns != NO_TIME]))
    return bool(abs(steps.sum()) > 0.8 * np.abs(steps).sum() > 0.1 * len(steps))


def _on_board(timings: list[Timing]) -> Timing:
    """Choose the on-board clock among the time columns.

    Of two clocks that run together, the later is the reception's, unless they differ as time zones do.
    """
    best = timings[0]
    for other in timings[1:]:
        assert best.time_ns is not None and other.time_ns is not None
        both = (best.time_ns != NO_TIME) & (other.time_ns != NO_TIME)
        lag_s = float(np.median(best.time_ns[both] - other.time_ns[both])) / SECOND_NS if both.any() else 0.0
        as_fine = len(np.unique(other.time_ns)) > 0.9 * len(np.unique(best.time_ns))
        if abs(lag_s) <= _SAME_TIME_S or not as_fine:
            continue
        is_a_zone = abs(lag_s) > _ZONE_STEP_S / 2 and abs(math.remainder(lag_s, _ZONE_STEP_S)) <= _SAME_TIME_S
        is_reception = _RECEPTION.search(other.columns[0])
        if (is_a_zone and "utc" in other.columns[0].lower()) or (
            not is_a_zone and 0 < lag_s < _LONGEST_DELAY_S and not is_reception
        ):
            best, other, lag_s = other, best, -lag_s
        differs = f"'{other.columns[0]}' is another time, {abs(lag_s):,.0f} s {'later' if lag_s < 0 else 'earlier'}"
        best = best._replace(remark=f"{differs}; the one to name is that at which the sensors were read")
    return best


def time_lines(timing: Timing | None) -> list[str]:
    if timing is None or not timing.keys:
        return ["", "[time]", to_do("name the column of times"), '# column = "time"']
    lines = ["", "[time]", *(key(name, value) for name, value in timing.keys.items())]
    for problem in timing.problems:
        lines += [
            to_do(problem),
            *(f"# {name} = {text}" for name, text in _EXAMPLES.items() if f"time.{name}" in problem),
        ]
    if timing.time_ns is not None and len(known_ns := timing.time_ns[timing.time_ns != NO_TIME]):
        first = from_ns(known_ns).min()
        shown = f"{first:%Y-%m-%d %H:%M:%S}" + f".{first.microsecond:06}".rstrip("0").rstrip(".")
        lines.append(f"# Read as {shown} UTC onwards. If that is wrong, set zone, scale or format.")
    return lines + [remark(f"{timing.remark}.")] * bool(timing.remark)


def time_aliases(timings: list[Timing]) -> dict[str, str]:
    """The names that other sensors' tables have for the first one's time. None may stand beside that name itself."""
    if not timings or "column" not in timings[0].keys:
        return {}
    own, headers = timings[0].keys["column"], [set(map(column_key, each.header)) for each in timings]
    names = [each.keys["column"] for each in timings if "column" in each.keys and each.time_ns is not None]
    return {name: own for name in names if not any({column_key(name), column_key(own)} <= keys for keys in headers)}


def _candidates(table: Table) -> Iterator[tuple[dict[str, Any], bool]]:
    """The keys of [time], and whether a name or a date shows that their columns are times."""
    block = table.blocks[0]
    firsts = {name: "".join(block.sample(place)[:1]) for place, name in enumerate(block.header[:200]) if name}
    firsts = {name: cell for name, cell in firsts.items() if not _IDENTIFIER.search(spaced(name))}
    clocks = [
        name
        for name, cell in firsts.items()
        if re.fullmatch(r"\d\d?:\d\d\S*( ?[APap][Mm])?", cell) and is_time_name(name)
    ]
    dates = [
        name
        for name, cell in firsts.items()
        if re.fullmatch(r"\d+[-/. ]\w+[-/. ]\d+([T ]00:00:00)?|20\d{6}|\d{4}-\d{3}", cell)
    ]
    if clocks and dates:
        yield {"column": clocks[0], "date_column": dates[0]}, True
    stamps = [name for name, cell in firsts.items() if re.search(r"\d:\d\d|\dT\d", cell) and len(cell) > 12]
    names = sorted(
        dict.fromkeys([*stamps, *filter(is_time_name, firsts)]), key=lambda name: bool(_RECEPTION.search(name))
    )
    yield from (({"column": name}, True) for name in names)
    parts = [next((name for name in firsts if re.fullmatch(part, column_key(name))), None) for part in _PARTS]
    if all(parts[:1] + parts[2:]):
        yield {"parts": list(filter(None, parts))}, True
    cells = list(firsts.values())
    for first in range(len(cells) - 5):
        if _YEAR_TO_SECOND.fullmatch(" ".join(cells[first : first + 6])):
            yield {"parts": list(firsts)[first : first + 6]}, False
    yield from (({"column": name}, False) for name in list(firsts)[:1])
