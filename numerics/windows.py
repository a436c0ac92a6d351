"""Running statistics down the rows.

A window is centred on its row; one of even length reaches further back. Past the ends, the rows are mirrored.
"""

import numpy as np
from scipy import ndimage

from .vectors import Array


def running_max(values: Array, length: int) -> Array:
    return np.asarray(ndimage.maximum_filter1d(values, length, axis=0))


def running_mean(values: Array, length: int) -> Array:
    """Average each window on its own, since SciPy's running sum would carry one NaN into all later rows."""
    return np.asarray(ndimage.correlate1d(values, np.full(length, 1 / length), axis=0, output=float))


def running_median(values: Array, length: int) -> Array:
    """Take medians over an odd length. The end rows are not repeated, so that a spike there is outvoted too."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return np.asarray(ndimage.median_filter(columns, (length, 1), mode="mirror")).reshape(values.shape)
