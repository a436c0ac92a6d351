"""The Sun's direction from one sample of several faces: its posterior over a grid on the sphere.

Given the direction, the readings over their full scales are a mixture of Gaussians. Their means and covariances hold
each face's response and the earthshine of a low orbit, averaged over where the Earth may be. A regulator may also have
cut all the panels' currents by one unknown factor. A missing face needs no rule: it leaves a broad posterior.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...mission.sensors import Panel, SunSensor
from ...numerics.vectors import Array, perpendicular_pair, sunflower, unit_rows
from ...physics.albedo import MEAN_ALBEDO, earthshine_gcrs, earthshine_table
from ...physics.sensors import TYPICAL_ANGULAR_LOSS, cosine_response, panel_response

_GRID_POINTS = 1500  # 5 deg apart, which is close enough for the mean of a posterior 2 deg wide
_CHUNK = 200  # samples at a time, so that the work stays in the processor's cache
# Assumed: the orbit's radius, and the Sun's zenith angles under the satellite, in groups of like earthshine.
_RADIUS_KM, _ZENITHS_DEG, _AZIMUTHS = 6878.0, ((82, 92, 105), (55, 65, 74), (15, 32, 45)), 8
_ALBEDO_SCATTER = 0.35  # of the albedo, between ocean and cloud
# Assumed, of full scale: a dark face's noise; a lit face's, with its tilt; and the gain that all faces share.
_DARK_SIGMA, _LIT_SIGMA, _GAIN_SIGMA = 0.015, 0.03, 0.04
_EDGE_SHARE = 0.3  # of the cosine: the sigma of a sun sensor's response beyond its cosine limit
_DEEPEST_CUT = 10.0  # the regulator's factor is log-uniform down to one over this
_WILD_DENSITY = 1e-3  # of readings that fit no direction, in full scales
USUAL_CUT_SHARE = 0.2  # of the samples, until a pass shows its own


class Posterior(NamedTuple):
    """The Sun's direction given the readings, with a row for each sample."""

    sun_body: Array
    sigma_deg: Array  # the RMS angle from it
    wild: Array  # the probability that the readings fit no direction
    cut: Array  # the probability that the regulator has cut the currents
    scores: Array  # the log-likelihood's derivatives by the logarithm of each full scale


class _Gaussian(NamedTuple):
    """The readings' likelihood for each direction of the grid, with the precision P and the mean m."""

    precision: Array  # P, flattened
    pull: Array  # P m
    square: Array  # m' P m
    log_height: Array


@functools.cache
def _grid() -> Array:
    return sunflower(_GRID_POINTS)


class SunModel:
    """The likelihood of the readings of one kind of face, whose normals are known, for any direction of the Sun."""

    def __init__(self, names: Sequence[str], settings: Sequence[SunSensor | Panel]) -> None:
        self.has_regulator = isinstance(settings[0], Panel)
        direct, own_sigma = np.stack([_direct(each) for each in settings], axis=-1)
        self.means, self.covariances = list[Array](), list[Array]()
        for zeniths_deg in _ZENITHS_DEG:
            shine = np.stack(
                [_reflected(each, zeniths_deg) * (name != "uv") for name, each in zip(names, settings, strict=True)], -1
            )
            mean = shine.mean(axis=1)
            covariance = (1 + _ALBEDO_SCATTER**2) * shine.swapaxes(1, 2) @ shine / shine.shape[1] - _outer(mean)
            covariance += _GAIN_SIGMA**2 * _outer(direct + mean) + own_sigma[:, None] ** 2 * np.eye(len(names))
            self.means.append(direct + mean)
            self.covariances.append(covariance)
        self._known: dict[bytes, list[_Gaussian]] = {}

    def widen(self, scale_covariance: Array) -> None:
        """Allow for this covariance of the logarithms of the full scales."""
        self.covariances = [
            own + scale_covariance * _outer(mean) for own, mean in zip(self.covariances, self.means, strict=True)
        ]
        self._known = {}

    def posterior(self, shares: Array, cut_share: float = USUAL_CUT_SHARE, scores: bool = False) -> Posterior:
        """Find the Sun's direction for each row of `shares`: the signals over their full scales, NaN for no reading."""
        count = len(shares)
        found = Posterior._make([np.zeros((count, 3)), *np.zeros((3, count)), np.zeros(shares.shape)])
        for rows, read in _chunks(np.isfinite(shares)):
            part = self._of_chunk(shares[np.ix_(rows, read)], read, cut_share * self.has_regulator, scores)
            for whole, own in zip(found[:-1], part, strict=False):
                whole[rows] = own
            found.scores[np.ix_(rows, read)] = part.scores
        return found

    def _of_chunk(self, shares: Array, read: Array, cut_share: float, with_scores: bool) -> Posterior:
        y, count = shares.astype(np.float32), shares.shape[1]
        pairs, scores = _outer(y).reshape(len(y), -1), np.zeros(y.shape)
        weights, cut = np.zeros((len(y), _GRID_POINTS), np.float32), np.zeros(len(y))
        for gaussian in self._gaussians(read):
            a, b = pairs @ gaussian.precision.T, y @ gaussian.pull.T
            cases = [(_exp(gaussian.log_height - (a - 2 * b + gaussian.square) / 2) * (1 - cut_share), np.float32(1))]
            if cut_share:
                # Laplace's integral over v, the inverse of the regulator's factor, of v^count N(v y; m, P).
                a = np.maximum(a, 1e-6)
                v = np.clip(b / a, 1, _DEEPEST_CUT)
                log_weight = gaussian.log_height - (v * (v * a - 2 * b) + gaussian.square) / 2 + (count - 1) * np.log(v)
                width = np.minimum(np.sqrt(2 * math.pi / a), v) * (cut_share / math.log(_DEEPEST_CUT))
                cases.append((_exp(log_weight) * width, v))
                cut += cases[1][0].sum(axis=1)
            for weight, factor in cases:
                weights += weight
                if with_scores:
                    precision = ((weight * factor**2) @ gaussian.precision).reshape(len(y), count, count)
                    slope = np.einsum("kij,kj->ki", precision, y) - (weight * factor) @ gaussian.pull
                    scores += y * slope - weight.sum(axis=1)[:, None]
        total = weights.sum(axis=1) + _WILD_DENSITY
        mean = weights @ _grid().astype(np.float32) / total[:, None]
        # The mean's length gives the mean squared chord, which is the squared angle while that is small.
        chord = np.sqrt(2 * np.maximum(1 - np.linalg.norm(mean, axis=1), 0))
        sigma_deg = np.degrees(np.hypot(2 * np.arcsin(chord / 2), _LIT_SIGMA / 2))
        return Posterior(unit_rows(mean), sigma_deg, _WILD_DENSITY / total, cut / total, scores / total[:, None])

    def _gaussians(self, read: Array) -> list[_Gaussian]:
        """Return the likelihood's components, marginalised to the faces that have a reading."""
        if read.tobytes() not in self._known:
            self._known[read.tobytes()] = found = []
            for mean, covariance in zip(self.means, self.covariances, strict=True):
                own = covariance[:, read][:, :, read]
                precision = np.linalg.inv(own)
                pull = np.einsum("gij,gj->gi", precision, mean[:, read])
                height = -np.linalg.slogdet(2 * math.pi * own)[1] / 2 - math.log(_GRID_POINTS * len(self.means))
                parts = precision.reshape(_GRID_POINTS, -1), pull, np.sum(pull * mean[:, read], axis=1), height
                found.append(_Gaussian(*(part.astype(np.float32) for part in parts)))
        return self._known[read.tobytes()]


def _chunks(read: Array) -> Iterator[tuple[Array, Array]]:
    """Yield groups of rows in which the same faces have readings, each with a mask of those faces."""
    patterns, numbers = np.unique(read, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        rows = np.flatnonzero(numbers.ravel() == number)
        yield from ((rows[first : first + _CHUNK], pattern) for first in range(0, len(rows), _CHUNK))


def _exp(values: Array) -> Array:
    """Exponentiate with a lower bound, because arithmetic on subnormal numbers is very slow."""
    return np.exp(np.maximum(values, -50))


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]


def _direct(face: SunSensor | Panel) -> Array:
    """Return a face's share of full scale with the Sun at each point of the grid, and the sigma of that."""
    cosine = _grid() @ np.array(face.normal)
    noise = face.noise / face.full_scale if face.noise and face.full_scale else 0.0
    lit_sigma = max(_LIT_SIGMA, 0.8 * math.radians(face.normal_sigma_deg))
    sigma = np.hypot(noise, np.interp(cosine, [-0.2, 0.2], [_DARK_SIGMA, lit_sigma]))
    if isinstance(face, Panel):
        return np.array([[panel_response(each, TYPICAL_ANGULAR_LOSS)[0] for each in cosine], sigma])
    corners_deg = [face.usable_deg - 2, face.usable_deg + 2, face.half_fov_deg + 2, face.half_fov_deg + 6]
    at_edge = np.interp(np.degrees(np.arccos(np.clip(cosine, -1, 1))), corners_deg, [0, 1, 1, 0])
    response = cosine_response(cosine, face.usable_deg, face.half_fov_deg)
    return np.array([response, np.hypot(sigma, _EDGE_SHARE * at_edge * np.maximum(cosine, 0))])


def _reflected(face: SunSensor | Panel, zeniths_deg: tuple[int, ...]) -> Array:
    """Return a face's share of full scale from earthshine, for each point of the grid and each place of the Earth."""
    cone_deg = (72.0, 90.0) if isinstance(face, Panel) else (face.usable_deg, face.half_fov_deg)
    table, (directions, sizes) = _table(*cone_deg), _earthshine(zeniths_deg)
    return MEAN_ALBEDO * sizes * np.interp(directions @ np.array(face.normal), np.linspace(-1, 1, len(table)), table)


@functools.cache
def _table(usable_deg: float, half_fov_deg: float) -> Array:
    return earthshine_table(_RADIUS_KM, usable_deg, half_fov_deg)


@functools.cache
def _earthshine(zeniths_deg: tuple[int, ...]) -> tuple[Array, Array]:
    """Return earthshine's directions all round the Sun at each point of the grid, and its strengths."""
    zenith = np.radians(zeniths_deg)
    position_km = _RADIUS_KM * np.column_stack([np.sin(zenith), 0 * zenith, np.cos(zenith)])
    shine = np.repeat(earthshine_gcrs(position_km, np.tile([0.0, 0.0, 1.0], (len(zenith), 1))), _AZIMUTHS, axis=0)
    sizes, azimuth = np.linalg.norm(shine, axis=1), np.arange(len(shine)) * 2 * math.pi / _AZIMUTHS
    along = shine[:, 2] / np.maximum(sizes, 1e-12)
    across = np.sqrt(np.maximum(1 - along**2, 0))
    own = np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), along])
    return own @ np.stack([*perpendicular_pair(_grid()), _grid()], axis=1), sizes
