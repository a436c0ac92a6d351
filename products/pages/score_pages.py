"""The pages of `compare` and `validate`: errors against a truth."""

import numpy as np
import pandas as pd

from ...numerics.vectors import Array
from ...physics.timescale import to_ns
from ..attitude.columns import vectors
from ..attitude.comparison import ESTIMATORS, GOOD_ONLY, WRONG_DEG, attitude_errors_deg, pooled, score_rows, truth_at
from ..verdict import USABLE, level_of
from ..wording import counted, figures_of, percent
from .page import Banner, Cell, Marked, Section, Tile, render_page
from .plots import (
    AXIS_COLOURS,
    DARK,
    GREY,
    Figure,
    Line,
    Panel,
    TimeAxis,
    axis_title,
    grid,
    log_axis,
    timeline,
    xyz_lines,
)

_LEAST_WITHIN_3_SIGMA = 0.95  # Gaussian errors give 0.997, but errors that last for minutes scatter about that
_METHODS = {
    "smoother": "The result to use: one fit to all the readings and the equations of motion.",
    GOOD_ONLY: "The same, over only the samples whose quality is good.",
    "filter": "The same model, from earlier samples only, as it could run on board.",
    "triad": "An attitude from the field and the Sun at one sample.",
    "triad_difference": "A rate from two TRIAD attitudes, by a first difference.",
    "triad_exact": "A rate from the exact rotation between two TRIAD attitudes.",
    "bhur": "A rate from two field readings. It sees, and is scored on, only the rate across the field.",
    "bhur_chord": "The same, corrected for the field's turning along an arc and not a chord.",
}
_COLUMNS = [
    ("Coverage", "The share of samples for which the estimator gives a value."),
    ("Attitude RMS", "Of the whole rotation angle from the estimate to the truth, weak samples included."),
    ("Rate RMS", "Of the length of the error in the rate vector."),
    ("Within 3 sigma", "The share of errors about each body axis within three stated sigmas. 99.7 % is ideal."),
    ("Sigma / error", "The RMS stated sigma over the RMS error. 1 is ideal, and less is overconfident."),
]
_MEASURES = {
    "attitude_rms_deg": ("Attitude error", "RMS, deg"),
    "rate_rms_deg_s": ("Rate error", "RMS, deg/s"),
    "within_3_sigma": ("Errors within 3 sigma", "Share"),
}


def comparison_lines(scores: pd.DataFrame) -> list[str]:
    best = scores.loc["smoother"]
    if not best["coverage"]:
        return ["The result has no attitude at the times of the truth."]
    lines = [f"Attitude error: {best['attitude_rms_deg']:.3f} deg RMS over {best['samples']:,.0f} samples."]
    if pd.notna(best["within_3_sigma"]):
        lines.append(f"{best['within_3_sigma']:.1%} of the errors about each axis are within 3 sigma.")
    return [*lines, _good_line(best)]


def _good_line(smoother: pd.Series) -> str:
    if pd.isna(smoother.get("good_attitude_rms_deg")):
        return "No sample is good."
    within = smoother["good_within_3_sigma"]
    return (
        f"Good samples alone ({smoother['good']:.1%}): {smoother['good_attitude_rms_deg']:.3f} deg RMS, at worst "
        f"{smoother['worst_good_deg']:.3f} deg" + (f"; {within:.1%} within 3 sigma." if pd.notna(within) else ".")
    )


def shown_scores(scores: pd.DataFrame) -> list[list[str]]:
    return score_rows(scores[(scores["coverage"] > 0) | (scores.index == "smoother")])


def render_comparison(title: str, attitude: pd.DataFrame, truth: pd.DataFrame, scores: pd.DataFrame) -> str:
    true_quaternions, true_rates = truth_at(truth, to_ns(attitude["time"]))
    errors = {
        name: attitude_errors_deg(vectors(attitude, each.quaternion, "xyzw"), true_quaternions)
        for name, each in ESTIMATORS.items()
        if each.quaternion
    }
    bounds_deg = 3 * vectors(attitude, "sigma_{}_deg")
    by_axis = zip("XYZ", AXIS_COLOURS, errors["smoother"].T, bounds_deg.T, strict=True)
    filter_deg, triad_deg = (np.linalg.norm(errors[name], axis=1) for name in ("filter", "triad"))
    panels = [
        *(_error_panel(*each) for each in by_axis),
        Panel("Rate error, deg/s", xyz_lines(vectors(attitude, "rate_{}_deg_s") - true_rates)),
        Panel("Forward filter's attitude error, deg", [Line("Angle", filter_deg, DARK)]),
        Panel("TRIAD's attitude error, deg", [Line("Angle", triad_deg, DARK, dots=True)]),
    ]
    sunlit = attitude["sunlit"].to_numpy() if "sunlit" in attitude else None
    figure = timeline(TimeAxis(attitude["time"], sunlit), panels)
    sections = [
        _scores_section("Scores", shown_scores(scores)),
        Section("Errors", "In body axes, against UTC. Grey bands are eclipses.", figure),
    ]
    return render_page(title, comparison_lines(scores), sections)


def _error_panel(axis: str, colour: str, error_deg: Array, bound_deg: Array) -> Panel:
    """The axis fits every error, but not the wide bounds of weak samples, which would flatten them."""
    lines = [
        Line("Error", error_deg, colour),
        Line("3 sigma", bound_deg, GREY),
        Line("3 sigma", -bound_deg, GREY, style={"showlegend": False}),
    ]
    reach = 1.1 * float(np.fmax(pd.Series(np.abs(error_deg)).max(), 1.5 * pd.Series(bound_deg).median()))
    return Panel(f"Attitude error about {axis}, deg", lines, {"range": [-reach, reach]} if reach > 0 else {})


def validation_lines(runs: pd.DataFrame) -> list[str]:
    smoother = runs.xs("smoother", level="estimator")
    verdict = validation_verdict(runs)
    lines = [f"{verdict.word.upper()}. {verdict.headline}", _runs_line(smoother)]
    if smoother["attitude_rms_deg"].notna().any():
        worst = smoother["attitude_rms_deg"].idxmax()
        lines.append(f"Worst run: seed {worst}, {smoother.loc[worst, 'attitude_rms_deg']:.3f} deg RMS.")
    error_nt, error_sigmas = smoother.reindex(columns=["bias_error_nt", "bias_error_sigmas"]).max()
    wrong = smoother.index[smoother["worst_good_deg"] > WRONG_DEG].tolist()
    return [
        *lines,
        _good_line(pooled(runs).loc["smoother"]),
        *[f"Largest bias error: {error_nt:.0f} nT; {error_sigmas:.1f} sigmas."] * bool(pd.notna(error_nt)),
        f"Samples marked good: {smoother['good'].mean():.1%}. Runs wrong by over {WRONG_DEG:g} deg while marked good: "
        f"{len(wrong)}" + (f" (seeds {', '.join(map(str, wrong))})." if wrong else "."),
    ]


def validation_verdict(runs: pd.DataFrame) -> Banner:
    """It fails if the result claims more than it has, and partly passes if it is honest but often weak."""
    smoother, scores = runs.xs("smoother", level="estimator"), pooled(runs).loc["smoother"]
    wrong = smoother.index[smoother["worst_good_deg"] > WRONG_DEG].tolist()
    within, good = scores["within_3_sigma"], scores["good"]
    tests = [
        (
            not wrong,
            f"Good samples are over {WRONG_DEG:g} deg wrong in {counted(len(wrong), 'run')}: seed {_listed(wrong)}."
            if wrong
            else f"No sample marked good is over {WRONG_DEG:g} deg wrong.",
        ),
        (
            not within < _LEAST_WITHIN_3_SIGMA,
            f"{100 * within:.1f} % of the errors are within 3 sigma; {percent(_LEAST_WITHIN_3_SIGMA, 1)} are needed."
            if pd.notna(within)
            else "No run has an attitude.",
        ),
        (level_of(good, 1) == USABLE, f"Of the samples, {percent(good, 1)} are marked good."),
    ]
    reasons = [text for _, text in sorted(tests, key=lambda test: test[0])]
    (right, _), (covered, _), (usable, _) = tests
    if not (right and covered):
        worst = smoother["worst_good_deg"].idxmax() if wrong else smoother["within_3_sigma"].idxmin()
        advice = [f"Simulate seed {worst} alone, process it, and compare it with its truth to see where it goes wrong."]
        return Banner("bad", "failed", "The result claims more than it knows.", reasons, advice)
    if not usable:
        advice = ["Process one seed, and read in its report why the samples are weak."]
        if not good:
            return Banner("bad", "failed", "No sample is marked good.", reasons, advice)
        return Banner(
            "weak", "partly passed", "The sigmas cover the errors, but many samples are weak.", reasons, advice
        )
    headline = f"The attitude is right to {figures_of(scores['attitude_rms_deg'], 2)} deg RMS, and its sigmas hold."
    return Banner("good", "passed", headline, reasons)


def render_validation(title: str, runs: pd.DataFrame) -> str:
    smoother, scores = runs.xs("smoother", level="estimator"), pooled(runs)
    best = scores.loc["smoother"]
    tiles = [
        Tile("Attitude error", f"{figures_of(best['attitude_rms_deg'], 2)} deg", "RMS over all runs"),
        Tile("Rate error", f"{figures_of(best['rate_rms_deg_s'], 2)} deg/s", "RMS over all runs"),
        Tile("Worst good sample", f"{figures_of(best['worst_good_deg'], 2)} deg", "from the truth"),
        Tile("Sigma / error", figures_of(best["sigma_rms_deg"] / best["attitude_rms_deg"], 2), "1 is ideal"),
    ]
    text = (
        "A dot is one run, and a row is one estimator. In the first two plots, further left is better; their scale is "
        "logarithmic where the errors differ widely. In the third, dots should lie near 100 %."
    )
    terms = [
        ("Good", "The share of samples that the result marks good."),
        ("Worst good", "The largest error of any of those."),
        ("Bias error", "Of the fitted magnetometer bias on its worst axis, in nT and in its stated sigmas."),
    ]
    sections = [
        _scores_section("All runs together", shown_scores(scores)),
        Section("The spread between runs", text, _spread_figure(runs)),
        Section("Each run of the smoother", table=_run_rows(smoother), terms=terms),
    ]
    lead = [f"{_runs_line(smoother)} Each went from telemetry to attitude with no sight of its truth."]
    return render_page(title, lead, sections, banner=validation_verdict(runs), tiles=tiles, simulated=True)


def _runs_line(smoother: pd.DataFrame) -> str:
    first, last = smoother.index[[0, -1]]
    seeds = f"seed {first}" if first == last else f"seeds {first} to {last}"
    return f"{counted(len(smoother), 'simulated run')}, {seeds}."


def _listed(seeds: list[int]) -> str:
    return ", ".join(map(str, seeds))


def _scores_section(title: str, rows: list[list[str]]) -> Section:
    table = [[*rows[0], "What it is"], *([*row, _METHODS.get(row[0], "")] for row in rows[1:])]
    return Section(title, table=table, terms=_COLUMNS)


def _spread_figure(runs: pd.DataFrame) -> Figure:
    cells = []
    for measure, (title, unit) in _MEASURES.items():
        values = runs[measure].dropna()
        seeds, names = (values.index.get_level_values(level).tolist() for level in ("seed", "estimator"))
        dots = {"x": values.to_numpy(), "y": names, "text": [f"seed {seed}" for seed in seeds], "mode": "markers"}
        dots["marker"] = {"size": 8, "color": AXIS_COLOURS[2], "opacity": 0.55}
        scale = {"tickformat": ".1%", "nticks": 4} if measure == "within_3_sigma" else log_axis(values.to_numpy())
        y_axis = {"type": "category", "autorange": "reversed", "automargin": True}
        cells.append((title, [dots], scale | axis_title(unit), y_axis))
    return grid(cells, len(cells), 240, gutter=0.11)


def _run_rows(smoother: pd.DataFrame) -> list[list[Cell]]:
    header = ["Seed", "Good", "Attitude RMS, deg", "Worst good, deg", "Rate RMS, deg/s", "Within 3 sigma"]
    rows: list[list[Cell]] = [[*header, "Bias error, nT", "Bias error, sigmas"]]
    for seed, run in smoother.iterrows():
        worst, within = figures_of(run["worst_good_deg"]), run["within_3_sigma"]
        share = f"{within:.1%}" if pd.notna(within) else "-"
        rows.append(
            [
                str(seed),
                percent(run["good"], 1),
                figures_of(run["attitude_rms_deg"]),
                Marked(worst, "bad") if run["worst_good_deg"] > WRONG_DEG else worst,
                figures_of(run["rate_rms_deg_s"], 2),
                Marked(share, "weak") if within < _LEAST_WITHIN_3_SIGMA else share,
                *(figures_of(run.get(key), 2) for key in ("bias_error_nt", "bias_error_sigmas")),
            ]
        )
    return rows
