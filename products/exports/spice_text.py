"""The text kernels that SPICE needs beside a CK: the clock, the frame and the leap seconds."""

import re
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ...physics.timescale import DAY_NS, SECOND_NS, UNIX_EPOCH_JD, from_ns, tai_minus_utc_s, timescale
from .formats import MONTHS

# The clock counts microseconds of TT from 1950, so that the CKs of all passes can be loaded together.
TICKS_PER_S = 1_000_000
_CLOCK_SECONDS = 2**32
_ZERO_FROM_1970_S, _J2000_FROM_1970_S = -631_152_000, 946_728_000
_TT_MINUS_TAI_TICKS = 32_184_000
_FIRST_WHOLE_OFFSET_NS = 730 * DAY_NS  # 1972, since when UTC has differed from TAI by whole seconds
_LONGEST_FRAME_NAME = 26  # a kernel variable has 32 characters, and starts with FRAME_
_FRAME_SUFFIX = "_SPACECRAFT"
MOST_NEGATIVE_ID = -(2**31 // 1000)  # so that the CK's ID fits in 32 bits


class Spacecraft(NamedTuple):
    mission: str
    naif_id: int

    @property
    def ck_id(self) -> int:
        """Return the CK's ID, which by NAIF's convention is that of the spacecraft's bus. It is also the frame's ID."""
        return 1000 * self.naif_id

    @property
    def frame(self) -> str:
        name = re.sub(r"[^A-Z0-9]+", "_", self.mission.upper()).strip("_")
        return (name[: _LONGEST_FRAME_NAME - len(_FRAME_SUFFIX)].rstrip("_") or f"SC{-self.naif_id}") + _FRAME_SUFFIX


def naif_id_of(norad_id: int) -> int:
    """NAIF's rule for a satellite of the Earth that has no number of the Deep Space Network."""
    return -100_000 - norad_id


def clock_ticks(time_ns: Array) -> Array:
    whole_s, within_ns = np.divmod(time_ns, SECOND_NS)
    ticks = (whole_s + tai_minus_utc_s(time_ns) - _ZERO_FROM_1970_S) * TICKS_PER_S + _TT_MINUS_TAI_TICKS
    return ticks + within_ns * (TICKS_PER_S / SECOND_NS)


def clock_kernel(craft: Spacecraft) -> str:
    number = -craft.naif_id
    about = f"""The clock of the CK {craft.ck_id}. It is not the satellite's own clock: it counts
seconds and microseconds of TT from 1950-01-01T00:00:00 TT."""
    values = {
        "SCLK_KERNEL_ID": "@1950-01-01/00:00:00",
        f"SCLK_DATA_TYPE_{number}": 1,
        f"SCLK01_TIME_SYSTEM_{number}": 2,  # TT
        f"SCLK01_N_FIELDS_{number}": 2,
        f"SCLK01_MODULI_{number}": f"{_CLOCK_SECONDS} {TICKS_PER_S}",
        f"SCLK01_OFFSETS_{number}": "0 0",
        f"SCLK01_OUTPUT_DELIM_{number}": 1,
        f"SCLK_PARTITION_START_{number}": 0,
        f"SCLK_PARTITION_END_{number}": _CLOCK_SECONDS * TICKS_PER_S - 1,
        f"SCLK01_COEFFICIENTS_{number}": f"0 {_ZERO_FROM_1970_S - _J2000_FROM_1970_S} 1",
    }
    return _kernel("SCLK", about, values)


def frame_kernel(craft: Spacecraft) -> str:
    frame_id = craft.ck_id
    values = {
        f"FRAME_{craft.frame}": frame_id,
        f"FRAME_{frame_id}_NAME": f"'{craft.frame}'",
        f"FRAME_{frame_id}_CLASS": 3,  # given by a CK
        f"FRAME_{frame_id}_CLASS_ID": frame_id,
        f"FRAME_{frame_id}_CENTER": craft.naif_id,
        f"CK_{frame_id}_SCLK": craft.naif_id,
        f"CK_{frame_id}_SPK": craft.naif_id,
    }
    return _kernel("FK", f"{craft.frame} has the body axes of the mission profile.", values)


def leap_second_kernel() -> str:
    """Write a leap second kernel with the leap seconds that the attitude was made with, and the constants of SPICE's
    formula for TDB.
    """
    leaps_ns = np.round(timescale().leap_dates - UNIX_EPOCH_JD).astype(np.int64) * DAY_NS
    leaps_ns = np.union1d(leaps_ns, [_FIRST_WHOLE_OFFSET_NS])
    steps = zip(tai_minus_utc_s(leaps_ns), from_ns(leaps_ns), strict=True)
    values = {
        "DELTET/DELTA_T_A": _TT_MINUS_TAI_TICKS / TICKS_PER_S,
        "DELTET/K": "1.657D-3",
        "DELTET/EB": "1.671D-2",
        "DELTET/M": "6.239996D0 1.99096871D-7",
        "DELTET/DELTA_AT": "\n    ".join(f"{s}, @{day.year}-{MONTHS[day.month - 1].upper()}-1" for s, day in steps),
    }
    return _kernel("LSK", "The leap seconds. NAIF's own current kernel may be loaded in its place.", values)


def _kernel(kind: str, about: str, values: dict[str, object]) -> str:
    assignments = "\n".join(f"{name} = ( {value} )" for name, value in values.items())
    return f"KPL/{kind}\n\nWritten by attpipe.\n{about}\n\n\\begindata\n\n{assignments}\n\n\\begintext\n\n"
