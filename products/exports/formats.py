"""The attitude in other tools' formats.

A quaternion that takes body vectors to GCRS has the same four numbers as the one that turns the GCRS axes into the
body's, which is what AEM and STK ask for.
"""

import re
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from ...physics.timescale import elapsed_s, to_ns
from ..attitude.arcs import orbital_angles_deg
from ..attitude.columns import vectors
from ..attitude.series import AttitudeSeries

ESTIMATES = [f"q_{axis}" for axis in "xyzw"]
ESTIMATES += [pattern.format(axis) for pattern in ("rate_{}_deg_s", "sigma_{}_deg") for axis in "xyz"]
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")  # in any locale


def as_aem(series: AttitudeSeries, name: str, object_id: str) -> str:
    """CCSDS AEM 2.0 in KVN, with a segment for each continuous arc."""
    lines = ["CCSDS_AEM_VERS = 2.0", f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR = ATTPIPE"]
    attitude = series.table
    stamps, numbers = _stamps(attitude), _quaternion_text(attitude)
    for arc in series.arcs:
        weak = int((attitude["quality"].iloc[arc] == "weak").sum())
        lines += ["", "META_START", *[f"COMMENT {weak} of these attitudes are weak and may be far off"] * bool(weak)]
        lines += [f"OBJECT_NAME = {_one_value(name)}", f"OBJECT_ID = {_one_value(object_id)}", "CENTER_NAME = EARTH"]
        lines += ["REF_FRAME_A = GCRF", "REF_FRAME_B = SC_BODY_1", "TIME_SYSTEM = UTC"]
        lines += [f"START_TIME = {stamps[arc.start]}", f"STOP_TIME = {stamps[arc.stop - 1]}"]
        lines += ["ATTITUDE_TYPE = QUATERNION", "META_STOP", "", "DATA_START"]
        lines += [*map(" ".join, zip(stamps[arc], numbers[arc], strict=True)), "DATA_STOP"]
    return "\n".join([*lines, ""])


def as_stk(attitude: pd.DataFrame) -> str:
    known = attitude[attitude["q_w"].notna()]
    epoch = known["time"].iloc[0].floor("s")
    times_s = elapsed_s(to_ns(known["time"]), epoch.value)
    lines = ["stk.v.11.0", "BEGIN Attitude", f"NumberOfAttitudePoints {len(known)}"]
    lines += [f"ScenarioEpoch {epoch.day} {MONTHS[epoch.month - 1]} {epoch:%Y %H:%M:%S}.000000000"]
    lines += ["InterpolationOrder 1", "CentralBody Earth", "CoordinateAxes ICRF", "AttitudeTimeQuaternions"]
    lines += [f"{time_s:.9f} {numbers}" for time_s, numbers in zip(times_s, _quaternion_text(known), strict=True)]
    return "\n".join([*lines, "END Attitude", ""])


def as_csv(attitude: pd.DataFrame, euler: bool) -> str:
    """Every row. No cell holds text from a file or a profile, so none can be taken for a formula."""
    table = attitude[["time", *ESTIMATES, "quality", "arc"]].assign(time=[f"{stamp}Z" for stamp in _stamps(attitude)])
    if euler:
        table[["roll_deg", "pitch_deg", "yaw_deg"]] = orbital_angles_deg(attitude)[0]
    return table.to_csv(index=False, float_format="%.12g", lineterminator="\n")


def _stamps(attitude: pd.DataFrame) -> list[str]:
    time_ns = to_ns(attitude["time"])
    return np.datetime_as_string(time_ns.astype("datetime64[ns]"), "ns" if (time_ns % 1000).any() else "us").tolist()


def _quaternion_text(attitude: pd.DataFrame) -> list[str]:
    return [f"{x:.12f} {y:.12f} {z:.12f} {w:.12f}" for x, y, z, w in vectors(attitude, "q_{}", "xyzw").tolist()]


def _one_value(text: str) -> str:
    """A KVN value is one line of printable ASCII, and brackets would be read as a unit."""
    return re.sub(r"[^ -~]|[\[\]=]", "_", text).strip()[:200] or "UNKNOWN"
