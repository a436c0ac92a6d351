"""What the optical sensors read."""

import numpy as np

from .vectors import Array


def cosine_response(cosine: Array, cosine_limit_deg: float, half_fov_deg: float) -> Array:
    """A sun sensor's share of full scale: the cosine up to its limit, then a smooth fall to nothing at its edge.

    The shape of the fall is assumed. The estimator takes no direct sunlight from that part of the field.
    """
    angle_deg = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    inside = np.clip((half_fov_deg - angle_deg) / max(half_fov_deg - cosine_limit_deg, 1e-9), 0, 1)
    return np.maximum(cosine, 0) * inside**2 * (3 - 2 * inside)
