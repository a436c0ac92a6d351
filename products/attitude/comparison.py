"""Each estimator's errors against a truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array, dot_rows, unit_rows
from ...physics.timescale import to_ns
from .columns import vectors

WRONG_DEG = 10.0
GOOD_ONLY = "smoother, good only"
_ROUNDING_DEG = 1e-6  # a result against its own copy
_SAME_INSTANT_NS = 1_000_000
_LARGEST_TURN_RAD = 0.2  # between two rows of a truth that is interpolated


@dataclass(frozen=True)
class Estimator:
    """Where its results stand in the attitude table."""

    quaternion: str = ""
    sigma: str = ""
    rate: str = ""
    across_field: bool = False  # it sees only that part of the rate, and is scored on that part


ESTIMATORS = {
    "smoother": Estimator("q_{}", "sigma_{}_deg", "rate_{}_deg_s"),
    "filter": Estimator("filter_q_{}", "filter_sigma_{}_deg", "filter_rate_{}_deg_s"),
    "triad": Estimator("triad_q_{}", "triad_sigma_{}_deg"),
    "triad_difference": Estimator(rate="triad_rate_{}_deg_s"),
    "triad_exact": Estimator(rate="triad_exact_rate_{}_deg_s"),
    "bhur": Estimator(rate="bhur_rate_{}_deg_s", across_field=True),
    "bhur_chord": Estimator(rate="bhur_chord_rate_{}_deg_s", across_field=True),
}


def truth_at(truth: pd.DataFrame, time_ns: Array) -> tuple[Array, Array]:
    """Quaternions and rates at the given instants: a row's own, or between two close rows. NaN elsewhere."""
    truth_ns, quaternions = to_ns(truth["time"]), vectors(truth, "q_{}", "xyzw")
    after = np.minimum(np.searchsorted(truth_ns, time_ns), len(truth) - 1)
    before = np.maximum(after - 1, 0)
    span_ns = np.maximum(truth_ns[after] - truth_ns[before], 1)
    share = np.clip((time_ns - truth_ns[before]) / span_ns, 0, 1)[:, None]
    start = Rotation.from_quat(quaternions[before])
    turn = (start.inv() * Rotation.from_quat(quaternions[after])).as_rotvec()
    rates = vectors(truth, "rate_{}_deg_s")
    on_a_row = np.minimum(np.abs(time_ns - truth_ns[before]), np.abs(time_ns - truth_ns[after])) <= _SAME_INSTANT_NS
    inside = (truth_ns[before] <= time_ns) & (time_ns <= truth_ns[after]) & (span_ns <= 3 * np.median(span_ns))
    if "segment" in truth:  # of an ephemeris, which is never interpolated from one to the next
        inside &= truth["segment"].to_numpy()[before] == truth["segment"].to_numpy()[after]
    known = (on_a_row | (inside & (np.linalg.norm(turn, axis=1) < _LARGEST_TURN_RAD)))[:, None]
    return (
        np.where(known, (start * Rotation.from_rotvec(share * turn)).as_quat(), np.nan),
        np.where(known, (1 - share) * rates[before] + share * rates[after], np.nan),
    )


def attitude_errors_deg(quaternions: Array, true_quaternions: Array) -> Array:
    """The body-axis rotation vector from the estimate to the truth."""
    errors = np.full((len(quaternions), 3), np.nan)
    known = np.isfinite(quaternions + true_quaternions).all(axis=1)
    if known.any():
        turns = Rotation.from_quat(quaternions[known]).inv() * Rotation.from_quat(true_quaternions[known])
        errors[known] = turns.as_rotvec(degrees=True)
    return errors


def score(attitude: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """A row an estimator, over the samples that the truth covers."""
    true_quaternions, true_rates = truth_at(truth, to_ns(attitude["time"]))
    covered = np.isfinite(true_quaternions[:, 0])
    table, true_quaternions, true_rates = attitude[covered], true_quaternions[covered], true_rates[covered]
    field = unit_rows(vectors(table, "field_body_{}_nt"))
    rows = {}
    for name, estimator in ESTIMATORS.items():
        errors = attitude_errors_deg(vectors(table, estimator.quaternion or "-{}", "xyzw"), true_quaternions)
        sigmas, rates = (vectors(table, pattern or "-{}") for pattern in (estimator.sigma, estimator.rate))
        wanted = true_rates - (dot_rows(true_rates, field)[:, None] * field if estimator.across_field else 0)
        checked = np.isfinite(errors + sigmas)
        angles = pd.Series(np.linalg.norm(errors, axis=1))
        good = np.asarray(table.get("quality", "good") == np.full(len(table), "good")) & (name == "smoother")
        within = np.abs(errors) <= 3 * sigmas
        rows[name] = {
            "samples": len(table),
            "coverage": pd.Series(np.isfinite((errors if estimator.quaternion else rates)[:, 0])).mean(),
            "attitude_rms_deg": _rms(errors),
            "rate_rms_deg_s": _rms(rates - wanted),
            "within_3_sigma": pd.Series(within[checked], dtype=float).mean(),
            "sigma_rms_deg": _rms(np.where(checked, sigmas, np.nan)),
            "good": pd.Series(good).mean() if name == "smoother" else np.nan,
            "worst_good_deg": angles[good].max(),
            "good_attitude_rms_deg": _rms(errors[good]),
            "good_rate_rms_deg_s": _rms((rates - wanted)[good]),
            "good_within_3_sigma": pd.Series(within[checked & good[:, None]], dtype=float).mean(),
            "good_sigma_rms_deg": _rms(np.where(checked, sigmas, np.nan)[good]),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimator")


def pooled(runs: pd.DataFrame) -> pd.DataFrame:
    """Many runs' scores as one table, each run counting alike."""
    by_estimator = runs.groupby("estimator", sort=False)
    squares = runs.filter(like="_rms_") ** 2
    scores = by_estimator.mean().assign(**squares.groupby("estimator", sort=False).mean() ** 0.5)
    return scores.assign(samples=by_estimator["samples"].sum(), worst_good_deg=by_estimator["worst_good_deg"].max())


def score_rows(scores: pd.DataFrame) -> list[list[str]]:
    """The scores as text, with a header. Where only some samples are good, those also get a row of their own."""
    if "good_attitude_rms_deg" in scores and 0 < (best := scores.loc["smoother"])["good"] < best["coverage"]:
        good = best.filter(regex="^good_").rename(lambda name: name.removeprefix("good_"))
        scores = pd.concat([scores[:1], pd.DataFrame([{"coverage": best["good"], **good}], [GOOD_ONLY]), scores[1:]])
    ratio = scores["sigma_rms_deg"] / scores["attitude_rms_deg"].where(scores["attitude_rms_deg"] > _ROUNDING_DEG)
    columns = {
        "Coverage": (scores["coverage"], ".1%"),
        "Attitude RMS, deg": (scores["attitude_rms_deg"], ".3f"),
        "Rate RMS, deg/s": (scores["rate_rms_deg_s"], ".4f"),
        "Within 3 sigma": (scores["within_3_sigma"], ".1%"),
        "Sigma / error": (ratio, ".2f"),
    }
    body = [
        [
            str(name),
            *("-" if pd.isna(values[name]) else format(values[name], form) for values, form in columns.values()),
        ]
        for name in scores.index
    ]
    return [["Estimator", *columns], *body]


def _rms(errors: Array) -> float:
    return float(pd.Series(np.sum(errors**2, axis=1)).mean() ** 0.5)
