"""Keep the candidates for one set of readings. Proposers suggest starts, each is descended, and the least cost wins."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..numerics.vectors import Array
from ..physics.rotations import angles_between_rad
from .problem import Problem
from .quality.field import excess_noise
from .quality.thresholds import RIVAL_COST, SAME_DEG
from .smoother.descent import MOST_STEPS
from .smoother.fit import Fit, NoSolution, Start
from .state import Trajectory


class Proposal(NamedTuple):
    start: Start
    most_steps: int = MOST_STEPS
    abandons: Callable[[Trajectory], bool] | None = None  # whether it is only returning to a known candidate


class Rival(NamedTuple):
    """The cost and trajectory of a candidate that is not the best."""

    cost: float
    trajectory: Trajectory


@dataclass
class Pool:
    problem: Problem
    descend: Callable[..., Fit]
    best: Fit | None = None
    latest: Fit | None = None  # of the last proposal, or None if that had no solution
    rivals: list[Rival] = field(default_factory=list)
    floors: dict[str, float] = field(default_factory=dict)  # of the noise, for an error that repeats

    @property
    def cost(self) -> float:
        return self.best.cost if self.best else math.inf

    def fill(self, proposers: Iterable[Callable[["Pool"], Iterator[Proposal]]]) -> None:
        """Fit every start that the proposers suggest. Each sees the pool as the earlier proposals left it."""
        for propose in proposers:
            for proposal in propose(self):
                self.add(proposal)
        self.latest = None

    def add(self, proposal: Proposal) -> None:
        self.latest = None
        try:
            fit = self.descend(self.problem, proposal.start, most_steps=proposal.most_steps, abandons=proposal.abandons)
        except NoSolution:
            return
        self.latest = fit
        if self.best and fit.cost >= self.best.cost:
            self.rivals.append(Rival(fit.cost, fit.trajectory))
            self.found_again(fit.trajectory)
            return
        self.rivals += [Rival(self.best.cost, self.best.trajectory)] if self.best else []
        self.best = fit

    def found_again(self, trajectory: Trajectory) -> bool:
        """Return whether this trajectory is the best candidate once more.

        If so, its marks of ambiguity replace the older ones, because a later search knows more of the parameters.
        """
        if self.best is None or not retraces(trajectory, self.best.trajectory):
            return False
        self.best = _with_marks(self.best, trajectory.ambiguous)
        return True

    def trajectories(self) -> list[Trajectory]:
        """Return the trajectories of all the candidates."""
        return [each.trajectory for each in self.rivals] + ([self.best.trajectory] if self.best else [])

    def contested(self) -> Array:
        """Mark the samples at which a rival that is nearly as likely as the best has another attitude."""
        assert self.best
        best, marks = self.best, []
        for cost, trajectory in self.rivals:
            # Noise beyond the sensor's own is the model's error, which cannot decide between two of its solutions.
            alike = np.array_equal(np.unique(trajectory.models), np.unique(best.trajectory.models))
            if cost < best.cost + RIVAL_COST * (excess_noise(best, self.floors) if alike else 1):
                marks.append(apart(best.trajectory, trajectory))
        return np.any([np.zeros(len(self.problem), dtype=bool), *marks], axis=0)

    def winner(self) -> Fit | None:
        """Return the best fit, marked ambiguous wherever it is contested."""
        return self.best and _with_marks(self.best, self.best.trajectory.ambiguous | self.contested())


def _with_marks(fit: Fit, ambiguous: Array) -> Fit:
    return replace(fit, trajectory=replace(fit.trajectory, ambiguous=ambiguous))


def apart(one: Trajectory, other: Trajectory, angle_deg: float = SAME_DEG) -> Array:
    """Mark the samples at which two trajectories' attitudes differ by more than this angle."""
    return angles_between_rad(one.quaternions, other.quaternions) > np.radians(angle_deg)


def has_returned(known: Trajectory, near_deg: float, rival: Trajectory) -> bool:
    """Return whether a rival has come so near to a known solution that it would only find it again."""
    return not apart(rival, known, near_deg).any()


def retraces(one: Trajectory, other: Trajectory) -> bool:
    """Return whether two trajectories are the same solution, with the same arcs and motion models."""
    return one.arcs() == other.arcs() and np.array_equal(one.models, other.models) and not apart(one, other).any()
