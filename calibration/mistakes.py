"""Test for a wrong clock or orbit by the field's magnitude and by the eclipses, which need no attitude."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..estimation.field_vector import magnitude_miss_nt
from ..estimation.parameters import Parameters
from ..estimation.problem import SHORTEST_GAP_S, Problem
from ..estimation.quality.optics import bright
from ..estimation.quality.thresholds import FEWEST_FOR_ANY, MISTAKE_COST, PLAIN_MISTAKE_COST
from ..estimation.references import ECLIPSE
from ..numerics.statistics import robust_sigma
from ..numerics.vectors import Array, unit_rows
from ..numerics.windows import running_median
from ..physics.field import igrf_gcrs_nt
from ..physics.orbit import Orbit, OrbitError
from ..physics.sun import ASTRONOMICAL_UNIT_KM, sunlit_fraction
from ..physics.timescale import SECOND_NS, tai_minus_utc_s
from .magnitude import MagnitudeFit, Magnitudes, fit_magnitude

_SAMPLES = 40
_HALF_HOURS = [step / 2 for step in range(-28, 29) if step]  # every time zone, either way
_ANGLES_DEG = [way * angle for angle in (5, 10, 20, 30, 45, 60, 90, 120, 150, 180) for way in (1, -1)]
_SHORT_LIST = 4
_LARGEST_REMAINDER = 0.5
_ANY_GAIN_SIGMA = 0.2
_SPIKE_SAMPLES, _STEP_SIGMAS = 5, 6.0  # a median of that many leaves spikes out; chance gives no leap so large
_BRIGHT_IN_ECLIPSE_COST = 1.0  # for each of the samples
_GPS_BEHIND_TAI_S = 19


class Mistake(NamedTuple):
    cause: str
    finding: str | None  # None unless the mistake is plain


class _Rival(NamedTuple):
    cause: str
    finding: str
    time_ns: Array
    position_gcrs_km: Array


def find_mistake(problem: Problem, prior: Parameters) -> Mistake | None:
    """Return the likeliest wrong clock or orbit, if its better fit outweighs its low prior odds."""
    if problem.magnetometer is None or len((data := Magnitudes.of(problem, most=_SAMPLES)).rows) < 2 * FEWEST_FOR_ANY:
        return None
    references, lit = problem.references, bright(problem)[data.rows]
    stated = fit_magnitude(data, prior)[0]
    in_shadow = _BRIGHT_IN_ECLIPSE_COST * np.sum(lit & (references.light[data.rows] == ECLIPSE))
    if stated.shortfall + in_shadow < MISTAKE_COST:
        return None  # no rival could gain enough
    if (beyond := _beyond_a_step(problem, stated)).any():
        return find_mistake(problem.without(problem.magnetometer, beyond), prior)
    rivals = list(
        _rivals(
            references.environment.orbit,
            references.time_ns[data.rows],
            references.position_gcrs_km[data.rows],
            references.velocity_gcrs_km_s[data.rows],
        )
    )
    time_ns, position_km = (np.concatenate([rival[part] for rival in rivals]) for part in (2, 3))
    model_nt = np.linalg.norm(igrf_gcrs_nt(time_ns, position_km), axis=1).reshape(len(rivals), -1)
    sun_km = ASTRONOMICAL_UNIT_KM * np.tile(references.sun_gcrs[data.rows], (len(rivals), 1))
    shadowed = _BRIGHT_IN_ECLIPSE_COST * (sunlit_fraction(position_km, sun_km).reshape(len(rivals), -1) == 0) @ lit

    # A linear change of the calibration picks the few that are worth a fit of their own.
    size_nt, slopes = data.linearised(stated.parameters)
    miss_nt = size_nt + slopes @ (prior.mean - stated.parameters.mean) - model_nt
    spread = slopes @ prior.covariance @ slopes.T + (stated.misfit_nt / 2) ** 2 * np.eye(len(size_nt))
    rough = np.einsum("rk,kr->r", miss_nt, np.linalg.solve(spread, miss_nt.T)) / 2 + shadowed
    fits = {
        number: fit_magnitude(replace(data, model_nt=model_nt[number]), prior)[0]
        for number in np.argsort(rough)[:_SHORT_LIST]
    }
    costs = {number: fit.cost + shadowed[number] for number, fit in fits.items()}
    best, *others = sorted(costs, key=costs.__getitem__)
    gain, over_any_gain = (cost + in_shadow - costs[best] for cost in (stated.cost, _cost_with_any_gain(data, prior)))
    # A drifting bias lets some rival fit a little better. The right one leaves only a small part of the misfit.
    remains = fits[best].shortfall + shadowed[best] > _LARGEST_REMAINDER * (stated.shortfall + in_shadow)
    if (
        gain < MISTAKE_COST
        or over_any_gain < 0
        or (remains and fits[best].misfit_nt > _LARGEST_REMAINDER * stated.misfit_nt)
    ):
        return None
    alone = all(
        costs[other] > costs[best] + 1 or rivals[other].cause == rivals[best].cause == "wrong_orbit" for other in others
    )
    plain = alone and min(gain, over_any_gain) > PLAIN_MISTAKE_COST
    return Mistake(rivals[best].cause, rivals[best].finding if plain else None)


def _beyond_a_step(problem: Problem, stated: MagnitudeFit) -> Array:
    """Mark the samples on the shorter side of a step in the magnitude's residual.

    Such a step comes from the bias, because a wrong orbit's residual is smooth.
    """
    miss_nt, found = magnitude_miss_nt(problem, stated.parameters), np.zeros(len(problem), dtype=bool)
    rows = np.flatnonzero(np.isfinite(miss_nt))
    leaps_nt = np.diff(running_median(miss_nt[rows], _SPIKE_SAMPLES))
    leaps_nt[np.diff(problem.time_s[rows]) > SHORTEST_GAP_S] = 0
    at = int(np.argmax(np.abs(leaps_nt))) + 1
    if abs(leaps_nt[at - 1]) > max(stated.misfit_nt, _STEP_SIGMAS * robust_sigma(np.diff(miss_nt[rows]))):
        found[rows[:at] if 2 * at < len(rows) else rows[at:]] = True
    return found


def _cost_with_any_gain(data: Magnitudes, prior: Parameters) -> float:
    """Return the cost of the magnitude's fit under a wide prior of the gain.

    A gain that is far off is as likely a mistake as the others, and another orbit can stand in for it.
    """
    gains = prior.indices(f"{data.sensor.name}.gain")[:3]
    if not prior.sigmas[gains].all():
        return math.inf
    covariance = np.diag(np.maximum(prior.sigmas[gains], _ANY_GAIN_SIGMA) ** 2)
    return fit_magnitude(data, prior.updated(gains, prior.mean[gains], covariance))[0].cost


def time_scale_finding(parameters: Parameters, time_ns: int) -> str | None:
    """Return a finding if the fitted clock offset is plainly the one between two time scales."""
    leaps_s, offset_s, sigma_s = (
        int(tai_minus_utc_s(np.array([time_ns]))[0]),
        parameters.time_offset_s,
        parameters.sigmas[0],
    )
    for scale, ahead_s in (("GPS", leaps_s - _GPS_BEHIND_TAI_S), ("TAI", leaps_s)):
        if 0 < 5 * sigma_s < abs(offset_s) and abs(abs(offset_s) - ahead_s) < 3 * sigma_s + 1:
            advice = f'set time.scale = "{scale.lower()}"' if offset_s < 0 else "leap seconds were taken off twice"
            way = "late" if offset_s < 0 else "early"
            return f"the stamps look {ahead_s} s {way}, the step from UTC to {scale} time: if so, {advice}"
    return None


def _rivals(orbit: Orbit, time_ns: Array, position_km: Array, velocity_km_s: Array) -> Iterator[_Rival]:
    shifted_ns = time_ns - (np.array(_HALF_HOURS)[:, None] * 3600 * SECOND_NS).astype(np.int64)
    first_ns, last_ns = orbit.span_ns or (shifted_ns.min(), shifted_ns.max())
    reached = np.flatnonzero((shifted_ns[:, 0] >= first_ns) & (shifted_ns[:, -1] <= last_ns))
    positions_km = np.zeros((0, len(time_ns), 3))
    with suppress(OrbitError):  # as when the satellite had not been launched, or had come down
        if len(reached):
            positions_km = orbit.state_gcrs(shifted_ns[reached].ravel())[0].reshape(len(reached), -1, 3)
    for number, shifted_km in zip(reached, positions_km, strict=False):
        hours = _HALF_HOURS[number]
        amount = "one hour" if abs(hours) == 1 else f"{abs(hours):g} hours"
        finding = f"the stamps look {amount} {'late' if hours > 0 else 'early'}: check time.zone and the clock"
        yield _Rival("wrong_clock", finding, shifted_ns[number], shifted_km)
    normal = unit_rows(np.cross(position_km, velocity_km_s))
    pole = np.tile([0.0, 0.0, 1.0], (len(normal), 1))
    for what, axes in (
        ("its node", pole),
        ("the place along it", normal),
        ("its inclination", unit_rows(np.cross(pole, normal) + 1e-9)),
    ):
        for angle_deg in _ANGLES_DEG[: 8 if what == "its inclination" else -1]:
            moved_km = Rotation.from_rotvec(math.radians(angle_deg) * axes).apply(position_km)
            yield _Rival(
                "wrong_orbit",
                f"the orbit looks wrong: {what} fits better moved by about {angle_deg} deg",
                time_ns,
                moved_km,
            )
