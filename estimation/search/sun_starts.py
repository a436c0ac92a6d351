"""Starts for a whole pass with no magnetometer, put together from the pieces that the search could follow."""

from collections.abc import Iterator

import numpy as np

from ...mission.profile import Profile
from ...numerics.runs import runs_from
from ..knots import interpolated_motion
from ..motion import LAST_RESORT
from ..parameters import Parameters
from ..problem import Problem, build_problem
from ..smoother.fit import Fit, Start
from ..state import GAP, MOTION, RATE, Trajectory
from .acquisition import acquire
from .sun_search import SunSearch, thinned_rows

_MOST_RUNS = 4  # between gaps, the longest first; the general search has the rest


def has_only_the_sun(problem: Problem) -> bool:
    return bool(problem.faces) and not problem.sensing_any("field", "attitude").any()


def needs_the_sun_search(problem: Problem) -> bool:
    """Whether only the faces and the torques show the attitude. A gyro makes the general search good enough."""
    has_gyro = problem.sensing_any("rate").any()
    return has_only_the_sun(problem) and not has_gyro and problem.profile.body.inertia_kg_m2 is not None


def sun_starts(problem: Problem, guess: Parameters, profile: Profile) -> Iterator[Start]:
    """Yield the likeliest path and then its rivals. `profile` is the problem's, perhaps with other priors."""
    runs, searched, found = runs_from(problem.gaps, len(problem)), [], []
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
        yield Start(path, chosen[0].parameters.mean, (rest.noise if rest else {}) | chosen[0].noise)


def _write(fit: Fit, problem: Problem, run: slice, path: Trajectory) -> None:
    """Interpolate a thinned fit to every sample of its run."""
    own, knots_s, time_s = fit.trajectory, fit.problem.time_s, problem.time_s[run]
    path.states[run] = np.column_stack([np.interp(time_s, knots_s, each) for each in own.states.T])
    motion = interpolated_motion(knots_s, own.quaternions, own.rates_rad_s, time_s)
    path.quaternions[run], path.states[run, RATE:MOTION] = motion
    path.models[run], path.weights[run], path.ambiguous[run], path.breaks[run] = own.models[0], 1.0, False, 0
    path.breaks[run.start + np.searchsorted(time_s, knots_s)] = own.breaks
