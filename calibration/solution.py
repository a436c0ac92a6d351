"""A joint fit under one set of changes to the profile, and what can be said of it beside another."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..estimation.layout import FIELD_ERROR_NT, fault_sigmas
from ..estimation.parameters import TIME_OFFSET_GROUP
from ..estimation.quality import thresholds as limits
from ..estimation.quality.faults import single_faults
from ..estimation.quality.field import field_is_given_up, has_coloured_noise
from ..estimation.quality.motion import memory_s
from ..estimation.quality.optics import an_optic_is_off, most_optics_are_off
from ..estimation.quality.verdict import Evidence, Verdict, judge
from ..estimation.smoother.refine import Diverged, Fit, refine
from ..estimation.state import RATE
from .amendments import are_alike
from .carry import Span, as_prior, widened
from .joint import fit_jointly, near_to
from .magnitude import Magnitudes, fit_magnitude
from .record import Calibration
from .trial import Trial

_MODEL_COST = 0.01  # a sample: what the models' own faults may give to one solution over another
_PLAIN_TURN_DEG_S = 1.0  # five times as fast as the field ever turns in space


@dataclass(frozen=True)
class Solution:
    trial: Trial
    calibration: Calibration
    fit: Fit | None

    @cached_property
    def verdict(self) -> Verdict | None:
        return judge(self.fit, Evidence(prior=self.calibration.prior)) if self.fit else None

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

    def is_held_back_by(self, group: str) -> bool:
        """Whether the prior of these parameters plainly bends the attitude. Not in a short pass, in which a fault of
        theirs can stand in for another orbit."""
        fit, prior = self.fit, self.calibration.prior
        if fit is None or fit.considered or np.ptp(fit.problem.time_s) <= limits.MOST_OF_AN_ORBIT_S:
            return False
        odds, moves_rad = (each[prior.indices(group)] for each in single_faults(fit, prior))
        matters = moves_rad**2 > np.trace(fit.motion_covariance[-1, :RATE, :RATE])
        return bool(np.any(matters & (odds > limits.MISTAKE_COST)))

    def with_room_for_the_clock(self) -> "Solution":
        fit, prior = self.fit, self.calibration.prior
        if fit and self.is_held_back_by(TIME_OFFSET_GROUP):
            wide = prior.updated(np.zeros(1, int), prior.mean[:1], np.diag(fault_sigmas(fit.problem.profile)[:1] ** 2))
            with suppress(Diverged):
                fit = refine(fit.problem, fit.start, wide, admits=near_to([fit.parameters]))
                found = replace(self.calibration, parameters=fit.parameters, prior=wide, noise=fit.noise)
                return Solution(self.trial, found, fit)
        return self

    def overturns(self, other: "Solution") -> bool:
        """Whether it is plainly likelier, and too well tied down to have fitted wrong axes by chance."""
        if self.fit is None or self.good_share < limits.TRUSTED_DOUBT_SHARE or an_optic_is_off(self.fit):
            return False
        if field_is_given_up(self.fit):
            return False  # it does better only by ignoring the axis in question
        tighter = self.memory_s > min(max(2 * other.memory_s, limits.LONG_MEMORY_S / 3), limits.LONG_MEMORY_S)
        # A spinner's mirror image fits too, and wins by chance where the model leaves more than noise.
        tighter = tighter and self.good_share > limits.TRUSTED_GOOD_SHARE and not has_coloured_noise(self.fit, max)
        # A slow turn about one axis reads the same to a gyro in the mirror.
        tied = tighter or self.has_two_directions or (self.fit.problem.sensing_any("rate").any() and self.turns_plainly)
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
class Solver:
    earlier: Calibration | None
    spans: Sequence[Span]
    progress: Callable[[str], None]

    def solve(self, trial: Trial, to_beat: float = np.inf) -> Solution:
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
            return Solution(trial, found, None)
        method = "magnitude" if fit.considered else "joint"
        return Solution(
            trial, replace(found, parameters=fit.parameters, method=method, models=fit.models, noise=fit.noise), fit
        )
