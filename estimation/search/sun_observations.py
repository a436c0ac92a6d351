"""The Sun's direction from sun sensors or panels, as the search's reference where no sensor reads a whole direction."""

import numpy as np

from ...numerics.vectors import Array
from ..parameters import Parameters
from ..problem import Problem
from ..references import SUNLIT
from ..sensors.interface import Sensor, VectorObservation
from ..sunlight.direction import USUAL_CUT_SHARE, Posterior, SunModel
from ..sunlight.faces import Faces
from ..sunlight.scales import Scales, fit_scales

_WIDEST_SIGMA_DEG = 10.0  # well within the spread of the search's guesses
_ROUGH_SHARE = 0.2  # a full scale's sigma, over itself; a stated scale has less


def sun_observations(problem: Problem, parameters: Parameters) -> dict[Sensor, VectorObservation]:
    """Return the Sun's directions from the kind of face that gives the most, keyed by that kind's first sensor."""
    rows, best, most = np.flatnonzero(problem.references.light == SUNLIT), {}, 0
    for are_panels in (False, True):
        sensors = [each for each in problem.sensors if each.faces and (each.table == "panels") == are_panels]
        if not sensors or not len(rows):
            continue
        faces = [face for sensor in sensors for face in sensor.faces]
        names = [face.name for face in faces]
        dark, scale = (np.array([parameters[f"{name}.{key}"][0] for name in names]) for key in ("dark", "full_scale"))
        sigma = np.concatenate([parameters.sigma(f"{name}.full_scale") for name in names])
        signals = problem.readings[rows][:, list(map(problem.channels.index, names))] - dark
        found = _directions(Faces(names, [face.settings for face in faces], signals), scale, sigma)
        known, body = found.sigma_deg < _WIDEST_SIGMA_DEG, np.full((len(problem), 3), np.nan)
        body[rows[known]] = found.sun_body[known]
        if known.sum() > most:
            best, most = {sensors[0]: VectorObservation(body, problem.references.sun_gcrs)}, known.sum()
    return best


def _directions(faces: Faces, scale: Array, sigma: Array) -> Posterior:
    """Scales that were only guessed from the peaks are fitted first, or they would leave no direction sharp enough."""
    model, lit = SunModel(faces.names, faces.settings), np.flatnonzero(faces.lit)
    scales = Scales(scale, np.diag((sigma / scale) ** 2), USUAL_CUT_SHARE)
    if (sigma > _ROUGH_SHARE * scale).any() and len(lit):
        scales = fit_scales(faces, lit, model)
    model.widen(scales.covariance)
    return model.posterior(faces.signals / scales.full_scales, scales.cut_share)
