"""Detumbling with coils: a dipole against the change of the field between two readings."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from .interface import Command, Law, LawSettings, Situation, Spacecraft


class BDot(LawSettings):
    needs: ClassVar[str] = "max_dipole_a_m2"
    name: Literal["b_dot"]
    gain_a_m2_s_per_nt: PositiveFloat = 2e-5  # assumed; it asks for 0.03 A m2 at 3 deg/s in a low orbit

    def begin(self, scenario: Spacecraft, rng: np.random.Generator) -> Law:
        last_nt = None

        def law(now: Situation) -> Command:
            nonlocal last_nt
            field_nt = now.field_body_nt
            change_nt, last_nt = field_nt - (field_nt if last_nt is None else last_nt), field_nt
            return Command(-self.gain_a_m2_s_per_nt * change_nt / now.period_s)

        return law
