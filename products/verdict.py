"""Whether a result can be used, why, and what to try next. The report, the index and the terminal all ask here."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..mission.profile import TOLERANCE_DEG
from .advice import advice_for, to_observe_more
from .wording import counted, figures_of, percent, sensor_label, sentence, without_elements

USABLE, PARTLY_USABLE, NOT_USABLE = "usable", "partly usable", "not usable"
PROBABLY_USABLE = "probably usable"
TONES = {USABLE: "good", PARTLY_USABLE: "weak", PROBABLY_USABLE: "weak", NOT_USABLE: "bad"}
_USABLE_SHARE = 0.9  # of the samples are good: the history can be taken whole, less a few flagged stretches
_LEAST_SHARE = 0.05  # with fewer good samples than this, they are scraps of a fit that failed
PROBABLE = 0.7  # a weak sample with this probability is called probably within the tolerance
_PROBABLE_SHARE = 0.5  # of the samples are such: a pass with hardly a good one is then probably usable
_MINOR_SHARE = 0.1  # a cause with fewer samples than this, beside the chief one, is not worth advice
UNKNOWN_DEG = 30.0  # three such sigmas span a hemisphere

ELEMENTS = "give orbital elements"  # begins the warning that says which ones a pass needs

# What is wrong, for a result with no sentence of its own on a cause.
_CAUSES = {
    "too_fast": "the spin is too fast for its sampling",
    "wrong_orbit": "the readings do not fit this orbit",
    "wrong_clock": "the clock looks wrong",
    "disturbed_field": "the field is far from the model's",
    "sun_disagrees": "the sun sensors and the magnetometer disagree",
    "held_out": "a sensor is not predicted by the others",
    "disagreement": "neighbouring solutions disagree",
    "slew": "the satellite may have turned between readings",
    "unchecked": "too few readings check the attitude",
    "ambiguous": "more than one attitude history fits",
    "uncertain": "the attitude is poorly observed",
    "misfit": "the readings do not fit the estimated motion",
    "short": "the arc is too short to check",  # in stored results only
}
_MISTAKE = re.compile("the (stamps|orbit) look")


@dataclass(frozen=True)
class Verdict:
    level: str  # one of TONES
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
    if level == NOT_USABLE and is_probable(summary.get("probable"), samples):
        level = PROBABLY_USABLE
    probable = probable_line(summary) if level != USABLE else ""

    if known := known_without_attitude(summary.get("motion") or {}):
        level, headline = PARTLY_USABLE, known
    elif quality["none"] == samples:
        headline = "There is no attitude."
    elif not good and probable:
        headline = f"None of the {samples:,} samples is good."
    elif not good:
        known = "unknown" if is_unknown(summary["motion"]) else "only a guess"
        headline = f"The attitude is {known}: none of the {samples:,} samples is good."
    elif good == samples:
        headline = f"All {samples:,} samples are good."
    else:
        headline = f"{good:,} of {samples:,} samples are good ({percent(good, samples)})."
    if not known_without_attitude(summary.get("motion") or {}):
        headline = " ".join(filter(None, (headline, probable, field_line(summary))))

    found = sorted(_weak_samples(summary) + _missing_samples(summary), key=lambda each: -each[0])
    reasons = [reason for _, reason, _ in found]
    advice = [step for count, _, steps in found if count >= _MINOR_SHARE * found[0][0] for step in steps]
    for check in failed:
        reasons.append(f"{sensor_label(check['sensor'], columns)}: not predicted by a fit to the other sensors.")
        advice += advice_for("held_out", summary)
    # The first finding then says how: "the stamps look one hour late".
    if (summary.get("weak") or {}).keys() & {"wrong_clock", "wrong_orbit"}:
        reasons[1:1] = [sentence(line) for line in (summary.get("findings") or ())[:1] if _MISTAKE.match(line)]
    if level == USABLE:
        advice = []
    if level == PROBABLY_USABLE:
        advice.insert(0, "Choose samples by their probability, at the risk that your use allows.")
    elif 0 < good < samples and level != NOT_USABLE:
        advice.insert(0, "Use only the samples whose quality is good.")
    return Verdict(level, headline, reasons, list(dict.fromkeys(filter(None, advice))))


def is_probable(probable: Mapping[str, Any] | None, samples: int) -> bool:
    """Whether most samples are weak but probably within the tolerance. `probable` is a summary's."""
    return probable is not None and probable["samples"] >= _PROBABLE_SHARE * samples


def tolerance_words(summary: Mapping[str, Any]) -> str:
    return f"within {summary.get('tolerance_deg') or TOLERANCE_DEG:g} deg"


def probable_line(summary: Mapping[str, Any]) -> str:
    """Such as "600 weak samples are probably within 10 deg (85 %)."; nothing if there are few."""
    probable = summary.get("probable")
    if not probable or probable["samples"] < _LEAST_SHARE * sum(summary["quality"].values()):
        return ""
    which = counted(probable["samples"], "weak sample is", "weak samples are")
    return f"{which} probably {tolerance_words(summary)} ({min(round(100 * probable['probability']), 99)} %)."


def field_line(summary: Mapping[str, Any]) -> str:
    """What is still known, where a pass with no good sample is in doubt only by its turn about the field."""
    if not (sigma_deg := (summary.get("motion") or {}).get("field_sigma_deg")):
        return ""
    known = f"the field's direction in the body is known to {figures_of(sigma_deg, 2)} deg"
    return f"Only the turn about the field is in doubt: {known}."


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
    """Whether the typical sigma is too large to say anything of the attitude, and it is not probably right either."""
    if (motion.get("probability") or 0) >= PROBABLE:
        return False
    sigma_deg = motion.get("attitude_sigma_deg")
    return sigma_deg is None or not sigma_deg <= UNKNOWN_DEG


def as_reason(warning: str) -> str:
    """A warning as the verdict quotes it: one sentence, less any advice of its own on the orbit."""
    return sentence(without_elements(warning)[0].removesuffix(". Give one with --orbit"))


def _weak_samples(summary: Mapping[str, Any]) -> list[tuple[int, str, list[str]]]:
    """For each cause: its count, its sentence and its advice. The estimator's own sentence says the most."""
    own = [warning for warning in summary["warnings"] if re.search("(sample is|samples are) weak", warning)]
    found = []
    for cause, count in (summary.get("weak") or {}).items():
        why, advice = _CAUSES.get(cause, f"of {cause.replace('_', ' ')}"), advice_for(cause, summary)
        matching = [warning for warning in own if _count_in(warning) == count]
        own = [warning for warning in own if warning not in matching[:1]]
        text = matching[0] if matching else f"{counted(count, 'sample is', 'samples are')} weak because {why}"
        found += [(count, as_reason(text), advice)] * (count > 0)
    return found + [(_count_in(warning), as_reason(warning), []) for warning in own]


def _missing_samples(summary: Mapping[str, Any]) -> list[tuple[int, str, list[str]]]:
    count, warnings = summary["quality"]["none"], summary["warnings"]
    if not count:
        return []
    for warning in warnings:
        if warning.startswith("no orbit"):
            steps = [sentence(each) for each in warnings if each.startswith(ELEMENTS)]
            steps.append("Give an orbit file that covers these dates, with --orbit; and check the dates.")
            return [(count, as_reason(warning), steps[:1])]
    plain = f"{counted(count, 'sample has', 'samples have')} no attitude"
    text = next((each for each in warnings if re.search("(has|have) no attitude", each)), plain)
    if "frozen" in text:
        return [(count, as_reason(text), ["Check that the sensors are powered, and that their values are refreshed."])]
    if "about the Sun" in text:
        return [(count, as_reason(text), to_observe_more(summary))]
    if "orbit" in text:
        return [(count, as_reason(text), ["Give an orbit file that covers all the dates, and check the time stamps."])]
    return [(count, as_reason(text), ["Downlink more readings in a row, close enough to follow the spin."])]


def _count_in(warning: str) -> int:
    digits = warning.partition(" ")[0].replace(",", "")
    return int(digits) if digits.isdecimal() else 0
