"""Find the Sun's direction in the body from one sample's cosine sensors, for TRIAD.

One or two lit sensors leave two directions. The known angle between Sun and field, and the sensors that stay dark,
choose between them; where they cannot, there is no vector.
"""

import math

import numpy as np

from ...numerics.vectors import Array, dot_rows, unit_rows
from ...physics.sensors import cosine_response, tilted
from ..parameters import Parameters
from ..problem import Problem
from ..references import EARTHSHINE, SUNLIT
from ..sensors.optics import SURELY_DIRECT

# Of full scale, and assumed. With no attitude, earthshine cannot be taken off, but only allowed for.
_BRIGHTEST_EARTH, _EDGE_SIGMA = 0.55, 0.2
_FIELD_ANGLE_SIGMA = 0.02
_WORST_MISFIT, _CLEAR_LEAD = 16.0, 9.0
_NEAREST_FIELD_RAD = math.radians(15)  # nearer, a little earthshine swings the Sun right round the field
_DISTINCT_RAD, _WIDEST_SIGMA_RAD = math.radians(10), math.radians(10)


def sun_body(problem: Problem, parameters: Parameters, field_body: Array) -> tuple[Array, Array]:
    """Return the Sun's unit vectors in body axes, and the sigma in radians of their turn about the field.

    Both are NaN where there is no vector.
    """
    faces, references = list(problem.faces.values()), problem.references
    sun, sigma_rad = np.full((len(problem), 3), np.nan), np.full(len(problem), np.nan)
    if not faces:
        return sun, sigma_rad
    normals = np.array([tilted(face.normal, parameters[f"{face.name}.tilt_deg"]) for face in faces])
    dark, scale = (np.array([parameters[f"{face.name}.{key}"][0] for face in faces]) for key in ("dark", "full_scale"))
    limits, sigmas = np.cos(np.radians([face.usable_deg for face in faces])), np.array([face.sigma for face in faces])
    shares = (problem.readings[:, list(problem.faces)] - dark) / scale
    lit = shares > np.maximum(limits, SURELY_DIRECT)
    rows = np.flatnonzero(lit.any(axis=1) & (references.light == SUNLIT) & np.isfinite(field_body).all(axis=1))
    shares, lit, field = shares[rows], lit[rows], unit_rows(field_body[rows])
    field_cosine = dot_rows(unit_rows(references.field_gcrs_nt[rows]), references.sun_gcrs[rows])

    # The two directions at the right angles to the field and to the lit sensor that is furthest from it.
    best = np.argmax(np.where(lit, 1.001 - (field @ normals.T) ** 2, 0), axis=1)
    candidates = _on_two_cones(field, field_cosine, normals[best], shares[np.arange(len(rows)), best])
    weights, targets = lit / sigmas**2, np.where(lit, shares, 0)
    along_field = field[:, :, None] * field[:, None, :] / _FIELD_ANGLE_SIGMA**2
    information = np.tensordot(weights, normals[:, :, None] * normals[:, None, :], 1) + along_field
    pull = (weights * targets) @ normals + field * (field_cosine / _FIELD_ANGLE_SIGMA**2)[:, None]
    for _ in range(2):  # least squares on all lit sensors, held to the unit sphere and damped
        stiff = 1e6 * candidates[..., :, None] * candidates[..., None, :] + 30 * np.eye(3)
        candidates = unit_rows(
            np.linalg.solve(information + stiff, (pull + (1e6 + 30) * candidates)[..., None])[..., 0]
        )

    earthshine = _BRIGHTEST_EARTH * np.linalg.norm(references.vectors(EARTHSHINE)[rows], axis=1)
    cosines = candidates @ normals.T
    misfit = ((dot_rows(candidates, field) - field_cosine) / _FIELD_ANGLE_SIGMA) ** 2
    for number, face in enumerate(faces):
        cosine = cosines[..., number]
        excess = shares[:, number] - cosine_response(cosine, face.usable_deg, face.half_fov_deg)
        at_edge = (cosine < limits[number] + 0.04) & (cosine > math.cos(math.radians(face.half_fov_deg)) - 0.04)
        room = np.where(lit[:, number] | (not face.sees_earthshine), 0, earthshine)
        excess -= np.clip(excess, 0, room)
        misfit += np.nan_to_num(excess / np.where(at_edge, _EDGE_SIGMA, 2 * sigmas[number])) ** 2

    chosen = candidates[np.argmin(misfit, axis=0), np.arange(len(rows))]
    around_field = unit_rows(np.cross(field, chosen))
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = np.einsum("ki,kij,kj->k", around_field, information, around_field) ** -0.5
    same = dot_rows(*candidates) > math.cos(_DISTINCT_RAD)
    sure = (misfit.min(axis=0) < _WORST_MISFIT) & (same | (np.ptp(misfit, axis=0) > _CLEAR_LEAD))
    sure &= sigma < _WIDEST_SIGMA_RAD * np.sqrt(np.maximum(1 - field_cosine**2, 0))
    sure &= np.abs(field_cosine) < math.cos(_NEAREST_FIELD_RAD)
    sun[rows[sure]], sigma_rad[rows[sure]] = chosen[sure], sigma[sure]
    return sun, sigma_rad


def _on_two_cones(a: Array, cosine_a: Array, b: Array, cosine_b: Array) -> Array:
    """Return the two unit vectors with these cosines to a and b, or the nearest one twice where the cones miss."""
    between = np.clip(dot_rows(a, b), -0.9999, 0.9999)
    in_plane = (cosine_a - between * cosine_b)[:, None] * a + (cosine_b - between * cosine_a)[:, None] * b
    in_plane /= (1 - between**2)[:, None]
    out_of_plane = np.sqrt(np.maximum(1 - dot_rows(in_plane, in_plane), 0) / (1 - between**2))[:, None] * np.cross(a, b)
    return unit_rows(np.stack([in_plane + out_of_plane, in_plane - out_of_plane]))
