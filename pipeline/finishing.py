"""From a calibrated pass to its result, and from a result to its files."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..calibration.record import Calibration, to_document
from ..calibration.suggestion import suggested_profile
from ..estimation.history import ENGINES
from ..mission.errors import InputError
from ..numerics.threads import both
from ..products.pages.report import render_report
from ..products.result import Result
from ..products.storage import files
from ..products.storage.atomic import Destination
from ..products.storage.ownership import sealed
from ..products.storage.suggestions import suggestion_name, suggestions_in
from .console import Progress
from .folders import of_another_pass
from .inputs import Pass
from .stages import Prepared, estimate_pass
from .summarise import summarise

_CORRELATION_DECIMALS = 12  # the rest are rounding noise, and a third of the file
_THREADS = 2  # for the blocks of a long pass; each takes a quarter of a gigabyte


def check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise InputError(engine, f"not an engine; those are {', '.join(ENGINES)}")


def finish(
    source: Pass, prepared: Prepared, calibration: Calibration, engine: str, out: Destination | None, progress: Progress
) -> Result:
    result = build_result(source, prepared, calibration, engine, _THREADS, progress)
    if not out:
        return result
    progress("Writing the results")
    name_suggestion(result, suggestion_name(out))
    with out.publishing(stale=[*of_another_pass(out.folder, source), *suggestions_in(out.folder)]) as staging:
        write_result(source, result, staging.joinpath)
    return replace(result, folder=out.folder)


def build_result(
    source: Pass, prepared: Prepared, calibration: Calibration, engine: str, threads: int, progress: Progress
) -> Result:
    estimate = estimate_pass(prepared, calibration, engine, threads, progress)
    summary = summarise(source, prepared, calibration, estimate, engine)
    summary |= {"simulated": source.is_simulated(prepared.orbit), "profile": source.origin["mission"]}
    document, has_attitude = (
        calibration_document(calibration, prepared),
        summary["quality"]["none"] < summary["samples"],
    )
    suggested = suggested_profile(calibration, source.profile) if has_attitude else None
    return Result(source.table, estimate.history.table, document, summary, suggested=suggested)


def name_suggestion(result: Result, name: str) -> None:
    """Note in the summary which file will hold the suggested profile, if there is one."""
    if result.suggested:
        result.summary["suggested_file"] = name
        if name != files.SUGGESTED:
            result.summary["warnings"].append(f"your {files.SUGGESTED} is kept, and the new suggestion is in {name}")


def write_result(
    source: Pass, result: Result, place: Callable[[str], files.Target], plotly_path: str | None = None
) -> None:
    """Write a result's files, each where `place` says. With a `plotly_path`, the report links to that script."""

    def write_data() -> None:
        source.write(place(files.TELEMETRY))
        files.write_json(place(files.CALIBRATION), result.calibration)
        files.write_table(place(files.ATTITUDE), result.attitude, files.ATTITUDE_NOTES)
        files.write_json(place(files.SUMMARY), result.summary)

    _, page = both(write_data, partial(render_report, result, plotly_path=plotly_path))
    files.write_text(place(files.REPORT), page)
    if result.suggested:
        files.write_text(place(result.summary["suggested_file"]), sealed(result.suggested))


def calibration_document(calibration: Calibration, prepared: Prepared) -> dict[str, Any]:
    orbit = prepared.orbit.source
    options = {"orbit": str(orbit.absolute()) if orbit else None, "ignore": prepared.ignored}
    document = to_document(calibration, prepared.profile)
    correlation = np.round(document["correlation"], _CORRELATION_DECIMALS)
    return files.plain(document | {"correlation": correlation, "options": options})
