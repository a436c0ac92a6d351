"""Noise levels, and how they are found from the data.

For each level, the smoother gives the sum of squared scores and the value that this sum should have. Their ratio says
how to scale the variance; where it is one, the marginal likelihood is at its peak.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..mission.profile import GYRO_COLUMNS, MAG_COLUMNS
from ..physics.vectors import Array
from .linear import LinearModel, Smoothed
from .measurement import AWAY, DIRECT, NIGHT, REGIMES, UNUSED
from .problem import Problem
from .state import ALBEDO_ERROR, BIAS_DRIFT, FIELD_ERROR, GYRO_DRIFT, JITTER, MOTION, RATE

Levels = dict[str, float]


@dataclass(frozen=True)
class SlowError:
    """A first-order Gauss-Markov process. Its memory is assumed; its sigma is found, and never under the floor."""

    states: slice
    memory_s: float
    typical: float
    floor: float


SLOW_ERRORS = {
    "field_error_nt": SlowError(slice(FIELD_ERROR, FIELD_ERROR + 3), 400.0, typical=100.0, floor=40.0),
    "bias_drift_nt": SlowError(slice(BIAS_DRIFT, BIAS_DRIFT + 3), 10_000.0, typical=30.0, floor=5.0),
    "time_jitter_s": SlowError(slice(JITTER, JITTER + 1), 1e-9, typical=1e-3, floor=1e-5),
    "albedo_error": SlowError(slice(ALBEDO_ERROR, ALBEDO_ERROR + 3), 200.0, typical=0.08, floor=0.02),
    "gyro_drift_deg_s": SlowError(slice(GYRO_DRIFT, GYRO_DRIFT + 3), 5000.0, typical=0.02, floor=1e-5),
}
RATE_WALKS = [f"rate_walk_{axis}_rad_s_1_5" for axis in "xyz"]
ANGLE_WALK = "angle_walk_rad_s_0_5"
_LEAST_RATE_WALK, _LEAST_ANGLE_WALK, _TYPICAL_ANGLE_WALK = 1e-9, 1e-6, 1e-4
# For a rate walk of unit density about each axis: Q's coefficients of the step, of its square and of its cube.
_BY_POWER = ([[0, 0], [0, 1]], [[0, 1 / 2], [1 / 2, 0]], [[1 / 3, 0], [0, 0]])
_UNIT_WALKS = np.array([[np.kron(block, np.diag(axis)) for block in _BY_POWER] for axis in np.eye(3)])
_MODEL_ERROR_MEMORY_S = 100.0  # assumed
_SUFFIXES = {DIRECT: "", AWAY: "_away", NIGHT: "_night"}
_OUTLIER_SIGMAS = 3.5
REJECTED_WEIGHT = 0.2
OFF_COSINE = 0.04  # a typical residual over full scale


def reading_levels(problem: Problem) -> Levels:
    """The profile's first guess at the white noise of each channel in each regime."""
    profile = problem.profile
    levels = dict.fromkeys(MAG_COLUMNS, profile.magnetometer.noise_nt)
    for name, sensor in profile.sun_sensors.items():
        levels |= {name + suffix: sensor.noise or 0.02 * sensor.full_scale for suffix in _SUFFIXES.values()}
    if ir := profile.ir:
        levels |= dict.fromkeys(["ir", "ir_away"], ir.noise or 0.03 * abs(ir.earth_level - ir.space_level))
    return levels | (dict.fromkeys(GYRO_COLUMNS, profile.gyro.noise_deg_s) if profile.gyro else {})


def first_levels(problem: Problem, rate_walk: Array, white_nt: float, slow_nt: float) -> Levels:
    """Generous levels to start from: too much noise only blurs the first trajectory, and too little tears it."""
    levels = {name: 2 * level for name, level in reading_levels(problem).items()} | dict.fromkeys(MAG_COLUMNS, white_nt)
    levels |= {name: error.typical for name, error in SLOW_ERRORS.items()}
    levels |= {"field_error_nt": max(100.0, slow_nt / 4), "bias_drift_nt": max(30.0, slow_nt), "time_jitter_s": 0.005}
    return levels | dict(zip(RATE_WALKS, rate_walk.tolist(), strict=True)) | {ANGLE_WALK: _TYPICAL_ANGLE_WALK}


def walk_shape(inertia_kg_m2: Array | None) -> Array:
    """The same unknown torque turns a light axis more."""
    if inertia_kg_m2 is None:
        return np.ones(3)
    moments = np.diag(inertia_kg_m2)
    return moments.mean() / moments


def motion_noise(levels: Levels, step_s: Array, dynamic: bool, seen_walk: Array | None = None) -> Array:
    """The attitude and rate block of Q, for a white angular acceleration about each axis."""
    powers = _powers(step_s).T
    noise = np.tensordot(powers, _noise_by_power(levels, dynamic), 1)
    if seen_walk is not None and not dynamic:
        noise += np.tensordot(seen_walk[:, :, None] * powers[:, None], _UNIT_WALKS)
    return noise


def _noise_by_power(levels: Levels, dynamic: bool) -> Array:
    """That block's coefficients of the step, of its square and of its cube."""
    noise = np.tensordot([levels[name] ** 2 for name in RATE_WALKS], _UNIT_WALKS, 1)
    noise[0, :RATE, :RATE] += (0 if dynamic else levels[ANGLE_WALK] ** 2) * np.eye(3)
    return noise


def _powers(step_s: Array) -> Array:
    return np.array([step_s, step_s * step_s, step_s * step_s * step_s])


def memory_s(levels: Levels) -> float:
    """How long the motion model alone holds the attitude to about 10 deg."""
    return (3 * math.radians(10) ** 2 / max(levels[name] for name in RATE_WALKS) ** 2) ** (1 / 3)


def discounts_a_sun_sensor(problem: Problem, levels: Levels) -> bool:
    """Whether a level has grown so far that the sensor, by day, counts for little."""
    return any(
        levels.get(name + _SUFFIXES[regime], 0) > 2 * OFF_COSINE * sensor.full_scale
        for name, sensor in problem.profile.sun_sensors.items()
        for regime in (DIRECT, AWAY)
    )


def slow_processes(levels: Levels, step_s: Array, states: int) -> tuple[Array, Array]:
    """The diagonals of F and Q for the slow errors."""
    decay, noise = np.zeros((2, len(step_s), states))
    for name, error in SLOW_ERRORS.items():
        decay[:, error.states] = np.exp(-step_s / error.memory_s)[:, None]
        noise[:, error.states] = (levels[name] ** 2 * -np.expm1(-2 * step_s / error.memory_s))[:, None]
    return decay, noise


def reading_variance(problem: Problem, levels: Levels, regime: Array, slow_sigma: Array) -> Array:
    """R before outliers are weighted down."""
    channels, time_s = problem.channels, problem.forcing.time_s
    table = np.array([[levels.get(name + _SUFFIXES[each], math.inf) for each in range(REGIMES)] for name in channels])
    variance = table[np.arange(len(channels)), regime] ** 2
    # A slow error does not average out, so all the readings within its memory together count as one.
    so_far = np.cumsum(np.vstack([np.zeros(len(channels)), slow_sigma != 0]), axis=0)
    first, stop = (np.searchsorted(time_s, time_s + way * _MODEL_ERROR_MEMORY_S / 2) for way in (-1, 1))
    variance += slow_sigma**2 * (so_far[stop] - so_far[first])
    return np.where(regime == UNUSED, math.inf, variance)


def robust_weights(smoothed: Smoothed, model: LinearModel, variance: Array) -> Array:
    """Each reading is judged against what all the others predict for it, so that a spike cannot vouch for itself."""
    with np.errstate(divide="ignore", invalid="ignore"):
        miss = smoothed.reading_score / smoothed.reading_information
        prediction_variance = np.maximum(1 / smoothed.reading_information - model.variance, 0)
        excess = miss**2 / (prediction_variance + variance) / _OUTLIER_SIGMAS**2
        return np.where(excess > 1, np.maximum(excess**-2, 1e-12), 1.0)


@dataclass
class Tuner:
    """Moves the levels to the peak. A level that keeps going the same way takes longer strides."""

    problem: Problem
    dynamic: bool
    floors: Levels
    strides: Levels = field(default_factory=dict)
    last_moves: Levels = field(default_factory=dict)

    def retune(
        self, levels: Levels, model: LinearModel, smoothed: Smoothed, regime: Array, weights: Array, steady: Array
    ) -> tuple[Levels, float]:
        """New levels, and the largest move in units of how well that level is known. `steady` marks plain steps."""
        evidence = self._readings(levels, model, smoothed, regime, weights)
        evidence |= self._slow_errors(levels, model, smoothed, steady) | self._walks(levels, smoothed, steady)
        tuned, largest = dict(levels), 0.0
        for name, (seen, expected, floor) in evidence.items():
            move = 0.5 * math.log(max(seen, 1e-12) / max(expected, 1e-12))
            same_way = move * self.last_moves.get(name, 0.0) > 0
            # Readings' levels land in one step; the others creep.
            stride = min(self.strides.get(name, 1.0) * 1.6, 4.0) if same_way and name not in self._white else 1.0
            self.strides[name], self.last_moves[name] = stride, move
            tuned[name] = max(
                levels[name] * math.exp(np.clip(stride * move, -1.2, 1.2)), floor, self.floors.get(name, 0)
            )
            made = abs(math.log(tuned[name] / levels[name]))
            largest = max(largest, made / max(0.03, 0.5 / math.sqrt(max(expected, 1e-12))))
        return tuned, largest

    @property
    def _white(self) -> Levels:
        return reading_levels(self.problem)

    def _readings(
        self, levels: Levels, model: LinearModel, smoothed: Smoothed, regime: Array, weights: Array
    ) -> dict[str, tuple[float, float, float]]:
        evidence, guesses = {}, self._white
        counted = np.where(weights > 0.02, regime, UNUSED).T.astype(np.int8, order="C")
        for number, channel in enumerate(self.problem.channels):
            for each, suffix in _SUFFIXES.items():
                rows = np.flatnonzero(counted[number] == each)
                if not len(rows):
                    continue
                name = channel + suffix
                own = levels[name] ** 2 / weights[rows, number]
                score = smoothed.reading_score[rows, number] * np.sqrt(own)
                seen, expected = score @ score, own @ smoothed.reading_information[rows, number]
                seen *= _persistence(score, rows)
                if sensor := self.problem.profile.sun_sensors.get(channel):
                    # A sensor this far off its cosine is shaded or lit by the structure, the same way every turn.
                    scatter = np.quantile(np.abs(score) * np.sqrt(own), 0.75) / sensor.full_scale
                    seen *= min(max(scatter / OFF_COSINE, 1) ** 4, 100)
                # A few readings' worth of the first guess steadies a level that has little evidence.
                evidence[name] = (seen + 2 * (guesses[name] / levels[name]) ** 2, expected + 2, 0.1 * guesses[name])
        return evidence

    def _slow_errors(
        self, levels: Levels, model: LinearModel, smoothed: Smoothed, steady: Array
    ) -> dict[str, tuple[float, float, float]]:
        evidence = {}
        for name, error in SLOW_ERRORS.items():
            noise = model.state_noise[:, error.states]
            if noise.size:
                noise = np.where(noise <= levels[name] ** 2 * 1.001, noise, 0)  # not the room left for a jump
                seen = np.sum(noise * smoothed.state_score[:, error.states] ** 2)
                expected = np.sum(noise * smoothed.state_information[:, error.states])
                evidence[name] = (*_with_prior(seen, expected, levels[name] / error.typical), error.floor)
        return evidence

    def _walks(self, levels: Levels, smoothed: Smoothed, steady: Array) -> dict[str, tuple[float, float, float]]:
        step_s = np.diff(self.problem.forcing.time_s, prepend=0.0)[steady]
        # Q is a sum of levels times powers of the step, so each power's sums serve every level.
        score, information = smoothed.state_score[steady, :MOTION], smoothed.motion_information[steady]
        powers = _powers(step_s)
        seen_by_power = np.array([score.T * power @ score for power in powers])
        expected_by_power = np.tensordot(powers, information, 1)
        silent = dict.fromkeys([*RATE_WALKS, ANGLE_WALK], 0.0)

        def sums(name: str) -> tuple[float, float]:
            noise = _noise_by_power(silent | {name: levels[name]}, self.dynamic)
            return float(np.vdot(noise, seen_by_power)), float(np.vdot(noise, expected_by_power))

        inertia = self.problem.profile.body.inertia_kg_m2
        relative = np.array([levels[name] for name in RATE_WALKS]) / walk_shape(
            np.array(inertia) if self.dynamic else None
        )
        common = math.exp(np.log(relative).mean())
        evidence = {}
        for name, own in zip(RATE_WALKS, relative, strict=True):
            # An axis with little evidence leans on the other two, and on the high side.
            seen, expected = sums(name)
            lean = 2 * common**2 / (common**2 + own**2)
            evidence[name] = (seen + 2 * lean + 0.5, expected + 2 + 0.5 * (expected < 0.5), _LEAST_RATE_WALK)
        if not self.dynamic:
            ratio = levels[ANGLE_WALK] / _TYPICAL_ANGLE_WALK
            evidence[ANGLE_WALK] = (*_with_prior(*sums(ANGLE_WALK), ratio), _LEAST_ANGLE_WALK)
        return evidence


def _with_prior(seen: float, expected: float, over_typical: float) -> tuple[float, float]:
    """A half-Cauchy prior on a sigma. With no evidence the level is the typical one; it is never driven to zero."""
    return seen + 1, expected + 2 * over_typical**2 / (1 + over_typical**2)


def _persistence(scores: Array, rows: Array) -> float:
    """How many neighbouring residuals are worth one independent one, from their lag-one correlation."""
    neighbours = np.diff(rows) == 1
    correlation = np.sum((scores[1:] * scores[:-1])[neighbours]) / max(scores @ scores, 1e-300)
    correlation = float(np.clip(correlation, 0, 0.9))
    return (1 + correlation) / (1 - correlation)
