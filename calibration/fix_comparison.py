"""Measure how well a star tracker's fixes predict another sensor's readings, with no fit of the motion."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from ..estimation.parameters import Parameters
from ..estimation.problem import SHORTEST_GAP_S, Problem
from ..estimation.quality.thresholds import FEWEST_FOR_ANY
from ..estimation.references import FIELD_RATE_NT_S
from ..estimation.search.sun_observations import sun_observations
from ..estimation.sensors.magnetometer import Magnetometer
from ..numerics.vectors import Array
from ..physics.rotations import angles_between_rad

MOST_ROWS = 300
_INDEPENDENT_S = 60.0  # readings that are closer than this share the errors of the field's model and of earthshine
_LARGEST_STEP_RAD = 1.0  # between two fixes that are joined by a steady turn
_LEAST_MISS = 1e-4  # of a sensor's spread, so that rounding decides nothing
_OUTLIER_MEDIANS = 3.0  # a longer miss than this is taken for a wrong fix or a spike
_TYPICAL_QUANTILE = 0.9  # high, because a satellite that slews now and then shows its spread in few rows


class OtherReadings(NamedTuple):
    """One sensor's readings in body axes, with NaN where it has none."""

    body: Array
    gcrs: Array | None = None  # the vector that it reads; None for a rate in rad/s
    field_rate_gcrs: Array | None = None  # for a magnetometer, in nT/s


def other_readings(problem: Problem, guess: Parameters) -> list[OtherReadings]:
    """Return the readings of the sensors other than the trackers, magnetometers first.

    Faces serve where nothing else reads a direction.
    """
    references, fields, directions, rates = problem.references, [], [], []
    for sensor in problem.sensors:
        inputs = problem.inputs(sensor)
        if isinstance(
            sensor, Magnetometer
        ):  # not as a unit vector, so that a bias which is not yet known stays constant
            field_nt = sensor.field_body_nt(inputs, guess)
            fields.append(OtherReadings(field_nt, references.field_gcrs_nt, references.vectors(FIELD_RATE_NT_S)))
        elif (rates_rad_s := sensor.rates_rad_s(inputs, guess)) is not None:
            rates.append(OtherReadings(rates_rad_s))
        elif sensor.senses == "sun" and (observation := sensor.vector_observation(inputs, guess, references)):
            directions.append(OtherReadings(*observation))
    return (fields + directions or [OtherReadings(*each) for each in sun_observations(problem, guess).values()]) + rates


@dataclass(frozen=True)
class FixComparison:
    """A subset of another sensor's rows, each with the star fixes before and after it."""

    other: OtherReadings
    time_s: Array
    rows: Array
    before: Array
    after: Array

    @classmethod
    def of(cls, other: OtherReadings, time_s: Array, quaternions: Array) -> Self | None:
        """Build the comparison, or return None if too few readings are at a fix or between two close ones."""
        rows, fixes = (np.flatnonzero(np.isfinite(each).all(axis=1)) for each in (other.body, quaternions))
        if len(fixes) < 2:
            return None
        place = np.clip(np.searchsorted(fixes, rows), 1, len(fixes) - 1)
        before, after = fixes[place - 1], fixes[place]
        joined = (before <= rows) & (rows <= after) & (time_s[after] - time_s[before] <= SHORTEST_GAP_S)
        joined &= angles_between_rad(quaternions[before], quaternions[after]) < _LARGEST_STEP_RAD
        usable = np.flatnonzero(joined | (np.isin(rows, fixes) & (other.gcrs is not None)))
        usable = usable[:: len(usable) // MOST_ROWS + 1]
        enough = len(usable) >= 2 * FEWEST_FOR_ANY
        return cls(other, time_s, rows[usable], before[usable], after[usable]) if enough else None

    @property
    def fix_rows(self) -> Array:
        return np.union1d(self.before, self.after)

    @property
    def independent(self) -> int:
        """Return roughly how many independent numbers are compared."""
        return 3 * len(np.unique(self.time_s[self.rows] // _INDEPENDENT_S))

    def unexplained(self, quaternions: Array) -> Array:
        """Return the typical residual over the readings' spread: after a bias alone, and after any linear map."""
        attitudes, predicted = self._motion(quaternions)
        if self.other.gcrs is not None:
            predicted = attitudes.inv().apply(self.other.gcrs[self.rows])
        read, terms = self.other.body[self.rows], np.column_stack([predicted, np.ones(len(predicted))])
        kept = _inliers(read - predicted)
        mapped = terms @ np.linalg.lstsq(terms[kept], read[kept], rcond=None)[0]
        typical = np.quantile([_from_median(read - each) for each in (predicted, mapped, 0)], _TYPICAL_QUANTILE, axis=1)
        return np.maximum(typical[:2] / (typical[2] or math.inf), _LEAST_MISS)

    def frame_error_rad(self, quaternions: Array) -> Array:
        """Return the small rotation vector in GCRS that, added to every fix, best fits a magnetometer's readings.

        It is found by least squares, together with the magnetometer's bias, gain and mounting, and the clock's offset.
        """
        assert self.other.gcrs is not None and self.other.field_rate_gcrs is not None
        to_body, field_nt = self._motion(quaternions)[0].inv(), self.other.gcrs[self.rows]
        predicted_nt, ones = to_body.apply(field_nt), np.ones((len(field_nt), 1))
        terms = [to_body.apply(np.cross(field_nt, axis)) for axis in np.eye(3)]
        terms.append(to_body.apply(self.other.field_rate_gcrs[self.rows]))
        terms += [np.outer(column, axis) for column in np.hstack([predicted_nt, ones]).T for axis in np.eye(3)]
        miss_nt = self.other.body[self.rows] - predicted_nt
        kept = _inliers(miss_nt)
        return np.linalg.lstsq(
            np.stack(terms, axis=-1)[kept].reshape(-1, len(terms)), miss_nt[kept].ravel(), rcond=None
        )[0][:3]

    def _motion(self, quaternions: Array) -> tuple[Rotation, Array]:
        """Return the attitude and the rate in rad/s at each row, on a steady turn between its two fixes."""
        start, first_s = Rotation.from_quat(quaternions[self.before]), self.time_s[self.before, None]
        turns_rad = (start.inv() * Rotation.from_quat(quaternions[self.after])).as_rotvec()
        rates_rad_s = turns_rad / (self.time_s[self.after, None] - first_s)
        return start * Rotation.from_rotvec(rates_rad_s * (self.time_s[self.rows, None] - first_s)), rates_rad_s


def _from_median(vectors: Array) -> Array:
    return np.linalg.norm(vectors - np.median(vectors, axis=0), axis=1)


def _inliers(misses: Array) -> Array:
    lengths = _from_median(misses)
    return lengths <= _OUTLIER_MEDIANS * np.median(lengths)
