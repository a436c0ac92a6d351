"""A bank of filters on guesses at the attitude, the rate, the motion model and its noise, pruned by likelihood."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ..quality.thresholds import RIVAL_COST
from ..state import MOTION, RATE
from .hypotheses import HOPELESS, Hypothesis, Tracker, distinct
from .starts import DirectReadings, Guess

FIRST_STAGE = 12  # vector observations; each stage doubles the last
SHORT_WINDOW = 90  # enough for a model that forgets
_SURVIVORS = (32, 20, 12, 8, 6, 4)  # of each family, after each stage
_WINDOW_S, _WINDOW_OBSERVATIONS = 2500.0, (40, 800)
_WINDOW_FIXES = 96
_FORGETFUL_WALK = 2e-4  # rad/s^1.5: loses the attitude within an eclipse
_LOOSEST_STEP_RAD = 0.6  # a model that predicts a step worse than this cannot be linearised
_LONE_TURNS_COST = 4.4  # the logarithm of all attitudes' volume over that of one guess
_LONE_ROUNDS = 5
_MOST_RIVALS = 2  # that go on to the smoother: a flat path of the field leaves two solutions, and seldom a third


class Outcome(NamedTuple):
    start: Hypothesis
    end: Hypothesis  # where the contest left it
    ambiguous: bool  # a different history is nearly as likely
    rivals: Sequence[Hypothesis] = ()  # the starts of the likeliest such histories


class Contest:
    def __init__(self, tracker: Tracker, direct: Sequence[DirectReadings], observed: Array) -> None:
        self.tracker, self.direct, self.problem = tracker, direct, tracker.problem
        self._observed = np.flatnonzero(observed)
        self._fixes = np.flatnonzero(self.problem.has_a_fix)

    def after(self, first: int, observations: int, stop: int) -> int:
        """Return the sample that lies this many vector observations later, or the last one before `stop`."""
        number = np.searchsorted(self._observed, first) + observations
        return int(min(self._observed[number], stop - 1)) if number < len(self._observed) else stop - 1

    def window_end(self, first: int, stop: int, models: int = 1) -> int:
        """Return the sample at which the filters are compared.

        Star fixes allow an earlier one, unless models compete.
        """
        time_s = self.problem.time_s
        ends = np.searchsorted(self._observed, [first, np.searchsorted(time_s, time_s[first] + _WINDOW_S)])
        end = self.after(first, int(np.clip(ends[1] - ends[0], *_WINDOW_OBSERVATIONS)), stop)
        enough = self._fixes[np.searchsorted(self._fixes, first) + _WINDOW_FIXES :]
        return int(enough.min(initial=end)) if models == 1 else end

    def is_forgetful(self, hypothesis: Hypothesis) -> bool:
        """Whether its process noise is so high that only the sun sensors hold its rotation about the field."""
        senses = {sensor.senses for sensor in self.problem.sensors}
        alone = "sun" in senses and senses.isdisjoint({"rate", "attitude"})
        return alone and hypothesis.family.rate_walk > _FORGETFUL_WALK

    def run(
        self, rows: slice, models: Sequence[int], rates: Sequence[Array], carried: Hypothesis | None = None
    ) -> Outcome:
        """Run the bank from the first of the rows. `rates` are further guesses, and `carried` is a predicted state."""
        first, stop = rows.start, rows.stop
        families = [*self._families(rows, models, rates), *([[carried.copy()]] if carried else [])]
        window_end, stage, last = self.window_end(first, stop, len(models)), 0, first

        def outcome(end: Hypothesis, ambiguous: bool, rivals: Sequence[Hypothesis] = ()) -> Outcome:
            start = end.family.hypothesis(first, end.origin) if end.origin else carried
            assert start
            return Outcome(
                start, end, ambiguous, [each.family.hypothesis(first, each.origin) for each in rivals if each.origin]
            )

        while True:
            longer = self.after(first, FIRST_STAGE * 2**stage, stop)
            last = window_end if last < window_end < longer else longer
            for family in families:
                self._advance(family, last, from_rest=stage == 0)
            alive = [distinct(family, _SURVIVORS[min(stage, len(_SURVIVORS) - 1)]) for family in families]
            if not any(alive):
                return outcome(
                    max((each for family in families for each in family), key=lambda each: each.sample), True
                )
            families = sorted(filter(None, alive), key=lambda family: family[0].cost)
            best = families[0][0]
            if last >= window_end or (last >= self.after(first, SHORT_WINDOW, stop) and self.is_forgetful(best)):
                rivals = [each for family in families for each in family if each.cost < best.cost + RIVAL_COST]
                ambiguous = len(distinct(rivals, 2)) > 1
                if not ambiguous or last == stop - 1 or self.is_forgetful(best):
                    return outcome(best, ambiguous, distinct(rivals, 1 + _MOST_RIVALS)[1:])
                families = [family for family in families if family[0].cost < best.cost + HOPELESS]
            families = [family for family in families if _may_yet_win(family[0], best)]
            stage += 1

    def _advance(self, family: list[Hypothesis], last: int, from_rest: bool) -> None:
        """Filter each hypothesis up to `last`. Costs only grow, so one that falls far behind another is abandoned."""
        ceiling = math.inf
        for each in family:
            self.tracker.advance(each, last, from_rest, ceiling=ceiling)
            ceiling = ceiling if each.lost else min(ceiling, each.cost + HOPELESS)

    def run_alone(self, row: int, model: int) -> Outcome:
        """Solve for the attitude of one sample with no motion model, at a cost comparable with a filtered sample's."""
        family = self.tracker.family(model, self.problem.models[model].searched[0], self.direct[0].parameters)
        guesses = list(self.direct[0].guesses(row, row + 1, []))
        rate_rad_s = guesses[0].rate_rad_s
        for _ in range(_LONE_ROUNDS):  # one linear step does not reach from a guess to the solution
            ends = [family.hypothesis(row, guess) for guess in guesses]
            for each in ends:
                self.tracker.advance(each, row, from_rest=True)
                each.cost, each.belief.values[RATE:MOTION] = each.cost + _LONE_TURNS_COST, rate_rad_s
            guesses = [
                guesses[0]._replace(quaternion=each.belief.quaternion) for each in distinct(ends, len(ends)) or ends
            ]
        best, *others = distinct(ends, 2) or ends
        return Outcome(best, best, any(other.cost < best.cost + RIVAL_COST for other in others))

    def _families(self, rows: slice, models: Sequence[int], rates: Sequence[Array]) -> Iterator[list[Hypothesis]]:
        steps_s = np.diff(self.problem.time_s[rows.start : self.after(rows.start, FIRST_STAGE, rows.stop) + 1])
        step_s = float(np.median(steps_s)) if len(steps_s) else 0.0
        for direct in self.direct:
            guesses: list[Guess] = list(direct.guesses(rows.start, rows.stop, rates))
            for model in models:
                for number, walk in enumerate(self.problem.models[model].searched):
                    if not number or walk * math.sqrt(step_s**3 / 3) < _LOOSEST_STEP_RAD:
                        family = self.tracker.family(model, walk, direct.parameters)
                        yield [family.hypothesis(rows.start, guess) for guess in guesses]


def _may_yet_win(leader: Hypothesis, best: Hypothesis) -> bool:
    """Keep any family with more process noise than the best, which may yet fail; drop one with less if far behind."""
    return leader.family.rate_walk >= best.family.rate_walk or leader.cost < best.cost + 3 * HOPELESS
