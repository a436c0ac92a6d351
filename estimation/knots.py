"""Thin a trajectory to the samples that the rest can be interpolated from, so that a calibration can carry it."""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy.spatial.transform import Rotation

from ..numerics.vectors import Array
from ..physics.rotations import angles_between_rad, turned_rows
from .motion import MODELS
from .problem import Problem
from .smoother.fit import Fit
from .smoother.heavy_tails import LEVELS
from .state import GAP, MOTION, RATE, Trajectory

_TOLERANCE_RAD = math.radians(1.0)  # the smoother's first step removes so small an error
_RATE_SHARE, _LEAST_RATE_RAD_S = 0.03, 2e-4  # and one of this share of the rate, or of this size
_DECIMALS = {"rotation_vector_rad": 4, "rate_rad_s": 6, "bias_drift_nt": 0}
_SELDOM = ("noise_levels", "stale")  # left out of a document where they are all zero


def interpolated_motion(knots_s: Array, quaternions: Array, rates_rad_s: Array, time_s: Array) -> tuple[Array, Array]:
    """Interpolate the quaternions and body rates between knots.

    The rate is linear in time, and what that leaves of the turn to the next knot is spread evenly. Outside the knots,
    the nearest one's rate goes on.
    """
    later = np.minimum(np.arange(len(knots_s)) + 1, len(knots_s) - 1)
    spans_s, changes = (knots_s[later] - knots_s)[:, None], rates_rad_s[later] - rates_rad_s
    ends = Rotation.from_quat(turned_rows(quaternions, spans_s * (rates_rad_s + changes / 2)))
    left_gcrs = (Rotation.from_quat(quaternions[later]) * ends.inv()).as_rotvec()
    left_body = Rotation.from_quat(quaternions).inv().apply(left_gcrs)

    before = np.clip(np.searchsorted(knots_s, time_s, side="right") - 1, 0, len(knots_s) - 1)
    since_s, first = (time_s - knots_s[before])[:, None], rates_rad_s[before]
    share = np.clip(since_s / np.where(spans_s > 0, spans_s, np.inf)[before], 0, 1)
    start, change = turned_rows(quaternions[before], share * left_body[before]), share * changes[before]
    return turned_rows(start, since_s * (first + change / 2)), first + change


@dataclass(frozen=True)
class Knots:
    """A thinned trajectory, with a row for each knot.

    The samples on both sides of any break, or change of the model or the mark, are knots.
    """

    time_ns: Array
    rotation_vector_rad: Array  # body to GCRS
    rate_rad_s: Array
    bias_drift_nt: Array
    models: Array
    breaks: Array
    contested: Array  # another candidate of the calibration, nearly as likely, had another attitude here
    noise_levels: Array
    stale: Array

    @classmethod
    def of(cls, fit: Fit, contested: Array) -> Self:
        path, time_s = fit.trajectory, fit.problem.time_s
        changes = np.r_[True, (path.breaks[1:] > 0) | (np.diff(path.models) != 0) | np.diff(contested)]
        changes[1:] |= (np.diff(path.noise_levels) != 0) | np.diff(path.stale)
        changes[fit.problem.gaps] = True
        kept = changes | np.r_[changes[1:], True]
        while True:
            rows = np.flatnonzero(kept)
            quaternions, rates = interpolated_motion(
                time_s[rows], path.quaternions[rows], path.rates_rad_s[rows], time_s
            )
            rate_miss, speed = (np.linalg.norm(each, axis=1) for each in (rates - path.rates_rad_s, path.rates_rad_s))
            missed = angles_between_rad(quaternions, path.quaternions) > _TOLERANCE_RAD
            missed |= rate_miss > _RATE_SHARE * speed + _LEAST_RATE_RAD_S
            intervals = np.unique(np.searchsorted(rows, np.flatnonzero(missed & ~kept)))
            if not len(intervals):
                break
            kept[(rows[intervals - 1] + rows[intervals]) // 2] = True
        values = Rotation.from_quat(path.quaternions).as_rotvec(), path.rates_rad_s, fit.drift_nt
        turns, rates, drift = (np.round(v[rows], n) + 0.0 for v, n in zip(values, _DECIMALS.values(), strict=True))
        time_ns = fit.problem.references.time_ns[rows]
        marks = path.models, path.breaks, contested, path.noise_levels, path.stale
        return cls(time_ns, turns, rates, drift, *(each[rows] for each in marks))

    def trajectory(self, problem: Problem) -> Trajectory | None:
        """Interpolate the trajectory at the problem's samples, or return None unless it was thinned from them.

        Contested ones are marked ambiguous.
        """
        time_ns, knots_ns = problem.references.time_ns, self.time_ns
        within = knots_ns[(knots_ns >= time_ns[0]) & (knots_ns <= time_ns[-1])]
        if time_ns[0] < knots_ns[0] or time_ns[-1] > knots_ns[-1] or not np.isin(within, time_ns).all():
            return None
        after = np.searchsorted(knots_ns, time_ns)
        if np.any((knots_ns[after] != time_ns) & (self.breaks[after] > 0)):
            return None  # samples in what was a gap, as between the pieces of a long pass
        path, knots_s = problem.blank_trajectory(), problem.references.environment.elapsed_s(knots_ns)
        quaternions = Rotation.from_rotvec(self.rotation_vector_rad).as_quat()
        path.quaternions, path.states[:, RATE:MOTION] = interpolated_motion(
            knots_s, quaternions, self.rate_rad_s, problem.time_s
        )
        if problem.magnetometer:
            drift_nt = [np.interp(problem.time_s, knots_s, each) for each in self.bias_drift_nt.T]
            path.states[:, problem.layout.states[problem.magnetometer.drift]] = np.transpose(drift_nt)
        path.models, path.breaks, path.ambiguous = self.models[after], self.breaks[after], self.contested[after]
        path.noise_levels, path.stale, path.breaks[0] = self.noise_levels[after], self.stale[after], GAP
        return path

    def to_document(self) -> dict[str, Any]:
        """Return the knots as flat lists of numbers. The models go by their place in `model_names`."""
        lists = {each.name: np.ravel(getattr(self, each.name)).tolist() for each in fields(self)}
        whole = {name: [int(value) for value in lists[name]] for name in ("bias_drift_nt", "contested", "stale")}
        lists = {name: each for name, each in (lists | whole).items() if name not in _SELDOM or any(each)}
        return {"model_names": [model.name for model in MODELS]} | lists

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Read the knots from their document, and raise ValueError or a LookupError if it is not whole."""
        time_ns = np.array(document["time_ns"], dtype=np.int64)
        vectors = [np.array(document[name], dtype=float).reshape(len(time_ns), 3) for name in _DECIMALS]
        models, breaks, contested = (
            np.array(document[name], dtype=np.int64).reshape(len(time_ns)) for name in ("models", "breaks", "contested")
        )
        levels, stale = (np.array(document.get(name, 0 * breaks), np.int64).reshape(len(time_ns)) for name in _SELDOM)
        if not (len(time_ns) and (np.diff(time_ns) > 0).all() and np.isfinite(vectors).all()):
            raise ValueError("its trajectory's times are not in order, or a value is not finite")
        numbers = np.array([[model.name for model in MODELS].index(name) for name in document["model_names"]])
        return cls(
            time_ns,
            vectors[0],
            vectors[1],
            vectors[2],
            numbers[models],
            breaks,
            contested > 0,
            levels.clip(0, LEVELS - 1),
            stale > 0,
        )
