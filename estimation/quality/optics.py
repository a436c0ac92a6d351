"""Checks of the sun and horizon sensors against the fit."""

import numpy as np

from ...numerics.vectors import Array
from ..problem import Problem
from ..references import ECLIPSE
from ..sensors.interface import SUFFIXES
from ..sensors.optics import SURELY_DIRECT, is_tilted_far
from ..sensors.rows import AWAY, DIRECT
from ..smoother.fit import Fit
from .thresholds import (
    BRIGHT_IN_ECLIPSE_SHARE,
    DEAD_SCALE_SHARE,
    FEWEST_FOR_ANY,
    FEWEST_TO_JUDGE,
    LARGEST_ALBEDO_ERROR,
    OFF_COSINE_SHARE,
)


def sees_sun_or_stars(fit: Fit) -> Array:
    """The samples that have a reading of the Sun or the stars."""
    return (fit.regime[:, fit.problem.sensing_any("sun", "attitude")] == DIRECT).any(axis=1)


def off_cosine(fit: Fit) -> dict[str, bool]:
    """For each sun sensor or panel that faced the Sun, whether its readings miss the fitted response."""
    verdicts = {}
    for channel, face in fit.problem.faces.items():
        residuals = fit.residuals[fit.regime[:, channel] == DIRECT, channel]
        if len(residuals) >= FEWEST_TO_JUDGE:
            scale = fit.parameters[f"{face.name}.full_scale"][0]
            verdicts[face.name] = bool(
                np.quantile(np.abs(residuals), 0.8) > OFF_COSINE_SHARE * scale
                or (scale < DEAD_SCALE_SHARE * face.full_scale and not face.settings.full_scale_sigma)
                or is_tilted_far(face.name, face.settings, fit.parameters)
            )
    return verdicts


def discounted_share(fit: Fit) -> float:
    """The share of the sun sensors and panels that the fit gave so much noise that by day they count for little."""
    discounted = [
        max(fit.noise[face.name + SUFFIXES[regime]] for regime in (DIRECT, AWAY))
        > OFF_COSINE_SHARE * max(face.full_scale, fit.parameters[f"{face.name}.full_scale"][0])
        for face in fit.problem.faces.values()
    ]
    return sum(discounted) / max(len(discounted), 1)


def an_optic_is_off(fit: Fit) -> bool:
    """Whether any sun or horizon sensor misses its model, or was given so much noise that it counts for little."""
    strays = any(sensor.strays(fit.parameters, fit.noise) for sensor in fit.problem.sensors)
    return discounted_share(fit) > 0 or strays or any(off_cosine(fit).values())


def more_than_one_face_is_off(fit: Fit) -> bool:
    """Whether two faces are off, or a Sun vector or a horizon sensor is. One face alone is likely shaded or dead."""
    strays = any(sensor.strays(fit.parameters, fit.noise) for sensor in fit.problem.sensors)
    return strays or max(round(discounted_share(fit) * len(fit.problem.faces)), sum(off_cosine(fit).values())) > 1


def most_optics_are_off(fit: Fit) -> bool:
    verdicts = list(off_cosine(fit).values())
    most = len(verdicts) > 1 and sum(verdicts) > len(verdicts) / 2
    return most or fit.noise.get("albedo_error", 0) > LARGEST_ALBEDO_ERROR


def bright(problem: Problem) -> Array:
    """The samples in which some sun sensor or panel surely sees the Sun."""
    faces = problem.faces.values()
    shares = problem.readings[:, list(problem.faces)] - [face.settings.dark for face in faces]
    return np.nan_to_num(shares / [face.full_scale for face in faces]).max(axis=1, initial=0) > SURELY_DIRECT


def sees_the_sun_in_eclipse(problem: Problem) -> bool:
    lit = bright(problem)
    return bool(
        np.sum(lit & (problem.references.light == ECLIPSE)) > FEWEST_FOR_ANY + BRIGHT_IN_ECLIPSE_SHARE * lit.sum()
    )
