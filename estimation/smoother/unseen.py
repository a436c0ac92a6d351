"""Account for errors of the attitude that leave no residual, so that the filter cannot know of them."""

import numpy as np

from ...numerics.vectors import Array
from ..parameters import Parameters
from ..problem import Problem
from ..state import Trajectory

_ALLOWED_SIGMAS = 3.0  # so much of an angle is within the sigmas that the fit gives already


def unseen_covariance_rad2(problem: Problem, path: Trajectory, parameters: Parameters) -> Array:
    """Return each sample's covariance of the attitude errors that leave no residual, about the body axes."""
    rounding_rad = np.radians(np.max([each.lasting_error_deg(problem.telemetry) for each in problem.sensors], axis=0))
    held = np.array([model.is_held for model in problem.models])[path.models]
    return rounding_rad[:, None, None] ** 2 * np.eye(3) + held[:, None, None] * _from_skew_rad2(problem, parameters)


def _from_skew_rad2(problem: Problem, parameters: Parameters) -> Array:
    """Return the attitude's covariance from the non-orthogonality of a held satellite's magnetometer.

    A held magnetometer reads the same curve in every orbit, so an on-board field that repeats with the orbit passes for
    an angle between two of its axes. The fit turns the attitude by half of that angle, about the third axis. With no
    other direction to check it, that turn is as uncertain as it is large.
    """
    if (sensor := problem.magnetometer) is None or problem.sensing_any("sun", "nadir", "attitude").any():
        return np.zeros((3, 3))
    to_body, gain = np.array(sensor.settings.to_body), f"{sensor.name}.gain"
    yz_xz_xy = parameters[gain][:2:-1] ** 2 - (_ALLOWED_SIGMAS * parameters.sigma(gain)[:2:-1]) ** 2
    return to_body @ np.diag(np.maximum(yz_xz_xy, 0)) @ to_body.T
