"""The whole job for one pass."""

from collections.abc import Iterable
from pathlib import Path

from ...products.result import Result
from ...products.storage import files
from ..console import Progress, silent
from ..finishing import check_engine, finish
from ..folders import destination_for
from ..inputs import EarlierCalibration, Inputs, Mission, as_sources, load_calibration, read_pass, sensor_names
from ..stages import calibrate_pass, prepare, span_of


def process(
    inputs: Inputs,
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
    """Telemetry files, folders or DataFrames to an attitude history. `calibration` is an earlier result to start from.

    `mission` defaults to tns0, and `tolerance_deg` to the profile's. Raises InputError for bad input.
    """
    check_engine(engine)
    progress("Reading the telemetry")
    source = read_pass(as_sources(inputs), mission, orbit)
    ignored = sensor_names(ignore)
    earlier = load_calibration(calibration, source.profile.fitted(ignored)) if calibration else None
    found_orbit = source.find_orbit(orbit)
    destination = destination_for(out, files.RESULT_FILES, [source], [found_orbit.source, calibration], force)
    prepared = prepare(source.table, source.profile, found_orbit, ignored, progress, tolerance_deg)
    found = calibrate_pass(prepared, earlier, [span_of(source.table)], progress)
    return finish(source, prepared, found, engine, destination, progress)
