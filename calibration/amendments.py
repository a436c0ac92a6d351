"""Apply changes to a profile's keys, where the data contradict the profile or supply what it leaves out."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..mission.profile import GYRO_COLUMNS, Profile

# By the key's path, such as "gyro.to_body" or "panels.0.normal".
Changes = Mapping[str, Any]
_GUESSED_SIZES = ("full_scale", "full_scale_sigma", "latency_s", "time_constant_s")
_NOT_FITTED = "onboard_attitude."


def amended(profile: Profile, changes: Changes) -> Profile:
    """Return the profile with the changes applied.

    A change to a sensor that the profile no longer has is passed over. Raises ValueError for a bad value.
    """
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
    """Convert telemetry from the stated profile's units and order to the amended one's. An ignored gyro is dropped."""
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
    """Return whether the parameters mean the same under both sets of changes.

    A guess at a scale or a lag moves only that parameter's prior.
    """
    a, b = ({path: value for path, value in each.items() if not path.startswith(_NOT_FITTED)} for each in (a, b))
    return a.keys() == b.keys() and all(a[path] == b[path] for path in a if not path.endswith(_GUESSED_SIZES))


def face_paths(profile: Profile) -> dict[str, tuple[str, Any]]:
    """Return the profile path and the settings of each sun sensor and panel, by its telemetry column."""
    found: dict[str, tuple[str, Any]] = {
        f"pd_{n + 1}": (f"photodiodes.{n}", each) for n, each in enumerate(profile.photodiodes)
    }
    found |= {"uv": ("uv", profile.uv)} if profile.uv else {}
    return found | {f"panel_{n + 1}": (f"panels.{n}", each) for n, each in enumerate(profile.panels)}


def magnetometer_path(number: int) -> str:
    """Return the profile path of a magnetometer, which is numbered from zero."""
    return f"magnetometers.{number - 1}" if number else "magnetometer"
