"""Carry a history that was estimated on normal points to every row of the telemetry."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..numerics.columns import Columns, named
from ..numerics.runs import nearest
from ..numerics.vectors import Array
from ..physics.timescale import to_ns
from . import columns
from .calibrated import Knowledge
from .knots import interpolated_motion
from .normal_points import NormalPoints
from .parts import numbers
from .recording import History, field_only_history
from .references import References
from .sensors.magnetometer import Magnetometer


def on_every_row(
    found: History, points: NormalPoints, table: pd.DataFrame, covered: slice, known: Knowledge
) -> History:
    """Return the history at every row of the table.

    The motion is interpolated, and what a row's own readings give is worked out from them. The rest, such as the sigmas
    and the quality, is that of the nearest normal point.
    """
    own, offset_s = table.iloc[covered], known.parameters.time_offset_s
    references = References(known.environment, to_ns(own["time"]), offset_s)
    time_s, points_s = references.time_s, known.environment.elapsed_s(to_ns(points.table["time"]))
    near = nearest(points_s, time_s)
    values = {name: column[near] for name, column in found.values.items()}
    values["arc"] *= np.diff(near, prepend=-1) > 0
    values |= _motion_columns(found.values, points_s, time_s, near)
    values |= _residual_columns(found.values, points.table, points_s, own, time_s)
    values |= columns.reference_columns(references)
    values |= columns.onboard_columns(
        own, known.profile, references, _vectors(values, "q_{}", "xyzw"), np.radians(_vectors(values, "rate_{}_deg_s"))
    )
    for magnetometer in Magnetometer.of(known.profile)[:1]:
        inputs = magnetometer.inputs(own, references)
        inputs[:, :3] -= np.nan_to_num(_vectors(values, "bias_{}_nt") - known.parameters["magnetometer.bias_nt"])
        values |= columns.field_columns(time_s, magnetometer.field_body_nt(inputs, known.parameters))

    whole = field_only_history(table, known.profile, known.parameters)
    for name, column in values.items():
        if name not in whole.values:
            whole.values[name] = np.full(len(table), np.nan, dtype=column.dtype)
        whole.values[name][covered] = column
    whole.models[covered], whole.causes[covered] = found.models[near], found.causes[near]
    kept = {"times": whole.times, "values": whole.values, "models": whole.models, "causes": whole.causes}
    last = found.last if covered.stop == len(table) else None
    return replace(found, **kept, outliers=found.outliers + points.spikes, last=last, bin_s=points.bin_s)


def _vectors(values: Columns, pattern: str, axes: str = "xyz") -> Array:
    return np.column_stack([values[pattern.format(axis)] for axis in axes])


def _motion_columns(values: Columns, points_s: Array, time_s: Array, near: Array) -> Columns:
    """Return the attitude and rate columns at these times.

    The smoother's are interpolated within an arc. The other attitudes are carried from the nearest point at its rate.
    """
    found: Columns = {}
    rates_rad_s = np.radians(np.nan_to_num(_vectors(values, "rate_{}_deg_s")))
    turns = Rotation.from_rotvec(rates_rad_s[near] * (time_s - points_s[near])[:, None])
    for pattern in ("q_{}", "filter_q_{}", "triad_q_{}"):
        quaternions = _vectors(values, pattern, "xyzw")[near]
        if (known := np.isfinite(quaternions[:, 0])).any():
            quaternions[known] = (Rotation.from_quat(quaternions[known]) * turns[known]).as_quat()
        found |= named(pattern, quaternions)
    quaternions = _vectors(values, "q_{}", "xyzw")
    known = np.isfinite(quaternions[:, 0])
    joined = np.r_[False, known[:-1] & known[1:] & (values["arc"][1:] == 0), False]
    if (inside := joined[np.searchsorted(points_s, time_s, side="right")]).any():
        motion = interpolated_motion(points_s[known], quaternions[known], rates_rad_s[known], time_s[inside])
        found |= named("rate_{}_deg_s", _vectors(values, "rate_{}_deg_s")[near])
        for name, column in (named("q_{}", motion[0]) | named("rate_{}_deg_s", np.degrees(motion[1]))).items():
            found[name][inside] = column
    return found


def _residual_columns(
    values: Columns, points: pd.DataFrame, points_s: Array, own: pd.DataFrame, time_s: Array
) -> Columns:
    """Return each reading less the line through the predictions of the normal points around it."""
    names = {f"mag_residual_{axis}_nt": f"mag_{axis}_nt" for axis in "xyz"}
    names |= {name: name.removeprefix("residual_") for name in values if name.startswith("residual_")}
    found = {}
    for name, channel in names.items():
        if channel in points:
            means = numbers(points, [channel])[:, 0]
            read = np.flatnonzero(np.isfinite(means))
            predicted = (means - values[name])[read]
            residuals = numbers(own, [channel])[:, 0] - np.interp(time_s, points_s[read], predicted)
            found[name] = residuals.astype(values[name].dtype)
    return found
