"""The true Earth's reflected light. Its albedo is patchy, which the estimator does not model."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...numerics.vectors import Array, dot_rows, unit_rows
from ...physics.albedo import MEAN_ALBEDO, earth_disc
from ...physics.environment import Surroundings
from ...physics.orbit import EARTH_RADIUS_KM

_ALBEDO_SPREAD, _WAVES, _SIZES_KM = 0.12, 8, (1500.0, 8000.0)  # assumed
_CHUNK = 2000


class Face(NamedTuple):
    normal_gcrs: Array  # a row an instant
    response: Callable[[Array], Array]  # the share of full scale, from the cosine of incidence


class CloudyEarth:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    @cached_property
    def _pattern(self) -> tuple[Array, Array]:
        """Wave vectors and phases. They are drawn when first needed."""
        directions = unit_rows(self._rng.normal(size=(_WAVES, 3))).T
        waves = directions * 2 * math.pi * EARTH_RADIUS_KM / self._rng.uniform(*_SIZES_KM, _WAVES)
        return waves, self._rng.uniform(0, 2 * math.pi, _WAVES)

    def light_on(self, faces: list[Face], around: Surroundings) -> Array:
        """A row a face, as a share of its full scale."""
        waves, phases = self._pattern
        light = np.zeros((len(faces), len(around.sunlit)))
        over_daylight = np.flatnonzero(np.linalg.norm(around.earthshine_gcrs, axis=1) > 1e-4)
        for first in range(0, len(over_daylight) * bool(faces), _CHUNK):
            rows = over_daylight[first : first + _CHUNK]
            disc = earth_disc(around.position_gcrs_km[rows])
            clouds = np.sin((disc.ground_normal_gcrs @ waves + phases).astype(np.float32)).sum(axis=-1)
            albedo = np.clip(MEAN_ALBEDO + _ALBEDO_SPREAD * math.sqrt(2 / _WAVES) * clouds, 0.05, 0.9)
            irradiance = albedo * disc.irradiance(around.sun_gcrs[rows])
            for number, face in enumerate(faces):
                cosine = dot_rows(disc.direction_gcrs, face.normal_gcrs[rows, None])
                light[number, rows] = dot_rows(irradiance, face.response(cosine))
        return light
