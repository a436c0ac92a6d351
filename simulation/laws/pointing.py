"""Three-axis control that holds nadir, the Sun or the stars in turn. The law is assumed, and sees the truth."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat
from scipy.spatial.transform import Rotation

from ...mission.schema import Triple
from ...numerics.vectors import Array
from ...physics.rotations import turn_between
from ..scatter import slow_waves
from .interface import Command, Law, Situation, Spacecraft, cross, length, unit
from .slew import RateLimited

_OBSERVER_GAIN = 0.5  # a period; it stays stable with an inertia that is a third off
_LEFT_TO_TURN = np.polynomial.Polynomial([1, 0, 0, -10, 15, -6])  # the rate and the acceleration are zero at both ends


class Pointing(RateLimited):
    name: Literal["pointing"]
    targets: Annotated[tuple[Literal["nadir", "sun", "inertial"], ...], Field(min_length=1)] = ("nadir",)
    dwell_s: PositiveFloat = 1500.0  # on each, slew included
    turn_deg: Triple = (0, 0, 0)  # a rotation vector, from the target's axes to the body's
    wander_deg: NonNegativeFloat = 0.0  # the slow error of the attitude that it is steered by, RMS an axis
    slew_s: PositiveFloat | None = None  # each slew is planned to last this long, with the least jerk
    unloading_per_s: NonNegativeFloat = 0.0  # coils take out this share of the wheels' momentum across the field

    def target(self, now: Situation, dwell: int) -> tuple[Rotation, Array]:
        """The axes, and their rate in GCRS. Z is to nadir or away from the Sun, and Y against the orbit's normal."""
        name, position = self.targets[dwell % len(self.targets)], now.position_gcrs_km
        if name == "inertial":
            return Rotation.identity(), np.zeros(3)
        orbit_rate = cross(position, now.velocity_gcrs_km_s) / (position @ position)
        z = unit(-position if name == "nadir" else -now.sun_gcrs)
        x = unit(cross(z, orbit_rate))
        return Rotation.from_matrix(np.array([x, cross(z, x), z]).T), orbit_rate * (name == "nadir")

    def begin(self, scenario: Spacecraft, rng: np.random.Generator) -> Law:
        inertia, largest = np.array(scenario.inertia_kg_m2), scenario.actuators.max_torque_n_m
        wander_deg = slow_waves(self.wander_deg, rng)
        # The torque that it did not ask for, chiefly the wheels' w x h, is told from the change of the rate.
        expected, unasked_n_m = None, np.zeros(3)

        turns_rad: dict[int, Array] = {}  # by the dwell's number: from its target to the one before, as it begins

        def planned(now: Situation) -> tuple[Rotation, Array, Array]:
            """The axes to follow, with their rate and their angular acceleration in GCRS."""
            dwell, since_s = int(now.time_s / self.dwell_s), now.time_s % self.dwell_s
            axes, rate_gcrs = self.target(now, dwell)
            if not (dwell and self.slew_s and since_s < self.slew_s):
                return axes, rate_gcrs, np.zeros(3)
            turn_rad = turns_rad.setdefault(dwell, (axes.inv() * self.target(now, dwell - 1)[0]).as_rotvec())
            share, turn_gcrs = since_s / self.slew_s, axes.apply(turn_rad)
            return (
                axes * Rotation.from_rotvec(_LEFT_TO_TURN(share) * turn_rad),
                rate_gcrs + _LEFT_TO_TURN.deriv()(share) / self.slew_s * turn_gcrs,
                _LEFT_TO_TURN.deriv(2)(share) / self.slew_s**2 * turn_gcrs,
            )

        def law(now: Situation) -> Command:
            nonlocal expected, unasked_n_m
            momentum = inertia @ now.rate_rad_s
            if expected is not None:
                unasked_n_m = unasked_n_m + _OBSERVER_GAIN * (momentum - expected) / now.period_s
            axes, rate_gcrs, acceleration_gcrs = planned(now)
            aim = axes * Rotation.from_rotvec(self.turn_deg + wander_deg(np.array([now.time_s]))[0], degrees=True)
            error = np.array(turn_between(tuple(now.quaternion.tolist()), tuple(aim.as_quat().tolist())))
            acceleration = self.acceleration_rad_s2(error, now.rate_rad_s - now.in_body(rate_gcrs), now.period_s)
            acceleration = acceleration + now.in_body(acceleration_gcrs)
            torque_n_m = np.clip(inertia @ acceleration - unasked_n_m, -largest, largest)
            expected = momentum + (torque_n_m + unasked_n_m) * now.period_s
            return Command(self._unloading_a_m2(now), torque_n_m, pointing_error_rad=length(error))

        return law

    def _unloading_a_m2(self, now: Situation) -> Array:
        """The cross-product law, m = k h x B / |B|^2."""
        if not self.unloading_per_s:
            return np.zeros(3)
        field_t = 1e-9 * now.field_body_nt
        return self.unloading_per_s * cross(now.wheel_momentum_n_m_s, field_t) / (field_t @ field_t)
