"""Model heavy-tailed process noise, for slews and other torques that the telemetry does not report.

The process noise of each step is multiplied by 2^level, and the levels form a Markov chain that seldom changes: a
Markov-switching variance. A slew is then one run of steps with more noise,
through which the rate stays continuous and the sigma grows.

With the score r and the information N of a step's disturbance, multiplying its noise Q by f changes the cost by about

    (tr(Q N) log f + r' Q r (1 / f - 1)) / 2

This has the true gradient, and is the form by which the noise sigmas are tuned. The Viterbi algorithm finds the levels
that minimise its sum with the chain's prior.
"""

import math

import numpy as np

from ...numerics.compiled import internal, leaf
from ...numerics.vectors import Array
from ...numerics.windows import running_max
from ..problem import Problem

LEVELS = 40  # a factor of a million in the sigma
# Assumed: the level changes at one step in 50, and each further factor of two is a little less likely.
_CHANGE_COST, _COST_A_LEVEL = 4.0, 0.15
_MOST_UP, _MOST_DOWN = 8, 4  # levels in one step of the descent, over which the formula above holds
# Assumed: an interval between sparse readings has at least this share of its neighbours' noise.
_NEIGHBOURS_SHARE = 0.25
_LEAST_EXPECTED = 0.3  # degrees of freedom; an interval with fewer says nothing of its noise
_LEAST_GAIN = 0.5  # of the cost; for less, the levels stay as they are


def has_heavy_tails(problem: Problem) -> bool:
    """Return whether the process noise may be heavy-tailed.

    Only a gyro or a star tracker can follow a slew. With one direction, more noise would hide a wrong attitude.
    """
    return bool(problem.sensing_any("rate", "attitude").any())


def levels_cost(levels: Array) -> float:
    """Return the prior cost of the levels' Markov chain, which starts and ends at level zero."""
    changes = np.abs(np.diff(levels, prepend=0, append=0))
    return float(_CHANGE_COST * np.count_nonzero(changes) + _COST_A_LEVEL * changes.sum())


def revised_levels(current: Array, seen: Array, expected: Array, observed: Array) -> Array:
    """Return the process noise's levels of least cost.

    `seen` and `expected` are r' Q r and tr(Q N) of the step to each sample, at the current levels.

    The steps between two `observed` samples share a level, because no reading can say which of them had the torque.
    """
    firsts = np.flatnonzero(np.r_[True, observed[:-1]])
    lengths, old = np.diff(firsts, append=len(current)), np.maximum.reduceat(current, firsts)
    seen, expected = (np.maximum(np.add.reduceat(each, firsts), 0) for each in (seen, expected))
    # Two fixes show only the net turn between them, which can be small where a slew begins or ends smoothly.
    wanted = 2.0**old * seen / np.maximum(expected, _LEAST_EXPECTED)
    seen = np.maximum(seen, (lengths > 1) * _NEIGHBOURS_SHARE * running_max(wanted, 3) * expected / 2.0**old)
    new = np.zeros_like(old)
    _viterbi(old, seen, expected, np.zeros((len(old), LEVELS)), new)
    factors = 2.0 ** (new - old)
    change = np.sum(expected * np.log(factors) + seen * (1 / factors - 1)) / 2 + levels_cost(new) - levels_cost(old)
    return np.repeat(new if change < -_LEAST_GAIN else old, lengths)


@leaf
def _viterbi(old: Array, seen: Array, expected: Array, totals: Array, new: Array) -> None:
    """Write the levels of least cost to `new`.

    `totals` gets the least cost of any levels up to each step that end in each level.
    """
    for k in range(len(old)):
        for level in range(LEVELS):
            move, least = level - old[k], math.inf
            if -_MOST_DOWN <= move <= _MOST_UP:
                least = _best_way_in(totals, old, k, level)[1]
                least += (expected[k] * move * math.log(2) + seen[k] * 0.5**move) / 2
            totals[k, level] = least
    level = 0
    for k in range(len(old), 0, -1):
        level = new[k - 1] = _best_way_in(totals, old, k, level)[0]


@internal
def _best_way_in(totals: Array, old: Array, k: int, level: int) -> tuple[int, float]:
    """Return the level before step k from which this one is reached most cheaply, and that cost."""
    if k == 0:
        return 0, (_CHANGE_COST + _COST_A_LEVEL * level) * (level > 0)
    best, least = level, totals[k - 1, level]
    for before in range(max(old[k - 1] - _MOST_DOWN, 0), min(old[k - 1] + _MOST_UP + 1, LEVELS)):
        total = totals[k - 1, before] + _CHANGE_COST + _COST_A_LEVEL * abs(level - before)
        if total < least:
            best, least = before, total
    return best, least
