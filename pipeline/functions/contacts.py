"""When the satellite will be in view of a station, and whether its antenna will point there."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...calibration.amendments import amended
from ...calibration.record import Calibration, entry_names, from_document
from ...estimation.forecast import LastState, futures
from ...estimation.references import References
from ...mission.errors import InputError
from ...mission.profile import COIL_COLUMNS
from ...numerics.vectors import Array, angle_rows_rad
from ...physics.environment import Environment
from ...physics.orbit import OrbitError
from ...physics.station import look_from
from ...physics.timescale import SECOND_NS, from_ns, to_ns
from ...products.attitude.columns import vectors
from ...products.result import Result, load_result
from ...products.storage import files
from ...products.storage.atomic import SingleFile
from ..console import Progress, silent
from ..folders import files_behind, paths_among
from ..inputs import Mission, noted_orbit, read_pass
from ..stages import covered_rows

STEP_S, LONGEST_HOURS = 10, 240
_COLUMNS = ["start", "peak", "end", "elevation_deg", "probability", "probability_any", "expected_s", "spread_deg"]


def contacts(
    result: str | Path,
    station: tuple[float, ...],
    *,
    hours: float = 24.0,
    min_elevation_deg: float = 5.0,
    members: int = 200,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    out: str | Path | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> pd.DataFrame:
    """A row for each pass over (latitude_deg, longitude_deg[, height_m]) after a result's last estimate.

    `probability` is that of the station being inside the beam at the peak, and `probability_any` at any moment.
    `attrs["warnings"]` says what the forecast cannot know. `out` is a CSV file, or "-" for standard output.
    """
    if not (0 < hours <= LONGEST_HOURS and members >= 2):
        raise ValueError(f"hours must be over 0 and at most {LONGEST_HOURS}, and members at least 2")
    folder = Path(result)
    stored, source = load_result(folder), read_pass([folder], mission)
    antenna, last = source.profile.antenna, stored.attitude.dropna(subset="rate_x_deg_s").tail(1)
    if antenna is None:
        raise InputError(
            folder, "its profile has no [antenna]; add its axis and half_width_deg, and give it with --mission"
        )
    calibration = from_document(stored.calibration, source.profile, folder / files.CALIBRATION)
    if last.empty or not calibration.noise:
        raise InputError(folder, "has no attitude to start from")

    steps = np.arange(math.ceil(hours * 3600 / STEP_S) + 1)
    ahead = pd.DataFrame({"time": from_ns(last["time"].iloc[0].value + steps * STEP_S * SECOND_NS)})
    found = replace(source, table=ahead).find_orbit(orbit or noted_orbit(stored.calibration["options"]))
    covered = covered_rows(ahead, found)
    if found.orbit is None or covered.start or covered.stop < 2:
        raise InputError(folder, "has no orbit for the time after its last estimate; give one with --orbit")
    warnings = found.warnings + [f"the orbit ends after {covered.stop * STEP_S / 3600:.1f} h"] * (
        covered.stop < len(ahead)
    )
    warnings += ["the last estimate is weak, so the forecast is too"] * (last["quality"].iloc[0] == "weak")
    if source.table.reindex(columns=COIL_COLUMNS).fillna(0).any(axis=None) or not calibration.dynamic:
        warnings.append("coming commands are not known: the forecast holds only if the satellite is left as it is")

    target = (
        SingleFile(Path(out), [*files_behind(stored), *paths_among([mission, found.source])], force) if out else None
    )
    if target:
        target.check()

    progress("Carrying the ensemble forward")
    time_ns = to_ns(ahead["time"])[covered]
    try:
        environment = Environment(found.orbit, time_ns)
    except OrbitError as error:
        raise InputError(found.source or folder, str(error)) from error
    references = References(environment, time_ns, calibration.parameters.time_offset_s)
    latitude_deg, longitude_deg, height_m = (*station, 0.0)[:3]
    elevation_deg, to_station = look_from(latitude_deg, longitude_deg, height_m, time_ns, references.position_gcrs_km)
    seen = np.flatnonzero(elevation_deg >= min_elevation_deg)
    table = pd.DataFrame(columns=_COLUMNS)
    if len(seen):
        start, profile = _last_state(stored, last, calibration), amended(source.profile, calibration.changes)
        paths = futures(profile, references, start, calibration.parameters, calibration.noise, members)
        # A member that has run away to infinity is somewhere unknown, and is left out.
        axes = np.array(
            [Rotation.from_quat(path[seen]).apply(antenna.axis) for path in paths if np.isfinite(path).all()]
        )
        if len(axes) < members / 2:
            raise InputError(folder, "its motion is too poorly known to carry forward")
        inside = np.degrees(angle_rows_rad(axes, to_station[seen])) <= antenna.half_width_deg
        passes = np.split(np.arange(len(seen)), np.flatnonzero(np.diff(seen) > 1) + 1)
        table = pd.DataFrame(
            [_row(time_ns[seen[each]], elevation_deg[seen[each]], inside[:, each], axes[:, each]) for each in passes],
            columns=_COLUMNS,
        )
    table.attrs["warnings"] = warnings
    if target:
        target.write(table.to_csv(index=False, lineterminator="\n"))
    return table


def _last_state(stored: Result, last: pd.DataFrame, calibration: Calibration) -> LastState:
    """Return the last state with its joint covariance where the result holds one, and else with its sigmas alone."""
    sigmas = np.radians(np.r_[vectors(last, "sigma_{}_deg")[0], vectors(last, "rate_sigma_{}_deg_s")[0]])
    joint = stored.summary.get("last_state") or {"covariance": np.diag(sigmas**2), "by_parameters": {}}
    slopes = [joint["by_parameters"].get(name, np.zeros(6)) for name in entry_names(calibration.parameters)]
    # Its own model, unless that one's noise is not on record.
    model = (stored.summary.get("arcs") or [{}])[-1].get("model")
    model = model if model in calibration.models else calibration.models[0]
    motion = vectors(last, "q_{}", "xyzw")[0], np.radians(vectors(last, "rate_{}_deg_s")[0])
    return LastState(model, *motion, np.array(joint["covariance"]), np.transpose(slopes))


def _row(time_ns: Array, elevation_deg: Array, inside: Array, axes_gcrs: Array) -> tuple:
    peak = int(elevation_deg.argmax())

    def chance(hits: Any) -> float:
        """Return the share of the ensemble, but never quite 0 or 1, which a finite ensemble cannot show."""
        return (hits.sum() + 0.5) / (len(hits) + 1)

    spread_rad = angle_rows_rad(axes_gcrs[:, peak], axes_gcrs[:, peak].mean(axis=0))
    chances = chance(inside[:, peak]), chance(inside.any(axis=1))
    spread_deg = math.degrees(np.sqrt(np.mean(spread_rad**2)))
    return (
        *from_ns(time_ns[[0, peak, -1]]),
        elevation_deg[peak],
        *chances,
        STEP_S * inside.mean(axis=0).sum(),
        spread_deg,
    )
