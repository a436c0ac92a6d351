"""Remove a closed loop's noise from the coils' command, so that it can be a regressor of the magnetometer's bias.

A command that was computed from a logged reading carries that reading's noise. A regression on it would cancel the
noise, and find a field of the coils that is not there. A prediction from earlier commands alone is independent of the
present noise, so it stands in wherever the two differ by no more than noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array

_FEWEST_READINGS, _ORDER = 30, 20
_NOISE_SIGMAS = 4.0
# Neighbouring second differences have a correlation of -2/3 if they are white noise, and near 1 on a smooth curve.
_NOISE_CORRELATION = -0.3


def without_feedback_noise(commands: Array, largest: float) -> Array:
    """Return the commands with each noisy one replaced by its prediction from the earlier ones.

    `commands` has a row for each reading of the magnetometer. None of them is moved by more than `largest`.
    """
    found = commands.copy()
    for column in found.T if len(found) >= _FEWEST_READINGS else ():
        bends = np.diff(column, 2)
        bends = np.clip(bends, *np.array([-1, 1]) * _NOISE_SIGMAS * robust_sigma(bends))
        if bends[1:] @ bends[:-1] < _NOISE_CORRELATION * (bends @ bends):
            surprises = _innovations(np.diff(column))
            column[-len(surprises) :] -= np.where(np.abs(surprises) < largest, surprises, 0)
    return found


def _innovations(changes: Array) -> Array:
    """Return each change less its linear prediction from those before.

    The predictor is fitted with the roughest tenth of the windows left out.
    """
    windows = sliding_window_view(changes, min(_ORDER, len(changes) // 10) + 1)
    sizes = np.abs(np.diff(windows, axis=1)).max(axis=1)
    usual = windows[sizes <= np.quantile(sizes, 0.9)]
    return windows[:, -1] - windows[:, :-1] @ np.linalg.lstsq(usual[:, :-1], usual[:, -1], rcond=None)[0]
