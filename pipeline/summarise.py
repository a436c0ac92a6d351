"""summary.json: the counts, residuals and warnings of one pass."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..calibration.amendments import converted
from ..calibration.mistakes import time_scale_finding
from ..calibration.record import Calibration, entry_names
from ..estimation.events import describe
from ..estimation.field_rate import rate_range_deg_s
from ..estimation.motion import MODELS
from ..estimation.quality.screening import FROZEN
from ..estimation.quality.verdict import CAUSES
from ..estimation.recording import History
from ..ingest.streams.units import unit_warning
from ..mission.counts import counted
from ..mission.profile import Profile
from ..numerics.runs import runs_from
from ..physics.field import IGRF_SPAN_NS
from ..physics.timescale import elapsed_s, iso, to_ns
from ..products.attitude.columns import best_rows, vectors
from ..products.storage import files
from ..products.summary import describe_motion, probable_samples, sun_figures
from ..products.verdict import is_probable
from .inputs import Pass, describe_file
from .missing import elements_needed, face_warnings
from .stages import Estimate, Prepared, span_of

_LIBRARIES = ("attpipe", "numpy", "scipy", "pandas", "numba", "skyfield", "sgp4", "ppigrf", "filterpy")
REFUTED = "this pass does not fit the calibration of the passes before it, so it is calibrated alone"
_NO_FIT = "too few usable readings, or no motion fits them, as when the spin is too fast for its sampling"
_NO_TURN = "the readings do not fix the turn about the Sun"
_WITHOUT_A_MAGNETOMETER = {
    "sun_disagrees": "the sun sensors or panels disagree: check their mounting, the orbit and the clock",
    "ambiguous": "more than one attitude history fits",
}
_MOST_LISTED = 5
_SURPRISING_SIGMAS = 6.0


def summarise(
    source: Pass, prepared: Prepared, calibration: Calibration, estimate: Estimate, engine: str
) -> dict[str, Any]:
    history, findings = estimate.history, _findings(estimate, calibration)
    table, orbit = history.table, prepared.orbit
    quality = {name: int((table["quality"] == name).sum()) for name in ("good", "weak", "none")}
    whole = quality["none"] < len(table) and prepared.covered.stop - prepared.covered.start == len(table)
    residuals = {
        name: {"rms": float(np.sqrt(squares / count)), "readings": int(count)}
        for name, (squares, count) in history.residuals.items()
        if count
    }
    start, end = span_of(table)
    return files.plain(
        {
            "format_version": files.FORMAT_VERSION,
            "status": "done" if whole else "partly_done",
            "mission": prepared.profile.name,
            "norad_id": prepared.profile.norad_id,
            "start": start,
            "end": end,
            "samples": len(table),
            "quality": quality,
            "weak": history.doubts,
            "tolerance_deg": prepared.tolerance_deg,
            "probable": probable_samples(table),
            "motion": _motion(estimate, calibration),
            "sun": estimate.sun,
            "warnings": [
                *source.origin["warnings"],
                *orbit.warnings,
                *findings,
                *_warnings(source, prepared, calibration, estimate),
            ],
            "findings": findings,
            "body_axes": _body_axes(estimate, calibration),
            "arcs": _arcs(history),
            "held_out": list(history.held_out.values()),
            "onboard_attitude": _onboard_attitude(table),
            "events": history.events,
            "dropped": source.origin["dropped"],
            "counts": source.origin["counts"],
            "rejected": {"outlier": dict(history.outliers), **estimate.screened},
            "residuals": residuals,
            "normal_points_s": history.bin_s,
            "columns": _columns(estimate.profile),
            "has": _has(estimate.profile, calibration),
            "ignored": prepared.ignored,
            "instruments": [each.model_dump(mode="json") for each in prepared.profile.pointed],
            "last_state": _last_state(history, calibration),
            "engine": engine,
            "inputs": source.origin["inputs"],
            "orbit": {"description": orbit.description, "file": describe_file(orbit.source) if orbit.source else None},
            "versions": {name: version(name) for name in _LIBRARIES},
        }
    )


def _motion(estimate: Estimate, calibration: Calibration) -> dict[str, Any]:
    """Describe the motion. With no attitude, give what the field and the Sun show without one."""
    table, magnetometer = estimate.history.table, estimate.profile.magnetometer
    motion = describe_motion(table)
    if magnetometer and motion.get("rate_across_field_deg_s"):
        time_s, rated = elapsed_s(to_ns(table["time"])), table["bhur_chord_rate_x_deg_s"].notna().to_numpy()
        motion["rate_across_field_range_deg_s"] = rate_range_deg_s(
            time_s, vectors(table, "field_body_{}_nt"), rated, np.array(magnetometer.to_body), calibration.parameters
        )
    is_solved = (table["quality"] == "good").any() or is_probable(probable_samples(table), len(table))
    unsolved = motion["kind"] == "unknown" or not (_has_a_field(table) or is_solved)
    return motion | (sun_figures(estimate.sun) if estimate.sun and unsolved else {})


def _has(profile: Profile, calibration: Calibration) -> list[str]:
    """What the fit was given, so that the advice does not ask for it."""
    others = {"inertia": profile.body.inertia_kg_m2, "earlier_calibration": len(calibration.spans) > 1}
    return sorted({channel.sensor for channel in profile.channels} | {name for name in others if others[name]})


def _has_a_field(table: pd.DataFrame) -> bool:
    return bool(table["field_body_x_nt"].notna().any())


def _arcs(history: History) -> list[dict[str, Any]]:
    """Runs of one arc under one motion model."""
    table, found = history.table, []
    time_ns, good = to_ns(table["time"]), (table["quality"] == "good").to_numpy()
    changes = (np.diff(table["arc"].to_numpy(dtype=float, na_value=-1)) != 0) | (np.diff(history.models) != 0)
    for run in runs_from(np.flatnonzero(changes) + 1, len(table)):
        if history.models[run.start] >= 0:
            extent = {
                "start": iso(time_ns[run.start]),
                "end": iso(time_ns[run.stop - 1]),
                "samples": run.stop - run.start,
            }
            found.append(extent | {"good": good[run].sum(), "model": MODELS[history.models[run.start]].name})
    return found


def _onboard_attitude(table: pd.DataFrame) -> dict[str, Any] | None:
    """Compare the on-board attitude with the good samples, or with the weak ones if there are no others."""
    rows = best_rows(table).dropna(subset="onboard_q_w") if "onboard_q_w" in table else table[:0]
    if rows.empty:
        return None
    ours, theirs = (Rotation.from_quat(vectors(rows, pattern, "xyzw")) for pattern in ("q_{}", "onboard_q_{}"))
    apart = ours.inv() * theirs
    angles_deg, left_deg = (np.degrees(each.magnitude()) for each in (apart, apart.mean().inv() * apart))
    return {
        "samples": len(rows),
        "rms_deg": np.sqrt(np.mean(angles_deg**2)),
        "median_deg": np.median(angles_deg),
        "fixed_rotation_deg": np.degrees(apart.mean().magnitude()),
        "rms_after_fixed_rotation_deg": np.sqrt(np.mean(left_deg**2)),
    }


def _body_axes(estimate: Estimate, calibration: Calibration) -> str:
    profile, parameters = estimate.profile, calibration.parameters
    if profile.star_trackers and estimate.history.residuals.get("star_tracker_1_x_deg", [0, 0])[1]:
        return (
            "The first star tracker's mounting defines the body axes. Any error of that mounting is not in the sigmas."
        )
    if not _has_a_field(estimate.history.table):
        return "The profile's mountings together define the body axes. Their errors are in the sigmas."
    sigma_deg = np.linalg.norm(parameters.sigma("magnetometer.misalignment_deg"))
    if sigma_deg == 0:
        return (
            "The magnetometer's mounting defines the body axes. Any error of that mounting is not in the sigmas: "
            "give magnetometer.alignment_sigma_deg to put it there."
        )
    whose = (
        "The first star tracker's mounting, which this pass lacks, defines"
        if profile.star_trackers
        else "The profile's mountings together define"
    )
    return f"{whose} the body axes. The magnetometer is placed in them to {sigma_deg:.2g} deg, which is in the sigmas."


def _last_state(history: History, calibration: Calibration) -> dict[str, Any] | None:
    """What a forecast needs to draw the last attitude and rate jointly with the parameters."""
    if history.last is None:
        return None
    covariance, slopes = history.last
    names = entry_names(calibration.parameters)
    by_name = {names[index]: slopes[:, index] for index in np.flatnonzero(slopes.any(axis=0))}
    return {"covariance": covariance, "by_parameters": by_name}


def _findings(estimate: Estimate, calibration: Calibration) -> list[str]:
    time_ns = int(to_ns(estimate.history.table["time"][:1])[0])
    found = [estimate.mistake or time_scale_finding(calibration.parameters, time_ns), *calibration.findings]
    return [line for line in found if line]


def _warnings(source: Pass, prepared: Prepared, calibration: Calibration, estimate: Estimate) -> list[str]:
    history, table = estimate.history, estimate.history.table
    igrf_nt, columns = np.linalg.norm(vectors(table, "igrf_gcrs_{}_nt"), axis=1), _columns(estimate.profile)
    telemetry, has_field = converted(prepared.table, prepared.profile, estimate.profile), _has_a_field(table)
    has_orbit, causes = prepared.orbit.orbit is not None, CAUSES | ({} if has_field else _WITHOUT_A_MAGNETOMETER)
    found = [unit_warning(telemetry, estimate.profile, igrf_nt if np.isfinite(igrf_nt).any() else None)]
    if frozen := estimate.screened.get(FROZEN, {}).get("rows", 0):
        found.append(f"the telemetry is frozen: no reading changes in {frozen:,} rows, which are left out")
    if not has_orbit:
        found.append(elements_needed(prepared.profile, to_ns(table["time"]), source.origin["warnings"]))
    if not has_orbit and prepared.environment:
        found.append("the attitude is the star tracker's: with no orbit, the field, nadir and eclipses are unknown")
    found += face_warnings(estimate.sun, columns) if estimate.sun else []
    if (has_orbit or prepared.environment) and (missing := int((table["quality"] == "none").sum())):
        outside = len(table) - (prepared.covered.stop - prepared.covered.start)
        cause = f"{counted(outside, 'lies', 'lie')} outside the orbit's span" if outside else _NO_FIT
        cause = _NO_TURN if estimate.sun and not (outside or has_field or estimate.profile.star_trackers) else cause
        cause = "their readings are frozen" if frozen >= missing else cause
        found.append(f"{counted(missing, 'sample has', 'samples have')} no attitude: {cause}")
    found += [REFUTED] * calibration.refutes_earlier
    if prepared.environment and has_field and frozen < len(table) and calibration.method != "joint":
        found.append(
            "the calibration is from the field's magnitude alone: the motion is too poorly known to improve it"
        )
    if prepared.environment and has_field and to_ns(table["time"])[-1] > IGRF_SPAN_NS[1]:
        found.append("IGRF-14 ends in 2030; its last coefficients are used, and grow worse by about 100 nT a year")
    for cause, count in history.doubts.items():
        found.append(f"{counted(count, 'sample is', 'samples are')} weak because {causes[cause]}")
    for cause, counts in ((cause, counts) for cause, counts in estimate.screened.items() if cause != FROZEN):
        found += [
            f"{columns[name]} is {cause} in {counted(count, 'reading, which is', 'readings, which are')} left out"
            for name, count in counts.items()
        ]
    for name in sorted(history.off_cosine):
        found.append(
            f"sun sensor {columns[name]} does not follow its cosine: it may be shaded, dead or mounted otherwise"
        )

    jumps = [describe(event) for event in history.events if event["kind"] != "gap"]
    far = [
        f"{row['name']} is {row['value']:.5g}, far from its prior of {row['prior']:.5g} ± {row['prior_sigma']:.2g}"
        for row in calibration.rows()
        if abs(row["value"] - row["prior"]) > _SURPRISING_SIGMAS * row["prior_sigma"]
    ]
    for lines, one, many in (
        (jumps, "jump is listed in summary.json", "jumps are listed in summary.json"),
        (far, "parameter is far from its prior", "parameters are far from their priors"),
    ):
        found += lines[:_MOST_LISTED] + [counted(len(lines) - _MOST_LISTED, f"more {one}", f"more {many}")] * (
            len(lines) > _MOST_LISTED
        )
    return [line for line in found if line]


def _columns(profile: Profile) -> dict[str, str]:
    return {channel.name: channel.source for channel in profile.channels}
