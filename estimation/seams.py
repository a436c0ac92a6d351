"""Blocks of a long pass overlap, and must agree where they do."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..numerics.runs import runs_from
from ..numerics.vectors import Array
from .quality.thresholds import DISAGREEMENT_SIGMAS, GOOD_SIGMA_DEG, RIVAL_COST
from .search.continuation import continued
from .smoother.descent import descend
from .smoother.fit import Fit, NoSolution
from .smoother.linear import Engine
from .state import GAP, RATE


@dataclass(frozen=True)
class Block:
    first: int  # its first row in the pass
    kept: slice  # those of its own rows that go into the result
    fit: Fit | None
    disputed: Array  # its rows on which a neighbour found another attitude


def reconciled(earlier: Block, later: Block, engine: Engine) -> tuple[Block, Block]:
    """Return two neighbouring blocks, made to agree at their seam if they can be.

    Where they disagree, the one that fits the shared samples worse is solved again from the other.

    That stands if it is clearly likelier than before. If neither does, both are marked.
    """
    seam = later.first + later.kept.start
    if earlier.fit is None or later.fit is None or agree(earlier, later, seam):
        return earlier, later
    shared = earlier.first + len(earlier.fit.problem) - later.first
    earlier_is_better = earlier.fit.sample_costs[-shared:].sum() < later.fit.sample_costs[:shared].sum()
    for source, target in ((earlier, later), (later, earlier))[:: 1 if earlier_is_better else -1]:
        again = _solved_from(source, target, seam, engine)
        if again and agree(source, again, seam):
            return (source, again) if source is earlier else (again, source)
    return _disputed(earlier, seam), _disputed(later, seam)


def agree(a: Block, b: Block, seam: int) -> bool:
    assert a.fit and b.fit
    sides = [(a.fit, seam - a.first), (b.fit, seam - b.first)]
    if any(fit.trajectory.ambiguous[row] for fit, row in sides):
        return True  # that side is weak already, and casts no doubt on the other
    first, second = (Rotation.from_quat(fit.trajectory.quaternions[row]) for fit, row in sides)
    sigma_rad = math.sqrt(sum(abs(np.trace(fit.motion_covariance[row, :RATE, :RATE])) for fit, row in sides))
    return bool((first.inv() * second).magnitude() < max(DISAGREEMENT_SIGMAS * sigma_rad, math.radians(GOOD_SIGMA_DEG)))


def _solved_from(source: Block, target: Block, seam: int, engine: Engine) -> Block | None:
    assert source.fit and target.fit
    start = continued(target.fit, seam - target.first, source.fit, seam - source.first)
    if start is None:
        return None
    try:
        fit = descend(
            target.fit.problem, start, target.fit.parameters, consider=True, floors=start.noise, engine=engine
        )
    except NoSolution:
        return None
    return replace(target, fit=fit) if fit.cost < target.fit.cost - RIVAL_COST else None


def _disputed(block: Block, seam: int) -> Block:
    """Mark the block as disputed from the gap before the seam to the gap after it."""
    assert block.fit
    disputed = block.disputed.copy()
    for run in runs_from(np.flatnonzero(block.fit.trajectory.breaks & GAP), len(disputed)):
        disputed[run] |= run.start <= seam - block.first < run.stop
    return replace(block, disputed=disputed)
