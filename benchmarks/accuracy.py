"""Measure the accuracy on flights and on an independent simulator, and write those tables of docs/figures.md.

Run: python benchmarks/accuracy.py ../shared [PART...], where the parts are the functions that the last lines name.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from attpipe.numerics.vectors import angle_rows_rad
from attpipe.physics.orbit import orbital_frame
from attpipe.pipeline import compare, process
from attpipe.products.attitude.columns import in_body, vectors
from doc_tables import beside_target, percent, write_table

# The targets: deg and deg/s for TNS-0, and deg for the CubeSats.
TNS0 = {"tumbling": (0.4, 0.01), "magonly": (0.8, 0.015), "settled": (2, 0.03), "fast": (0.3, 0.03)}
CUBESATS = {"wheels": 0.3, "wod": 0.6, "beacons": 1.5, "bdot": None, "bare": 0.4, "held": 3, "stored": 1.5}
ISS_TURN = pd.Timestamp("2022-01-31 21:12:43", tz="UTC")


def rms(rows):
    return float(np.sqrt(np.nanmean(np.sum(np.square(rows), axis=1))))


def errors_of(folder, ignore=(), after_a_rotation=False):
    """Process a folder with its own profile. Returns the errors and sigmas in deg, and which samples are good."""
    profile = folder / "mission.toml"
    table = process(folder / "telemetry.csv", profile if profile.exists() else None, ignore=ignore).attitude
    truth = pd.read_csv(folder / "truth.csv")
    ours, theirs = (Rotation.from_quat(vectors(each, "q_{}", "xyzw")) for each in (table, truth))
    if after_a_rotation:
        theirs = theirs * (theirs.inv() * ours).mean()
    good = (table["quality"] == "good").to_numpy()
    return (ours.inv() * theirs).as_rotvec(degrees=True), vectors(table, "sigma_{}_deg"), good


def flights(shared):
    rows = []
    for name, folder, truth, target in (
        ("Hubble (AURA)", "hubble", "Guide stars", 3.5),
        ("GRACE-FO C (NASA and GFZ), an excerpt", "gracefo", "Star cameras", 1.1),
    ):
        errors, sigmas, good = errors_of(shared / "flight" / folder)
        covered = np.mean(np.abs(errors) < 3 * sigmas)
        rows.append([name, truth, beside_target(rms(errors), ".2f", target), percent(good.mean()), percent(covered)])
    folder = shared / "flight/elfin"
    table = process(folder / "telemetry.csv", folder / "mission.toml").attitude
    theirs = pd.read_csv(folder / "spin_axis.csv")
    nearest = np.searchsorted(pd.to_datetime(theirs["time"], utc=True), table["time"]).clip(max=len(theirs) - 1)
    ours = Rotation.from_quat(vectors(table, "q_{}", "xyzw")).apply(vectors(table, "rate_{}_deg_s"))
    errors_deg = np.degrees(angle_rows_rad(ours, vectors(theirs, "axis_{}")[nearest]))
    error = f"A median of {beside_target(np.median(errors_deg), '.1f', 4)}; at worst {errors_deg.max():.1f}"
    good = percent(np.mean(table["quality"] == "good"))
    rows.append(["ELFIN-A (UCLA, NSF and NASA)", "The mission's spin axis", error, good, ""])
    write_table("flights", ["Flight", "Truth", "Error, deg (target)", "`good`", "Within 3 sigma"], rows)


def suchai3_figures(path, orbit):
    result = process(path, "suchai3", orbit, ignore=["gyro", "photodiodes"])
    table, lit = result.attitude, result.attitude["sunlit"] > 0.99
    offset = np.nanmean(vectors(table, "rate_{}_deg_s") - vectors(result.telemetry, "gyro_{}_deg_s"), axis=0)
    residual_nt = np.sqrt(np.nanmean(vectors(table, "mag_residual_{}_nt") ** 2, axis=0)).max()
    cosines = np.maximum(-in_body(table, vectors(table, "sun_gcrs_{}"))[lit], 0)  # as the profile mounts them
    readings = vectors(result.telemetry, "pd_{}", "123")[lit]
    together = np.corrcoef(cosines.ravel(), readings.ravel())[0, 1]
    gyro = process(path, "suchai3", orbit).calibration["gyro"]
    return [
        f"{together:.2f}" + ", missed" * bool(together < 0.9),
        f"{np.corrcoef(np.resize(readings.mean(axis=0), readings.size), readings.ravel())[0, 1]:.2f}",
        ", ".join(f"{np.corrcoef(*pair)[0, 1]:.2f}" for pair in zip(cosines.T, readings.T, strict=True)),
        "({:.1f}, {:.1f}, {:.1f})".format(*offset) + ", missed" * bool(np.abs(offset - [4, 0, 0]).max() > 1.2),
        f"{residual_nt:.0f}" + ", missed" * bool(residual_nt > 650),
        f"{gyro['bias_deg_s'][0]:.1f} ± {gyro['bias_sigma_deg_s'][0]:.1f}",
    ]


def suchai3(shared):
    targets = {
        "The unused sun sensors' correlation with their predicted cosines, all three together": "0.9",
        "The same, were each predicted by its own mean": "",
        "The same for sun3, sun2 and sun4 alone": "",
        "Mean rate less the gyro's, deg/s": "within 1.2 of (4, 0, 0)",
        "Magnetometer residual, worst axis, outliers included, nT": "650",
        "With the gyro in, its X bias, deg/s": "about -4",
    }
    folder, dates = shared / "flight/suchai3", ["2023-09-04", "2023-11-13"]
    arcs = [suchai3_figures(folder / f"suchai3_{date}.csv", folder / "sat000052191.txt") for date in dates]
    write_table("suchai3", ["Figure", "Target", *dates], list(zip(targets, targets.values(), *arcs, strict=True)))


def iss_figures(result):
    """Return the rate, the spreads on each side of the turn, and the angles of the turns that were found."""
    table = result.attitude
    frame = orbital_frame(vectors(table, "position_gcrs_{}_km"), vectors(table, "velocity_gcrs_{}_km_s"))
    held = frame.inv() * Rotation.from_quat(vectors(table, "q_{}", "xyzw"))
    before = (table["time"] < ISS_TURN).to_numpy()
    spreads = [
        rms((held[side].mean().inv() * held[side]).as_rotvec(degrees=True)) for side in (before, ~before) if side.any()
    ]
    turns = [event["angle_deg"] for event in result.summary["events"] if event["kind"] == "turn"]
    return [result.summary["motion"]["rate_deg_s"]], spreads, turns


def iss(shared):
    path, profile = shared / "flight/iss/astropi_2022-01-31.csv", shared / "missions/astropi.toml"
    whole, pieces = iss_figures(process(path, profile)), []
    table, rng = pd.read_csv(path), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for first in range(0, len(table) - 2112, 400):
            piece = table.iloc[first : first + 2112 : 6].copy()
            for row in rng.choice(piece.index, 5):
                piece.loc[row, rng.choice(["MagX", "MagY", "MagZ"])] += 100
            piece.to_csv(f"{folder}/piece.csv", index=False)
            pieces.append(iss_figures(process(f"{folder}/piece.csv", profile, path.with_name("iss.tle"))))
    figures = (
        ("Median rate, deg/s", "0.0646 ± 0.005", ".4f"),
        ("Spread in the orbital frame on each side of the turn, deg", "1.5", ".2f"),
        ("The turn, deg", "12.9", ".1f"),
    )
    rows = []
    for number, (name, target, form) in enumerate(figures):
        values = [value for each in pieces for value in each[number]]
        spread = f"{min(values):{form}} to {max(values):{form}}" if values else "not found"
        spread += f" in {len(values)} of them" * (number == 2)
        rows.append([name, target, " and ".join(f"{each:{form}}" for each in whole[number]) or "not found", spread])
    header = ["Figure", "Target", "The whole log", f"{len(pieces)} pieces of 3 h, at 30 s, with five spikes of 100 µT"]
    write_table("iss", header, rows)


def tns0(shared):
    rows = []
    for case, (most_deg, most_deg_s) in TNS0.items():
        folder = shared / "simulated" / case
        result = process(folder / "telemetry.csv")
        score, found = compare(result, folder / "truth.csv").loc["smoother"], result.calibration["magnetometer"]
        true_nt = json.loads((folder / "truth.json").read_text())["magnetometer_bias_nt"]
        error_nt = np.abs(np.subtract(found["bias_nt"], true_nt))
        rows.append(
            [
                f"`{case}`",
                beside_target(score["attitude_rms_deg"], ".2f", most_deg),
                beside_target(score["rate_rms_deg_s"], ".4f", most_deg_s),
                percent(score["good"]),
                percent(score["within_3_sigma"]),
                f"{score['sigma_rms_deg'] / score['attitude_rms_deg']:.1f}",
                f"{error_nt.max():.0f} nT, {max(error_nt / found['bias_sigma_nt']):.1f} sigma",
            ]
        )
    header = ["Pass", "Attitude, deg (target)", "Rate, deg/s (target)", "`good`", "Within 3 sigma", "Sigma over error"]
    write_table("tns0", [*header, "Largest bias error"], rows)


def cubesats(shared):
    cases = [(name, [], False, target) for name, target in CUBESATS.items()]
    cases += [("scrambled", [], True, 0.6), ("wheels", ["star_trackers"], True, 0.8)]
    rows = []
    for name, ignore, turned, target in cases:
        errors, sigmas, good = errors_of(shared / "simulated" / name, ignore, turned)
        rows.append(
            [
                f"`{name}`" + "".join(f", `--ignore {each}`" for each in ignore) + r"\*" * turned,
                beside_target(rms(errors[good]), ".2f", target),
                f"{np.median(np.linalg.norm(errors, axis=1)):.2g}",
                percent(good.mean()),
                percent(np.mean(np.abs(errors) < 3 * sigmas)),
                f"{rms(sigmas[good]) / rms(errors[good]):.1f}",
            ]
        )
    header = ["Pass", "Attitude of `good`, deg (target)", "Median of all, deg", "`good`", "Within 3 sigma"]
    write_table("cubesats", [*header, "Sigma over error"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (flights, suchai3, iss, tns0, cubesats)}
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
