"""Solar panels' currents: the fall at grazing incidence, albedo, temperature and a regulator. Figures are assumed."""

import math

import numpy as np
from pydantic import PositiveFloat
from scipy.signal import lfilter

from ...numerics.vectors import Array, dot_rows
from ...physics.sensors import panel_response
from .clouds import Face
from .interface import Readings, Scene, Share
from .optics import Faces, sensed, true_normal

_REFERENCE_C, _IN_THE_DARK_C, _FACING_THE_SUN_C, _WARMING_S = 25.0, -20.0, 70.0, 600.0
_THERMAL_STEP_S = 5.0
_SPELL_S, _CUT_TO = 300.0, (0.2, 0.8)  # the regulator's mean spell, and the range of what it lets through
_COSINES = np.linspace(0, 1, 1025)


class Panels(Faces):
    angular_loss: PositiveFloat = 0.2  # off the estimator's prior
    scale_per_kelvin: float = 0.0007  # of a current; a power falls instead
    regulated_share: Share = 0.1  # of the time

    def read(self, scene: Scene) -> Readings:
        panels, around = scene.profile.panels, scene.around
        if not panels:
            return {}, {}
        shares = [panel_response(cosine, self.angular_loss)[0] ** self.response_exponent for cosine in _COSINES]
        normals = [true_normal(panel, scene) for panel in panels]
        faces = [
            Face(scene.attitude.apply(normal), lambda cosine: np.interp(cosine, _COSINES, shares)) for normal in normals
        ]
        earthshine, (let_through, cuts) = scene.earth.light_on(faces, around), self._regulator(scene)
        columns, drawn = {}, {"regulator": cuts}
        for index, (panel, face) in enumerate(zip(panels, faces, strict=True)):
            light = around.sunlit * face.response(dot_rows(face.normal_gcrs, around.sun_gcrs)) + earthshine[index]
            temperature_c = _temperature_c(light, scene.time_s)
            if panel.temperature_column:  # panels that share a thermometer share its temperature
                name = f"aux_{panel.temperature_column}"
                columns[name] = temperature_c = scene.loads.setdefault(name, temperature_c)
            current = light * let_through * (1 + self.scale_per_kelvin * (temperature_c - _REFERENCE_C))
            scene.panel_currents.append(current)
            name, full_scale = f"panel_{index + 1}", panel.full_scale or self.full_scale
            readings, levels = sensed(current * self.gain(scene), full_scale, panel.dark, panel.noise, scene)
            columns[name] = self.smoothed(readings, scene)
            drawn[name] = levels | {"normal": normals[index]}
        return columns, drawn

    def _regulator(self, scene: Scene) -> tuple[Array, dict[str, object]]:
        """The share of every panel's current that is drawn, as when the battery is full; and the spells of that."""
        rng, end_s = scene.rng, scene.time_s[-1]
        starts_s = np.r_[0, np.sort(rng.uniform(0, end_s, rng.poisson(end_s / _SPELL_S)))]
        cut = rng.uniform(size=len(starts_s)) < self.regulated_share
        levels = np.where(cut, rng.uniform(*_CUT_TO, len(starts_s)), 1.0)
        spells = {"start_s": starts_s[cut], "end_s": np.r_[starts_s[1:], end_s][cut], "share": levels[cut]}
        return levels[np.searchsorted(starts_s, scene.time_s, side="right") - 1], spells


def _temperature_c(light: Array, time_s: Array) -> Array:
    """It lags the light, and starts where the mean light would hold it."""
    grid_s, keep = np.arange(0, time_s[-1] + _THERMAL_STEP_S, _THERMAL_STEP_S), math.exp(-_THERMAL_STEP_S / _WARMING_S)
    lagged, _ = lfilter([1 - keep], [1, -keep], np.interp(grid_s, time_s, light), zi=[keep * light.mean()])
    return _IN_THE_DARK_C + (_FACING_THE_SUN_C - _IN_THE_DARK_C) * np.interp(time_s, grid_s, lagged)
