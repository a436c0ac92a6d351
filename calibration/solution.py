"""Find the best candidate under one set of changes to the profile."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..estimation.field_vector import without_impossible_fields
from ..estimation.knots import Knots
from ..estimation.motion import LAST_RESORT
from ..estimation.parameters import Parameters
from ..estimation.quality.thresholds import GOOD_SIGMA_DEG
from ..estimation.smoother.descent import descend
from ..estimation.smoother.fit import Fit, NoSolution, Start
from ..numerics.vectors import Array
from .amendments import are_alike
from .body_axes import common_turn, held, released
from .carry import Span, as_prior, widened
from .change_cost import change_cost
from .joint import fit_jointly
from .magnitude import Magnitudes, fit_magnitude
from .noise_floor import noise_floors
from .record import Calibration
from .trial import Trial


@dataclass(frozen=True)
class Solution:
    trial: Trial
    calibration: Calibration
    fit: Fit | None = None
    contested: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))

    @cached_property
    def cost(self) -> float:
        return self.fit.cost + change_cost(self.trial) if self.fit else math.inf

    @property
    def resolved(self) -> Array:
        """Mark the samples whose attitude has a small linear sigma and no rival."""
        if self.fit is None:
            return np.zeros(len(self.trial.table), dtype=bool)
        return (self.fit.sigma_deg < GOOD_SIGMA_DEG) & ~self.fit.trajectory.ambiguous

    def record(self) -> Calibration:
        """Return the calibration with its findings, and with the trajectory for the estimate to start from."""
        knots = Knots.of(self.fit, self.contested) if self.fit else None
        return replace(self.calibration, findings=tuple(dict.fromkeys(self.trial.findings)), trajectory=knots)


@dataclass(frozen=True)
class Solver:
    earlier: Calibration | None
    spans: Sequence[Span]
    progress: Callable[[str], None]

    def solve(self, trial: Trial, to_beat: float = math.inf) -> Solution:
        """Search for the best solution under the trial's profile.

        If no attitude fits, the calibration is that of the field's magnitude.
        """
        prior, guesses, spans = trial.prior, [fit.parameters for fit in trial.magnitude_fits], list(self.spans)
        if self.earlier and are_alike(self.earlier.changes, trial.changes):
            start, prior = widened(self.earlier, trial.stated, spans), as_prior(self.earlier, trial.stated, spans)
            spans, guesses = sorted({*self.earlier.spans, *spans}), [start]
            if trial.problem and trial.problem.magnetometer:
                guesses = [fit.parameters for fit in fit_magnitude(Magnitudes.of(trial.problem), start)]
        guesses = guesses or [prior]
        found = Calibration(guesses[0], prior, "magnitude", [LAST_RESORT], {}, spans, changes=trial.changes)
        if trial.problem is None:
            return Solution(trial, found)
        self.progress("Calibrating with the attitude")
        turn = common_turn(trial.problem, prior)
        if turn:
            guesses = [held(each, common_turn(trial.problem, each)) for each in guesses]
        pool = fit_jointly(trial.problem, guesses, held(prior, turn), to_beat - change_cost(trial))
        if (fit := pool.winner()) is None:
            return Solution(trial, found)
        found = replace(fitted(found, fit), parameters=released(fit.parameters, turn))
        return Solution(trial, found, fit, pool.contested())

    def refit(self, trial: Trial, best: Solution, start: Start, widened_prior: Parameters | None = None) -> Solution:
        """Fit again from `start` with no new search, under a profile that only widens some of the best one's priors."""
        assert best.fit and trial.problem
        earlier = best.calibration.prior
        freed = np.diag((earlier.sigmas == 0) * trial.prior.sigmas**2)
        prior = widened_prior or replace(earlier, covariance=earlier.covariance + freed)
        problem, turn = (
            without_impossible_fields(trial.problem, best.trial.first_guess)[0],
            common_turn(trial.problem, prior),
        )
        try:
            fit = descend(problem, start, held(prior, turn), floors=noise_floors(problem, best.trial.first_guess))
        except NoSolution:
            return Solution(trial, best.calibration)
        found = fitted(replace(best.calibration, prior=prior, changes=trial.changes), fit)
        return Solution(trial, replace(found, parameters=released(fit.parameters, turn)), fit, best.contested)


def fitted(calibration: Calibration, fit: Fit) -> Calibration:
    return replace(calibration, parameters=fit.parameters, method="joint", models=fit.models, noise=fit.noise)
