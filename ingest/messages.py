"""CCSDS orbit messages: mean elements (OMM) and ephemerides (OEM)."""

import csv
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sgp4 import omm
from sgp4.api import SGP4_ERRORS, Satrec

from ..mission.errors import InputError
from ..mission.sources import Time
from ..mission.xml import parse_xml
from ..physics.timescale import from_ns
from ..physics.vectors import Array
from .clocks import NO_TIME
from .times import parse_times

Record = dict[str, str]
_STATE = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
# J2000 and GCRS differ by 0.02 arcseconds, under a metre.
_FRAMES = {"EME2000": "gcrs", "J2000": "gcrs", "GCRF": "gcrs", "ICRF": "gcrs", "TEME": "teme", "ITRF": "itrs"}
_OPTIONAL = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": "", "EPHEMERIS_TYPE": "0", "ELEMENT_SET_NO": "0"}
_OPTIONAL |= {"REV_AT_EPOCH": "0", "MEAN_MOTION_DOT": "0", "MEAN_MOTION_DDOT": "0", "NORAD_CAT_ID": "99999"}


@dataclass(frozen=True)
class States:
    time_ns: Array
    frame: str
    states_km: Array  # position, then velocity a second


def is_oem(text: str) -> bool:
    return bool(re.search(r"CCSDS_OEM_VERS|<(\w+:)?stateVector", text))


def is_omm(text: str) -> bool:
    return "CCSDS_OMM_VERS" in text or "mean_anomaly" in text[:100_000].lower()


def parse_omm(text: str, path: Path) -> list[Satrec]:
    sets = []
    records = _omm_records(text.strip(), path)
    for record in records:
        _require(record, path, CENTER_NAME=("EARTH",), REF_FRAME=("TEME",), TIME_SYSTEM=("UTC",))
        _require(record, path, MEAN_ELEMENT_THEORY=("SGP4", "SGP/SGP4"), EPHEMERIS_TYPE=("0", "SGP4", "2"))
    epochs = from_ns(_epochs([record.get("EPOCH", "") for record in records], "UTC", path)) if records else []
    for record, epoch in zip(records, epochs, strict=True):
        elements, fields = Satrec(), _OPTIONAL | {key: value for key, value in record.items() if value}
        try:
            omm.initialize(elements, fields | {"EPOCH": f"{epoch:%Y-%m-%dT%H:%M:%S.%f}", "EPHEMERIS_TYPE": "0"})
        except KeyError as error:
            raise InputError(path, f"the elements of {record['EPOCH']} lack {error}") from error
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(path, f"the elements of {record['EPOCH']} cannot be read: {error}") from error
        if elements.error or not np.isfinite(elements.sgp4_tsince(0)[1]).all():
            cause = SGP4_ERRORS.get(elements.error, "they give no position")
            raise InputError(path, f"the elements of {record['EPOCH']} cannot be used: {cause}")
        sets.append(elements)
    return sets


def _omm_records(text: str, path: Path) -> list[Record]:
    try:
        if text.startswith("<"):
            segments = parse_xml(text, path).iter("segment")
            records = [{each.tag: each.text for each in segment.iter()} for segment in segments]
        elif text.startswith(("[", "{")):
            records = json.loads(text if text.startswith("[") else f"[{text}]")
        elif re.search(r"MEAN_ANOMALY\s*=|CCSDS_OMM_VERS\s*=", text):
            parts = re.split(r"CCSDS_OMM_VERS", text)
            records = [dict(filter(None, map(_pair, part.split("\n")))) for part in parts if "EPOCH" in part]
        else:
            lines = [line for line in text.split("\n") if line.strip(" ,;\t")]
            lines = lines[next((k for k, line in enumerate(lines) if "MEAN_ANOMALY" in line.upper()), 0) :]
            rows = csv.DictReader(lines, delimiter=max(",;\t|", key=lines[0].count), skipinitialspace=True)
            records = [{key: (value or "").replace(",", ".") for key, value in row.items() if key} for row in rows]
        return [
            {key.strip().upper(): str("" if value is None else value).strip() for key, value in each.items()}
            for each in records
        ]
    except (ValueError, AttributeError, RecursionError, csv.Error) as error:
        raise InputError(path, f"is not a well-formed OMM: {error}") from error


def _pair(line: str) -> tuple[str, str] | None:
    """A keyword and its value, less any unit in brackets."""
    found = re.match(r"\s*(\w+)\s*=([^\[]*)", line)
    return (found[1].upper(), found[2].strip()) if found else None


def parse_oem(text: str, path: Path) -> States:
    segments: list[tuple[Record, list[list[str]]]] = []
    if text.lstrip().startswith("<"):
        for segment in parse_xml(text.strip(), path).iter("segment"):
            metadata = {each.tag: (each.text or "").strip() for each in segment.iterfind("metadata/*")}
            rows = [[each.findtext(key, "").strip() for key in _STATE] for each in segment.iter("stateVector")]
            segments.append((metadata, rows))
    else:
        for part in re.split(r"(?m)^[ \t]*META_START", text)[1:]:
            lines = part.partition("COVARIANCE_START")[0].split("\n")
            rows = [line.split() for line in lines if line.strip()[:1].isdigit()]
            segments.append((dict(filter(None, map(_pair, lines))), rows))
    times, states, kinds = [], [], set()
    for metadata, rows in segments:
        metadata = dict.fromkeys(("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM"), "not given") | metadata
        metadata["REF_FRAME"] = re.sub(r"^ITRF.*", "ITRF", metadata["REF_FRAME"].upper())
        _require(metadata, path, CENTER_NAME=("EARTH",), REF_FRAME=tuple(_FRAMES), TIME_SYSTEM=("UTC", "TAI", "GPS"))
        kinds.add((_FRAMES[metadata["REF_FRAME"]], metadata.get("OBJECT_ID")))
        for row in rows:
            states.append(pd.to_numeric(row[1:7], errors="coerce"))
            if len(row) not in (7, 10) or not np.isfinite(states[-1]).all():
                raise InputError(path, f"a state needs a time, a position and a velocity:\n  {' '.join(row)[:150]}")
        times += [_epochs([row[0] for row in rows], metadata["TIME_SYSTEM"], path)] if rows else []
    if len(kinds) != 1 or not times:
        raise InputError(path, "needs states of one object in one frame")
    time_ns, first = np.unique(np.concatenate(times), return_index=True)
    first = first[time_ns != NO_TIME]
    return States(time_ns[time_ns != NO_TIME], kinds.pop()[0], np.array(states, dtype=float)[first])


def _epochs(stamps: list[str], system: str, path: Path) -> Array:
    time = Time.model_validate({"column": "EPOCH", "scale": system.lower()})
    time_ns, leap = parse_times(pd.Series(stamps, dtype="string"), time, path)
    for row in np.flatnonzero((time_ns == NO_TIME) & ~leap):
        raise InputError(path, f"'{stamps[row][:40]}' is not a time")
    return np.where(leap, NO_TIME, time_ns)


def _require(record: Record, path: Path, **allowed: tuple[str, ...]) -> None:
    for key, values in allowed.items():
        if (record.get(key) or values[0]).upper() not in values:
            raise InputError(path, f"has {key} = {record[key]}, where {' or '.join(values)} is needed")
