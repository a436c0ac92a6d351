"""How often a short simulated pass, with sensors missing or faulty, is wrong while marked good.

Run: python benchmarks/faults.py [TRIALS]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from attpipe.ingest.encoding import encode_frames
from attpipe.mission.profile import MAG_COLUMNS, load_profile
from attpipe.pipeline import calibrate, compare, ingest, process, simulate

DAYS = [("tns0-settled", 11), ("tns0-settled", 12), ("tns0-settled", 13), ("tns0-tumbling", 14)]
FIRST_S = 6000  # of each day, for the earlier calibration that half of the trials start from
DIODES = [f"pd_{number}" for number in range(1, 7)]
IGNORED = [[], [], ["ir"], ["photodiodes", "uv"], ["photodiodes", "uv", "ir"]]
FAULTS = {
    "None": lambda table, one, other, rng: {},
    "A diode at 50 to 90 %": lambda table, one, other, rng: {one: table[one] * rng.uniform(0.5, 0.9)},
    "A dead diode": lambda table, one, other, rng: {one: rng.normal(0.02, 0.01, len(table))},
    "Two diodes swapped": lambda table, one, other, rng: {one: table[other], other: table[one]},
    "All diodes at 85 %": lambda table, one, other, rng: table[DIODES] * 0.85,
    "IR at 70 %": lambda table, one, other, rng: {"ir": table["ir"] * 0.7},
    "A bias step of 1,200 nT an axis": lambda table, one, other, rng: table[MAG_COLUMNS] + rng.normal(0, 1200, 3),
}


def write(table, path):
    path.write_bytes(encode_frames(table, load_profile("tns0")))
    return path


def prepare_day(root, number):
    (scenario, seed), folder = DAYS[number], root / str(number)
    simulate(scenario, seed=seed, out=folder, changes={"duration_s": 86_400, "sample_s": 1}, plots=False)
    calibrate(write(day(folder)[0][:FIRST_S], folder / "pass.first.bin"), out=folder)


@cache
def day(folder):
    return ingest(folder / "pass.bin"), pd.read_parquet(folder / "truth.parquet")


def trial(root, seed):
    rng = np.random.default_rng(seed)
    folder, fault = root / str(rng.integers(len(DAYS))), list(FAULTS)[seed % len(FAULTS)]
    first, length_s = rng.integers(FIRST_S, 84_000), rng.choice([60, 150, 300, 600, 1500])
    table, truth = (
        each[first : first + length_s : step] for step in rng.choice([1, 1, 2, 5, 10], 1) for each in day(folder)
    )
    table = table.assign(**FAULTS[fault](table, *map(str, rng.choice(DIODES, 2, replace=False)), rng))
    options = {"ignore": IGNORED[rng.integers(len(IGNORED))], "calibration": folder if rng.random() < 0.5 else None}
    result = process(write(table, root / f"{os.getpid()}.bin"), orbit=folder / "pass.tle", **options)
    return compare(result, truth).loc["smoother"].to_dict() | {"fault": fault}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        list(pool.map(partial(prepare_day, Path(scratch)), range(len(DAYS))))
        seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 2100)
        scores = pd.DataFrame(pool.map(partial(trial, Path(scratch)), seeds))
    print("| Fault | Passes | Samples `good` | Passes with a `good` sample over 10 deg off | Worst, deg |")
    print("|---|---|---|---|---|")
    for fault, rows in scores.groupby("fault", sort=False):
        good, worst_deg = 100 * rows["good"].mean(), rows["worst_good_deg"]
        print(f"| {fault} | {len(rows)} | {good:.0f} % | {(worst_deg > 10).sum()} | {worst_deg.max():.0f} |")
