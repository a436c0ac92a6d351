"""The accuracy and the speed of `pointing` and of a CK: python benchmarks/pointing.py ../shared/basilisk/imager

The folder has a simulated telemetry.csv with GPS positions, its truth.csv and its mission.toml. Needs spiceypy.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import spiceypy
from scipy.spatial.transform import Rotation
from skyfield.api import load, wgs84
from skyfield.framelib import itrs

import attpipe

RADII_KM = 6378.137, 6378.137, 6356.752314245
EVENTS, REPEATS = 1_000_000, 3


def intercepts_km(times, positions_km, axes_gcrs, positions_are_itrs):
    to_itrs = itrs.rotation_at(load.timescale(builtin=True).from_datetimes(list(times.to_pydatetime())))
    axes = np.einsum("ijn,nj->ni", to_itrs, axes_gcrs)
    positions_km = positions_km if positions_are_itrs else np.einsum("ijn,nj->ni", to_itrs, positions_km)
    return np.array([spiceypy.surfpt(p.copy(), a.copy(), *RADII_KM) for p, a in zip(positions_km, axes, strict=True)])


def show(name, errors, unit):
    print(f"{name}: RMS {np.sqrt(np.mean(np.square(errors))):.2g} {unit}, largest {np.max(errors):.2g} {unit}")


def accuracy(folder, result):
    fixes = pd.read_csv(folder / "telemetry.csv").dropna(subset="gps_x")
    truth = pd.read_csv(folder / "truth.csv").set_index("time").loc[fixes["time"]]
    table = attpipe.pointing(result, "+Z", at=fixes[["time"]])
    times, fixes_km = pd.DatetimeIndex(table["time"]), fixes.filter(like="gps_").to_numpy() / 1000
    true = Rotation.from_quat(truth.filter(like="q_").to_numpy(copy=True)).apply([0, 0, 1])
    ours = Rotation.from_euler("ZY", table[["ra_deg", "dec_deg"]] * [1, -1], degrees=True).apply([1, 0, 0])
    errors_deg = np.degrees(np.linalg.norm(np.cross(ours, true), axis=1))
    show("The axis against the truth", errors_deg, "deg")
    print(f"Its RMS sigma: {np.sqrt(np.mean(table['sigma_deg'] ** 2)):.2g} deg")
    ground_km = wgs84.latlon(table["ground_lat_deg"].to_numpy(), table["ground_lon_deg"].to_numpy()).itrs_xyz.km.T
    true_km = intercepts_km(times, fixes_km, true, True)
    show("The ground point against the truth", 1000 * np.linalg.norm(ground_km - true_km, axis=1), "m")

    # With no time offset on record, the result's own positions are used as they stand.
    plain = attpipe.Result(result.telemetry, result.attitude.dropna(subset="q_w"), {}, result.summary)
    table, positions_km = attpipe.pointing(plain, "+Z"), plain.attitude.filter(like="position_gcrs").to_numpy()
    times = pd.DatetimeIndex(table["time"])
    theirs_km = intercepts_km(times, positions_km, result.attitude_at(times).apply([0, 0, 1]), False)
    ground_km = wgs84.latlon(table["ground_lat_deg"].to_numpy(), table["ground_lon_deg"].to_numpy()).itrs_xyz.km.T
    show("The ground point against SPICE's surfpt", 1000 * np.linalg.norm(ground_km - theirs_km, axis=1), "m")


def random_times(result, count):
    known = result.attitude.dropna(subset="q_w")["time"]
    first_us, last_us = known.iloc[0].value // 1000, known.iloc[-1].value // 1000
    return pd.to_datetime(np.sort(np.random.default_rng(0).integers(first_us, last_us, count)), unit="us", utc=True)


def kernel(result, work):
    attpipe.export(result, "ck", work / "a.bc", naif_id=-999)
    spiceypy.furnsh([str(work / f"a.{suffix}") for suffix in ("bc", "tsc", "tf", "tls")])
    samples = pd.DatetimeIndex(result.attitude.dropna(subset="q_w")["time"])
    for name, times in (("at the samples", samples), ("between them", random_times(result, 20_000))):
        epochs = spiceypy.str2et(list(times.strftime("%Y-%m-%dT%H:%M:%S.%f")))
        found = Rotation.from_matrix([spiceypy.pxform(spiceypy.frmnam(-999_000), "J2000", et) for et in epochs])
        show(f"pxform {name}", 3600 * np.degrees((result.attitude_at(times).inv() * found).magnitude()), "arcsec")


def least_s(job):
    """Of processor time, so that other work on the machine counts for little."""
    spans_s = []
    for _ in range(REPEATS):
        started = time.process_time()
        job()
        spans_s.append(time.process_time() - started)
    return min(spans_s)


def speed(result, work):
    """The base reads the same events, with their times, and writes the same finished table. It computes nothing."""
    events = work / "events.csv"
    stamps = np.datetime_as_string(random_times(result, EVENTS).tz_localize(None).to_numpy(), "us", "UTC")
    pd.DataFrame({"event": np.arange(EVENTS), "time": stamps}).to_csv(events, index=False)
    table = attpipe.pointing(result, "+Z", at=events)
    arrow = pa.Table.from_pandas(table)
    reading_s = {
        "pandas": least_s(lambda: pd.to_datetime(pd.read_csv(events, dtype=str)["time"], format="ISO8601")),
        "pyarrow": least_s(lambda: pyarrow.csv.read_csv(events)),
    }
    writers = {
        "csv": {
            "pandas": lambda path: table.to_csv(path, index=False),
            "pyarrow": lambda path: pyarrow.csv.write_csv(arrow, path),
        },
        "parquet": {"pandas": table.to_parquet, "pyarrow": lambda path: pyarrow.parquet.write_table(arrow, path)},
    }
    for suffix, by_library in writers.items():
        ours_s = least_s(lambda out=work / f"ours.{suffix}": attpipe.pointing(result, "+Z", at=events, out=out))
        for library, write in by_library.items():
            base_s = reading_s[library] + least_s(lambda write=write: write(work / "base"))
            print(
                f"{EVENTS:,} events to {suffix}: {ours_s:.1f} s, {ours_s / base_s:.2f} times {library}'s {base_s:.1f} s"
            )


def main(folder):
    result = attpipe.process(folder / "telemetry.csv", folder / "mission.toml")
    with tempfile.TemporaryDirectory() as name:
        accuracy(folder, result)
        kernel(result, Path(name))
        speed(result, Path(name))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
