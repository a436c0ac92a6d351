"""The attitude that a command is given: a result, a result's folder, or a nightly archive."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from ..mission.profile import Profile, load_profile
from ..physics.timescale import DAY_NS, SECOND_NS, iso, to_ns
from ..products.archive.reading import archived_series
from ..products.archive.store import PASSES, Archive
from ..products.attitude.series import AttitudeSeries
from ..products.result import Result, load_result, stored_origin
from ..products.storage import files
from ..products.storage.ownership import own_document
from .folders import files_behind

Instant: TypeAlias = str | datetime | np.datetime64 | None
_ALL_TIME_NS = (pd.Timestamp("1900-01-01").value, pd.Timestamp("2200-01-01").value)


def span_between(start: Instant, end: Instant) -> tuple[int, int]:
    """Return a span of time from ISO 8601 text or datetimes, in UTC unless they have a zone.

    None leaves an end open.
    """
    span_ns = list(_ALL_TIME_NS)
    for place, (flag, given) in enumerate((("--from", start), ("--to", end))):
        if given is not None:
            try:
                span_ns[place] = pd.to_datetime(given, utc=True, format="ISO8601").as_unit("ns").value
            except (ValueError, TypeError, AttributeError):
                span_ns[place] = _ALL_TIME_NS[0] - 1
            if not _ALL_TIME_NS[0] <= span_ns[place] <= _ALL_TIME_NS[1]:
                raise InputError(flag, f"'{given}' is not a time in ISO 8601, such as 2017-08-19T12:00:00Z")
    if span_ns[0] > span_ns[1]:
        raise InputError("--from", "is later than --to")
    return span_ns[0], span_ns[1]


class AttitudeSource:
    """`summary` is the result's, or that of the archive's latest pass. `span_ns` holds every sample."""

    def __init__(self, given: str | Path | Result) -> None:
        self._result: Result | None = None
        if isinstance(given, Result) or not Path(given, PASSES).is_dir() or Path(given, files.ATTITUDE).exists():
            self._result = given if isinstance(given, Result) else load_result(given)
            self.folder, self.summary = self._result.folder, self._result.summary
            first_ns, last_ns = to_ns(self._result.attitude["time"].iloc[[0, -1]]).tolist()
        else:
            self._archive = Archive(Path(given))
            self._entries = self._archive.entries()
            if not self._entries:
                raise InputError(given, "is an archive with no finished pass")
            self.folder = self._archive.pass_folder(list(self._entries)[-1])
            self.summary = files.read_json(self.folder / files.SUMMARY)
            first_ns = min(pd.Timestamp(entry["start"]).value for entry in self._entries.values())
            last_ns = max(pd.Timestamp(entry["end"]).value for entry in self._entries.values()) + SECOND_NS
        self.span_ns = first_ns, last_ns
        self.name = str((given.folder or "the result") if isinstance(given, Result) else given)

    def series(self, start_ns: int, end_ns: int) -> AttitudeSeries:
        """The samples in that span. InputError if there are none."""
        found = self.series_around(start_ns, end_ns, margin_ns=0).between(start_ns, end_ns)
        if found.table.empty:
            held = " to ".join(map(iso, self.span_ns))
            raise InputError(self.name, f"has no sample between --from and --to; its samples are from {held}")
        return found

    def series_around(self, start_ns: int, end_ns: int, margin_ns: int = DAY_NS) -> AttitudeSeries:
        """Return at least those samples that the attitude in this span depends on."""
        if self._result:
            return AttitudeSeries.of(self._result.attitude)
        wanted = archived_series(self._archive, start_ns - margin_ns, end_ns + margin_ns)
        found = wanted or archived_series(self._archive, self.span_ns[0], self.span_ns[0])
        if found is None:
            raise InputError(self.name, "has lost its dataset; run `attpipe nightly` on it again")
        return found

    def passes(self, series: AttitudeSeries) -> Iterator[tuple[Any, dict[str, Any], dict[str, Any]]]:
        """Give the rows, the summary and the calibration of each pass in the series."""
        if self._result:
            yield slice(None), self._result.summary, self._result.calibration
            return
        for name, rows in series.table.groupby("pass_name").indices.items():
            folder = self._archive.pass_folder(str(name))
            yield rows, files.read_json(folder / files.SUMMARY), files.read_json(folder / files.CALIBRATION)

    def profile(self) -> Profile | None:
        """The profile that it was made with, as that is now. None if it cannot be found."""
        origin = stored_origin(self.folder / files.TELEMETRY) if self.folder else {}
        noted = self.summary.get("profile") or origin.get("mission") or origin.get("profile")
        is_lost = isinstance(noted, str) and Path(noted).suffix and not Path(noted).is_file()
        return load_profile(noted) if noted and not is_lost else None

    def inputs(self, force: bool) -> list[Path]:
        """The files that no output may replace."""
        if self._result:
            return files_behind(self._result)
        found, empty = [self._archive.folder], Result(pd.DataFrame(), pd.DataFrame(), {}, {})
        # A large archive has thousands of passes, and only `force` could replace what they were made from.
        for folder in map(self._archive.pass_folder, self._entries if force else ()):
            found += files_behind(replace(empty, summary=own_document(folder / files.SUMMARY), folder=folder))
        return found
