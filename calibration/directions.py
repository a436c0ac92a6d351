"""Find the directions of sun sensors and panels, from an attitude that does not rest on them."""

from collections.abc import Collection

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.transform import Rotation

from ..estimation.parts import numbers
from ..estimation.quality.thresholds import FEWEST_TO_JUDGE, OFF_COSINE_SHARE, SAME_DEG
from ..estimation.references import EARTHSHINE, SUNLIT, References
from ..estimation.sensors.sun_vector import SunVector
from ..estimation.smoother.fit import Fit
from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array, angle_rows_rad, unit_rows
from ..physics.albedo import MEAN_ALBEDO
from .amendments import face_paths
from .axes import SIGNED_PERMUTATIONS, in_words
from .trial import Trial

_BRIGHT_SHARE = 0.5  # of its peak: readings that are surely the Sun, and inside any sensor's cosine range
_LARGEST_SIGMA_DEG = 5.0
_INDEPENDENT = 30  # at most this many readings count as independent, because earthshine's errors are slow
_BODY_AXES = np.vstack([np.eye(3), -np.eye(3)]) + 0.0


def with_directions(trial: Trial, fit: Fit, good: Array, names: Collection[str]) -> Trial:
    """Fit the directions of the named faces, and correct any Sun vector whose axes are plainly not the profile's."""
    assert trial.problem
    references, table = fit.problem.references, trial.problem.telemetry
    rows = np.flatnonzero(good & (references.light == SUNLIT))
    to_body = Rotation.from_quat(fit.trajectory.quaternions).inv()
    sun, shine = (to_body.apply(each)[rows] for each in (references.sun_gcrs, references.vectors(EARTHSHINE)))
    for name, (path, settings) in face_paths(trial.profile).items():
        if name not in names or name not in table:
            continue
        found = _direction(numbers(table, [name])[rows, 0] - settings.dark, sun, shine * (name != "uv"))
        if found is None:
            finding = f"the data cannot show which way {settings.column} faces, so it is left out"
            trial = trial.changed({}, *[finding] * (settings.normal is None))
        elif settings.normal is None or np.degrees(angle_rows_rad(found[0], np.array(settings.normal))) > SAME_DEG:
            normal, scale = np.round(found[0], 3) + 0.0, float(f"{found[1]:.3g}")
            changes = {f"{path}.normal": normal.tolist(), f"{path}.normal_sigma_deg": _LARGEST_SIGMA_DEG}
            changes |= {f"{path}.full_scale": scale, f"{path}.full_scale_sigma": float(f"{0.15 * scale:.2g}")}
            contradiction = " does not follow its cosine as the profile mounts it, but" * (settings.normal is not None)
            trial = trial.changed(
                changes, f"{settings.column}{contradiction} faces ({', '.join(f'{x:g}' for x in normal)})"
            )
    return _with_vectors_axes(trial, references, rows, sun)


def _direction(signal: Array, sun: Array, shine: Array) -> tuple[Array, float] | None:
    """Return a face's normal and full scale by regression on its bright readings, or None if they fit poorly.

    A normal that is near a body axis is snapped to it.
    """
    known = np.isfinite(signal)
    if known.sum() < FEWEST_TO_JUDGE:
        return None
    signal, sun, shine = signal[known], sun[known], shine[known]
    bright = used = signal > _BRIGHT_SHARE * np.quantile(signal, 0.98)
    light = sun
    for _ in range(4):
        if used.sum() < FEWEST_TO_JUDGE / 2:
            return None
        response = np.linalg.lstsq(light[used], signal[used], rcond=None)[0]
        light = sun + MEAN_ALBEDO * shine * (shine @ response > 0)[:, None]
        miss = signal - light @ response
        used = bright & (np.abs(miss) < 3 * robust_sigma(miss[bright]))
    scale, scatter = np.linalg.norm(response), robust_sigma(miss[bright])
    spread = np.linalg.eigvalsh(sun[used].T @ sun[used] / max(used.sum(), 1))[0]
    sigma_deg = np.degrees(scatter / scale / np.sqrt(max(spread, 1e-12) * min(used.sum(), _INDEPENDENT)))
    # It must be bright wherever it faces the Sun, because a shaded sensor fits its few bright readings too.
    facing = sun @ response > 0.75 * scale
    if not (
        scatter < OFF_COSINE_SHARE * scale
        and sigma_deg < _LARGEST_SIGMA_DEG
        and facing.any()
        and bright[facing].mean() > 0.7
    ):
        return None
    normal = unit_rows(response)
    nearest = _BODY_AXES[np.argmax(_BODY_AXES @ normal)]
    return nearest if np.degrees(angle_rows_rad(normal, nearest)) < SAME_DEG else normal, float(scale)


def _with_vectors_axes(trial: Trial, references: References, rows: Array, sun: Array) -> Trial:
    assert trial.problem
    for number, sensor in enumerate(SunVector.of(trial.profile)):
        read = sensor.inputs(trial.problem.telemetry, references)[rows, :3]
        if (known := np.isfinite(read[:, 0])).sum() < FEWEST_TO_JUDGE:
            continue
        candidates = [*SIGNED_PERMUTATIONS, orthogonal_procrustes(read[known], sun[known])[0].T]
        misses_deg = np.degrees([np.median(angle_rows_rad(read[known] @ each.T, sun[known])) for each in candidates])
        best = int(np.argmin(misses_deg[:-1])) if misses_deg[:-1].min() < SAME_DEG / 2 else -1
        if misses_deg[0] > 2 * SAME_DEG and misses_deg[best] < SAME_DEG / 2:
            axes = np.round(candidates[best] @ np.array(sensor.settings.to_body), 6) + 0.0
            names = sensor.settings.columns if len(sensor.columns) == 3 else (*sensor.settings.columns, "its boresight")
            finding = f"the axes of {sensor.name} are not the profile's: {in_words(axes, names)}"
            trial = trial.changed({f"sun_vectors.{number}.to_body": axes.tolist()}, finding)
    return trial
