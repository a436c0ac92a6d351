"""Propose starts for the joint fit under one profile: holds, searches, and a steady spin."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from ...estimation.motion import DYNAMIC, FREE_MOTIONS, HOLDS, LAST_RESORT, SPINS
from ...estimation.motion.find_spins import as_a_spin
from ...estimation.motion.wheels import WHEEL_SHARE, Wheels
from ...estimation.parameters import Parameters
from ...estimation.pool import Pool, Proposal, retraces
from ...estimation.problem import Problem
from ...estimation.quality.field import has_coloured_noise
from ...estimation.quality.models import is_held
from ...estimation.quality.motion import is_tight, time_weighted_median_s
from ...estimation.quality.thresholds import (
    LEAST_COIL_STRENGTH,
    LONG_MEMORY_S,
    MOST_OF_AN_ORBIT_S,
    PLAIN_MISTAKE_COST,
    SAME_DEG,
    SHORTEST_SLEW_S,
    TRUSTED_DOUBT_SHARE,
)
from ...estimation.search.acquisition import acquire, holds_of
from ...estimation.search.across_jumps import across_jumps
from ...estimation.search.rivals import turns_about_the_field
from ...estimation.search.starts import DirectReadings
from ...estimation.search.wrong_fixes import without_lone_fixes
from ...estimation.sensors.interface import NoiseSigmas
from ...estimation.smoother.fit import Fit, Start
from ...estimation.state import ATTITUDE_JUMP, GAP, LONGEST_STEP_S, Trajectory
from ...numerics.vectors import Array
from ..held_guess import held_guesses
from .sun import has_only_the_sun, sun_searches, turns_about_the_sun

_MOST_SEARCHES = 3  # besides the first search
_SHORT_FIT_STEPS, _LONG_PASS_SAMPLES = 8, 5000
_LOST_DEG = 60.0  # a linear sigma of a radian says nothing
_HOPELESS_COST = 1.0  # per sample; a further search never gains so much
_POOR_WHEEL_SHARE = 0.2  # of their speeds' second differences; sound readings leave under a tenth
_HIGH_RATE_WALK = 1e-4  # rad/s^1.5: the readings lead until the model is fitted
_SEARCH_WIDENING = 3.0  # of a fit's sigmas: a search that starts from them must be free to find something else


@dataclass(frozen=True)
class MotionProposers:
    """These methods propose starts for the motion.

    Each reads the pool only to save work where it has nothing new to suggest.
    """

    guesses: Sequence[Parameters]  # from the field's magnitude
    prior: Parameters
    floors: NoiseSigmas
    to_beat: float  # the cost of the best candidate under any other profile

    def in_order(self) -> list[Callable[[Pool], Iterator[Proposal]]]:
        return [
            partial(sun_searches, self.guesses[0]),
            self.regressed_holds,
            self.searches,
            self.star_fixes,
            self.last_resort,
            self.wheels,
            self.spin,
            self.turns,
            self.fitted_holds,
            turns_about_the_sun,
            across_jumps,
            without_lone_fixes,
        ]

    def regressed_holds(self, pool: Pool) -> Iterator[Proposal]:
        """Propose a hold under the gain and bias of a regression on the field.

        A gyro or a star tracker needs its own fit first.
        """
        if not _reads_the_motion(pool.problem):
            yield from _first_hold(pool.problem, held_guesses(pool.problem, self.prior))

    def searches(self, pool: Pool) -> Iterator[Proposal]:
        if pool.best and (_is_plainly_held(pool.best) or (has_only_the_sun(pool.problem) and is_tight(pool.best))):
            return
        yield from self._searches(pool, FREE_MOTIONS)
        best = pool.best
        if best and best.motions[0].is_spin and not _reads_the_motion(pool.problem) and self._may_nutate(best):
            yield from self._searches(pool, [name for name in FREE_MOTIONS if name not in SPINS])

    def _may_nutate(self, fit: Fit) -> bool:
        """Return whether a fitted spin leaves enough coloured noise to be nutating.

        Nutation leaves far more noise than the field's magnitude shows. A wrong axis would then fit as well.
        """
        above_floors = not self.floors or any(fit.noise[name] > 2 * floor for name, floor in self.floors.items())
        return above_floors and has_coloured_noise(fit, max)

    def star_fixes(self, pool: Pool) -> Iterator[Proposal]:
        """Propose a search without the magnetometer, if most star fixes are far from the best candidate.

        The usual search follows the field.
        """
        best, problem = pool.best, pool.problem
        if best is None or problem.magnetometer is None:
            return
        misses_deg = np.sqrt(np.nansum(best.residuals[:, problem.sensing_any("attitude")] ** 2, axis=1))
        if misses_deg.any() and np.median(misses_deg[misses_deg > 0]) > SAME_DEG:
            without_field = problem.without(problem.magnetometer, np.arange(len(problem)))
            yield from map(Proposal, islice(acquire(without_field, self.guesses, FREE_MOTIONS), 1))

    def last_resort(self, pool: Pool) -> Iterator[Proposal]:
        """Propose a search under a constant rate, if there is no candidate or a rigid body was lost.

        The search's coarse filter may choose a rigid body where the samples are too sparse for one.
        """
        best = pool.best
        if best is None or (best.motions[0].is_dynamic and _is_lost(best)):
            yield from map(Proposal, islice(acquire(pool.problem, self.guesses, [LAST_RESORT]), 1))

    def wheels(self, pool: Pool) -> Iterator[Proposal]:
        """Propose the best trajectory as a rigid body that the wheels drive, if it was found without them.

        If it was found with them and their readings explain it poorly, propose it as a constant rate.
        """
        best = pool.best
        if best is None or not _reads_the_wheels(best):
            return
        driven = all(model.is_dynamic for model in best.motions)
        if driven and best.noise[f"{best.models[0]}.{WHEEL_SHARE}"] < _POOR_WHEEL_SHARE:
            return
        path, number = best.trajectory.copy(), best.problem.number_of(LAST_RESORT if driven else DYNAMIC[0])
        path.models[:], path.noise_levels[:] = number, 0
        noise = best.noise | best.problem.models[number].first_sigmas(_HIGH_RATE_WALK, best.parameters)
        yield Proposal(Start(path, best.parameters.mean, noise))

    def spin(self, pool: Pool) -> Iterator[Proposal]:
        """Propose the best free motion as a steady spin, if it comes out steady.

        The other free motions follow a spin too, but know less of how its axis moves unseen by the field.
        """
        best = None if _reads_the_motion(pool.problem) else pool.best
        if best and (spin := as_a_spin(best.problem, best.start, self.prior)):
            yield Proposal(spin)

    def turns(self, pool: Pool) -> Iterator[Proposal]:
        if pool.cost < self.to_beat:
            yield from turns_about_the_field(pool)

    def fitted_holds(self, pool: Pool) -> Iterator[Proposal]:
        """Propose a hold under the parameters that a free motion gave, if no candidate has a hold yet."""
        best, problem = pool.best, pool.problem
        if any(_is_held_anywhere(problem, each) for each in pool.trajectories()):
            return
        read = _reads_the_motion(problem)
        if best and read and _is_driven(best):
            return
        regressed = held_guesses(problem, self.prior) if read else ()
        yield from _first_hold(problem, [*regressed, *([best.parameters] if best else ())])

    def _searches(self, pool: Pool, models: Sequence[str]) -> Iterator[Proposal]:
        """Propose searches from the magnitude's guesses, then from the fitted parameters while that gains much."""
        problem = pool.problem
        starts = acquire(problem, self.guesses, models)
        if (start := next(starts, None)) is None:
            return
        only_for_the_inertia = _lacks_an_inertia(problem, start) and len(problem) >= _LONG_PASS_SAMPLES
        yield Proposal(start, _SHORT_FIT_STEPS) if only_for_the_inertia else Proposal(start)
        fit = first = pool.latest
        if not only_for_the_inertia:
            for survivor in starts:
                yield Proposal(survivor, abandons=partial(_is_known, pool))
            fit = pool.best if pool.best and not pool.best.motions[0].is_held else fit
        if fit is None or fit.cost > self.to_beat + _HOPELESS_COST * len(problem):
            return
        for number in range(_MOST_SEARCHES):
            if not ((only_for_the_inertia and not number) or _may_change_if_searched_again(fit, start)):
                break
            found = replace(fit.parameters, covariance=_SEARCH_WIDENING**2 * fit.parameters.covariance)
            again = next(acquire(problem, [found], fit.models), None)
            may_retrace = number or (is_tight(fit) and not only_for_the_inertia)
            if again is None or (may_retrace and retraces(again.trajectory, fit.trajectory)):
                if again:
                    pool.found_again(again.trajectory)
                break
            yield Proposal(start := again._replace(parameters=found.mean))
            if pool.latest is None or pool.latest.cost > fit.cost - PLAIN_MISTAKE_COST or is_tight(pool.latest):
                break
            fit = pool.latest
        if only_for_the_inertia and first and pool.cost == first.cost:
            yield Proposal(first.start)


def _is_known(pool: Pool, trajectory: Trajectory) -> bool:
    return any(retraces(trajectory, each) for each in pool.trajectories())


def _is_held_anywhere(problem: Problem, trajectory: Trajectory) -> bool:
    return any(problem.models[number].is_held for number in np.unique(trajectory.models))


def _reads_the_motion(problem: Problem) -> bool:
    return bool(problem.sensing_any("rate", "attitude").any())


def _first_hold(problem: Problem, guesses: Iterable[Parameters]) -> Iterator[Proposal]:
    """Propose the holds of the first guess that shows any, with the spans between them searched."""
    for guess in guesses:
        if (direct := DirectReadings(problem, guess)).observations and holds_of(problem, direct, HOLDS):
            yield Proposal(next(acquire(problem, [guess], [*HOLDS, *FREE_MOTIONS])))
            return


def _is_plainly_held(fit: Fit) -> bool:
    """Return whether nearly all the samples are held, and for most of an orbit.

    Over most of an orbit, no other motion traces the field's curve by chance.
    """
    held = is_held(fit)
    return bool(held.mean() > 1 - TRUSTED_DOUBT_SHARE and _steps_s(fit)[held].sum() > MOST_OF_AN_ORBIT_S)


def _is_lost(fit: Fit) -> bool:
    return bool(np.median(fit.sigma_deg) > _LOST_DEG or fit.unsettled.mean() > TRUSTED_DOUBT_SHARE)


def _is_driven(fit: Fit) -> bool:
    """Return whether the fit is a rigid body whose reported actuators explain its motion.

    That gives all that a hold would.
    """
    if not all(model.is_dynamic for model in fit.motions):
        return False
    if fit.problem.profile.wheels:
        return _reads_the_wheels(fit)
    return is_tight(fit) and bool(fit.parameters["coils.strength"][0] > LEAST_COIL_STRENGTH)


def _reads_the_wheels(fit: Fit) -> bool:
    """Return whether the wheels are read, and the usual step between their readings is shorter than a slew.

    They cannot explain a slew unless they are read during it.
    """
    steps_s = np.diff(fit.problem.time_s[Wheels.rows_read(fit.problem.telemetry, fit.problem.profile)])
    return len(steps_s) > 0 and time_weighted_median_s(np.minimum(steps_s, LONGEST_STEP_S)) < SHORTEST_SLEW_S


def _steps_s(fit: Fit) -> Array:
    """Return the step to each sample, with a gap cut to the longest step that a motion is carried over."""
    return np.minimum(np.diff(fit.problem.time_s, prepend=fit.problem.time_s[0]), LONGEST_STEP_S)


def _lacks_an_inertia(problem: Problem, start: Start) -> bool:
    dynamic = all(problem.models[number].is_dynamic for number in np.unique(start.trajectory.models))
    return dynamic and problem.profile.body.inertia_kg_m2 is None


def _may_change_if_searched_again(fit: Fit, start: Start) -> bool:
    """Return whether a new search, with the parameters now better known, may find another trajectory."""
    if all(model.is_spin for model in fit.motions) and not fit.problem.faces:
        return False  # it was found in closed form
    ambiguous, low_noise, breaks = fit.trajectory.ambiguous.any(), is_tight(fit), start.trajectory.breaks[1:]
    unsure = fit.problem.profile.body.inertia_kg_m2 is None or ambiguous
    restarts = (breaks & ~GAP if low_noise and not ambiguous else breaks).any()
    # With no gyro or tracker to show it, a jump that only the fit needed may be making up for the parameters.
    restarts |= (fit.trajectory.breaks & ATTITUDE_JUMP).any() and not _reads_the_motion(fit.problem)
    # The search's coarse filter may have kept a rival that so long a pass with such low process noise rules out.
    decisive = ambiguous and np.ptp(fit.problem.time_s) > LONG_MEMORY_S
    return bool(restarts or (fit.motions[0].is_dynamic and unsure and (decisive or not low_noise)))
