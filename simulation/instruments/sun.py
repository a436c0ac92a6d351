"""Photodiodes, and the UV sensor, which is blind to the Earth."""

from functools import partial

from ...mission.sensors import SunSensor
from ...numerics.vectors import Array, dot_rows
from ...physics.sensors import cosine_response
from .clouds import Face
from .interface import Readings, Scene
from .optics import Faces, sensed, true_normal


class SunSensors(Faces):
    def read(self, scene: Scene) -> Readings:
        sensors, around = scene.profile.sun_sensors, scene.around
        normals = {name: true_normal(sensor, scene) for name, sensor in sensors.items()}
        faces = {
            name: Face(scene.attitude.apply(normals[name]), partial(self._response, sensor))
            for name, sensor in sensors.items()
        }
        diodes = {name: face for name, face in faces.items() if name != "uv"}
        earthshine = dict(zip(diodes, scene.earth.light_on(list(diodes.values()), around), strict=True))
        columns, drawn = {}, {}
        for name, sensor in sensors.items():
            direct = around.sunlit * faces[name].response(dot_rows(faces[name].normal_gcrs, around.sun_gcrs))
            light, full_scale = direct + earthshine.get(name, 0), sensor.full_scale or self.full_scale
            readings, levels = sensed(light * self.gain(scene), full_scale, sensor.dark, sensor.noise, scene)
            columns[name] = self.smoothed(readings, scene)
            drawn[name] = levels | {"normal": normals[name]}
        return columns, drawn

    def _response(self, sensor: SunSensor, cosine: Array) -> Array:
        return cosine_response(cosine, sensor.usable_deg, sensor.half_fov_deg) ** self.response_exponent
