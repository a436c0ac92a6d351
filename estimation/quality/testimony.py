"""What each sample's own readings say of the fitted attitude there."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.statistics import robust_sigma
from ...numerics.vectors import Array
from ..field_vector import magnitude_miss_nt
from ..sensors.rows import DIRECT
from ..smoother.fit import Fit
from ..smoother.noise import REJECTED_WEIGHT
from ..state import RATE
from .thresholds import DISAGREEMENT_SIGMAS, FEWEST_TO_JUDGE, GOOD_SIGMA_DEG, LONGEST_SLEW_S, SAME_DEG, SPIKE_SHARE

PLAIN_RAD = math.radians(SAME_DEG / 2)  # a reading that misses by this turn is of another attitude


class Testimony(NamedTuple):
    """Each marks samples. One whose readings are too few, or only a little off, neither agrees nor objects."""

    stars_agree: Array
    directions_agree: Array  # the field and the Sun
    sightings_object: Array
    gyro_agrees: Array
    gyro_objects: Array
    strays: Array  # by channel too: the readings that were rejected, or are beyond 3 sigma


def stars_are_given_up(fit: Fit) -> bool:
    """A star tracker's noise is then so wide that its fixes agree with a wrong attitude too."""
    channels = np.array(fit.problem.channels)[fit.problem.sensing_any("attitude")]
    return any(fit.noise[name] > GOOD_SIGMA_DEG for name in channels)


def _stands_out(fit: Fit, senses: str) -> Array:
    """Residuals far beyond the bulk of their channel's. The fitted noise may have grown to take them in."""
    found = np.zeros(fit.residuals.shape, dtype=bool)
    for channel in np.flatnonzero(fit.problem.sensing_any(senses)):
        if np.isfinite(own := fit.residuals[:, channel]).sum() >= FEWEST_TO_JUDGE:
            found[:, channel] = np.abs(own) > DISAGREEMENT_SIGMAS * robust_sigma(own)
    return found


def testimony_of(fit: Fit) -> Testimony:
    problem, misses = fit.problem, np.abs(np.nan_to_num(fit.residuals))
    stray = (misses > 0) & ((fit.trajectory.weights < REJECTED_WEIGHT) | (misses > 3 * fit.residual_sigmas))
    per_rad = np.linalg.norm(fit.model.sensitivity[:, :, :RATE], axis=2).max(axis=0)
    # A face that always or never sees the Sun has almost no slope, but a turn changes it by no more than its scale.
    per_rad[list(problem.faces)] = [fit.parameters[f"{face.name}.full_scale"][0] for face in problem.faces.values()]
    far, seen = stray & (misses > PLAIN_RAD * per_rad), fit.regime == DIRECT
    rejected = seen & (fit.trajectory.weights < REJECTED_WEIGHT)

    def count(marks: Array, *senses: str) -> Array:
        return marks[:, problem.sensing_any(*senses)].sum(axis=1)

    field_miss_nt = np.linalg.norm(fit.of_magnetometer(misses), axis=1)
    spike = np.abs(magnitude_miss_nt(problem, fit.parameters, fit.drift_nt)) > SPIKE_SHARE * field_miss_nt
    stars_agree = (count(seen, "attitude") > 0) & (count(rejected, "attitude") == 0) & (not stars_are_given_up(fit))
    objects = ~stars_agree & ((count(far, "field") > 0) & ~spike | (count(far, "attitude", "sun") > 0))
    field_agrees = (count(seen, "field") >= 2) & (count(rejected, "field") == 0)
    turning = count((stray | _stands_out(fit, "rate")) & (misses > SAME_DEG / LONGEST_SLEW_S), "rate") > 0
    return Testimony(
        stars_agree,
        ~objects & (field_agrees | (count(seen & ~rejected, "sun") >= 2)),
        objects,
        (count(seen, "rate") > 0) & ~turning,
        turning,
        stray,
    )
