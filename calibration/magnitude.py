"""Make a first guess at a magnetometer's bias and gain from the field's known magnitude. It needs no attitude."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..estimation.parameters import Parameters, cholesky, symmetric
from ..estimation.problem import Problem
from ..estimation.sensors.magnetometer import Magnetometer
from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array

_MOST_SAMPLES, _FEWEST_SAMPLES = 1500, 4
_MEMORY_S, _WHITE_READINGS = 300.0, 10  # residuals closer in time count as one, besides a few for the sensor's turning
_LEAST_MISFIT_NT = 150.0
_CAUCHY_SIGMAS = 3.0
_WILD = 4.0  # fields from the middle reading. No turn swings it by over two, and a long spell out there drags any fit
_RIVAL_COST = 12.0
_MOST_STEPS, _SETTLED_COST = 60, 1e-3


@dataclass(frozen=True)
class Magnitudes:
    """A subset of one magnetometer's complete readings, each with the magnitude that it should have."""

    sensor: Magnetometer
    rows: Array
    time_s: Array
    inputs: Array
    model_nt: Array

    @classmethod
    def of(cls, problem: Problem, sensor: Magnetometer | None = None, most: int = _MOST_SAMPLES) -> Self:
        sensor = sensor or problem.magnetometer
        assert sensor
        model_nt = np.linalg.norm(problem.references.field_gcrs_nt, axis=1)
        return cls.drawn(sensor, problem.time_s, problem.inputs(sensor), model_nt, most)

    @classmethod
    def drawn(cls, sensor: Magnetometer, time_s: Array, inputs: Array, model_nt: Array, most: int) -> Self:
        """Choose up to `most` complete readings, less gross outliers.

        They are drawn at random, because even steps can beat against a spin.
        """
        rows = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(inputs).all(axis=1)))[:most])
        if len(rows):
            away_nt = np.linalg.norm(inputs[rows, :3] - np.median(inputs[rows, :3], axis=0), axis=1)
            rows = rows[away_nt <= _WILD * max(np.median(away_nt), np.median(model_nt))]
        return cls(sensor, rows, time_s[rows], inputs[rows], model_nt[rows])

    @property
    def independent(self) -> float:
        return min(len(self.rows), _WHITE_READINGS + np.minimum(np.diff(self.time_s), _MEMORY_S).sum() / _MEMORY_S)

    def scaled(self, factor: float) -> Self:
        return replace(self, inputs=np.hstack([factor * self.inputs[:, :3], self.inputs[:, 3:]]))

    def linearised(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the calibrated magnitudes, and their derivatives by all the parameters."""
        name, field_nt = self.sensor.name, self.sensor.field_sensor_nt(self.inputs, parameters)
        size_nt = np.maximum(np.linalg.norm(field_nt, axis=1), 1e-9)
        by_raw = field_nt / size_nt[:, None] @ np.linalg.inv(symmetric(parameters[f"{name}.gain"]))
        slopes = np.zeros((len(size_nt), len(parameters.mean)))
        slopes[:, parameters.groups[f"{name}.bias_nt"]] = -by_raw
        across = by_raw[:, [0, 0, 1]] * field_nt[:, [1, 2, 2]] + by_raw[:, [1, 2, 2]] * field_nt[:, [0, 0, 1]]
        slopes[:, parameters.groups[f"{name}.gain"]] = -np.hstack([by_raw * field_nt, across])
        by_regressor = -self.inputs[:, 3:, None] * by_raw[:, None]
        slopes[:, parameters.indices(f"{name}.nt_per_")] = by_regressor.reshape(len(size_nt), -1)
        return size_nt, slopes

    def misses(self, parameters: Parameters) -> tuple[Array, Array]:
        """Return the residuals of the magnitudes, and their derivatives.

        They are in the readings' own scale, so that a huge gain cannot shrink them.
        """
        name, (size_nt, slopes) = self.sensor.name, self.linearised(parameters)
        read_nt = self.sensor.field_sensor_nt(self.inputs, parameters) @ symmetric(parameters[f"{name}.gain"])
        length_nt, excess = np.maximum(np.linalg.norm(read_nt, axis=1), 1e-9), 1 - self.model_nt / size_nt
        slopes *= (length_nt * self.model_nt / size_nt**2)[:, None]
        by_raw = read_nt * (excess / length_nt)[:, None]
        slopes[:, parameters.groups[f"{name}.bias_nt"]] -= by_raw
        by_regressor = self.inputs[:, 3:, None] * by_raw[:, None]
        slopes[:, parameters.indices(f"{name}.nt_per_")] -= by_regressor.reshape(len(size_nt), -1)
        return length_nt * excess, slopes


class MagnitudeFit(NamedTuple):
    parameters: Parameters
    cost: float  # the negative logarithm of the marginal likelihood
    misfit_nt: float
    shortfall: float = 0.0  # the cost above that of a fit down to the noise, at the prior's mean


def fit_magnitude(data: Magnitudes, prior: Parameters, least_misfit_nt: float = _LEAST_MISFIT_NT) -> list[MagnitudeFit]:
    """Fit the bias and gain to the field's magnitude, and return the likeliest fit followed by any rival.

    A field that stays in one plane of the sensor fits its mirror image too.

    The sigmas are generous, as a start for the joint fit with the attitude.
    """
    free = prior.indices(*(f"{data.sensor.name}.{key}" for key in ("bias", "gain", "nt_per_")))
    free = free[prior.sigmas[free] > 0]
    if len(data.rows) < _FEWEST_SAMPLES or not len(free):
        return [MagnitudeFit(prior, 0.0, least_misfit_nt)]
    root, bias = cholesky(prior.covariance[np.ix_(free, free)]), prior.groups[f"{data.sensor.name}.bias_nt"]
    descents = []
    for bias_nt in _starting_biases(data.inputs[:, :3], data.model_nt, prior.mean[bias]):
        change = np.zeros(len(prior.mean))
        change[bias] = bias_nt - prior.mean[bias]
        start = np.clip(np.linalg.solve(root, change[free]), -30, 30)
        descents.append(_Descent(data, prior, free, root, least_misfit_nt).run(start))
    kept: list[_Descent] = []
    for each in sorted(descents, key=lambda each: each.cost):
        apart = all((each.z - other.z) @ other.information @ (each.z - other.z) > 9 for other in kept)
        if not kept or (apart and each.cost < kept[0].cost + _RIVAL_COST):
            kept.append(each)
    return [each.result() for each in kept[:2]]


@dataclass
class _Descent:
    """A Gauss-Newton descent on a Cauchy loss. The parameters are the prior's mean + root z."""

    data: Magnitudes
    prior: Parameters
    free: Array
    root: Array
    least_misfit_nt: float

    def run(self, z: Array) -> Self:
        self.z, (miss_nt, slopes) = z, self._at(z)
        share = self.data.independent / len(miss_nt)
        for _ in range(_MOST_STEPS):
            self.misfit_nt = max(robust_sigma(miss_nt), self.least_misfit_nt)
            weights = share / (self.misfit_nt**2 + (miss_nt / _CAUCHY_SIGMAS) ** 2)
            self.information = slopes.T * weights @ slopes + np.eye(len(z))
            step, before = (
                -np.linalg.solve(self.information, slopes.T @ (weights * miss_nt) + self.z),
                self._loss(self.z, miss_nt),
            )
            for length in (1.0, 0.3, 0.1, 0.0):
                miss_nt, slopes = self._at(self.z + length * step)
                if (after := self._loss(self.z + length * step, miss_nt)) <= before:
                    break
            self.z = self.z + length * step
            if before - after < _SETTLED_COST:
                break
        self.cost = after + self.data.independent * math.log(self.misfit_nt)
        return self

    def result(self) -> MagnitudeFit:
        covariance = self.root @ np.linalg.inv(self.information) @ self.root.T
        found = self.prior.updated(self.free, self.prior.mean[self.free] + self.root @ self.z, covariance)
        shortfall = self.data.independent * math.log(self.misfit_nt / self.least_misfit_nt) + float(self.z @ self.z) / 2
        return MagnitudeFit(found, self.cost + np.linalg.slogdet(self.information)[1] / 2, self.misfit_nt, shortfall)

    def _at(self, z: Array) -> tuple[Array, Array]:
        mean = self.prior.mean.copy()
        mean[self.free] += self.root @ z
        miss_nt, slopes = self.data.misses(replace(self.prior, mean=mean))
        return miss_nt, slopes[:, self.free] @ self.root

    def _loss(self, z: Array, miss_nt: Array) -> float:
        each = _CAUCHY_SIGMAS**2 / 2 * np.log1p((miss_nt / (_CAUCHY_SIGMAS * self.misfit_nt)) ** 2)
        return float(self.data.independent * each.mean() + z @ z / 2)


def _starting_biases(raw_nt: Array, magnitude_nt: Array, prior_nt: Array) -> list[Array]:
    """Return the biases to start from.

    They are the prior, the middle of the readings, and a point to either side of their flattest direction.
    """
    middle = np.median(raw_nt, axis=0)
    distance = np.linalg.norm(raw_nt - middle, axis=1)
    inliers = raw_nt[distance <= 3 * np.quantile(distance, 0.8)]
    flattest = np.linalg.eigh(np.cov(inliers.T))[1][:, 0]
    typical_nt = np.median(magnitude_nt)
    height = math.sqrt(max(typical_nt**2 - np.median(distance) ** 2, (0.3 * typical_nt) ** 2))
    return [prior_nt, middle, middle + height * flattest, middle - height * flattest]
