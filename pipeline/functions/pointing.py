"""Where an instrument's axis pointed, at each sample or at the times of a table of events."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...mission.errors import InputError
from ...mission.instruments import Instrument
from ...mission.profile import Profile, load_profile
from ...mission.schema import validate
from ...physics.timescale import NO_TIME, iso
from ...products.attitude.columns import vectors
from ...products.attitude.pointing import COLUMNS, CORRELATIONS, Pointing
from ...products.attitude.sampled_orbit import TIME_OFFSETS, time_offsets_s
from ...products.attitude.series import AttitudeSeries
from ...products.attitude.track import BODY_AXES
from ...products.exports.footprints import WIDEST_HALF_CONE_DEG, has_footprint
from ...products.exports.pointing_files import PointingFile
from ...products.result import Result
from ...products.wording import counted
from ..attitude_source import AttitudeSource, Instant, span_between
from ..events import read_events
from ..folders import paths_among
from ..inputs import Mission

_OWN_PREFIX = "input_"  # for a column of the events that has the name of one of ours


def pointing(
    result: str | Path | Result,
    axis: str | Sequence[float],
    *,
    at: Any = None,
    up: str | Sequence[float] | None = None,
    mission: Mission | None = None,
    start: Instant = None,
    end: Instant = None,
    time_column: str | None = None,
    day_first: bool | None = None,
    time: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> pd.DataFrame:
    """A row for each sample of a result or an archive, or for each event of `at`: a file, a DataFrame or some times.

    `axis` is a direction in body axes, or the name of one of the profile's instruments or of its antenna. `time` has
    keys of a profile's [time], for reading `at`. The suffix of `out` chooses CSV, Parquet or GeoJSON.
    `attrs["warnings"]` says what the table cannot.
    """
    if at is not None and (start is not None or end is not None):
        raise InputError("--at", "gives the times itself, so it does not go with --from or --to")
    span_ns, source = span_between(start, end), AttitudeSource(result)
    is_named = isinstance(axis, str) and _direction(axis) is None
    profile = load_profile(mission) if mission else source.profile() if is_named or at is not None else None
    instrument = _instrument(axis, up, profile, source)
    target = PointingFile(Path(out), [*source.inputs(force), *paths_among([at, mission])], force) if out else None
    if target:
        target.check()

    events, warnings = None, list[str]()
    if at is None:
        series = source.series(*span_ns)
        time_ns = series.time_ns
        if not series.known.any():
            raise InputError(source.name, "has no attitude")
    else:
        stated = dict(time or {}) | {
            k: v for k, v in (("column", time_column), ("day_first", day_first)) if v is not None
        }
        events = read_events(_as_table(at), stated, profile.time if profile else None, source.span_ns)
        time_ns, warnings = events.time_ns, events.warnings
        dated_ns = (
            np.clip(time_ns[time_ns != NO_TIME], *source.span_ns) if (time_ns != NO_TIME).any() else source.span_ns
        )
        series = source.series_around(int(np.min(dated_ns)), int(np.max(dated_ns)))
    series, clock_warnings = _with_time_offsets(series, source)
    found = Pointing(series, instrument, time_ns, source.span_ns)
    table = found.table(events.in_leap_second if events else None)
    warnings += clock_warnings + _warnings(table, series, source)
    if events:
        table = pd.concat([events.cells.set_axis(_free_names(list(events.cells)), axis=1), table], axis=1)
    if target:
        if target.is_geojson and not has_footprint(instrument):
            lack = f"is over {WIDEST_HALF_CONE_DEG:g} deg from its axis" if instrument.half_fov_deg else "is not given"
            warnings.append(f"the field of view {lack}, so the features are the axis's ground points")
        target.write(table, found)
    table.attrs["warnings"] = warnings
    return table


def _as_table(at: Any) -> Path | pd.DataFrame:
    if isinstance(at, str | os.PathLike):
        return Path(at)
    return at if isinstance(at, pd.DataFrame) else pd.DataFrame({"time": pd.Index(at if np.ndim(at) else [at])})


def _direction(given: str | Sequence[float]) -> list[Any] | None:
    """Parse a direction from three numbers, or from a body axis such as -Z. Any other text gives None."""
    if not isinstance(given, str):
        return list(given)
    if re.fullmatch(r"[-+]?[XYZxyz]", given):
        return BODY_AXES[given.upper().rjust(2, "+")].tolist()
    try:
        return [float(part) for part in re.split(r"[,\s]+", given.strip(" []()"))]
    except ValueError:
        return None


def _instrument(
    axis: str | Sequence[float], up: str | Sequence[float] | None, profile: Profile | None, source: AttitudeSource
) -> Instrument:
    keys: dict[str, Any] = {"name": "axis", "axis": _direction(axis)}
    if keys["axis"] is None:
        noted = [each.model_dump() for each in profile.pointed] if profile else source.summary.get("instruments", [])
        named = [each for each in noted if each["name"].casefold() == str(axis).casefold()]
        if not named:
            names = ", ".join(each["name"] for each in noted)
            known = f"those are {names}" if noted else "add it to [[instruments]], and give the profile with --mission"
            raise InputError("--axis", f"'{axis}' is not three numbers, nor an instrument of the profile; {known}")
        keys = dict(named[0])
    if up is not None:
        keys["up"] = _direction(up) or []
    for key in (key for key in ("axis", "up") if keys.get(key) is not None and len(keys[key]) != 3):
        raise InputError(f"--{key}", "must be three numbers in body axes, as in 0,0,1")
    return validate(Instrument, keys, "--axis")


def _with_time_offsets(series: AttitudeSeries, source: AttitudeSource) -> tuple[AttitudeSeries, list[str]]:
    offsets_s = np.zeros((len(series.table), 2))
    for rows, summary, calibration in source.passes(series):
        offsets_s[rows] = time_offsets_s(summary, calibration)
    largest_s = offsets_s[np.abs(offsets_s[:, 1]).argmax(), 1]
    warning = f"the fit found that the stamps need {largest_s:+.1f} s, so the ground points are of that much later"
    table = series.table.assign(**dict(zip(TIME_OFFSETS, offsets_s.T, strict=True)))
    return replace(series, table=table), [warning] * bool(largest_s)


def _warnings(table: pd.DataFrame, series: AttitudeSeries, source: AttitudeSource) -> list[str]:
    reasons = table["reason"].value_counts()
    warnings = [f"{counted(count, 'row has', 'rows have')} no pointing: {reason}" for reason, count in reasons.items()]
    if reasons.sum() == len(table):
        warnings.append(f"no row has a pointing; the samples are from {' to '.join(map(iso, source.span_ns))}")
    if weak := int((table["quality"] == "weak").sum()):
        warnings.append(f"{counted(weak, 'row is', 'rows are')} weak, and may be further off than the sigmas say")
    if np.isnan(vectors(series.table, "covariance_{}_deg2", CORRELATIONS)[series.known]).any():
        warnings.append(
            "the result has no correlations between the body axes' errors, so they are taken as zero; "
            "process it again for the true error ellipses"
        )
    return warnings


def _free_names(names: list[str]) -> list[str]:
    """Choose column names that are not taken in any letter case, which databases and GIS programs ignore."""
    taken = {name.casefold() for name in (*names, *COLUMNS)}
    free = []
    for name in names:
        if name.casefold() in COLUMNS:
            while name.casefold() in taken:
                name = _OWN_PREFIX + name
            taken.add(name.casefold())
        free.append(name)
    return free
