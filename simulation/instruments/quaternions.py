"""What the units that report an attitude share: the form in which they send it."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...mission.profile import attitude_columns
from ...mission.sensors import Aberration, AttitudeFrame, QuaternionDirection, QuaternionOrder, StarTracker
from ...numerics.columns import Columns, continuous_sign
from ...numerics.vectors import Array
from ...physics.aberration import aberration_rad, annual_velocity_km_s
from ...physics.frames import to_gcrs_rotation
from ...physics.reported_attitude import as_numbers
from .interface import Instrument, Scene


class AttitudeUnit(Instrument):
    """Each key is what the unit really does, whatever the profile says. By default the profile is right."""

    order: QuaternionOrder | None = None
    direction: QuaternionDirection | None = None
    frame: AttitudeFrame | None = None
    aberration: Aberration | None = None

    def as_sent(self, name: str, unit: StarTracker, sensor_to_gcrs: Rotation, solved: Array, scene: Scene) -> Columns:
        """With no solution it sends zeros; or, if it has a flag to say so, its last solution again."""
        if (self.aberration or unit.aberration) == "uncorrected":
            velocity_km_s = annual_velocity_km_s(scene.time_ns) + scene.around.velocity_gcrs_km_s
            turn_rad = aberration_rad(sensor_to_gcrs.apply([0, 0, 1]), velocity_km_s)
            sensor_to_gcrs = Rotation.from_rotvec(-turn_rad) * sensor_to_gcrs
        to_frame = self._frame_to_gcrs(unit, scene).inv() * sensor_to_gcrs
        sent = as_numbers(to_frame, self.direction or unit.direction, len(unit.columns))
        if self.order and len(unit.columns) == 4:
            sent = sent[:, ["xyzw".index(self.order[unit.order.index(axis)]) for axis in "xyzw"]]
        sent[~solved] = 0
        if unit.valid_column:
            sent = sent[np.maximum.accumulate(np.arange(len(solved)) * solved)]
        flag = {f"{name}_valid": solved.astype(float)} if unit.valid_column else {}
        return dict(zip(attitude_columns(name, unit), sent.T, strict=True)) | flag

    def smoothed_attitudes(self, unit: StarTracker, attitudes: Rotation, scene: Scene) -> Rotation:
        """The filter acts on the quaternion in the unit's frame. An attitude has no zero to start from."""
        if not self.time_constant_s:
            return attitudes
        steady, frame = self.model_copy(update={"starts_at_zero": False}), self._frame_to_gcrs(unit, scene)
        return frame * Rotation.from_quat(steady.smoothed(continuous_sign((frame.inv() * attitudes).as_quat()), scene))

    def _frame_to_gcrs(self, unit: StarTracker, scene: Scene) -> Rotation:
        state = scene.around.position_gcrs_km, scene.around.velocity_gcrs_km_s
        return to_gcrs_rotation(self.frame or unit.frame, scene.time_ns, *state)
