"""Whether more information ever makes the attitude worse, on each data set that has a truth.

It runs attpipe with everything, attpipe with each sensor left out in turn, and the plain methods that apply. Each
result is appended to a JSON lines file, and one that is there is not run again: after a change, name a new file.

    python benchmarks/baselines.py                          # every set
    python benchmarks/baselines.py basilisk flight/fermi    # some, by name or by folder
    python benchmarks/baselines.py --write                  # and put the table in docs/figures.md
"""

import argparse
import json
import time
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

import plain_methods
from attpipe.ingest.orbits.finding import find_orbit
from attpipe.mission.profile import OPTIONAL_SENSORS, load_profile
from attpipe.physics.environment import Environment
from attpipe.physics.timescale import to_ns
from attpipe.pipeline import InputError, ingest, process
from attpipe.products.attitude.columns import vectors
from attpipe.products.attitude.comparison import attitude_errors_deg, truth_at
from doc_tables import markdown_table, write_table

FLIGHTS = ("flight/fermi", "flight/dmsp", "flight/hubble", "flight/gracefo")
THINNED = {"flight/fermi": "every_30_s.csv"}  # its truth is its own fixes, so only the rows that lack one are scored
NO_BODY_AXES = ("simulated/scrambled",)  # its mirrored magnetometer leaves them unknown by a rotation
NO_DIRECTION = {"gyro", "wheels", "coils", "ir"}
EVERYTHING, WITHOUT = "everything", "without "
LEAST_COVERAGE = 0.95  # of the rows that everything covers; the RMS of fewer would be of the easy ones


class DataSet:
    def __init__(self, shared, name):
        self.name, self.folder = name, shared / name
        self.telemetry = self.folder / THINNED.get(name, "telemetry.csv")
        self.profile = load_profile(own if (own := self.folder / "mission.toml").exists() else "tns0")
        self.table = ingest(self.telemetry, self.profile)
        self.time_ns = to_ns(self.table["time"])
        truth = pd.read_csv(self.folder / "truth.csv")
        self.truth = truth_at(
            truth.assign(time=pd.to_datetime(truth["time"], utc=True, format="ISO8601")), self.time_ns
        )[0]

    @cached_property
    def readings(self):
        orbit = find_orbit(None, [self.telemetry], self.profile, self.table).orbit
        environment = Environment(orbit, self.time_ns)
        time_s = environment.elapsed_s(self.time_ns)
        return plain_methods.Readings(self.profile, self.table, time_s, environment.at(time_s))

    def methods(self, plain_only=False):
        """By name, functions that give the quaternions, the sigmas and which samples are good; or None."""
        present = [name for name in OPTIONAL_SENSORS if self.table.columns.isin(self.profile.columns_of([name])).any()]
        present = [name for name in present if name != "onboard_attitude"]
        own = {EVERYTHING: partial(self._attpipe, [])}
        own |= {
            WITHOUT + name: partial(self._attpipe, [name]) for name in present if set(present) - NO_DIRECTION - {name}
        }
        return ({} if plain_only else own) | {
            "EKF and RTS": lambda: plain_methods.gyro_smoother(self.readings, Rotation.from_quat(self.truth)),
            "spline": lambda: plain_methods.spline(self.readings),
            "fixed rotation": lambda: plain_methods.fixed_rotation(self.readings),
        }

    def _attpipe(self, ignore):
        table = process(self.telemetry, self.profile, ignore=ignore).attitude
        return vectors(table, "q_{}", "xyzw"), vectors(table, "sigma_{}_deg"), (table["quality"] == "good").to_numpy()

    def changes_the_body_axes(self, method):
        """Whether this method leaves out the sensor that defines them, or nothing defines them at all."""
        magnetometer = self.profile.magnetometer
        defining = "magnetometer" if magnetometer and not magnetometer.alignment_sigma_deg else ""
        defining = "star_trackers" if self.profile.star_trackers else defining
        by_the_field_alone = method == "fixed rotation" and defining == "star_trackers"
        return method == WITHOUT + defining or by_the_field_alone or self.name in NO_BODY_AXES

    def run(self, method, function):
        """One line of the results. A method that does not apply, or that gives no attitude, has no score."""
        started, line = time.process_time(), {"set": self.name, "method": method}
        try:
            found = function()
        except InputError as error:
            return line | {"error": error.cause}
        if found is None:
            return line
        rows = np.isfinite(self.truth[:, 0])
        if self.name in THINNED:
            rows &= np.isnan(plain_methods.star_fixes(self.readings)[:, 0])
        line |= score(self.truth[rows], *(each if each is None else each[rows] for each in found))
        return line | {"turned": self.changes_the_body_axes(method), "seconds": round(time.process_time() - started, 1)}


def score(truth, quaternions, sigmas_deg=None, good=None):
    """As it is, and under "turned_" after the one rotation of the body axes that fits best."""
    known = np.isfinite(quaternions[:, 0])
    if not known.any():
        return {"error": "no attitude"}
    found = {"coverage": float(known.mean()), "good": None if good is None else good.mean()}
    ours, theirs = Rotation.from_quat(quaternions[known]), Rotation.from_quat(truth[known])
    for prefix, true in (("", theirs), ("turned_", theirs * (theirs.inv() * ours).mean())):
        errors_deg = attitude_errors_deg(quaternions[known], true.as_quat())
        found[f"{prefix}rms_deg"] = np.sqrt(np.mean(np.sum(errors_deg**2, axis=1)))
        inside = None if sigmas_deg is None else np.mean(np.abs(errors_deg) <= 3 * sigmas_deg[known])
        found[f"{prefix}within_3_sigma"] = inside
    return found


def figure(line, key, turned):
    return line[f"turned_{key}" if turned else key]


def ratio(everything, other):
    """Both are taken after a fixed rotation if the other needs that."""
    return figure(everything, "rms_deg", other["turned"]) / figure(other, "rms_deg", other["turned"])


def cell(line, shares=True):
    """The RMS in deg, marked if it is after a fixed rotation; then the shares that are good and within 3 sigma."""
    if "rms_deg" not in line:
        return line.get("error", "")
    text = f"{figure(line, 'rms_deg', line['turned']):#.3g}".rstrip(".") + r"\*" * line["turned"]
    text += f" on {line['coverage']:.0%} of rows" * (line["coverage"] < LEAST_COVERAGE)
    parts = (line["good"], figure(line, "within_3_sigma", line["turned"])) if shares else ()
    return "; ".join([text, *("-" if each is None else f"{100 * each:.0f} %" for each in parts)])


def summary(lines, names):
    """The header, and a row for each of these sets that has a result."""
    header = ["Data", "Everything", "One left out", "Plain methods", "Best other", "Ratio"]
    rows = []
    for name in names:
        scored = {line["method"]: line for line in lines if line["set"] == name and "rms_deg" in line}
        everything = scored.pop(EVERYTHING, None)
        left_out = [
            f"`{method.removeprefix(WITHOUT)}` {cell(line, False)}"
            for method, line in scored.items()
            if WITHOUT in method
        ]
        plain = [f"{method} {cell(line, False)}" for method, line in scored.items() if WITHOUT not in method]
        rivals = [
            each
            for each in scored.values()
            if everything and each["coverage"] >= LEAST_COVERAGE * everything["coverage"]
        ]
        best = max(rivals, key=partial(ratio, everything), default=None)
        verdict = [f"{best['method']}: {cell(best)}", f"{ratio(everything, best):.2f}"] if best else ["", ""]
        if everything or scored:
            rows.append([f"`{name}`", cell(everything or {}), ", ".join(left_out), ", ".join(plain), *verdict])
    return header, rows


def set_names(shared):
    simulated = [
        path.parent for folder in ("basilisk", "simulated") for path in sorted(shared.glob(f"{folder}/*/truth.csv"))
    ]
    return [path.relative_to(shared).as_posix() for path in simulated] + [
        name for name in FLIGHTS if (shared / name).is_dir()
    ]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sets", nargs="*", help="such as basilisk/dump, dump or basilisk; by default all")
    parser.add_argument("--shared", type=Path, default=Path("../shared"), help="the folder of the data sets")
    parser.add_argument("--results", type=Path, default=Path("baselines.jsonl"))
    parser.add_argument("--plain", action="store_true", help="run only the plain methods")
    parser.add_argument("--write", action="store_true", help="write every set in the results into docs/figures.md")
    options = parser.parse_args(arguments)
    every = set_names(options.shared)
    for wanted in options.sets:
        if not any(wanted in (name, *name.split("/")) for name in every):
            parser.error(f"{options.shared} has no data set '{wanted}'; it has {', '.join(every) or 'none'}")
    if not every:
        parser.error(f"{options.shared} has no data sets; name their folder with --shared")
    names = [name for name in every if not options.sets or {name, *name.split("/")} & set(options.sets)]
    lines = [json.loads(line) for line in options.results.read_text().splitlines()] if options.results.exists() else []
    for name in names:
        data = DataSet(options.shared, name)
        for method, function in data.methods(options.plain).items():
            if not any((line["set"], line["method"]) == (name, method) for line in lines):
                lines.append(line := data.run(method, function))
                with options.results.open("a") as stream:
                    stream.write(json.dumps(line) + "\n")
                if cell(line):
                    print(f"{name}, {method}: {cell(line)}", flush=True)
    if options.write:
        write_table("baselines", *summary(lines, every))
    else:
        print(markdown_table(*summary(lines, names)))


if __name__ == "__main__":
    main()
