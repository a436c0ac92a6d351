"""Reading an archive's attitude as one series."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...mission.errors import InputError
from ...numerics.columns import continuous_sign
from ...numerics.vectors import Array
from ...physics.timescale import iso
from ..attitude.columns import vectors
from ..attitude.series import AttitudeSeries
from ..storage import files
from .store import DATASET, Archive

_USED = r"^(time|quality|probability|arc|pass_name)$|^(q|rate|sigma|covariance|position_gcrs|velocity_gcrs|igrf_gcrs)_"
_QUATERNION = [f"q_{axis}" for axis in "xyzw"]


def archived_series(archive: Archive, start_ns: int, end_ns: int) -> AttitudeSeries | None:
    """The dataset's rows on the UTC dates of that span, with `arc` counted afresh. None if it has none."""
    first, last = (f"date={iso(each)[:10]}" for each in (start_ns, end_ns))
    paths = sorted((archive.folder / DATASET).glob(f"date=*/{files.ATTITUDE}"))
    tables = [_used_columns(path) for path in paths if first <= path.parent.name <= last]
    if not tables:
        return None
    table = pd.concat(tables, ignore_index=True)
    table[_QUATERNION] = continuous_sign(vectors(table, "q_{}", "xyzw"))
    series = AttitudeSeries(table, _joined(archive, table))
    starts = series.known & np.r_[True, ~series.joined]
    table["arc"] = pd.Series(np.cumsum(starts) - 1, dtype="Int64").where(series.known)
    return series


def _used_columns(path: Path) -> pd.DataFrame:
    return files.read_table(path).filter(regex=_USED)


def _joined(archive: Archive, table: pd.DataFrame) -> Array:
    """A step is joined if it lies within a continuous arc of the pass of either of its rows.

    Each pass numbers its own arcs and has its own usual step. Where passes overlap, the dataset's rows may alternate
    between them; such a step is joined only if both rows are good, because a weak one may be another solution.
    """
    series = AttitudeSeries(table, np.zeros(len(table) - 1, dtype=bool))
    time_ns, joined = series.time_ns, series.joined
    for name, rows in table.groupby("pass_name").indices.items():
        folder = archive.pass_folder(str(name))
        if not (folder / files.ATTITUDE).is_file():
            raise InputError(archive.folder, f"has lost the pass {name}; run `attpipe nightly` on it again")
        own = AttitudeSeries.of(_used_columns(folder / files.ATTITUDE))
        steps = np.union1d(rows - 1, rows)
        steps = steps[(steps >= 0) & (steps < len(joined))]
        start, end = own.locate(time_ns[steps]), own.locate(time_ns[steps + 1])
        breaks = np.r_[0, np.cumsum(~own.joined)]
        joined[steps] |= start.found & end.found & (breaks[start.before] == breaks[end.before])
    passes, good = pd.factorize(table["pass_name"])[0], (table["quality"] == "good").to_numpy(bool)
    return joined & series.known[:-1] & series.known[1:] & ((passes[:-1] == passes[1:]) | (good[:-1] & good[1:]))
