"""Whether a result can be used, why, and what to try next. The report, the index and the terminal all ask here."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .wording import counted, figures_of, percent, sensor_label, sentence, without_elements

USABLE, PARTLY_USABLE, NOT_USABLE = "usable", "partly usable", "not usable"
TONES = {USABLE: "good", PARTLY_USABLE: "weak", NOT_USABLE: "bad"}
_USABLE_SHARE = 0.9  # of the samples are good: the history can be taken whole, less a few flagged stretches
_LEAST_SHARE = 0.05  # with fewer good samples than this, they are scraps of a fit that failed
_MINOR_SHARE = 0.1  # a cause with fewer samples than this, beside the chief one, is not worth advice
UNKNOWN_DEG = 30.0  # three such sigmas span a hemisphere

ELEMENTS = "give orbital elements"  # begins the warning that says which ones a pass needs

_CHECK_TIME_AND_ORBIT = "Check that the orbit file is this satellite's, and that the time stamps are UTC."
_CHECK_AXES = "Check each sensor's axes, signs and unit in the profile."
_ONE_AT_A_TIME = "Leave out one sensor at a time, with --ignore, to find the one at fault."
_ADD_SENSORS = (
    "Give the profile any sensor or inertia that it lacks (panel currents count), or use --calibration to start "
    "from a longer pass's."
)
_FIX_THE_TURN = "Give the profile whatever else the satellite has: a magnet with the inertia, or any further sensor."
# By cause: what is wrong, for a result with no sentence of its own on it, and what to try.
_CAUSES = {
    "too_fast": ("the spin is too fast for its sampling", "Downlink faster samples, or a gyro's reading with each."),
    "wrong_orbit": ("the readings do not fit this orbit", _CHECK_TIME_AND_ORBIT),
    "wrong_clock": ("the clock looks wrong", "Correct the time zone, scale or offset in the profile's [time] table."),
    "disturbed_field": (
        "the field is far from the model's",
        "Look at the report's plot of the field's magnitude, and leave out any spell of wild readings. Name any coils, "
        "currents or temperatures that the profile lacks ([coils], magnetometer.regressors).",
    ),
    "sun_disagrees": ("the sun sensors and the magnetometer disagree", _CHECK_AXES),
    "held_out": ("a sensor is not predicted by the others", f"{_CHECK_AXES} {_ONE_AT_A_TIME}"),
    "disagreement": (
        "neighbouring solutions disagree",
        "Process that stretch on its own, with --calibration from a good pass, and look for a manoeuvre in it.",
    ),
    "slew": ("the satellite may have turned between readings", "Downlink the telemetry more often around slews."),
    "unchecked": ("too few readings check the attitude", "Downlink several samples in a row, and all the sensors."),
    "ambiguous": ("more than one attitude history fits", _ADD_SENSORS),
    "uncertain": ("the attitude is poorly observed", _ADD_SENSORS),
    "misfit": (
        "the readings do not fit the estimated motion",
        "Look at the residuals for a disturbance, and name any coils, wheels or currents in the profile.",
    ),
    "short": ("the arc is too short to check", "Downlink longer stretches of telemetry."),  # in stored results only
}
_MISTAKE = re.compile("the (stamps|orbit) look")


@dataclass(frozen=True)
class Verdict:
    level: str  # USABLE, PARTLY_USABLE or NOT_USABLE
    headline: str
    reasons: list[str]  # the weightiest first
    advice: list[str]


def judge(summary: Mapping[str, Any]) -> Verdict:
    """From a summary, or from an archive's entry, which has only some of its keys."""
    quality, columns = summary["quality"], summary.get("columns") or {}
    good, samples = quality["good"], sum(quality.values())
    failed = [check for check in summary.get("held_out") or () if check["agrees"] is False]
    level = level_of(good, samples)
    if level == USABLE and failed:
        level = PARTLY_USABLE

    if known := known_without_attitude(summary.get("motion") or {}):
        level, headline = PARTLY_USABLE, known
    elif quality["none"] == samples:
        headline = "There is no attitude."
    elif not good:
        known = "unknown" if is_unknown(summary["motion"]) else "only a guess"
        headline = f"The attitude is {known}: none of the {samples:,} samples is good."
    elif good == samples:
        headline = f"All {samples:,} samples are good."
    else:
        headline = f"{good:,} of {samples:,} samples are good ({percent(good, samples)})."

    found = sorted(_weak_samples(summary) + _missing_samples(summary), key=lambda each: -each[0])
    reasons = [reason for _, reason, _ in found]
    advice = [step for count, _, step in found if count >= _MINOR_SHARE * found[0][0]]
    for check in failed:
        reasons.append(f"{sensor_label(check['sensor'], columns)}: not predicted by a fit to the other sensors.")
        advice.append(_CAUSES["held_out"][1])
    # The first finding then says how: "the stamps look one hour late".
    if (summary.get("weak") or {}).keys() & {"wrong_clock", "wrong_orbit"}:
        reasons[1:1] = [sentence(line) for line in (summary.get("findings") or ())[:1] if _MISTAKE.match(line)]
    if level == USABLE:
        advice = []
    if 0 < good < samples and level != NOT_USABLE:
        advice.insert(0, "Use only the samples whose quality is good.")
    return Verdict(level, headline, reasons, list(dict.fromkeys(filter(None, advice))))


def known_without_attitude(motion: Mapping[str, Any]) -> str:
    """What the Sun's direction shows, for a pass with no good attitude; nothing if it shows nothing."""
    if motion.get("spin_rate_deg_s"):
        known = f"Spinning at {figures_of(motion['spin_rate_deg_s'])} deg/s"
    elif motion.get("sun_rate_deg_s") is not None:
        known = f"Turning at {figures_of(motion['sun_rate_deg_s'], 2)} deg/s across the Sun"
        if by_stretch := motion.get("sun_rate_range_deg_s"):
            known = "Turning at {} to {} deg/s across the Sun".format(*(figures_of(each, 2) for each in by_stretch))
    elif motion.get("sun_sigma_deg"):
        known = f"The Sun's direction is known to {figures_of(motion['sun_sigma_deg'], 2)} deg"
    else:
        return ""
    return f"{known}; the turn about the Sun is unknown."


def level_of(good: float, samples: float) -> str:
    return (
        USABLE if good >= _USABLE_SHARE * samples else PARTLY_USABLE if good >= _LEAST_SHARE * samples else NOT_USABLE
    )


def is_unknown(motion: Mapping[str, Any]) -> bool:
    """Whether the typical sigma is too large to say anything of the attitude."""
    sigma_deg = motion.get("attitude_sigma_deg")
    return sigma_deg is None or not sigma_deg <= UNKNOWN_DEG


def as_reason(warning: str) -> str:
    """A warning as the verdict quotes it: one sentence, less any advice of its own on the orbit."""
    return sentence(without_elements(warning)[0].removesuffix(". Give one with --orbit"))


def _weak_samples(summary: Mapping[str, Any]) -> list[tuple[int, str, str]]:
    """For each cause: its count, its sentence and its advice. The estimator's own sentence says the most."""
    own = [warning for warning in summary["warnings"] if "samples are weak" in warning]
    found = []
    for cause, count in (summary.get("weak") or {}).items():
        why, advice = _CAUSES.get(cause, (f"of {cause.replace('_', ' ')}", _ONE_AT_A_TIME))
        matching = [warning for warning in own if _count_in(warning) == count]
        own = [warning for warning in own if warning not in matching[:1]]
        text = matching[0] if matching else f"{counted(count, 'sample is', 'samples are')} weak because {why}"
        found += [(count, as_reason(text), advice)] * (count > 0)
    return found + [(_count_in(warning), as_reason(warning), "") for warning in own]


def _missing_samples(summary: Mapping[str, Any]) -> list[tuple[int, str, str]]:
    count, warnings = summary["quality"]["none"], summary["warnings"]
    if not count:
        return []
    for warning in warnings:
        if warning.startswith("no orbit"):
            steps = [sentence(each) for each in warnings if each.startswith(ELEMENTS)]
            steps.append("Give an orbit file that covers these dates, with --orbit; and check the dates.")
            return [(count, as_reason(warning), steps[0])]
    text = next((each for each in warnings if "have no attitude" in each), f"{count:,} samples have no attitude")
    if "frozen" in text:
        return [(count, as_reason(text), "Check that the sensors are powered, and that their values are refreshed.")]
    if "about the Sun" in text:
        return [(count, as_reason(text), _FIX_THE_TURN)]
    if "orbit" in text:
        return [(count, as_reason(text), "Give an orbit file that covers all the dates, and check the time stamps.")]
    return [(count, as_reason(text), "Downlink more readings in a row, close enough to follow the spin.")]


def _count_in(warning: str) -> int:
    digits = warning.partition(" ")[0].replace(",", "")
    return int(digits) if digits.isdecimal() else 0
