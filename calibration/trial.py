"""A trial holds the samples to calibrate on, under one set of changes to the profile."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from ..estimation.layout import prior_parameters
from ..estimation.parameters import Parameters
from ..estimation.problem import Problem, build_problem
from ..estimation.quality.screening import screen
from ..mission.profile import Profile
from ..physics.environment import Environment
from .amendments import Changes, amended, converted
from .magnitude import MagnitudeFit, Magnitudes, fit_magnitude


@dataclass(frozen=True)
class Trial:
    table: pd.DataFrame  # as the stated profile reads it
    stated: Profile
    environment: Environment
    changes: Changes = field(default_factory=dict)
    findings: tuple[str, ...] = ()
    clock_is_free: bool = (
        False  # the time offset has the wide prior of a fault. This belongs to one pass, and not to the profile
    )

    @cached_property
    def profile(self) -> Profile:
        return amended(self.stated, self.changes)

    @cached_property
    def problem(self) -> Problem | None:
        table = screen(converted(self.table, self.stated, self.profile), self.profile)[0]
        return build_problem(table, self.profile, self.environment)

    @cached_property
    def prior(self) -> Parameters:
        return prior_parameters(self.profile)

    @cached_property
    def magnitude_fits(self) -> list[MagnitudeFit]:
        """Return the fits of the first magnetometer to the field's magnitude, from the profile's prior."""
        has_field = self.problem and self.problem.magnetometer
        return fit_magnitude(Magnitudes.of(self.problem), self.prior) if self.problem and has_field else []

    @property
    def first_guess(self) -> Parameters:
        return self.magnitude_fits[0].parameters if self.magnitude_fits else self.prior

    def changed(self, changes: Changes, *findings: str) -> "Trial":
        if not (changes or findings):
            return self
        return replace(self, changes={**self.changes, **changes}, findings=(*self.findings, *findings))
