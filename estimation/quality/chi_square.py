"""The windowed chi-square test of the residuals.

See Bar-Shalom, Li and Kirubarajan, Estimation with Applications to Tracking and Navigation (2001).
"""

import numpy as np
from scipy.special import chdtri

from ...numerics.vectors import Array
from ...numerics.windows import running_mean
from ..smoother.fit import Fit
from .thresholds import FALSE_ALARM, FEWEST_TO_JUDGE

_WINDOW = FEWEST_TO_JUDGE + 1  # readings of each channel
_CLIPPED_SIGMAS = 3.5  # so that a lone spike cannot fail its window


def exceeds_chi_square(normalised: Array) -> Array:
    """Mark the rows whose window of residuals is too large. Each residual is over its sigma, or NaN for none."""
    used = np.isfinite(normalised)
    rows = np.flatnonzero(used.any(axis=1))
    if not len(rows):
        return np.zeros(len(normalised), dtype=bool)
    squares = np.minimum(np.nan_to_num(normalised[rows]) ** 2, _CLIPPED_SIGMAS**2).sum(axis=1)
    window = min(_WINDOW, len(rows))
    statistic, freedom = (window * running_mean(each, window) for each in (squares, used[rows].sum(axis=1)))
    counts, places = np.unique(np.round(freedom), return_inverse=True)
    ratio = statistic / chdtri(counts, FALSE_ALARM)[places]
    return np.interp(np.arange(len(normalised)), rows, ratio) > 1


def misfits(fit: Fit, stars_pass: Array) -> Array:
    """Mark the samples where the first sensor, which anchors the attitude, fails the test and no star fix passes; and
    those that the descent was still moving."""
    own = fit.problem.channels_of(fit.problem.sensors[0])
    return exceeds_chi_square(fit.residuals[:, own] / fit.residual_sigmas[:, own]) & ~stars_pass | fit.unsettled
