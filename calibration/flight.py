"""Calibrate in flight: each proposed change to the profile is fitted, and the least cost wins."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from ..estimation.quality.thresholds import TRUSTED_DOUBT_SHARE
from ..estimation.quality.verdict import can_be_carried
from .axes import with_further_magnetometers_axes, with_gyro_axes
from .carry import Span
from .mistakes import find_mistake
from .proposers.conventions import other_conventions, with_onboard_convention
from .proposers.profiles import ProfileProposers
from .proposers.timing import with_ramps
from .record import Calibration
from .scales import with_face_scales, with_magnetometer_scales, with_room_for_the_gain
from .solution import Solution, Solver
from .trial import Trial


def calibrate_in_flight(
    trial: Trial,
    whole: pd.DataFrame,
    earlier: Calibration | None,
    spans: Sequence[Span],
    progress: Callable[[str], None],
) -> Calibration:
    """Return the calibration of least cost among the proposed changes to the profile.

    `earlier` is the prior, unless these samples change the profile in a way that it did not.

    `whole` is the table that the trial's samples were chosen or averaged from.
    """
    progress("Fitting the field's magnitude")
    if earlier:
        trial = trial.changed(earlier.changes, *earlier.findings)
    trial, solver = with_face_scales(with_magnetometer_scales(with_ramps(trial))), Solver(earlier, spans, progress)
    if trial.problem and find_mistake(trial.problem, trial.prior):
        return _judged(solver.solve(trial))  # against the wrong field, any finding would be false
    trial = with_further_magnetometers_axes(trial if earlier and earlier.trusted else with_room_for_the_gain(trial))
    # Every other change is judged against the trackers' attitudes, so each of their conventions has its own.
    found = [_best_under(each, solver) for each in (trial, *other_conventions(trial))]
    return _judged(with_onboard_convention(min(found, key=lambda each: each.cost), whole))


def _best_under(trial: Trial, solver: Solver) -> Solution:
    best = solver.solve(with_gyro_axes(trial))
    for propose in ProfileProposers(trial, solver).in_order():
        for candidate in propose(best):
            best = min(candidate, best, key=lambda each: each.cost) if candidate.fit else best
    return best


def _judged(best: Solution) -> Calibration:
    """Return the best solution's calibration, marked as trusted or ambiguous.

    This verdict says whether other passes may rely on the winner, and never chooses it.
    """
    if best.fit is None:
        return best.record()
    trusted = can_be_carried(best.fit, best.calibration.prior)
    ambiguous = bool(best.fit.trajectory.ambiguous.mean() > 1 - TRUSTED_DOUBT_SHARE)
    return replace(best.record(), trusted=trusted, ambiguous=ambiguous)
