"""The faces' full scales, from the condition that their readings fit some direction of the Sun."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from .direction import USUAL_CUT_SHARE, SunModel
from .faces import Faces

_STATED_SIGMA = 0.15  # assumed: of a full scale in the profile, as a share of it
_PEAK_SIGMA = 0.2  # and of one that is guessed from the peaks
_CELL = 0.12  # of full scale: readings that are closer than this repeat each other's errors
_MOST_SAMPLES, _MOST_INDEPENDENT = 200, 60
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 20, 0.15, 0.002  # in the logarithm of a scale
_CUT_PRIOR_SAMPLES = 10  # the usual share of cuts counts as this many samples
_FLOOR_SIGMA = 0.02  # what the assumed earthshine and responses leave, however many samples there are


class Scales(NamedTuple):
    full_scales: Array
    covariance: Array  # of their logarithms
    cut_share: float  # of the samples in which the regulator cuts the currents


class _Point(NamedTuple):
    cost: float
    gradient: Array
    information: Array
    cut_share: float


def fit_scales(faces: Faces, rows: Array, model: SunModel) -> Scales:
    """Find the most probable full scales, with the Sun's direction at each sample integrated out.

    The information is the outer product of the samples' scores (Berndt, Hall, Hall and Hausman 1974).
    """
    prior, sigma = _prior(faces)
    signals = _varied(faces.signals[rows], np.exp(prior))
    weight, logs, cut_share = min(_MOST_INDEPENDENT / len(signals), 0.5), prior, USUAL_CUT_SHARE

    def at(logs: Array, cut_share: float) -> _Point:
        found = model.posterior(signals / np.exp(logs), cut_share, scores=True)
        # The likelihood over that of wild readings, whose density does not change with the scales.
        odds = (1 / found.wild - 1) * np.exp(np.isfinite(signals) @ (prior - logs))
        scores = found.scores * (odds / (1 + odds) / np.maximum(1 - found.wild, 1e-9))[:, None]
        return _Point(
            np.sum(((logs - prior) / sigma) ** 2) / 2 - weight * np.log1p(odds).sum(),
            (logs - prior) / sigma**2 - weight * scores.sum(axis=0),
            weight * scores.T @ scores + np.diag(sigma**-2),
            float((found.cut.sum() + _CUT_PRIOR_SAMPLES * USUAL_CUT_SHARE) / (len(signals) + _CUT_PRIOR_SAMPLES)),
        )

    for _ in range(1 + model.has_regulator):
        logs, point = _minimised(partial(at, cut_share=cut_share), logs)
        cut_share = point.cut_share
    return Scales(np.exp(logs), np.linalg.inv(point.information) + _FLOOR_SIGMA**2 * np.eye(len(logs)), cut_share)


def _minimised(at: Callable[[Array], _Point], logs: Array) -> tuple[Array, _Point]:
    """Minimise by BFGS with halved steps. SciPy's would take longer to import than this takes to run."""
    point = at(logs)
    hessian = point.information
    for _ in range(_MOST_STEPS):
        step = -np.linalg.solve(hessian, point.gradient)
        step *= min(1, _LONGEST_STEP / max(np.abs(step).max(), _SETTLED))
        while np.abs(step).max() > _SETTLED and (after := at(logs + step)).cost > point.cost:
            step /= 2
        if np.abs(step).max() <= _SETTLED:
            break
        change, expected = after.gradient - point.gradient, hessian @ step
        if change @ step > 0:
            hessian = (
                hessian + np.outer(change, change) / (change @ step) - np.outer(expected, expected) / (expected @ step)
            )
        logs, point = logs + step, after
    return logs, point


def _prior(faces: Faces) -> tuple[Array, Array]:
    """Return the mean and sigma of each scale's logarithm. A face that peaks low is small, or never faced the Sun."""
    own = np.log(np.fmax(faces.peaks, faces.least_light))
    brightest = own.max()
    mean, sigma = (own + 2 * brightest) / 3, _PEAK_SIGMA + (brightest - own) / 3
    for k, face in enumerate(faces.settings):
        if face.full_scale:
            mean[k] = np.log(face.full_scale)
            sigma[k] = face.full_scale_sigma / face.full_scale if face.full_scale_sigma else _STATED_SIGMA
    return mean, sigma


def _varied(signals: Array, full_scales: Array) -> Array:
    """Keep one sample of each distinct set of readings, so that a long stare at one direction counts once."""
    signals = signals[np.random.default_rng(0).permutation(len(signals))[: 50 * _MOST_SAMPLES]]
    firsts = np.unique(np.round(np.nan_to_num(signals / full_scales) / _CELL) + 0.0, axis=0, return_index=True)[1]
    return signals[np.sort(firsts)[:_MOST_SAMPLES]]
