"""The flights that trust.py cuts its passes from: simulated here, or read from folders that hold a true attitude."""

import tempfile
import tomllib
from functools import cached_property
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from attpipe.pipeline import calibrate, ingest, simulate

PASSES_A_FLIGHT = 40
SCENARIOS = {
    path.name.removesuffix(".toml"): tomllib.loads(path.read_text())
    for path in sorted((files("attpipe.data") / "scenarios").iterdir(), key=lambda path: path.name)
}
# A flight's length and sampling, and the steps to which its passes are thinned; all in seconds. None is the scenario's.
FORMS = {
    "usual": (7200, None, (0, 0, 2, 5, 10, 15, 30, 60)),
    "fine": (600, 0.1, (0.1, 0.2, 0.5, 1)),
    "day": (86_400, 30, (30, 60, 120, 300, 600)),
}
ROTA = ("usual", "fine", "usual", "day")
DAY_LONG = ("cubesat-", "tns0-settled", "tns0-tumbling", "tns0-detumble")  # a day of the others takes too long to fly
UNMODELLED_NT = (20, 40, 40, 150)


def flight_number(number):
    return number // (PASSES_A_FLIGHT * len(SCENARIOS)) * len(SCENARIOS) + number % len(SCENARIOS)


class Telemetry:
    """A `table` in the user's own columns, indexed by the rows of its `truth`, and the `profile` that reads it."""

    ephemeris = None  # a file, for an orbit that is in neither

    @cached_property
    def elapsed_ms(self):
        return ((self.table["time"] - self.truth["time"][0]) // pd.Timedelta(milliseconds=1)).to_numpy()

    def cut(self, first_s, length_s, step_s):
        """Each sensor's first reading in each step."""
        since_ms = self.elapsed_ms - round(1000 * first_s)
        inside = (since_ms >= 0) & (since_ms <= 1000 * length_s)
        readings = self.table[inside].drop(columns="time")
        first = readings.notna().groupby(since_ms[inside] // round(1000 * step_s)).cumsum() == 1
        readings = readings.where(first).dropna(how="all")
        return self.table[["time"]].join(readings, how="inner")

    @cached_property
    def calibration(self):
        """From the flight's first half. It knows nothing of any pass's troubles."""
        half = self.cut(0, self.duration_s / 2, max(self.sample_s, self.duration_s / 1200))
        return calibrate(half, self.profile, self.ephemeris)


class Flight(Telemetry):
    """One simulation, as the ground would hold it."""

    def __init__(self, number):
        lap, place = divmod(number, len(SCENARIOS))
        self.scenario, form = list(SCENARIOS)[place], ROTA[(lap + place) % len(ROTA)]
        form = "usual" if form == "day" and not self.scenario.startswith(DAY_LONG) else form
        plan, (longest_s, sample_s, self.steps_s) = SCENARIOS[self.scenario], FORMS[form]
        self.duration_s = longest_s if sample_s else min(longest_s, plan["duration_s"])
        self.sample_s = sample_s or plan["sample_s"]
        unmodelled_nt = int(np.random.default_rng(number).choice(UNMODELLED_NT))
        changes = {"duration_s": self.duration_s, "sample_s": self.sample_s, "field": {"unmodelled_nt": unmodelled_nt}}
        if "law" in plan:  # which keeps its own pace
            changes["law"] = {"period_s": plan["law"].get("period_s", plan["sample_s"])}
        if sample_s:
            changes["instruments"] = {kind: {"period_s": sample_s} for kind in plan.get("instruments", ())}
        with tempfile.TemporaryDirectory() as folder:
            simulation = simulate(self.scenario, seed=number, out=folder, changes=changes, plots=False)
            table = ingest(Path(folder, "pass.bin"), Path(folder, "mission.toml"))
            self.profile = tomllib.loads(Path(folder, "mission.toml").read_text())
        del self.profile["frame"]
        self.profile["orbit"] = {"tle": list(simulation.element_lines)}
        self.truth = simulation.truth
        own = {each.source: table[each.name] / each.factor for each in simulation.profiles[0].channels}
        self.table = pd.DataFrame({"time": table["time"]} | own)
        self.table.index = self.truth["time"].searchsorted(table["time"])


class StoredFlight(Telemetry):
    """From telemetry.csv and truth.csv, which have the same rows; with mission.toml, or else the tns0 profile."""

    steps_s = (0, 0, 0, 2, 5, 10, 15, 30, 60, 120)

    def __init__(self, folder):
        self.scenario, own, orbit = folder.name, folder / "mission.toml", folder / "orbit.tle"
        self.table, self.truth = (pd.read_csv(folder / f"{name}.csv") for name in ("telemetry", "truth"))
        self.table["time"] = self.truth["time"] = pd.to_datetime(self.truth["time"], utc=True)
        profile = own if own.exists() else files("attpipe.data") / "profiles" / "tns0.toml"
        self.profile = tomllib.loads(profile.read_text())
        self.profile.pop("frame", None)
        if not own.exists() and "pd_1" not in self.table:  # a TNS-0 that sent only its field
            self.profile = {
                name: table for name, table in self.profile.items() if name not in ("photodiodes", "uv", "ir")
            }
        if orbit.exists():
            self.profile["orbit"] = {"tle": orbit.read_text().splitlines()[-2:]}
        self.ephemeris = next(folder.glob("orbit.oem"), None)
        self.duration_s, self.sample_s = self.elapsed_ms[-1] / 1000, np.median(np.diff(self.elapsed_ms)) / 1000

    def cut(self, first_s, length_s, step_s):
        """From the next reading, where that is far off: these flights have gaps."""
        next_s = self.elapsed_ms[np.searchsorted(self.elapsed_ms, 1000 * first_s)] / 1000
        return super().cut(next_s if next_s > first_s + length_s / 2 else first_s, length_s, step_s)
