"""What to try next, for each cause of weak samples. It never asks for a sensor that the pass already has."""

from collections.abc import Mapping
from typing import Any

from ..mission.kinds import SENSOR_KINDS, Trait, tables_with

CHECK_AXES = "Check each sensor's axes, signs and unit in the profile."
# The command is named because `nightly` has no such flag.
ONE_AT_A_TIME = "Leave out one sensor at a time, with attpipe process --ignore, to find the one at fault."
EARLIER_CALIBRATION = "Use --calibration to start from a longer pass's calibration."
_LONGER = "Downlink longer stretches of telemetry."
_WIDER_TOLERANCE = "If a larger error is still of use, give it with --tolerance."

# What helps to fix an attitude, by the names under a summary's `has`. Any one of the names is enough.
_SENSORS = {
    "a magnetometer": ("magnetometer",),
    "sun sensors or panel currents": tables_with(Trait.SUN),
    "a gyro": ("gyro",),
}
_FIELD_SOURCES = {"coils ([coils])": ("coils",), "currents or temperatures (magnetometer.regressors)": ("regressors",)}
_TORQUE_SOURCES = {"coils": ("coils",), "wheels": ("wheels",)}
_INERTIA = {"the inertia": ("inertia",)}
# A released summary has no `has`, but its telemetry columns begin with these.
_PREFIXES = {
    "mag_": "magnetometer",
    "gyro_": "gyro",
    **{SENSOR_KINDS[table].prefix: table for table in tables_with(Trait.SUN)},
    "coil_": "coils",
    "wheel_": "wheels",
}


def advice_for(cause: str, summary: Mapping[str, Any]) -> list[str]:
    """`cause` is one of a summary's `weak`. A cause that this release does not know gets general advice."""
    has = _has(summary)
    steps = {
        "wrong_orbit": ["Check that the orbit file is this satellite's, and that the time stamps are UTC."],
        "wrong_clock": ["Correct the time zone, scale or offset in the profile's [time] table."],
        "too_fast": ["Downlink faster samples" + ", or a gyro's reading with each" * ("gyro" not in has) + "."],
        "disturbed_field": [
            "Look at the report's plot of the field's magnitude, and leave out any spell of wild readings.",
            *_name_any(_FIELD_SOURCES, has),
        ],
        "sun_disagrees": [CHECK_AXES],
        "held_out": [CHECK_AXES, ONE_AT_A_TIME],
        "disagreement": ["Process that stretch on its own, and look for a manoeuvre in it."],
        "slew": ["Downlink the telemetry more often around slews."],
        "unchecked": ["Downlink several samples in a row."],
        "ambiguous": to_observe_more(summary),
        "uncertain": [_WIDER_TOLERANCE, *to_observe_more(summary)],
        "misfit": ["Look at the report's residuals for a disturbance.", *_name_any(_TORQUE_SOURCES, has)],
        "short": [_LONGER],  # in stored results only
    }
    return steps.get(cause, [ONE_AT_A_TIME])


def to_observe_more(summary: Mapping[str, Any]) -> list[str]:
    """The steps that would give the fit more to go on."""
    has, ignored = _has(summary), summary.get("ignored") or ()
    steps = [f"Use the readings that were left out ({', '.join(ignored)}), if they are sound."] * bool(ignored)
    steps += _name_any(_SENSORS | _INERTIA, has)
    return [*steps, _LONGER if "earlier_calibration" in has else EARLIER_CALIBRATION]


def _name_any(kinds: Mapping[str, tuple[str, ...]], has: set[str]) -> list[str]:
    lacking = [words for words, names in kinds.items() if has.isdisjoint(names)]
    return [f"Add to the profile what it lacks, if you have it: {'; '.join(lacking)}."] * bool(lacking)


def _has(summary: Mapping[str, Any]) -> set[str]:
    columns = summary.get("columns") or ()
    named = {table for prefix, table in _PREFIXES.items() if any(name.startswith(prefix) for name in columns)}
    return named | set(summary.get("has") or ())
