"""Starts for a pass with no magnetometer: a search on the faces' readings, and other turns about the Sun."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from ...estimation.knots import interpolated_motion
from ...estimation.motion import LAST_RESORT
from ...estimation.parameters import Parameters
from ...estimation.pool import Pool, Proposal, has_returned
from ...estimation.problem import Problem, build_problem
from ...estimation.quality.thresholds import GOOD_SIGMA_DEG
from ...estimation.search.acquisition import acquire
from ...estimation.search.sun_search import SunSearch, thinned_rows
from ...estimation.smoother.fit import Fit, Start
from ...estimation.state import GAP, MOTION, RATE, Trajectory
from ...numerics.runs import runs_from
from ..amendments import amended, face_paths

_MOST_RUNS = 4  # between gaps, the longest first; the general search has the rest
_TURNS_DEG, _RETURNED_DEG, _STEPS_A_TURN = (90, 180, 270), 25.0, 12


def has_only_the_sun(problem: Problem) -> bool:
    return bool(problem.faces) and not problem.sensing_any("field", "attitude").any()


def sun_searches(guess: Parameters, pool: Pool) -> Iterator[Proposal]:
    """For a body whose torques are described. A gyro makes the general search good enough."""
    problem = pool.problem
    if not has_only_the_sun(problem) or problem.sensing_any("rate").any() or not problem.profile.body.inertia_kg_m2:
        return
    # A scale with a stated sigma is one that the search's filter estimates.
    paths, names = face_paths(problem.profile), [face.name for face in problem.faces.values()]
    sigmas = {f"{paths[name][0]}.full_scale_sigma": float(guess.sigma(f"{name}.full_scale")[0]) for name in names}
    profile, runs = amended(problem.profile, sigmas), runs_from(problem.gaps, len(problem))
    searched, found = [], []
    for run in sorted(runs, key=lambda run: run.start - run.stop)[:_MOST_RUNS]:
        rows = thinned_rows(problem, run)
        thinned = build_problem(problem.telemetry.iloc[rows], profile, problem.references.environment)
        if thinned and thinned.channels == problem.channels and (pieces := SunSearch(thinned, guess).pieces()):
            searched.append(run)
            found += [(slice(rows[own.start], rows[own.stop - 1] + 1), fits) for own, fits in pieces]
    if not found:
        return
    found.sort(key=lambda each: each[0].start - each[0].stop)
    rest = next(acquire(problem, [guess], [LAST_RESORT]), None) if len(searched) < len(runs) else None
    for rank in range(max(len(fits) for _, fits in found)):
        path = rest.trajectory.copy() if rest else problem.blank_trajectory()
        chosen = [fits[min(rank, len(fits) - 1)] for _, fits in found]
        for run in searched if rest else runs:  # a sample that no piece reaches stands alone
            path.models[run], path.breaks[run], path.ambiguous[run] = chosen[0].trajectory.models[0], GAP, True
        for (run, _), fit in zip(found, chosen, strict=True):
            _write(fit, problem, run, path)
        yield Proposal(Start(path, chosen[0].parameters.mean, (rest.noise if rest else {}) | chosen[0].noise))


def _write(fit: Fit, problem: Problem, run: slice, path: Trajectory) -> None:
    """The thinned fit, at every sample of its run."""
    own, knots_s, time_s = fit.trajectory, fit.problem.time_s, problem.time_s[run]
    path.states[run] = np.column_stack([np.interp(time_s, knots_s, each) for each in own.states.T])
    motion = interpolated_motion(knots_s, own.quaternions, own.rates_rad_s, time_s)
    path.quaternions[run], path.states[run, RATE:MOTION] = motion
    path.models[run], path.weights[run], path.ambiguous[run], path.breaks[run] = own.models[0], 1.0, False, 0
    path.breaks[run.start + np.searchsorted(time_s, knots_s)] = own.breaks


def turns_about_the_sun(pool: Pool) -> Iterator[Proposal]:
    """No sun sensor sees such a turn, so a small sigma about the Sun is believed only once other turns have lost."""
    best = pool.best
    if best is None or not has_only_the_sun(best.problem) or not (best.sigma_deg < GOOD_SIGMA_DEG).any():
        return
    path = best.trajectory
    for turn_deg in _TURNS_DEG:
        turned = Rotation.from_rotvec(turn_deg * best.problem.references.sun_gcrs, degrees=True)
        start = replace(path, quaternions=(turned * Rotation.from_quat(path.quaternions)).as_quat())
        yield Proposal(best.start._replace(trajectory=start), _STEPS_A_TURN, partial(has_returned, path, _RETURNED_DEG))
