"""Whether `good` means good: simulated passes of every scenario, with thin profiles, faults and mistakes.

    python benchmarks/trust.py run trust.jsonl --first 1000000 --count 3000 --workers 2
    python benchmarks/trust.py sum trust.jsonl [--write]
    python benchmarks/trust.py one 1000417 FOLDER

`run` appends a line a pass, and passes over those that the file has, so it can be stopped and started again. A pass's
number is its seed. Each round of 40 passes a scenario is cut from one flight of each, so numbers that are a round apart
(520, with 13 scenarios) share no flight. With `--flights`, they are cut from those folders in turn;
with `--every 3` as well, only every third pass is. `--each 10` takes only ten passes of a flight, so that a run that
is stopped early has met more flights. One pass in twenty is estimated in two blocks, as a long one would be.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import copy
import json
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import tomli_w
from flights import PASSES_A_FLIGHT, SCENARIOS, Flight, StoredFlight, flight_number
from scipy.spatial.transform import Rotation
from troubles import PROFILES, TROUBLES, Pass, apply_some

from attpipe.estimation import history, recording
from attpipe.pipeline import InputError, process
from doc_tables import markdown_table, write_table

WRONG_DEG, RIGHT_DEG = 10, 3
# Most of a short pass's cost is fixed, and the shortest seldom have a good sample to judge.
SAMPLES = (15, 30, 60, 100, 150, 150, 300, 300, 600, 600)
SHORTEST_S = 60
IN_BLOCKS_EVERY = 20
UNKNOWN_DEG = 30  # the report draws no attitude with a larger sigma
BINS = (0, 0.2, 0.4, 0.6, 0.8, 0.95, 1)  # of the probability
TOLERANCES_DEG = (0.05, 0.2, 1, 3, 10, 20)
QUATERNION, SIGMAS = [f"q_{axis}" for axis in "xyzw"], [f"sigma_{axis}_deg" for axis in "xyz"]


def make_pass(number, flight):
    """The pass, and what was drawn for it."""
    rng = np.random.default_rng([1, number])
    step_s = max(float(rng.choice(flight.steps_s)), flight.sample_s)
    length_s = float(np.clip(step_s * rng.choice(SAMPLES), SHORTEST_S, flight.duration_s))
    first_s = int(rng.uniform(0, flight.duration_s - length_s))
    case = Pass(flight.cut(first_s, length_s, step_s), copy.deepcopy(flight.profile), rng)
    (profile,) = apply_some(PROFILES, 1, case)
    troubles = apply_some(TROUBLES, rng.choice(3, p=[0.3, 0.55, 0.15]), case)
    calibrated = case.profile == flight.profile and rng.random() < 0.4
    about = {"number": number, "scenario": flight.scenario, "first_s": first_s, "length_s": length_s, "step_s": step_s}
    return case, about | {"profile": profile, "troubles": troubles, "calibrated": bool(calibrated)}


def truth_of(case, flight):
    """The true attitude when each row was read, under the stamp that the row bears."""
    rows = case.table[case.table.index >= 0]
    return flight.truth.loc[rows.index].assign(time=rows["time"]).reset_index(drop=True)


def score(attitude, truth):
    """Counts and sums of squares, which add up over passes."""
    rows = attitude.merge(truth[["time", *QUATERNION]], on="time", suffixes=("", "_true"))
    counts = {"samples": len(rows), "unscored_good": int((attitude["quality"] == "good").sum())}
    rows = rows.dropna(subset=QUATERNION)
    if rows.empty:
        return counts
    found, true = (Rotation.from_quat(np.array(rows[[name + end for name in QUATERNION]])) for end in ("", "_true"))
    errors_deg, sigmas_deg = (found.inv() * true).as_rotvec(degrees=True), rows[SIGMAS].to_numpy()
    angles_deg, good = np.linalg.norm(errors_deg, axis=1), (rows["quality"] == "good").to_numpy()
    covered = (np.abs(errors_deg) <= 3 * sigmas_deg).mean(axis=1)
    sharp = (rows["linear_sigma_deg"] < RIGHT_DEG).to_numpy() if "linear_sigma_deg" in rows else np.zeros_like(good)
    sums = {
        "sharp": sharp.sum(),
        "sharp_wrong": (sharp & (angles_deg > WRONG_DEG)).sum(),
        "unscored_good": counts["unscored_good"] - good.sum(),
        "good": good.sum(),
        "good_wrong": (good & (angles_deg > WRONG_DEG)).sum(),
        "worst_good_deg": angles_deg[good].max(initial=0),
        "right": (angles_deg <= RIGHT_DEG).sum(),
        "right_weak": (~good & (angles_deg <= RIGHT_DEG)).sum(),
        "right_unknown": (~good & (angles_deg <= RIGHT_DEG) & (np.linalg.norm(sigmas_deg, axis=1) > UNKNOWN_DEG)).sum(),
        "weak": (~good).sum(),
        "good_covered": covered[good].sum(),
        "weak_covered": covered[~good].sum(),
        "good_error_deg2": np.sum(errors_deg[good] ** 2),
        "good_sigma_deg2": np.sum(sigmas_deg[good] ** 2),
    }
    chances = rows["probability"].to_numpy()
    bins = [
        np.histogram(chances, BINS, weights=each)[0].tolist()
        for each in (None, chances, 1.0 * (angles_deg <= WRONG_DEG))
    ]
    marks = {each: rows[f"good_{each}"].to_numpy() for each in TOLERANCES_DEG if f"good_{each}" in rows}
    tolerances = [[int(kept.sum()), int((kept & (angles_deg > each)).sum())] for each, kept in marks.items()]
    return counts | {name: value.item() for name, value in sums.items()} | {"bins": bins, "tolerances": tolerances}


def with_more_verdicts(attitude, blocks, contexts):
    """Add the smoother's own sigma of the whole angle, before the verdict widens it, which shows the solver's part
    alone; and what would be good under each tolerance."""
    added = {f"good_{each}": np.zeros(len(attitude), dtype=bool) for each in TOLERANCES_DEG}
    added["linear_sigma_deg"] = np.full(len(attitude), np.nan)
    for block, context in zip((block for block in blocks if block.fit), contexts, strict=True):
        verdicts = (recording.judge(block.fit, replace(context, tolerance_deg=each)) for each in TOLERANCES_DEG)
        for column, values in zip(
            added.values(), [*(each.good for each in verdicts), block.fit.sigma_deg], strict=True
        ):
            column[block.first :][block.kept] = values[block.kept]
    return pd.concat([attitude, pd.DataFrame(added, attitude.index)], axis=1)


def try_pass(number, flight, folder=None):
    case, line = make_pass(number, flight)
    truth = truth_of(case, flight)
    if folder:
        folder.mkdir(parents=True)
        case.table.to_csv(folder / "telemetry.csv", index=False)
        (folder / "mission.toml").write_text(tomli_w.dumps(case.profile))
        truth.to_csv(folder / "truth.csv", index=False)
    try:
        earlier = flight.calibration if line["calibrated"] else None
        if folder and earlier:
            (folder / "earlier-calibration.json").write_text(json.dumps(earlier, default=np.ndarray.tolist))
        table = case.table.reset_index(drop=True)
        sizes = {"BLOCK_SAMPLES": history.BLOCK_SAMPLES}
        if number % IN_BLOCKS_EVERY == 0 and len(table) >= 100:
            sizes = {"BLOCK_SAMPLES": 2 * len(table) // 3, "OVERLAP_SAMPLES": len(table) // 6}
        with (
            patch.object(history, "record", wraps=history.record) as recorded,
            patch.object(recording, "judge", wraps=recording.judge) as judged,
            patch.multiple(history, **sizes),
        ):
            result = process(table, case.profile, flight.ephemeris, folder and folder / "result", calibration=earlier)
    except Exception as error:  # a crash is a finding, and must not end the run
        if folder:
            raise
        outcome = "refused" if isinstance(error, InputError) else "crashed"
        return line | {"outcome": outcome, "samples": len(truth), "cause": f"{type(error).__name__}: {error}"[:300]}
    attitude = result.attitude
    if not result.summary["normal_points_s"]:  # or the blocks' rows would not be the pass's
        attitude = with_more_verdicts(
            attitude, *([call.args[1] for call in each.call_args_list] for each in (recorded, judged))
        )
    line |= {"outcome": "done", "blocks": recorded.call_count, "weak_causes": result.summary["weak"]}
    return line | score(attitude, truth)


stored_flight, simulated_flight = cache(StoredFlight), lru_cache(maxsize=1)(Flight)


def flight_of(number, folders=(), every=1):
    if folders and number % every == 0:
        return stored_flight(folders[number // every % len(folders)])
    return simulated_flight(flight_number(number))


def by_flight(numbers, each=PASSES_A_FLIGHT):
    """The numbers in groups that share a simulated flight, with only the first `each` passes of a flight."""
    groups = {}
    for number in sorted(numbers):
        if number // len(SCENARIOS) % PASSES_A_FLIGHT < each:
            groups.setdefault(flight_number(number), []).append(number)
    return list(groups.values())


def try_passes(path, folders, every, numbers):
    for number in numbers:
        started_s = time.process_time()
        flight = flight_of(number, folders, every)
        flown_s = time.process_time()
        line = try_pass(number, flight) | {"flying_s": flown_s - started_s}
        with path.open("a") as file:  # one short write, so workers' lines do not mix
            file.write(json.dumps(line | {"processing_s": time.process_time() - flown_s}) + "\n")


def read_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def run(path, first, count, workers, folders=(), every=1, each=PASSES_A_FLIGHT):
    groups = by_flight(set(range(first, first + count)) - {line["number"] for line in read_lines(path)}, each)
    if workers == 1:
        list(map(partial(try_passes, path, folders, every), groups))
    else:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            list(pool.map(partial(try_passes, path, folders, every), groups))


def figures(passes):
    total, with_good = passes.sum(numeric_only=True), passes[passes["good"] > 0]

    def share(part, whole):
        return f"{total[part] / total[whole]:.1%}" if total[whole] else "-"

    sharp, wrong = ((passes[name] / passes["samples"]).sum() for name in ("sharp", "sharp_wrong"))  # passes weigh alike
    ratios = np.sqrt(with_good["good_sigma_deg2"] / with_good["good_error_deg2"])
    pooled = np.sqrt(total["good_sigma_deg2"] / total["good_error_deg2"]) if len(with_good) else np.nan
    return {
        "Passes": len(passes),
        "With a good sample": len(with_good),
        f"With one over {WRONG_DEG} deg off": int((passes["good_wrong"] > 0).sum()),
        "Such samples": int(total["good_wrong"]),
        "Worst good, deg": f"{passes['worst_good_deg'].max():.1f}",
        "Samples good": share("good", "samples"),
        f"Within {RIGHT_DEG} deg, but weak": share("right_weak", "right"),
        f"Of those, with a sigma over {UNKNOWN_DEG} deg": share("right_unknown", "right_weak"),
        "Sigma over error of good (median pass)": f"{pooled:.2f} ({ratios.median():.2f})" if len(ratios) else "-",
        "Good within 3 sigma": share("good_covered", "good"),
        "Weak within 3 sigma": share("weak_covered", "weak"),
        f"Linear sigma under {RIGHT_DEG} deg, but wrong": f"{wrong / sharp:.1%}" if sharp else "-",
    }


def reliability(lines):
    """For each bin of the probability: its passes and samples, their mean probability, and the share that is right."""
    bins = np.array([line["bins"] for line in lines if "bins" in line]).reshape(-1, 3, len(BINS) - 1)
    return [
        (f"{low} to {high}", int(passes), int(samples), stated / samples, right / samples)
        for low, high, passes, (samples, stated, right) in zip(
            BINS, BINS[1:], (bins[:, 0] > 0).sum(axis=0), bins.sum(axis=0).T, strict=False
        )
        if samples
    ]


def by_tolerance(lines):
    """The rows of a table with a column for each tolerance."""
    lines = [line for line in lines if line.get("tolerances")]
    good, beyond = np.array([line["tolerances"] for line in lines]).reshape(-1, len(TOLERANCES_DEG), 2).T
    return [
        ["Passes with a `good` sample", *(good > 0).sum(axis=1)],
        ["With one beyond the tolerance", *(beyond > 0).sum(axis=1)],
        ["`good` samples beyond it", *(f"{each:.2%}" for each in beyond.sum(axis=1) / np.maximum(good.sum(axis=1), 1))],
    ]


def summary(lines, write=False):
    """The tables and the failures, as text. With `write`, the first table and the last two go into the manual."""
    passes = pd.DataFrame(lines).drop_duplicates("number", keep="last").sort_values("number")
    sums = ["good", "good_wrong", "worst_good_deg", "right", "right_weak", "weak", "good_covered", "weak_covered"]
    for name in (*sums, "good_error_deg2", "good_sigma_deg2", "unscored_good", "sharp", "sharp_wrong", "right_unknown"):
        passes[name] = passes[name].fillna(0) if name in passes else 0
    by_trouble = passes.explode("troubles").fillna({"troubles": "none"})
    # A short pass can fit a wrong orbit as well as the right one, so those passes are also counted apart.
    right_orbit = passes[~passes["troubles"].map(lambda names: "another_orbit" in names)]
    is_bundled = passes["scenario"].isin(SCENARIOS)
    tables = {
        "Set": [
            ("All", passes),
            ("Bundled scenarios", passes[is_bundled]),
            ("Other simulators", passes[~is_bundled]),
            ("In two blocks", passes[passes.reindex(columns=["blocks"])["blocks"] > 1]),
            ("The right orbit", right_orbit),
        ],
        "Scenario, the right orbit": right_orbit.groupby("scenario"),
        "Scenario, no trouble": by_trouble[by_trouble["troubles"] == "none"].groupby("scenario"),
        "Profile": passes.groupby("profile"),
        "Trouble": by_trouble.groupby("troubles"),
        "Step, s": passes.groupby("step_s"),
    }
    text = []

    def show(header, body, in_the_manual_as=None):
        text.append(markdown_table(header, body))
        if write and in_the_manual_as:
            write_table(in_the_manual_as, header, body)

    for title, groups in tables.items():
        rows, header = {name: figures(group) for name, group in groups if len(group)}, [title, *figures(passes)]
        body = [[name, *row.values()] for name, row in rows.items()]
        show(header, body, "trust" if title == "Set" else None)
    header = ["Probability", "Passes", "Samples", "Its mean", f"Within {WRONG_DEG} deg"]
    body = [[*row, f"{stated:.1%}", f"{right:.1%}"] for *row, stated, right in reliability(lines)]
    show(header, body, "probability")
    show(["Tolerance, deg", *TOLERANCES_DEG], by_tolerance(lines), "tolerances")
    text += [
        f"Lengths {passes['length_s'].min():.0f} to {passes['length_s'].max():.0f} s. "
        f"Outcomes: {passes['outcome'].value_counts().to_dict()}. "
        f"Good samples with no truth (repeats, or moved stamps): {passes['unscored_good'].sum():.0f}.",
        f"Processor time a pass: {passes['processing_s'].mean():.2f} s, and {passes['flying_s'].mean():.2f} s to fly.",
    ]
    for _, row in passes[(passes["good_wrong"] > 0) | (passes["outcome"] != "done")].iterrows():
        what = f"good and {row['worst_good_deg']:.0f} deg off" if row["outcome"] == "done" else row["cause"]
        made = f"{row['length_s']:.0f} s at {row['step_s']} s, {row['profile']}, {row['troubles']}"
        text.append(f"{row['number']} ({row['scenario']}, {made}): {what}")
    return "\n".join(text)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    many, total, one = (commands.add_parser(name) for name in ("run", "sum", "one"))
    for command in (many, total):
        command.add_argument("file", type=Path)
    for name, default in (("first", 0), ("count", 3000), ("workers", 1), ("each", PASSES_A_FLIGHT)):
        many.add_argument(f"--{name}", type=int, default=default)
    total.add_argument("--write", action="store_true", help="put the totals into docs/figures.md")
    one.add_argument("number", type=int)
    one.add_argument("folder", type=Path, help="a new one, for the pass's files and its result")
    for command in (many, one):
        command.add_argument("--flights", nargs="+", type=Path, default=(), help="folders, in place of simulations")
        command.add_argument("--every", type=int, default=1, help="one pass in this many is from those folders")
    options = parser.parse_args()
    if options.command == "one":
        flight = flight_of(options.number, options.flights, options.every)
        print(json.dumps(try_pass(options.number, flight, options.folder), indent=1))
        return
    if options.command == "run":
        run(options.file, options.first, options.count, options.workers, options.flights, options.every, options.each)
    lines = read_lines(options.file)
    print(summary(lines, getattr(options, "write", False)) if lines else f"{options.file} has no passes")


if __name__ == "__main__":
    main()
