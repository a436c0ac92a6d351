"""Whole solutions set against each other by their likelihoods."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.statistics import plane_normal
from ...numerics.threads import each_at_once
from ...numerics.vectors import Array, dot_rows, unit_rows
from ...numerics.windows import running_mean
from ...physics.rotations import angles_between_rad
from ..motion import HOLDS
from ..quality.field import excess_noise, has_coloured_noise
from ..quality.motion import is_tight
from ..quality.optics import second_sightings
from ..quality.thresholds import GOOD_SIGMA_DEG, LONG_MEMORY_S, RIVAL_COST, SAME_DEG
from ..smoother.refine import Diverged, Fit
from ..state import RATE, Trajectory

_RETURNING_DEG = 25.0  # a rival that has come this near, or half of the way, is returning to the same solution
_NUTATION_SAMPLES = 100  # over which the rate's wobble about the momentum averages out


def likeliest(fits: list[Fit], near_cost: float = RIVAL_COST, handicaps: Sequence[float] = (0,)) -> Fit:
    """With its samples marked ambiguous wherever another that is nearly as likely has another attitude.

    `handicaps` are the costs of how unlikely each was beforehand.
    """
    costs = np.add([fit.cost for fit in fits], handicaps)
    best = fits[costs.argmin()]
    ambiguous = best.trajectory.ambiguous.copy()
    for other, cost in zip(fits, costs, strict=True):
        if other is not best and cost < costs.min() + near_cost:
            ambiguous |= apart(best.trajectory, other.trajectory)
    return replace(best, trajectory=replace(best.trajectory, ambiguous=ambiguous))


def against_turns_about_the_field(fit: Fit, solve: Callable[..., Fit]) -> Fit:
    """Where the field's path is nearly flat, a second solution fits it too, and the search's coarse filter may have
    dropped the better one."""
    if not _rests_on_a_flat_path(fit):
        return fit
    path = fit.trajectory
    field_gcrs = unit_rows(fit.problem.references.field_gcrs_nt)

    def solved_from(turn_rad: Array) -> list[Fit]:
        turned = Rotation.from_rotvec(turn_rad[:, None] * field_gcrs) * Rotation.from_quat(path.quaternions)
        near_deg = max(np.degrees(np.median(np.abs(np.angle(np.exp(1j * turn_rad))))) / 2, _RETURNING_DEG)
        with suppress(Diverged):
            start = fit.start._replace(trajectory=replace(path, quaternions=turned.as_quat()))
            return [solve(start, abandons=lambda rival: not apart(rival, path, near_deg).any())]
        return []

    mirrored, furthest = each_at_once([partial(solved_from, turn) for turn in _turns_rad(path, field_gcrs)])
    # Noise beyond the sensor's own is the model's error, which is no independent evidence and may favour the wrong one.
    return likeliest([fit, *mirrored, *furthest], RIVAL_COST * excess_noise(fit))


def _turns_rad(path: Trajectory, field_gcrs: Array) -> tuple[Array, Array]:
    """At each sample, the turn about the field that mirrors the rate in the plane of the field's path; and the one that
    is furthest from both that and none."""
    normal = plane_normal(field_gcrs)
    rates_gcrs = Rotation.from_quat(path.quaternions).apply(path.rates_rad_s)
    axis = running_mean(rates_gcrs, min(len(rates_gcrs) // 5 + 1, _NUTATION_SAMPLES))
    mirror_rad = np.unwrap(-2 * np.arctan2(axis @ normal, dot_rows(axis, np.cross(normal, field_gcrs))))
    return mirror_rad, np.full(len(axis), np.pi + np.angle(np.exp(1j * mirror_rad).mean()) / 2)


def _rests_on_a_flat_path(fit: Fit) -> bool:
    """And could be called good. Otherwise no rival would change its verdict."""
    problem = fit.problem
    sigma_deg = np.degrees(np.sqrt(np.abs(np.einsum("kii->k", fit.motion_covariance[:, :RATE, :RATE]))))
    could_be_good = ((sigma_deg < GOOD_SIGMA_DEG) & ~fit.trajectory.ambiguous).any()
    if not could_be_good or fit.models[0] in HOLDS or second_sightings(fit).any():
        return False
    if np.ptp(problem.time_s) <= LONG_MEMORY_S:
        return True
    # Over the poles it stays flat for hours. A tight motion rules the mirror image out by itself; and over so long, a
    # model's error would decide between the two.
    field_gcrs = unit_rows(problem.references.field_gcrs_nt)
    off_plane_deg = np.degrees(np.sqrt(np.mean((field_gcrs @ plane_normal(field_gcrs)) ** 2)))
    return bool(off_plane_deg < SAME_DEG and not is_tight(fit) and not has_coloured_noise(fit, max))


def apart(one: Trajectory, other: Trajectory, angle_deg: float = SAME_DEG) -> Array:
    """The samples at which they are different solutions."""
    return angles_between_rad(one.quaternions, other.quaternions) > np.radians(angle_deg)
