"""The accuracy figures on outside data, and of both TRIADs, in docs/figures.md.

Run: python benchmarks/accuracy.py ../shared
"""

import json
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from attpipe.numerics.vectors import angle_rows_rad
from attpipe.physics.orbit import orbital_frame
from attpipe.pipeline import compare, process, simulate
from attpipe.products.attitude.columns import in_body, vectors

CUBESATS = ("wheels", "wod", "beacons", "bdot", "bare", "held", "stored", "scrambled")
ISS_TURN = pd.Timestamp("2022-01-31 21:12:43", tz="UTC")


def rms(rows):
    return float(np.sqrt(np.nanmean(np.sum(np.square(rows), axis=1))))


def simulated(shared):
    for case in ("tumbling", "magonly", "settled", "fast"):
        folder = shared / "simulated" / case
        result = process(folder / "telemetry.csv")
        score, found = compare(result, folder / "truth.csv").loc["smoother"], result.calibration["magnetometer"]
        error_nt = np.abs(
            np.subtract(found["bias_nt"], json.loads((folder / "truth.json").read_text())["magnetometer_bias_nt"])
        )
        print(
            case,
            score.round(4).to_dict(),
            f"bias {error_nt.max():.0f} nT, {max(error_nt / found['bias_sigma_nt']):.1f} sigma",
        )


def thin_profiles(shared):
    """Each folder's own profile and no flags. Where the body axes are not fixed, after one fixed rotation."""
    cases = [(f"simulated/{name}", ()) for name in CUBESATS] + [("simulated/wheels", ["star_trackers"])]
    for case, ignore in [("flight/hubble", ()), ("flight/gracefo", ()), *cases]:
        folder = shared / case
        result = process(
            folder / "telemetry.csv", folder / "mission.toml" if "stored" not in case else None, ignore=ignore
        )
        table, truth = result.attitude, pd.read_csv(folder / "truth.csv")
        ours, theirs = (Rotation.from_quat(vectors(each, "q_{}", "xyzw")) for each in (table, truth))
        if ignore or "scrambled" in case:
            theirs = theirs * (theirs.inv() * ours).mean()
        errors, sigmas = (ours.inv() * theirs).as_rotvec(degrees=True), vectors(table, "sigma_{}_deg")
        good = (table["quality"] == "good").to_numpy()
        print(
            f"{case} {ignore or ''}: RMS {rms(errors):.3f}, of good {rms(errors[good]):.3f},",
            f"median {np.median(np.linalg.norm(errors, axis=1)):.3f} deg; good {good.mean():.1%};",
            f"within 3 sigma {np.mean(np.abs(errors) < 3 * sigmas):.1%};",
            f"sigma over error {rms(sigmas[good]) / rms(errors[good]):.1f}",
        )


def elfin(folder):
    table = process(folder / "telemetry.csv", folder / "mission.toml").attitude
    theirs = pd.read_csv(folder / "spin_axis.csv")
    rows = np.searchsorted(pd.to_datetime(theirs["time"], utc=True), table["time"]).clip(max=len(theirs) - 1)
    ours = Rotation.from_quat(vectors(table, "q_{}", "xyzw")).apply(vectors(table, "rate_{}_deg_s"))
    good = np.mean(table["quality"] == "good")
    errors_deg = np.degrees(angle_rows_rad(ours, vectors(theirs, "axis_{}")[rows]))
    print(f"ELFIN: median {np.median(errors_deg):.2f}, worst {errors_deg.max():.2f} deg; good {good:.1%}")


def suchai3(folder):
    for path in sorted(folder.glob("suchai3_*.csv")):
        orbit = folder / "sat000052191.txt"
        result = process(path, "suchai3", orbit, ignore=["gyro", "photodiodes"])
        table, lit = result.attitude, result.attitude["sunlit"] > 0.99
        offset = np.nanmean(vectors(table, "rate_{}_deg_s") - vectors(result.telemetry, "gyro_{}_deg_s"), axis=0)
        print(path.name, result.summary["quality"], "mean rate less the gyro's", offset.round(2))
        print("  residuals", np.sqrt(np.nanmean(vectors(table, "mag_residual_{}_nt") ** 2, axis=0)).round())
        cosines = np.maximum(-in_body(table, vectors(table, "sun_gcrs_{}"))[lit], 0)  # as the profile mounts them
        readings = vectors(result.telemetry, "pd_{}", "123")[lit]
        pairs = [(cosines.ravel(), readings.ravel()), *zip(cosines.T, readings.T, strict=True)]
        pairs.append((np.resize(readings.mean(axis=0), readings.size), readings.ravel()))
        print(
            "  correlation: all, sun3, sun2, sun4; all, of their means",
            np.round([np.corrcoef(*pair)[0, 1] for pair in pairs], 3),
        )
        gyro = process(path, "suchai3", orbit).calibration["gyro"]
        print(f"  X bias {gyro['bias_deg_s'][0]:.2f} +- {gyro['bias_sigma_deg_s'][0]:.2f}")


def triads():
    """The estimator's TRIAD with each direction exact, on the same simulated telemetry."""
    for scenario in ("tns0-tumbling", "tns0-settled", "tns1-triad-feedback"):
        scores = {"field": [], "sun": []}
        for seed in range(2):
            with tempfile.TemporaryDirectory() as folder:
                flight = simulate(scenario, seed=seed, out=folder, changes={"duration_s": 6000}, plots=False)
                profile = tomllib.loads(Path(folder, "mission.toml").read_text())
                for primary, rows in scores.items():
                    result = process(Path(folder, "pass.bin"), profile | {"triad": {"primary": primary}})
                    rows.append(compare(result, flight.truth).loc["triad", ["attitude_rms_deg", "within_3_sigma"]])
        print(scenario, {primary: np.mean(rows, axis=0).round(3).tolist() for primary, rows in scores.items()})


def iss_figures(result):
    table = result.attitude
    frame = orbital_frame(vectors(table, "position_gcrs_{}_km"), vectors(table, "velocity_gcrs_{}_km_s"))
    held, before = (
        frame.inv() * Rotation.from_quat(vectors(table, "q_{}", "xyzw")),
        (table["time"] < ISS_TURN).to_numpy(),
    )
    spreads = [
        rms((held[side].mean().inv() * held[side]).as_rotvec(degrees=True)) for side in (before, ~before) if side.any()
    ]
    turns = [
        (event["time"], round(event["angle_deg"], 1)) for event in result.summary["events"] if event["kind"] == "turn"
    ]
    rate_deg_s = result.summary["motion"]["rate_deg_s"]
    return f"{rate_deg_s:.4f} deg/s, spread {np.round(spreads, 2)}, {turns}, {result.summary['quality']}"


def iss(shared):
    path, profile = shared / "flight/iss/astropi_2022-01-31.csv", shared / "missions/astropi.toml"
    print("ISS", iss_figures(process(path, profile)))
    table, rng = pd.read_csv(path), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for first in range(0, len(table) - 2112, 400):
            piece = table.iloc[first : first + 2112 : 6].copy()
            for row in rng.choice(piece.index, 5):
                piece.loc[row, rng.choice(["MagX", "MagY", "MagZ"])] += 100
            piece.to_csv(f"{folder}/piece.csv", index=False)
            print("  from row", first, iss_figures(process(f"{folder}/piece.csv", profile, path.with_name("iss.tle"))))


if __name__ == "__main__":
    root = Path(sys.argv[1])
    simulated(root)
    thin_profiles(root)
    elfin(root / "flight/elfin")
    suchai3(root / "flight/suchai3")
    iss(root)
    triads()
