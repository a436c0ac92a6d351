"""Calibration in flight: scales and axes first, then the joint fit, then whatever needed an attitude to be found."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..estimation.quality import thresholds as limits
from ..estimation.quality.optics import an_optic_is_off, off_cosine
from ..estimation.quality.verdict import vouches_for_parameters
from .amendments import Changes, face_paths
from .axes import in_words, rival_mountings, with_further_magnetometers_axes, with_gyro_axes
from .carry import Span
from .directions import with_directions
from .held_guess import mirrored_axis
from .mistakes import find_mistake
from .record import Calibration
from .scales import gain_finding, with_face_scales, with_magnetometer_scales, with_room_for_the_gain, with_wide_gain
from .solution import Solution, Solver
from .trial import Trial

_RIVAL_SAMPLES = 2500  # enough to tell two mountings apart
_SUN_TABLES = ("photodiodes", "uv", "panels", "sun_vectors")


def calibrate_in_flight(
    trial: Trial, earlier: Calibration | None, spans: Sequence[Span], progress: Callable[[str], None]
) -> Calibration:
    """`earlier` is the prior, unless these samples change the profile in a way that it did not."""
    progress("Fitting the field's magnitude")
    if earlier:
        trial = trial.changed(earlier.changes, *earlier.findings)
    trial = with_face_scales(with_magnetometer_scales(trial))
    solver = Solver(earlier, spans, progress)
    if trial.problem and find_mistake(trial.problem, trial.prior):
        best = solver.solve(trial, to_beat=-np.inf)  # against the wrong field, any finding would be false
    else:
        best = _with_findings(trial if earlier and earlier.trusted else with_room_for_the_gain(trial), solver)
        best = _with_best_gain(best, solver).with_room_for_the_clock()
    if not (best.fit and best.verdict):
        return best.calibration
    ambiguous = bool(best.fit.trajectory.ambiguous.mean() > 1 - limits.TRUSTED_DOUBT_SHARE)
    findings = tuple(dict.fromkeys(best.trial.findings))
    return replace(
        best.calibration, trusted=vouches_for_parameters(best.fit, best.verdict), ambiguous=ambiguous, findings=findings
    )


def _with_findings(trial: Trial, solver: Solver) -> Solution:
    before_gyro = with_further_magnetometers_axes(trial)
    best = _with_best_gyro_axes(before_gyro, solver)
    held_mirror = mirrored_axis(trial.problem) if trial.problem else None
    if (best.strains or best.could_be_mirrored or held_mirror is not None) and best.can_show_axes:
        best = _with_best_mounting(best, before_gyro, rival_mountings(best.trial, held_mirror), solver)
    return _with_best_directions(best, solver)


def _with_best_gain(best: Solution, solver: Solver) -> Solution:
    """The magnitude does not show a wrong gain on an axis that the field seldom lies along, but the motion may."""
    if not best.is_held_back_by("magnetometer.gain") or (wide := with_wide_gain(best.trial)) is best.trial:
        return best
    again = solver.solve(wide, best.cost)
    if not again.cost < best.cost:
        return best
    return replace(again, trial=wide.changed({}, gain_finding(again.calibration.parameters, best.trial.prior)))


def _with_best_gyro_axes(trial: Trial, solver: Solver) -> Solution:
    """In a slow turn, the field's own turning or an aliased slew can pass for other axes or another unit. So each
    change must also win a whole fit."""
    best = solver.solve(with_gyro_axes(trial))
    if best.trial.changes == trial.changes or best.turns_plainly:
        return best
    for plainer in (with_gyro_axes(trial, np.eye(3)[None]), trial):
        if plainer.changes != best.trial.changes and plainer.problem and plainer.problem.sensing_any("rate").any():
            rival = solver.solve(plainer, best.cost)
            best = rival if rival.cost_as_sent < best.cost_as_sent + limits.PLAIN_MISTAKE_COST else best
    return best


def _with_best_mounting(best: Solution, before_gyro: Trial, rivals: Iterable[Changes], solver: Solver) -> Solution:
    """The magnetometer's axes are changed only for a fit that is plainly likelier, and sound."""
    part = slice(_RIVAL_SAMPLES)
    whole, base = len(best.trial.table) <= _RIVAL_SAMPLES, None
    winner: Solution | None = None
    for changes in rivals:
        assert before_gyro.profile.magnetometer
        axes, settings = np.array(changes["magnetometer.to_body"]), before_gyro.profile.magnetometer
        mirrored = np.linalg.det(axes) * np.linalg.det(settings.to_body) < 0
        how = "mirrored" if mirrored else "not those of the other sensors"
        finding = f"the magnetometer's axes are {how}: {in_words(axes, settings.columns)}"
        trial = with_gyro_axes(with_further_magnetometers_axes(before_gyro.changed(changes, finding)))
        base = base or (best if whole else solver.solve(replace(best.trial, table=best.trial.table.iloc[part])))
        rival = solver.solve(replace(trial, table=trial.table.iloc[part]), base.cost)
        if rival.overturns(base) and rival.cost < (winner.cost if winner else np.inf):
            winner = rival
        elif rival.cost > base.cost and not any(before_gyro.profile.body.dipole_a_m2):
            break  # with no magnet, one mirror image fits much as another does
    if winner is None:
        return best
    return winner if whole else solver.solve(replace(winner.trial, table=best.trial.table))


def _with_best_directions(best: Solution, solver: Solver) -> Solution:
    """Of the faces that the profile only names, and of those that the fit finds off their cosines."""
    trial, guide = best.trial, best
    unknown = [name for name, (_, settings) in face_paths(trial.profile).items() if settings.normal is None]
    off = best.fit is not None and an_optic_is_off(best.fit)
    if not (unknown or off) or len(trial.table) < limits.FEWEST_TO_JUDGE:
        return best
    if off and best.good_share < limits.TRUSTED_GOOD_SHARE:
        without = trial.table.drop(columns=trial.profile.columns_of(_SUN_TABLES), errors="ignore")
        guide = solver.solve(replace(trial, table=without))
    if not (guide.fit and guide.verdict and best.fit):
        return best
    names = [
        *unknown,
        *(
            face_paths(trial.profile)
            if guide is not best
            else (name for name, bad in off_cosine(best.fit).items() if bad)
        ),
    ]
    found = with_directions(trial, guide.fit, guide.verdict.good, names)
    if found.changes == trial.changes:
        return replace(best, trial=found)
    again = solver.solve(found)
    return again if again.good_share >= best.good_share - limits.TRUSTED_DOUBT_SHARE else best
