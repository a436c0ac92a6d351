"""A table of attitudes from elsewhere: a truth, or another estimator's result."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from .tables import read_table

QUATERNION_COLUMNS = ["q_x", "q_y", "q_z", "q_w"]


def read_attitudes(path: Path) -> pd.DataFrame:
    """`time` and `q_*`, with `rate_*_deg_s` (or `w_*` in rad/s) and `sigma_*_deg` where the table has them."""
    table = read_table(path, ["time", *QUATERNION_COLUMNS])
    columns = {name: table.numbers(name) for name in QUATERNION_COLUMNS}
    for axis in "xyz":
        if f"w_{axis}" in table:
            columns[f"rate_{axis}_deg_s"] = np.degrees(table.numbers(f"w_{axis}"))
        columns |= {name: table.numbers(name) for name in (f"rate_{axis}_deg_s", f"sigma_{axis}_deg") if name in table}
    attitudes = pd.DataFrame({"time": table.times("time")[0]} | columns).dropna(subset="time")
    lengths = np.linalg.norm(attitudes[QUATERNION_COLUMNS], axis=1)
    for row in np.flatnonzero(np.abs(lengths - 1) > 0.02)[:1]:
        raise InputError(path, f"the quaternion at {attitudes['time'].iloc[row]} has length {lengths[row]:.3g}, not 1")
    return attitudes.drop_duplicates("time").sort_values("time", ignore_index=True)
