"""Find the order and signs of a sensor's axes, without an attitude."""

import itertools
import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..estimation.field_vector import field_body_nt
from ..estimation.parameters import Parameters
from ..estimation.problem import Problem
from ..estimation.quality.thresholds import FEWEST_TO_JUDGE, PLAIN_MISTAKE_COST, RIVAL_COST
from ..estimation.references import SUNLIT
from ..estimation.search.starts import DirectReadings
from ..estimation.sensors.gyro import Gyro
from ..estimation.sensors.magnetometer import Magnetometer
from ..mission.sensors import COUNTS, DEG_S_PER
from ..numerics.vectors import Array, dot_rows, perpendicular_pair, unit_rows
from ..physics.sensors import cosine_response
from .amendments import Changes, magnetometer_path
from .trial import Trial

SIGNED_PERMUTATIONS = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
_MOST_PAIRS, _INDEPENDENT_PAIRS = 400, 40  # neighbouring pairs share the field's own turning
_CLEAR_SHARE = 0.3  # other axes must bring the squared misfit under this share of the stated axes'
_NEAR_A_UNIT = 0.15
PLAIN_TURN_DEG_S = 1.0  # five times as fast as the field ever turns in space
_BIAS_GUESS_SIGMAS = 3.0  # the pairs' errors are not Gaussian
_TURN_SEEN_RAD = 0.2  # readings are paired this far apart, so that the turn stands out from their noise
_SHORTEST_FOR_A_MIRROR_S = 900.0  # over less, the field's path in space is flat, and is its own mirror image
_SUN_SAMPLES, _SUN_TURNS = 48, 36
_SUN_SIGMA = 0.12  # of full scale, or in radians: covers earthshine, tilts and a poor scale


class GyroFit(NamedTuple):
    """A fit of the gyro's model, rate = axes . (factor . reading - bias)."""

    cost: float
    misfit: float  # the mean square, as a share of that with no gyro
    axes: Array
    factor: float
    bias_deg_s: Array
    bias_covariance: Array


class Turns:
    """Pairs of vector observations with the gyro's mean reading between them, which obey db/dt = -w x b."""

    def __init__(self, problem: Problem, gyro: Gyro, parameters: Parameters) -> None:
        self.gyro, time_s = gyro, problem.time_s
        body = next(
            iter(DirectReadings(problem, parameters).observations.values()), (np.full((len(problem), 3), np.nan),)
        )[0]
        rows, read = (np.flatnonzero(np.isfinite(each).all(axis=1)) for each in (body, problem.inputs(gyro)))
        self.count = 0
        if min(len(rows), len(read)) < 3:
            return
        readings = np.column_stack([np.interp(time_s, time_s[read], each) for each in problem.inputs(gyro)[read].T])
        turned = np.vstack(
            [np.zeros(3), np.cumsum(np.diff(time_s)[:, None] * (readings[1:] + readings[:-1]) / 2, axis=0)]
        )
        lags = [2**power for power in range(8) if 2**power < len(rows) / 4] or [1]
        moved = [np.median(np.linalg.norm(body[rows[lag:]] - body[rows[:-lag]], axis=1)) for lag in lags]
        lag = next((lag for lag, each in zip(lags, moved, strict=True) if each > _TURN_SEEN_RAD / 2), lags[-1])
        first, last = rows[:-lag], rows[lag:]
        spans_s = time_s[last] - time_s[first]
        chosen = np.flatnonzero((spans_s < 1.5 * np.median(spans_s)) & (first >= read[0]) & (last <= read[-1] + 1))
        chosen = np.random.default_rng(0).permutation(chosen)[:_MOST_PAIRS]
        first, last, self.spans_s = first[chosen], last[chosen], spans_s[chosen, None]
        self.before, self.after, self.count = body[first], body[last], len(chosen)
        self.readings_deg_s = (turned[last] - turned[first]) / self.spans_s
        self._still = float(np.mean(np.sum((self.after - self.before) ** 2, axis=1))) if self.count else 0.0

    def gyro_reads_nothing(self) -> bool:
        """Return whether the body plainly turns, and the gyro's readings are under a tenth of that."""
        turning_deg_s = np.median(np.degrees(np.linalg.norm(self.after - self.before, axis=1)) / self.spans_s[:, 0])
        read_deg_s = np.median(np.linalg.norm(self.readings_deg_s, axis=1))
        return bool(turning_deg_s > max(PLAIN_TURN_DEG_S, 10 * read_deg_s))

    def free_factor(self, axes: Array) -> float:
        """Return the gyro's scale factor under these axes, by least squares for small turns and with a free bias."""
        cross = np.cross(np.eye(3), ((self.before + self.after) / 2 * np.radians(self.spans_s))[:, None])
        terms = np.concatenate([cross @ (self.readings_deg_s @ axes.T)[..., None], cross], axis=2).reshape(-1, 4)
        return float(np.linalg.lstsq(terms, (self.after - self.before).ravel(), rcond=None)[0][0])

    def fit(self, axes: Array, factor: float) -> GyroFit:
        """Fit the gyro's bias under its prior and these axes and scale, by Gauss-Newton on the exact rotation."""
        settings, share = self.gyro.settings, min(_INDEPENDENT_PAIRS / self.count, 1.0)
        prior_deg_s, sigma_deg_s = np.array(settings.bias_deg_s), max(settings.bias_sigma_deg_s, 1e-6)
        bias_deg_s = prior_deg_s
        for _ in range(3):
            turns = Rotation.from_rotvec(
                (factor * self.readings_deg_s - bias_deg_s) @ axes.T * self.spans_s, degrees=True
            )
            expected = turns.inv().apply(self.before)
            miss = self.after - expected
            squares = np.sum(miss**2, axis=1)
            variance = max(float(np.mean(np.minimum(squares, 9 * np.median(squares)))) / 2, 1e-12)
            weights = share / np.maximum(variance, squares / 9)
            slopes = -np.cross(np.eye(3), ((self.before + expected) / 2 * np.radians(self.spans_s))[:, None]) @ axes
            information = np.einsum("k,kij,kil->jl", weights, slopes, slopes) + np.eye(3) / sigma_deg_s**2
            off = (bias_deg_s - prior_deg_s) / sigma_deg_s
            cost = share * self.count * math.log(variance) + off @ off / 2
            bias_deg_s = bias_deg_s + np.linalg.solve(
                information, np.einsum("k,kij,ki->j", weights, slopes, miss) - off / sigma_deg_s
            )
        return GyroFit(
            cost, 2 * variance / max(self._still, 1e-300), axes, factor, bias_deg_s, np.linalg.inv(information)
        )


def stated_gyro_fit(problem: Problem, parameters: Parameters) -> tuple[Turns, GyroFit] | None:
    for gyro in (sensor for sensor in problem.sensors if isinstance(sensor, Gyro)):
        if (turns := Turns(problem, gyro, parameters)).count >= FEWEST_TO_JUDGE / 2:
            return turns, turns.fit(np.array(gyro.settings.to_body), 1.0)
    return None


def with_gyro_bias(problem: Problem, guess: Parameters) -> Parameters:
    """Return the guess with the gyro's bias estimated from the field's turning, where that improves on it.

    Over long steps, the search would lose track with an unknown bias.
    """
    found = stated_gyro_fit(problem, guess)
    if found is None or not guess.sigma("gyro.bias_deg_s").all():
        return guess
    indices, covariance = guess.indices("gyro.bias"), _BIAS_GUESS_SIGMAS**2 * found[1].bias_covariance
    sharper = np.trace(covariance) < np.sum(guess.sigmas[indices] ** 2) and found[1].misfit < 0.5
    return guess.updated(indices, found[1].bias_deg_s, covariance) if sharper else guess


def with_gyro_axes(trial: Trial, orders: Array = SIGNED_PERMUTATIONS) -> Trial:
    """Correct the gyro's order, signs and unit, if the field's turning plainly contradicts the profile's."""
    found = stated_gyro_fit(trial.problem, trial.first_guess) if trial.problem else None
    if found is None:
        return trial
    turns, stated = found
    settings = turns.gyro.settings
    unknown, columns = settings.unit == COUNTS and settings.scale is None, ", ".join(settings.columns)
    units = {unit: size / settings.deg_s_per_unit for unit, size in DEG_S_PER.items()}
    fits = [stated] * (not unknown)
    for axes in [each @ stated.axes for each in orders]:
        factor = turns.free_factor(axes)
        near = [each for each in (1.0, *units.values()) if abs(factor / each - 1) < _NEAR_A_UNIT and not unknown][:1]
        factors = {*(near or [factor] * (factor > 0 and (unknown or not 0.5 < factor < 2))), *[1.0] * (not unknown)}
        fits += [turns.fit(axes, each) for each in factors if each != 1.0 or not np.allclose(axes, stated.axes)]
        if stated.misfit < _CLEAR_SHARE**4 and not unknown:
            return trial
    fits.sort(key=lambda fit: fit.cost)
    plain = bool(fits) and fits[0].misfit < _CLEAR_SHARE * min(1.0, math.inf if unknown else stated.misfit)
    if not (plain or unknown) and turns.gyro_reads_nothing():
        finding = f"the gyro ({columns}) reads next to nothing while the field turns, and is left out: check its unit"
        return trial.changed({"gyro.ignore": True}, finding)
    if not (plain and (unknown or fits[0].cost < stated.cost - PLAIN_MISTAKE_COST)):
        return trial.changed({}, *[f"the data cannot show the scale of {columns}: give the gyro's unit"] * unknown)
    rivals = [fit for fit in fits if fit.cost < fits[0].cost + RIVAL_COST]
    best = min(rivals, key=lambda fit: (not np.allclose(fit.axes, stated.axes), fit.cost))
    changes: dict[str, object] = {}
    findings = []
    if best.factor != 1.0:
        unit = next((unit for unit, factor in units.items() if factor == best.factor), COUNTS)
        scale = None if unit != COUNTS else float(f"{best.factor * settings.deg_s_per_unit:.3g}")
        changes |= {"gyro.unit": unit, "gyro.scale": scale} | ({"gyro.scale_sigma": 0.1} if scale else {})
        share = f"1/{best.factor:.0f} of" if best.factor > 2 else f"{1 / best.factor:.3g} times"
        what = f"its unit is probably {unit}" if scale is None else f"a count is about {scale:g} deg/s"
        findings.append(f"the gyro reads {share} the rate at which the field turns: {what}, which is used")
    if not np.allclose(best.axes, stated.axes):
        changes["gyro.to_body"] = best.axes.tolist()
        sure = (
            "" if all(np.allclose(fit.axes, best.axes) for fit in rivals) else "; the data cannot rule out other axes"
        )
        findings.append(f"the gyro's axes are not the profile's: {in_words(best.axes, settings.columns)}{sure}")
    return trial.changed(changes, *findings)


def with_further_magnetometers_axes(trial: Trial) -> Trial:
    """Correct each further magnetometer's axes by comparing its readings with the first one's field."""
    problem = trial.problem
    if problem is None or problem.magnetometer is None:
        return trial
    field_nt, names = field_body_nt(problem, trial.first_guess), [each.name for each in Magnetometer.of(trial.profile)]
    known = np.isfinite(field_nt).all(axis=1)
    for sensor in [each for each in problem.sensors if isinstance(each, Magnetometer)][1:]:
        raw = problem.inputs(sensor)[:, :3]
        rows = np.isfinite(raw).all(axis=1)
        if min(rows.sum(), known.sum()) < FEWEST_TO_JUDGE:
            continue
        first = np.column_stack(
            [np.interp(problem.time_s[rows], problem.time_s[known], each) for each in field_nt[known].T]
        )
        first, own = first - np.median(first, axis=0), raw[rows] - np.median(raw[rows], axis=0)
        candidates = SIGNED_PERMUTATIONS @ np.array(sensor.settings.to_body)
        misses = np.array([np.median(np.sum((own @ axes.T - first) ** 2, axis=1)) for axes in candidates])
        if misses.min() < _CLEAR_SHARE * misses[0]:
            axes = candidates[misses.argmin()]
            finding = f"{sensor.name}'s axes are not the profile's: {in_words(axes, sensor.settings.columns)}"
            trial = trial.changed({f"{magnetometer_path(names.index(sensor.name))}.to_body": axes.tolist()}, finding)
    return trial


def sun_misfits(problem: Problem, parameters: Parameters) -> Array | None:
    """Return the sun sensors' misfit to the known Sun-field angle, for each signed permutation of the field's axes.

    The result is None if too few sunlit samples have both readings.
    """
    field, references = unit_rows(field_body_nt(problem, parameters)), problem.references
    vectors = [
        each.body for sensor, each in DirectReadings(problem, parameters).observations.items() if sensor.senses == "sun"
    ]
    read = (
        np.isfinite(np.hstack([problem.readings[:, list(problem.faces)], *vectors])).any(axis=1)
        if vectors or problem.faces
        else False
    )
    rows = np.flatnonzero(read & (references.light == SUNLIT) & np.isfinite(field[:, 0]))
    if len(rows) < FEWEST_TO_JUDGE:
        return None
    rows = np.random.default_rng(0).permutation(rows)[:_SUN_SAMPLES]
    cosine = dot_rows(unit_rows(references.field_gcrs_nt[rows]), references.sun_gcrs[rows])[:, None, None]
    angle, (first, second) = (
        np.linspace(0, 2 * math.pi, _SUN_TURNS, endpoint=False)[:, None],
        perpendicular_pair(field[rows]),
    )
    cone = cosine * field[rows, None] + np.sqrt(1 - cosine**2) * (
        np.cos(angle) * first[:, None] + np.sin(angle) * second[:, None]
    )
    suns = np.einsum("pij,ktj->pkti", SIGNED_PERMUTATIONS, cone)
    misses = [np.linalg.norm(suns - each[rows, None], axis=-1) for each in vectors]
    for channel, face in problem.faces.items():
        share = (problem.readings[rows, channel, None] - face.settings.dark) / face.full_scale
        misses.append(share - cosine_response(suns @ face.normal, face.usable_deg, face.half_fov_deg))
    total: Array = reduce(np.add, (np.log1p(np.nan_to_num(miss / _SUN_SIGMA) ** 2) for miss in misses))
    return total.min(axis=2).mean(axis=1)


def rival_mountings(trial: Trial, held_mirror: int | None) -> Iterator[Changes]:
    """Yield other magnetometer axes that are worth a fit: those that the sun sensors favour, or else mirror images.

    `held_mirror` is the axis that a held satellite's curve says to reverse.
    """
    if trial.problem is None or trial.problem.magnetometer is None:
        return
    stated, misfits = (
        np.array(trial.problem.magnetometer.settings.to_body),
        sun_misfits(trial.problem, trial.first_guess),
    )
    # The field's turning is the same for B as for -B, so a gyro settles the axes up to that.
    gyro = np.eye(3)
    if trial.profile.gyro and trial.stated.gyro:
        gyro = np.array(trial.stated.gyro.to_body) @ np.array(trial.profile.gyro.to_body).T
    if misfits is None:
        settled = np.ptp(trial.problem.time_s) < _SHORTEST_FOR_A_MIRROR_S
    else:
        settled = misfits[0] < 2 * _CLEAR_SHARE * misfits[np.linalg.det(SIGNED_PERMUTATIONS) < 0].min()
    if misfits is not None and misfits.min() < 2 * _CLEAR_SHARE * misfits[0]:
        rivals = [SIGNED_PERMUTATIONS[misfits.argmin()]]
    elif settled:
        rivals = []
    elif held_mirror is not None:
        rivals = [stated @ np.diag(1.0 - 2 * (np.arange(3) == held_mirror)) @ stated.T]
    elif trial.problem.sensing_any("rate").any():
        rivals = [-np.linalg.det(gyro) * gyro]
    else:
        rivals = list(np.eye(3) - 2 * np.eye(3)[:, None] * np.eye(3))[::-1][
            : 3 if trial.profile.body.inertia_kg_m2 else 1
        ]
    for rival in rivals:
        yield {"magnetometer.to_body": (np.round(rival @ stated, 12) + 0.0).tolist()}


def in_words(to_body: Array, columns: tuple[str, ...]) -> str:
    """Describe a mounting by the column nearest to each body axis, as in "body x, y and z are b, -a and c"."""
    x, y, z = (
        "-" * int(row[np.abs(row).argmax()] < 0) + columns[int(np.abs(row).argmax())] for row in np.asarray(to_body)
    )
    return f"body x, y and z are {x}, {y} and {z}"
