"""What the data showed against the profile, or in place of what it leaves out, as changes to its keys."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..mission.profile import GYRO_COLUMNS, Profile

# By the key's path, such as "gyro.to_body" or "panels.0.normal".
Changes = Mapping[str, Any]
_GUESSED_SIZES = ("full_scale", "full_scale_sigma", "latency_s", "time_constant_s")
_NOT_FITTED = "onboard_attitude."


def amended(profile: Profile, changes: Changes) -> Profile:
    """A change to a sensor that the profile no longer has is passed over. Raises ValueError for a bad value."""
    by_table: dict[str, dict[str, Any]] = {}
    for path, value in changes.items():
        table, _, key = path.rpartition(".")
        by_table.setdefault(table, {})[key] = value
    for table, values in by_table.items():
        name, _, number = table.partition(".")
        held = getattr(profile, name)
        members = list(held) if number else [held] * (held is not None)
        for place in [int(number or 0)] * (int(number or 0) < len(members)):
            old = members[place]
            members[place] = type(old).model_validate(old.model_dump(exclude_unset=True) | values)
            profile = profile.model_copy(update={name: tuple(members) if number else members[0]})
    return profile


def converted(table: pd.DataFrame, stated: Profile, profile: Profile) -> pd.DataFrame:
    """Telemetry in the stated profile's units, in the units and order of the amended one, less a gyro it ignores."""
    if profile.gyro and profile.gyro.ignore:
        table = table.drop(columns=GYRO_COLUMNS, errors="ignore")
    pairs = list(zip(stated.channels, profile.channels, strict=True))
    if moved := [(old, new) for old, new in pairs if new.source != old.source]:  # a quaternion in another order
        names = {(new.sensor, new.source): new.name for _, new in moved}
        table = table.rename(columns={old.name: names[old.sensor, old.source] for old, _ in moved})
    ratios = {new.name: new.factor / old.factor for old, new in pairs if new.factor != old.factor}
    return (
        table.assign(**{name: table[name] * ratio for name, ratio in ratios.items() if name in table})
        if ratios
        else table
    )


def are_alike(a: Changes, b: Changes) -> bool:
    """Whether parameters mean the same under both. A guess at a scale or a lag moves only that parameter's prior."""
    a, b = ({path: value for path, value in each.items() if not path.startswith(_NOT_FITTED)} for each in (a, b))
    return a.keys() == b.keys() and all(a[path] == b[path] for path in a if not path.endswith(_GUESSED_SIZES))


def face_paths(profile: Profile) -> dict[str, tuple[str, Any]]:
    """For each sun sensor and panel, by its telemetry column: its path in the profile, and its table."""
    found: dict[str, tuple[str, Any]] = {
        f"pd_{n + 1}": (f"photodiodes.{n}", each) for n, each in enumerate(profile.photodiodes)
    }
    found |= {"uv": ("uv", profile.uv)} if profile.uv else {}
    return found | {f"panel_{n + 1}": (f"panels.{n}", each) for n, each in enumerate(profile.panels)}


def magnetometer_path(number: int) -> str:
    """Counting from zero."""
    return f"magnetometers.{number - 1}" if number else "magnetometer"
