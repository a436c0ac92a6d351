"""The time in a file's name."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ...mission.errors import InputError
from ...mission.sources import Time, time_zone
from ...physics.timescale import NO_TIME
from ..timestamps import from_local
from .readings import from_seconds

_UNIX = re.compile(r"(?<![\d.])(1\d{9})(\d{3}|\.\d+)?(?!\d)")
_DATE = r"(?<!\d)((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)"
_STAMP = re.compile(_DATE + r"[-_T ]{0,2}([0-2]\d)[-_:.h]?([0-5]\d)[-_:.m]?([0-5]\d)(?:\.(\d{1,6}))?(?!\d)(Z|_?UTC)?")


def time_in_name(path: Path, settings: Time, date_only: bool = False) -> int | None:
    """Read the time in a file's name by `time.file_name`; else a date and time, or Unix time.

    A date alone is its midnight on the wall.
    """
    found, zoned = None, False
    if settings.file_name:
        found = _by_pattern(path, settings.file_name)
        zoned = found.tzinfo is not None
    elif match := _STAMP.search(path.name) or (date_only and re.search(_DATE + r"(?!\d)", path.name)):
        with suppress(ValueError):
            found = datetime.fromisoformat("-".join(match.groups()[:3]))
            if match.re is _STAMP:
                found = datetime.fromisoformat(f"{found:%F}T{':'.join(match.groups()[3:6])}.{match[7] or 0}")
                zoned = bool(match[8])
    elif not date_only and (match := _UNIX.search(path.name)):
        return int(from_seconds(np.array([float(f"{match[1]}.{(match[2] or '0').lstrip('.')}")]))[0])
    if found is None:
        return None
    found = found.replace(hour=0, minute=0, second=0, microsecond=0) if date_only else found
    time_ns = from_seconds(np.zeros(1), found if found.tzinfo else found.replace(tzinfo=UTC))
    time_ns = time_ns if zoned or date_only else from_local(time_ns, time_zone(settings.zone) or UTC)
    return None if time_ns[0] == NO_TIME else int(time_ns[0])


def _by_pattern(path: Path, pattern: str) -> datetime:
    """Read the time in a name by a pattern.

    It may fit the whole name, or the name less its suffixes; a * stands for anything before or after.
    """
    core, name = pattern.strip("*"), path.name
    stops = (
        range(len(name), 0, -1) if pattern.endswith("*") else [len(name), len(path.stem), len(name.partition(".")[0])]
    )
    for first in range(len(name) if pattern.startswith("*") else 1):
        for stop in stops:
            if (
                not (first and name[first - 1 : first + 1].isdigit()) and not name[stop - 1 : stop + 1].isdigit()
            ) or stop == len(name):
                with suppress(ValueError, re.error):
                    return datetime.strptime(name[first:stop], core)
    raise InputError(path, f"its name does not fit time.file_name, '{pattern}'")
