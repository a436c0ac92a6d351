"""Whether the gain along a spin axis is within its sigma, where the axis wanders near the normal of the field's plane.

The field along that axis is then small, and a larger gain could explain it by less wander. The passes are simulated.

Run: python benchmarks/spinner_gain.py FIRST_SEED COUNT
"""

import sys

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from attpipe.physics.environment import Environment
from attpipe.physics.orbit import ElementHistory
from attpipe.physics.timescale import to_ns
from attpipe.pipeline import calibrate

LINES = [
    fix_checksum("1 99999U 17001A   17231.45833333  .00000000  00000-0  10000-3 0    00"),
    fix_checksum("2 99999  51.6400 342.0000 0005000  57.0000 100.0000 15.55000000    00"),
]
SAMPLES, STEP_S, SPIN_DEG_S, WANDER_RAD_S_0_5, NOISE_NT = 750, 2.0, 15.0, 1e-3, 150.0


def gain_error_sigmas(seed):
    """Of the Z axis, whose true gain is one."""
    rng, time_s = np.random.default_rng(seed), STEP_S * np.arange(SAMPLES)
    times = pd.Timestamp("2017-08-19 11:00", tz="UTC") + pd.to_timedelta(time_s + rng.integers(20_000), unit="s")
    environment = Environment(ElementHistory([Satrec.twoline2rv(*LINES)]), to_ns(pd.Series(times)))
    field_nt = environment.field_gcrs_nt(time_s)
    to_normal = Rotation.align_vectors(np.linalg.svd(field_nt, full_matrices=False)[2][2], [0, 0, 1])[0]
    wander_rad = np.cumsum(WANDER_RAD_S_0_5 * STEP_S**0.5 * rng.normal(size=(SAMPLES, 3)) * [1, 1, 0], axis=0)
    spin = Rotation.from_rotvec(np.outer(time_s * SPIN_DEG_S, [0, 0, 1]), degrees=True)
    read_nt = (to_normal * Rotation.from_rotvec(wander_rad) * spin).inv().apply(field_nt)
    table = pd.DataFrame(read_nt + NOISE_NT * rng.normal(size=(SAMPLES, 3)), columns=list("xyz")).assign(time=times)
    profile = {"name": "spinner", "orbit": {"tle": LINES}, "magnetometer": {"columns": list("xyz"), "unit": "nT"}}
    found = calibrate(table, profile)["magnetometer"]
    return (found["gain"][2][2] - 1) / found["gain_sigma"][2][2]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    errors = np.array([gain_error_sigmas(seed) for seed in range(first, first + count)])
    print(f"{np.sum(np.abs(errors) < 3)} of {count} are within 3 sigma.")
    print(f"Their mean is {errors.mean():.2f} sigma, and their scatter {errors.std():.2f}.")
