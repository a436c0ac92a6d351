"""The pages of `compare` and `validate`: errors against a truth."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ..physics.timescale import to_ns
from .columns import vectors
from .comparison import ESTIMATORS, WRONG_DEG, attitude_errors_deg, pooled, score_rows, truth_at
from .page import Section, render_page
from .plots import AXIS_COLOURS, DARK, GREY, Line, styled, timeline, xyz_lines

_SCORES_NOTE = "Coverage is the share of samples with an estimate. Bhur rates are scored on the rate across the field."


def comparison_lines(scores: pd.DataFrame) -> list[str]:
    best = scores.loc["smoother"]
    if not best["coverage"]:
        return ["The result has no attitude at the times of the truth."]
    lines = [f"Attitude error: {best['attitude_rms_deg']:.3f} deg RMS over {best['samples']:,.0f} samples."]
    if pd.notna(best["within_3_sigma"]):
        lines.append(f"{best['within_3_sigma']:.1%} of the errors about each axis are within 3 sigma.")
    return lines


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
    panels = [
        (
            f"Attitude error about {axis}, deg",
            [Line("3 sigma", 0 * bound, GREY, band=bound), Line("Error", error, colour)],
        )
        for axis, colour, error, bound in zip("XYZ", AXIS_COLOURS, errors["smoother"].T, bounds_deg.T, strict=True)
    ]
    panels += [
        ("Rate error, deg/s", xyz_lines(vectors(attitude, "rate_{}_deg_s") - true_rates)),
        ("Forward filter's attitude error, deg", [Line("Angle", np.linalg.norm(errors["filter"], axis=1), DARK)]),
        ("TRIAD's attitude error, deg", [Line("Angle", np.linalg.norm(errors["triad"], axis=1), DARK, dots=True)]),
    ]
    sunlit = attitude["sunlit"].to_numpy() if "sunlit" in attitude else None
    sections = [
        Section("Scores", _SCORES_NOTE, table=shown_scores(scores)),
        Section("Errors", "In body axes. Grey bands are eclipses.", timeline(attitude["time"], panels, sunlit)),
    ]
    return render_page(title, comparison_lines(scores), sections)


def validation_lines(runs: pd.DataFrame) -> list[str]:
    smoother = runs.xs("smoother", level="estimator")
    lines = [f"{len(smoother)} simulated runs, seeds {smoother.index[0]} to {smoother.index[-1]}."]
    if smoother["attitude_rms_deg"].notna().any():
        worst = smoother["attitude_rms_deg"].idxmax()
        lines.append(f"Worst run: seed {worst}, {smoother.loc[worst, 'attitude_rms_deg']:.3f} deg RMS.")
    error_nt, error_sigmas = smoother[["bias_error_nt", "bias_error_sigmas"]].max()
    wrong = smoother.index[smoother["worst_good_deg"] > WRONG_DEG].tolist()
    return [
        *lines,
        f"Largest bias error: {error_nt:.0f} nT; {error_sigmas:.1f} sigmas.",
        f"Samples marked good: {smoother['good'].mean():.1%}. Runs wrong by over {WRONG_DEG:g} deg while marked good: "
        f"{len(wrong)}" + (f" (seeds {', '.join(map(str, wrong))})." if wrong else "."),
    ]


def render_validation(title: str, runs: pd.DataFrame) -> str:
    measures = {
        "attitude_rms_deg": "Attitude RMS, deg",
        "rate_rms_deg_s": "Rate RMS, deg/s",
        "within_3_sigma": "Within 3 sigma",
    }
    figure = make_subplots(1, len(measures), subplot_titles=list(measures.values()), horizontal_spacing=0.07)
    for column, measure in enumerate(measures, 1):
        values = runs[measure].dropna()
        seeds, names = (values.index.get_level_values(level) for level in ("seed", "estimator"))
        marker = {"size": 7, "color": AXIS_COLOURS[2], "opacity": 0.55}
        figure.add_trace(
            go.Scatter(
                x=list(names), y=values, text=[f"seed {seed}" for seed in seeds], mode="markers", marker=marker, name=""
            ),
            1,
            column,
        )
        figure.update_yaxes(
            {"tickformat": ".1%"}
            if column == len(measures)
            else {"type": "log", "dtick": "D2", "minorloglabels": "complete"},
            col=column,
        )
    figure = styled(figure, 430).update_layout(showlegend=False).update_xaxes(automargin=True)
    sections = [
        Section("All runs together", _SCORES_NOTE, table=score_rows(pooled(runs))),
        Section("Each run", "A dot is one seed's error against its truth.", figure),
    ]
    return render_page(title, validation_lines(runs), sections)
