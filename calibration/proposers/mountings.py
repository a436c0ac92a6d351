"""Propose other axes for the magnetometer, where the readings could tell them from the stated ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...estimation.layout import FIELD_ERROR_NT
from ...estimation.quality import thresholds as limits
from ...estimation.quality.aliasing import too_fast
from ...estimation.quality.field import field_is_given_up, has_coloured_noise
from ...estimation.quality.motion import memory_s
from ...estimation.quality.optics import (
    an_optic_is_off,
    more_than_one_face_is_off,
    most_optics_are_off,
    sees_sun_or_stars,
)
from ...estimation.smoother.fit import Fit
from ..axes import PLAIN_TURN_DEG_S, in_words, rival_mountings, with_further_magnetometers_axes, with_gyro_axes
from ..held_guess import mirrored_axis
from ..solution import Solution, Solver
from ..trial import Trial

_SHORT_FIT_SAMPLES = 2500  # enough to tell two mountings apart


def other_mountings(best: Solution, first: Trial, solver: Solver) -> Iterator[Solution]:
    """Yield the best solution under other magnetometer axes, if it beats the stated ones.

    On a long pass, a short fit picks the axes that are worth a whole fit. `first` has the stated axes of the gyro.
    """
    problem, settings = first.problem, first.profile.magnetometer
    if problem is None or settings is None or len(problem) < limits.FEWEST_TO_JUDGE:
        return
    if np.ptp(problem.time_s) < limits.FLAT_PATH_S:
        return  # other axes could make up for a wrong clock, or for swapped sun sensors
    if best.fit and not first.profile.gyro and _is_undersampled(best.fit):
        return
    held_mirror = mirrored_axis(problem)
    if held_mirror is None and not (_misfits(best) or _could_be_mirrored(best)):
        return
    whole, part = len(problem) <= _SHORT_FIT_SAMPLES, first.table.iloc[:_SHORT_FIT_SAMPLES]
    base, found = None, []
    for changes in rival_mountings(best.trial, held_mirror):
        axes = np.array(changes["magnetometer.to_body"])
        how = "mirrored" if np.linalg.det(axes @ settings.to_body) < 0 else "not those of the other sensors"
        finding = f"the magnetometer's axes are {how}: {in_words(axes, settings.columns)}"
        trial = with_gyro_axes(with_further_magnetometers_axes(first.changed(changes, finding)))
        base = base or (best if whole else solver.solve(replace(best.trial, table=part)))
        rival = solver.solve(replace(trial, table=part), base.cost)
        if rival.cost < base.cost and _constrains_the_axes(rival, base):
            found.append(rival)
        elif rival.cost > base.cost + limits.PLAIN_MISTAKE_COST and not any(first.profile.body.dipole_a_m2):
            break  # with no magnet, one mirror image fits much as another does
    for rival in sorted(found, key=lambda each: each.cost)[:1]:
        yield rival if whole else solver.solve(replace(rival.trial, table=first.table))


def turns_plainly(found: Solution) -> bool:
    """Return whether the attitude is mostly resolved, and turns much faster than the field does."""
    rate_rad_s = np.median(np.linalg.norm(found.fit.trajectory.rates_rad_s, axis=1)) if found.fit else 0.0
    return bool(np.degrees(rate_rad_s) > PLAIN_TURN_DEG_S) and _is_mostly_resolved(found)


def _is_undersampled(fit: Fit) -> bool:
    """Return whether the body turns too far between samples to be followed under any axes."""
    return bool(too_fast(fit, memory_s(fit), np.zeros(len(fit.problem), dtype=bool)).mean() > 0.5)


def _is_mostly_resolved(found: Solution) -> bool:
    return bool(found.resolved.mean() > limits.TRUSTED_GOOD_SHARE)


def _memory_s(found: Solution) -> float:
    return float(np.median(memory_s(found.fit))) if found.fit else 0.0


def _has_two_directions(found: Solution) -> bool:
    """Return whether sun sensors or a star tracker agree with the field, which its mirror image would not allow."""
    fit = found.fit
    return bool(fit and fit.problem.sensing_any("sun", "attitude").any() and not an_optic_is_off(fit))


def _could_be_mirrored(found: Solution) -> bool:
    """Return whether the fit is a free motion with high process noise and no second direction to check it.

    The field's path in space is nearly flat, so the mirror image of such a motion fits it too.
    """
    free = found.fit is not None and found.fit.motions[0].is_free
    checked = _has_two_directions(found) and _is_mostly_resolved(found)
    return free and _memory_s(found) < limits.LONG_MEMORY_S and not checked


def _misfits(found: Solution) -> bool:
    """Return whether the solution fits poorly in a way that wrong axes would explain."""
    if (fit := found.fit) is None or most_optics_are_off(fit):
        return True
    if all(model.is_spin for model in fit.motions) and not fit.problem.faces:
        return False  # its mirror image is a steady spin too, so a fit of that would show nothing
    if fit.motions[0].is_held and _is_mostly_resolved(found) and not an_optic_is_off(fit):
        return False  # a regression on the field tests a held satellite's mirror image
    rough = fit.noise[FIELD_ERROR_NT] > limits.LARGEST_FIELD_ERROR_NT / 2 or field_is_given_up(fit)
    high_noise = _memory_s(found) < min(limits.LONG_MEMORY_S, np.ptp(fit.problem.time_s)) / 2
    if _is_mostly_resolved(found):  # a Sun that most sensors see where it should be has checked the axes
        return more_than_one_face_is_off(fit) or (rough and not sees_sun_or_stars(fit).any())
    return bool(rough or high_noise or an_optic_is_off(fit))


def _constrains_the_axes(rival: Solution, stated: Solution) -> bool:
    """Return whether low process noise, a second direction or a gyro would have made the rival resist wrong axes."""
    fit = rival.fit
    if fit is None or rival.resolved.mean() < limits.TRUSTED_DOUBT_SHARE or an_optic_is_off(fit):
        return False
    if field_is_given_up(fit):
        return False  # it does better only by ignoring the axis in question
    lower_noise = _memory_s(rival) > min(max(2 * _memory_s(stated), limits.LONG_MEMORY_S / 3), limits.LONG_MEMORY_S)
    # A spinner's mirror image fits too, and wins by chance where the model leaves more than noise.
    lower_noise = lower_noise and _is_mostly_resolved(rival) and not has_coloured_noise(fit, max)
    # A slow turn about one axis reads the same to a gyro in the mirror.
    return bool(
        lower_noise or _has_two_directions(rival) or (fit.problem.sensing_any("rate").any() and turns_plainly(rival))
    )
