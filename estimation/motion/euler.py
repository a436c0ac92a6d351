"""Integrate Euler's equations over one step, by Runge-Kutta on the state and on its derivatives.

    J dw/dt = (m + c coils + rods) x B + 3 mu / r^3 z x J z + v x d - k B x (w x B) - w x (J w + h) - dh/dt

z is the zenith, v the heading, d a drag moment, k the damping by eddy currents or by B-dot, and h the wheels' momentum.
"""

import math
from typing import NamedTuple

from ...numerics.compiled import inlined, internal
from ...numerics.matrices import add_product, set_multiple, set_sum
from ...numerics.runge_kutta import STAGE_TIMES, STAGE_WEIGHTS
from ...numerics.vectors import (
    AXES,
    ZERO,
    Array,
    Matrix,
    Vector,
    add,
    add_scaled,
    cross,
    norm,
    scale,
    subtract,
    symmetric_at,
    symmetric_inverse,
    times,
    transpose_times,
    unit,
    vector_at,
)
from ...physics.orbit import EARTH_MU_KM3_S2
from ...physics.rotations import Quaternion, multiply, normalised, to_body
from ...physics.torques import (
    angular_acceleration_rad_s2,
    damping_torque_n_m,
    gravity_gradient_torque_n_m,
    magnetic_torque_n_m,
    rod_dipole_a_m2,
    rod_drive_a_m,
    rod_lag_a_m,
    wheel_torque_n_m,
)
from ..packing import OWN, TIME_OFFSET
from ..references import FIELD_NT, FIELD_RATE_NT_S, LIGHT, OFFSET_S, POSITION_KM, TIME_S, VELOCITY_KM_S
from ..state import ATTITUDE, FIELD_ERROR, MOTION, RATE
from .step import SEEN_WALKS, Sample, Step, arrive, set_column, set_identity

# Where each parameter lies in `x`. Each wheel then has three: its momentum in body axes for a reading of one.
DIPOLE, INERTIA, ROD_STRENGTH, ROD_COERCIVITY, DRAG_MOMENT = OWN, OWN + 3, OWN + 9, OWN + 10, OWN + 11
DAMPING, SUNLIT_DIPOLE, COIL_STRENGTH = OWN + 14, OWN + 15, OWN + 18
WHEEL_LATENCY, WHEEL_TIME_CONSTANT, WHEELS = OWN + 19, OWN + 20, OWN + 21
COILS, WHEEL_READINGS = SEEN_WALKS, SEEN_WALKS + 3  # in the inputs
ROD_SIZE = 5  # constants: its axis, permeability times volume, and coercivity
# Of one Runge-Kutta step. The corners of a rod's loop, and the swing that a magnet gives, need the shorter time.
_LARGEST_TURN_RAD, _LONGEST_STEP_S, _LONGEST_MAGNETIC_STEP_S = 0.25, 10.0, 2.6
_MAGNET_A_M2_PER_KG_M2 = 5.0
_MOST_STEPS = 1000
_START, _STAGE, _SLOPE, _PARTIALS = 0, 1, 2, 3  # layers of the workspace


class _Forcing(NamedTuple):
    """The attitude and what drives the torques, at one instant of a step. Vectors are in body axes."""

    q: Quaternion
    field_t: Vector
    field_rate_t_s: Vector  # of the field in GCRS
    zenith: Vector
    heading: Vector
    radius_km: float
    coil_a_m2: Vector
    sunlit: float
    along: float  # the share of the step that has gone


class _Rods(NamedTuple):
    """The rods' dipole at the profile's strength, and the derivatives of their true dipole."""

    dipole_a_m2: Vector
    per_coercivity: Vector
    per_field: Matrix


@internal
def propagate(start: Sample, end: Sample, constants: Array, q: Quaternion, x: Array, step: Step) -> None:
    rate, span_s = vector_at(x, RATE), end.references[TIME_S] - start.references[TIME_S]
    dipole_a_m2 = norm(add(vector_at(x, DIPOLE), vector_at(start.inputs, COILS)))
    magnetic = len(constants) > 0 or dipole_a_m2 > _MAGNET_A_M2_PER_KG_M2 * min(vector_at(x, INERTIA))
    longest_s = _LONGEST_MAGNETIC_STEP_S if magnetic else _LONGEST_STEP_S
    needed = abs(span_s) * max(norm(rate) / _LARGEST_TURN_RAD, 1 / longest_s)
    steps = int(needed) + 1 if needed < _MOST_STEPS else _MOST_STEPS
    h, transition, work = span_s / steps, step.transition, step.work
    derive = transition.shape[1] > 0
    coercivity = max(x[ROD_COERCIVITY], 0.0) if span_s > 0 else 0.0  # hysteresis cannot be run backwards
    if derive:
        set_identity(transition)
    for number in range(steps):
        q_start, rate_start = q, rate
        q_slope, acceleration = (0.0, 0.0, 0.0, 0.0), ZERO
        for i in range(MOTION * derive):
            set_multiple(work[_START, i], 1.0, transition[i])
        for stage in range(4):
            ahead_s, weight_s = h * STAGE_TIMES[stage], h * STAGE_WEIGHTS[stage]
            q_stage, rate_stage = _advanced(q_start, ahead_s, q_slope), add_scaled(rate_start, ahead_s, acceleration)
            q_slope = multiply(q_stage, (0.5 * rate_stage[0], 0.5 * rate_stage[1], 0.5 * rate_stage[2], 0.0))
            forcing = _forcing(start, end, (number + STAGE_TIMES[stage]) / steps, normalised(q_stage), x)
            rods = _rods(constants, x[ROD_STRENGTH], coercivity, forcing.field_t, step.memory, stage == 0)
            acceleration = _accelerate(start, end, forcing, rods, rate_stage, x, work[_PARTIALS])
            if derive:
                _vary(rate_stage, ahead_s if stage else 0.0, weight_s, work, transition)
            q, rate = _advanced(q, weight_s, q_slope), add_scaled(rate, weight_s, acceleration)
        q = normalised(q)
    arrive(step, q, rate)


@inlined
def _forcing(start: Sample, end: Sample, along: float, q: Quaternion, x: Array) -> _Forcing:
    before, after = start.references, end.references
    span_s = after[TIME_S] - before[TIME_S]
    field_rate = scale(0.5, add(vector_at(before, FIELD_RATE_NT_S), vector_at(after, FIELD_RATE_NT_S)))
    field_shift = add_scaled(vector_at(x, FIELD_ERROR), x[TIME_OFFSET] - before[OFFSET_S], field_rate)
    field_nt = add(_hermite(before, after, FIELD_NT, FIELD_RATE_NT_S, span_s, along), field_shift)
    position_km = _hermite(before, after, POSITION_KM, VELOCITY_KM_S, span_s, along)
    velocity = add_scaled(scale(1 - along, vector_at(before, VELOCITY_KM_S)), along, vector_at(after, VELOCITY_KM_S))
    return _Forcing(
        q,
        to_body(q, scale(1e-9, field_nt)),
        to_body(q, scale(1e-9, field_rate)),
        to_body(q, unit(position_km)),
        to_body(q, unit(velocity)),
        norm(position_km),
        vector_at(start.inputs if span_s > 0 else end.inputs, COILS),
        (1 + before[LIGHT] + along * (after[LIGHT] - before[LIGHT])) / 2,
        along,
    )


@inlined
def _rods(rods: Array, strength: float, coercivity: float, field_t: Vector, memory: Array, remember: bool) -> _Rods:
    """Return the hysteresis rods' dipole and its derivatives.

    For each rod, the memory has the drive at which it is stuck, and the way it last slid.
    """
    induced, per_coercivity, per_field = ZERO, ZERO, (ZERO, ZERO, ZERO)
    for rod in range(len(rods) // ROD_SIZE):
        axis, size, width = vector_at(rods, ROD_SIZE * rod), rods[ROD_SIZE * rod + 3], rods[ROD_SIZE * rod + 4]
        drive, lag, slid = rod_drive_a_m(axis, field_t), 0.0, 0.0
        if not math.isnan(memory[2 * rod]):
            lag, slid = rod_lag_a_m(drive, memory[2 * rod], coercivity * width), memory[2 * rod + 1]
        if abs(lag) >= coercivity * width:  # only a rod that is sliding answers to a change of the field
            slid, slope = math.copysign(1.0, lag), strength * size * rod_drive_a_m(axis, axis)
            per_field = (
                add_scaled(per_field[0], slope * axis[0], axis),
                add_scaled(per_field[1], slope * axis[1], axis),
                add_scaled(per_field[2], slope * axis[2], axis),
            )
        if remember:
            memory[2 * rod], memory[2 * rod + 1] = drive - lag, slid
        induced = add_scaled(induced, rod_dipole_a_m2(size, drive, lag), axis)
        per_coercivity = add_scaled(per_coercivity, -strength * size * width * slid, axis)
    return _Rods(induced, per_coercivity, per_field)


@inlined
def _wheel(
    start: Sample, end: Sample, number: int, along: float, of_reading: float, lag_s: float
) -> tuple[float, float]:
    """Return a multiple of a wheel's reading plus its lag's correction, linear over the step, and the rate of that."""
    own = WHEEL_READINGS + 2 * number
    first = of_reading * start.inputs[own] + lag_s * start.inputs[own + 1]
    last = of_reading * end.inputs[own] + lag_s * end.inputs[own + 1]
    return first + along * (last - first), (last - first) / (end.references[TIME_S] - start.references[TIME_S])


@internal
def _wheels(
    start: Sample, end: Sample, along: float, of_reading: float, lag_s: float, x: Array
) -> tuple[Vector, Vector]:
    """Return the wheels' total momentum in body axes and its rate, with each wheel as `_wheel` gives it."""
    momentum, momentum_rate = ZERO, ZERO
    for number in range((len(x) - WHEELS) // 3):
        reading, slope = _wheel(start, end, number, along, of_reading, lag_s)
        momentum = add_scaled(momentum, reading, vector_at(x, WHEELS + 3 * number))
        momentum_rate = add_scaled(momentum_rate, slope, vector_at(x, WHEELS + 3 * number))
    return momentum, momentum_rate


@inlined
def _accelerate(start: Sample, end: Sample, at: _Forcing, rods: _Rods, rate: Vector, x: Array, out: Array) -> Vector:
    """Return the angular acceleration. Its derivatives go into the first three rows of `out`, as far as those reach."""
    inertia, drag_moment, field_t = symmetric_at(x, INERTIA), vector_at(x, DRAG_MOMENT), at.field_t
    inverse = symmetric_inverse(inertia)
    lag_s = x[WHEEL_LATENCY] + x[WHEEL_TIME_CONSTANT]
    momentum, momentum_rate = _wheels(start, end, at.along, 1.0, lag_s, x)
    dipole = add_scaled(vector_at(x, DIPOLE), x[ROD_STRENGTH], rods.dipole_a_m2)
    dipole = add_scaled(add_scaled(dipole, x[COIL_STRENGTH], at.coil_a_m2), at.sunlit, vector_at(x, SUNLIT_DIPOLE))
    damping = damping_torque_n_m(1.0, rate, field_t)
    torque = add(magnetic_torque_n_m(dipole, field_t), gravity_gradient_torque_n_m(inertia, at.zenith, at.radius_km))
    torque = add(add_scaled(torque, x[DAMPING], damping), cross(at.heading, drag_moment))
    torque = add(torque, wheel_torque_n_m(rate, momentum, momentum_rate))
    acceleration = angular_acceleration_rad_s2(inertia, inverse, rate, torque)
    if out.shape[1] == 0:
        return acceleration

    # From here on, each column is the derivative of the net torque. A rotation e moves a body vector v by v x e.
    tidal, whole_momentum = 3 * EARTH_MU_KM3_S2 / at.radius_km**3, add(times(inertia, rate), momentum)
    per_field = (
        _per_field(dipole, rods.per_field, x[DAMPING], rate, field_t, AXES[0]),
        _per_field(dipole, rods.per_field, x[DAMPING], rate, field_t, AXES[1]),
        _per_field(dipole, rods.per_field, x[DAMPING], rate, field_t, AXES[2]),
    )
    for j in range(3):
        e = AXES[j]
        moved_zenith = cross(at.zenith, e)
        gravity = add(cross(moved_zenith, times(inertia, at.zenith)), cross(at.zenith, times(inertia, moved_zenith)))
        from_rotation = add_scaled(transpose_times(per_field, cross(field_t, e)), tidal, gravity)
        gyroscopic = subtract(cross(whole_momentum, e), cross(rate, inertia[j]))
        set_column(out, ATTITUDE + j, add(from_rotation, cross(cross(at.heading, e), drag_moment)))
        set_column(out, RATE + j, add(gyroscopic, damping_torque_n_m(x[DAMPING], e, field_t)))
        set_column(out, FIELD_ERROR + j, transpose_times(per_field, to_body(at.q, scale(1e-9, e))))
        set_column(out, DIPOLE + j, cross(e, field_t))
        set_column(out, DRAG_MOMENT + j, cross(at.heading, e))
    for entry in range(6):
        gravity = cross(at.zenith, _unit_entry_times(entry, at.zenith))
        inertial = add(cross(rate, _unit_entry_times(entry, rate)), _unit_entry_times(entry, acceleration))
        set_column(out, INERTIA + entry, subtract(scale(tidal, gravity), inertial))
    set_column(out, TIME_OFFSET, transpose_times(per_field, at.field_rate_t_s))
    set_column(out, ROD_STRENGTH, cross(rods.dipole_a_m2, field_t))
    set_column(out, ROD_COERCIVITY, cross(rods.per_coercivity, field_t))
    for j in range(DAMPING, min(len(x), out.shape[1])):
        if j == DAMPING:
            set_column(out, j, damping)
        elif j < COIL_STRENGTH:
            set_column(out, j, scale(at.sunlit, cross(AXES[j - SUNLIT_DIPOLE], field_t)))
        elif j == COIL_STRENGTH:
            set_column(out, j, cross(at.coil_a_m2, field_t))
        elif j < WHEELS:
            per_lag, per_lag_rate = _wheels(start, end, at.along, 0.0, 1.0, x)
            set_column(out, j, wheel_torque_n_m(rate, per_lag, per_lag_rate))
        else:
            (reading, slope), e = _wheel(start, end, (j - WHEELS) // 3, at.along, 1.0, lag_s), AXES[(j - WHEELS) % 3]
            set_column(out, j, wheel_torque_n_m(rate, scale(reading, e), scale(slope, e)))
    for j in range(out.shape[1]):
        set_column(out, j, times(inverse, (out[0, j], out[1, j], out[2, j])))
    return acceleration


@internal
def _per_field(dipole: Vector, rods: Matrix, damping: float, rate: Vector, field_t: Vector, e: Vector) -> Vector:
    """Return the torque's derivative by the field along e."""
    eddy = add(cross(e, cross(rate, field_t)), cross(field_t, cross(rate, e)))
    return add_scaled(add(cross(dipole, e), cross(times(rods, e), field_t)), -damping, eddy)


@internal
def _vary(rate: Vector, ahead_s: float, weight_s: float, work: Array, transition: Array) -> None:
    """Take one Runge-Kutta stage of the error equations.

    They are d(turn)/dt = -w x turn + dw, and d(dw)/dt from the partials.
    """
    stage, slope, partials = work[_STAGE], work[_SLOPE], work[_PARTIALS]
    for i in range(MOTION):
        if ahead_s:
            set_sum(stage[i], work[_START, i], ahead_s, slope[i])
        else:
            set_multiple(stage[i], 1.0, work[_START, i])
    for i in range(3):
        following, last = (i + 1) % 3, (i + 2) % 3
        set_sum(slope[i], stage[RATE + i], rate[last], stage[following])
        set_sum(slope[i], slope[i], -rate[following], stage[last])
        set_multiple(slope[RATE + i], 1.0, partials[i])
        for j in range(MOTION):
            slope[RATE + i, j] = 0.0
    add_product(slope[RATE:], 1.0, partials, stage)
    for i in range(MOTION):
        set_sum(transition[i], transition[i], weight_s, slope[i])


@internal
def _unit_entry_times(entry: int, v: Vector) -> Vector:
    """E v, for the symmetric matrix E that has ones at this entry of xx, yy, zz, xy, xz, yz."""
    i, j = (0, 1, 2, 0, 0, 1)[entry], (0, 1, 2, 1, 2, 2)[entry]
    return scale(v[i], AXES[i]) if i == j else add_scaled(scale(v[j], AXES[i]), v[i], AXES[j])


@inlined
def _hermite(before: Array, after: Array, value: int, slope: int, span_s: float, s: float) -> Vector:
    """Return the cubic through two samples' values and slopes, a share s of the way along."""
    first = vector_at(before, value)
    blend = add_scaled(first, s * s * (3 - 2 * s), subtract(vector_at(after, value), first))
    blend = add_scaled(blend, span_s * s * (1 - s) ** 2, vector_at(before, slope))
    return add_scaled(blend, -span_s * s * s * (1 - s), vector_at(after, slope))


@internal
def _advanced(q: Quaternion, step_s: float, slope: Quaternion) -> Quaternion:
    return (q[0] + step_s * slope[0], q[1] + step_s * slope[1], q[2] + step_s * slope[2], q[3] + step_s * slope[3])
