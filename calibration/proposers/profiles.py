"""Propose the changes to the profile that need an attitude to be found, or a whole fit to be believed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...estimation.layout import fault_sigmas
from ...estimation.parameters import TIME_OFFSET_GROUP
from ...estimation.quality import thresholds as limits
from ...estimation.quality.faults import single_faults
from ...estimation.quality.optics import an_optic_is_off, more_than_one_face_is_off, off_cosine
from ...estimation.state import RATE
from ...mission.kinds import Trait, tables_with
from ..amendments import face_paths
from ..axes import with_gyro_axes
from ..directions import with_directions
from ..scales import gain_finding, with_wide_gain
from ..solution import Solution, Solver
from ..trial import Trial
from .deployment import deployments
from .mountings import other_mountings, turns_plainly
from .timing import late_sensors

_SUN_TABLES = tables_with(Trait.SUN)


@dataclass(frozen=True)
class ProfileProposers:
    """Each of these proposers is given the best candidate so far, and yields others with their fits."""

    first: Trial  # before the gyro's axes were changed
    solver: Solver

    def in_order(self) -> list[Callable[[Solution], Iterator[Solution]]]:
        return [
            self.stated_gyro,
            self.mountings,
            self.directions,
            partial(late_sensors, solver=self.solver),
            partial(deployments, solver=self.solver),
            self.wider_gain,
            self.wider_clock,
        ]

    def stated_gyro(self, best: Solution) -> Iterator[Solution]:
        """Yield solutions with the gyro's stated axes, and then with its stated unit too.

        In a slow turn, the field's own turning or an aliased slew can pass for other axes or another unit.
        """
        if best.trial.changes == self.first.changes or turns_plainly(best):
            return
        tried = [best.trial.changes]
        for trial in (with_gyro_axes(self.first, np.eye(3)[None]), self.first):
            if trial.changes not in tried and trial.problem and trial.problem.sensing_any("rate").any():
                tried.append(trial.changes)
                yield self.solver.solve(trial, best.cost)

    def mountings(self, best: Solution) -> Iterator[Solution]:
        return other_mountings(best, self.first, self.solver)

    def directions(self, best: Solution) -> Iterator[Solution]:
        """Yield a solution with fitted directions for the faces that have none, or that are off their cosines."""
        trial, guide, faces = best.trial, best, face_paths(best.trial.profile)
        names = [name for name, (_, settings) in faces.items() if settings.normal is None]
        off = best.fit is not None and an_optic_is_off(best.fit)
        if best.fit is None or not (names or off) or len(trial.table) < limits.FEWEST_TO_JUDGE:
            return
        names += [name for name, bad in off_cosine(best.fit).items() if bad]
        vague = best.resolved.mean() < limits.TRUSTED_GOOD_SHARE
        if off and (vague or more_than_one_face_is_off(best.fit)):  # they may have dragged the attitude with them
            without = trial.table.drop(columns=trial.profile.columns_of(_SUN_TABLES), errors="ignore")
            guide, names = self.solver.solve(replace(trial, table=without)), list(faces)
            guide = guide if guide.resolved.mean() > best.resolved.mean() / 2 else best
        if guide.fit:
            found = with_directions(trial, guide.fit, guide.resolved, names)
            yield replace(best, trial=found) if found.changes == trial.changes else self.solver.solve(found)

    def wider_gain(self, best: Solution) -> Iterator[Solution]:
        """Yield a solution under a wider prior of the gain, if the stated prior bends the attitude.

        The magnitude does not show a wrong gain on an axis that the field seldom lies along, but the motion may.
        """
        if _is_held_back(best, "magnetometer.gain") and (wide := with_wide_gain(best.trial)) is not best.trial:
            found = self.solver.solve(wide, best.cost)
            yield replace(found, trial=wide.changed({}, gain_finding(found.calibration.parameters, best.trial.prior)))

    def wider_clock(self, best: Solution) -> Iterator[Solution]:
        """Yield a solution under a wider prior of the clock offset, if the stated prior bends the attitude.

        An offset of tens of seconds leaves the trajectory nearly as it is, so that needs no new search.
        """
        if best.fit and _is_held_back(best, TIME_OFFSET_GROUP):
            prior, sigma_s = best.calibration.prior, fault_sigmas(best.trial.profile)[:1]
            wide = prior.updated(prior.indices(TIME_OFFSET_GROUP), prior.mean[:1], np.diag(sigma_s**2))
            yield self.solver.refit(replace(best.trial, clock_is_free=True), best, best.fit.start, wide)


def _is_held_back(best: Solution, group: str) -> bool:
    """Return whether the prior of these parameters plainly bends the attitude.

    A short pass does not count, because there a fault of theirs can stand in for another orbit.
    """
    fit, prior = best.fit, best.calibration.prior
    if fit is None or np.ptp(fit.problem.time_s) <= limits.MOST_OF_AN_ORBIT_S:
        return False
    odds, moves_rad = (each[prior.indices(group)] for each in single_faults(fit, prior))
    matters = moves_rad**2 > np.trace(fit.motion_covariance[-1, :RATE, :RATE])
    return bool(np.any(matters & (odds > limits.MISTAKE_COST)))
