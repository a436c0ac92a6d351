"""Propose starts for a pass with no magnetometer: a search on the faces' readings, and turns about the Sun."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from scipy.spatial.transform import Rotation

from ...estimation.parameters import Parameters
from ...estimation.pool import Pool, Proposal, has_returned
from ...estimation.quality.thresholds import GOOD_SIGMA_DEG
from ...estimation.search.sun_starts import has_only_the_sun, needs_the_sun_search, sun_starts
from ..amendments import amended, face_paths

_TURNS_DEG, _RETURNED_DEG, _STEPS_A_TURN = (90, 180, 270), 25.0, 12


def sun_searches(guess: Parameters, pool: Pool) -> Iterator[Proposal]:
    problem = pool.problem
    if not needs_the_sun_search(problem):
        return
    # A scale with a stated sigma is one that the search's filter estimates.
    paths, names = face_paths(problem.profile), [face.name for face in problem.faces.values()]
    sigmas = {f"{paths[name][0]}.full_scale_sigma": float(guess.sigma(f"{name}.full_scale")[0]) for name in names}
    yield from map(Proposal, sun_starts(problem, guess, amended(problem.profile, sigmas)))


def turns_about_the_sun(pool: Pool) -> Iterator[Proposal]:
    """Propose the best trajectory turned about the Sun's direction.

    No sun sensor sees such a turn, so a small sigma about the Sun is believed only once other turns have lost.
    """
    best = pool.best
    if best is None or not has_only_the_sun(best.problem) or not (best.sigma_deg < GOOD_SIGMA_DEG).any():
        return
    path = best.trajectory
    for turn_deg in _TURNS_DEG:
        turned = Rotation.from_rotvec(turn_deg * best.problem.references.sun_gcrs, degrees=True)
        start = replace(path, quaternions=(turned * Rotation.from_quat(path.quaternions)).as_quat())
        yield Proposal(best.start._replace(trajectory=start), _STEPS_A_TURN, partial(has_returned, path, _RETURNED_DEG))
