"""What processing a pass gives."""

import html
import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..mission.errors import InputError
from ..physics.timescale import to_ns
from .attitude.series import AttitudeSeries
from .contents import Contents
from .storage import files
from .storage.ownership import own_document, unsealed

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, repr=False)
class Result(Contents):
    """The contents of the result files. `folder` is None where nothing was written.

    `suggested` is the text of a profile that fits the data better than the one that was given, if one was found.
    """

    folder: Path | None = None
    suggested: str | None = None

    def attitude_at(self, times: Any) -> Rotation:
        """Body to GCRS at one time or several, UTC unless they have a zone. ValueError for a time in a gap."""
        single = np.ndim(times) == 0
        time_ns = to_ns(pd.Series(pd.to_datetime([times] if single else times, utc=True, format="ISO8601")))
        found = AttitudeSeries.of(self.attitude).at(time_ns)
        return found[0] if single else found

    def figures(self) -> "dict[str, Figure]":
        """The report's plots by name, as plotly figures."""
        from .pages.report import figures

        return figures(self)

    def __repr__(self) -> str:
        times, good = self.attitude["time"], (self.attitude["quality"] == "good").sum()
        extent = f"{len(times):,} {'simulated ' * bool(self.summary.get('simulated'))}samples"
        start = f" from {times.iloc[0]:%Y-%m-%d %H:%M}" if len(times) else ""
        return f"<Result of {self.summary.get('mission')!r}: {extent}{start}, {good:,} good>"

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        from .summary import plain_lines

        lines = "".join(f"<p>{html.escape(line)}</p>" for line in plain_lines(self.summary))
        warnings = "".join(f"<li>{html.escape(line)}</li>" for line in self.summary["warnings"])
        return f"<div><b>Attitude of {html.escape(self.summary['mission'])}</b>{lines}<ul>{warnings}</ul></div>"


def load_result(folder: str | Path) -> Result:
    """Read back the folder that `process`, `estimate` or `nightly` wrote."""
    folder = Path(folder)
    if (folder / files.TELEMETRY).exists() and not (folder / files.ATTITUDE).exists():
        raise InputError(folder, f"has no {files.ATTITUDE} yet; run `attpipe calibrate` and `attpipe estimate` on it")
    telemetry, attitude = (files.read_table(folder / name) for name in (files.TELEMETRY, files.ATTITUDE))
    calibration, summary = (files.read_json(folder / name) for name in (files.CALIBRATION, files.SUMMARY))
    check_one_pass(folder)
    suggested = unsealed(folder / Path(summary["suggested_file"]).name) if summary.get("suggested_file") else None
    return Result(telemetry, attitude, calibration, summary, folder, suggested)


def stored_origin(path: Path) -> dict[str, Any]:
    """What a telemetry.parquet notes of its inputs, and nothing for any other file."""
    notes = files.table_notes(path)
    return json.loads(notes["origin"]) if notes.get("content") == "telemetry" and "origin" in notes else {}


def input_hashes(origin_or_summary: dict[str, Any]) -> list[str]:
    return [each["sha256"] for each in origin_or_summary.get("inputs", ())]


def check_one_pass(folder: Path) -> None:
    """Release 0.1.0 could leave one pass's attitude beside another's telemetry, and so can a copy by hand."""
    ingested = input_hashes(stored_origin(folder / files.TELEMETRY))
    estimated = input_hashes(own_document(folder / files.SUMMARY))
    if ingested and estimated and ingested != estimated:
        cause = f"mixes two passes: its {files.ATTITUDE} was not made from its {files.TELEMETRY}"
        raise InputError(folder, f"{cause}; run `attpipe process` on it again")
