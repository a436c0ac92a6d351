"""Tests of each sample's own residuals. The tests of redundancy and of an unobserved slew count their results."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from ..field_vector import magnitude_miss_nt
from ..sensors.rows import DIRECT
from ..smoother.fit import Fit
from ..smoother.noise import REJECTED_WEIGHT
from ..state import RATE
from .thresholds import FITTING_SUN_SHARE, GOOD_SIGMA_DEG, LONGEST_SLEW_S, SAME_DEG, SPIKE_SHARE

PLAIN_RAD = math.radians(SAME_DEG / 2)  # a reading that misses by this turn belongs to another attitude


class ResidualTests(NamedTuple):
    """Each marks samples. One whose readings are too few, or only a little off, neither passes nor fails."""

    stars_pass: Array
    directions_pass: Array  # the field and the Sun
    fails: Array  # a direction or a star fix is far from the fitted attitude
    gyro_passes: Array
    gyro_fails: Array
    directions_fail: Array  # and the field does not pass; beside one that does, a sun sensor may only be shaded


def residual_tests(fit: Fit) -> ResidualTests:
    """A reading fails if it is an outlier or beyond 3 sigma, and only a turn that matters would explain it."""
    problem, misses = fit.problem, np.abs(np.nan_to_num(fit.residuals))
    seen, is_outlier = fit.regime == DIRECT, fit.trajectory.weights < REJECTED_WEIGHT
    large = (misses > 0) & (is_outlier | (misses > 3 * fit.residual_sigmas))
    per_rad, faces = np.linalg.norm(fit.model.sensitivity[:, :, :RATE], axis=2).max(axis=0), list(problem.faces)
    # A face that always or never sees the Sun has almost no slope, but a turn changes it by no more than its scale.
    per_rad[faces] = [fit.parameters[f"{face.name}.full_scale"][0] for face in problem.faces.values()]
    near = misses <= PLAIN_RAD * per_rad
    far, rejected = large & ~near, seen & is_outlier

    def count(marks: Array, *senses: str) -> Array:
        return marks[:, problem.sensing_any(*senses)].sum(axis=1)

    field_miss_nt = np.linalg.norm(fit.of_magnetometer(misses), axis=1)
    spike = np.abs(magnitude_miss_nt(problem, fit.parameters, fit.drift_nt)) > SPIKE_SHARE * field_miss_nt
    # The fit may have given the faces, or a tracker, so much noise that nothing of theirs is an outlier.
    shares = misses[:, faces] / [face.full_scale for face in problem.faces.values()]
    faces_fail = shares.sum(axis=1) > FITTING_SUN_SHARE * len(faces)
    sharp = all(
        fit.noise[name] <= GOOD_SIGMA_DEG for name in np.array(problem.channels)[problem.sensing_any("attitude")]
    )

    stars_pass = (count(seen, "attitude") > 0) & (count(rejected, "attitude") == 0) & sharp
    field_passes = (count(seen, "field") >= 2) & (count(rejected, "field") == 0)
    field_fails, sun_fails = (count(far, "field") > 0) & ~spike, count(far, "sun") > 0
    directions_fail = field_fails | (sun_fails | faces_fail) & ~field_passes
    fails = directions_fail | sun_fails | (count(far, "attitude") > 0)
    directions_pass = ~fails & (field_passes | (count(seen & ~rejected & near, "sun") >= 2))
    gyro_fails = count(large & (misses > SAME_DEG / LONGEST_SLEW_S), "rate") > 0
    gyro_passes = (count(seen, "rate") > 0) & ~gyro_fails
    return ResidualTests(stars_pass, directions_pass, fails, gyro_passes, gyro_fails, directions_fail)
