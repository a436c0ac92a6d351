"""Propose the best fit again, rotated about the field.

Where the field's path is nearly flat, a second solution fits the readings too, and the search's coarse filter may have
dropped the better one.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.statistics import plane_normal
from ...numerics.vectors import Array, dot_rows, unit_rows
from ...numerics.windows import running_mean
from ..pool import Pool, Proposal, has_returned
from ..quality.field import has_coloured_noise
from ..quality.motion import is_tight
from ..quality.optics import sees_sun_or_stars
from ..quality.thresholds import GOOD_SIGMA_DEG, LONG_MEMORY_S, SAME_DEG
from ..smoother.fit import Fit
from ..state import Trajectory

_RETURNING_DEG = 25.0  # a rival that has come this near, or half of the way, is returning to the same solution
_NUTATION_SAMPLES = 100  # over which the rate's wobble about the momentum averages out


def turns_about_the_field(pool: Pool) -> Iterator[Proposal]:
    if pool.best is None or not _rests_on_a_flat_path(pool.best):
        return
    start, field_gcrs = pool.best.start, unit_rows(pool.best.problem.references.field_gcrs_nt)
    path = start.trajectory
    for turn_rad in _turns_rad(path, field_gcrs):
        turned = Rotation.from_rotvec(turn_rad[:, None] * field_gcrs) * Rotation.from_quat(path.quaternions)
        near_deg = max(np.degrees(np.median(np.abs(np.angle(np.exp(1j * turn_rad))))) / 2, _RETURNING_DEG)
        yield Proposal(
            start._replace(trajectory=replace(path, quaternions=turned.as_quat())),
            abandons=partial(has_returned, path, near_deg),
        )


def _turns_rad(path: Trajectory, field_gcrs: Array) -> tuple[Array, Array]:
    """Return two rotations about the field for each sample.

    The first mirrors the rate in the plane of the field's path, and the second is the furthest from both that and no
    rotation.
    """
    normal = plane_normal(field_gcrs)
    rates_gcrs = Rotation.from_quat(path.quaternions).apply(path.rates_rad_s)
    axis = running_mean(rates_gcrs, min(len(rates_gcrs) // 5 + 1, _NUTATION_SAMPLES))
    mirror_rad = np.unwrap(-2 * np.arctan2(axis @ normal, dot_rows(axis, np.cross(normal, field_gcrs))))
    return mirror_rad, np.full(len(axis), np.pi + np.angle(np.exp(1j * mirror_rad).mean()) / 2)


def _rests_on_a_flat_path(fit: Fit) -> bool:
    """Whether a fit claims a small sigma although only a field with a nearly flat path fixes its attitude."""
    problem = fit.problem
    if not (fit.sigma_deg < GOOD_SIGMA_DEG).any() or fit.motions[0].is_held or sees_sun_or_stars(fit).any():
        return False
    if np.ptp(problem.time_s) <= LONG_MEMORY_S:
        return True
    # Over the poles it stays flat for hours. Low process noise rules the mirror image out by itself; and over so long,
    # a model's error would decide between the two.
    field_gcrs = unit_rows(problem.references.field_gcrs_nt)
    off_plane_deg = np.degrees(np.sqrt(np.mean((field_gcrs @ plane_normal(field_gcrs)) ** 2)))
    return bool(off_plane_deg < SAME_DEG and not is_tight(fit) and not has_coloured_noise(fit, max))
