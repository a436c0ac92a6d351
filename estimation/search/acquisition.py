"""Find a first trajectory with no knowledge of the motion: the holds, then the likeliest path between them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...numerics.runs import runs_from, true_runs
from ...numerics.vectors import Array
from ..field_vector import FieldMisfit, field_misfit
from ..motion import HOLDS, LAST_RESORT, SPINS
from ..motion.find_holds import Hold, find_holds, write_hold
from ..motion.find_spins import Spin, find_spins, mark_if_steady, write_spin
from ..parameters import Parameters
from ..problem import Problem
from ..quality.thresholds import FLAT_PATH_S, RIVAL_COST, SAME_DEG
from ..references import SUNLIT
from ..sensors.interface import NoiseSigmas
from ..smoother.fit import Start
from ..smoother.noise import SUSPECT_WEIGHT, first_sigmas
from ..state import ATTITUDE_JUMP, GAP, LONGEST_STEP_S, RATE, RATE_JUMP, Trajectory
from .contest import FIRST_STAGE, SHORT_WINDOW, Contest, Outcome
from .hypotheses import Hypothesis, Tracker
from .starts import DirectReadings
from .suspects import suspect_readings

_CARRIED_RAD = math.radians(20)  # a prediction over a gap is linear up to about this sigma
_SPARSE_S = 20.0  # with longer steps, the samples may be better off each on its own
_LONE_TRIAL = 12  # samples on which that is tried
_BACK_FROM_LOSS = 12  # samples; a track is lost some way after it went wrong
_MOST_DOUBTS_OF_SUN = 3
_FEWEST_BETWEEN_HOLDS = 4  # samples; fewer cannot show a slew
_SLEW_TAIL_S = 100.0
_UNSEARCHED_WALK = 1e-4  # rad/s^1.5: generous, for a motion that was found in closed form


def acquire(problem: Problem, guesses: Sequence[Parameters], models: Sequence[str]) -> Iterator[Start]:
    """Yield the search's likeliest path, and then its rivals. Nothing is yielded where no sensor reads a direction.

    `guesses` are alternative first guesses at the parameters, and `models` the names of the motion models to try.
    """
    problem = problem.at_offset(guesses[0].time_offset_s)
    suspects, magnetometer, screened = suspect_readings(problem, guesses[0]), problem.magnetometer, problem
    for sensor, rows in suspects.items():
        screened = screened.without(sensor, rows) if len(rows) else screened
    direct = [DirectReadings(screened, guess) for guess in guesses]
    if not direct[0].observations:
        return
    search, may_spin = _Search(screened, direct, models), not set(SPINS).isdisjoint(models)
    search.take_holds(holds_of(search.problem, search.contest.direct[0], models))
    # With an inertia or a second direction, the general search does better.
    only_field = magnetometer and not (
        problem.sensing_any("sun", "nadir", "attitude").any() or problem.profile.body.inertia_kg_m2
    )
    if may_spin and only_field:
        search.take_spins()
    spans = search.unsolved_spans()
    # The longest comes first, and settles the model and the guess for the rest.
    for span in sorted(spans, key=lambda span: span.start - span.stop)[:1]:
        search.cover(span)
        spans.remove(span)
    for span in spans:
        search.cover(span)
    for _ in search.survivors():
        path = search.path.copy()
        for sensor, rows in suspects.items():
            path.weights[rows, problem.channels_of(sensor)] = SUSPECT_WEIGHT
        for stretch, _ in search.stretches if may_spin else ():
            if path.models[stretch.start] == search.last_resort:
                mark_if_steady(problem, stretch, path)
        yield Start(path, search.parameters, search.noise(path))


def holds_of(problem: Problem, direct: DirectReadings, models: Sequence[str]) -> list[Hold]:
    numbers = [problem.number_of(name) for name in models if name in HOLDS]
    return (
        find_holds(problem, direct, numbers, _noise_rad(problem, field_misfit(problem, direct.parameters)))
        if numbers
        else []
    )


def _noise_rad(problem: Problem, misfit: FieldMisfit) -> float:
    """Return the angular noise of the field's direction, assuming the same noise across the field as along it."""
    return (
        math.sqrt(2) * math.hypot(*misfit) / float(np.median(np.linalg.norm(problem.references.field_gcrs_nt, axis=1)))
    )


class _Search:
    def __init__(self, problem: Problem, direct: Sequence[DirectReadings], names: Sequence[str]) -> None:
        self.problem, self.last_resort = problem, problem.number_of(LAST_RESORT)
        self.models = [number for number in map(problem.number_of, names) if problem.models[number].searched]
        self.others = [self.last_resort] * (self.last_resort not in self.models)
        self.models = self.models or [self.others.pop()]
        anchor = next(iter(direct[0].observations))
        self.observed = np.isfinite(direct[0].observations[anchor].body[:, 0])
        misfit = field_misfit(problem, direct[0].parameters)
        self.tracker = Tracker(problem, anchor, self.models + self.others, direct[0].parameters, misfit)
        self.contest, self.path = Contest(self.tracker, direct, self.observed), self.tracker.trajectory
        self.solved = np.zeros(len(problem), dtype=bool)
        self.stretches: list[tuple[slice, Hypothesis]] = []
        self.rivals: dict[int, list[Hypothesis]] = {}  # by the first row of their stretch
        self.doubts_of_sun = 0

    @property
    def parameters(self) -> Array:
        """The parameters at the end of the longest stretch, or the first guess if little was searched."""
        searched = sum(rows.stop - rows.start for rows, _ in self.stretches) > len(self.problem) / 2
        return self._longest.parameters if searched else self.contest.direct[0].parameters.mean

    @property
    def _longest(self) -> Hypothesis:
        return max(self.stretches, key=lambda stretch: stretch[0].stop - stretch[0].start)[1]

    def take_holds(self, holds: list[Hold]) -> None:
        """Write the holds into the path, each shortened beside a slew, into which its tolerance lets it reach."""
        time_s, samples = self.problem.time_s, len(self.problem)
        starts, stops = [*(hold.rows.start for hold in holds), samples], [0, *(hold.rows.stop for hold in holds)]
        read = np.isfinite(self.problem.readings).sum(axis=1) > 0
        for number, hold in enumerate(holds):
            first, stop = stops[number], hold.rows.stop
            if read[first : hold.rows.start].sum() >= _FEWEST_BETWEEN_HOLDS:
                first = max(hold.rows.start, int(np.searchsorted(time_s, time_s[hold.rows.start - 1] + _SLEW_TAIL_S)))
            if starts[number + 1] - stop >= _FEWEST_BETWEEN_HOLDS:
                stop = min(stop, int(np.searchsorted(time_s, time_s[stop] - _SLEW_TAIL_S)))
            elif hold is holds[-1]:
                stop = samples
            if stop > first:
                write_hold(self.problem, hold._replace(rows=slice(first, stop)), self.path)
                self.solved[first:stop], self.path.breaks[first] = True, self._opening(first)

    def take_spins(self) -> None:
        """Write the steady spins into the path, under whichever guess at the parameters finds the most of them."""
        noise_rad = _noise_rad(self.problem, self.tracker.misfit)
        fields = [next(iter(direct.observations.values())) for direct in self.contest.direct]
        found = [
            [each for each in find_spins(self.problem, field, noise_rad) if self._is_for_the_closed_form(each)]
            for field in fields
        ]
        best = max(range(len(found)), key=lambda number: len(found[number]))
        self.contest.direct = self.contest.direct[best : best + 1] if found[best] else self.contest.direct
        for spin, before in zip(found[best], [None, *found[best]], strict=False):
            rival_calibration = sum(len(each) == len(found[best]) for each in found) > 1
            write_spin(
                self.problem,
                spin._replace(ambiguous=spin.ambiguous or rival_calibration),
                fields[best],
                self.path,
            )
            first = spin.rows.start
            joined = (
                before
                and before.rows.stop == first
                and before.axis_gcrs @ spin.axis_gcrs > math.cos(math.radians(SAME_DEG))
            )
            self.path.breaks[first] = 0 if joined and first not in self.problem.gaps else self._opening(first)
            self.solved[spin.rows] = True

    def _is_for_the_closed_form(self, spin: Spin) -> bool:
        """Leave a long ambiguous spin to the filter, which tells an axis from its mirror image as the field bends."""
        return not (
            self.solved[spin.rows].any() or (spin.ambiguous and np.ptp(self.problem.time_s[spin.rows]) > FLAT_PATH_S)
        )

    def unsolved_spans(self) -> list[slice]:
        """Return the runs of samples that have no attitude yet, split at the gaps."""
        return [
            slice(first + run.start, first + run.stop)
            for first, stop in true_runs(~self.solved).tolist()
            for run in runs_from(
                self.problem.gaps[(self.problem.gaps > first) & (self.problem.gaps < stop)] - first, stop - first
            )
        ]

    def cover(self, span: slice) -> None:
        first = span.start
        failures = 0
        while first < span.stop:
            stop = self._follow(
                slice(first, span.stop), self._carried_to(first) if first == span.start else None, failures
            )
            first, failures = stop, (failures + 1) * (self.stretches[-1][1].lost and self.path.ambiguous[stop - 1])
        self.solved[span] = True
        longest = self._longest
        settled, parameters = longest.family.setup.model, longest.parameters
        self.models, self.others = [settled], [each for each in self.models + self.others if each != settled]
        self.contest.direct = [
            min(self.contest.direct, key=lambda each: np.linalg.norm(each.parameters.mean - parameters))
        ]

    def survivors(self) -> Iterator[None]:
        """Yield once with the likeliest path in place, and then once with each rival of its longest stretch."""
        yield
        if not self.stretches:
            return
        number = max(range(len(self.stretches)), key=lambda each: np.ptp(np.r_[self.stretches[each][0]]))
        rows = self.stretches[number][0]
        kept = self.path.copy(rows)
        for rival in self.rivals.get(rows.start, []):
            forward = rival.copy()
            self.tracker.advance(forward, self.contest.window_end(rival.sample, rows.stop), from_rest=True)
            if not forward.lost:
                self._redo_backwards(forward, rows.start)
                self.tracker.advance(forward, rows.stop - 1)
            if not forward.lost:
                self.path.models[rows], self.path.breaks[rows.start] = (
                    rival.family.setup.model,
                    self._opening(rows.start),
                )
                self.stretches[number] = rows, forward
                yield
            self.path.paste(rows, kept)

    def noise(self, path: Trajectory) -> NoiseSigmas:
        noise = first_sigmas(self.problem, self.tracker.misfit)
        for number in np.unique(path.models):
            own = [
                (rows.stop - rows.start, each.family.rate_walk)
                for rows, each in self.stretches
                if path.models[rows.start] == number
            ]
            counts, walks = np.transpose(own or [(1, _UNSEARCHED_WALK)])
            walk = math.exp(np.average(np.log(walks), weights=counts))
            noise |= self.problem.models[number].first_sigmas(walk, self.contest.direct[0].parameters)
        return noise

    def _opening(self, first: int) -> int:
        return GAP if first in self.problem.gaps else ATTITUDE_JUMP | RATE_JUMP

    def _carried_to(self, first: int) -> Hypothesis | None:
        """Predict the state across a gap from the stretch before it. None if that prediction is too uncertain."""
        time_s = self.problem.time_s
        for rows, end in self.stretches:
            near = rows.stop == first == end.sample + 1 and time_s[first] - time_s[first - 1] <= LONGEST_STEP_S
            if near and self.observed[first] and not (end.lost or self.path.ambiguous[first - 1]):
                carried = self.tracker.predicted(end, first)
                if np.trace(carried.belief.covariance[:RATE, :RATE]) < _CARRIED_RAD**2:
                    return replace(carried, cost=0.0, divergence=0.0, origin=None)
        return None

    def _neighbours_rates(self, rows: slice) -> list[Array]:
        """Return the rates just before and after a span, since its own sampling may alias a spin that they show."""
        before, after = (
            np.flatnonzero(self.solved[: rows.start])[-1:],
            rows.stop + np.flatnonzero(self.solved[rows.stop :])[:1],
        )
        return [self.path.rates_rad_s[row].copy() for row in (*before, *after) if not self.path.ambiguous[row]]

    def _best(self, rows: slice, carried: Hypothesis | None) -> Outcome:
        """Search with the motion model chosen so far. If that fits badly, try the others, which must win clearly."""
        rates = self._neighbours_rates(rows)
        outcome = self.contest.run(rows, self.models, rates, carried)
        family = outcome.end.family
        struggles = outcome.end.lost or family.rate_walk == self.problem.models[family.setup.model].searched[-1]
        if self.others and struggles:
            other = self.contest.run(rows, self.others, rates)
            further = outcome.end.lost and other.end.sample > outcome.end.sample
            if further or (other.end.sample == outcome.end.sample and other.end.cost < outcome.end.cost - RIVAL_COST):
                return other
        return outcome

    def _follow(self, rows: slice, carried: Hypothesis | None, failures: int) -> int:
        """Write the likeliest path from the first of the rows on, and return the row at which it ends or was lost.

        `failures` counts the searches in a row that found nothing. Each makes the next one start further on.
        """
        # The guesses need a direction, so the search begins at its first reading and goes back for the samples before.
        opening, stop, contest = rows.start, rows.stop, self.contest
        first = opening + int(np.argmax(self.observed[rows]))
        if stop - opening == 1:
            return self._take_alone(rows, [contest.run_alone(opening, self.models[0])])
        start, end, ambiguous, rivals = self._best(slice(first, stop), carried)
        if lone := self._better_alone(first, start, end):
            return self._take_alone(slice(opening, first + len(lone)), lone)

        self.rivals[opening] = list(rivals)
        forward, window_end, earliest = (
            start.copy(),
            contest.window_end(first, stop),
            contest.after(first, FIRST_STAGE * (1 + failures) - 1, stop) + 1,
        )
        self.path.ambiguous[opening:first] = True
        if forgetful := contest.is_forgetful(start):
            # It cannot carry the rotation about the field through an eclipse, so the search begins again at sunrise.
            light = self.problem.references.light[first:stop]
            sunrises = first + 1 + np.flatnonzero((light[1:] == SUNLIT) & (light[:-1] != SUNLIT))
            stop = int(min([stop, *sunrises[sunrises >= earliest]]))
            window_end = min(window_end, contest.after(first, SHORT_WINDOW, stop))
        self.tracker.advance(forward, window_end, from_rest=True)
        if not forward.lost:
            self.path.ambiguous[opening:first] = not self._redo_backwards(forward, opening) or ambiguous
            self.tracker.advance(forward, stop - 1, watch_sun=forgetful or self.doubts_of_sun < _MOST_DOUBTS_OF_SUN)
        if forward.lost:
            stop = min(max(forward.sample - _BACK_FROM_LOSS, earliest), stop)
        # Lost as soon as the sun sensors were heeded. If that goes on, the fault is theirs.
        self.doubts_of_sun += forward.lost and not forgetful and stop - window_end < SHORT_WINDOW
        self.path.ambiguous[first:stop], self.path.models[opening:stop] = ambiguous, start.family.setup.model
        self.path.breaks[opening] = 0 if start is carried else self._opening(opening)
        self.stretches.append((slice(opening, stop), forward if np.isfinite(forward.belief.values).all() else start))
        self.solved[opening:stop] = True
        return stop

    def _redo_backwards(self, forward: Hypothesis, opening: int) -> bool:
        """Filter the first samples again, backwards from the converged state, and return whether that succeeded."""
        backward, window = forward.copy(), slice(opening, forward.sample + 1)
        backward.belief.covariance[:] *= 4
        kept = self.path.copy(window)
        self.tracker.advance(backward, opening)
        if backward.lost:
            self.path.paste(window, kept)
        return not backward.lost

    def _better_alone(self, first: int, start: Hypothesis, end: Hypothesis) -> list[Outcome]:
        """Solve the first few samples one by one, and return those solutions if they fit better than any motion."""
        last = min(first + _LONE_TRIAL - 1, end.sample)
        steps_s = np.diff(self.problem.time_s[first : last + 1])
        if not len(steps_s) or np.median(steps_s) < _SPARSE_S or not self.problem.sensing_any("sun", "attitude").any():
            return []
        lone = [self.contest.run_alone(row, start.family.setup.model) for row in range(first, last + 1)]
        joined = start.copy()
        self.tracker.advance(joined, last, from_rest=True)
        return lone if joined.lost or sum(each.end.cost for each in lone) < joined.cost - RIVAL_COST else []

    def _take_alone(self, rows: slice, outcomes: list[Outcome]) -> int:
        self.path.ambiguous[rows], self.path.breaks[rows], self.path.weights[rows] = True, GAP, 1.0
        self.path.models[rows], self.solved[rows] = outcomes[0].end.family.setup.model, True
        for _, end, ambiguous, _ in outcomes:
            self.path.quaternions[end.sample], self.path.ambiguous[end.sample] = end.belief.quaternion, ambiguous
            self.path.states[end.sample] = end.belief.values[: self.path.states.shape[1]]
        self.stretches.append((slice(rows.start, rows.start + 1), replace(outcomes[0].start, lost=True)))
        return rows.stop
