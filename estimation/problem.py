"""Assemble a pass for the kernels: its sensors and motion models with their inputs, and the reference vectors."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..mission.profile import GYRO_COLUMNS, Profile
from ..numerics.matrices import padded
from ..numerics.vectors import Array
from ..physics.environment import MARGIN_S, Environment
from ..physics.timescale import to_ns
from .layout import Layout, priors_of
from .motion import models_of
from .motion.interface import MotionModel
from .motion.propagate import PROPAGATE, Moving, moving_of
from .packing import CHANNELS, CONSTANTS, INPUTS, SLOTS, Packed
from .parameters import TIME_OFFSET_GROUP, Parameters
from .parts import numbers
from .references import References
from .sensors import sensors_of
from .sensors.interface import Face, NoiseSigmas, Sensor
from .sensors.magnetometer import Magnetometer
from .sensors.measure import PREDICT
from .slopes import rates_of_change
from .state import LONGEST_STEP_S, Trajectory

SHORTEST_GAP_S = 125.0
_GAP_STEPS = 3.5  # of the sampling around it
_AROUND = 5  # steps on each side
_LINEAR_OFFSET_S = 0.3  # the kernels make up this much of the clock's offset from the references' rates


@dataclass(frozen=True)
class Problem:
    profile: Profile
    telemetry: pd.DataFrame
    references: References
    sensors: list[Sensor]  # those with a reading
    models: list[MotionModel]
    layout: Layout
    sensing: Packed
    _motions: dict[tuple[int, ...], Packed] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.telemetry)

    @property
    def time_s(self) -> Array:
        return self.references.time_s

    @cached_property
    def channels(self) -> list[str]:
        return [name for sensor in self.sensors for name in sensor.channels]

    @cached_property
    def readings(self) -> Array:
        """Return the first input of each channel, which is NaN where it has no reading."""
        return np.hstack([self.inputs(sensor)[:, : len(sensor.channels)] for sensor in self.sensors])

    @cached_property
    def faces(self) -> dict[int, Face]:
        """Return the faces, by the number of their channel."""
        return {self.channels.index(face.name): face for sensor in self.sensors for face in sensor.faces}

    @cached_property
    def magnetometer(self) -> Magnetometer | None:
        """Return the first magnetometer, if there is one.

        Its magnitude is checked against the model's, and its bias may step.
        """
        return next((sensor for sensor in self.sensors if isinstance(sensor, Magnetometer)), None)

    @cached_property
    def first_noise(self) -> NoiseSigmas:
        return {name: sigma for sensor in self.sensors for name, sigma in sensor.noise_sigmas().items()}

    @cached_property
    def gaps(self) -> Array:
        """Return the first sample and those that follow a hole in the sampling. The motion may yet be carried."""
        steps_s = np.diff(self.time_s, prepend=-np.inf)
        found = [0]
        for k in (np.flatnonzero(steps_s[1:] > SHORTEST_GAP_S) + 1).tolist():
            sides = [side for side in (steps_s[max(k - _AROUND, 1) : k], steps_s[k + 1 : k + 1 + _AROUND]) if len(side)]
            usual_s = max((np.sort(side)[(len(side) - 1) // 2] for side in sides), default=0.0)
            found += [k] * bool(steps_s[k] > min(_GAP_STEPS * usual_s, LONGEST_STEP_S))
        return np.array(found)

    def inputs(self, sensor: Sensor) -> Array:
        return self.sensing.inputs[:, self._share(sensor, INPUTS)]

    def channels_of(self, sensor: Sensor) -> slice:
        return self._share(sensor, CHANNELS)

    def sensing_any(self, *senses: str) -> Array:
        """Mark the channels of the sensors that sense any of these quantities."""
        return np.array([sensor.senses in senses for sensor in self.sensors for _ in sensor.channels])

    @property
    def has_a_fix(self) -> Array:
        """Mark the samples that have a star tracker's reading."""
        return np.isfinite(self.readings[:, self.sensing_any("attitude")]).sum(axis=1) > 0

    def number_of(self, name: str) -> int:
        """Return the number of the motion model with this name."""
        return [model.name for model in self.models].index(name)

    def blank_trajectory(self) -> Trajectory:
        return Trajectory.blank(len(self), self.layout.state_size, len(self.channels))

    def moving(self, models: Iterable[int], parameters: Parameters) -> Moving:
        """Pack these motion models for the kernels, and compile no others.

        The derivatives reach as far as their last free parameter.
        """
        used = tuple(sorted({int(number) for number in models}))
        if used not in self._motions:
            addresses, inputs = [0] * len(self.models), [np.zeros((len(self), 0))] * len(self.models)
            for number in used:
                addresses[number] = PROPAGATE.address(self.models[number].kernel)
                inputs[number] = self.models[number].inputs(self.telemetry, self.references)
            self._motions[used] = self.layout.pack(self.models, addresses, inputs, self.references)
        free = np.r_[np.ones(self.layout.state_size + 1), parameters.sigmas[1:]] > 0
        columns = max(padded(np.flatnonzero(free[self.layout.slots(self.models[n])])[-1] + 1) for n in used)
        return moving_of(self._motions[used], columns, max(model.memory for model in self.models))

    def free_indices(self, parameters: Parameters, models: Iterable[int], searched: bool = False) -> Array:
        """Return the indices of the parameters that this pass can bear on under these motion models.

        With `searched`, return only those that the search estimates.
        """
        priors = priors_of([*(self.models[number] for number in models), *self.sensors])
        # The torques depend on the time too, but so weakly that their own errors would pass for a wrong clock.
        timed = [TIME_OFFSET_GROUP] * bool(self.sensing_any("field", "sun", "nadir").any())
        names = [name for name, prior in priors.items() if prior.searched] if searched else [*timed, *priors]
        every = np.arange(len(parameters.mean))
        indices = np.sort(np.concatenate([every[:0], *(every[parameters.groups[name]] for name in names)]))
        return indices[parameters.sigmas[indices] > 0]

    def without(self, sensor: Sensor, rows: Array) -> "Problem":
        """Return the problem without this sensor's readings at these rows."""
        inputs, first = self.sensing.inputs.copy(), self._share(sensor, INPUTS).start
        inputs[rows, first : first + len(sensor.channels)] = np.nan
        return replace(self, sensing=self.sensing._replace(inputs=inputs))

    def of_one_sensor(self, sensor: Sensor, rows: Array) -> "Problem":
        """Return the problem cut to one sensor's readings at these rows, under the same layout.

        It serves only the sensors' kernels.
        """
        packed, number = self.sensing, self.sensors.index(sensor)
        edges = packed.edges[number : number + 2]
        kept = Packed(
            packed.addresses[number : number + 1],
            edges - edges[0],
            np.ascontiguousarray(self.inputs(sensor)[rows]),
            packed.constants[self._share(sensor, CONSTANTS)],
            packed.slots[self._share(sensor, SLOTS)],
        )
        return replace(self, sensors=[sensor], sensing=kept)

    def at_offset(self, offset_s: float) -> "Problem":
        """Return the problem with its reference vectors taken at the stamps plus this offset."""
        offset_s = float(np.clip(offset_s, -MARGIN_S, MARGIN_S))
        if abs(offset_s - self.references.offset_s) < _LINEAR_OFFSET_S:
            return self
        return replace(self, references=replace(self.references, offset_s=offset_s))

    def _share(self, sensor: Sensor, kind: int) -> slice:
        number = self.sensors.index(sensor)
        return slice(*self.sensing.edges[number : number + 2, kind].tolist())


def build_problem(table: pd.DataFrame, profile: Profile, environment: Environment) -> Problem | None:
    """Assemble the problem of a table of telemetry, or return None if no sensor has a reading."""
    references = References(environment, to_ns(table["time"]))
    if profile.gyro:
        slopes_deg_s2 = rates_of_change(numbers(table, GYRO_COLUMNS), references.time_s)
        references = replace(
            references, acceleration_rad_s2=np.radians(slopes_deg_s2) @ np.array(profile.gyro.to_body).T
        )
    inputs = {sensor: sensor.inputs(table, references) for sensor in sensors_of(profile)}
    sensors = [sensor for sensor, own in inputs.items() if np.isfinite(own[:, : len(sensor.channels)]).any()]
    if not sensors:
        return None
    layout, addresses = Layout(profile, sensors), [PREDICT.address(sensor.kernel) for sensor in sensors]
    sensing = layout.pack(sensors, addresses, [inputs[sensor] for sensor in sensors], references)
    return Problem(profile, table, references, sensors, models_of(profile), layout, sensing)
