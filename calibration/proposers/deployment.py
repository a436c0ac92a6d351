"""Propose a deployment: a brief change of the rate, on one side of which the inertia is not the profile's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...estimation.motion import CHANGED_BODY, CHANGED_INERTIA_GROUP, DYNAMIC, INERTIA_GROUP
from ...estimation.parameters import symmetric
from ...estimation.quality.thresholds import FEWEST_TO_JUDGE
from ...estimation.smoother.fit import Fit
from ...estimation.state import GAP, RATE_JUMP
from ...physics.timescale import iso
from ..solution import Solution, Solver

_AROUND_S = 240.0  # assumed: twice the length of a deployment and the swing that follows it
_SLOWEST_DEG_S = 0.2  # a body that turns more slowly is under control, and hardly shows its inertia
_LEAST_SHARE = 0.1  # of the rate; a smaller change means an inertia that has hardly changed
_HIGH_RATE_WALK = 3e-4  # rad/s^1.5: the readings lead until the new inertia is known


def deployments(best: Solution, solver: Solver) -> Iterator[Solution]:
    """Yield fits in which the inertia changes at a deployment.

    The profile may describe the body before it or after it, so both are tried.
    """
    if (fit := best.fit) is None or not any(model.is_dynamic for model in fit.motions) or not (event := _event(fit)):
        return
    trial, problem = best.trial, fit.problem
    trial = trial if trial.profile.body.inertia_changes else trial.changed({"body.inertia_changes": True})
    stated, number = map(problem.number_of, (DYNAMIC[0], CHANGED_BODY))
    for rows in (slice(event, None), slice(0, event)):
        path = fit.trajectory.copy()
        path.models[:], path.noise_levels[:] = stated, 0
        path.models[rows] = number
        path.breaks[event] |= RATE_JUMP
        noise = problem.models[stated].first_sigmas(_HIGH_RATE_WALK, fit.parameters) | fit.noise
        noise |= problem.models[number].first_sigmas(_HIGH_RATE_WALK, fit.parameters)
        found = solver.refit(trial, best, fit.start._replace(trajectory=path, noise=noise))
        if found.fit:
            yield replace(found, trial=trial.changed({}, _finding(found.fit, event, after=rows.stop is None)))


def _event(fit: Fit) -> int | None:
    """Return the sample after the largest unpredicted change of the rate, if the speed differs on its two sides."""
    path, time_s = fit.trajectory, fit.problem.time_s
    unpredicted = ((path.breaks & RATE_JUMP > 0) | (path.noise_levels > 0)) & (path.breaks & GAP == 0)
    changes = unpredicted * np.linalg.norm(np.diff(path.rates_rad_s, axis=0, prepend=path.rates_rad_s[:1]), axis=1)
    if not FEWEST_TO_JUDGE <= (k := int(np.argmax(changes))) <= len(time_s) - FEWEST_TO_JUDGE:
        return None
    speeds_deg_s = np.degrees(np.linalg.norm(path.rates_rad_s, axis=1))
    first, stop = np.searchsorted(time_s, time_s[[k - 1, k]] + [-_AROUND_S, _AROUND_S])
    sides = np.median(speeds_deg_s[first:k]), np.median(speeds_deg_s[k:stop])
    tumbling = min(np.median(speeds_deg_s[:k]), np.median(speeds_deg_s[k:])) > _SLOWEST_DEG_S
    return k if tumbling and np.ptp(sides) > _LEAST_SHARE * max(sides) else None


def _finding(fit: Fit, event: int, after: bool) -> str:
    moments = (np.linalg.eigvalsh(symmetric(fit.parameters[group])) for group in (INERTIA_GROUP, CHANGED_INERTIA_GROUP))
    ratios = [" : ".join(f"{moment / each[-1]:.2g}" for moment in each) for each in moments][:: 1 if after else -1]
    time = iso(fit.problem.references.time_ns[event])
    return f"the inertia changes at {time}, as in a deployment: its principal moments go from {' to '.join(ratios)}"
