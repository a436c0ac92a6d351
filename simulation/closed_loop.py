"""A law that acts on the magnetometer's logged reading, so that its commands carry that reading's noise."""

from typing import Any

import numpy as np

from ..numerics.vectors import Array
from ..physics.rotations import to_gcrs
from .laws.interface import Law, Situation


def with_noisy_field(law: Law, stamps_s: Array, noise_body_nt: Array) -> Law:
    """The law is shown the true field plus the noise of the latest reading, as after an exact calibration on board."""

    def noisy(now: Situation) -> Any:
        latest = int(np.searchsorted(stamps_s, now.time_s + 1e-9, side="right")) - 1
        if latest < 0:
            return law(now)
        noise_gcrs_nt = to_gcrs(tuple(now.quaternion.tolist()), tuple(noise_body_nt[latest].tolist()))
        return law(now._replace(field_gcrs_nt=now.field_gcrs_nt + noise_gcrs_nt))

    return noisy
