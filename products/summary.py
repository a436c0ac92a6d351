"""A pass in a few numbers, and in a few plain lines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..mission.counts import counted, in_words
from ..numerics.vectors import Array, angle_rows_rad
from .attitude.columns import vectors
from .attitude.modes import MODES, classify
from .attitude.track import BODY_AXES, Track, median_of
from .verdict import PROBABLE, is_unknown, judge, known_without_attitude, probable_line, tolerance_words
from .wording import clock, figures_of, percents, sensor_label, to_sigma

_STEADY_ON = {"Earth-pointing": "nadir", "Sun-pointing": "the Sun", "following the field": "the field"}
_NAMED_AXIS_DEG = 2.0  # a direction this near a body axis takes its name
_OUTCOMES = {True: "passed", False: "failed", None: "undecided"}
# Only the turn about the field is in doubt if the rest has at most this sigma, and this share of the whole sigma.
FIELD_KNOWN_DEG, _FIELD_KNOWN_SHARE = 5.0, 1 / 3
_MOST_STRETCHES = 5
_MOST_REASONS = 2  # and steps of advice, in the plain lines; the report has them all


def describe_motion(attitude: pd.DataFrame) -> dict[str, Any]:
    """From the good samples, or from the weak ones if there are no others."""
    track = Track.of(attitude)
    if not track.known.any():
        return {"kind": "unknown", "rate_across_field_deg_s": _rate_across_field_deg_s(attitude)}
    but_for_the_turn = {} if track.good.any() else _but_for_the_turn(attitude, track)
    probability = median_of(vectors(attitude, "{}", ["probability"])[track.best, 0])
    track = track[track.best]
    motion = classify(track)
    counts = np.bincount(motion.modes)
    return {
        "kind": motion.kind,
        "modes": {MODES[mode]: float(counts[mode] / len(track)) for mode in np.argsort(-counts) if counts[mode]},
        "axis_body": None if motion.axis_body is None else motion.axis_body.tolist(),
        "axis_spread_deg": motion.axis_spread_deg,
        "rate_deg_s": median_of(track.total_rate_deg_s),
        "attitude_sigma_deg": float(np.median(track.sigma_deg)),
        "rate_sigma_deg_s": median_of(track.rate_sigma_deg_s),
        "probability": probability,
    } | but_for_the_turn


def _rate_across_field_deg_s(attitude: pd.DataFrame) -> float | None:
    return median_of(np.linalg.norm(vectors(attitude, "bhur_chord_rate_{}_deg_s"), axis=1))


def field_sigmas_deg(attitude: pd.DataFrame, track: Track) -> Array:
    """Each sample's sigma without its turn about the field, which is that of the field's direction in the body."""
    field, variances = track.in_body("Field"), vectors(attitude, "sigma_{}_deg") ** 2
    products = vectors(attitude, "covariance_{}_deg2", ("xy", "xz", "yz")) * field[:, [0, 0, 1]] * field[:, [1, 2, 2]]
    return np.sqrt(np.maximum(np.sum(variances * (1 - field**2), axis=1) - 2 * products.sum(axis=1), 0))


def _but_for_the_turn(attitude: pd.DataFrame, track: Track) -> dict[str, float]:
    """The figures that hold where only the turn about the field is in doubt; none where more is."""
    sigma_deg = median_of(field_sigmas_deg(attitude, track))
    limit_deg = min(FIELD_KNOWN_DEG, _FIELD_KNOWN_SHARE * np.median(track.sigma_deg[track.known]))
    if not sigma_deg or sigma_deg > limit_deg or np.isnan(vectors(attitude, "field_body_{}_nt")).all():
        return {}
    across_deg_s = _rate_across_field_deg_s(attitude)
    return {"field_sigma_deg": sigma_deg} | ({"rate_across_field_deg_s": across_deg_s} if across_deg_s else {})


def probable_samples(attitude: pd.DataFrame) -> dict[str, Any] | None:
    """The count and the mean probability of the weak samples that are probably within the tolerance."""
    chances = attitude["probability"][(attitude["quality"] == "weak") & (attitude["probability"] >= PROBABLE)]
    return {"samples": len(chances), "probability": float(chances.mean())} if len(chances) else None


def sun_figures(sun: Mapping[str, Any]) -> dict[str, Any]:
    """The few figures of a summary's `sun` that stand for the motion where there is no attitude."""
    stretches, quartiles = sun["stretches"], sun["rate_quartiles_deg_s"]
    medians = [each["rate_quartiles_deg_s"][1] for each in stretches if each["rate_quartiles_deg_s"] is not None]
    spin = stretches[0]["spin"] if len(stretches) == 1 else None
    return {
        "sun_sigma_deg": sun["sigma_deg"],
        "sun_rate_deg_s": None if quartiles is None else quartiles[1],
        "sun_rate_range_deg_s": [min(medians), max(medians)] if len(medians) > 1 else None,
        "spin_rate_deg_s": spin and spin["rate_deg_s"],
    }


def plain_lines(summary: dict[str, Any]) -> list[str]:
    verdict = judge(summary)
    simulated = " (simulated data)" if summary.get("simulated") else ""
    samples = counted(summary["samples"], "sample")
    lines = [
        f"{summary['mission']}{simulated}: {samples} from {summary['start']} to {summary['end']}.",
        f"{verdict.level.upper()}. {verdict.headline}",
        *(f"Why: {reason}" for reason in verdict.reasons[:_MOST_REASONS]),
        *(f"Next: {step}" for step in verdict.advice[:_MOST_REASONS]),
        *sun_lines(summary),
        motion_line(summary),
        accuracy_line(summary),
        *check_lines(summary),
        left_out_line(summary),
    ]
    return [line for line in lines if line]


def sun_line(summary: Mapping[str, Any]) -> str:
    sun = summary.get("sun")
    if not sun or not sun["samples"]:
        return ""
    sigma = figures_of(sun["sigma_deg"], 2)
    return f"The readings alone give the Sun's direction in {sun['samples']:,} samples, to a median {sigma} deg."


def sun_lines(summary: Mapping[str, Any]) -> list[str]:
    """With a line for each of the first stretches of data, where there is no good attitude."""
    if summary["quality"]["good"] or not summary.get("sun"):
        return []
    lines = [sun_line(summary)]
    for each in summary["sun"]["stretches"][:_MOST_STRETCHES]:
        found = [f"spinning at {spin_words(each['spin'])}"] if each["spin"] else []
        if quartiles := each["rate_quartiles_deg_s"]:
            low, median, high = (figures_of(rate, 2) for rate in quartiles)
            found.insert(0, f"{median} deg/s across the Sun (quartiles {low} and {high})")
        lines += [f"From {clock(each['start'])}: {'; '.join(found)}."] * bool(found)
    return lines


def spin_words(spin: Mapping[str, Any]) -> str:
    sigma = spin["rate_sigma_deg_s"]
    words = f"{to_sigma(spin['rate_deg_s'], sigma)} ± {figures_of(sigma, 2)} deg/s"
    words += f", once in {figures_of(spin['period_s'])} s"
    if spin["axis_body"] is None:
        return words
    return f"{words}, about body axis {named_axis(spin['axis_body'])[0]} ± {figures_of(spin['axis_sigma_deg'], 2)} deg"


def motion_line(summary: Mapping[str, Any]) -> str:
    motion = summary["motion"]
    if motion["kind"] == "unknown":
        across = motion["rate_across_field_deg_s"]
        if not across:
            return ""
        if not (bounds := motion.get("rate_across_field_range_deg_s")):
            return f"The rate across the field is about {figures_of(across)} deg/s."
        low, high = figures_of(min(bounds[0], across), 2), figures_of(max(bounds[1], across), 2)
        allowed = f" (the bias's uncertainty allows {low} to {high})" * (low != high)
        return f"The rate across the field is about {figures_of(across, 2)} deg/s{allowed}."
    if known_without_attitude(motion):
        return ""  # the Sun shows more than so weak a fit
    if motion["rate_deg_s"] is None:
        return "The rate is unknown: each sample stands alone, and no gyro reads it."
    verb = "was" if summary["quality"]["good"] else "may have been"
    if motion["kind"] == "manoeuvring":
        return f"The satellite {verb} manoeuvring: {modes_line(motion)} of the samples."
    across_deg_s = motion.get("rate_across_field_deg_s")
    across = f" Its rate across the field was about {figures_of(across_deg_s, 2)} deg/s." if across_deg_s else ""
    axis = f", with {axis_line(motion)}" if motion["axis_body"] else ""
    return f"The satellite {verb} {motion['kind']}, turning at {figures_of(motion['rate_deg_s'])} deg/s{axis}.{across}"


def modes_line(motion: Mapping[str, Any]) -> str:
    shares = zip(motion["modes"], percents(list(motion["modes"].values())), strict=True)
    return ", ".join(f"{mode} in {share}" for mode, share in shares)


def axis_line(motion: Mapping[str, Any]) -> str:
    if not motion["axis_body"]:
        return ""
    spread_deg = max(motion["axis_spread_deg"], motion["attitude_sigma_deg"])
    return axis_within(motion["axis_body"], spread_deg, _STEADY_ON.get(motion["kind"], "the spin axis"))


def axis_within(direction: Sequence[float], spread_deg: float, target: str) -> str:
    """The angle allows for the step from the direction to the rounded one that is named."""
    name, named = named_axis(direction)
    within_deg = spread_deg + float(np.degrees(angle_rows_rad(named, np.array(direction))))
    return f"body axis {name} within {figures_of(within_deg, 2)} deg of {target}"


def accuracy_line(summary: Mapping[str, Any]) -> str:
    motion, quality = summary["motion"], summary["quality"]
    if motion["kind"] == "unknown":
        return ""
    attitude, rate = (figures_of(motion[key], 2) for key in ("attitude_sigma_deg", "rate_sigma_deg_s"))
    named = {"good": quality["good"], "weak": quality["weak"], "with no attitude": quality["none"]}
    counts = f"Samples: {in_words(named)}."
    has_rate = motion["rate_sigma_deg_s"] is not None
    if quality["good"] and "tolerance_deg" in summary:
        counts += f" Good means {tolerance_words(summary)}."
    if not quality["good"] and probable_line(summary):
        return f"The median 1-sigma is {attitude} deg, which allows for the chance of a wrong fit. {counts}"
    if is_unknown(motion):
        rest = f", and the rate is no better than {rate} deg/s (median 1-sigma)" * has_rate
        return f"The attitude is unknown{rest}. {counts}"
    if not quality["good"]:
        rest = f" and {rate} deg/s" * has_rate
        return f"The fit claims {attitude} deg{rest} (median 1-sigma), but may be far worse. {counts}"
    which = "" if quality["good"] == sum(quality.values()) else " of the good samples"
    rest = f" and the rate to {rate} deg/s" * has_rate
    return f"The attitude is known to {attitude} deg{rest} (median 1-sigma{which}). {counts}"


def check_lines(summary: Mapping[str, Any]) -> list[str]:
    """What sensors that the fit did not use say of it."""
    lines, columns = [], summary.get("columns") or {}
    if checks := summary.get("held_out"):
        outcomes: dict[str, list[str]] = {}
        for check in checks:
            outcomes.setdefault(_OUTCOMES[check["agrees"]], []).append(sensor_label(check["sensor"], columns))
        said = "; ".join(f"{outcome}: {', '.join(sensors)}" for outcome, sensors in outcomes.items())
        lines.append(f"Held-out checks {said}.")
    return lines + [onboard_line(onboard) for onboard in filter(None, [summary.get("onboard_attitude")])]


def agreement(check: Mapping[str, Any]) -> str:
    return "undecided" if check["agrees"] is None else "agrees" if check["agrees"] else "disagrees"


def onboard_line(onboard: Mapping[str, Any]) -> str:
    rms, median, turn, rest = (
        figures_of(onboard[key], 2)
        for key in ("rms_deg", "median_deg", "fixed_rotation_deg", "rms_after_fixed_rotation_deg")
    )
    return (
        f"The on-board attitude differs by {rms} deg RMS (median {median}) over {onboard['samples']:,} samples, "
        f"and by {rest} deg RMS after one fixed rotation of {turn} deg."
    )


def left_out_line(summary: Mapping[str, Any]) -> str:
    rejected = {f"{cause}_readings": sum(counts.values()) for cause, counts in summary["rejected"].items()}
    lost = in_words(summary["dropped"] | rejected)
    return f"Left out: {lost}." if lost else "No data was left out."


def named_axis(direction: Sequence[float]) -> tuple[str, Array]:
    """Such as "+Z", or the rounded components of a direction that is near no body axis; and what that stands for."""
    name, rounded = nearest_axis(direction), np.round(direction, 2) + 0.0
    if BODY_AXES[name] @ direction > np.cos(np.radians(_NAMED_AXIS_DEG)):
        return name, BODY_AXES[name]
    return "({:.2f}, {:.2f}, {:.2f})".format(*rounded), rounded


def nearest_axis(direction: Sequence[float]) -> str:
    return max(BODY_AXES, key=lambda name: BODY_AXES[name] @ direction)
