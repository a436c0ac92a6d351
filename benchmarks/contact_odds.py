"""Are the probabilities of `attpipe contacts` calibrated? Run: python benchmarks/contact_odds.py

Two orbits of simulated telemetry are processed, and the truth flies on for twelve hours more.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation
from skyfield.api import EarthSatellite, load, wgs84

from attpipe.pipeline import contacts, process, simulate
from attpipe.products.attitude.columns import vectors
from doc_tables import write_table

HOURS, TELEMETRY_S, HALF_WIDTH_DEG = 12, 11_100, 60
RANGES = {"Under 5 %": 0.05, "5 to 35 %": 0.35, "35 to 65 %": 0.65, "65 to 95 %": 0.95, "Over 95 %": 1}


def trials(scenario, seeds, stations):
    """A row for each forecast pass, with what really happened at its peak."""
    changes = {
        "duration_s": TELEMETRY_S + HOURS * 3600 + 60,
        "sample_s": 10,
        "faults": [{"kind": "dropout", "start_s": TELEMETRY_S}],
    }
    found = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            folder, rng = Path(name), np.random.default_rng(seed)
            flight = simulate(scenario, seed=seed, out=folder, changes=changes, plots=False)
            process(folder / "pass.bin", out=folder / "result")
            truth, satellite = flight.truth.set_index("time"), EarthSatellite(*flight.element_lines)
            for place in zip(rng.uniform(-50, 50, stations), rng.uniform(-180, 180, stations), strict=True):
                table = contacts(folder / "result", place, hours=HOURS, members=60)
                if len(table):
                    peaks = load.timescale().from_datetimes(list(table["peak"].dt.to_pydatetime()))
                    sight = (satellite - wgs84.latlon(*place)).at(peaks)
                    axis = Rotation.from_quat(vectors(truth.loc[table["peak"]], "q_{}", "xyzw")).apply([0, 0, 1])
                    cosine = -np.sum(axis * sight.position.km.T, axis=1) / sight.distance().km
                    hit = cosine >= np.cos(np.radians(HALF_WIDTH_DEG))
                    found.append(table.assign(hit=hit, true_elevation_deg=sight.altaz()[0].degrees))
    return pd.concat(found, ignore_index=True)


def column(scenario):
    """For each range of forecasts: the number of passes, their mean forecast, and how often it came true."""
    table = trials(scenario, range(10, 22), stations=10)
    groups = table.groupby(pd.cut(table["probability"], [0, *RANGES.values()], include_lowest=True), observed=False)
    cells = [
        f"{len(own)}; {100 * own['probability'].mean():.0f} %; {100 * own['hit'].mean():.0f} %" if len(own) else "0"
        for _, own in groups
    ]
    return [*cells, f"{table['spread_deg'].median():.1f} deg"]


if __name__ == "__main__":
    scenarios = ("tns0-settled", "tns0-tumbling")
    rows = zip([*RANGES, "Median spread of the antenna"], *map(column, scenarios), strict=True)
    write_table("contacts", ["Forecast", *(f"`{each}`" for each in scenarios)], list(rows))
