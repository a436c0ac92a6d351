"""Measure every estimator on the bundled scenarios, and write those tables of the manual.

Run: python benchmarks/scenarios.py [PART...], where the parts are the functions that the last lines name.
"""

import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from attpipe.pipeline import compare, process, simulate, validate
from attpipe.products.attitude.comparison import pooled, score
from doc_tables import FIGURES, percent, write_table

SCENARIOS = sorted(path.stem for path in (Path(__file__).resolve().parents[1] / "data/scenarios").glob("*.toml"))
FIRST_SEED, RUNS = 700, 3
FIRST_SEED_WITHOUT_FIELD, RUNS_WITHOUT_FIELD = 900, 6
LEAST_RATIO, MOST_RATIO = 0.9, 2.0  # the target for sigma over error
GOOD_SCORES = ("attitude_rms_deg", "sigma_rms_deg", "worst_good_deg")


def smoother_row(scenario, runs):
    own, total = runs.xs("smoother", level="estimator"), pooled(runs).loc["smoother"]
    ratio = total["sigma_rms_deg"] / total["attitude_rms_deg"]
    return [
        f"`{scenario}`",
        f"{total['attitude_rms_deg']:.2f} ({own['attitude_rms_deg'].max():.2f})",
        f"{total['rate_rms_deg_s']:.4f}",
        percent(total["good"]),
        percent(total["within_3_sigma"]),
        f"{ratio:.2f}" + ("" if LEAST_RATIO <= ratio <= MOST_RATIO else ", missed"),
        f"{own['bias_error_sigmas'].max():.1f}",
        f"{total['worst_good_deg']:.1f}",
    ]


def others_row(scenario, runs):
    scores = pooled(runs).reindex(["filter", "triad", "triad_difference", "triad_exact", "bhur", "bhur_chord"])
    values = [*scores["attitude_rms_deg"].iloc[:2], *scores["rate_rms_deg_s"].iloc[2:]]
    cells = ["" if np.isnan(value) else f"{value:.2f}" for value in values]
    cells[1] += f" ({percent(scores.loc['triad', 'coverage'])})" if cells[1] else ""
    return [f"`{scenario}`", *cells]


def estimators():
    runs = {scenario: validate(scenario, RUNS, seed=FIRST_SEED) for scenario in SCENARIOS}
    header = ["Scenario", "Attitude, deg", "Rate, deg/s", "`good`", "Within 3 sigma", "Sigma over error"]
    header += ["Largest bias error, sigmas", "Worst `good` sample, deg"]
    write_table("scenarios", header, [smoother_row(*each) for each in runs.items()])
    header = ["Scenario", "Filter", "TRIAD (coverage)", "Its difference rate", "Exact difference", "Bhur"]
    write_table("estimators", [*header, "Bhur, chord-corrected"], [others_row(*each) for each in runs.items()])


def triads():
    """Run the estimator's TRIAD with each direction exact, on the same simulated telemetry."""
    rows = []
    for scenario in ("tns0-tumbling", "tns0-settled", "tns1-triad-feedback"):
        errors_deg = {"field": [], "sun": []}
        for seed in range(2):
            with tempfile.TemporaryDirectory() as folder:
                flight = simulate(scenario, seed=seed, out=folder, changes={"duration_s": 6000}, plots=False)
                profile = tomllib.loads(Path(folder, "mission.toml").read_text())
                for primary, own in errors_deg.items():
                    result = process(Path(folder, "pass.bin"), profile | {"triad": {"primary": primary}})
                    own.append(compare(result, flight.truth).loc["triad", "attitude_rms_deg"])
        rows.append([f"`{scenario}`", *(f"{np.mean(own):.2f}" for own in errors_deg.values())])
    write_table("triads", ["TRIAD's error, deg", "Field exact (the default)", "Sun exact (the paper's 7.3)"], rows)


def without_field():
    rows = []
    for scenario in ("tns0-tumbling", "tns0-settled", "cubesat-tumbling"):
        scores = []
        for seed in range(FIRST_SEED_WITHOUT_FIELD, FIRST_SEED_WITHOUT_FIELD + RUNS_WITHOUT_FIELD):
            with tempfile.TemporaryDirectory() as folder:
                flight = simulate(scenario, seed=seed, out=folder, changes={"sample_s": 3}, plots=False)
                result = process(Path(folder, "pass.bin"), Path(folder, "mission.toml"), ignore=["magnetometer"])
            good = result.attitude[result.attitude["quality"] == "good"]
            own = score(good, flight.truth).loc["smoother"] if len(good) else {}
            scores.append([len(good) / len(result.attitude), *(own.get(name, np.nan) for name in GOOD_SCORES)])
        share, rms_deg, sigma_deg, worst_deg = np.transpose(scores)
        rows.append(
            [
                f"`{scenario}`",
                f"{percent(share.min())} to {percent(share.max())}",
                f"{np.nanmin(rms_deg):.2f} to {np.nanmax(rms_deg):.2f}",
                f"{np.nanmedian(sigma_deg):.1f}",
                f"{np.nanmax(worst_deg):.1f}",
            ]
        )
    header = ["Scenario", "`good`", "Attitude of `good`, deg", "Its sigma, deg", "Worst `good` sample, deg"]
    write_table("without_field", header, rows, FIGURES.with_name("missing-sensors.md"))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (estimators, triads, without_field)}
    for name in sys.argv[1:] or parts:
        parts[name]()
