"""Times as text. Each function gives the clock's own reading as if it were UTC; NO_TIME where unreadable."""

import calendar
import re
from dataclasses import dataclass
from datetime import UTC, date, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..numerics.vectors import Array
from ..physics.timescale import DAY_NS, NO_TIME, SECOND_NS, from_ns, to_ns

# Those that mean one thing only, in hours east. CST, IST and BST do not.
ZONE_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2}
ZONE_HOURS |= {"EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11}
ZONE_HOURS |= {"NZST": 12, "NZDT": 13, "BRT": -3, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7}
ZONE_HOURS |= {"PST": -8, "HST": -10}
_SCALES = {"TAI": "tai", "GPS": "gps", "GPST": "gps"}
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?"
_ANY_DATE = r"\d+[-/. ][\w ,./-]*\d|[A-Z]{3,9}\.? \d[\d ,]*"
# To the date, then the time of day, then the zone.
_RESPELLINGS = {
    r"^\[(.*)\]$": r"\1",
    r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? +": "",
    r" *(?:\([A-Z ]+\)|\[[A-Z_/]+\])$": "",
    r"\s{2,}": " ",
    r"([AP])\.M\.": r"\1M",
    r"(\d)(?:ST|ND|RD|TH)\b": r"\1",
    rf"^([A-Z]{{3}} \d\d?) ({_CLOCK}(?: [-+A-Z\d]+)?) (\d{{4}})$": r"\1 \3 \2",
    rf"^({_CLOCK}(?: ?(?:Z|UTC|GMT))?)(?: ?[-,] ?| ON | )({_ANY_DATE})( [A-Z]+)?$": r"\2 \1\3",
    r"^((?:19|20)\d{6})(\d{6})(\d{3}|\d{6})$": r"\1T\2.\3",
    r"^((?:19|20)\d{6})(\d{4}(?:\d\d)?(?:\D|$))": r"\1T\2",
    r"^(\d{4})[年_](\d\d?)[月_](\d\d?)日?": r"\1-\2-\3",
}
_STAMP = (
    r"^(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}[-/.: ]\d{3}|\d{7,8}|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?\.?[-/ ]?[A-Z]{3,9}\.?,?[-/ ]?(?:\d{4}|\d\d)"
    r"|[A-Z]{3,9}\.?[- ]\d\d?,?[- ]\d{4}|\d{4}[-/ ][A-Z]{3,9}[-/ ]\d\d?)"
    r"(?:(?:,? +(?:[-@] |AT )?|[T_:/-])(?P<hour>\d\d?)[:.H_-]?(?P<minute>\d\d)"
    r"(?:[:.M_-]?(?P<second>\d\d)(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{3}))?S??)?)?"
    r" *(?P<half>[AP]M)? *(?P<zone>[A-Z]{1,4})? *"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?(?: ?[A-Z]{1,4})?)?$"
)
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_FURTHEST_DAYS = 100_000  # from 1970; nanoseconds reach little further
_PIECE_ROWS = 200_000
_SHORT_DAYS, _LONG_DAYS = 60, 300


class Stamps(NamedTuple):
    times: pd.Series
    leap: Array  # the rows at second 60, which have no place on a UTC axis
    ambiguous: str | None  # an example, if the order of the date's parts cannot be told


@dataclass
class Parsed:
    time_ns: Array
    leap: Array
    zoned: Array  # the rows that name their zone
    has_seconds: bool = True
    ambiguous: tuple[str, str] | None = None  # a date, and the key that would settle its order
    doubtful: str | None = None  # a date whose year is taken to be last by custom alone
    unknown_zone: str | None = None
    scale: str | None = None


def text_times(text: pd.Series, day_first: bool | None = None) -> Stamps:
    parsed = parse_stamps(pa.chunked_array([text.fillna("").tolist()], pa.string()), day_first)
    times = pd.Series(from_ns(parsed.time_ns)).mask(~parsed.zoned & bool(parsed.unknown_zone))
    return Stamps(times, parsed.leap, parsed.ambiguous and parsed.ambiguous[0])


def parse_stamps(text: pa.ChunkedArray, day_first: bool | None = None, year_first: bool | None = None) -> Parsed:
    parsed = Parsed(np.full(len(text), NO_TIME), np.zeros(len(text), bool), np.zeros(len(text), bool), False)
    undated = []
    for first in range(0, len(text), _PIECE_ROWS):
        rows = slice(first, first + _PIECE_ROWS)
        if not _read_as_iso(text[rows], parsed, rows):
            undated.append((rows, _read_time_of_day(text[rows].combine_chunks(), parsed, rows)))
    spellings = list(dict.fromkeys(each for _, dates in undated for each in dates.dictionary.to_pylist()))
    order = _date_order(spellings, day_first, year_first, parsed)
    for rows, dates in undated:
        days = np.array([_days_since_1970(each, order) for each in dates.dictionary.to_pylist()])[dates.indices]
        dated = np.abs(days) < _FURTHEST_DAYS
        within_ns = parsed.time_ns[rows]
        parsed.time_ns[rows] = np.where(
            dated & (within_ns != NO_TIME), np.where(dated, days, 0).astype(np.int64) * DAY_NS + within_ns, NO_TIME
        )
        parsed.leap[rows] &= dated
    return parsed


def parse_pattern(text: pa.ChunkedArray, pattern: str) -> Parsed:
    """Parse stamps by a strftime pattern. Raises ValueError for one that is malformed."""
    time_ns = np.full(len(text), NO_TIME)
    for first in range(0, len(text), _PIECE_ROWS):
        piece = pd.Series(text[first : first + _PIECE_ROWS].to_pylist(), dtype=object)
        times = pd.to_datetime(piece, format=pattern, errors="coerce", utc=True)
        time_ns[first : first + _PIECE_ROWS] = to_ns(times.where(times.dt.year.between(1700, 2200)))
    zoned = np.full(len(text), "%z" in pattern.lower())
    return Parsed(time_ns, np.zeros(len(text), bool), zoned, bool(re.search("%[STXcs]", pattern)))


def from_local(time_ns: Array, zone: tzinfo) -> Array:
    """The hour that autumn repeats is told by the rows' order, where they show it."""
    if zone is UTC or str(zone) == "UTC":
        return time_ns
    local = from_ns(time_ns).tz_localize(None)
    try:
        return to_ns(local.tz_localize(zone, ambiguous="infer", nonexistent="NaT"))
    except Exception:  # its kind depends on the version of pandas
        return to_ns(local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT"))


def _read_as_iso(text: pa.ChunkedArray, parsed: Parsed, rows: slice) -> bool:
    """The usual case, quickly: all with a zone, or all without."""
    if pc.all(pc.match_substring_regex(text, _ISO)).as_py():
        for zone in ("UTC", None):
            try:
                text[:1].cast(pa.timestamp("ns", zone))  # a failure is slow, so one row goes first
                parsed.time_ns[rows] = text.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
            except pa.ArrowInvalid:
                continue
            parsed.zoned[rows], parsed.has_seconds = zone is not None, True
            return True
    return False


def _read_time_of_day(text: pa.Array, parsed: Parsed, rows: slice) -> pa.DictionaryArray:
    """Leaves the time from its date's midnight in `parsed`, and returns the dates as they are spelt."""
    text = pc.utf8_upper(text)
    for pattern, replacement in _RESPELLINGS.items():
        if pc.any(pc.match_substring_regex(text, pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, replacement)
    found = pc.extract_regex(text, _STAMP)

    def part(name: str) -> pa.Array:
        return pc.struct_field(found, name).fill_null("")

    def number(name: str) -> Array:
        return pc.utf8_lpad(part(name), 1, "0").cast(pa.int64()).to_numpy()

    def equals(name: str, value: str) -> Array:
        return pc.equal(part(name), value).to_numpy(zero_copy_only=False)

    hour, minute, second = number("hour"), number("minute"), number("second")
    hour = np.where(equals("half", "") | (hour > 12), hour, hour % 12 + 12 * equals("half", "PM"))
    names = part("zone").dictionary_encode()
    named_hours = np.array([ZONE_HOURS.get(name, np.nan) for name in names.dictionary.to_pylist()])[names.indices]
    for name in set(names.dictionary.to_pylist()).difference(ZONE_HOURS, [""]):
        if np.mean(equals("zone", name) & equals("sign", "")) > 0.1:
            parsed.scale, parsed.unknown_zone = (_SCALES[name], None) if name in _SCALES else (None, name)
    offset_s = np.where(equals("sign", "-"), -60, 60) * (60 * number("zone_hour") + number("zone_minute"))
    ahead_s = np.where(equals("sign", ""), 3600 * np.nan_to_num(named_hours).astype(np.int64), offset_s)
    fraction = pc.utf8_slice_codeunits(pc.utf8_rpad(part("fraction"), 9, "0"), 0, 9).cast(pa.int64()).to_numpy()
    within_s = 3600 * hour + 60 * minute + second
    valid = (within_s <= 86_400) & (minute < 60) & (second < 60) & (np.abs(ahead_s) <= 14 * 3600)
    # Among times of day, a bare date is a stamp that was cut, unless it stands where midnight would.
    bare = np.flatnonzero(equals("hour", "") & (not equals("hour", "").all()))
    beside_s = within_s[np.clip([bare - 1, bare + 1], 0, len(text) - 1)]
    valid[bare] &= ((beside_s > 0) & (np.minimum(beside_s, 86_400 - beside_s) <= 3600)).any(axis=0)
    within_ns = (within_s - ahead_s) * SECOND_NS + fraction + number("milli") * 1_000_000
    parsed.time_ns[rows], parsed.leap[rows] = np.where(valid, within_ns, NO_TIME), second == 60
    parsed.zoned[rows] = np.isfinite(named_hours) | ~equals("sign", "")
    parsed.has_seconds |= not equals("second", "").all()
    return part("date").dictionary_encode()


def _date_order(spellings: list[str], day_first: bool | None, year_first: bool | None, parsed: Parsed) -> str:
    """Find the order of the dates that do not start with a whole year: "dmy", "mdy" or "ymd".

    Notes any doubt in `parsed`.
    """
    open_ = [each for each in spellings if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d+|\d\d?\W*[A-Z]+\W*\d\d", each)]
    orders = ["ymd"] if year_first else ["dmy", "mdy"] if day_first is None else ["dmy" if day_first else "mdy"]
    orders += ["ymd"] * (year_first is None and day_first is None)
    days = {order: np.array([_days_since_1970(each, order) for each in open_]) for order in orders}
    most = max(np.isfinite(each).sum() for each in days.values())
    orders = [order for order in orders if np.isfinite(days[order]).sum() == most]
    if not most:
        return orders[0]
    if "ymd" in orders and len(orders) > 1:  # days that follow each other show which number is the year
        spans = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in orders}
        if min(spans.values()) < _SHORT_DAYS:
            orders = [order for order in orders if spans[order] < _LONG_DAYS]
    rivals = [order for order in orders[1:] if not np.array_equal(days[order], days[orders[0]], equal_nan=True)]
    if rivals and orders[0] == "dmy" and all(re.search(r"[.A-Z]", each) for each in open_):
        parsed.doubtful = open_[0] if "ymd" in rivals else None  # dots and months' names have the day first
    elif rivals:
        differing = next(each for k, each in enumerate(open_) if days[rivals[0]][k] != days[orders[0]][k])
        parsed.ambiguous = differing, "year_first" if rivals == ["ymd"] else "day_first"
    return orders[0]


def _days_since_1970(spelling: str, order: str) -> float:
    words = re.findall(r"\d+|[A-Z]+", spelling)
    if len(words) == 1:
        words = [spelling[:4], spelling[4:]] if len(spelling) == 7 else [spelling[:4], spelling[4:6], spelling[6:]]
    try:
        if len(words) == 2:
            if not 1 <= int(words[1]) <= 365 + calendar.isleap(int(words[0])):
                return np.nan
            day = date(int(words[0]), 1, 1) + timedelta(int(words[1]) - 1)
        else:
            if words[0].isalpha() or len(words[0]) == 4:
                order = "mdy" if words[0].isalpha() else "ymd"
            elif words[1].isalpha() and (order == "mdy" or len(words[2]) == 4):
                order = "dmy"
            year, month, number = (words[order.index(letter)] for letter in "ymd")
            if len(year) == 1 or len(number) > 2:
                return np.nan
            century = 0 if len(year) == 4 else 2000 if int(year) < 57 else 1900
            month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            day = date(century + int(year), month_number, int(number))
    except (ValueError, OverflowError, IndexError):
        return np.nan
    return float((day - date(1970, 1, 1)).days)
