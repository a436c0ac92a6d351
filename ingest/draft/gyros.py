"""The draft's gyro, tested against the turning of the field or of a quaternion."""

import math

import numpy as np

from ...mission.sensors import DEG_S_PER
from ..tables.names import UNITS, Unit
from . import words
from .entries import MOUNTING, Entry, with_one_in_force
from .families import Family
from .lines import key
from .physics import FieldSteps, Finding, quaternion_rate_ratio

# The shares of the field's change that a rate must explain: with a name that says gyro, and with none.
_NAMED_SHARE, _UNNAMED_SHARE = 0.6, 0.85
_UNTESTED = "not tested"
_MOST_UNNAMED = 12
_SLEW_SHARE = 0.1  # a satellite that mostly holds still shows its gyro only in this share of the time
_SAME_UNIT = 1.5  # a fitted scale within this factor of a unit's is that unit


def gyro_entries(triples: list[Family], field: Family | None, attitude: Family | None) -> list[Entry]:
    steps = (
        [FieldSteps(field.time_s, field.rows, x) for x in (1, _SLEW_SHARE)]
        if field and field.time_s is not None
        else []
    )
    excluded = f"{words.MAGNETOMETER}|{words.WHEEL}|{words.COIL}|{words.SUN}|{words.PANEL}|{words.NO_RATE}"
    triples = [each for each in triples if not each.is_named(excluded) and not each.is_dead]
    named = [each for each in triples if each.is_named(words.GYRO) or _stated(each)]
    named.sort(key=lambda each: not each.is_named("gyr"))
    entries = [_entry(each, True, field, steps, attitude) for each in named]
    # Of several gyros, one that passed its test goes first, but a rate that was estimated on board goes last.
    order = sorted(range(len(named)), key=lambda k: (named[k].is_named(words.DERIVED), _UNTESTED in entries[k].keys[0]))
    entries = [entries[k] for k in order]
    if all(entry.doubt for entry in entries):
        others = [each for each in triples if each not in named and not each.foreign_unit("rate")]
        others.sort(key=lambda each: not each.is_named(words.RATE_HINT))
        for family in others[:_MOST_UNNAMED]:
            entry = _entry(family, False, field, steps, attitude)
            entries += [entry] * (not entry.doubt or family.is_named(words.RATE_HINT))
    return with_one_in_force(entries, "a profile has one gyro, and this may be another")


def _stated(family: Family) -> Unit | None:
    """A unit of rate in the file. Only a wheel is likely to be in rpm."""
    if (unit := family.unit("rate")) and unit.quantity == "rate":
        return unit if unit.name != "rpm" or family.is_named(words.GYRO) else None
    if family.is_named(words.GYRO) and family.is_named(r"\b(rad|deg)"):
        return UNITS["rad/s" if family.is_named(r"\brad") else "deg/s"]
    return None


def _entry(gyro: Family, named: bool, field: Family | None, steps: list[FieldSteps], attitude: Family | None) -> Entry:
    unit, foreign = _stated(gyro), gyro.foreign_unit("rate")
    finding, deg_s_per_unit = Finding(None, "there is no magnetometer or quaternion to test it against"), math.nan
    if field and steps:
        finding, deg_s_per_unit = _against_the_field(gyro, unit, named, field, steps[0])
        if not finding.passed and (in_slews := _against_the_field(gyro, unit, named, field, steps[1]))[0].passed:
            finding, deg_s_per_unit = in_slews
    if not finding.passed and attitude and attitude.time_s is not None:
        ratio = quaternion_rate_ratio(attitude.time_s, attitude.rows, gyro.at(attitude))
        if ratio and (named or (gyro.is_named(words.RATE_HINT) and _unit_near(ratio))):
            finding, deg_s_per_unit = Finding(True, "its size follows the turning of the quaternion"), ratio
        elif not field:
            finding = Finding(None, "its size does not clearly follow the turning of the quaternion")
    doubt = ""
    if foreign and not unit:
        doubt = f"the file gives these in {foreign}, which is no unit of a rate"
    elif finding.passed is False:
        doubt = f"this may be a gyro, but {finding.reason}"
    elif finding.passed and unit and not 1 / _SAME_UNIT < deg_s_per_unit / unit.size < _SAME_UNIT:
        doubt = f"the file gives this gyro in {unit.name}, but the motion shows {deg_s_per_unit:.3g} deg/s for each"
    elif finding.passed is None and not unit:
        doubt = f"this may be a gyro, but the file gives no unit, and {finding.reason}"
    remark = (
        f"{'tested' if named else 'a guess'}: {finding.reason}" if finding.passed else f"{_UNTESTED}: {finding.reason}"
    )
    keys = [key("columns", gyro.names, remark * (not doubt)), *_unit_lines(gyro, unit, deg_s_per_unit), MOUNTING]
    return Entry("[gyro]", gyro.names, keys, doubt)


def _against_the_field(
    gyro: Family, unit: Unit | None, named: bool, field: Family, steps: FieldSteps
) -> tuple[Finding, float]:
    """Test a gyro against the field's turning. If it passes, also return the deg/s in one unit of its numbers."""
    rates, least = gyro.at(field), _NAMED_SHARE if named else _UNNAMED_SHARE
    usual = [math.radians(size) for size in ([unit.size] if unit else [DEG_S_PER["deg/s"], DEG_S_PER["rad/s"]])]
    found = steps.turning(rates, usual)
    # Any scale could make noise or a constant fit, so one is sought only where the numbers can be a gyro's counts.
    may_be_counts = gyro.is_whole or (named and gyro.lengths[1] > 1e-3)
    if may_be_counts and not (found and found.explained > least):
        other = steps.turning(rates)
        found = other if other and other.explained > (least + 1) / 2 else found
    if found and found.explained > least and (named or found.same_axes or gyro.is_named(words.RATE_HINT)):
        axes = "" if found.same_axes else ", in another order of its axes, which process finds"
        return Finding(True, f"it matches the turning of the field{axes}"), math.degrees(found.rad_s_per_unit)
    if not np.isfinite(rates).any() or math.isnan(steps.rate_deg_s):
        return Finding(None, "it has too few readings beside the magnetometer's to be tested"), math.nan
    too_far_apart = Finding(None, "the readings are too far apart to test it against the field"), math.nan
    if steps.is_aliased and not steps.shows_the_body_turning:
        return too_far_apart
    if not steps.shows_the_body_turning:
        return Finding(None, "the field turns too slowly between the readings to test it"), math.nan
    turning = f"the field turns at {steps.rate_deg_s:.2g} deg/s"
    if gyro.lengths[1] * math.degrees(max(usual)) < steps.rate_deg_s / 3:
        return Finding(False, f"it reads only {gyro.lengths[1]:.2g} while {turning}"), math.nan
    if steps.is_aliased or not found:
        return too_far_apart
    return Finding(False, f"{turning}, and it does not explain that in any order of its axes"), math.nan


def _unit_near(deg_s_per_unit: float) -> str | None:
    return next((name for name in ("deg/s", "rad/s") if 0.8 < deg_s_per_unit / DEG_S_PER[name] < 1.25), None)


def _unit_lines(gyro: Family, unit: Unit | None, deg_s_per_unit: float) -> list[str]:
    if unit and unit.name in DEG_S_PER:
        return [key("unit", unit.name, "as the file says")]
    if unit:
        return [key("unit", "deg/s"), key("scale", unit.size, f"the file says {unit.name}")]
    if name := _unit_near(deg_s_per_unit):
        return [key("unit", name, "from the motion")]
    if math.isnan(deg_s_per_unit) and not gyro.is_whole:
        return [key("unit", "deg/s", "a guess: or rad/s, or counts")]
    shown = (
        "0.01   # deg/s a count" if math.isnan(deg_s_per_unit) else f"{deg_s_per_unit:.2g}   # deg/s a count, roughly"
    )
    return [key("unit", "counts", "their size is fitted, unless you give it"), f"# scale = {shown}"]
