"""CCSDS mean elements (OMM), as KVN, XML, JSON or CSV. One file may hold many."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd
from sgp4.api import SGP4_ERRORS, Satrec

from ...mission.errors import InputError
from ...physics.orbit import mean_elements
from ..content import check_xml
from ..timestamps import text_times

# What must hold if it is stated: SGP4 means nothing otherwise.
_EXPECTED = {
    "CENTER_NAME": "EARTH",
    "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC",
    "MEAN_ELEMENT_THEORY": "SGP4|SGP/SGP4|TLE",
}
_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")


class _Elements(Satrec):
    """SGP4's own record has no room for a number over 339999, or for a name."""

    of: int | str


def object_of(elements: Satrec) -> int | str:
    """Its catalogue number; or its name, where it has none."""
    return elements.of if isinstance(elements, _Elements) else elements.satnum


def parse_omm(text: str, path: Path, norad_id: int | None = None) -> list[Satrec]:
    """Every message; or, if there are any of `norad_id`, only those, so that another's fault costs nothing."""
    try:
        records = [
            {
                str(key).strip().upper().replace(" ", "_"): "" if value is None else str(value).strip()
                for key, value in each.items()
            }
            for each in _records(text, path)
        ]
    except (ValueError, AttributeError, TypeError, RecursionError, csv.Error, ElementTree.ParseError) as error:
        raise InputError(path, f"is not a well-formed OMM: {error}") from error
    records = [record for record in records if record.get("NORAD_CAT_ID", "").lstrip("0") == str(norad_id)] or records
    epochs = text_times(pd.Series([record.get("EPOCH", "") for record in records], dtype="string"))
    sets = []
    for number, (record, epoch) in enumerate(zip(records, epochs.times, strict=True), 1):
        try:
            if pd.isna(epoch) or epochs.ambiguous:
                raise ValueError(f"EPOCH = {record['EPOCH']} is not an ISO time")
            sets.append(_elements(record, epoch.value))
        except (KeyError, ValueError, OverflowError) as error:
            raise InputError(
                path, f"message {number}: " + (f"{error} is missing" if isinstance(error, KeyError) else str(error))
            ) from error
    return sets


def _records(text: str, path: Path) -> list[dict[str, Any]]:
    text = text.strip()
    if text.startswith("<"):
        check_xml(path, text)
        segments = [node for node in ElementTree.fromstring(text).iter() if node.tag.rpartition("}")[2] == "segment"]
        return [
            {node.tag.rpartition("}")[2]: node.text for node in segment.iter() if node.text} for segment in segments
        ]
    if text.startswith(("[", "{")):
        found = json.loads(text)
        return found if isinstance(found, list) else [found]
    if re.search(r"^\s*MEAN_ANOMALY\s*=", text, re.M):
        pairs = [
            dict(re.findall(r"^\s*(\w+)\s*=[ \t]*([^\[\n]*)", part, re.M)) for part in re.split(r"CCSDS_OMM_VERS", text)
        ]
        return [each for each in pairs if "EPOCH" in each or "MEAN_ANOMALY" in each]
    lines = [line for line in text.split("\n") if line.strip(" ,;\t")]
    lines = lines[next(number for number, line in enumerate(lines) if "ANOMALY" in line.upper()) :]
    return list(csv.DictReader(lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True))


def _elements(record: dict[str, str], epoch_ns: int) -> Satrec:
    for key, allowed in _EXPECTED.items():
        if record.get(key) and not re.fullmatch(allowed, record[key], re.I):
            raise ValueError(f"{key} = {record[key]}, but SGP4 needs {allowed.split('|')[0]}")
    if record.get("EPHEMERIS_TYPE", "")[:1] in ("4", "6") or record.get("BTERM") or record.get("AGOM"):
        raise ValueError(
            "its EPHEMERIS_TYPE or BTERM shows elements for SGP4-XP or another theory, which SGP4 would misread"
        )

    def number(key: str) -> float:
        try:
            value = float(record[key].replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{key} = {record[key]} is not a number")
        return value

    catalogue = int(number("NORAD_CAT_ID")) if record.get("NORAD_CAT_ID") else None
    drag = number("BSTAR") if record.get("BSTAR") else 0.0
    elements = mean_elements(
        epoch_ns,
        number("MEAN_MOTION"),
        number("ECCENTRICITY"),
        [number(key) for key in _ANGLES],
        drag,
        catalogue,
        _Elements,
    )
    elements.of = catalogue or f"'{record.get('OBJECT_NAME', '')} {record.get('OBJECT_ID', '')}'"
    if elements.error:
        raise ValueError(SGP4_ERRORS[elements.error])
    return elements
