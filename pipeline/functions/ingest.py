"""The first stage alone: downlinked files to the telemetry table."""

from pathlib import Path

import pandas as pd

from ...products.storage import files
from ..console import Progress, silent
from ..folders import destination_for, of_another_pass
from ..inputs import Inputs, Mission, as_sources, read_pass


def ingest(
    inputs: Inputs,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    out: str | Path | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> pd.DataFrame:
    """The telemetry table. Its `attrs` hold what was dropped, and the warnings. `orbit` is noted for later stages."""
    progress("Reading the telemetry")
    source = read_pass(as_sources(inputs), mission, orbit)
    if orbit:
        source.find_orbit(orbit)
    notes = {key: source.origin[key] for key in ("dropped", "counts", "warnings")}
    if destination := destination_for(out, [files.TELEMETRY], [source], [orbit], force):
        stale = destination.removable(of_another_pass(destination.folder, source))
        with destination.publishing(stale) as staging:
            source.write(staging / files.TELEMETRY)
        if stale:
            notes["warnings"] = [*notes["warnings"], f"{out} held another pass; removed {', '.join(stale)}"]
    source.table.attrs = notes
    return source.table
