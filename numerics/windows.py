"""Running statistics down the rows. Importing scipy.ndimage for them would take longer than a short pass's use does.

A window is centred on its row; one of even length reaches further back. Past the ends, the rows are mirrored.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .vectors import Array


def running_max(values: Array, length: int) -> Array:
    found, covered = _padded(values, length, "symmetric"), 1
    while covered < length:
        shift = min(covered, length - covered)
        found, covered = np.maximum(found[:-shift], found[shift:]), covered + shift
    return found


def running_mean(values: Array, length: int) -> Array:
    return sliding_window_view(_padded(values, length, "symmetric"), length, axis=0) @ np.full(length, 1 / length)


def running_median(values: Array, length: int) -> Array:
    """Of an odd length. The end rows are not repeated, so that a spike there cannot vouch for itself."""
    return np.sort(sliding_window_view(_padded(values, length, "reflect"), length, axis=0))[..., length // 2]


def _padded(values: Array, length: int, mode: str) -> Array:
    widths = [(length // 2, (length - 1) // 2), *[(0, 0)] * (values.ndim - 1)]
    return np.pad(values, widths, mode=mode)  # type: ignore[call-overload]
