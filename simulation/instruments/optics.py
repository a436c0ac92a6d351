"""What the instruments with one line of sight share."""

from pydantic import NonNegativeFloat, PositiveFloat

from ...mission.sensors import OpticalSensor
from ...numerics.vectors import Array
from ...physics.sensors import tilted
from ..scatter import slow_waves
from .interface import Instrument, Scene

_DARK_SHARE, _NOISE_SHARE = 0.007, 0.005  # of full scale; assumed


class Faces(Instrument):
    """Sun sensors or panels. The last two keys give them a response that the estimator has no parameter for."""

    full_scale: PositiveFloat = 1000.0  # where the profile gives none
    response_exponent: PositiveFloat = 1.0  # the share of full scale is raised to this power
    slow_gain_error: NonNegativeFloat = 0.0  # the RMS of a slow wander of each face's own gain

    def gain(self, scene: Scene) -> Array | float:
        """One face's gain at each instant, drawn anew at each call."""
        if not self.slow_gain_error:
            return 1.0
        return 1 + slow_waves(self.slow_gain_error, scene.fault_rng)(scene.time_s)[:, 0]


def true_normal(sensor: OpticalSensor, scene: Scene) -> Array:
    if sensor.normal is None:
        raise ValueError(f"'{sensor.column}' needs a normal in the mission, to be simulated")
    return tilted(sensor.normal, scene.scatter.optical_direction_deg * scene.rng.normal(size=2))


def sensed(
    light: Array, full_scale: float, dark: float, noise: float | None, scene: Scene
) -> tuple[Array, dict[str, float]]:
    """The readings for shares of full scale, and the scale and dark level that were drawn about the nominal ones."""
    true_scale = full_scale * (1 + scene.scatter.optical_scale * scene.rng.normal())
    true_dark = dark + _DARK_SHARE * full_scale * scene.rng.uniform(0.5, 1.5)
    errors = (noise or _NOISE_SHARE * full_scale) * scene.rng.normal(size=len(light))
    return true_dark + true_scale * light + errors, {"full_scale": true_scale, "dark": true_dark}
