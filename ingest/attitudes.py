"""Attitudes from elsewhere: a truth, or another estimator's result."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from .aem import parse_aem
from .content import read_content
from .tables import read_table
from .text import as_text

QUATERNION_COLUMNS = ["q_x", "q_y", "q_z", "q_w"]


def read_attitudes(path: Path) -> pd.DataFrame:
    """From an AEM or a table: `time` and `q_*`, with the rates, sigmas and quality if a table has them."""
    content = read_content(path)
    is_aem = "CCSDS_AEM_VERS" in (as_text(content[:10_000]) or "")
    attitudes = (parse_aem(as_text(content) or "", path) if is_aem else _from_table(path, content)).dropna(
        subset="time"
    )
    lengths = np.linalg.norm(attitudes[QUATERNION_COLUMNS], axis=1)
    for row in np.flatnonzero(np.abs(lengths - 1) > 0.02)[:1]:
        raise InputError(path, f"the quaternion at {attitudes['time'].iloc[row]} has length {lengths[row]:.3g}, not 1")
    return attitudes.drop_duplicates("time").sort_values("time", ignore_index=True)


def _from_table(path: Path, content: bytes) -> pd.DataFrame:
    table = read_table(path, ["time", *QUATERNION_COLUMNS], content=content)
    columns = {name: table.numbers(name) for name in QUATERNION_COLUMNS}
    for axis in "xyz":
        if f"w_{axis}" in table:
            columns[f"rate_{axis}_deg_s"] = np.degrees(table.numbers(f"w_{axis}"))
        columns |= {name: table.numbers(name) for name in (f"rate_{axis}_deg_s", f"sigma_{axis}_deg") if name in table}
    if count := table.dropped["unreadable_cells"]:
        raise InputError(path, f"has {count:,} cells that are not plain numbers among its quaternions, rates or sigmas")
    if "quality" in table:
        columns["quality"] = table.text("quality").to_numpy(dtype=object)
    return pd.DataFrame({"time": table.times("time")[0]} | columns)
