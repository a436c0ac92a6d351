"""The few numbers of a pass that are followed from one pass to the next, and their sudden changes."""

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from ...mission.profile import GYRO_COLUMNS, MAG_COLUMNS, Profile
from ...numerics.runs import runs_from
from ...numerics.vectors import Array, angle_rows_rad
from ...physics.timescale import elapsed_s, to_ns
from ..attitude.columns import best_rows, in_body, vectors
from ..result import Result
from ..verdict import UNKNOWN_DEG, known_without_attitude
from .store import Entry

Trends = dict[str, dict[str, list[float]]]  # by kind, then by series: a value and its spread

_DAMAGED = ("bad_checksum_frames", "cut_frames", "corrupt_rows", "ragged_rows", "unreadable_rows", "not_hex_lines")
_LONGEST_LOSS_S = 600.0  # a longer gap is taken for the time between two recordings
_BASELINE_PASSES, _SUDDEN_SPREADS = 8, 5.0
_AGREEING_SPREADS = 3.0
_APART_DAYS = 10.0  # longer than a holiday; a pass is far from the rest if also further than they span
_CLOCK_SLACK_DAYS = 1.0  # covers a time zone taken for UTC


@dataclass(frozen=True)
class Kind:
    """A change is sudden only if it is over `least`, and over `least_share` of the usual value. Both are assumed."""

    label: str
    unit: str
    least: float
    least_share: float = 0.0
    only_rises: bool = False
    needs_attitude: bool = True


KINDS = {
    "rate_deg_s": Kind("Spin rate", "deg/s", 0.1, 0.25),
    "sun_rate_deg_s": Kind("Rate across the Sun", "deg/s", 0.3, 0.5, needs_attitude=False),
    "field_rate_deg_s": Kind("Rate across the field", "deg/s", 0.3, 0.5, needs_attitude=False),
    "field_angle_deg": Kind("Angle to the field", "deg", 15.0),
    "bias_nt": Kind("Magnetometer bias", "nT", 300.0),
    "scale_percent": Kind("Sun sensor scale", "% of the profile's", 4.0),
    "full_scale": Kind("Full scale", "in the column's unit", 0.0, 0.1),
    "gyro_bias_deg_s": Kind("Gyro bias", "deg/s", 0.1),
    "tracker_arcsec": Kind("Star tracker residual", "arcsec", 10.0, 0.5, only_rises=True),
    "residual_nt": Kind("Magnetometer residual", "nT", 20.0, 0.5, only_rises=True),
    "lost_percent": Kind("Lost frames", "%", 3.0, only_rises=True, needs_attitude=False),
}


def measure_trends(result: Result, profile: Profile) -> Trends:
    known, calibration, residuals = best_rows(result.attitude), result.calibration, result.summary["residuals"]
    trends: Trends = {kind: {} for kind in KINDS} | {"lost_percent": {"": _lost_percent(result)}}
    motion = result.summary.get("motion", {})
    if motion.get("sun_rate_deg_s") is not None:
        low, rate, high = result.summary["sun"]["rate_quartiles_deg_s"]
        trends["sun_rate_deg_s"] = {"": [rate, (high - low) / 2]}
    if bounds := motion.get("rate_across_field_range_deg_s"):
        trends["field_rate_deg_s"] = {"": [motion["rate_across_field_deg_s"], (bounds[1] - bounds[0]) / 2]}
    if known.empty or known_without_attitude(motion):
        return trends
    axis = np.array(profile.body.dipole_a_m2 if any(profile.body.dipole_a_m2) else (0.0, 0.0, 1.0))
    angles_deg = np.degrees(angle_rows_rad(in_body(known, vectors(known, "igrf_gcrs_{}_nt")), axis))
    trends["rate_deg_s"] = _median_and_swing(np.linalg.norm(vectors(known, "rate_{}_deg_s"), axis=1))
    # With no magnetometer the field is of no concern to the satellite.
    has_field = profile.magnetometer and np.isfinite(angles_deg).all()
    if has_field and np.median(np.linalg.norm(vectors(known, "sigma_{}_deg"), axis=1)) <= UNKNOWN_DEG:
        trends["field_angle_deg"] = _median_and_swing(angles_deg)
    bias_nt = np.median(vectors(known, "bias_{}_nt"), axis=0)
    sigmas_nt = calibration["magnetometer"]["bias_sigma_nt"] if np.isfinite(bias_nt).all() else ()
    for letter, column, value, sigma in zip("XYZ", MAG_COLUMNS, bias_nt, sigmas_nt, strict=False):
        trends["bias_nt"][letter] = [value, sigma]
        if column in residuals:
            trends["residual_nt"][letter] = _with_sampling_error(residuals[column])
    if GYRO_COLUMNS[0] in residuals and "bias_deg_s" in calibration.get("gyro", ()):
        pairs = zip(calibration["gyro"]["bias_deg_s"], calibration["gyro"]["bias_sigma_deg_s"], strict=True)
        trends["gyro_bias_deg_s"] = {letter: list(pair) for letter, pair in zip("XYZ", pairs, strict=True)}
    for number in range(1, len(profile.star_trackers) + 1):
        if all(fits := [residuals.get(f"star_tracker_{number}_{axis}_deg") for axis in "xyz"]):
            trends["tracker_arcsec"][str(number)] = [3600 * math.hypot(*(fit["rms"] for fit in fits)), 0.0]
    return trends | _full_scales(result, profile)


def _full_scales(result: Result, profile: Profile) -> Trends:
    """Give the full scales of the sun sensors and panels that saw the Sun.

    A panel's follows its heat and its load, so it may move more.
    """
    calibration = result.calibration
    trends: Trends = {"scale_percent": {}, "full_scale": {}}
    panels = {f"panel_{number}": panel for number, panel in enumerate(profile.panels, 1)}
    for name, sensor in (profile.sun_sensors | panels).items():
        fit = calibration.get(name, {})
        if name not in result.summary["residuals"] or "full_scale" not in fit:
            continue
        pair = [fit["full_scale"], fit["full_scale_sigma"]]
        if sensor.full_scale and name not in panels:
            trends["scale_percent"][sensor.column] = [100 * each / sensor.full_scale for each in pair]
        elif f"{name}.full_scale" not in calibration.get("at_prior", ()):
            trends["full_scale"][sensor.column] = pair
    return trends


def biases_differ(one: Trends, other: Trends) -> bool:
    """Whether two results of one pass disagree on a bias by more than their sigmas allow."""
    pairs = (
        (one[kind][axis], theirs)
        for kind in ("bias_nt", "gyro_bias_deg_s")
        for axis, theirs in other.get(kind, {}).items()
        if axis in one[kind]
    )
    return any(abs(ours[0] - theirs[0]) > _AGREEING_SPREADS * math.hypot(ours[1], theirs[1]) for ours, theirs in pairs)


def is_sound(entry: Entry) -> bool:
    """Whether most of a pass's attitude is good."""
    return 2 * entry["quality"]["good"] > sum(entry["quality"].values())


def misdated(entries: dict[str, Entry], now: str | None = None) -> set[str]:
    """The passes dated after `now`, or far from the rest with no sound attitude to show that their orbit fits."""
    days = {name: day_of(entry["start"]) for name, entry in entries.items()}
    latest = day_of(now) + _CLOCK_SLACK_DAYS if now else math.inf
    future = {name for name, day in days.items() if day > latest}
    names = sorted(days.keys() - future, key=lambda name: days[name])
    starts = np.flatnonzero(np.diff([days[name] for name in names]) > _APART_DAYS) + 1
    groups = [names[run] for run in runs_from(starts, len(names))]

    def weight(group: list[str]) -> tuple[int, int, int]:
        qualities = [entries[name]["quality"] for name in group]
        estimated = sum(quality["good"] + quality["weak"] > 0 for quality in qualities)
        return sum(is_sound(entries[name]) for name in group), estimated, len(group)

    main = max(map(weight, groups), default=None)
    believed = [group for group in groups if weight(group) == main or weight(group)[0] or weight(group)[1] > 1]
    kept = [days[name] for group in believed for name in group]
    first, last = min(kept, default=0), max(kept, default=0)
    reach = max(last - first, _APART_DAYS)
    return future | {name for name in names if not first - reach <= days[name] <= last + reach}


def day_of(instant: str) -> float:
    """Days since 1970, from an ISO time in UTC."""
    return float(np.datetime64(instant[:19], "s").astype(float)) / 86_400


def sudden_changes(entries: dict[str, Entry]) -> list[dict[str, Any]]:
    """Values far from both the pass before and the median of several. So a lasting step is flagged once."""
    flags = []
    before: dict[tuple[str, str], list[tuple[float, float]]] = {}
    since: dict[tuple[str, str], str] = {}
    for name, entry in entries.items():
        for key, kind in KINDS.items():
            if kind.needs_attitude and not is_sound(entry):
                continue
            for series, (value, spread) in entry["trends"].get(key, {}).items():
                earlier = before.setdefault((key, series), [])
                if earlier and _is_sudden(kind, value, spread, baseline := earlier[-_BASELINE_PASSES:]):
                    last = _last_known(baseline)[0]
                    label = f"{kind.label} {series}".strip()
                    text = f"{label} went from {_short(last)} to {_short(value)} {kind.unit}"
                    flag = {"pass": name, "start": entry["start"], "kind": key, "series": series, "value": value}
                    flags.append(flag | {"before": last, "since": since[key, series], "text": text})
                earlier.append((value, spread))
                since[key, series] = entry["start"]
    return flags


def is_same_change(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two flags are of one step. A pass that arrives late, or is made again, may move a flag to itself."""
    alike = all(one[key] == other[key] for key in ("kind", "series"))
    same_way = (one["value"] > one["before"]) == (other["value"] > other["before"])
    overlap = one["start"] == other["start"] or (one["since"] < other["start"] and other["since"] < one["start"])
    return alike and same_way and overlap


def _is_sudden(kind: Kind, value: float, spread: float, earlier: list[tuple[float, float]]) -> bool:
    """Whether a value is a sudden change. It is in plain Python, which on a few numbers is many times quicker."""
    last, last_spread = _last_known(earlier)
    if abs(value - last) <= kind.least:
        return False
    values = [each for each, _ in earlier]
    usual = median(values)
    # From the steps between passes, so that a slow drift is not taken for scatter. A few steps say too little.
    scatter = 1.4826 * median(abs(b - a) for a, b in pairwise(values)) if len(values) > 3 else 0.0
    uncertainty = max(scatter, math.hypot(spread, last_spread))
    limit = max(kind.least, kind.least_share * abs(usual), _SUDDEN_SPREADS * uncertainty)
    changes = value - last, value - usual
    return min(changes) > limit or (not kind.only_rises and max(changes) < -limit)


def _last_known(earlier: list[tuple[float, float]]) -> tuple[float, float]:
    """The last value, or a much surer one before it that agrees. Else one vague pass at a step would hide the step."""
    last, last_spread = earlier[-1]
    for value, spread in earlier[-2::-1]:
        if abs(value - last) > _AGREEING_SPREADS * math.hypot(spread, last_spread):
            break
        if 2 * spread < last_spread:
            last, last_spread = value, spread
    return last, last_spread


def _with_sampling_error(residual: dict[str, float]) -> list[float]:
    """An RMS of few readings is itself uncertain."""
    return [residual["rms"], residual["rms"] / math.sqrt(2 * residual.get("readings", math.inf))]


def _median_and_swing(values: Array) -> dict[str, list[float]]:
    """The spread is a part of the swing within the pass, because another pass may catch another part of the cycle."""
    values = values[np.isfinite(values)]
    return {"": [float(np.median(values)), float(np.std(values)) / 3]} if len(values) else {}


def _lost_percent(result: Result) -> list[float]:
    """The readings missing from their regular steps, or the damaged frames and rows if those are more.

    The readings are the magnetometer's, or with none those of the fullest column.
    """
    counts = result.telemetry.drop(columns="time").count()
    readings = result.telemetry.dropna(subset=MAG_COLUMNS if counts.get(MAG_COLUMNS[0]) else [counts.idxmax()])
    steps_s = np.diff(elapsed_s(to_ns(readings["time"])))
    steps_s = steps_s[steps_s <= _LONGEST_LOSS_S]
    missing = np.maximum(np.round(steps_s / np.median(steps_s)) - 1, 0).sum() if len(steps_s) else 0
    lost = max(missing, sum(result.summary["dropped"].get(cause, 0) for cause in _DAMAGED))
    percent = float(100 * lost / max(lost + len(readings), 1))
    return [percent, _binomial_sigma_percent(percent, len(readings))]


def _binomial_sigma_percent(lost_percent: float, received: int) -> float:
    """Return the sigma of the share that is lost, where each frame is lost by chance.

    Laplace's rule keeps it above zero.
    """
    sent = received / max(1 - lost_percent / 100, 1e-9)
    chance = (sent - received + 1) / (sent + 2)
    return 100 * math.sqrt(chance * (1 - chance) / max(sent, 1))


def with_chance_of_loss(entry: Entry) -> Entry:
    """The first releases stored the share of lost frames with no uncertainty."""
    percent, spread = entry["trends"]["lost_percent"][""]
    spread = spread or _binomial_sigma_percent(percent, sum(entry["quality"].values()))
    return entry | {"trends": entry["trends"] | {"lost_percent": {"": [percent, spread]}}}


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
