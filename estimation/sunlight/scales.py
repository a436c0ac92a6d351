"""The faces' full scales, from the condition that their readings fit some direction of the Sun."""

from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array
from .direction import USUAL_CUT_SHARE, SunModel
from .faces import Faces

_STATED_SIGMA = 0.15  # assumed: of a full scale in the profile, as a share of it
_PEAK_SIGMA = 0.2  # and of one that is guessed from the peaks
_CELL = 0.12  # of full scale: readings that are closer than this repeat each other's errors
_MOST_SAMPLES, _MOST_INDEPENDENT = 200, 60
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 15, 0.15, 0.004  # in the logarithm of a scale
_FLOOR_SIGMA = 0.02  # what the assumed earthshine and responses leave, however many samples there are


class Scales(NamedTuple):
    full_scales: Array
    covariance: Array  # of their logarithms
    cut_share: float  # of the samples in which the regulator cuts the currents


def fit_scales(faces: Faces, rows: Array, model: SunModel) -> Scales:
    """The mode of the posterior, with the Sun's direction at each sample integrated out.

    The information is the outer product of the samples' scores (Berndt, Hall, Hall and Hausman 1974).
    """
    prior, sigma = _prior(faces)
    signals = _varied(faces.signals[rows], np.exp(prior))
    weight, logs, cut_share = min(_MOST_INDEPENDENT / len(signals), 0.5), prior.copy(), USUAL_CUT_SHARE
    for _ in range(_MOST_STEPS):
        found = model.posterior(signals / np.exp(logs), cut_share, scores=True)
        information = weight * found.scores.T @ found.scores + np.diag(sigma**-2)
        step = np.linalg.solve(information, weight * found.scores.sum(axis=0) - (logs - prior) / sigma**2)
        logs += step * min(1, _LONGEST_STEP / max(np.abs(step).max(), _SETTLED))
        cut_share = float((found.cut.sum() + 10 * USUAL_CUT_SHARE) / (len(signals) + 10))
        if np.abs(step).max() < _SETTLED:
            break
    return Scales(np.exp(logs), np.linalg.inv(information) + _FLOOR_SIGMA**2 * np.eye(len(logs)), cut_share)


def _prior(faces: Faces) -> tuple[Array, Array]:
    """Of the logarithms. A face that peaks low is either smaller than the brightest, or never faced the Sun."""
    own, brightest = np.log(faces.peaks), np.log(faces.peaks.max())
    mean, sigma = (own + 2 * brightest) / 3, _PEAK_SIGMA + (brightest - own) / 3
    for k, face in enumerate(faces.settings):
        if face.full_scale:
            mean[k] = np.log(face.full_scale)
            sigma[k] = face.full_scale_sigma / face.full_scale if face.full_scale_sigma else _STATED_SIGMA
    return mean, sigma


def _varied(signals: Array, full_scales: Array) -> Array:
    """One sample of each distinct set of readings, so that a long stare at one direction counts once."""
    signals = signals[np.random.default_rng(0).permutation(len(signals))[: 50 * _MOST_SAMPLES]]
    firsts = np.unique(np.round(np.nan_to_num(signals / full_scales) / _CELL) + 0.0, axis=0, return_index=True)[1]
    return signals[np.sort(firsts)[:_MOST_SAMPLES]]
