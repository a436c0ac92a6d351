"""Build the columns of the attitude table."""

import numpy as np
import pandas as pd

from ..mission.profile import Profile
from ..numerics.columns import Columns, make_signs_continuous, named
from ..numerics.vectors import Array
from ..physics.rotations import angles_between_rad, turned_rows
from .problem import SHORTEST_GAP_S
from .references import References
from .sensors.star_tracker import reported_attitudes
from .single_frame import rates
from .smoother.fit import Fit
from .state import ATTITUDE_JUMP, GAP, RATE

_PAIRS = {"xy": (0, 1), "xz": (0, 2), "yz": (1, 2)}
_VECTORS = [
    "rate_{}_deg_s",
    "sigma_{}_deg",
    "rate_sigma_{}_deg_s",
    "filter_rate_{}_deg_s",
    "filter_sigma_{}_deg",
    "triad_sigma_{}_deg",
    "triad_rate_{}_deg_s",
    "triad_exact_rate_{}_deg_s",
    "bhur_rate_{}_deg_s",
    "bhur_chord_rate_{}_deg_s",
    "field_body_{}_nt",
    "bias_{}_nt",
    "mag_residual_{}_nt",
    "igrf_gcrs_{}_nt",
    "sun_gcrs_{}",
    "position_gcrs_{}_km",
    "velocity_gcrs_{}_km_s",
]


def blank_columns(samples: int) -> Columns:
    """Return every column but the time, with no estimate in it."""
    vectors = [pattern.format(axis) for pattern in _VECTORS for axis in "xyz"]
    quaternions = [f"{method}q_{axis}" for method in ("", "filter_", "triad_") for axis in "xyzw"]
    names = [*quaternions[:4], *vectors[:6], "quality", "probability", "arc", *quaternions[4:], *vectors[6:]]
    blank = {name: np.full(samples, np.nan) for name in (*names, "spin_rate_deg_s", "sunlit")}
    blank |= {f"covariance_{pair}_deg2": np.full(samples, np.nan) for pair in _PAIRS}
    return blank | {"quality": np.full(samples, "none")}


def as_table(times: pd.Series, columns: Columns) -> pd.DataFrame:
    """Return the columns as a table, which takes over the arrays with no copy.

    `arc` comes in as a mark on each arc's first row.
    """
    make_signs_continuous(columns)
    arcs = (pd.Series(columns["arc"]).cumsum() - 1).astype("Int64")
    return pd.DataFrame({"time": times.reset_index(drop=True), **columns, "arc": arcs}, copy=False)


def field_columns(time_s: Array, field_nt: Array) -> Columns:
    """Return the columns that the magnetometer gives alone.

    Its rates pass over samples with no reading, but not over gaps.
    """
    rows = np.flatnonzero(np.isfinite(field_nt).all(axis=1))
    found = np.full((len(time_s), 7), np.nan)
    if len(rows) > 1:
        methods = (rates.bhur_rates_rad_s, rates.chord_corrected_rates_rad_s, rates.spin_rate_rad_s)
        found[rows] = np.degrees(np.column_stack([method(time_s[rows], field_nt[rows]) for method in methods]))
        found[rows[1:][_too_far_apart(time_s[rows])]] = np.nan
    columns = named("bhur_rate_{}_deg_s", found[:, :3]) | named("bhur_chord_rate_{}_deg_s", found[:, 3:6])
    return columns | named("field_body_{}_nt", field_nt) | {"spin_rate_deg_s": found[:, 6]}


def estimate_columns(fit: Fit, covariance_rad2: Array) -> Columns:
    """Return the columns that the smoother and the filter give. `arc` marks each arc's first row."""
    path, problem, covariance_deg2 = fit.trajectory, fit.problem, np.degrees(np.degrees(covariance_rad2))
    rate_variance = np.einsum("kii->ki", fit.motion_covariance)[:, RATE:]
    # A sample on its own shows no rate, unless a gyro reads it.
    alone = (path.breaks & np.r_[path.breaks[1:], GAP] & GAP > 0) & (not problem.sensing_any("rate").any())
    known = np.where(alone, np.nan, 1.0)[:, None]
    columns = (
        named("q_{}", path.quaternions)
        | named("rate_{}_deg_s", known * np.degrees(path.rates_rad_s))
        | named("sigma_{}_deg", np.sqrt(np.einsum("kii->ki", covariance_deg2)))
        | {f"covariance_{pair}_deg2": covariance_deg2[:, i, j] for pair, (i, j) in _PAIRS.items()}
        | named("rate_sigma_{}_deg_s", known * np.degrees(np.sqrt(np.abs(rate_variance))))
        | named("filter_q_{}", fit.filtered.quaternions)
        | named("filter_rate_{}_deg_s", known * np.degrees(fit.filtered.rates_rad_s))
        | named("filter_sigma_{}_deg", np.degrees(np.sqrt(np.abs(fit.filtered_variance[:, :RATE]))))
        | named("mag_residual_{}_nt", fit.of_magnetometer(fit.residuals))
        | {"arc": (path.breaks & (GAP | ATTITUDE_JUMP) > 0).astype(float)}
    )
    columns["arc"][problem.gaps] = 1.0  # the motion may have been carried, but no one should interpolate there
    first = problem.magnetometer.channels if problem.magnetometer else []
    others = {name: fit.residuals[:, number] for number, name in enumerate(problem.channels) if name not in first}
    return columns | {f"residual_{name}": values.astype(np.float32) for name, values in others.items()}


def local_columns(fit: Fit, quaternions: Array, covariance: Array) -> Columns:
    """Return the columns of TRIAD and its rates, the bias, the references, and the on-board attitude."""
    problem = fit.problem
    time_s = problem.time_s
    columns = named("triad_q_{}", quaternions)
    columns |= named("triad_sigma_{}_deg", np.degrees(np.sqrt(np.einsum("kii->ki", covariance))))
    for name, method in (("triad", rates.difference_rates_rad_s), ("triad_exact", rates.rotation_vector_rates_rad_s)):
        found = np.degrees(method(time_s, quaternions))
        found[:-1][_too_far_apart(time_s)] = np.nan
        columns |= named(name + "_rate_{}_deg_s", found)
    bias_nt = fit.drift_nt + (
        fit.parameters[f"{problem.magnetometer.name}.bias_nt"] if problem.magnetometer else np.nan
    )
    columns |= onboard_columns(
        problem.telemetry, problem.profile, problem.references, fit.trajectory.quaternions, fit.trajectory.rates_rad_s
    )
    return columns | named("bias_{}_nt", bias_nt) | reference_columns(problem.references)


def reference_columns(references: References) -> Columns:
    return (
        named("igrf_gcrs_{}_nt", references.field_gcrs_nt)
        | named("sun_gcrs_{}", references.sun_gcrs)
        | named("position_gcrs_{}_km", references.position_gcrs_km)
        | named("velocity_gcrs_{}_km_s", references.velocity_gcrs_km_s)
        | {"sunlit": references.environment.sunlit(references.time_s + references.offset_s)}
    )


def onboard_columns(
    table: pd.DataFrame, profile: Profile, references: References, estimated: Array, rates_rad_s: Array
) -> Columns:
    """Return the attitude that the satellite reported, and its angle from the estimate at the time that it is of."""
    if profile.onboard_attitude is None:
        return {}
    quaternions = reported_attitudes(table, "onboard", profile.onboard_attitude, references)
    if np.isnan(quaternions).all():
        return {}
    age_s = profile.onboard_attitude.latency_s + profile.onboard_attitude.time_constant_s
    estimated = turned_rows(estimated, -age_s * rates_rad_s) if age_s else estimated
    error_deg = np.degrees(angles_between_rad(quaternions, estimated))
    return named("onboard_q_{}", quaternions) | {"onboard_error_deg": error_deg}


def _too_far_apart(time_s: Array) -> Array:
    """Mark the steps that span a dropout, over which the turn between two samples is no longer small."""
    steps_s = np.diff(time_s)
    return steps_s > min(2.5 * np.median(steps_s), SHORTEST_GAP_S) if len(steps_s) else steps_s > 0
