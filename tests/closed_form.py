"""Simulated flights whose attitude is a formula, so that no model of the estimator's or the simulator's made it."""

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from attpipe.physics.environment import Environment
from attpipe.physics.orbit import ElementHistory, orbital_frame
from attpipe.physics.timescale import to_ns
from attpipe.pipeline import process
from attpipe.products.attitude.columns import vectors

LINES = [
    fix_checksum("1 99999U 17001A   17231.45833333  .00000000  00000-0  10000-3 0    00"),
    fix_checksum("2 99999  74.0000 342.0000 0005000  57.0000 100.0000 15.20000000    00"),
]
FIELD, SUN = ["bx", "by", "bz"], ["sx", "sy", "sz"]
BIAS_NT, GAIN = np.array([4000.0, -6000, 2500]), np.array([[1.03, 0.01, 0], [0.01, 0.98, -0.01], [0, -0.01, 1.01]])


class Flight:
    def __init__(self, time_s, seed=0):
        self.time_s, self.rng = np.asarray(time_s, float), np.random.default_rng(seed)
        self.times = pd.Series(pd.Timestamp("2017-08-19 11:00", tz="UTC") + pd.to_timedelta(self.time_s, unit="s"))
        self.environment = Environment(ElementHistory([Satrec.twoline2rv(*LINES)]), to_ns(self.times))
        self.around = self.environment.at(self.time_s - self.time_s[0])
        self.orbital = orbital_frame(self.around.position_gcrs_km, self.around.velocity_gcrs_km_s)

    def fixed(self):
        return Rotation.random(None, self.rng)

    def spinning(self, rate_deg_s, axis_body=(0.6, 0, 0.8)):
        return self.fixed() * Rotation.from_rotvec(np.outer(self.time_s * rate_deg_s, axis_body), degrees=True)

    def read(self, attitude, gain=GAIN, noise_nt=100.0, sun=False):
        """The telemetry. The attitude is kept as the truth."""
        self.truth, count = attitude * Rotation.identity(len(self.time_s)), len(self.time_s)
        table = pd.DataFrame({"time": self.times})
        table[FIELD] = self.truth.inv().apply(self.around.field_gcrs_nt) @ gain + BIAS_NT
        table[FIELD] += noise_nt * self.rng.normal(size=(count, 3))
        if sun:
            seen = self.truth.inv().apply(self.around.sun_gcrs) + 0.005 * self.rng.normal(size=(count, 3))
            table[SUN] = seen * (self.around.sunlit > 0.5)[:, None]
        return table

    def process(self, table, magnetometer=(), calibration=None, **tables):
        profile = {"name": "made", "orbit": {"tle": LINES}, **tables}
        profile["magnetometer"] = {"columns": FIELD, "unit": "nT", **dict(magnetometer)}
        profile |= {"sun_vectors": [{"columns": SUN}]} if "sx" in table else {}
        return process(table, profile, calibration=calibration)

    def errors_deg(self, result):
        """About the body axes; NaN where there is no estimate."""
        quaternions, errors = vectors(result.attitude, "q_{}", "xyzw"), np.full((len(self.time_s), 3), np.nan)
        known = np.isfinite(quaternions[:, 0])
        errors[known] = (Rotation.from_quat(quaternions[known]).inv() * self.truth[known]).as_rotvec(degrees=True)
        return errors

    def check(self, result, limit_deg, good_share=0.95):
        """Mostly good, right where it is good, and inside its error bars everywhere."""
        errors_deg, good = self.errors_deg(result), (result.attitude["quality"] == "good").to_numpy()
        assert good.mean() >= good_share, result.summary["warnings"]
        assert not good.any() or np.sqrt(np.mean(np.sum(errors_deg[good] ** 2, axis=1))) < limit_deg
        assert np.mean(np.abs(errors_deg) > 3 * vectors(result.attitude, "sigma_{}_deg")) <= 0.05


def models(result):
    return [arc["model"] for arc in result.summary["arcs"]]


def finds(result, words):
    return any(words in line for line in result.summary["findings"])
