"""Mend the smoothed covariance where rounding has spoilt it.

It is the difference P - P N P. Before an arc's first star fix, the filter's P is so much larger than that difference
that few of its digits are right, and it may even be negative.
"""

import numpy as np

from ...numerics.vectors import Array
from ..state import MOTION
from .linear import LinearModel, Smoothed

_LARGEST_RATIO = 1e6  # of the filter's variance to the smoother's. The relative error is 1e-16 times its square


def sound_covariance(model: LinearModel, smoothed: Smoothed, breaks: Array) -> Array:
    """Return the covariance of attitude and rate, each spoilt one carried back from the next by the motion model."""
    covariance = smoothed.motion_covariance.copy()
    spoilt = (smoothed.filtered_variance > _LARGEST_RATIO * np.einsum("kii->ki", covariance)).any(axis=1)
    for k in np.flatnonzero(spoilt[:-1] & (breaks[1:] == 0))[::-1].tolist():
        back = np.linalg.pinv(model.transition[k + 1, :, :MOTION])
        carried = back @ (covariance[k + 1] + model.motion_noise[k + 1]) @ back.T
        # What the readings so far give is a bound too, and is the better one at a sample with a fix of its own.
        scale = np.sqrt(np.minimum(np.abs(smoothed.filtered_variance[k] / np.diag(carried)), 1))
        covariance[k] = carried * np.outer(scale, scale)
    return covariance
