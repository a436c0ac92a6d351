"""A Gaussian sum filter that carries a known attitude through a stretch with few readings, such as an eclipse.

A body with a strong magnet can tumble chaotically, so one linearised filter soon loses it. Here a component whose
attitude grows too uncertain is split in three, and the readings choose among the components. See Alspach and Sorenson,
Nonlinear Bayesian estimation using Gaussian sum approximations (1972).
"""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import vector_at
from ...physics.rotations import quaternion_at, turned
from ..pool import apart
from ..quality.thresholds import RIVAL_COST
from ..state import RATE, Trajectory
from .hypotheses import HOPELESS, Hypothesis, Tracker

_STAGE = 8  # samples between splits
_SPLIT_SIGMA_RAD = math.radians(4)  # about the width of a horizon sensor's ramp, over which a filter is linear
_MOST_COMPONENTS = 60
_OTHER_PATH_DEG = 30.0  # the smoother takes paths that are nearer than this to one solution
_SPLIT_SIGMAS = 1.1  # three equal components this far apart take up four fifths of the variance


class _Component(NamedTuple):
    hypothesis: Hypothesis
    stages: tuple[tuple[slice, Trajectory], ...]  # the path that led to it


def filtered_path(tracker: Tracker, start: Hypothesis, last: int) -> Trajectory | None:
    """Filter from `start` to sample `last`, either way, and return the likeliest path, or None if all were lost.

    Only the rows after the start are filled. Those at which a nearly as likely path differs are marked ambiguous.
    """
    way, components = 1 if last > start.sample else -1, [_Component(start, ())]
    for first in range(start.sample, last, way * _STAGE):
        end = first + way * min(_STAGE, abs(last - first))
        rows, advanced = slice(min(first + way, end), max(first + way, end) + 1), []
        for hypothesis, stages in components:
            for each in _split(hypothesis):
                tracker.advance(each, end)
                if not each.lost:
                    advanced.append(_Component(each, (*stages, (rows, tracker.trajectory.copy(rows)))))
        if not (components := _likeliest(advanced)):
            return None
    least_cost = components[0].hypothesis.cost
    best, *rivals = (_path_of(tracker, each) for each in components if each.hypothesis.cost < least_cost + RIVAL_COST)
    for rival in rivals:
        best.ambiguous |= apart(best, rival, _OTHER_PATH_DEG)
    return best


def _split(hypothesis: Hypothesis) -> list[Hypothesis]:
    """Split it along the most uncertain axis of its attitude, if that is too uncertain for one linear filter."""
    covariance, size = hypothesis.belief.covariance, len(hypothesis.belief.covariance)
    variances, axes = np.linalg.eigh(covariance[:RATE, :RATE])
    if variances[-1] < _SPLIT_SIGMA_RAD**2:
        return [hypothesis]
    shift = _SPLIT_SIGMAS * covariance[:, :RATE] @ axes[:, -1] / math.sqrt(variances[-1])
    covariance[:, :size] -= 2 / 3 * np.outer(shift, shift)
    hypothesis.cost += math.log(3)
    parts = [hypothesis, hypothesis.copy(), hypothesis.copy()]
    for part, sign in zip(parts[1:], (1, -1), strict=True):
        belief = part.belief
        belief.quaternion[:] = turned(quaternion_at(belief.quaternion, 0), vector_at(sign * shift, 0))
        belief.values[part.family.setup.slots[RATE:]] += sign * shift[RATE:]
    return parts


def _likeliest(components: list[_Component]) -> list[_Component]:
    ordered = sorted(components, key=lambda each: each.hypothesis.cost)[:_MOST_COMPONENTS]
    return [each for each in ordered if each.hypothesis.cost < ordered[0].hypothesis.cost + HOPELESS]


def _path_of(tracker: Tracker, component: _Component) -> Trajectory:
    path = tracker.problem.blank_trajectory()
    for rows, piece in component.stages:
        path.paste(rows, piece)
    return path
