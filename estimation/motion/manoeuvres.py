"""Turn the manoeuvres that a gyro shows into the process noise that a motion model needs to follow them."""

import numpy as np
import pandas as pd

from ...mission.profile import GYRO_COLUMNS, Profile
from ...numerics.vectors import Array
from ...numerics.windows import running_max, running_median
from ..parts import numbers
from ..state import ATTITUDE, MOTION, RATE
from .step import SEEN_WALKS, SHAPES

_SPANS = (1, 4, 16)  # samples; a gentle ramp shows only over many
_PLAIN_SIGMAS = 5.0
_PEAK_RATIO = 2.0  # a peak stands out by at most this many times the change between its neighbours
_FEWEST_READINGS = 5
# The trapezoid rule errs by a twelfth of the second difference on a smooth curve, and by more at a corner.
BEND_SHARE = 0.15
_OTHER_AXES_SHARE = 0.05  # assumed: a bend about one axis tells of smaller ones between the readings about the others
_CONING_WEIGHT = 4.0  # a step that is turned at its first rate errs by about twice as much of that cross product


def manoeuvre_walks(profile: Profile, table: pd.DataFrame, time_s: Array) -> Array | None:
    """Return the process noise that begins a motion model's inputs, or None if no gyro was read.

    The rate is taken to change evenly over each step. The shapes of the angle walk are its squared second differences.
    """
    walks, readings = np.zeros((len(table), SEEN_WALKS)), numbers(table, GYRO_COLUMNS)
    rows, gyro = np.flatnonzero(np.isfinite(readings).all(axis=1)), profile.gyro
    if gyro is None or len(rows) < _FEWEST_READINGS:
        return None
    rates_rad_s = np.radians(readings[rows]) @ np.array(gyro.to_body).T
    scatter_rad_s = 0.6 * np.median(np.abs(np.diff(rates_rad_s, 2, axis=0)), axis=0)
    noise_rad_s = np.maximum(scatter_rad_s, np.radians(gyro.noise_deg_s) / 2)
    rates_rad_s, steps_s = _without_spikes(rates_rad_s, noise_rad_s), np.diff(time_s[rows])
    density = _plain_changes(rates_rad_s, noise_rad_s) / np.median(steps_s)
    # A step that ends on no gyro reading shares in the change up to the next one.
    following = np.minimum(np.searchsorted(rows, np.arange(len(time_s))), len(rows) - 1)
    walks[:, RATE:MOTION] = density[following]
    # A white acceleration leaves the angle uncertain by this much more than an even one does.
    even_s = np.minimum(np.diff(time_s, prepend=time_s[0]), np.median(steps_s))
    walks[:, ATTITUDE:RATE] = -density[following] * even_s[:, None] ** 2 / 12
    bends = _squared_bends(rates_rad_s, steps_s) * (density.any(axis=1) * np.r_[0, steps_s])[:, None]
    walks[:, SHAPES : SHAPES + RATE] = bends[following]
    return walks


def _without_spikes(rates_rad_s: Array, noise_rad_s: Array) -> Array:
    """Remove the rates' spikes.

    A reading that stands out where its neighbours change too is a manoeuvre's peak, and stays.
    """
    usual_rad_s = running_median(rates_rad_s, 3)
    change_rad_s = np.pad(np.linalg.norm(usual_rad_s[2:] - usual_rad_s[:-2], axis=1), 1)[:, None]
    room_rad_s = _PEAK_RATIO * running_max(change_rad_s * (change_rad_s > _PLAIN_SIGMAS * noise_rad_s.max()), 3)
    return usual_rad_s + np.clip(rates_rad_s - usual_rad_s, -room_rad_s, room_rad_s)


def _plain_changes(rates_rad_s: Array, noise_rad_s: Array) -> Array:
    """Return, by reading and axis, the variance per step of a random walk that would make the change seen near it."""
    variance = np.zeros_like(rates_rad_s)
    for span in _SPANS:
        change = np.zeros_like(rates_rad_s)
        change[(span + 1) // 2 : len(change) - span // 2] = rates_rad_s[span:] - rates_rad_s[:-span]
        plain = np.where(np.abs(change) > _PLAIN_SIGMAS * noise_rad_s, change**2 / span, 0)
        variance = np.maximum(variance, running_max(plain, span + 2))
    return variance


def _squared_bends(rates_rad_s: Array, steps_s: Array) -> Array:
    """Return, by step and axis, the larger squared second difference of the rate at its ends, plus a coning term."""
    changes = np.diff(rates_rad_s, axis=0)
    bends = np.pad(np.diff(changes, axis=0) ** 2, ((1, 1), (0, 0)), mode="edge")
    coning = np.cross(rates_rad_s[1:] * steps_s[:, None], changes) ** 2
    squares = np.pad(np.maximum(bends[:-1], bends[1:]) + _CONING_WEIGHT * coning, ((1, 0), (0, 0)))
    return squares + _OTHER_AXES_SHARE * squares.sum(axis=1, keepdims=True)
