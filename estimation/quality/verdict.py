"""Whether an estimate can be believed. A sigma is only as true as the model, so the model is checked too."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...mission.profile import TOLERANCE_DEG
from ...numerics.runs import runs_from
from ...numerics.vectors import Array
from ...physics.rotations import angles_between_rad
from ..field_vector import field_body_nt
from ..parameters import Parameters
from ..single_frame.attitudes import triad_attitudes
from ..smoother.fit import Fit
from ..state import GAP, RATE
from . import thresholds as limits
from .aliasing import too_fast
from .arcs import with_spoilt_arcs
from .chi_square import misfits
from .field import disturbed_field, field_leaps
from .held_out import HeldOut
from .inflation import about_the_field_rad2, inflation, unseen_precession_rad
from .models import is_held
from .motion import is_tight, memory_s
from .optics import an_optic_is_off, most_optics_are_off, sees_the_sun_in_eclipse
from .probability import Errors, features
from .redundancy import (
    is_well_checked,
    lacks_a_second_direction,
    rests_on_the_sun,
    too_few_readings,
)
from .residuals import ResidualTests, residual_tests
from .rivals import has_a_rival
from .slews import gyro_step_s, jumps_deg, may_have_slewed
from .wrong_stars import beyond_an_unexplained_turn, on_contradicted_stars

# Why samples are weak. A sample is counted under the first that holds.
CAUSES = {
    "wrong_clock": "the readings fit another clock better",
    "wrong_orbit": "the readings do not fit this orbit: check the orbit file and the clock",
    "too_fast": "the spin is too fast for its sampling: the turn between samples is too large or too erratic to follow",
    "disturbed_field": "the field is far from the model's: look for on-board fields that the profile does not name, "
    "then check the magnetometer's axes, the orbit and the clock",
    "sun_disagrees": "the sun sensors and the magnetometer disagree: check their mounting, the orbit and the clock",
    "held_out": "a fit without one kind of sensor puts the attitude elsewhere",
    "disagreement": "two fits that share these samples found different attitudes",
    "slew": "the satellite may have turned between the readings that fix its attitude",
    "unchecked": "their attitude rests on so few readings that a wrong one would fit as well",
    "ambiguous": "the turn about the field is ambiguous: more than one attitude history fits",
    "misfit": "the readings do not fit the estimated motion",
    "uncertain": "the attitude is poorly observed: its sigma is too large for the tolerance",
}
# A rival fits the same field, so these leave only the turn about it in doubt. The others may move the field itself.
_ABOUT_THE_FIELD = ("ambiguous", "held_out", "sun_disagrees")
_LARGEST_SIGMA_RAD = math.pi / 2
_UNKNOWN_RAD = 1.05  # three of these sigmas cover any rotation


@dataclass(frozen=True)
class Context:
    """What is known besides the fit itself."""

    triad: Array | None = None  # quaternions
    held_out: Sequence[HeldOut] = ()
    doubts: Mapping[str, Array | bool] = field(default_factory=dict)  # by cause
    prior: Parameters | None = None  # of the calibration, if not the profile's
    tolerance_deg: float = TOLERANCE_DEG


@dataclass(frozen=True)
class Verdict:
    estimated: Array
    doubts: dict[str, Array]  # by cause
    covariance_rad2: Array  # (N, 3, 3), about the body axes
    probability: Array  # that the attitude is within the tolerance

    @property
    def good(self) -> Array:
        return self.estimated & ~np.any(list(self.doubts.values()), axis=0)

    @property
    def quality(self) -> Array:
        return np.select([~self.estimated, self.good], ["none", "good"], "weak")


def judge(fit: Fit, context: Context) -> Verdict:
    """Run the tests. Only `uncertain` and the probability depend on the tolerance."""
    covariance, sigma_deg = inflated_covariance(fit, context.prior)
    memory, tests = memory_s(fit), residual_tests(fit)
    failed = failed_tests(fit, context, tests, sigma_deg, memory)
    errors = Errors.of(features(fit, failed, tests, sigma_deg, memory), sigma_deg)
    uncertain = protection_level_deg(sigma_deg, is_well_checked(fit)) > context.tolerance_deg
    covariance = _widened(fit, covariance, failed, np.radians(errors.wrong_sigma_deg))
    probability = errors.within(context.tolerance_deg)
    return Verdict(_estimated(fit, sigma_deg), failed | {"uncertain": uncertain}, covariance, probability)


def protection_level_deg(sigma_deg: Array, well_checked: Array) -> Array:
    """The least tolerance at which a sample that passes every test is good.

    The tests see only faults of several degrees, so a level under SAME_DEG always needs the larger number of sigmas.
    Over SAME_DEG it grows as a square, because a linear error model then says too little.
    """
    level_deg = limits.UNCHECKED_SIGMAS * sigma_deg
    checked_deg = np.minimum(level_deg, np.maximum(limits.CHECKED_SIGMAS * sigma_deg, limits.SAME_DEG))
    level_deg = np.where(well_checked, checked_deg, level_deg)
    return level_deg * np.maximum(level_deg / limits.SAME_DEG, 1)


def inflated_covariance(fit: Fit, prior: Parameters | None) -> tuple[Array, Array]:
    """The attitude's covariance in rad^2 if the fit is the right one, and the sigma of its whole angle in deg."""
    covariance = fit.motion_covariance[:, :RATE, :RATE] * inflation(fit, prior)[:, None, None]
    covariance += about_the_field_rad2(fit, unseen_precession_rad(fit))
    is_sound = (np.einsum("kii->ki", covariance) > 0).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2))
    covariance[~is_sound] = _UNKNOWN_RAD**2 * np.eye(3)
    return covariance, np.degrees(np.sqrt(np.einsum("kii->k", covariance)))


def failed_tests(fit: Fit, context: Context, tests: ResidualTests, sigma_deg: Array, memory: Array) -> dict[str, Array]:
    """The samples that each cause but `uncertain` marks."""
    jump_deg = jumps_deg(fit)
    apart_deg = np.where(tests.stars_pass, 0.0, _from_triad_deg(fit, context.triad))
    has_own_attitude, nowhere = apart_deg < limits.SAME_DEG, np.zeros(len(fit.problem), dtype=bool)
    step_s = gyro_step_s(fit, tests)
    needs_the_sun = rests_on_the_sun(fit, memory, gyro_follows=step_s < limits.SHORTEST_SLEW_S)
    disturbed = disturbed_field(fit, is_held(fit) & (sigma_deg <= limits.GOOD_SIGMA_DEG), tests.stars_pass)
    contested = has_a_rival(fit, has_own_attitude) | (sigma_deg > limits.LINEAR_SIGMA_DEG)
    separated = np.any([nowhere, *(each.separates for each in context.held_out)], axis=0)
    found: dict[str, Array | bool] = {
        "wrong_orbit": sees_the_sun_in_eclipse(fit.problem),
        "too_fast": with_spoilt_arcs(fit, too_fast(fit, memory, has_own_attitude), has_own_attitude)
        | (disturbed & field_leaps(fit)),
        "disturbed_field": disturbed,
        # One sensor that is off may be the one that is right, where a loose motion can be bent to fit the others.
        "sun_disagrees": ~tests.stars_pass & most_optics_are_off(fit) | (needs_the_sun & an_optic_is_off(fit)),
        "held_out": separated,
        "slew": may_have_slewed(fit, tests, has_own_attitude, jump_deg, step_s),
        "unchecked": too_few_readings(fit, tests, has_own_attitude, jump_deg)
        | on_contradicted_stars(fit.problem.time_s, tests)
        | beyond_an_unexplained_turn(fit, tests, step_s),
        "ambiguous": with_spoilt_arcs(fit, contested, has_own_attitude)
        | lacks_a_second_direction(fit, needs_the_sun, apart_deg, memory),
        "misfit": misfits(fit, tests.stars_pass),
    }
    causes = (cause for cause in CAUSES if cause != "uncertain")
    return {cause: nowhere | found.get(cause, False) | context.doubts.get(cause, False) for cause in causes}


def _widened(fit: Fit, covariance: Array, failed: Mapping[str, Array], wrong_sigma_rad: Array) -> Array:
    """Add the chance of a wrong fit to the covariance of the samples that fail a test."""
    about = np.any([failed[cause] for cause in _ABOUT_THE_FIELD], axis=0)
    anywhere = np.any([marks for cause, marks in failed.items() if cause not in _ABOUT_THE_FIELD], axis=0)
    covariance = covariance + (anywhere * wrong_sigma_rad**2)[:, None, None] * np.eye(3)
    covariance += about_the_field_rad2(fit, wrong_sigma_rad * (about & ~anywhere))
    # Each principal axis is capped on its own, so that an unknown turn leaves the other two as they are.
    if (rows := np.einsum("kii->k", covariance) > _LARGEST_SIGMA_RAD**2).any():
        variances, axes = np.linalg.eigh(covariance[rows])
        capped = np.minimum(np.abs(variances), _LARGEST_SIGMA_RAD**2)
        covariance[rows] = np.einsum("kij,kj,klj->kil", axes, capped, axes)
    return covariance


def _from_triad_deg(fit: Fit, triad: Array | None) -> Array:
    """How far the fit is from each sample's TRIAD attitude; NaN where the sample's readings give none."""
    if triad is None:
        triad = triad_attitudes(fit, field_body_nt(fit.problem, fit.parameters, fit.drift_nt))[0]
    return np.degrees(angles_between_rad(triad, fit.trajectory.quaternions))


def can_be_carried(fit: Fit, prior: Parameters | None) -> bool:
    """Whether other passes may start from this fit's parameters. A wrong attitude that fits gives wrong ones with small
    sigmas. The default tolerance is used, so that no calibration depends on the user's."""
    if an_optic_is_off(fit) and not is_tight(fit):
        return False
    verdict = judge(fit, Context(prior=prior))
    failed = np.any([each for cause, each in verdict.doubts.items() if cause != "uncertain"], axis=0)
    return bool(verdict.good.mean() > limits.TRUSTED_GOOD_SHARE and failed.mean() < limits.TRUSTED_DOUBT_SHARE)


def _estimated(fit: Fit, sigma_deg: Array) -> Array:
    problem = fit.problem
    observed = (np.isfinite(fit.residuals) & problem.sensing_any("field", "attitude", "sun")).sum(axis=1) >= 2
    estimated = sigma_deg < limits.LINEAR_SIGMA_DEG
    for run in runs_from(np.flatnonzero(fit.trajectory.breaks & GAP), len(problem)):
        estimated[run] |= observed[run].sum() >= limits.FEWEST_FOR_ANY
    return estimated
