"""Fix the body axes where neither a magnetometer nor a star tracker defines them.

Turning all the sensors, the inertia and the dipole together changes no reading, so only the priors fix that turn.
Hysteresis rods seem to fix it too, because the model holds their axes exact, but their model is too rough for that: its
errors would turn the axes by degrees. So the fit holds the common turn where the priors of the sensors' directions, the
inertia and the dipole put it together, and the uncertainty of that turn is added afterwards.
"""

from dataclasses import replace

import numpy as np

from ..estimation.motion import INERTIA_GROUP
from ..estimation.parameters import Parameters, symmetric, upper_triangle
from ..estimation.problem import Problem
from ..numerics.vectors import Array, perpendicular_pair

_LEFT_SHARE = 0.02  # of the common turn's sigma, so that the covariance stays positive definite
_WIDEST_DEG = 5.0  # if the sensors' mountings fix the turn no better, the torques may help


def common_turn(problem: Problem, prior: Parameters) -> tuple[Array, Array] | None:
    """Return the parameters' derivatives by a turn of the body axes in deg, and that turn's covariance.

    The result is None if the turn need not be held.
    """
    if not problem.profile.body.rods or problem.sensing_any("field", "attitude").any():
        return None
    normals = {face.name: face.normal for face in problem.faces.values()}
    normals |= {"ir": problem.profile.ir.normal} if problem.profile.ir and "ir" in problem.channels else {}
    slopes = np.zeros((len(prior.mean), 3))
    for name, normal in normals.items():
        slopes[prior.groups[f"{name}.tilt_deg"]] = np.cross(normal, perpendicular_pair(np.array(normal)))
    if not slopes.any() or not prior.sigmas[slopes.any(axis=1)].all():
        return None
    inertia = symmetric(prior[INERTIA_GROUP])
    for k, axis in enumerate(np.radians(np.eye(3))):
        skew = np.cross(np.eye(3), axis)
        slopes[prior.groups["body.dipole_a_m2"], k] = skew @ prior["body.dipole_a_m2"]
        slopes[prior.groups[INERTIA_GROUP], k] = upper_triangle(skew @ inertia - inertia @ skew)
    slopes[prior.sigmas == 0] = 0
    rows = np.flatnonzero(slopes.any(axis=1))
    information = slopes[rows].T @ np.linalg.solve(prior.covariance[np.ix_(rows, rows)], slopes[rows])
    return (slopes, np.linalg.inv(information)) if np.linalg.eigvalsh(information)[0] > _WIDEST_DEG**-2 else None


def held(prior: Parameters, turn: tuple[Array, Array] | None) -> Parameters:
    """Return the prior conditioned on a common turn of zero."""
    if turn is None:
        return prior
    rows = np.flatnonzero(turn[0].any(axis=1))
    slopes = prior.covariance[:, rows] @ np.linalg.solve(prior.covariance[np.ix_(rows, rows)], turn[0][rows])
    return replace(prior, covariance=prior.covariance - (1 - _LEFT_SHARE**2) * slopes @ turn[1] @ slopes.T)


def released(found: Parameters, turn: tuple[Array, Array] | None) -> Parameters:
    """Add the common turn's uncertainty to that of the fitted parameters."""
    return found if turn is None else replace(found, covariance=found.covariance + turn[0] @ turn[1] @ turn[0].T)
