"""Magnetometers: gain, bias, mounting, and the fields of coils, loads and solar panels."""

import math

import numpy as np

from ...mission.profile import MAG_COLUMNS, magnetometer_columns
from ...mission.sensors import Magnetometer
from ...numerics.columns import Columns
from ...numerics.vectors import Array
from ..scatter import misaligned, random_symmetric
from .interface import Drawn, Instrument, Readings, Scene

TWIN_COLUMNS = ("mag2_x", "mag2_y", "mag2_z")

# Both assumed.
_WIDEST_BIAS_NT = 5000.0  # where the profile's prior is wider still
_LOAD_SWITCHES_S = 400.0


class FirstMagnetometer(Instrument):
    """With no star tracker it defines the body axes, and is turned only if the profile doubts its mounting."""

    def read(self, scene: Scene) -> Readings:
        sensor = scene.profile.magnetometer
        if not sensor:
            return {}, {}
        loads = _loads(sensor, scene)
        misalignment_deg = scene.scatter.misalignment_deg * bool(scene.profile.star_trackers)
        raw_nt, found = _read(sensor, scene, misalignment_deg, scene.field_noise_nt)
        columns = loads | dict(zip(MAG_COLUMNS, self.smoothed(raw_nt, scene).T, strict=True))
        drawn = {f"magnetometer_{key}": value for key, value in found.items()}
        if scene.twin_magnetometer:
            raw_nt, drawn["second_magnetometer"] = _read(sensor, scene, 0.0)
            raw_nt = self.smoothed(raw_nt, scene)
            columns |= {f"aux_{name}": raw_nt[:, axis] / sensor.nt_per_unit for axis, name in enumerate(TWIN_COLUMNS)}
        return columns, drawn


class FurtherMagnetometers(Instrument):
    def read(self, scene: Scene) -> Readings:
        columns: Columns = {}
        drawn = {}
        for number, sensor in enumerate(scene.profile.magnetometers, 2):
            columns |= _loads(sensor, scene)
            raw_nt, drawn[f"magnetometer_{number}"] = _read(sensor, scene, scene.scatter.misalignment_deg)
            columns |= dict(zip(magnetometer_columns(number), self.smoothed(raw_nt, scene).T, strict=True))
        return columns, drawn


def _loads(sensor: Magnetometer, scene: Scene) -> Columns:
    """A regressor that no other instrument gives is equipment that goes on (1) and off (0) at random."""
    references = {f"aux_{each.column}": each.reference for each in sensor.regressors}
    new = [name for name in references if name not in scene.loads]
    chance = np.diff(scene.time_s, prepend=0)[:, None] / _LOAD_SWITCHES_S
    on = np.cumsum(scene.rng.uniform(size=(len(chance), len(new))) < chance, axis=0) % 2
    scene.loads |= {name: references[name] + on[:, number] for number, name in enumerate(new)}
    return {name: scene.loads[name] for name in references}


def _read(
    sensor: Magnetometer, scene: Scene, usual_misalignment_deg: float, noise_nt: Array | None = None
) -> tuple[Array, Drawn]:
    scatter, rng, count = scene.scatter, scene.rng, len(scene.time_s)
    loads = np.reshape(
        [scene.loads[f"aux_{each.column}"] - each.reference for each in sensor.regressors], (-1, count)
    ).T
    currents = np.reshape(scene.panel_currents, (-1, count)).T
    bias_nt = sensor.bias_nt + np.minimum(sensor.bias_sigma_nt, _WIDEST_BIAS_NT) * rng.normal(size=3)
    gain = np.eye(3) + random_symmetric(scatter.gain, math.radians(scatter.non_orthogonality_deg) / 2, rng)
    per_coil = scatter.coil_field_nt_per_a_m2 * rng.normal(size=(3, 3))
    spans = np.maximum(np.ptp(loads, axis=0), 1)[:, None]  # so that a temperature makes as much field as a switch
    per_load = scatter.regressor_field_nt * rng.normal(size=(loads.shape[1], 3)) / spans
    per_panel = scatter.panel_field_nt * rng.normal(size=(currents.shape[1], 3))
    stated_deg = sensor.alignment_sigma_deg
    to_body = misaligned(sensor.to_body, usual_misalignment_deg if stated_deg is None else stated_deg, rng)

    field_nt = scene.attitude.inv().apply(scene.around.field_gcrs_nt) @ to_body
    raw_nt = field_nt @ gain + bias_nt + scene.coils_a_m2 @ per_coil + loads @ per_load + currents @ per_panel
    drawn = {"bias_nt": bias_nt, "gain": gain, "nt_per_coil_a_m2": per_coil, "nt_per_regressor": per_load}
    drawn |= {"nt_per_full_panel": per_panel, "to_body": to_body}
    own_noise_nt = sensor.noise_nt * rng.normal(size=raw_nt.shape)
    return raw_nt + (own_noise_nt if noise_nt is None else noise_nt), drawn
