"""Many vectors as an array of shape (3, N), and quaternions as (4, N) with the scalar last.

NumPy works several times faster on these than on rows of three, which counts for a million of them.
"""

import numpy as np

from .vectors import Array


def dots(a: Array, b: Array) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def norms(a: Array) -> Array:
    return np.sqrt(dots(a, a))


def crosses(a: Array, b: Array) -> Array:
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def transformed(matrices: Array, a: Array) -> Array:
    """Each matrix of a (3, 3, N) array times its vector."""
    return np.einsum("ijn,jn->in", matrices, a)


def products(p: Array, q: Array) -> Array:
    """The Hamilton product of each pair of quaternions."""
    return np.vstack([p[3] * q[:3] + q[3] * p[:3] + crosses(p, q), p[3] * q[3] - dots(p, q)])


def rotated(q: Array, a: Array) -> Array:
    """Each vector, or one vector of shape (3, 1), rotated by each unit quaternion."""
    twice = 2 * crosses(q, a)
    return a + q[3] * twice + crosses(q, twice)
