"""The date in a sheet's name."""

import re
from contextlib import suppress
from datetime import UTC, datetime

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?<![a-z])(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_DAY, _YEAR, _MARK = r"(?P<day>[0-3]?\d)(?:st|nd|rd|th)?", r"(?P<year>(?:19|20)\d\d)", r"[-_., ]*"
# A day and a month that are both numbers could be in either order, unless the year comes first.
_DATES = (
    _DAY + _MARK + _MONTH + _MARK + _YEAR,
    _MONTH + _MARK + _DAY + r"[-_., ]+" + _YEAR,
    _YEAR + _MARK + _MONTH + _MARK + _DAY,
    _YEAR + r"[-_. ]?(?P<month>[01]\d)[-_. ]?(?P<day>[0-3]\d)",
)


def date_in_title(title: str) -> datetime | None:
    """Midnight UTC, from a name such as "9 Nov 2020", "April 10, 2021" or "2020-11-09"."""
    for pattern in _DATES:
        if match := re.search(rf"(?<!\d){pattern}(?!\d)", title.lower()):
            month = int(match["month"]) if match["month"].isdigit() else _MONTHS.index(match["month"]) + 1
            with suppress(ValueError):
                return datetime(int(match["year"]), month, int(match["day"]), tzinfo=UTC)
    return None
