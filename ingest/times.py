"""A table's time column, as people write it, to UTC."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from ..mission.sources import Time
from ..physics.timescale import UNIX_EPOCH_JD, from_ns, to_ns
from ..physics.vectors import Array
from .clocks import NO_TIME, counted_ns, to_utc

_YEARS = (1957, 2052)
_UNIX_RANGE_S = (1e8, 2.6e9)
_DAYS_AT_1970 = {"jd": UNIX_EPOCH_JD, "mjd": 40_587.0, "spreadsheet": 25_569.0}
_GPS_EPOCH_NS = pd.Timestamp("1980-01-06").value
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_STAMP = re.compile(
    r"^(?P<date>\d{4}[-/.: ]\d{3}|\d{8}|\w{1,9}[-/. ]+\w{1,9}[-/., ]+\d{1,4})(?:,? |[T_/:-])"
    r"(?P<hour>\d\d?)[:.-](?P<minute>\d\d)(?:[:.-](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|(?:UTC|GMT)?(?:[-+]\d\d(?::?\d\d)?)?)$"
)


def parse_times(text: pd.Series, time: Time, path: Path) -> tuple[Array, Array]:
    """UTC, with NO_TIME for a cell that is no time; and which cells fall inside a leap second."""
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    leap, scale = np.zeros(len(text), dtype=bool), "gps" if time.format == "gps" else time.scale
    if time.format != "auto" or 2 * np.isfinite(numbers).sum() > np.sum(text != ""):
        shown_ns = _from_numbers(numbers, time, path)
    else:
        shown_ns, leap = _from_text(text.where(np.isnan(numbers), ""), time, path)
    time_ns, in_leap = to_utc(shown_ns, scale, time.epoch)
    time_ns = np.where(pd.Series(from_ns(time_ns).year).between(*_YEARS), time_ns, NO_TIME)
    if (time_ns == NO_TIME).all():
        raise InputError(path, f"column '{time.column}' has no date and time: it starts '{text.iloc[0][:40]}'; "
                         "time.format or time.date_column in the profile may be needed")  # fmt: skip
    return time_ns, leap | in_leap


def _from_numbers(numbers: Array, time: Time, path: Path) -> Array:
    kind, finite = time.format, numbers[np.isfinite(numbers)]
    if kind == "counter":
        return counted_ns([(numbers, time.unit_s)], pd.Timestamp(time.epoch).value, time.rollover_s)
    if not len(finite):
        return np.full(len(numbers), NO_TIME)
    usual = np.quantile(finite, 0.9, method="lower")
    units_s = [unit for unit in (1, 1e-3, 1e-6, 1e-9) if _UNIX_RANGE_S[0] < usual * unit < _UNIX_RANGE_S[1]]
    if kind == "auto":
        if units_s and not re.search(r"gps|tai|j2000|(?<![a-z])(met|obt)(?![a-z])", time.column, re.IGNORECASE):
            kind = "unix"
        elif 2.436e6 < usual < 2.471e6 and np.ptp(finite % 1) > 0 and np.median(np.abs(np.diff(finite))) < 0.005:
            kind = "jd"
        else:
            raise InputError(path, f"the time {usual:.15g} in column '{time.column}' is ambiguous; set time.format "
                             "in the profile to unix, gps, jd, mjd, spreadsheet or counter")  # fmt: skip
    if kind in _DAYS_AT_1970:
        time_ns = counted_ns([(numbers - _DAYS_AT_1970[kind], 86_400)], 0)
        step = 100_000 if kind == "jd" else 10_000
    else:
        unit_s = units_s[0] if units_s else 1
        time_ns, step = counted_ns([(numbers, unit_s)], _GPS_EPOCH_NS * (kind == "gps")), 1000
    # A float holds no finer a time than this step.
    time_ns = np.where(time_ns == NO_TIME, NO_TIME, (time_ns + step // 2) // step * step)
    return _from_zone(time_ns, time.zone) if kind == "spreadsheet" else time_ns


def _from_zone(local_ns: Array, zone: str) -> Array:
    if zone == "UTC":
        return local_ns
    return to_ns(from_ns(local_ns).tz_localize(None).tz_localize(zone, ambiguous="NaT", nonexistent="NaT"))


def _from_text(text: pd.Series, time: Time, path: Path) -> tuple[Array, Array]:
    leap = text.str.contains(r"\d:59:60|T235960").to_numpy(dtype=bool)
    if time.zone == "UTC" and text.str.fullmatch(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?Z?)?").all():
        return _iso_ns(text.mask(leap, "")), leap
    text = text.str.upper().str.replace(r"\s+", " ", regex=True).str.slice(0, 80)
    text = text.str.replace(r"^(\d{8})[T_ -]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4", regex=True)
    text = text.str.replace(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? ", "", regex=True)
    parts = text.str.extract(_STAMP).fillna("")
    dates = _iso_dates(parts["date"], time, path)
    hour = pd.to_numeric(parts["hour"], errors="coerce").fillna(0).astype(int)
    hour = hour.where(parts["half"] == "", hour % 12 + 12 * (parts["half"] == "PM").astype(int))
    offset = parts["zone"].str.replace(r"^(UTC|GMT|Z)", "", regex=True)
    clock = hour.astype("string").str.zfill(2) + ":" + parts["minute"] + ":" + parts["second"].str.zfill(2)
    time_ns = _iso_ns(dates + "T" + clock + "." + parts["fraction"].str.slice(0, 9).str.pad(1, fillchar="0") + offset)
    time_ns = np.where(parts["zone"] == "", _from_zone(time_ns, time.zone), time_ns)
    return np.where(leap, NO_TIME, time_ns), leap


def _iso_ns(text: pd.Series) -> Array:
    times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    return to_ns(times.where(times.dt.year.between(*_YEARS)))


def _iso_dates(dates: pd.Series, time: Time, path: Path) -> pd.Series:
    words = {date: re.findall(r"\d+|[A-Z]+", date) for date in dates.unique()}
    unsettled = {
        date: (int(each[0]), int(each[1]))
        for date, each in words.items()
        if len(each) == 3 and len(each[0]) < 3 and "".join(each).isdigit()
    }
    day_first = time.day_first
    if unsettled and day_first is None:
        first, second = np.array(list(unsettled.values())).T
        day_first = bool(first.max() > 12)
        short_year = any(len(words[date][2]) < 4 for date in unsettled)
        if short_year or (day_first == (second.max() > 12) and (first != second).any()):
            raise InputError(path, f"the date '{next(iter(unsettled))}' may have the day or the month first; "
                             "set time.day_first in the profile to true or false")  # fmt: skip
    return dates.map({date: _iso_date(each, bool(day_first)) for date, each in words.items()}).astype("string")


def _iso_date(words: list[str], day_first: bool) -> str:
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if [len(word) for word in words] == [4, 3] and "".join(words).isdigit() and 1 <= int(words[1]) <= 366:
        date = str(np.datetime64(words[0], "D") + int(words[1]) - 1)
        return date if date.startswith(words[0]) else "?"
    if len(words) != 3:
        return "?"
    if len(words[0]) == 4 and words[0].isdigit():
        year, month, day = words
    elif words[1].isalpha() or (day_first and words[0].isdigit()):
        day, month, year = words
    else:
        month, day, year = words
    month = str(_MONTHS.index(month[:3]) + 1) if month[:3] in _MONTHS else month
    return f"{'20' * (len(year) == 2)}{year}-{month:0>2}-{day:0>2}"
