"""Model the wheels, whose momentum drives a rigid body's motion."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ...mission.profile import Profile, wheel_column
from ...mission.sensors import Timed
from ...numerics.vectors import Array, unit_rows
from ...numerics.windows import running_max, running_median
from ..parameters import Parameters
from ..parts import Prior, Variables, numbers, timing_priors
from ..slopes import denoised, rates_of_change, white_noise
from ..state import ATTITUDE, MOTION, RATE
from ..timing import Timing, read_together
from .interface import Walk
from .manoeuvres import BEND_SHARE, manoeuvre_walks
from .step import GYRO_SHAPED, GYRO_SHAPES, SEEN_WALKS, SHAPED, SHAPES

# Assumed: the sigma of a stated inertia; and an unstated one over the body's, with its sigma as a multiple of itself.
_INERTIA_SIGMA, _TYPICAL_INERTIA_SHARE, _UNKNOWN_SIGMA = 0.05, 3e-4, 3.0
_SPIKE_RATIO = 5.0  # of the usual change from one reading to the next; the peak of a slew stands out by under two
_BRIEFEST_SLEW_S = 10.0  # assumed. Where a slew could fit between two readings, what looks like a spike may be one
_PLAIN_SIGMAS = 8.0  # of the noise; its own second differences seldom reach this
_FEWEST_READINGS, _ERROR_REACH = 3, 6
_CHANGE_WEIGHT = 0.2  # assumed: with the typical share, 2 % of a change of speed is not followed
# The share of a speed's second difference that the body's rate does not follow. Stale or coarse readings make it large.
WHEEL_SHARE, GYRO_SHARE = "wheel_walk_share", "gyro_walk_share"
WHEEL_WALKS = {
    WHEEL_SHARE: Walk(RATE, SHAPED, floor=0.01, typical=0.1),
    # The share of their noise that turns the body's predicted angle. A gyro leaves little of it.
    "wheel_angle_walk_share": Walk(ATTITUDE, SHAPED, floor=0.01, typical=1.0, bounded=True),
    # The share of the changes that a gyro shows which they do not explain. At one, they are of no use.
    GYRO_SHARE: Walk(RATE, GYRO_SHAPED, floor=0.002, typical=0.03),
}
_HOLE_STEPS = 3.5  # over a longer step, what the wheel did is not known
_HOLE_WALK = 1e-3  # rad/s^1.5: lets a slew hide in such a hole


class Wheels:
    """The profile's wheels. Each has three parameters: its momentum in body axes for a reading of one."""

    def __init__(self, profile: Profile, body_moment_kg_m2: float) -> None:
        self._profile, self._moment_kg_m2, self._priors = profile, body_moment_kg_m2, {}
        self.columns = [wheel_column(number, wheel) for number, wheel in enumerate(profile.wheels, 1)]
        self._settings = dict(zip(self.columns, profile.wheels, strict=True))
        self.timings = [read_together("wheels", profile.wheels, tells_smoothing=False)] if profile.wheels else []
        for number, wheel in enumerate(profile.wheels, 1):
            size = 1.0 if wheel.unit == "N m s" else wheel.inertia_kg_m2
            stated = size is not None and profile.body.inertia_kg_m2 is not None
            size = size or _TYPICAL_INERTIA_SHARE * body_moment_kg_m2
            share, axis = _INERTIA_SIGMA if stated else _UNKNOWN_SIGMA, np.array(wheel.axis or (0.0, 0.0, 0.0))
            sigmas = np.hypot(share * axis, math.radians(wheel.axis_sigma_deg)) if wheel.axis else max(share, 1.0)
            key = "per_n_m_s" if wheel.unit == "N m s" else "kg_m2"
            self._priors[f"wheel_{number}.momentum_{key}"] = Prior(size * axis, size * sigmas, searched=True)

    @staticmethod
    def rows_read(table: pd.DataFrame, profile: Profile) -> Array:
        """Return the rows in which any wheel has a reading."""
        return np.flatnonzero(np.isfinite(numbers(table, profile.columns_of(["wheels"]))).any(axis=1))

    def variables(self) -> Variables:
        return timing_priors(self.timings[0] if self.timings else Timing("wheels", [], Timed())) | self._priors

    def inputs(self, table: pd.DataFrame, time_s: Array) -> tuple[Array, Array]:
        """Return the walks that the wheels' noise and sampling give, and each wheel's speed and its slope.

        At every sample, the true speed is the first plus the slope times the latency and the time constant.
        """
        walks, filled = np.zeros((len(table), SEEN_WALKS)), np.zeros((len(table), len(self.columns), 2))
        latency_s = sum(each.stated.latency_s for each in self.timings)
        for number, (sent, prior) in enumerate(zip(numbers(table, self.columns).T, self._priors.values(), strict=True)):
            if len(rows := np.flatnonzero(np.isfinite(sent))) < _FEWEST_READINGS:
                continue
            taken_s, noise = time_s[rows] - latency_s, white_noise(sent[rows])
            readings = _without_spikes(sent[rows], noise)
            slope = np.interp(time_s, taken_s, rates_of_change(readings[:, None], taken_s)[:, 0])
            speed = np.interp(time_s, taken_s, denoised(readings, noise))
            filled[:, number] = np.column_stack([speed - latency_s * slope, slope])
            steps_s = np.diff(taken_s)
            step = np.clip(np.searchsorted(taken_s, time_s) - 1, 0, len(steps_s) - 1)
            rate_per_unit = np.hypot(prior.mean, prior.sigma) / self._moment_kg_m2
            densities = _densities(readings, sent[rows] - readings, noise, steps_s)
            for first, density in zip(range(0, GYRO_SHAPES, 3), densities, strict=True):
                walks[:, first : first + 3] += np.outer(density[step], rate_per_unit**2)
            outside = (time_s < taken_s[0] - steps_s[0]) | (time_s > taken_s[-1] + steps_s[-1])
            walks[outside | (steps_s > _HOLE_STEPS * np.median(steps_s))[step], RATE:MOTION] = _HOLE_WALK**2
        # A corner in a speed that the gyro does not show is the reading's own, and does not turn the body.
        if self.columns and (seen := manoeuvre_walks(self._profile, table, time_s)) is not None:
            walks[:, :RATE] = np.minimum(walks[:, :RATE], BEND_SHARE**2 * seen[:, SHAPES : SHAPES + RATE])
            walks[:, GYRO_SHAPES:] = seen[:, RATE:MOTION]
        return walks, filled.reshape(len(table), -1)

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        found = {}
        for group, wheel in zip(self._priors, self._settings.values(), strict=True):
            size = {} if wheel.unit == "N m s" else {"inertia_kg_m2": np.linalg.norm(parameters[group])}
            found[group.split(".")[0]] = {"column": wheel.column, "axis": unit_rows(parameters[group]), **size}
        return found


def _densities(readings: Array, spikes: Array, noise: float, steps_s: Array) -> tuple[Array, ...]:
    """Return each step's fixed walks of the angle and the rate, and then their shapes, in the reading's unit."""
    bend = np.pad(np.abs(np.diff(readings, 2)), 1, mode="edge")
    corner = BEND_SHARE * np.maximum(bend[:-1], bend[1:]) * (np.maximum(bend[:-1], bend[1:]) > _PLAIN_SIGMAS * noise)
    # A late, stale or coarse reading errs by about the second difference near it. A wrong inertia errs with the change.
    smooth = denoised(readings, noise)
    near = running_max(np.pad(np.abs(np.diff(smooth, 2)), (0, 1), mode="edge"), _ERROR_REACH)
    change = np.hypot(near, _CHANGE_WEIGHT * np.diff(smooth))
    hidden = np.maximum(spikes[:-1] ** 2, spikes[1:] ** 2) * (steps_s > _BRIEFEST_SLEW_S / 2)
    return corner**2 * steps_s, hidden / steps_s, noise**2 * steps_s, change**2 / steps_s


def _without_spikes(readings: Array, noise: float) -> Array:
    """Replace each reading that is far from the local median, for how fast the speed changes there, by that median."""
    usual = running_median(readings, 5)
    room = np.pad(running_median(np.abs(np.diff(readings)), 9), (0, 1), mode="edge") + noise + 1e-3 * np.ptp(usual)
    found = np.where(np.abs(readings - usual) > _SPIKE_RATIO * room, usual, readings)
    # On a slope a smaller one still shows, as second differences of s, -2 s and s. A corner has only the middle one.
    bends = np.pad(np.diff(found, 2), 2)
    sizes = np.minimum(*(-np.sign(bends[1:-1]) * side for side in (bends[:-2], bends[2:])))
    room = running_median(np.abs(bends[1:-1]), 15) + 2 * noise + 1e-3 * np.ptp(usual)
    peaks = np.abs(bends[1:-1]) == running_max(np.abs(bends[1:-1]), 3)
    return found + peaks * (sizes > _SPIKE_RATIO * room) * bends[1:-1] / 2
