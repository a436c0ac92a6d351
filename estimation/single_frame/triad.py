"""Find the attitude from two directions at one instant by TRIAD (Ilyin, Ovchinnikov and Penkov 2005, formula 7.3)."""

import math

import numpy as np

from ...numerics.compiled import internal, leaf
from ...numerics.vectors import Array, Matrix, Vector, cross, dot_rows, norm, row_of, transpose_times, unit, unit_rows
from ...physics.rotations import Quaternion, normalised

_PARALLEL_SINE = 1e-8


def triad(first_body: Array, second_body: Array, first_gcrs: Array, second_gcrs: Array) -> Array:
    """Return body-to-GCRS quaternions that match the first direction exactly.

    They are NaN where a pair is parallel or missing.
    """
    vectors = [np.array(np.atleast_2d(v), float, order="C") for v in (first_body, second_body, first_gcrs, second_gcrs)]
    if any(each.shape != (len(vectors[0]), 3) for each in vectors):
        raise ValueError("triad needs four arrays of the same shape, (N, 3)")
    quaternions = np.full((len(vectors[0]), 4), np.nan)
    _triad_rows(vectors[0], vectors[1], vectors[2], vectors[3], quaternions)
    return quaternions


def triad_covariance_rad2(
    first_body: Array, second_body: Array, first_sigma_rad: Array, second_sigma_rad: Array
) -> Array:
    """Return the attitude's covariance in body axes, for directions with isotropic errors across themselves.

    Across the first direction the error is its own. About it, both errors count, divided by the sine between them.
    """
    b1, b2 = unit_rows(first_body), unit_rows(second_body)
    variance_1, variance_2 = (np.reshape(sigma, (-1, 1, 1)) ** 2 for sigma in (first_sigma_rad, second_sigma_rad))
    cosine = dot_rows(b1, b2)[:, None, None]
    b1_b1, b1_b2 = b1[:, :, None] * b1[:, None, :], b1[:, :, None] * b2[:, None, :]
    about_first = (variance_2 - variance_1) * b1_b1 + variance_1 * cosine * (b1_b2 + b1_b2.transpose(0, 2, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return variance_1 * np.eye(3) + about_first / (1 - cosine**2)


@leaf
def _triad_rows(first_body: Array, second_body: Array, first_gcrs: Array, second_gcrs: Array, out: Array) -> None:
    for k in range(len(out)):
        body = _frame(row_of(first_body, k), row_of(second_body, k))
        gcrs = _frame(row_of(first_gcrs, k), row_of(second_gcrs, k))
        if norm(body[1]) > 0.5 and norm(gcrs[1]) > 0.5:
            out[k, 0], out[k, 1], out[k, 2], out[k, 3] = _quaternion(
                (
                    transpose_times(body, (gcrs[0][0], gcrs[1][0], gcrs[2][0])),
                    transpose_times(body, (gcrs[0][1], gcrs[1][1], gcrs[2][1])),
                    transpose_times(body, (gcrs[0][2], gcrs[1][2], gcrs[2][2])),
                )
            )


@internal
def _frame(first: Vector, second: Vector) -> Matrix:
    along = unit(first)
    normal = cross(along, unit(second))
    normal = unit(normal) if norm(normal) > _PARALLEL_SINE else (math.nan, math.nan, math.nan)
    return (along, normal, cross(along, normal))


@internal
def _quaternion(a: Matrix) -> Quaternion:
    """Return a rotation matrix's quaternion, through its largest component so that nothing small divides."""
    trace = a[0][0] + a[1][1] + a[2][2]
    largest = max(trace, a[0][0], a[1][1], a[2][2])
    if largest == trace:
        return normalised((a[2][1] - a[1][2], a[0][2] - a[2][0], a[1][0] - a[0][1], 1 + trace))
    if largest == a[0][0]:
        return normalised((1 - trace + 2 * a[0][0], a[0][1] + a[1][0], a[0][2] + a[2][0], a[2][1] - a[1][2]))
    if largest == a[1][1]:
        return normalised((a[0][1] + a[1][0], 1 - trace + 2 * a[1][1], a[1][2] + a[2][1], a[0][2] - a[2][0]))
    return normalised((a[0][2] + a[2][0], a[1][2] + a[2][1], 1 - trace + 2 * a[2][2], a[1][0] - a[0][1]))
