"""Estimate a magnetometer's bias with no orbit, and so with no model of the field.

Two things are still known of the field's magnitude: it changes slowly, and in a low orbit it has a usual size. A body
that turns shows the bias through the first. The posterior is often curved or has two modes, so it is sampled, by
tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), and not linearised.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..estimation.parameters import Parameters, cholesky
from ..estimation.sensors.magnetometer import Magnetometer
from ..mission.profile import MAG_COLUMNS, Profile
from ..mission.sensors import COUNTS
from ..numerics.vectors import Array
from ..physics.field import TYPICAL_FIELD_NT
from ..physics.timescale import elapsed_s, to_ns
from .amendments import Changes
from .scales import WIDE_GAIN

ROUGH_SCALE = "with no orbit, the usual size of the field puts a count at roughly"
_WINDOW_S = 300.0  # over which the magnitude is a parabola in time
_MOST_SAMPLES, _FEWEST_SAMPLES, _SAMPLES_A_WINDOW = 200, 4, 20
_MOST_INDEPENDENT = 40  # no more residuals are independent, because the sensor's other errors repeat with each turn
_LEAST_MISFIT = 0.01  # of the field
_LOG_SIZE_SIGMA, _SIZE_MEMORY_S, _MOST_SIZES = 0.25, 1500.0, 6  # of the magnitude along a low orbit
_UNKNOWN_LOG_SIZE_SIGMA = 1.5  # for counts, about the readings' swing
_WILD = 4.0  # times the usual distance from the middle reading, or the field
_PARTICLES, _MOVES, _MOST_STAGES = 200, 3, 40


@dataclass(frozen=True)
class _Likelihood:
    """The likelihood of a magnetometer's bias, which is in units of the field's nominal size."""

    raw: Array
    trends: Array  # orthonormal columns that span each window's parabolas
    sizes: float  # how many independent magnitudes the readings hold
    gain_sigma: float
    level_sigma: float  # of the logarithm of the field's size, besides its change along the orbit

    @classmethod
    def of(cls, time_s: Array, raw: Array, gain_sigma: float, level_sigma: float) -> Self:
        random, windows = np.random.default_rng(0), (time_s - time_s[0]) // _WINDOW_S
        groups = np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(windows)) + 1)
        most = max(_SAMPLES_A_WINDOW, _MOST_SAMPLES // len(groups))
        groups = [
            np.sort(random.permutation(groups[k])[:most]) for k in random.permutation(len(groups))[:_MOST_SAMPLES]
        ]
        groups = groups[: np.searchsorted(np.cumsum([len(each) for each in groups]), _MOST_SAMPLES) + 1]
        rows, columns, first = np.concatenate(groups), [], 0
        for each in groups:
            basis = np.linalg.qr(np.vander((time_s[each] - time_s[each[0]]) / _WINDOW_S, 3))[0]
            columns.append(np.pad(basis, ((first, len(rows) - first - len(each)), (0, 0))))
            first += len(each)
        sizes = min(1 + np.minimum(np.diff(time_s) / _SIZE_MEMORY_S, 1).sum(), _MOST_SIZES)
        return cls(raw[rows], np.hstack(columns), sizes, gain_sigma, level_sigma)

    def cost(self, biases: Array) -> Array:
        """Return the negative log-likelihood of each bias.

        The noise's sigma, and the five terms of the gain that do not change its size, are integrated out.
        """
        x, y, z = self.raw.T[:, None] - biases.T[:, :, None]
        size = np.sqrt(x**2 + y**2 + z**2) + 1e-9
        level = np.log(size).mean(axis=1)
        cost = level**2 / (2 * (self.level_sigma**2 + _LOG_SIZE_SIGMA**2 / self.sizes))
        cost += self.sizes * np.log(size).var(axis=1) / (2 * _LOG_SIZE_SIGMA**2)
        freedom = len(self.raw) - self.trends.shape[1]
        if not freedom:
            return cost
        shapes = [(x**2 - y**2) / 2**0.5, (x**2 + y**2 - 2 * z**2) / 6**0.5, x * y, x * z, y * z]
        terms = np.stack([*(self.gain_sigma * each / size for each in shapes), size], axis=1)
        flat = terms.reshape(-1, len(self.raw))
        terms = (flat - flat @ self.trends @ self.trends.T).reshape(terms.shape)
        products, independent = terms @ terms.swapaxes(1, 2) / freedom, min(freedom, _MOST_INDEPENDENT)
        by_gains, by_size, misfit = products[:, :5, :5], products[:, :5, 5:], _LEAST_MISFIT**2 + products[:, 5, 5]
        for _ in range(2):  # the gain's terms, in their sigmas, and the noise that they leave depend on each other
            weight = independent / misfit[:, None, None]
            normal = weight * by_gains + np.eye(5)
            gains = np.linalg.solve(normal, weight * by_size)
            explained = np.sum(gains * (2 * by_size - by_gains @ gains), axis=(1, 2))
            misfit = _LEAST_MISFIT**2 + products[:, 5, 5] - explained
        return cost + (independent * np.log(misfit) + np.sum(gains**2, axis=(1, 2)) + np.linalg.slogdet(normal)[1]) / 2


def _sampled(likelihood: _Likelihood, mean: Array, covariance: Array) -> Array:
    """Return draws from the bias's posterior under this Gaussian prior, the likeliest first."""
    random, precision = np.random.default_rng(0), np.linalg.inv(covariance)

    def prior_cost(biases: Array) -> Array:
        return np.sum((biases - mean) @ precision * (biases - mean), axis=1) / 2

    biases = mean + random.standard_normal((_PARTICLES, 3)) @ cholesky(covariance).T
    cost, power = likelihood.cost(biases), 0.0
    for _ in range(_MOST_STAGES):
        step = 1 - power
        while (weights := np.exp(-step * (cost - cost.min()))).sum() ** 2 < _PARTICLES / 2 * np.sum(weights**2):
            step *= 0.8
        kept, power = random.choice(_PARTICLES, _PARTICLES, p=weights / weights.sum()), power + step
        biases, cost = biases[kept], cost[kept]
        for _ in range(_MOVES):  # Metropolis steps along the differences between particles
            apart = biases[random.permutation(_PARTICLES)] - biases[random.permutation(_PARTICLES)]
            moved = biases + apart * random.choice([0.1, 0.4, 1.0], (_PARTICLES, 1))
            moved_cost = likelihood.cost(moved)
            gain = power * (cost - moved_cost) + prior_cost(biases) - prior_cost(moved)
            taken = gain > -random.exponential(size=_PARTICLES)
            biases[taken], cost[taken] = moved[taken], moved_cost[taken]
        if power >= 1 - 1e-9:
            break
    return biases[np.argsort(cost + prior_cost(biases))]


def _readings(time_s: Array, raw: Array, field: float) -> tuple[Array, Array]:
    """Return the times and values of the readings that are complete, not all zero, and not gross outliers."""
    rows = np.flatnonzero(np.isfinite(raw).all(axis=1) & raw.any(axis=1))
    if len(rows):
        away = np.linalg.norm(raw[rows] - np.median(raw[rows], axis=0), axis=1)
        rows = rows[away <= _WILD * max(np.quantile(away, 0.8), field)]
    return time_s[rows], raw[rows]


def fit_bias(table: pd.DataFrame, profile: Profile, prior: Parameters) -> Parameters:
    """Return the parameters with the bias at its posterior mode, and the whole posterior's covariance about that."""
    bias = prior.indices("magnetometer.bias")
    if not len(bias) or not (free := prior.sigmas[bias] > 0).any():
        return prior
    sensor = Magnetometer.of(profile)[0]
    raw_nt = sensor.field_sensor_nt(sensor.inputs(table), prior)
    time_s, raw_nt = _readings(elapsed_s(to_ns(table["time"])), raw_nt, TYPICAL_FIELD_NT)
    if len(time_s) < _FEWEST_SAMPLES:
        return prior
    gain_sigmas = prior.sigma("magnetometer.gain")[:3]
    # A wide prior of the gain stands for an unknown scale, which all three axes share.
    gain_sigma = min(float(gain_sigmas.max()), type(sensor.settings).model_fields["gain_sigma"].default)
    likelihood = _Likelihood.of(time_s, raw_nt / TYPICAL_FIELD_NT, gain_sigma, float(gain_sigmas.max()))
    covariance = (prior.covariance[np.ix_(bias, bias)] + np.eye(3)) / TYPICAL_FIELD_NT**2
    changes_nt = TYPICAL_FIELD_NT * _sampled(likelihood, np.zeros(3), covariance)[:, free]
    about_mode = changes_nt - changes_nt[0]
    found = about_mode.T @ about_mode / len(about_mode) + np.eye(free.sum())
    return prior.updated(bias[free], prior.mean[bias[free]] + changes_nt[0], found)


def rough_scale(table: pd.DataFrame, profile: Profile) -> tuple[Changes, tuple[str, ...]]:
    """Find the scale that gives the field its usual size, for readings in counts of no stated size.

    Return it as changes to the profile, with the finding in words.
    """
    settings = profile.magnetometer
    if settings is None or settings.unit != COUNTS or settings.scale:
        return {}, ()
    time_s, raw = _readings(elapsed_s(to_ns(table["time"])), table.reindex(columns=MAG_COLUMNS).to_numpy(), 0.0)
    if len(time_s) < _FEWEST_SAMPLES or not (swing := float(np.linalg.norm(raw.std(axis=0)))):
        return {}, ()
    likelihood = _Likelihood.of(time_s, raw / swing, settings.gain_sigma, _UNKNOWN_LOG_SIZE_SIGMA)
    reach = math.hypot(np.linalg.norm(raw.mean(axis=0)) / swing, 1)
    biases = swing * _sampled(likelihood, np.zeros(3), reach**2 * np.eye(3))
    size = np.median(np.linalg.norm(swing * likelihood.raw - biases[:, None], axis=2))
    scale = float(f"{TYPICAL_FIELD_NT / size:.2g}")
    changes = {f"magnetometer.{key}": value for key, value in {"scale": scale, **WIDE_GAIN}.items()}
    return changes, (f"{ROUGH_SCALE} {scale:g} nT; the rate across the field does not depend on that",)
