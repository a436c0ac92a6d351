"""Small statistics that several parts need."""

import numpy as np

from .vectors import Array


def robust_sigma(values: Array) -> float:
    """The sigma of a zero-mean Gaussian with the same median size. NaNs are passed over."""
    return 1.4826 * float(np.median(np.abs(values[np.isfinite(values)])))


def plane_normal(vectors: Array) -> Array:
    """Return the normal of the plane through the origin that the rows lie nearest to."""
    return np.linalg.eigh(vectors.T @ vectors)[1][:, 0]
