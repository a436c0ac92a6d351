"""Model the solar panels as one sensor, because one regulator draws on them all.

current = dark + drawn . full scale (1 + gain error + per degree . temperature) (response + albedo . earthshine)

`drawn` is one, unless the currents together fall well short. The regulator has then cut them: their common factor is
solved for in that sample, and only their ratios count.
"""

import math
from typing import Any, Self

import numpy as np
import pandas as pd

from ...mission.profile import Profile
from ...numerics.compiled import internal
from ...numerics.vectors import Array, add_scaled, cross, dot, put, scale, vector_at
from ...physics.albedo import TABLE_POINTS
from ...physics.sensors import TYPICAL_ANGULAR_LOSS, panel_response
from ..packing import OWN
from ..parameters import Parameters
from ..parts import Prior, Screening, SlowError, Variables, interpolated, numbers
from ..references import ECLIPSE, LIGHT, SUNLIT, References
from ..state import ATTITUDE
from ..timing import Timing, read_together
from . import optics
from .interface import SUFFIXES, Face, NoiseSigmas, Sensor
from .optics import EARTHSHINE_SCATTER, FRAME_SIZE, SURELY_DIRECT, earthshine, put_tilt, response_error, tilted_normal
from .rows import AWAY, DIRECT, LEVEL_STRIDE, NIGHT, REGIME, RESIDUAL, SLOW_SIGMA, View, report

_GAIN_ERROR, _ALBEDO, _ALBEDO_ERROR, _LOSS, _PER_DEG_C, _RESPONSE = OWN, OWN + 1, OWN + 2, OWN + 5, OWN + 6, OWN + 7
_PANELS = _RESPONSE + optics.RESPONSE_POINTS
_SCALE, _DARK, _TILT, _PER_PANEL = 0, 1, 2, 4
_CONSTANTS_A_PANEL = FRAME_SIZE + 1  # its frame, and its weight in finding the regulator's factor
_CUT = 0.85  # neither heat nor weather takes the currents under this share
_DIMMEST = 0.2  # of one full scale: with less light expected, a cut cannot be told
_LEAST_LOSS = 0.02
# Assumed: the noise and the search's allowance, of full scale; a panel's own warming, of its current.
_NOISE, _SEARCH_SIGMA, _OWN_SCATTER = 0.01, 0.1, 0.01
_RESPONSE_SIGMA = 0.015  # assumed, of full scale: published curves of the loss at grazing incidence differ by this
_COSINE_LIMIT_DEG, _EDGE_DEG = 60.0, 95.0  # a cosine that falls between these stands in where there is no attitude


@internal
def predict(view: View, inputs: Array, constants: Array, x: Array, rows: Array) -> None:
    count, table = len(rows), constants[len(constants) - TABLE_POINTS :]
    for i in range(count):
        own, row = _PANELS + _PER_PANEL * i, rows[i]
        if math.isnan(inputs[i]):
            continue
        row[own + _DARK], signal = 1.0, inputs[i] - x[own + _DARK]
        if view.references[LIGHT] == SUNLIT:
            _lit(view, signal, inputs[count + i], constants[_CONSTANTS_A_PANEL * i :], table, x, own, row)
        elif view.references[LIGHT] == ECLIPSE and view.sample % LEVEL_STRIDE == 0 and not view.lost:
            report(row, signal, NIGHT, 0.0)
    if view.references[LIGHT] == SUNLIT:
        _allow_for_a_cut(inputs, constants, x, rows)


@internal
def _lit(view: View, signal: float, deg_c: float, frame: Array, table: Array, x: Array, own: int, row: Array) -> None:
    normal, gain = tilted_normal(frame, x, own + _TILT), 1 + x[_GAIN_ERROR] + x[_PER_DEG_C] * deg_c
    cosine, full = dot(normal, view.sun_body), gain * x[own + _SCALE]
    direct, by_cosine, by_loss = panel_response(cosine, max(x[_LOSS], _LEAST_LOSS))
    error, slope = response_error(cosine, x, _RESPONSE, full, row)
    direct, by_cosine = direct + error, by_cosine + slope
    if view.lost and signal > SURELY_DIRECT * full and cosine < x[_LOSS]:
        direct, by_cosine = cosine, 1.0  # a bright panel must pull the Sun round from behind it
    white_ground, by_normal, ground_gcrs = earthshine(view, normal, table)
    albedo = x[_ALBEDO] + dot(vector_at(x, _ALBEDO_ERROR), ground_gcrs)
    share = direct + albedo * white_ground
    gradient = scale(full, add_scaled(scale(by_cosine, view.sun_body), albedo, by_normal))
    put(row, ATTITUDE, cross(normal, gradient))
    put_tilt(row, own + _TILT, frame, normal, gradient)
    put(row, _ALBEDO_ERROR, scale(full * white_ground, ground_gcrs))
    row[_ALBEDO], row[_LOSS], row[own + _SCALE] = full * white_ground, full * by_loss, gain * share
    row[_GAIN_ERROR], row[_PER_DEG_C] = x[own + _SCALE] * share, x[own + _SCALE] * share * deg_c
    slow_sigma = full * math.hypot(EARTHSHINE_SCATTER * albedo * white_ground, _OWN_SCATTER * direct)
    report(row, signal - full * share, DIRECT if cosine > 0 else AWAY, slow_sigma)


@internal
def _allow_for_a_cut(inputs: Array, constants: Array, x: Array, rows: Array) -> None:
    """Scale the predictions by the regulator's factor, if it has cut the currents.

    With signals y and predictions m, the factor is u = y'Wm / m'Wm. Each prediction becomes u m.
    """
    both, expected = 0.0, 0.0
    for i in range(len(rows)):
        signal, predicted, weight = _terms(inputs, constants, x, rows, i)
        both, expected = both + weight * signal * predicted, expected + weight * predicted**2
    if expected < _DIMMEST**2 or both > _CUT * expected:
        return
    drawn = both / expected
    for j in range(len(x)):
        dark, by_j = j >= _PANELS and (j - _PANELS) % _PER_PANEL == _DARK, 0.0
        for i in range(len(rows)):
            signal, predicted, weight = _terms(inputs, constants, x, rows, i)
            by_j += weight * rows[i, j] * (-predicted if dark else signal - 2 * drawn * predicted) / expected
        for i in range(len(rows)):
            rows[i, j] = rows[i, j] * (1.0 if dark else drawn) + _terms(inputs, constants, x, rows, i)[1] * by_j
    for i in range(len(rows)):
        signal, predicted, _ = _terms(inputs, constants, x, rows, i)
        report(rows[i], signal - drawn * predicted, int(rows[i, REGIME]), drawn * rows[i, SLOW_SIGMA])


@internal
def _terms(inputs: Array, constants: Array, x: Array, rows: Array, i: int) -> tuple[float, float, float]:
    """Return a panel's signal, prediction and weight, or zeros where it has no reading."""
    if math.isnan(inputs[i]):
        return 0.0, 0.0, 0.0
    signal = inputs[i] - x[_PANELS + _PER_PANEL * i + _DARK]
    return signal, signal - rows[i, RESIDUAL], constants[_CONSTANTS_A_PANEL * i + FRAME_SIZE]


class Panels(Sensor):
    senses, kernel = "sun", staticmethod(predict)
    name = table = "panels"

    def __init__(self, faces: list[Face], temperatures: list[str], timing: Timing) -> None:
        self.timing = timing
        self.faces, self.channels, self._temperatures = faces, [face.name for face in faces], temperatures

    @classmethod
    def of(cls, profile: Profile) -> list[Self]:
        """Return the profile's panels as one sensor, without those whose direction or scale is not known yet."""
        regressors = profile.magnetometer.regressors if profile.magnetometer else ()
        nearest = next((each.column for each in regressors if "temp" in each.column.lower()), None)
        faces, temperatures = [], []
        for number, each in enumerate(profile.panels, 1):
            if each.normal and each.full_scale:
                faces.append(
                    Face(f"panel_{number}", each, each.normal, each.full_scale, _COSINE_LIMIT_DEG, _EDGE_DEG, 0.04)
                )
                temperatures.append(f"aux_{each.temperature_column or nearest}")
        return [cls(faces, temperatures, read_together("panels", profile.panels))] if faces else []

    def variables(self) -> Variables:
        found: Variables = {"panel_gain_error": SlowError(1, memory_s=600.0, typical=0.02, floor=0.002)}
        found |= optics.ALBEDO | {"panels.angular_loss": Prior(TYPICAL_ANGULAR_LOSS, 0.05)}
        found["panels.gain_per_deg_c"] = Prior(0, 0.003)  # cells change by a few tenths of a percent a degree
        found["panels.response_error"] = Prior(np.zeros(optics.RESPONSE_POINTS), _RESPONSE_SIGMA)
        for face in self.faces:
            found |= optics.face_priors(face, searched=True)
        return found

    def constants(self, references: References) -> Array:
        own = [np.append(optics.frame(face.normal), face.full_scale**-2) for face in self.faces]
        return np.concatenate([*own, optics.response_table(references, _COSINE_LIMIT_DEG, _EDGE_DEG)])

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        """Return the currents, then each panel's temperature less 20 deg C."""
        warmth_deg_c = interpolated(numbers(table, self._temperatures) - 20, references.time_s)
        return np.hstack([numbers(table, self.channels), warmth_deg_c])

    def noise_sigmas(self) -> NoiseSigmas:
        sigmas = {face.name: face.settings.noise or _NOISE * face.full_scale for face in self.faces}
        return {name + suffix: sigma for name, sigma in sigmas.items() for suffix in SUFFIXES.values()}

    def search_sigmas(self) -> list[float]:
        return np.hypot(super().search_sigmas(), [_SEARCH_SIGMA * face.full_scale for face in self.faces]).tolist()

    def screening(self) -> list[Screening]:
        return [optics.face_screening(face) for face in self.faces]

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        return {face.name: optics.describe_face(face, parameters) for face in self.faces}
