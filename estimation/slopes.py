"""Average the noise out of readings that drive a model, and out of their rates of change.

Noise in such an input predicts a jitter that the satellite does not have, and a fit would answer by shrinking the
parameter that multiplies it.
"""

import itertools

import numpy as np

from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array
from ..numerics.windows import running_max, running_mean

_WINDOWS, _BEND_SIGMAS = (1, 5, 15, 45, 135), 4.0  # readings
_FEWEST_READINGS = 3


def white_noise(readings: Array) -> float:
    """Estimate a column's noise sigma from its second differences, or else from its quantisation step."""
    changes = np.abs(np.diff(readings))
    coarse = 0 < np.count_nonzero(changes) < len(changes) / 2
    return max(
        robust_sigma(np.diff(readings, 2)) / 6**0.5, float(changes[changes > 0].min()) / 12**0.5 if coarse else 0
    )


def denoised(readings: Array, noise: float) -> Array:
    """Replace each reading of a column by its mean over the widest window that hides no more than this noise."""
    found, steady = readings, np.ones(len(readings), dtype=bool)
    for narrower, window in itertools.pairwise(_WINDOWS):
        mean = running_mean(readings, window)
        steady &= ~running_max(np.abs(mean - found) > _BEND_SIGMAS * noise / narrower**0.5, window)
        found = np.where(steady, mean, found)
    return found


def rates_of_change(readings: Array, time_s: Array) -> Array:
    """Return each column's rate of change per second at every sample. It is zero for a column with too few readings."""
    found = np.zeros(readings.shape)
    for number, column in enumerate(readings.T):
        if len(rows := np.flatnonzero(np.isfinite(column))) >= _FEWEST_READINGS:
            smooth, own_s = denoised(column[rows], white_noise(column[rows])), time_s[rows]
            slopes = (smooth[2:] - smooth[:-2]) / (own_s[2:] - own_s[:-2])
            found[:, number] = np.interp(time_s, own_s[1:-1], slopes)
    return found
