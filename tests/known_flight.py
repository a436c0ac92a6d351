"""A result whose attitude and orbit are known at every instant, for the tests of pointing and of SPICE kernels."""

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from attpipe.estimation.columns import as_table, blank_columns
from attpipe.numerics.columns import named
from attpipe.physics.field import igrf_gcrs_nt
from attpipe.physics.orbit import ElementHistory, mean_elements
from attpipe.pipeline import Result

START = pd.Timestamp("2016-12-31 23:50Z")
LEAP_S = 600  # the stamps' seconds from the start at which a leap second has just passed
ORBIT = ElementHistory([mean_elements(START.value, 15.2, 0.001, [97.5, 40, 0, 20])])
COVARIANCE_DEG2 = 1e-4 * np.array([[4, 1.5, -1], [1.5, 1, 0.2], [-1, 0.2, 9]])


def times_of(seconds):
    return START + pd.to_timedelta(np.round(np.asarray(seconds) * 1e6).astype(int), unit="us")


def coning(seconds, speed=1.0):
    """The attitude, and the body rate in rad/s."""
    elapsed_s = seconds + (seconds >= LEAP_S)
    precession, spin = speed * np.array([0.002, 0, 0.01]), speed * np.array([0, 0.008, 0])
    inner = Rotation.from_rotvec(np.outer(elapsed_s, spin))
    return Rotation.from_rotvec(np.outer(elapsed_s, precession)) * inner, inner.inv().apply(precession) + spin


def state_gcrs(seconds):
    """SGP4 counts UTC, and would stand still for the leap second."""
    return ORBIT.state_gcrs(times_of(seconds + (seconds >= LEAP_S) - 1 - 86_400).as_unit("ns").asi8)


def result_of(seconds, speed=1.0, offset_s=0.0, offset_sigma_s=1.0, orbit="elements", **columns):
    """As a fit leaves it, with its references at each stamp plus the time offset."""
    seconds = np.asarray(seconds, float)
    times, (attitude, rates_rad_s) = pd.Series(times_of(seconds).as_unit("ns")), coning(seconds, speed)
    position_km, velocity_km_s = state_gcrs(seconds + offset_s)
    filled = named("q_{}", attitude.as_quat()) | named("rate_{}_deg_s", np.degrees(rates_rad_s))
    filled |= named("position_gcrs_{}_km", position_km) | named("velocity_gcrs_{}_km_s", velocity_km_s)
    filled |= named("igrf_gcrs_{}_nt", igrf_gcrs_nt(pd.DatetimeIndex(times).asi8, position_km))
    filled |= {f"sigma_{axis}_deg": COVARIANCE_DEG2[k, k] ** 0.5 for k, axis in enumerate("xyz")}
    filled |= {
        f"covariance_{a}{b}_deg2": COVARIANCE_DEG2["xyz".index(a), "xyz".index(b)] for a, b in ("xy", "xz", "yz")
    }
    table = as_table(times, blank_columns(len(times))).drop(columns="probability", errors="ignore")
    table = table.assign(**filled | {"quality": "good", "arc": 0} | columns)
    calibration = {"parameters": [{"name": "time.offset_s", "value": offset_s, "sigma": offset_sigma_s}]}
    summary = {"mission": "Known sat", "norad_id": 42914, "orbit": {"description": orbit}}
    return Result(table[["time"]], table, calibration, summary)
