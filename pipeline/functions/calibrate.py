"""The second stage alone: one calibration from one or more passes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...ingest.orbits.finding import FoundOrbit
from ...mission.errors import InputError
from ...products.result import input_hashes
from ...products.storage import files
from ...products.storage.atomic import Destination
from ...products.storage.ownership import own_document
from ...products.storage.suggestions import suggestions_in
from ..console import Progress, silent
from ..finishing import calibration_document
from ..folders import ESTIMATED, destination_for
from ..inputs import (
    EarlierCalibration,
    Inputs,
    Mission,
    Pass,
    as_sources,
    join_orbits,
    load_calibration,
    read_pass,
    sensor_names,
)
from ..stages import calibrate_pass, covered_rows, prepare, span_of
from ..summarise import REFUTED


def calibrate(
    passes: Inputs,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    out: str | Path | None = None,
    ignore: Iterable[str] = (),
    *,
    calibration: EarlierCalibration | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """One calibration from one or more passes, each a folder from `ingest`, a downlinked file or a DataFrame."""
    progress("Reading the telemetry")
    sources = [read_pass([each], mission, orbit) for each in as_sources(passes)]
    orbits = [each.find_orbit(orbit) for each in sources]
    source, spans = _joined(sources, orbits), sorted(span_of(each.table) for each in sources)
    others = [calibration, *(each.source for each in orbits)]
    destination = destination_for(out, [files.CALIBRATION], sources, others, force)
    stale = _estimated_from_another_pass(destination, sources) if destination else []
    ignored = sensor_names(ignore)
    earlier = load_calibration(calibration, source.profile.fitted(ignored)) if calibration else None
    prepared = prepare(source.table, source.profile, join_orbits(sources, orbits), ignored, progress)
    found = calibrate_pass(prepared, earlier, spans, progress)
    warnings = [*prepared.orbit.warnings, *[REFUTED] * found.refutes_earlier]
    document = calibration_document(found, prepared) | {"warnings": warnings}
    if destination:
        with destination.publishing(stale) as staging:
            files.write_json(staging / files.CALIBRATION, document)
    return document


def _estimated_from_another_pass(destination: Destination, sources: Sequence[Pass]) -> list[str]:
    """Find a finished result that a calibration of other passes would contradict. Only `force` clears it."""
    estimated = input_hashes(own_document(destination.folder / files.SUMMARY))
    if not estimated or set(estimated) <= {each for source in sources for each in input_hashes(source.origin)}:
        return []
    if not destination.force:
        cause = "holds the result of another pass; choose another folder with --out, or clear it with --force"
        raise InputError(destination.folder, cause)
    return [*ESTIMATED, files.TELEMETRY, *suggestions_in(destination.folder)]


def _joined(sources: Sequence[Pass], orbits: Sequence[FoundOrbit]) -> Pass:
    """The samples of all the passes that their own orbits reach."""
    for source in sources:
        if source.profile.name != sources[0].profile.name:
            raise InputError(source.name, f"is of '{source.profile.name}', not of '{sources[0].profile.name}'")
    if len(sources) == 1:
        return sources[0]
    table = pd.concat(
        [each.table.iloc[covered_rows(each.table, found)] for each, found in zip(sources, orbits, strict=True)]
    )
    return replace(sources[0], table=table.drop_duplicates("time").sort_values("time", ignore_index=True))
