"""Predict what all the sensors should read at one sample, with the derivatives."""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.calls import Signature
from ...numerics.compiled import internal
from ...numerics.vectors import ZERO, Array, add_scaled, dot, put, scale, vector_at
from ...physics.rotations import Quaternion, from_rotation_vector, right_jacobian_times, to_body, to_gcrs, turned
from ..packing import CHANNELS, CONSTANTS, INPUTS, SLOTS, TIME_OFFSET, Packed, gather, share
from ..references import ACCELERATION, OFFSET_S, SUN
from ..state import ATTITUDE, JITTER, RATE
from .rows import REGIME, UNUSED, View

_ROW = np.zeros(0)
PREDICT = Signature(View((0.0, 0.0, 0.0, 1.0), ZERO, _ROW, 0.0, 0, False), _ROW, _ROW, _ROW, np.zeros((0, 0)))
_call = PREDICT.call
_LATENCY, _TIME_CONSTANT = -2, -1  # the end of each sensor's `x`, which its own kernel does not see
# A first-order filter is a mean over exponentially distributed ages. This is Gauss-Laguerre quadrature of that mean, in
# time constants. It holds to half a degree while the body turns by under 25 deg in one.
_YOUNGER, _OLDER, _OLDER_WEIGHT = 2 - math.sqrt(2), 2 + math.sqrt(2), (2 - math.sqrt(2)) / 4


class Sensing(NamedTuple):
    """The packed sensors and their workspace. `measure` leaves its result in `rows`."""

    packed: Packed
    x: Array
    rows: Array
    older_rows: Array


def sensing_of(packed: Packed) -> Sensing:
    widest = int(np.diff(packed.edges[:, SLOTS]).max())
    return Sensing(packed, np.zeros(widest), *np.zeros((2, packed.edges[-1, CHANNELS], widest + 3)))


@internal
def measure(sensing: Sensing, references: Array, k: int, q: Quaternion, values: Array, lost: bool) -> None:
    """Write every channel's residual and derivatives at sample k. `values` holds the states and then the parameters."""
    packed, here = sensing.packed, references[k]
    q = turned(q, scale(values[JITTER], vector_at(values, RATE)))
    late_s = values[packed.slots[TIME_OFFSET]] - here[OFFSET_S]
    view = View(q, to_body(q, vector_at(here, SUN)), here, late_s, k, lost)
    for number in range(len(packed.addresses)):
        inputs, rows = packed.inputs[k][share(packed, number, INPUTS)], sensing.rows[share(packed, number, CHANNELS)]
        readings = 0
        for i in range(len(rows)):
            rows[i, REGIME] = UNUSED
            readings += not math.isnan(inputs[i])
        if readings == 0:
            continue
        x = sensing.x[: gather(packed, number, values, sensing.x)]
        _predict_aged(packed, number, view, _YOUNGER, x, rows)
        if x[_TIME_CONSTANT] != 0:
            older = sensing.older_rows[: len(rows)]
            _predict_aged(packed, number, view, _OLDER, x, older)
            for i in range(len(rows)):
                for j in range(rows.shape[1] * (older[i, REGIME] == rows[i, REGIME])):
                    rows[i, j] += _OLDER_WEIGHT * (older[i, j] - rows[i, j])


@internal
def _predict_aged(packed: Packed, number: int, view: View, time_constants: float, x: Array, rows: Array) -> None:
    """Write one sensor's rows, for the motion as it was a latency and some time constants before the sample."""
    inputs, own = packed.inputs[view.sample][share(packed, number, INPUTS)], len(x) + _LATENCY
    age_s, rate = x[_LATENCY] + time_constants * x[_TIME_CONSTANT], vector_at(x, RATE)
    acceleration = vector_at(view.references, ACCELERATION)
    earlier_rate, turn = (
        add_scaled(rate, -age_s, acceleration),
        scale(-age_s, add_scaled(rate, -age_s / 2, acceleration)),
    )
    if age_s != 0:
        q = turned(view.q, turn)
        sun_body = to_body(q, vector_at(view.references, SUN))
        view = View(q, sun_body, view.references, view.late_s - age_s, view.sample, view.lost)
    for i in range(len(rows)):
        rows[i, REGIME] = UNUSED
        for j in range(len(x)):
            rows[i, j] = 0.0
    put(x, RATE, earlier_rate)
    _call(packed.addresses[number], (view, inputs, packed.constants[share(packed, number, CONSTANTS)], x[:own], rows))
    put(x, RATE, rate)
    for i in range(len(rows)):
        row = rows[i]
        if math.isnan(inputs[i]):
            row[REGIME] = UNUSED
        by_attitude, by_rate = vector_at(row, ATTITUDE), vector_at(row, RATE)
        if age_s != 0:
            put(row, ATTITUDE, to_gcrs(from_rotation_vector(turn), by_attitude))
            by_attitude = right_jacobian_times(scale(-1.0, turn), by_attitude)
            put(row, RATE, add_scaled(by_rate, -age_s, by_attitude))
        row[own] = -dot(by_attitude, earlier_rate) - dot(by_rate, acceleration) - row[TIME_OFFSET]
        row[own + 1] = row[own] * (time_constants if x[_TIME_CONSTANT] != 0 else 1.0)
