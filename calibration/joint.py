"""The parameters, the noise sigmas and the motion models, found together with the attitude."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..estimation.field_vector import without_impossible_fields
from ..estimation.motion import FREE_MOTIONS, HOLDS
from ..estimation.motion.rigid_body import INERTIA_GROUP
from ..estimation.motion.steady_spin import is_steady
from ..estimation.parameters import Parameters, symmetric
from ..estimation.problem import Problem
from ..estimation.quality.field import excess_noise, has_coloured_noise
from ..estimation.quality.models import is_held
from ..estimation.quality.motion import is_tight
from ..estimation.quality.thresholds import (
    COILS_NOISE_FACTOR,
    LEAST_COIL_STRENGTH,
    LONG_MEMORY_S,
    MOST_OF_AN_ORBIT_S,
    PLAIN_MISTAKE_COST,
    RIVAL_COST,
    TRUSTED_DOUBT_SHARE,
)
from ..estimation.search.acquisition import acquire, holds_of
from ..estimation.search.rivals import against_turns_about_the_field, apart, likeliest
from ..estimation.search.starts import Clues
from ..estimation.smoother.refine import MOST_ROUNDS, Diverged, Fit, Start, refine
from ..estimation.state import ATTITUDE_JUMP, GAP, LONGEST_STEP_S, Trajectory
from ..numerics.vectors import Array
from .axes import stated_gyro_fit
from .held_guess import held_guesses

MOST_SAMPLES, _PIECES = 20_000, 4
_GAIN_MOVE = 0.15  # further than this from the magnitude's gain, the joint fit has gone astray
_MOST_LOOKS, _ROUNDS_OF_A_GLANCE = 3, 8
_STEADY_WALK = 1e-5  # rad/s^1.5, to start from
_HOPELESS_COST = 1.0  # a sample
_SECOND_LOOK = 3.0  # times the first fit's sigmas: a second search must be free to find something else
_GYRO_GUESS_SIGMAS = 3.0  # the pairs' errors are not Gaussian


def representative_rows(samples: int) -> Array:
    """All of a pass, or unbroken pieces spread over a long one. More data would move the parameters very little."""
    if samples <= MOST_SAMPLES:
        return np.arange(samples)
    length = MOST_SAMPLES // _PIECES
    return (np.linspace(0, samples - length, _PIECES).astype(int)[:, None] + np.arange(length)).ravel()


def fit_jointly(
    problem: Problem,
    guesses: Sequence[Parameters],
    prior: Parameters,
    progress: Callable[[str], None],
    to_beat: float = np.inf,
) -> Fit:
    """The likeliest of a free motion and of any holds. Raises Diverged if there is none.

    `guesses` are the magnitude's. No more work goes into a fit whose cost is hopelessly over `to_beat`.
    """
    problem, _ = without_impossible_fields(problem, guesses[0])
    guesses = [_with_gyro_bias(problem, guess) for guess in guesses]
    progress("Searching for the motion")
    read = problem.sensing_any("rate", "attitude").any()
    held = None if read else _held_fit(problem, held_guesses(problem, prior), prior)
    if held and _is_plainly_held(held):
        return held
    try:
        free = _free_fit(problem, guesses, prior, progress, to_beat, FREE_MOTIONS)
    except Diverged:
        if (held := held or _held_fit(problem, held_guesses(problem, prior), prior)) is None:
            raise
        return held
    if not read and free.models[0] == "steady_spin" and not free.considered and has_coloured_noise(free, max):
        with suppress(Diverged):  # it may nutate, and a wrong axis would then fit as well as the right one
            unsteady = [name for name in FREE_MOTIONS if name != "steady_spin"]
            free = likeliest([free, _free_fit(problem, guesses, prior, progress, free.cost, unsteady)])
    if not read:
        free = _against_a_steady_spin(free, prior, guesses)
    if free.cost < to_beat and not free.considered:
        free = against_turns_about_the_field(free, partial(refine, problem, prior=prior, admits=near_to(guesses)))
    # Where the rate or the attitude is read, a rigid body that needs little slack gives all that a hold would.
    tight, obeys_coils = is_tight(free), free.parameters["coils.strength"][0] > LEAST_COIL_STRENGTH
    if read and free.models == ["rigid_body"] and ((tight and obeys_coils) or problem.profile.wheels):
        return free
    held = held or _held_fit(problem, [*(held_guesses(problem, prior) if read else ()), free.parameters], prior)
    if held and not tight and (free.considered or has_coloured_noise(held)):
        return held  # a loose motion can follow a filtered sensor's noise, and would win by that alone
    return likeliest([free, held] if held else [free])


def _against_a_steady_spin(fit: Fit, prior: Parameters, guesses: Sequence[Parameters]) -> Fit:
    """The other free motions follow a spin too, but know less of how its axis moves where the field cannot show it."""
    problem, path = fit.problem, fit.trajectory
    unbroken = not (path.breaks & ~GAP).any() and "steady_spin" not in fit.models
    if fit.considered or not unbroken or not is_steady(problem.time_s, path.rates_rad_s):
        return fit
    # A field that comes and goes is that of coils, whose torque a rigid body lacks unless they are reported.
    driven = not problem.profile.coils and excess_noise(fit) > COILS_NOISE_FACTOR
    explained = "rigid_body" in fit.models and not driven
    if explained and is_tight(fit):
        return fit
    number = problem.number_of("steady_spin")
    noise = {name: sigma for name, sigma in fit.noise.items() if not name.startswith(tuple(fit.models))}
    noise |= problem.models[number].first_sigmas(_STEADY_WALK, prior)
    start = Start(replace(path, models=np.full_like(path.models, number)), fit.parameters.mean, noise)
    with suppress(Diverged):
        spin = refine(problem, start, prior, admits=near_to(guesses))
        if explained:  # it has more physics in it, and is the likelier beforehand
            return likeliest([fit, spin], 2 * RIVAL_COST, handicaps=[0, RIVAL_COST])
        return spin if spin.cost < fit.cost + RIVAL_COST else fit  # the other is a spin too sure of its axis
    return fit


def _held_fit(problem: Problem, guesses: Iterable[Parameters], prior: Parameters) -> Fit | None:
    for guess in guesses:
        if (clues := Clues(problem, guess)).sightings and holds_of(problem, clues, HOLDS):
            with suppress(Diverged):
                return _refined(
                    problem, acquire(problem, [guess], [*HOLDS, *FREE_MOTIONS]), prior, [guess], MOST_ROUNDS
                )
    return None


def _free_fit(
    problem: Problem,
    guesses: Sequence[Parameters],
    prior: Parameters,
    progress: Callable[[str], None],
    to_beat: float,
    models: Sequence[str],
) -> Fit:
    """Where the motion is barely known, a wrong gain can make it look smoother. The magnitude cannot be fooled so,
    and its calibration is kept if the joint one strays from it."""
    start = acquire(problem, guesses, models)
    glance = _is_only_for_the_inertia(problem, start)
    progress("Calibrating with the attitude")
    try:
        first = _refined(problem, start, prior, guesses, _ROUNDS_OF_A_GLANCE if glance else MOST_ROUNDS)
    except Diverged:
        return _plainer_fit(problem, start, prior, guesses, models)
    if first.cost > to_beat + _HOPELESS_COST * len(problem) or not (glance or _deserves_another_look(first, start)):
        return first
    solve = partial(refine, problem, prior=prior, admits=near_to(guesses))
    fit = _after_more_looks(problem, first, solve, may_retrace=not glance and is_tight(first))
    if glance and fit is first:
        with suppress(Diverged):  # no later look did better, so this one must be finished
            return solve(first.start)
    return fit


def _plainer_fit(
    problem: Problem, start: Start, prior: Parameters, guesses: Sequence[Parameters], models: Sequence[str]
) -> Fit:
    """With no dynamics, as it may have been the inertia that ran off; or else under the magnitude's calibration."""
    dynamic = (start.trajectory.models == problem.number_of("rigid_body")).any()
    if dynamic or len(guesses) > 1:
        start = acquire(problem, guesses[:1], [name for name in models if name != "rigid_body"])
    if dynamic:
        with suppress(Diverged):
            return refine(problem, start, prior, admits=near_to(guesses))
    return refine(problem, start._replace(parameters=guesses[0].mean), guesses[0], consider=True)


def _deserves_another_look(fit: Fit, start: Start) -> bool:
    """What was searched with little known of the parameters may come out otherwise now."""
    if fit.models == ["steady_spin"] and not fit.problem.faces:
        return False  # it was found in closed form
    ambiguous, tight, breaks = fit.trajectory.ambiguous.any(), is_tight(fit), start.trajectory.breaks[1:]
    unsure = fit.problem.profile.body.inertia_kg_m2 is None or ambiguous
    restarts = (breaks & ~GAP if tight and not ambiguous else breaks).any()
    # With no gyro or tracker to show it, a jump that only the fit needed may be making up for the parameters.
    restarts |= (fit.trajectory.breaks & ATTITUDE_JUMP).any() and not fit.problem.sensing_any("rate", "attitude").any()
    # The search's coarse filter may have kept a rival that so long and so tight a motion rules out.
    decisive = ambiguous and np.ptp(fit.problem.time_s) > LONG_MEMORY_S
    return bool(restarts or (fit.models[0] == "rigid_body" and unsure and (decisive or not tight)))


def _after_more_looks(problem: Problem, fit: Fit, solve: Callable[[Start], Fit], may_retrace: bool) -> Fit:
    """Search again from the fitted parameters, for as long as that gains much."""
    for look in range(_MOST_LOOKS):
        found = replace(fit.parameters, covariance=_SECOND_LOOK**2 * fit.parameters.covariance)
        try:
            start = acquire(problem, [found], fit.models)
            if (look or may_retrace) and _retraces(start.trajectory, fit.trajectory):
                return replace(fit, trajectory=replace(fit.trajectory, ambiguous=start.trajectory.ambiguous))
            second = solve(start._replace(parameters=found.mean))
        except Diverged:
            break
        gain, fit = fit.cost - second.cost, second if second.cost < fit.cost + RIVAL_COST / 2 else fit
        if gain < PLAIN_MISTAKE_COST or is_tight(fit) or not _deserves_another_look(fit, start):
            break
    return fit


def _refined(problem: Problem, start: Start, prior: Parameters, guesses: Sequence[Parameters], rounds: int) -> Fit:
    """A rough first trajectory can drag the calibration off, so a last try smooths it under the first guess."""
    for damped in (False, True):
        with suppress(Diverged):
            return refine(problem, start, prior, admits=near_to(guesses), damped=damped, most_rounds=rounds)
    guess, fixed = guesses[0], guesses[0].indices("magnetometer.")
    covariance = guess.covariance.copy()
    covariance[fixed], covariance[:, fixed] = 0.0, 0.0
    smoothed = refine(problem, start, replace(guess, covariance=covariance))
    return refine(problem, smoothed.start, prior, admits=near_to(guesses))


def _is_only_for_the_inertia(problem: Problem, start: Start) -> bool:
    """A long pass that was searched with no inertia. Its first fit only has to find one for the next search."""
    rigid = (start.trajectory.models == problem.number_of("rigid_body")).all()
    return bool(rigid and problem.profile.body.inertia_kg_m2 is None and len(problem) >= MOST_SAMPLES // _PIECES)


def _retraces(searched: Trajectory, fitted: Trajectory) -> bool:
    """Whether a search has only found the fit again, so that refining it would change nothing."""
    alike = searched.arcs() == fitted.arcs() and np.array_equal(searched.models, fitted.models)
    return alike and not apart(searched, fitted).any()


def _is_plainly_held(fit: Fit) -> bool:
    """Over most of an orbit, no other motion traces the field's curve by chance."""
    held = is_held(fit)
    steps_s = np.minimum(np.diff(fit.problem.time_s, prepend=fit.problem.time_s[0]), LONGEST_STEP_S)
    return bool(held.mean() > 1 - TRUSTED_DOUBT_SHARE and steps_s[held].sum() > MOST_OF_AN_ORBIT_S)


def near_to(guesses: Sequence[Parameters]) -> Callable[[Parameters], bool]:
    """And of a body that could exist."""

    def admits(found: Parameters) -> bool:
        gain_is_near = "magnetometer.gain" not in found.groups or any(_has_the_gain_of(found, each) for each in guesses)
        return gain_is_near and bool(np.linalg.eigvalsh(symmetric(found[INERTIA_GROUP]))[0] > 0)

    return admits


def _has_the_gain_of(found: Parameters, guess: Parameters) -> bool:
    gain = "magnetometer.gain"
    return bool((np.abs(found[gain] - guess[gain]) < _GAIN_MOVE + 3 * guess.sigma(gain)).all())


def _with_gyro_bias(problem: Problem, guess: Parameters) -> Parameters:
    """From the way that the field turns. Over long steps, an unknown bias would lose the search its way."""
    found = stated_gyro_fit(problem, guess)
    if found is None or not guess.sigma("gyro.bias_deg_s").all():
        return guess
    indices, covariance = guess.indices("gyro.bias"), _GYRO_GUESS_SIGMAS**2 * found[1].bias_covariance
    sharper = np.trace(covariance) < np.sum(guess.sigmas[indices] ** 2) and found[1].misfit < 0.5
    return guess.updated(indices, found[1].bias_deg_s, covariance) if sharper else guess
