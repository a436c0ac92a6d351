"""Find steady spins in closed form, from the field alone.

The field's direction circles the spin axis in the body, and its angle to that axis gives the axis in space. Over
minutes the field stays near a plane, so the axis's mirror image in that plane fits too. The axis drifts slowly, and so
neighbouring pieces, on both sides of a gap, choose between the two.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import runs_from
from ...numerics.statistics import plane_normal, robust_sigma
from ...numerics.vectors import Array, angle_rows_rad, perpendicular_pair, sunflower, unit_rows
from ..parameters import Parameters
from ..problem import Problem
from ..quality.thresholds import LARGEST_TURN_DEG, PLAIN_MISTAKE_COST, RIVAL_COST, SAME_DEG
from ..sensors.interface import VectorObservation
from ..single_frame.rates import rotation_vector_rates_rad_s
from ..single_frame.triad import triad
from ..smoother.fit import Start
from ..state import GAP, MOTION, RATE, Trajectory
from .steady_spin import PLAIN_TURNS, SteadySpin, axis_drift_rad, is_steady

_PIECE_S = 1500.0  # short enough for one axis, and long enough to show it
_FEWEST_READINGS, _MOST_READINGS = 30, 200
_WOBBLE_RAD, _NOISE_SIGMAS = math.radians(1.0), 2.0  # more than this is nutation
_AXIS_MISS_RAD = math.radians(3.0)  # allows for a first guess at the calibration
_AXIS_SIGMA_RAD = math.radians(2.0)  # of a piece's axis, from that and from the field's own error
_INDEPENDENT_S = 60.0  # what is left of the angle is slow, and readings closer than this count as one
_LEAST_ACROSS = 0.25  # of the field: nearer to the axis, an error of the bias would lose the phase
_FIRST_WALK = 1e-5  # rad/s^1.5
_GRID = sunflower(800)


class Spin(NamedTuple):
    rows: slice
    axis_body: Array
    axis_gcrs: Array
    ambiguous: bool


class _Piece(NamedTuple):
    rows: slice
    time_s: float
    axis_body: Array
    axes_gcrs: Array  # the candidates
    costs: Array


def find_spins(problem: Problem, field: VectorObservation, noise_rad: float) -> list[Spin]:
    time_s, pieces = problem.time_s, []
    for run in runs_from(problem.gaps, len(problem)):
        parts = np.linspace(time_s[run.start], time_s[run.stop - 1], 2 + int(np.ptp(time_s[run]) // _PIECE_S))
        edges = [*np.searchsorted(time_s, parts[:-1]).tolist(), run.stop]
        pieces += [
            each for pair in itertools.pairwise(edges) if (each := _piece(slice(*pair), time_s, field, noise_rad))
        ]
    # For each candidate, the cost of the best choice for all the pieces that includes it.
    totals = [
        a + b - piece.costs for a, b, piece in zip(_chained(pieces), _chained(pieces[::-1])[::-1], pieces, strict=True)
    ]
    return [
        Spin(
            piece.rows,
            piece.axis_body,
            piece.axes_gcrs[total.argmin()],
            bool(np.sum(total < total.min() + RIVAL_COST) > 1),
        )
        for piece, total in zip(pieces, totals, strict=True)
    ]


def as_a_spin(problem: Problem, start: Start, prior: Parameters) -> Start | None:
    """Return the same start under the model of a steady spin, if it is a free motion that comes out steady."""
    path, number = start.trajectory, problem.number_of(SteadySpin.name)
    free = all(problem.models[each].is_free for each in np.unique(path.models))
    if not free or (path.breaks & ~GAP).any() or not is_steady(problem.time_s, path.rates_rad_s):
        return None
    walks = {name for model in problem.models for name in model.sigma_names()}
    noise = {name: sigma for name, sigma in start.noise.items() if name not in walks}
    noise |= problem.models[number].first_sigmas(_FIRST_WALK, prior)
    return Start(replace(path, models=np.full_like(path.models, number)), start.parameters, noise)


def mark_if_steady(problem: Problem, rows: slice, path: Trajectory) -> None:
    """In place, put these rows under the model of a steady spin if their rate keeps its direction."""
    if is_steady(problem.time_s[rows], path.rates_rad_s[rows]):
        path.models[rows] = problem.number_of(SteadySpin.name)


def write_spin(problem: Problem, spin: Spin, field: VectorObservation, path: Trajectory) -> None:
    rows, time_s = spin.rows, problem.time_s[spin.rows]
    path.models[rows] = problem.number_of(SteadySpin.name)
    axes = np.tile(spin.axis_body, (len(time_s), 1)), np.tile(spin.axis_gcrs, (len(time_s), 1))
    quaternions = triad(axes[0], field.body[rows], axes[1], field.gcrs[rows])
    across = np.linalg.norm(np.cross(field.body[rows], spin.axis_body), axis=1)
    quaternions[across < min(_LEAST_ACROSS, np.nanmedian(across))] = np.nan
    rate_rad_s = np.nanmedian(rotation_vector_rates_rad_s(time_s, quaternions) @ spin.axis_body) * spin.axis_body
    known = np.flatnonzero(np.isfinite(quaternions[:, 0]))
    nearest = known[np.minimum(np.searchsorted(known, np.arange(len(time_s))), len(known) - 1)]
    turns = Rotation.from_rotvec(np.outer(time_s - time_s[nearest], rate_rad_s))
    path.quaternions[rows] = (Rotation.from_quat(quaternions[nearest]) * turns).as_quat()
    path.states[rows, RATE:MOTION], path.ambiguous[rows] = rate_rad_s, spin.ambiguous


def _piece(rows: slice, time_s: Array, field: VectorObservation, noise_rad: float) -> _Piece | None:
    known = rows.start + np.flatnonzero(np.isfinite(field.body[rows, 0]))
    if len(known) < _FEWEST_READINGS:
        return None
    body, steps_s = field.body[known], np.diff(time_s[known])
    axis = plane_normal(np.diff(body, axis=0))
    first, second = perpendicular_pair(axis)
    circling = body @ first + 1j * (body @ second)
    turns_rad = -np.angle(circling[1:] * circling[:-1].conj())
    rate_rad_s = np.median(turns_rad / steps_s)
    fast_enough = abs(rate_rad_s) * steps_s.sum() > 2 * math.pi * PLAIN_TURNS
    if not (fast_enough and abs(rate_rad_s) * np.median(steps_s) < math.radians(LARGEST_TURN_DEG)):
        return None
    # Every step, the odd ones too, must turn as that rate says. An aliased rate does not.
    slips_rad = np.abs(np.angle(np.exp(1j * (turns_rad - rate_rad_s * steps_s)))) * np.abs(circling[1:])
    odd = np.abs(steps_s / np.median(steps_s) - np.round(steps_s / np.median(steps_s))) > 0.1
    allowed_rad = _WOBBLE_RAD + _NOISE_SIGMAS * noise_rad
    if np.quantile(slips_rad, 0.9) > 2 * allowed_rad or (
        odd.any() and np.median(slips_rad[odd]) > math.radians(SAME_DEG)
    ):
        return None
    axis = axis * np.sign(rate_rad_s)
    chosen = np.sort(np.random.default_rng(0).permutation(known)[:_MOST_READINGS])
    cones_rad = angle_rows_rad(field.body[chosen], axis)
    if robust_sigma(np.diff(cones_rad, 2)) / 6**0.5 > allowed_rad:
        return None
    axes, misses_rad = _axes_in_space(field.gcrs[chosen], cones_rad)
    if misses_rad.min() > _AXIS_MISS_RAD + _NOISE_SIGMAS * noise_rad:
        return None
    independent = min(len(chosen), 1 + steps_s.sum() / _INDEPENDENT_S)
    return _Piece(
        rows, time_s[rows.start], axis, axes, independent / 2 * (misses_rad / max(misses_rad.min(), noise_rad)) ** 2
    )


def _axes_in_space(field_gcrs: Array, cones_rad: Array) -> tuple[Array, Array]:
    """Return the best spin axis in GCRS and any rival, with the RMS by which each misses the field's angles."""
    on_grid = np.mean((np.arccos(np.clip(_GRID @ field_gcrs.T, -1, 1)) - cones_rad) ** 2, axis=1)
    best = _GRID[on_grid.argmin()]
    far = np.degrees(angle_rows_rad(_GRID, best)) > 2 * SAME_DEG
    across = plane_normal(field_gcrs)
    found: list[tuple[Array, float]] = []
    for axis in (best, best - 2 * (best @ across) * across, _GRID[far][on_grid[far].argmin()]):
        for _ in range(8):
            angles_rad, plane = angle_rows_rad(field_gcrs, axis), np.array(perpendicular_pair(axis))
            slopes = -field_gcrs @ plane.T / np.maximum(np.sin(angles_rad), 0.05)[:, None]
            step = np.linalg.solve(
                slopes.T @ slopes + 1e-4 * len(slopes) * np.eye(2), slopes.T @ (cones_rad - angles_rad)
            )
            axis = unit_rows(axis + step @ plane)
        if all(np.degrees(angle_rows_rad(axis, other)) > SAME_DEG for other, _ in found):
            found.append((axis, float(np.sqrt(np.mean((angle_rows_rad(field_gcrs, axis) - cones_rad) ** 2)))))
    return np.array([axis for axis, _ in found]), np.array([miss for _, miss in found])


def _chained(pieces: list[_Piece]) -> list[Array]:
    """Return, for each candidate axis, the least cost of it and of a choice for all the pieces before it."""
    totals = [piece.costs for piece in pieces[:1]]
    for before, piece in itertools.pairwise(pieces):
        moves_rad = angle_rows_rad(piece.axes_gcrs[:, None], before.axes_gcrs)
        sigma_rad = math.hypot(_AXIS_SIGMA_RAD, axis_drift_rad(abs(piece.time_s - before.time_s)))
        totals.append(
            piece.costs + (totals[-1] + np.minimum((moves_rad / sigma_rad) ** 2 / 2, PLAIN_MISTAKE_COST)).min(axis=1)
        )
    return totals
