"""A controller can turn a satellite where no motion model follows. These checks find the samples that it may have."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import count_near, true_runs
from ...numerics.vectors import Array, unit_rows
from ..events import jump_rad
from ..smoother.fit import Fit
from ..state import ATTITUDE_JUMP, GAP, RATE_JUMP
from .models import is_held, is_unmodelled
from .optics import an_optic_is_off, discounted_share, fits_the_sun
from .testimony import PLAIN_RAD, Testimony
from .thresholds import (
    FEWEST_FOR_ANY,
    FEWEST_TO_JUDGE,
    FLAT_PATH_S,
    GOOD_SIGMA_DEG,
    LONGEST_SLEW_S,
    SAME_INSTANT_S,
    SHORTEST_SLEW_S,
)

_AROUND = 2  # steps on each side; sensors at their own stamps make some of them very short


def large_jumps_rad(fit: Fit) -> dict[int, Array]:
    """By row. A change of rate came at an unknown moment of its step, so it counts as the turn that it makes in one."""
    path, steps_s = fit.trajectory, np.diff(fit.problem.time_s)
    turns_rad = {}
    for k in np.flatnonzero((path.breaks & (ATTITUDE_JUMP | RATE_JUMP) > 0) & (path.breaks & GAP == 0)).tolist():
        if k and path.breaks[k] & ATTITUDE_JUMP:
            turns_rad[k] = jump_rad(fit, k)
        elif k:
            step_s = steps_s[max(k - 1 - _AROUND, 0) : k + _AROUND].max()
            turns_rad[k] = (path.rates_rad_s[k] - path.rates_rad_s[k - 1]) * step_s
    return {k: turn for k, turn in turns_rad.items() if np.degrees(np.linalg.norm(turn)) > GOOD_SIGMA_DEG}


def gyro_follows(fit: Fit, said: Testimony) -> bool:
    """Whether it is read too often for a slew to hide between two readings."""
    gyro_s = fit.problem.time_s[said.gyro_agrees | said.gyro_objects]
    return len(gyro_s) > 1 and bool(np.median(np.diff(gyro_s)) < SHORTEST_SLEW_S)


def may_have_turned(fit: Fit, said: Testimony, jumps_rad: dict[int, Array], sighted_twice: Array) -> Array:
    """The samples that no sighting bears out. `sighted_twice` marks those that need no motion model."""
    followed, time_s = gyro_follows(fit, said), fit.problem.time_s
    held, jumps = is_held(fit), np.isin(np.arange(len(fit.problem)), list(jumps_rad))
    # A free motion would have followed such a gyro round a slew.
    slews_rad = {k: turn_rad for k, turn_rad in jumps_rad.items() if held[k] or not followed}
    unseen = (_hides_a_slew(fit, slews_rad) | _cut_short(fit, jumps)) & ~sighted_twice
    turning = said.gyro_objects & (held | (not followed) | _gyro_keeps_objecting(said))
    # Sensors at their own stamps are not read in the gyro's rows.
    in_a_turn = count_near(time_s, time_s[turning], SAME_INSTANT_S) > 0
    # Between the holds of a pass that is mostly held, a slew about the one sighted direction shows only to a gyro.
    unmodelled = is_unmodelled(fit)  # wheels drive a rigid body round
    mostly_held = held.sum() > (~held).sum()
    unsure = in_a_turn | (unmodelled & ~sighted_twice & (mostly_held and not followed))
    agrees = (said.stars_agree | (said.directions_agree & ~unsure)) & ~unseen
    # Under a gyro that follows and sees no turn, a lone reading that objects is a spike.
    lone = count_near(time_s, time_s[said.sightings_object | said.gyro_objects], LONGEST_SLEW_S) == 1
    objects = (said.sightings_object & ~(lone & followed)) | unseen | (turning & ~agrees)
    watched = agrees | said.gyro_agrees
    found = _unwatched(fit, agrees, objects, watched, jumps) | _at_a_leap(fit, jumps)
    found |= (held | unmodelled) & _is_extrapolated(fit, said.directions_agree | watched)
    if followed or (fit.problem.magnetometer is None and discounted_share(fit) > 1 / 2):
        found |= _on_other_stars(fit, said, jumps)
    found |= _on_contradicted_stars(fit, said, jumps)
    if followed:
        return found
    return found | (held & ~sighted_twice & (_strays_at_an_end(fit, said) | _may_be_settling(fit, jumps)))


def _may_be_settling(fit: Fit, jumps: Array) -> Array:
    """Within a slew's length of the last sample before a jump. Its tail may be about any axis, the field's too."""
    time_s = fit.problem.time_s
    left_s = np.maximum.accumulate(np.where(jumps, np.roll(time_s, 1), -np.inf))
    return time_s - left_s < LONGEST_SLEW_S


def _strays_at_an_end(fit: Fit, said: Testimony) -> Array:
    """A pass may begin or end in a slew about the field. The few readings that show it are then mostly a little off."""
    time_s, found = fit.problem.time_s, np.zeros(len(fit.problem), dtype=bool)
    read = np.flatnonzero(np.isfinite(fit.of_magnetometer(fit.residuals)).any(axis=1))
    for rows, end_s in ((read, time_s[0]), (read[::-1], time_s[-1])):
        rows = rows[np.abs(time_s[rows] - end_s) < LONGEST_SLEW_S]
        stray = fit.of_magnetometer(said.strays)[rows].any(axis=1)
        for row in rows[stray & (np.cumsum(stray) * FEWEST_FOR_ANY > np.arange(len(rows)))][-1:]:
            found |= np.abs(time_s - end_s) <= abs(time_s[row] - end_s)
    return found


def _gyro_keeps_objecting(said: Testimony) -> Array:
    """Several readings in a row are no spike, but a turn that the fit did not follow."""
    found, read = np.zeros_like(said.gyro_objects), np.flatnonzero(said.gyro_agrees | said.gyro_objects)
    for first, stop in true_runs(said.gyro_objects[read]):
        found[read[first:stop]] = stop - first >= FEWEST_FOR_ANY
    return found


def _unwatched(fit: Fit, agrees: Array, objects: Array, watched: Array, jumps: Array) -> Array:
    """Between two sightings that agree, the satellite may have turned if a reading says so, or the fit jumps, or it is
    held and was not watched throughout as long a time as two slews take."""
    time_s, rows = fit.problem.time_s, np.arange(len(fit.problem))
    before = np.maximum.accumulate(np.where(agrees, rows, 0))
    after = np.minimum.accumulate(np.where(agrees, rows, rows[-1])[::-1])[::-1]

    def any_of(marks: Array, first: Array, last: Array) -> Array:
        """After row `first`, and up to row `last`."""
        so_far = np.cumsum(marks)
        return so_far[last] > so_far[first]

    cuts = jumps | (fit.trajectory.breaks & GAP > 0)
    since_s = np.where(agrees[before] & ~any_of(cuts, before, rows), time_s - time_s[before], np.inf)
    until_s = np.where(agrees[after] & ~any_of(cuts, rows, after), time_s[after] - time_s, np.inf)
    last_watched_s = np.maximum.accumulate(np.where(watched, time_s, time_s[0]))
    blind = time_s - np.r_[time_s[0], last_watched_s[:-1]] > SHORTEST_SLEW_S
    held = is_held(fit)
    lapsed = np.where(held, since_s + until_s > 2 * LONGEST_SLEW_S, held.any()) & any_of(blind, before, after)
    suspect = lapsed | objects | objects[before] | any_of(objects | jumps, before, after)
    return suspect & (np.minimum(since_s, until_s) > SAME_INSTANT_S)


def _is_extrapolated(fit: Fit, watched: Array) -> Array:
    """Before the first reading that agrees, or after the last. A slew that blinds a sensor leaves just such samples."""
    time_s = fit.problem.time_s
    first_s, last_s = time_s[watched].min(initial=np.inf), time_s[watched].max(initial=-np.inf)
    return np.maximum(first_s - time_s, time_s - last_s) > SAME_INSTANT_S


def _hides_a_slew(fit: Fit, jumps_rad: dict[int, Array]) -> Array:
    """A jump may be a slew that took minutes. Marks the samples whose field would not show part of the way round."""
    problem, found = fit.problem, np.zeros(len(fit.problem), dtype=bool)
    residuals_nt, sigmas_nt = (
        np.linalg.norm(fit.of_magnetometer(each), axis=1) for each in (fit.residuals, fit.residual_sigmas)
    )
    for k, turn_rad in jumps_rad.items():
        near = np.flatnonzero(np.abs(problem.time_s - problem.time_s[k]) < LONGEST_SLEW_S)
        axis_gcrs = Rotation.from_quat(fit.trajectory.quaternions[k]).apply(unit_rows(turn_rad))
        per_rad_nt = np.linalg.norm(np.cross(axis_gcrs, problem.references.field_gcrs_nt[near]), axis=1)
        found[near] |= residuals_nt[near] + sigmas_nt[near] >= per_rad_nt * PLAIN_RAD
    return found


def _cut_short(fit: Fit, jumps: Array) -> Array:
    """An arc that a jump has cut so short that the field cannot fix it, and that has nothing beyond to lean on."""
    found = np.zeros(len(jumps), dtype=bool)
    for arc in _arcs_beside(fit, jumps):
        found[arc] = np.ptp(fit.problem.time_s[arc]) < FLAT_PATH_S
    return found


def _at_a_leap(fit: Fit, jumps: Array) -> Array:
    """No body turns so far in an instant, so on one side the readings are wrong, or a loose fit has slid off them."""
    time_s, found = fit.problem.time_s, np.zeros(len(jumps), dtype=bool)
    reach_s = np.where(is_unmodelled(fit), SHORTEST_SLEW_S, SAME_INSTANT_S)
    for k in np.flatnonzero(jumps & (fit.trajectory.breaks & ATTITUDE_JUMP > 0)):
        if time_s[k] - time_s[k - 1] < SAME_INSTANT_S:
            found |= np.maximum(time_s - time_s[k - 1], time_s[k] - time_s) < reach_s
    return found


def _arcs_beside(fit: Fit, jumps: Array) -> list[slice]:
    return [arc for arc in fit.trajectory.arcs() if jumps[arc.start] or jumps[arc.stop : arc.stop + 1].any()]


def _on_contradicted_stars(fit: Fit, said: Testimony, jumps: Array) -> Array:
    """Arcs whose star fixes most other sightings contradict. The fit has made outliers of those, which is believed only
    where it needed no jump to follow the fixes, and they are many or outnumber the sightings."""
    found, beside = np.zeros(len(jumps), dtype=bool), _arcs_beside(fit, jumps)
    for arc in fit.trajectory.arcs():
        fixes, against = said.stars_agree[arc].sum(), said.sightings_object[arc].sum()
        if fixes and against > said.directions_agree[arc].sum():
            found[arc] = arc in beside or fixes < min(against, FEWEST_TO_JUDGE)
    return found


def _on_other_stars(fit: Fit, said: Testimony, jumps: Array) -> Array:
    """A jump that the gyro did not see is a star tracker's mistake, as may be any where most sun sensors disagree with
    it. Only a side that others agree with is believed."""
    found = np.zeros(len(jumps), dtype=bool)
    for arc in _arcs_beside(fit, jumps):
        if not (said.directions_agree | said.sightings_object)[arc].any():  # a run of fixes is then its own check
            found[arc] = 0 < said.stars_agree[arc].sum() < FEWEST_TO_JUDGE
            continue
        backed = said.directions_agree[arc].sum() > said.sightings_object[arc].sum()
        backed &= fit.problem.magnetometer is not None or not an_optic_is_off(fit) or fits_the_sun(fit, arc)
        found[arc] = said.stars_agree[arc].any() and not backed
    return found
