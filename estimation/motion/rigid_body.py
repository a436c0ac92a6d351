"""Model a rigid body under the torques of `euler.py`, with a white angular acceleration for those that it lacks."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ...mission.profile import COIL_COLUMNS, Profile
from ...numerics.vectors import Array
from ...physics.field import TYPICAL_FIELD_NT
from ..parameters import Parameters, is_positive_definite, symmetric, upper_triangle
from ..parts import Prior, Variables, held
from ..references import References
from ..state import LONGEST_STEP_S, MOTION, RATE
from ..timing import Timing
from .euler import propagate
from .interface import ANGLE_WALK, RATE_WALKS, MotionModel, Walk
from .wheels import WHEEL_WALKS, Wheels

INERTIA_GROUP, CHANGED_INERTIA_GROUP = "body.inertia_kg_m2", "body.changed_inertia_kg_m2"
# The motion shows only ratios, so a body that is not described starts as a sphere of a CubeSat's size.
_UNKNOWN_MOMENT_KG_M2, _UNKNOWN_SIGMA_PERCENT, _UNKNOWN_DIPOLE_A_M2 = 0.01, 30.0, 0.1
_DAMPING_PER_KG_M2 = 2e5  # would stop a tumble within an hour, as a B-dot law does
_SUNLIT_SHARE = 0.3  # of the stray dipole: that of the panels' currents
_COIL_SIGMA = 0.25  # assumed: a coil is off for part of each cycle, and samples of its command may beat against that
# Assumed: the time in which the field along a rod moves by its coercivity, and that for which its torque keeps one way.
_SLIDING_S, _ONE_WAY_S = 90.0, 15.0


class RigidBody(MotionModel):
    name, kernel = "rigid_body", staticmethod(propagate)
    in_words, is_dynamic, later_parameters = "rigid body", True, ("coils.",)
    searched = (5e-6, 1e-4, 3e-3)
    inertia_group = INERTIA_GROUP

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        self.memory = 2 * len(profile.body.rods)
        self._inertia = np.array(profile.body.inertia_kg_m2 or _UNKNOWN_MOMENT_KG_M2 * np.eye(3))
        self._wheels = Wheels(profile, float(np.trace(self._inertia)) / 3)

    def variables(self) -> Variables:
        """Return the priors of the body, the coils and the wheels.

        Sigmas that the profile has no key for are assumed, and wide.
        """
        body, moments = self.profile.body, np.diag(self._inertia)
        known, magnet = body.inertia_kg_m2 is not None, math.hypot(*body.dipole_a_m2)
        stray = 0.1 * moments.mean() ** 0.5  # a satellite with no magnet still has a dipole, which grows with its size
        dipole_sigma = math.hypot(0.05 * magnet, stray) if known else math.hypot(magnet, _UNKNOWN_DIPOLE_A_M2)
        if body.dipole_sigma_a_m2 is not None:
            dipole_sigma = body.dipole_sigma_a_m2
        rods = bool(body.rods)  # eddy and panel currents are negligible beside rods and their magnet
        return {
            "body.dipole_a_m2": Prior(body.dipole_a_m2, dipole_sigma, searched=True),
            self.inertia_group: self._inertia_prior(),
            "body.rod_strength": Prior(1, rods * body.rods_sigma_percent / 100, searched=True),
            "body.rod_coercivity": Prior(1, rods * 0.3),
            "body.drag_moment_n_m": Prior(np.zeros(3), 1e-6 * moments.mean() ** 0.6, searched=True),
            "body.damping_n_m_s_t2": Prior(0, (not rods) * _DAMPING_PER_KG_M2 * moments.mean(), searched=True),
            "body.sunlit_dipole_a_m2": Prior(np.zeros(3), (not rods) * _SUNLIT_SHARE * min(stray, dipole_sigma)),
            "coils.strength": Prior(1, _COIL_SIGMA * (self.profile.coils is not None), searched=True),
            **self._wheels.variables(),
        }

    def _inertia_prior(self) -> Prior:
        body, moments = self.profile.body, np.diag(self._inertia)
        share = (_UNKNOWN_SIGMA_PERCENT if body.inertia_kg_m2 is None else body.inertia_sigma_percent) / 100
        return Prior(
            upper_triangle(self._inertia), share * upper_triangle(np.outer(moments, moments)) ** 0.5, searched=True
        )

    def timings(self) -> list[Timing]:
        return self._wheels.timings

    def admits(self, parameters: Parameters) -> bool:
        return is_positive_definite(parameters[self.inertia_group])

    def walks(self) -> dict[str, Walk]:
        """Return the rate walks, and with wheels their walks too.

        An error in the wheels' speeds is one of the body's rate, and so a walk of its angle.
        """
        return RATE_WALKS | (ANGLE_WALK | WHEEL_WALKS if self.profile.wheels else {})

    def walk_shape(self, parameters: Parameters) -> Array:
        """Return sizes inverse to the moments of inertia, because the same unknown torque turns a light axis more."""
        moments = np.abs(parameters[self.inertia_group][:3])
        return moments.mean() / moments

    def constants(self, references: References) -> Array:
        return np.ravel([rod.as_row() for rod in self.profile.body.rods])

    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        walks, wheels = self._wheels.inputs(table, references.time_s)
        walks[:, RATE:MOTION] += self._unknown_lag_walks(references.time_s)
        return np.hstack([walks, np.nan_to_num(held(table, COIL_COLUMNS)), wheels])

    def _unknown_lag_walks(self, time_s: Array) -> Array:
        """Return the rate walks' densities that cover the rods' unknown lag.

        At the start and after a gap it is not known, until the turning field has made them slide.
        """
        lags_a_m2 = [math.prod(rod.as_row()[3:]) for rod in self.profile.body.rods]
        acceleration_rad_s2 = np.linalg.norm(lags_a_m2) * 1e-9 * TYPICAL_FIELD_NT / 3**0.5 / np.diag(self._inertia)
        opened_s = np.maximum.accumulate(np.where(np.diff(time_s, prepend=-np.inf) > LONGEST_STEP_S, time_s, -np.inf))
        return np.outer(np.exp((opened_s - time_s) / _SLIDING_S), acceleration_rad_s2**2 * _ONE_WAY_S)

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        body = {"body": _principal_axes(parameters)} if parameters.sigma(INERTIA_GROUP).any() else {}
        return body | self._wheels.describe(parameters)


class ChangedBody(RigidBody):
    """The same satellite on the other side of a deployment. Its inertia starts as a sphere of the profile's size."""

    name, in_words, inertia_group = "changed_body", "rigid body with another inertia", CHANGED_INERTIA_GROUP

    def _inertia_prior(self) -> Prior:
        moment = np.diag(self._inertia).max()
        sigma = self.profile.body.inertia_changes * moment * _UNKNOWN_SIGMA_PERCENT / 100
        return Prior(upper_triangle(moment * np.eye(3)), sigma, searched=True)

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        return {}


def _principal_axes(found: Parameters) -> dict[str, Any]:
    """Return the inertia's ratios and principal axes, with their sigmas.

    The motion shows the ratios of the moments and their axes; the scale of the tensor rests on the priors.
    """
    span = found.groups[INERTIA_GROUP]
    moments, axes = np.linalg.eigh(symmetric(found.mean[span]))

    def slope(i: int, j: int) -> Array:
        """Return the gradient of axis i . J . axis j by the six entries of J."""
        outer = np.outer(axes[:, i], axes[:, j])
        return upper_triangle(outer + outer.T - np.diag(np.diag(outer)))

    def sigma(gradient: Array) -> float:
        return math.sqrt(max(float(gradient @ found.covariance[span, span] @ gradient), 0))

    ratios = moments[:2] / moments[2]
    turns = [sigma(slope(i, j)) / max(moments[j] - moments[i], 1e-12) for i, j in ((1, 2), (0, 2), (0, 1))]
    return {
        "inertia_ratios": ratios,
        "inertia_ratios_sigma": [sigma(slope(i, i) - ratios[i] * slope(2, 2)) / moments[2] for i in range(2)],
        "principal_axes": axes.T,
        "principal_axes_sigma_deg": np.minimum(np.degrees(turns), 90),
    }
