"""A robust multiplicative EKF that follows one guess at the motion, to give the smoother somewhere to start.

Its state is the attitude, the rate, the few parameters that could throw it off, and the magnetometer's drift.
"""

import math
from typing import NamedTuple

from ...numerics.compiled import internal, leaf
from ...numerics.matrices import add_multiple, clear, set_multiple, set_product
from ...numerics.vectors import ZERO, Array, dot, norm, put, vector_at
from ...physics.rotations import Quaternion, put_quaternion, quaternion_at, turned
from ..motion.propagate import Moving, add_process_noise, propagate
from ..packing import CHANNELS, INPUTS, SLOTS, share
from ..references import TIME_S
from ..sensors.measure import Sensing, measure
from ..sensors.rows import REGIME, RESIDUAL, UNUSED
from ..state import ATTITUDE, ATTITUDE_JUMP, MOTION, RATE, RATE_JUMP

_JITTER_S = 0.02
_GATE = 16.0  # squared sigmas past which a reading is trusted less and less
_MISSES_TO_WIDEN = 4
_WIDENING_RAD, _WIDENING_COST = 0.3, 15.0
_LOST_DIVERGENCE, _WIDENING_DIVERGENCE = 50.0, 20.0  # each good sample takes 1 off the divergence
_SUN_MISFIT, _SUN_MISSES = 9.0, 8.0
_FASTEST_RAD_S = 20.0
ANCHOR, SUN = 1, 2  # roles of a channel


class Setup(NamedTuple):
    """What the hypotheses of one family share."""

    model: int
    walks: Array
    slots: Array  # for each filter state, its place among the states and parameters
    places: Array  # the other way round; -1 for what the filter does not estimate
    drifts: Array  # for each filter state, the density of its own random walk
    sigmas: Array  # of each channel
    roles: Array  # ANCHOR for the sensor by which a lost track is known; SUN for a sun sensor


class Belief(NamedTuple):
    quaternion: Array
    values: Array  # the states, then all parameters
    covariance: Array  # with padded rows
    memory: Array  # the motion model's own, such as the rods' magnetisation; NaN until a step has set it


class Leg(NamedTuple):
    """One run of the filter, forwards or backwards.

    `from_rest` takes in the first sample too. With `watch_sun`, the track is lost once the sun sensors keep
    disagreeing.
    """

    first: int
    last: int
    from_rest: bool
    watch_sun: bool
    divergence: float
    budget: float  # past this cost it cannot win, and is given up


class Track(NamedTuple):
    """The pass, room to work in, and the trajectory that the last leg wrote."""

    references: Array
    sensing: Sensing
    moving: Moving
    work: Array  # three layers of MOTION rows, each as long as those of the covariance
    quaternions: Array
    states: Array
    models: Array
    breaks: Array
    weights: Array


@leaf
def follow(track: Track, setup: Setup, belief: Belief, leg: Leg) -> tuple[int, float, float, bool]:
    """Filter to the leg's end, or until lost. Returns that sample, the cost, the divergence and whether it is lost."""
    q, values, p = quaternion_at(belief.quaternion, 0), belief.values, belief.covariance
    way = 1 if leg.last >= leg.first else -1
    set_multiple(track.moving.step.memory, 1.0, belief.memory)
    cost, misses, sun_misses, divergence, lost = 0.0, 0, 0.0, leg.divergence, False
    k = leg.first - way if leg.from_rest else leg.first
    while k != leg.last and not lost and cost < leg.budget:
        k += way
        step_s = 0.0
        if k != leg.first:
            step_s = track.references[k, TIME_S] - track.references[k - way, TIME_S]
            q, rate = propagate(track.moving, setup.model, track.references, k - way, k, q, values)
            put(values, RATE, rate)
            _predict(track, setup, max(k, k - way), step_s, belief)
            track.breaks[max(k, k - way)] = 0
        measure(track.sensing, track.references, k, q, values, True)
        if leg.watch_sun:
            missed = _sun_misfit(setup, track.sensing.rows) > _SUN_MISFIT
            sun_misses = sun_misses + 1 if missed else max(sun_misses - 0.25, 0.0)
        q, sample_cost, anchor_misfit = _correct(track, setup, k, q, belief)
        cost += sample_cost

        if anchor_misfit > 1.5 * _GATE:
            misses += 1
        elif anchor_misfit > 0:
            misses, divergence = 0, max(divergence - 1, 0.0)
        if misses == _MISSES_TO_WIDEN:
            onset = k - way * (misses - 1)
            track.breaks[max(onset, onset - way, 0)] = ATTITUDE_JUMP | RATE_JUMP
            _widen(p, norm(vector_at(values, RATE)), abs(step_s))
            cost, misses, divergence = cost + _WIDENING_COST, 0, divergence + _WIDENING_DIVERGENCE
        too_fast = not norm(vector_at(values, RATE)) * min(abs(step_s), 1.0) <= _FASTEST_RAD_S  # or NaN
        lost = divergence > _LOST_DIVERGENCE or sun_misses > _SUN_MISSES or too_fast or not math.isfinite(cost + q[3])
        if not lost:
            put_quaternion(track.quaternions[k], 0, q)
            set_multiple(track.states[k], 1.0, values[: track.states.shape[1]])
            track.models[k] = setup.model
    put_quaternion(belief.quaternion, 0, q)
    set_multiple(belief.memory, 1.0, track.moving.step.memory)
    return k, cost, divergence, lost


@internal
def _predict(track: Track, setup: Setup, later: int, step_s: float, belief: Belief) -> None:
    """Propagate the covariance: P = F P F' + Q, where F differs from the identity only in its first rows."""
    packed, transition, p = track.moving.packed, track.moving.step.transition, belief.covariance
    f, f_p, slots = track.work[0], track.work[1], packed.slots[share(packed, setup.model, SLOTS)]
    clear(f)
    driving = MOTION
    for j in range(min(len(slots), transition.shape[1])):
        place = setup.places[slots[j]]
        if place >= 0:
            driving = max(driving, place + 1)
            for i in range(MOTION):
                f[i, place] = transition[i, j]
    set_product(f_p[:, : p.shape[1]], f, p[:driving])
    for i in range(MOTION):
        for j in range(MOTION, len(p)):
            p[i, j] = p[j, i] = f_p[i, j]
        for j in range(i + 1):
            total = 0.0
            for m in range(driving):
                total += f_p[i, m] * f[j, m]
            p[i, j] = p[j, i] = total
    seen = packed.inputs[later][share(packed, setup.model, INPUTS)]
    add_process_noise(p, setup.walks, seen, step_s, vector_at(belief.values, RATE), ZERO)  # no searched model precesses
    for i in range(MOTION, len(p)):
        p[i, i] += setup.drifts[i] * abs(step_s)


@internal
def _correct(track: Track, setup: Setup, k: int, q: Quaternion, belief: Belief) -> tuple[Quaternion, float, float]:
    """Take in one sample. Returns the attitude, the cost, and the anchor's misfit in squared sigmas."""
    packed, p, weights = track.sensing.packed, belief.covariance, track.weights[k]
    error, p_h = track.work[2, 0], track.work[2, 1, : p.shape[1]]
    error[:] = 0.0
    cost, anchor_misfit = 0.0, 0.0
    for number in range(len(packed.addresses)):
        slots = packed.slots[share(packed, number, SLOTS)]
        for channel in range(packed.edges[number, CHANNELS], packed.edges[number + 1, CHANNELS]):
            h, weights[channel] = track.sensing.rows[channel], 1.0
            if h[REGIME] == UNUSED:
                continue
            innovation, noise = h[RESIDUAL], setup.sigmas[channel] ** 2
            s = noise + (_JITTER_S * dot(vector_at(h, ATTITUDE), vector_at(belief.values, RATE))) ** 2
            p_h[:] = 0.0
            for j in range(len(slots)):
                if h[j] != 0.0 and setup.places[slots[j]] >= 0:
                    innovation -= h[j] * error[setup.places[slots[j]]]
                    add_multiple(p_h, h[j], p[setup.places[slots[j]]])
            for j in range(len(slots)):
                if setup.places[slots[j]] >= 0:
                    s += h[j] * p_h[setup.places[slots[j]]]
            misfit = innovation**2 / s
            cost += 0.5 * math.log(s / noise) + 3.5 * math.log1p(min(misfit, 100.0) / 6)  # Student's t, on 6 degrees
            anchor_misfit += misfit if setup.roles[channel] == ANCHOR else 0.0
            if misfit > _GATE:
                weights[channel] = max((_GATE / misfit) ** 2 * 0.1, 1e-12)
                s *= (misfit / _GATE) ** 2
            add_multiple(error, innovation / s, p_h)
            for i in range(len(p)):
                add_multiple(p[i], -p_h[i] / s, p_h)
    for i in range(RATE, len(p)):
        belief.values[setup.slots[i]] += error[i]
    return turned(q, vector_at(error, ATTITUDE)), cost, anchor_misfit


@internal
def _sun_misfit(setup: Setup, rows: Array) -> float:
    total = 0.0
    for channel in range(len(rows)):
        if setup.roles[channel] == SUN and rows[channel, REGIME] != UNUSED:
            total += (rows[channel, RESIDUAL] / setup.sigmas[channel]) ** 2
    return total


@internal
def _widen(p: Array, rate_rad_s: float, step_s: float) -> None:
    for i in range(3):
        p[ATTITUDE + i, ATTITUDE + i] += _WIDENING_RAD**2
        p[RATE + i, RATE + i] += min(0.1 * rate_rad_s + 1e-4, 0.2 * _WIDENING_RAD / max(step_s, 1e-3)) ** 2
