"""The last stage alone: the attitude of a calibrated pass."""

from collections.abc import Iterable
from pathlib import Path

from ...mission.errors import InputError
from ...products.result import Result
from ...products.storage import files
from ..console import Progress, silent
from ..finishing import check_engine, finish
from ..folders import destination_for
from ..inputs import (
    EarlierCalibration,
    Input,
    Mission,
    as_sources,
    load_calibration,
    noted_orbit,
    read_pass,
    sensor_names,
)
from ..stages import prepare


def estimate(
    folder: Input,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    out: str | Path | None = None,
    ignore: Iterable[str] = (),
    *,
    calibration: EarlierCalibration | None = None,
    tolerance_deg: float | None = None,
    engine: str = "numba",
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """The attitude of an ingested pass, holding the calibration in its folder, or the one that is given."""
    check_engine(engine)
    progress("Reading the telemetry")
    source = read_pass(as_sources(folder), mission, orbit)
    own, options = source.stored_at and source.stored_at.with_name(files.CALIBRATION), {}
    if not calibration:
        if not (own and own.is_file()):
            cause = f"has no {files.CALIBRATION}; run `attpipe calibrate` first, or give --calibration"
            raise InputError(own.parent if own else source.name, cause)
        # The flags that `calibrate` was given for this folder need not be typed again.
        calibration, options = own, files.read_json(own).get("options", {})
    ignored = sensor_names(ignore) or options.get("ignore", ())
    found = load_calibration(calibration, source.profile.fitted(ignored))
    found_orbit = source.find_orbit(orbit or noted_orbit(options))
    destination = destination_for(out, files.RESULT_FILES, [source], [found_orbit.source, calibration], force)
    prepared = prepare(source.table, source.profile, found_orbit, ignored, progress, tolerance_deg)
    return finish(source, prepared, found, engine, destination, progress)
