"""A rate that is constant but for a random walk. It assumes nothing, so it is the model of last resort."""

import numpy as np
import pandas as pd

from ...mission.profile import GYRO_COLUMNS, Profile
from ...numerics.compiled import internal
from ...numerics.vectors import AXES, Array, scale, vector_at
from ...numerics.windows import running_max, running_median
from ...physics.rotations import Quaternion, from_rotation_vector, right_jacobian_times, to_body, turned
from ..parts import numbers
from ..references import TIME_S, References
from ..state import ATTITUDE, MOTION, RATE
from .interface import ANGLE_WALK, RATE_WALKS, MotionModel, Walk
from .step import Sample, Step, arrive, set_column, set_identity

_SPANS = (1, 4, 16)  # samples; a gentle ramp shows only over many
_PLAIN_SIGMAS = 5.0
_PEAK_RATIO = 2.0


@internal
def propagate(start: Sample, end: Sample, constants: Array, q: Quaternion, x: Array, step: Step) -> None:
    rate, step_s = vector_at(x, RATE), end.references[TIME_S] - start.references[TIME_S]
    turn = scale(step_s, rate)
    arrive(step, turned(q, turn), rate)
    if step.transition.shape[1]:
        set_identity(step.transition)
        rotation = from_rotation_vector(turn)
        for j in range(3):
            set_column(step.transition, ATTITUDE + j, to_body(rotation, AXES[j]))
            set_column(step.transition, RATE + j, scale(step_s, right_jacobian_times(turn, AXES[j])))


class ConstantRate(MotionModel):
    name, kernel = "constant_rate", staticmethod(propagate)
    in_words = "constant rate"
    # Assumed. It has no physics and its walks may have any size, so a model that fits nearly as well is far likelier.
    prior_cost = 16.0
    searched = (1e-7, 2e-6, 3e-5, 4e-4, 5e-3, 6e-2)

    def walks(self) -> dict[str, Walk]:
        return RATE_WALKS | ANGLE_WALK

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        """It is widened through the manoeuvres that a gyro shows, and so can stay tight elsewhere."""
        walks = super().inputs(table, references)
        walks[:, RATE:MOTION] = _seen_walk(references.time_s, table, self.profile)
        return walks


def _seen_walk(time_s: Array, table: pd.DataFrame, profile: Profile) -> Array:
    """For each step and body axis, the density of a random walk of the rate that would make the change seen."""
    density = np.zeros((len(time_s), 3))
    readings = numbers(table, GYRO_COLUMNS)
    rows = np.flatnonzero(np.isfinite(readings).all(axis=1))
    if profile.gyro is None or len(rows) < 5:
        return density
    rates_rad_s = np.radians(readings[rows]) @ np.array(profile.gyro.to_body).T
    noise_rad_s = np.maximum(
        0.6 * np.median(np.abs(np.diff(rates_rad_s, 2, axis=0)), axis=0), np.radians(profile.gyro.noise_deg_s) / 2
    )
    # A spike is no manoeuvre, but a reading that stands out where its neighbours change too is the peak of one.
    usual_rad_s = running_median(rates_rad_s, 3)
    room_rad_s = _PEAK_RATIO * np.pad(np.linalg.norm(usual_rad_s[2:] - usual_rad_s[:-2], axis=1), 1)[:, None]
    room_rad_s = running_max(np.where(room_rad_s > _PEAK_RATIO * _PLAIN_SIGMAS * noise_rad_s.max(), room_rad_s, 0), 3)
    rates_rad_s = usual_rad_s + np.clip(rates_rad_s - usual_rad_s, -room_rad_s, room_rad_s)
    for span in _SPANS:
        change = np.zeros_like(rates_rad_s)
        middles = slice((span + 1) // 2, len(rows) - span // 2)
        change[middles] = rates_rad_s[span:] - rates_rad_s[:-span]
        plain = np.where(np.abs(change) > _PLAIN_SIGMAS * noise_rad_s, change**2 / span, 0)
        density[rows] = np.maximum(density[rows], running_max(plain, span + 2))
    density[rows] /= np.median(np.diff(time_s[rows]))
    # A step that ends on no gyro reading shares in the change up to the next one.
    return density[rows[np.minimum(np.searchsorted(rows, np.arange(len(time_s))), len(rows) - 1)]]
