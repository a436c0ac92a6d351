"""Whether an estimate can be believed. A sigma is only as true as the model, so the model is checked too."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...numerics.runs import runs_from
from ...numerics.vectors import Array
from ...physics.rotations import angles_between_rad
from ..field_vector import field_body_nt
from ..parameters import Parameters
from ..single_frame.attitudes import triad_attitudes
from ..smoother.fit import Fit
from ..smoother.noise import REJECTED_WEIGHT
from ..state import ATTITUDE_JUMP, GAP, RATE
from . import thresholds as limits
from .ambiguity import axis_leaps, field_is_not_enough, is_ambiguous
from .field import disturbed_field, field_leaps
from .held_out import HeldOut
from .misfit import misfits
from .models import is_free, is_held, is_unmodelled
from .motion import is_tight, memory_s, too_fast
from .optics import an_optic_is_off, most_optics_are_off, sees_the_sun_in_eclipse
from .slews import gyro_follows, large_jumps_rad, may_have_turned
from .spread import with_neighbours
from .strain import (
    about_the_field_rad2,
    coloured_strain,
    fault_strain,
    field_strain,
    held_out_strain,
    unseen_precession_rad,
    untested_strain,
)
from .support import lacks_support
from .testimony import Testimony, testimony_of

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
    "uncertain": f"the attitude is poorly observed: its sigma is over {limits.GOOD_SIGMA_DEG:g} deg",
}
# Three of these sigmas cover any rotation. A rival fits the same field, so it lies about the field; a wrong orbit,
# clock or calibration moves the field itself.
_UNKNOWN_RAD = 1.05
_MOVES_THE_FIELD = ("wrong_clock", "wrong_orbit", "disturbed_field", "disagreement", "slew", "unchecked")
_TURNS_ABOUT_IT = ("too_fast", "sun_disagrees", "held_out", "ambiguous", "misfit")


@dataclass(frozen=True)
class Evidence:
    """What is known besides the fit itself."""

    triad: Array | None = None  # quaternions
    held_out: Mapping[str, HeldOut] = field(default_factory=dict)  # by the first of what each group senses
    doubts: Mapping[str, Array | bool] = field(default_factory=dict)  # by cause
    calibration_trusted: bool = True
    prior: Parameters | None = None  # of the calibration, if not the profile's


@dataclass(frozen=True)
class Verdict:
    estimated: Array
    doubts: dict[str, Array]  # by cause
    covariance_rad2: Array  # (N, 3, 3), about the body axes

    @property
    def good(self) -> Array:
        return self.estimated & ~np.any(list(self.doubts.values()), axis=0)

    @property
    def quality(self) -> Array:
        return np.select([~self.estimated, self.good], ["none", "good"], "weak")


def judge(fit: Fit, evidence: Evidence) -> Verdict:
    problem, memory, said = fit.problem, memory_s(fit), testimony_of(fit)
    covariance, stray = _strained_covariance(fit, evidence, memory)
    total_deg, apart_deg = np.degrees(np.sqrt(np.einsum("kii->k", covariance))), _from_single_frames_deg(fit, evidence)
    sighted_twice, jumps_rad = apart_deg < limits.SAME_DEG, large_jumps_rad(fit)
    turns = [k for k in jumps_rad if fit.trajectory.breaks[k] & ATTITUDE_JUMP]
    needs_optics = _needs_optics(fit, said, evidence.held_out.get("sun"), stray, memory, turns)

    # A linear covariance says too little once it is large, and soonest where the motion is free to bend.
    bending = np.hypot(1, total_deg / np.where(is_free(fit), limits.BENDING_SIGMA_DEG, limits.LINEAR_SIGMA_DEG / 2))
    uncertain = bending * total_deg > limits.GOOD_SIGMA_DEG
    disturbed = disturbed_field(fit, is_held(fit) & ~uncertain, said.stars_agree)
    found: dict[str, Array | bool] = {
        "wrong_orbit": sees_the_sun_in_eclipse(problem),
        "too_fast": too_fast(fit, memory, sighted_twice) | (disturbed & field_leaps(fit)),
        "disturbed_field": disturbed,
        # A sensor that is off may be the one that is right. The others cannot outvote it where the attitude rests on
        # them: a loose motion can be bent to fit one at a time.
        "sun_disagrees": most_optics_are_off(fit) | (needs_optics & an_optic_is_off(fit)),
        "held_out": np.any([each.contradicts for each in evidence.held_out.values()], axis=0),
        "slew": may_have_turned(fit, said, jumps_rad, sighted_twice) | axis_leaps(fit, turns, sighted_twice),
        "unchecked": lacks_support(fit, said, is_held(fit), sighted_twice, uncertain),
        "ambiguous": is_ambiguous(fit, total_deg, apart_deg, needs_optics, memory, turns),
        "misfit": misfits(fit, said),
        "uncertain": uncertain,
    }
    nowhere = np.zeros(len(problem), dtype=bool)
    doubts = {cause: nowhere | found.get(cause, False) | evidence.doubts.get(cause, False) for cause in CAUSES}
    # With one direction, the parameters rest on the whole attitude history, and the rest of it rests on them.
    if not (evidence.calibration_trusted or problem.sensing_any("sun", "attitude").any()):
        doubted = _doubted(doubts)
        doubts["ambiguous"] |= doubted.sum() > limits.SPOILING_SHARE * np.sum(doubted | ~uncertain)
    doubts = with_neighbours(fit, doubts, sighted_twice, said.stars_agree)
    covariance = _widened(fit, covariance * bending[:, None, None] ** 2, doubts, evidence)
    return Verdict(_estimated(fit, total_deg), doubts, covariance)


def _strained_covariance(fit: Fit, evidence: Evidence, memory: Array) -> tuple[Array, float]:
    """The fit's own, widened by each sign that it is too small; and the strain of the fit without optics."""
    covariance, without_optics = fit.motion_covariance[:, :RATE, :RATE].copy(), evidence.held_out.get("sun")
    covariance[~(np.einsum("kii->ki", covariance) > 0).all(axis=1)] = _UNKNOWN_RAD**2 * np.eye(3)
    covariance += about_the_field_rad2(fit, unseen_precession_rad(fit))
    linear_rad = np.sqrt(np.einsum("kii->k", covariance))
    stray = held_out_strain(linear_rad, without_optics)
    # That strain is of the attitude with no optics, so it counts as far as a sample does without them.
    share = np.minimum(linear_rad / without_optics.sigma_rad, 1) if without_optics else np.zeros(len(linear_rad))
    of_model = field_strain(fit) ** 2 * (1 + (stray**2 - 1) * share**2)
    strain = np.sqrt(coloured_strain(fit) ** 2 + (of_model - 1) + (fault_strain(fit, evidence.prior) ** 2 - 1))
    strain *= untested_strain(fit, memory, evidence.calibration_trusted)
    return covariance * strain[:, None, None] ** 2, stray


def _from_single_frames_deg(fit: Fit, evidence: Evidence) -> Array:
    """How far the fit is from each sample's own attitude; NaN where the sample's readings give none."""
    problem, triad = fit.problem, evidence.triad
    if triad is None:
        triad = triad_attitudes(fit, field_body_nt(problem, fit.parameters, fit.drift_nt))[0]
    whole = np.isfinite(fit.residuals) & (fit.trajectory.weights > REJECTED_WEIGHT) & problem.sensing_any("attitude")
    return np.where(whole.any(axis=1), 0.0, np.degrees(angles_between_rad(triad, fit.trajectory.quaternions)))


def _needs_optics(
    fit: Fit, said: Testimony, without: HeldOut | None, stray: float, memory: Array, turns: list[int]
) -> Array:
    """The samples whose turn about the field only a sun or horizon sensor can settle."""
    problem = fit.problem
    found = np.full(len(problem), not problem.sensing_any("field", "attitude").any())
    if without:
        found = without.sigma_rad > math.radians(limits.LINEAR_SIGMA_DEG / 2)
    if not problem.sensing_any("rate", "attitude").any():
        strayed = stray > limits.LARGEST_HELD_OUT_STRAIN and bool(without and without.moves_far)
        return found | field_is_not_enough(fit, memory, turns) | strayed
    carried = problem.sensing_any("attitude").any() or gyro_follows(fit, said)
    return found | (is_unmodelled(fit) & (memory < limits.SHORT_MEMORY_S) & (not carried))


def vouches_for_parameters(fit: Fit, verdict: Verdict) -> bool:
    """Whether other passes may lean on them. A wrong attitude that fits gives wrong parameters with small sigmas."""
    if an_optic_is_off(fit) and not is_tight(fit):
        return False
    doubted = _doubted(verdict.doubts)
    return bool(verdict.good.mean() > limits.TRUSTED_GOOD_SHARE and doubted.mean() < limits.TRUSTED_DOUBT_SHARE)


def _doubted(doubts: Mapping[str, Array]) -> Array:
    """For more than a wide sigma."""
    return np.any([each for cause, each in doubts.items() if cause != "uncertain"], axis=0)


def _estimated(fit: Fit, total_deg: Array) -> Array:
    problem = fit.problem
    sighted = (np.isfinite(fit.residuals) & problem.sensing_any("field", "attitude", "sun")).sum(axis=1) >= 2
    estimated = total_deg < limits.LINEAR_SIGMA_DEG
    for run in runs_from(np.flatnonzero(fit.trajectory.breaks & GAP), len(problem)):
        estimated[run] |= sighted[run].sum() >= limits.FEWEST_FOR_ANY
    return estimated


def _widened(fit: Fit, covariance: Array, doubts: dict[str, Array], evidence: Evidence) -> Array:
    """A fit's covariance says nothing about a rival solution or a wrong model."""
    about, moved = (
        np.any([doubts[cause] for cause in causes], axis=0) for causes in (_TURNS_ABOUT_IT, _MOVES_THE_FIELD)
    )
    covariance += about_the_field_rad2(fit, _UNKNOWN_RAD * about)
    moved = moved | (about & (not evidence.calibration_trusted))
    covariance += _UNKNOWN_RAD**2 * moved[:, None, None] * np.eye(3)
    shrink = np.minimum(math.pi / 2 / np.sqrt(np.einsum("kii->ki", covariance)), 1)
    return covariance * shrink[:, :, None] * shrink[:, None, :]
