"""The Sun's direction from sun sensors or panels, as the search's reference where no sensor reads a whole direction."""

import numpy as np

from ..parameters import Parameters
from ..problem import Problem
from ..references import SUNLIT
from ..sensors.interface import Sensor, Sighting
from ..sunlight.direction import SunModel

_WIDEST_SIGMA_DEG = 10.0  # well within the spread of the search's guesses


def sun_observations(problem: Problem, parameters: Parameters) -> dict[Sensor, Sighting]:
    """Return the Sun's directions from the kind of face that gives the most, keyed by that kind's first sensor."""
    rows, best, most = np.flatnonzero(problem.references.light == SUNLIT), {}, 0
    for are_panels in (False, True):
        sensors = [each for each in problem.sensors if each.faces and (each.table == "panels") == are_panels]
        if not sensors or not len(rows):
            continue
        faces = [face for sensor in sensors for face in sensor.faces]
        names = [face.name for face in faces]
        dark, scale = (np.array([parameters[f"{name}.{key}"][0] for name in names]) for key in ("dark", "full_scale"))
        model = SunModel(names, [face.settings for face in faces])
        model.widen(np.diag((np.concatenate([parameters.sigma(f"{name}.full_scale") for name in names]) / scale) ** 2))
        found = model.posterior((problem.readings[rows][:, list(map(problem.channels.index, names))] - dark) / scale)
        known, body = found.sigma_deg < _WIDEST_SIGMA_DEG, np.full((len(problem), 3), np.nan)
        body[rows[known]] = found.sun_body[known]
        if known.sum() > most:
            best, most = {sensors[0]: Sighting(body, problem.references.sun_gcrs)}, known.sum()
    return best
