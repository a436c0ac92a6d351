"""Attitudes that rest on so few readings that a wrong one would fit as well. No residual can show these."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array
from ...physics.rotations import angles_between_rad
from ..layout import FIELD_ERROR_NT
from ..smoother.fit import Fit
from .testimony import PLAIN_RAD, Testimony
from .thresholds import FEWEST_FOR_ANY, FEWEST_TO_JUDGE, LARGEST_FIELD_ERROR_NT, SAME_INSTANT_S

_FEWEST_FIXES = 2  # one checks the other


def lacks_support(fit: Fit, said: Testimony, held: Array, sighted_twice: Array, uncertain: Array) -> Array:
    """Arcs with fewer than FEWEST_FOR_ANY sightings of one direction; and those on star fixes that nothing checks."""
    found = np.zeros(len(fit.problem), dtype=bool)
    against = np.isfinite(fit.residuals[:, fit.problem.sensing_any("field")]).any(axis=1) & ~said.directions_agree
    for arc in fit.trajectory.arcs():
        fixes = arc.start + np.flatnonzero(said.stars_agree[arc])
        if not len(fixes):
            agreeing = said.directions_agree[arc].sum()
            lead = agreeing - against[arc].sum() * (agreeing < FEWEST_TO_JUDGE)  # among few, a miss is no mere spike
            found[arc] = (lead < FEWEST_FOR_ANY) & ~sighted_twice[arc]
        elif len(fixes) < _FEWEST_FIXES + (not held[arc].all()):  # a free rate can join any two
            found[arc] = not all(_is_borne_out(fit, said, arc, row) for row in fixes)
    return found | _lone_excursions(fit, said) | _unforeseen_fixes(fit, said, uncertain)


def _unforeseen_fixes(fit: Fit, said: Testimony, uncertain: Array) -> Array:
    """Of a tracker that has been wrong in this pass: those that neither the motion nor the field could contradict."""
    found, own = np.zeros(len(fit.problem), dtype=bool), fit.problem.sensing_any("attitude")
    if (np.isfinite(fit.residuals[:, own]).any(axis=1) & ~said.stars_agree).any():
        for row in np.flatnonzero(said.stars_agree & np.r_[True, uncertain[:-1]] & np.r_[uncertain[1:], True]).tolist():
            found[row] = not (fit.problem.magnetometer and _is_borne_out(fit, said, slice(0, None), row))
    return found


def _lone_excursions(fit: Fit, said: Testimony) -> Array:
    """Star fixes far from the steady turn that those on both sides make. A loose motion bends to reach a wrong one."""
    found, rows = np.zeros(len(fit.problem), dtype=bool), np.flatnonzero(said.stars_agree)
    time_s, quaternions = fit.problem.time_s[rows], fit.trajectory.quaternions[rows]

    def miss_rad(before: Array, fix: Array, after: Array) -> Array:
        first, last = Rotation.from_quat(quaternions[before]), Rotation.from_quat(quaternions[after])
        share = (time_s[fix] - time_s[before]) / (time_s[after] - time_s[before])
        between = first * Rotation.from_rotvec(share[:, None] * (first.inv() * last).as_rotvec())
        return angles_between_rad(between.as_quat(), quaternions[fix])

    k = 2 + np.flatnonzero(angles_between_rad(quaternions[1:-3], quaternions[2:-2]) > PLAIN_RAD)
    if len(k):
        own_rad, others_rad = miss_rad(k - 1, k, k + 1), (miss_rad(k - 2, k - 1, k + 1), miss_rad(k - 1, k + 1, k + 2))
        found[rows[k]] = (own_rad > PLAIN_RAD) & (np.minimum(*others_rad) < own_rad / FEWEST_FOR_ANY)
    return found


def _is_borne_out(fit: Fit, said: Testimony, arc: slice, row: int) -> bool:
    """By the field or the Sun, sighted at the same instant and in the same attitude."""
    time_s, quaternions = fit.problem.time_s, fit.trajectory.quaternions
    near = arc.start + np.flatnonzero(np.abs(time_s[arc] - time_s[row]) < SAME_INSTANT_S)
    alike = angles_between_rad(quaternions[near], np.tile(quaternions[row], (len(near), 1))) < PLAIN_RAD
    sharp = fit.noise[FIELD_ERROR_NT] < LARGEST_FIELD_ERROR_NT
    return bool(sharp and (said.directions_agree[near] & alike).any() and not said.sightings_object[near].any())
