"""An archive's passes as one Parquet dataset: a file for each UTC date, with each sample once."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ...mission.profile import MAG_COLUMNS
from ...numerics.columns import make_signs_continuous
from ...numerics.vectors import Array
from ..attitude.columns import vectors
from ..storage import files
from ..storage.atomic import unwritable
from ..storage.ownership import is_own
from .store import DATASET, OTHER_PROFILE, Archive, Entry

_FILE = "attitude.parquet"
_NOTES = files.ATTITUDE_NOTES | {"content": "attitude dataset"}
_SAME_SAMPLE = pd.Timedelta(seconds=2)  # two downlinks of one sample may be dated this differently
# The bits that are kept of each number, by its column's name. 29 are eight digits, and 21 are six.
_BITS, _DIAGNOSTIC_BITS = {"q": 53} | dict.fromkeys(("rate", "sigma", "covariance", "position", "velocity"), 29), 21


def dates_of(times: pd.Series) -> list[str]:
    return [f"{day:%Y-%m-%d}" for day in times.dt.floor("D").unique()]


def compacted(attitude: pd.DataFrame) -> pd.DataFrame:
    """Return a table without the digits that are far below any sensor's noise, and are half of a file.

    The types stay as they are.
    """

    def rounded(name: str) -> Array:
        fractions, exponents = np.frexp(attitude[name].to_numpy())
        bits = _BITS.get(name.partition("_")[0], _DIAGNOSTIC_BITS)
        return np.ldexp(np.round(np.ldexp(fractions, bits)), exponents - bits)

    return attitude.assign(**{name: rounded(name) for name in attitude if attitude[name].dtype == np.float64})


def update_dataset(archive: Archive, entries: dict[str, Entry]) -> None:
    """Each file notes what it was made from, so only those that are out of date are written."""
    by_date: dict[str, dict[str, tuple[str, bool]]] = {}
    for name, entry in entries.items():
        for date in entry["dates"]:
            by_date.setdefault(date, {})[name] = entry["attitude_sha256"], OTHER_PROFILE in entry
    paths = {date: archive.folder / DATASET / f"date={date}" / _FILE for date in by_date}
    for date, passes in by_date.items():
        made_from = hashlib.sha256(json.dumps(passes).encode()).hexdigest()
        if files.table_notes(paths[date]).get("made_from") != made_from:
            if files.table_notes(paths[date]):  # what is no table at all is one of ours that was damaged
                archive.check_file(paths[date])
            table = _each_sample_once(
                _rows_on(date, archive.pass_folder(name), other) for name, (_, other) in passes.items()
            )
            write = partial(files.write_table, table=table, notes=_NOTES | {"made_from": made_from})
            archive.replace_file(paths[date], write)
    for stale in filter(is_own, set((archive.folder / DATASET).glob(f"date=*/{_FILE}")).difference(paths.values())):
        try:
            stale.unlink()
        except OSError as error:
            raise unwritable(stale, error) from error
        with suppress(OSError):
            stale.parent.rmdir()


def _rows_on(date: str, folder: Path, other_profile: bool) -> pd.DataFrame:
    """Another profile may have other body axes, so none of its rows is `good` beside the archive's own."""
    attitude, telemetry = (files.read_table(folder / name) for name in (files.ATTITUDE, files.TELEMETRY))
    rows = attitude["time"].dt.floor("D") == pd.Timestamp(date, tz="UTC")
    field_nt = telemetry.reindex(columns=MAG_COLUMNS)[rows]
    if other_profile:
        attitude.loc[attitude["quality"] == "good", "quality"] = "weak"
    return pd.concat([attitude[rows], field_nt.assign(pass_name=folder.name, other_profile=other_profile)], axis=1)


def _each_sample_once(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Keep one row of each sample: that of the archive's profile, then the best quality, then the smallest sigma."""
    table = pd.concat(tables, ignore_index=True)
    order = pd.DataFrame(
        {
            "other": table[OTHER_PROFILE],
            "quality": table["quality"].map({"good": 0, "weak": 1, "none": 2}),
            "sigma": np.linalg.norm(vectors(table, "sigma_{}_deg"), axis=1),
            "sample": _first_stamps(table),
            "time": table["time"],
        }
    ).sort_values(["other", "quality", "sigma"], kind="stable")
    kept = order.drop_duplicates("sample").drop_duplicates("time").sort_values("time").index
    table = table.loc[kept].reset_index(drop=True)
    make_signs_continuous(table)
    return table


def _first_stamps(table: pd.DataFrame) -> pd.Series:
    """Each row's time, or that of the row in an earlier pass with the same field reading at nearly the same time."""
    rows = table[["time", "pass_name"]].assign(
        reading=pd.util.hash_pandas_object(table[MAG_COLUMNS].round(), index=False), first=table["time"]
    )
    rows = rows[table[MAG_COLUMNS].notna().all(axis=1)]
    first, earlier = table["time"].copy(), rows[:0]
    for _, own in rows.groupby("pass_name", sort=False):
        earlier = earlier[earlier["time"] >= own["time"].iloc[0] - _SAME_SAMPLE].sort_values("time")
        twins = pd.merge_asof(
            own[["time", "reading"]], earlier, on="time", by="reading", tolerance=_SAME_SAMPLE, direction="nearest"
        ).set_index(own.index)
        # A quiet sensor repeats its reading, so only the nearest row may claim each twin.
        twins = twins.loc[(twins["time"] - twins["first"]).abs().dropna().sort_values(kind="stable").index]
        twins = twins.drop_duplicates("first")
        first[twins.index] = twins["first"]
        earlier = pd.concat([earlier, own.drop(twins.index)])
    return first
