"""Attitudes from an STK attitude file (.a)."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ...mission.errors import InputError
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, tai_minus_utc_s
from ..ccsds import utc_ns
from ..clocks.readings import in_utc, shifted
from .segments import attitude_table, euler_quaternions, numbers_of

_AXES = {"ICRF": "gcrs", "J2000": "gcrs", "INERTIAL": "gcrs", "FIXED": "itrs", "TEMEOFDATE": "teme"}
_AXES |= {"TRUEOFDATE": "tod", "MEANOFDATE": "mod"}
_QUATERNIONS, _SCALAR_FIRST = ("QUATERNIONS", "QUATANGVELS"), "QUATSCALARFIRST"
_WORDS_IN_A_TIME = {"EPSEC": 1, "ISO-YMD": 1, "UTCG": 4}


def is_stk(head: str) -> bool:
    return bool(re.match(r"(?i)(\s*#.*)*\s*stk\.v\.", head))


def parse_stk(text: str, path: Path) -> pd.DataFrame:
    """`time` and `q_*`, body to GCRS. What cannot be read is NaN or NaT."""
    text = re.sub(r"#.*", "", text)
    parts = re.search(r"(?ims)^\s*BEGIN\s+Attitude\b(.*?)^\s*AttitudeTime(\w+)(.*?)(?:^\s*END\s+Attitude|\Z)", text)
    if not parts:
        raise InputError(path, "is not a whole STK attitude file: it needs BEGIN Attitude and its data")
    about = {key.upper(): value.strip() for key, value in re.findall(r"(?m)^\s*(\w+)[ \t]+(.+)", parts[1])}
    kind, axes = parts[2].upper(), about.get("COORDINATEAXES", "Inertial")
    time_format = about.get("TIMEFORMAT", "EpSec").upper()
    if axes.upper() not in _AXES or about.get("CENTRALBODY", "Earth").upper() != "EARTH":
        raise InputError(path, f"is in the axes {axes[:40]}; attpipe reads the Earth's {', '.join(_AXES)}")
    if time_format not in _WORDS_IN_A_TIME:
        raise InputError(path, f"has TimeFormat {time_format[:40]}; attpipe reads EpSec, ISO-YMD and UTCG")
    count, lines = _WORDS_IN_A_TIME[time_format], filter(None, map(str.split, parts[3].split("\n")))
    rows = [[" ".join(words[:count]), *words[count:]] for words in lines]
    if not re.search(r"(?i)END\s+Attitude", text) and about.get("NUMBEROFATTITUDEPOINTS") != str(len(rows)):
        raise InputError(path, "is cut short: it has no END Attitude, and not its NumberOfAttitudePoints")
    if kind in (*_QUATERNIONS, _SCALAR_FIRST):
        quaternions = np.roll(numbers_of(rows, 4), -(kind == _SCALAR_FIRST), axis=1)
    elif kind.startswith("EULERANGLES"):
        quaternions = euler_quaternions(about.get("SEQUENCE", "313"), numbers_of(rows, 3), path)
    else:
        raise InputError(path, f"has AttitudeTime{parts[2][:40]}; attpipe reads quaternions and Euler angles")
    stamps = [row[0] for row in rows]
    time_ns = _from_epoch(stamps, about, path) if time_format == "EPSEC" else utc_ns(stamps, "UTC")
    return attitude_table(time_ns, quaternions, _AXES[axes.upper()])


def _from_epoch(stamps: list[str], about: dict[str, str], path: Path) -> Array:
    """The seconds since the epoch count any leap second."""
    epoch_ns = utc_ns([about.get("SCENARIOEPOCH", "")], "UTC")
    if epoch_ns[0] == NO_TIME:
        raise InputError(path, "has no ScenarioEpoch that can be read, and its times count from that")
    since_s = pd.to_numeric(pd.Series(stamps, dtype=object), errors="coerce").to_numpy(dtype=float)
    return in_utc(shifted(np.repeat(epoch_ns, len(stamps)), since_s + tai_minus_utc_s(epoch_ns)[0]), "tai")[0]
