"""Attitudes that rest on so few readings that a wrong one would fit as well. No residual can show these."""

import numpy as np

from ...numerics.vectors import Array
from ...physics.rotations import angles_between_rad
from ..layout import FIELD_ERROR_NT
from ..smoother.refine import Fit
from .testimony import PLAIN_RAD, Testimony
from .thresholds import FEWEST_FOR_ANY, FEWEST_TO_JUDGE, LARGEST_FIELD_ERROR_NT, SAME_INSTANT_S


def lacks_support(fit: Fit, said: Testimony, held: Array, sighted_twice: Array) -> Array:
    """Arcs with fewer than FEWEST_FOR_ANY sightings of one direction; and those on star fixes that nothing checks."""
    found = np.zeros(len(fit.problem), dtype=bool)
    against = np.isfinite(fit.residuals[:, fit.problem.sensing_any("field")]).any(axis=1) & ~said.directions_agree
    for arc in fit.trajectory.arcs():
        fixes = arc.start + np.flatnonzero(said.stars_agree[arc])
        if not len(fixes):
            agreeing = said.directions_agree[arc].sum()
            lead = agreeing - against[arc].sum() * (agreeing < FEWEST_TO_JUDGE)  # among few, a miss is no mere spike
            found[arc] = (lead < FEWEST_FOR_ANY) & ~sighted_twice[arc]
        elif len(fixes) < (2 if held[arc].all() else 3):  # a free rate can join any two
            found[arc] = not all(_is_borne_out(fit, said, arc, row) for row in fixes)
    return found


def _is_borne_out(fit: Fit, said: Testimony, arc: slice, row: int) -> bool:
    """By the field or the Sun, sighted at the same instant and in the same attitude."""
    time_s, quaternions = fit.problem.time_s, fit.trajectory.quaternions
    near = arc.start + np.flatnonzero(np.abs(time_s[arc] - time_s[row]) < SAME_INSTANT_S)
    alike = angles_between_rad(quaternions[near], np.tile(quaternions[row], (len(near), 1))) < PLAIN_RAD
    sharp = fit.noise[FIELD_ERROR_NT] < LARGEST_FIELD_ERROR_NT
    return bool(sharp and (said.directions_agree[near] & alike).any() and not said.sightings_object[near].any())
