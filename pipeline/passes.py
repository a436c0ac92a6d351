"""The public functions for one pass: the whole job, and each stage alone. Each writes files only if given `out`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..calibration.record import Calibration, from_document
from ..estimation.history import ENGINES
from ..ingest.orbits import FoundOrbit
from ..mission.errors import InputError
from ..mission.profile import Profile
from ..products import files
from ..products.atomic import check_destination, publishing
from ..products.result import Result
from .console import Progress, silent
from .finishing import build_result, calibration_document, write_result
from .inputs import Mission, Pass, Paths, as_paths, join_orbits, noted_orbit, read_pass
from .stages import Prepared, calibrate_pass, covered_rows, prepare, span_of

_THREADS = 2  # for the blocks of a long pass; each takes a quarter of a gigabyte


def process(
    inputs: Paths,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    out: str | Path | None = None,
    ignore: Iterable[str] = (),
    *,
    calibration: str | Path | None = None,
    engine: str = "numba",
    progress: Progress = silent,
) -> Result:
    """Downlinked files to an attitude history. `calibration` is an earlier result to start from.

    `mission` defaults to tns0. Raises InputError for bad input.
    """
    _check_engine(engine)
    source = _read(as_paths(inputs), mission, orbit, out, progress)
    earlier = _load_calibration(Path(calibration), source.profile) if calibration else None
    prepared = prepare(source.table, source.profile, source.find_orbit(orbit), _names(ignore), progress)
    found = calibrate_pass(prepared, earlier, [span_of(source.table)], progress)
    return _finish(source, prepared, found, engine, out, progress)


def ingest(
    inputs: Paths,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    out: str | Path | None = None,
    *,
    progress: Progress = silent,
) -> pd.DataFrame:
    """The telemetry table. Its `attrs` hold what was dropped, and the warnings. `orbit` is noted for later stages."""
    source = _read(as_paths(inputs), mission, orbit, out, progress)
    if orbit:
        source.find_orbit(orbit)
    if out:
        with publishing(Path(out)) as staging:
            source.write(staging / files.TELEMETRY)
    source.table.attrs = {key: source.origin[key] for key in ("dropped", "counts", "warnings")}
    return source.table


def calibrate(
    passes: Paths,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    out: str | Path | None = None,
    ignore: Iterable[str] = (),
    *,
    calibration: str | Path | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """One calibration from one or more passes, each a folder from `ingest` or a downlinked file."""
    sources = [_read([path], mission, orbit, out, progress) for path in as_paths(passes)]
    orbits = [each.find_orbit(orbit) for each in sources]
    source = _joined(sources, orbits)
    earlier = _load_calibration(Path(calibration), source.profile) if calibration else None
    prepared = prepare(source.table, source.profile, join_orbits(sources, orbits), _names(ignore), progress)
    found = calibrate_pass(prepared, earlier, sorted(span_of(each.table) for each in sources), progress)
    document = calibration_document(found, prepared) | {"warnings": prepared.orbit.warnings}
    if out:
        with publishing(Path(out)) as staging:
            files.write_json(staging / files.CALIBRATION, document)
    return document


def estimate(
    folder: str | Path,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    out: str | Path | None = None,
    ignore: Iterable[str] = (),
    *,
    calibration: str | Path | None = None,
    engine: str = "numba",
    progress: Progress = silent,
) -> Result:
    """The attitude of an ingested pass, holding the calibration in its folder, or the one that is given."""
    _check_engine(engine)
    source = _read([Path(folder)], mission, orbit, out, progress)
    own = source.paths[0].parent / files.CALIBRATION
    if not (calibration or (source.stored_at and own.is_file())):
        raise InputError(folder, f"has no {files.CALIBRATION}; run `attpipe calibrate` first, or give --calibration")
    found = _load_calibration(Path(calibration or own), source.profile)
    # The flags that `calibrate` was given for this folder need not be typed again.
    options = {} if calibration else files.read_json(own).get("options", {})
    found_orbit = source.find_orbit(orbit or noted_orbit(options))
    prepared = prepare(source.table, source.profile, found_orbit, _names(ignore) or options.get("ignore", ()), progress)
    return _finish(source, prepared, found, engine, out, progress)


def _read(
    paths: list[Path], mission: Mission | None, orbit: str | Path | None, out: str | Path | None, progress: Progress
) -> Pass:
    progress("Reading the telemetry")
    source = read_pass(paths, mission, orbit)
    if out:
        check_destination(Path(out))
        for path in paths:
            if not source.stored_at and path.resolve() == (Path(out) / files.TELEMETRY).resolve():
                raise InputError(path, "would be overwritten by the result; choose another folder with --out")
    return source


def _finish(
    source: Pass, prepared: Prepared, calibration: Calibration, engine: str, out: str | Path | None, progress: Progress
) -> Result:
    result = build_result(source, prepared, calibration, engine, _THREADS, progress)
    if not out:
        return result
    progress("Writing the results")
    with publishing(Path(out)) as staging:
        write_result(source, result, staging.joinpath)
    return replace(result, folder=Path(out))


def _joined(sources: Sequence[Pass], orbits: Sequence[FoundOrbit]) -> Pass:
    """The samples of all the passes that their own orbits reach."""
    for source in sources:
        if source.profile.name != sources[0].profile.name:
            raise InputError(source.paths[0], f"is of '{source.profile.name}', not of '{sources[0].profile.name}'")
    if len(sources) == 1:
        return sources[0]
    table = pd.concat(
        [each.table.iloc[covered_rows(each.table, found)] for each, found in zip(sources, orbits, strict=True)]
    )
    return replace(sources[0], table=table.drop_duplicates("time").sort_values("time", ignore_index=True))


def _load_calibration(path: Path, profile: Profile) -> Calibration:
    path = path / files.CALIBRATION if path.is_dir() else path
    return from_document(files.read_json(path), profile, path)


def _names(ignore: Iterable[str]) -> list[str]:
    return [ignore] if isinstance(ignore, str) else list(ignore)


def _check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise InputError(engine, f"not an engine; those are {', '.join(ENGINES)}")
