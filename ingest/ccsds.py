"""The frames and time systems that orbit and attitude ephemerides name."""

import re

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation
from skyfield import framelib

from ..numerics.vectors import Array
from ..physics.frames import to_gcrs_rotation
from ..physics.timescale import NO_TIME, skyfield_time, to_ns
from .clocks.readings import in_utc, shifted
from .timestamps import text_times

# EME2000 is 0.02 arcsec from GCRS, and the ITRFs are centimetres from each other.
_FRAMES = {r"GCR[FS]\d?|ICRF\d?|EME2000|J2000": "gcrs", r"ITR[FS][-_\d]*": "itrs", r"TEME(OFDATE|OFEPOCH)?": "teme"}
_FRAMES |= {r"TOD(_EARTH)?": "tod", r"MOD(_EARTH)?": "mod"}
_OF_DATE = {"tod": framelib.true_equator_and_equinox_of_date, "mod": framelib.mean_equator_and_equinox_of_date}
FRAME_NAMES = "GCRF, ICRF, EME2000, ITRF, TEME, TOD or MOD"
TIME_SYSTEMS = ("UTC", "TAI", "GPS", "TT")
TT_MINUS_TAI_S = 32.184


def frame_named(name: str) -> str | None:
    return next((frame for pattern, frame in _FRAMES.items() if re.fullmatch(pattern, name.strip().upper())), None)


def rotation_to_gcrs(frame: str, time_ns: Array) -> Rotation:
    """Return the rotation to GCRS from the axes of a frame that `frame_named` gave, at each instant."""
    if frame in _OF_DATE:
        return Rotation.from_matrix(_OF_DATE[frame].rotation_at(skyfield_time(time_ns)).T)
    return to_gcrs_rotation(frame, time_ns)


def utc_ns(stamps: list[str], time_system: str) -> Array:
    """NO_TIME where a stamp cannot be read, or lies in a leap second."""
    time_ns = to_ns(text_times(pd.Series(stamps, dtype="string")).times)
    if time_system == "TT":
        time_ns, time_system = shifted(time_ns, -TT_MINUS_TAI_S), "TAI"
    return np.where(time_ns == NO_TIME, NO_TIME, in_utc(time_ns, time_system.lower())[0])
