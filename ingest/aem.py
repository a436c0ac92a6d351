"""Quaternions from a CCSDS attitude ephemeris (AEM), version 1 or 2, in KVN."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from .clocks import scale_to_utc
from .timestamps import text_times

_INERTIAL = ("GCRF", "ICRF", "EME2000", "J2000")


def parse_aem(text: str, path: Path) -> pd.DataFrame:
    """`time` and `q_*`, body to GCRS."""
    segments = re.findall(r"META_START(.*?)META_STOP.*?DATA_START(.*?)DATA_STOP", text.upper(), re.S)
    if not segments or len(segments) != len(re.findall(r"^\s*META_START", text, re.M | re.I)):
        raise InputError(path, "is not a whole AEM in KVN: each segment needs a META and a DATA block")
    return pd.concat(
        [_segment(dict(re.findall(r"^\s*(\w+)\s*=\s*(\S+)", meta, re.M)), data, path) for meta, data in segments]
    )


def _segment(about: dict[str, str], data: str, path: Path) -> pd.DataFrame:
    kind, scale = about.get("ATTITUDE_TYPE", "missing"), about.get("TIME_SYSTEM", "missing")
    frames = [about.get(f"REF_FRAME_{side}", "missing") for side in "AB"]
    if not kind.startswith("QUATERNION") or scale not in ("UTC", "TAI", "GPS"):
        raise InputError(
            path, f"has ATTITUDE_TYPE {kind} in {scale} time; attpipe reads quaternions in UTC, TAI or GPS"
        )
    if sum(frame in _INERTIAL for frame in frames) != 1 or not any(frame.startswith("SC_BODY") for frame in frames):
        raise InputError(
            path, f"is between {' and '.join(frames)}; one must be SC_BODY, and one of {', '.join(_INERTIAL)}"
        )
    rows = [line.split()[:5] for line in data.split("\n") if line.strip() and not line.strip().startswith("COMMENT")]
    times = text_times(pd.Series([row[0] for row in rows], dtype="string"))
    numbers = pd.DataFrame([row[1:] for row in rows]).reindex(columns=range(4)).apply(pd.to_numeric, errors="coerce")
    quaternions = np.array(numbers, dtype=float)
    for bad in np.flatnonzero(np.isnan(quaternions).any(axis=1) | (times.times.isna() & ~times.leap))[:1]:
        raise InputError(path, f"this line is not a time and a quaternion: {' '.join(rows[bad])[:120]}")
    if about.get("QUATERNION_TYPE") == "FIRST":
        quaternions = np.roll(quaternions, -1, axis=1)
    if (frames[0] in _INERTIAL) == (about.get("ATTITUDE_DIR") == "B2A"):
        quaternions[:, :3] *= -1
    return pd.DataFrame(quaternions, columns=[f"q_{axis}" for axis in "xyzw"]).assign(
        time=scale_to_utc(times.times, scale.lower())[0]
    )
