"""Reading the files with the draft, so that it is known to work before it is written."""

import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...mission.counts import counted, in_words
from ...mission.errors import InputError
from ...mission.profile import GYRO_COLUMNS, Profile, magnetometer_columns
from ...mission.schema import validate
from ...mission.sensors import COUNTS
from ..sources import File
from ..streams.stream import instruments
from ..telemetry import Telemetry, read_files
from .entries import Entry
from .sensors import senses_a_direction

_UNITS = {"_nt": "nT", "_deg_s": "deg/s", "_rad_s": "rad/s", "_km": "km", "_deg": "deg", "_a_m2": "A m2"}
_MOST_RETRIES = 4


def tried(text: Callable[[], str], entries: list[Entry], files: list[File]) -> tuple[list[str], str]:
    """What was read, or else why nothing was. An entry that is refused, or that gives no reading, is put in doubt."""
    for _ in range(_MOST_RETRIES):
        if not files or not senses_a_direction(entries):
            break
        active = [entry for entry in entries if not entry.doubt]
        try:
            profile = validate(Profile, tomllib.loads(text()), "the draft")
            telemetry = read_files(files, profile)
        except InputError as error:
            blamed = [each for each in active[1:] if any(f"'{name}'" in error.cause for name in each.columns)]
            if not blamed or "; set t" in error.cause:
                return [], f"{Path(error.source).name} {error.cause}"
            for entry in blamed:
                entry.doubt = f"this cannot be read: {Path(error.source).name} {error.cause}"
            continue
        read = {each.source for each in profile.channels if each.name in telemetry.table}
        unread = [entry for entry in active if not read.issuperset(entry.columns)]
        if not unread:
            return _account(telemetry, profile), ""
        for entry in unread:
            entry.doubt = "this gives no readings, perhaps because its file has other time columns; see table.aliases"
    return [], ""


def _account(telemetry: Telemetry, profile: Profile) -> list[str]:
    table, channels = telemetry.table, {each.name: each for each in profile.channels}
    first, last = (f"{each:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".") for each in table["time"].iloc[[0, -1]])
    lost = in_words(telemetry.dropped) or "nothing"
    lines = [f"Read {counted(len(table), 'sample')}, from {first} to {last} UTC. Left out: {lost}."]
    sensors = {
        magnetometer_columns(n)[0]: each for n, each in enumerate((profile.magnetometer, *profile.magnetometers), 1)
    }
    scaled = (*sensors.items(), (GYRO_COLUMNS[0], profile.gyro))
    in_counts = {name for name, each in scaled if each and each.unit == COUNTS and not each.scale}
    for names in instruments(channels).values():
        rows = table[names].to_numpy()
        rows = rows[np.isfinite(rows).all(axis=1)]
        unit = next((f" {unit}" for ending, unit in _UNITS.items() if names[0].endswith(ending)), "")
        if names[0] in in_counts or names[0].startswith("gps_l"):
            unit = " counts" * (names[0] in in_counts)
        sources = ", ".join(channels[name].source for name in names)
        example = f", the first {', '.join(f'{value:.6g}' for value in rows[0])}{unit}" if len(rows) else ""
        lines.append(f"  {channels[names[0]].sensor} ({sources}): {counted(len(rows), 'reading')}{example}")
    return lines + [f"Warning: {each}" for each in telemetry.warnings]
