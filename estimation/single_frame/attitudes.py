"""Compute a fit's TRIAD attitudes, from the field and the Sun at each sample."""

import numpy as np

from ...numerics.vectors import Array
from ..layout import FIELD_ERROR_NT
from ..smoother.fit import Fit
from .sun_vector import sun_body
from .triad import triad, triad_covariance_rad2


def triad_attitudes(fit: Fit, field_body_nt: Array) -> tuple[Array, Array]:
    """Return TRIAD's quaternions, and their covariances in rad^2 about the body axes.

    Both are NaN where either direction is missing.
    """
    problem, references = fit.problem, fit.problem.references
    sun, sun_sigma_rad = sun_body(problem, fit.parameters, field_body_nt)
    for sensor in problem.sensors:
        if sensor.senses == "sun" and (
            observation := sensor.vector_observation(problem.inputs(sensor), fit.parameters, references)
        ):
            seen = np.isfinite(observation.body[:, 0])
            sigma_deg = max(fit.noise[name] for name in sensor.channels)
            sun[seen], sun_sigma_rad[seen] = (
                observation.body[seen],
                np.radians(np.hypot(sigma_deg, sensor.slow_sigma(fit.noise))),
            )
    field_sigma_nt = np.hypot(fit.of_magnetometer(fit.residual_sigmas).max(axis=1), fit.noise[FIELD_ERROR_NT])
    field_sigma_rad = np.where(np.isinf(field_sigma_nt), np.nan, field_sigma_nt) / np.linalg.norm(
        references.field_gcrs_nt, axis=1
    )
    pair = [(field_body_nt, references.field_gcrs_nt, field_sigma_rad), (sun, references.sun_gcrs, sun_sigma_rad)]
    body, gcrs, sigmas_rad = zip(*(pair if problem.profile.triad.primary == "field" else pair[::-1]), strict=True)
    return triad(*body, *gcrs), triad_covariance_rad2(*body, *sigmas_rad)
