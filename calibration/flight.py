"""Calibration in flight: scales and axes first, then the joint fit, then whatever needed an attitude to be found."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..estimation.layout import FIELD_ERROR_NT
from ..estimation.quality import thresholds as limits
from ..estimation.quality.motion import memory_s
from ..estimation.quality.optics import an_optic_is_off, most_optics_are_off, off_cosine
from ..estimation.quality.verdict import Evidence, Verdict, judge, vouches_for_parameters
from ..estimation.smoother.refine import Diverged, Fit
from .amendments import Changes, are_alike, face_paths
from .axes import in_words, rival_mountings, with_further_magnetometers_axes, with_gyro_axes
from .carry import Span, as_prior, widened
from .directions import with_directions
from .held_guess import mirrored_axis
from .joint import fit_jointly, has_coloured_noise
from .magnitude import Magnitudes, fit_magnitude
from .mistakes import find_mistake
from .record import Calibration
from .scales import with_face_scales, with_magnetometer_scales, with_room_for_the_gain
from .trial import Trial

_RIVAL_SAMPLES = 2500  # enough to tell two mountings apart
_MODEL_COST = 0.01  # a sample: what the models' own faults may give to one solution over another
_PLAIN_TURN_DEG_S = 1.0  # five times as fast as the field ever turns in space
_SUN_TABLES = ("photodiodes", "uv", "panels", "sun_vectors")


@dataclass(frozen=True)
class _Solution:
    trial: Trial
    calibration: Calibration
    fit: Fit | None

    @cached_property
    def verdict(self) -> Verdict | None:
        return judge(self.fit, Evidence()) if self.fit else None

    @property
    def cost(self) -> float:
        return self.fit.cost if self.fit else np.inf

    @property
    def cost_as_sent(self) -> float:
        """With the gyro's readings in their own unit, or a smaller scale would win by shrinking their noise."""
        if not (self.fit and self.trial.profile.gyro):
            return self.cost
        readings = np.isfinite(self.fit.residuals[:, self.fit.problem.sensing_any("rate")]).sum()
        return float(self.cost - readings * np.log(self.trial.profile.gyro.deg_s_per_unit))

    @property
    def good_share(self) -> float:
        return float(self.verdict.good.mean()) if self.verdict else 0.0

    @property
    def memory_s(self) -> float:
        return float(np.median(memory_s(self.fit))) if self.fit else 0.0

    @property
    def turns_plainly(self) -> bool:
        rate_rad_s = np.median(np.linalg.norm(self.fit.trajectory.rates_rad_s, axis=1)) if self.fit else 0.0
        return bool(np.degrees(rate_rad_s) > _PLAIN_TURN_DEG_S and self.good_share > limits.TRUSTED_GOOD_SHARE)

    @property
    def has_two_directions(self) -> bool:
        """Sun sensors or a star tracker agree with the field, which its mirror image would not allow."""
        return bool(
            self.fit and self.fit.problem.sensing_any("sun", "attitude").any() and not an_optic_is_off(self.fit)
        )

    @property
    def could_be_mirrored(self) -> bool:
        """The field's path in space is nearly flat, so the mirror image of a motion fits it too, with some slack."""
        free = self.fit is not None and self.fit.models[0] in ("rigid_body", "constant_rate")
        checked = self.has_two_directions and self.good_share > limits.TRUSTED_GOOD_SHARE
        return free and self.memory_s < limits.LONG_MEMORY_S and not checked

    @property
    def can_show_axes(self) -> bool:
        """Not with a few samples, nor with a spin that the sampling cannot follow under any axes; nor while the field's
        path is flat, where other axes can make up for a wrong clock or for swapped sun sensors."""
        erratic = self.verdict and self.verdict.doubts["too_fast"].mean() > 0.5 and not self.trial.profile.gyro
        brief = self.trial.problem and np.ptp(self.trial.problem.time_s) < limits.FLAT_PATH_S
        return len(self.trial.table) >= limits.FEWEST_TO_JUDGE and not (erratic or brief)

    def overturns(self, other: "_Solution") -> bool:
        """Whether it is plainly likelier, and too well tied down to have fitted wrong axes by chance."""
        if self.fit is None or self.good_share < limits.TRUSTED_DOUBT_SHARE or an_optic_is_off(self.fit):
            return False
        tighter = self.memory_s > min(max(2 * other.memory_s, limits.LONG_MEMORY_S / 3), limits.LONG_MEMORY_S)
        # A spinner's mirror image fits too, and wins by chance where the model leaves more than noise.
        tighter = tighter and self.good_share > limits.TRUSTED_GOOD_SHARE and not has_coloured_noise(self.fit, max)
        tied = tighter or self.has_two_directions or self.fit.problem.sensing_any("rate").any()
        return bool(tied and self.cost < other.cost - limits.PLAIN_MISTAKE_COST - _MODEL_COST * len(self.fit.problem))

    @property
    def strains(self) -> bool:
        """Whether it is weak in a way that wrong axes would explain, and not merely for want of data."""
        if self.fit is None or most_optics_are_off(self.fit):
            return True
        if self.fit.models == ["steady_spin"] and not self.fit.problem.faces:
            return False  # its mirror image is a steady spin too, so a fit of that would show nothing
        rough = self.fit.noise[FIELD_ERROR_NT] > limits.LARGEST_FIELD_ERROR_NT / 2 or an_optic_is_off(self.fit)
        loose = self.memory_s < min(limits.LONG_MEMORY_S, np.ptp(self.fit.problem.time_s)) / 2
        return self.good_share < limits.TRUSTED_GOOD_SHARE and bool(rough or loose)


@dataclass(frozen=True)
class _Solver:
    earlier: Calibration | None
    spans: Sequence[Span]
    progress: Callable[[str], None]

    def solve(self, trial: Trial, to_beat: float = np.inf) -> _Solution:
        prior, guesses, spans = trial.prior, [fit.parameters for fit in trial.magnitude_fits], list(self.spans)
        if self.earlier and are_alike(self.earlier.changes, trial.changes):
            start, prior = widened(self.earlier, trial.stated, spans), as_prior(self.earlier, trial.stated, spans)
            spans, guesses = sorted({*self.earlier.spans, *spans}), [start]
            if trial.problem and trial.problem.magnetometer:
                guesses = [fit.parameters for fit in fit_magnitude(Magnitudes.of(trial.problem), start)]
        guesses = guesses or [prior]
        found = Calibration(guesses[0], prior, "magnitude", ["constant_rate"], {}, spans)
        found = replace(found, changes=trial.changes, findings=trial.findings)
        try:
            if trial.problem is None:
                raise Diverged
            fit = fit_jointly(trial.problem, guesses, prior, self.progress, to_beat)
        except Diverged:
            return _Solution(trial, found, None)
        method = "magnitude" if fit.considered else "joint"
        return _Solution(
            trial, replace(found, parameters=fit.parameters, method=method, models=fit.models, noise=fit.noise), fit
        )


def calibrate_in_flight(
    trial: Trial, earlier: Calibration | None, spans: Sequence[Span], progress: Callable[[str], None]
) -> Calibration:
    """`earlier` is the prior, unless these samples change the profile in a way that it did not."""
    progress("Fitting the field's magnitude")
    if earlier:
        trial = trial.changed(earlier.changes, *earlier.findings)
    trial = with_face_scales(with_magnetometer_scales(trial))
    solver = _Solver(earlier, spans, progress)
    if trial.problem and find_mistake(trial.problem, trial.prior):
        best = solver.solve(trial, to_beat=-np.inf)  # against the wrong field, any finding would be false
    else:
        best = _with_findings(trial if earlier and earlier.trusted else with_room_for_the_gain(trial), solver)
    if not (best.fit and best.verdict):
        return best.calibration
    ambiguous = bool(best.fit.trajectory.ambiguous.mean() > 1 - limits.TRUSTED_DOUBT_SHARE)
    findings = tuple(dict.fromkeys(best.trial.findings))
    return replace(
        best.calibration, trusted=vouches_for_parameters(best.fit, best.verdict), ambiguous=ambiguous, findings=findings
    )


def _with_findings(trial: Trial, solver: _Solver) -> _Solution:
    before_gyro = with_further_magnetometers_axes(trial)
    best = _with_best_gyro_axes(before_gyro, solver)
    held_mirror = mirrored_axis(trial.problem) if trial.problem else None
    if (best.strains or best.could_be_mirrored or held_mirror is not None) and best.can_show_axes:
        best = _with_best_mounting(best, before_gyro, rival_mountings(best.trial, held_mirror), solver)
    return _with_best_directions(best, solver)


def _with_best_gyro_axes(trial: Trial, solver: _Solver) -> _Solution:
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


def _with_best_mounting(best: _Solution, before_gyro: Trial, rivals: Iterable[Changes], solver: _Solver) -> _Solution:
    """The magnetometer's axes are changed only for a fit that is plainly likelier, and sound."""
    part = slice(_RIVAL_SAMPLES)
    whole, base = len(best.trial.table) <= _RIVAL_SAMPLES, None
    winner: _Solution | None = None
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


def _with_best_directions(best: _Solution, solver: _Solver) -> _Solution:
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
