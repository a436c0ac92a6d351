"""Find the intervals in which one attitude in some frame explains every vector observation.

Each is Wahba's problem, on sums of outer products that are gathered a minute at a time.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import runs_from
from ...numerics.vectors import Array, angle_rows_rad
from ..problem import Problem
from ..search.starts import DirectReadings
from ..state import MOTION, RATE, Trajectory
from .held import Held, HeldInertial, HeldSun

_BIN_S = 60.0
_WANDER_RAD, _NOISE_SIGMAS = math.radians(1.0), 2.0  # what a hold may miss by
_SWEEP = 4.0  # times that tolerance: directions that spread less leave the rotation about them free
_SHORTEST_S, _FEWEST_SAMPLES = 240.0, 5
_ON_THE_SUN_RAD = math.radians(10)  # a body axis that stays this near the Sun was pointed at it


class Hold(NamedTuple):
    model: int
    rows: slice
    to_frame: Rotation


def find_holds(problem: Problem, direct: DirectReadings, models: Sequence[int], noise_rad: float) -> list[Hold]:
    """Return the holds in time order, and the longer where two overlap.

    `noise_rad` is the scatter of a vector observation.
    """
    held = {number: model for number in models if isinstance(model := problem.models[number], Held)}
    tolerance_rad, found = _WANDER_RAD + _NOISE_SIGMAS * noise_rad, []
    for number, model in held.items():
        if not isinstance(model, HeldSun):  # in a pass, that frame cannot be told from an inertial one
            products = _products(direct, model.frame(problem.references)[0])
            found += [Hold(number, *each) for each in _spells(problem.time_s, products, tolerance_rad)]
    kept: list[Hold] = []
    for hold in sorted(found, key=lambda hold: hold.rows.start - hold.rows.stop):
        first = max([hold.rows.start, *(each.rows.stop for each in kept if each.rows.start <= hold.rows.start)])
        stop = min([hold.rows.stop, *(each.rows.start for each in kept if each.rows.start > hold.rows.start)])
        if 2 * (stop - first) > hold.rows.stop - hold.rows.start:
            kept.append(_named(problem, hold._replace(rows=slice(first, stop)), held))
    return sorted(kept, key=lambda hold: hold.rows.start)


def distinct_frames(problem: Problem) -> list[Rotation]:
    """Return, at each sample, the frames that a satellite may be held in and that one pass can tell apart."""
    held = (model for model in problem.models if isinstance(model, Held) and not isinstance(model, HeldSun))
    return [model.frame(problem.references)[0] for model in held]


def write_hold(problem: Problem, hold: Hold, path: Trajectory) -> None:
    model = problem.models[hold.model]
    assert isinstance(model, Held)
    frame, rate_gcrs = model.frame(problem.references)
    attitude = frame[hold.rows] * hold.to_frame
    path.quaternions[hold.rows], path.models[hold.rows] = attitude.as_quat(), hold.model
    path.states[hold.rows, RATE:MOTION] = attitude.inv().apply(rate_gcrs[hold.rows])


def _named(problem: Problem, hold: Hold, held: dict[int, Held]) -> Hold:
    """Return an inertial hold as a hold on the Sun if a body axis points at the Sun, and any other as it is."""
    on_sun = [number for number, model in held.items() if isinstance(model, HeldSun)]
    if not (on_sun and isinstance(held[hold.model], HeldInertial)):
        return hold
    middle = (hold.rows.start + hold.rows.stop) // 2
    sun_body = hold.to_frame.inv().apply(problem.references.sun_gcrs[middle])
    if angle_rows_rad(np.abs(sun_body), np.eye(3)).min() > _ON_THE_SUN_RAD:
        return hold
    return Hold(on_sun[0], hold.rows, held[on_sun[0]].frame(problem.references)[0][middle].inv() * hold.to_frame)


def _products(direct: DirectReadings, frame: Rotation) -> tuple[Array, Array]:
    """Return each sample's sum of (direction in the frame)(direction in the body)', and its count of directions."""
    to_frame = frame.as_matrix().swapaxes(1, 2)
    # Only the first magnetometer has a first guess at its bias, and another's would hide every hold.
    further = [sensor for sensor in direct.observations if sensor.senses == "field"][1:]
    observations = [each for sensor, each in direct.observations.items() if sensor not in further]
    in_gcrs = [each.gcrs[:, :, None] * each.body[:, None, :] for each in observations]
    counts = sum(np.isfinite(each[:, 0, 0]).astype(float) for each in in_gcrs)
    for quaternions in direct.attitudes:
        known, axes = np.isfinite(quaternions[:, 0]), np.zeros((len(quaternions), 3, 3))
        axes[known] = Rotation.from_quat(quaternions[known]).as_matrix() if known.any() else 0.0
        in_gcrs, counts = [*in_gcrs, axes], counts + 3 * known
    return to_frame @ sum(np.nan_to_num(each) for each in in_gcrs), np.asarray(counts)


def _spells(time_s: Array, each: tuple[Array, Array], tolerance_rad: float) -> Iterator[tuple[slice, Rotation]]:
    products, counts = each
    bins = [run for run in runs_from(np.flatnonzero(np.diff(time_s // _BIN_S)) + 1, len(time_s)) if counts[run].any()]
    starts = [run.start for run in bins]
    sums, sizes = np.add.reduceat(products, starts), np.add.reduceat(counts, starts)
    allowed = 1 - math.cos(tolerance_rad)  # of one less the mean cosine
    still = 1 - np.linalg.svd(sums, compute_uv=False).sum(axis=1) / sizes < allowed
    first = taken = 0
    while first < len(bins):
        stop, total, matrix, spread = first, np.zeros((3, 3)), np.eye(3), 0.0
        while stop < len(bins) and still[stop]:
            trial, trial_spread = _wahba(total + sums[stop])
            misses = 1 - np.einsum("ij,kij->k", trial, sums[first : stop + 1]) / sizes[first : stop + 1]
            if misses.mean() > allowed or misses[-1] > 4 * allowed:
                break
            stop, total, matrix, spread = stop + 1, total + sums[stop], trial, trial_spread
        if spread > (_SWEEP * tolerance_rad) ** 2:
            # The ends are then found to the sample: each one inside should miss by less than a few tolerances.
            around = slice(max(bins[max(first - 1, 0)].start, taken), bins[min(stop, len(bins) - 1)].stop)
            misses = counts[around] - np.einsum("ij,kij->k", matrix, products[around])
            rows = _best_run(
                np.maximum(4 * allowed * counts[around] - misses, -8 * allowed * counts[around]), around.start
            )
            if rows.stop - rows.start >= _FEWEST_SAMPLES and np.ptp(time_s[rows]) >= _SHORTEST_S:
                taken, first = rows.stop, stop - 1
                yield rows, Rotation.from_matrix(matrix)
        first += 1


def _wahba(total: Array) -> tuple[Array, float]:
    """Solve Wahba's problem, and return the rotation and the mean square angle by which the directions spread."""
    left, sizes, right = np.linalg.svd(total)
    left[:, 2] *= np.linalg.det(left @ right)
    return left @ right, float(sizes[1] / sizes.sum())


def _best_run(gains: Array, offset: int) -> slice:
    """Return the longest of the runs whose gains add up to most."""
    so_far = np.r_[0.0, np.cumsum(gains)]
    best = so_far - np.minimum.accumulate(so_far)
    stop = len(best) - 1 - int(np.argmax(best[::-1]))
    return slice(offset + int(np.argmin(so_far[: stop + 1])), offset + stop)
