"""What kind of motion a stretch of attitude shows. A mode is read from the result, and is no input to the fit."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.vectors import Array, angle_rows_rad, unit_rows
from ...physics.timescale import SECOND_NS
from ..verdict import UNKNOWN_DEG
from .track import Track

MODES = (
    "Earth-pointing",
    "Sun-pointing",
    "inertially fixed",
    "slewing",
    "following the field",
    "nearly still",
    "spinning",
    "tumbling",
    "undetermined",
)
EARTH, SUN, INERTIAL, SLEWING, FIELD, STILL, SPINNING, TUMBLING, UNDETERMINED = range(len(MODES))
_STEADY_DEG = 20.0  # the spread within which a direction counts as fixed in the body
_LONG_ENOUGH_S = 1200.0  # field and nadir move slowly, so in less they seem fixed in any slow body
_SLOW_DEG_S = 0.2  # about three times a low orbit's rate
_LOW_ORBIT_DEG_S = 0.06  # stands in where there is no orbit
_WINDOW_S = 60  # long enough to average out a controller's jitter, and shorter than a hold
_HELD_SHARE_OF_ORBIT_RATE = 0.3  # under a half, so that no rate is at rest in both frames
_CONTROLLED_SHARE = 0.3  # of the time in holds; a free body only passes through such rates
_ON_THE_SUN_DEG = 5.0  # from a body axis; 1 % of chance attitudes come as near
_FEWEST_TURNS = 10  # to tell a spin within a history that tumbles
_MOSTLY = 0.9


@dataclass(frozen=True)
class Motion:
    kind: str  # one of MODES, or "manoeuvring" between them
    axis_body: Array | None  # what stays on the spin axis, the field, nadir or the Sun
    axis_spread_deg: float | None
    modes: Array  # for each sample, an index into MODES


def classify(track: Track) -> Motion:
    """Every sample of the track must have an attitude. The mode of one with no rate is undetermined."""
    modes, has_rate = np.full(len(track), UNDETERMINED), track.has_rate
    if not has_rate.any():
        return Motion(MODES[UNDETERMINED], None, None, modes)
    motion = _classify(track if has_rate.all() else track[has_rate])
    modes[has_rate] = motion.modes
    return replace(motion, modes=modes)


def _classify(track: Track) -> Motion:
    about = {SPINNING: track.rate_deg_s}
    about |= {mode: track.in_body(name) for mode, name in ((FIELD, "Field"), (EARTH, "Nadir"), (SUN, "Sun"))}
    steady = {mode: mean_direction(directions) for mode, directions in about.items()}
    pointed = np.median(track.sigma_deg) <= UNKNOWN_DEG
    long_enough = track.time_ns[-1] - track.time_ns[0] > _LONG_ENOUGH_S * SECOND_NS
    steadiest = min((FIELD, EARTH), key=lambda mode: steady[mode][1])
    if pointed and long_enough and steady[steadiest][1] < _STEADY_DEG:
        mode = steadiest
    elif np.median(track.total_rate_deg_s) < _SLOW_DEG_S:
        mode = STILL
    else:
        mode = SPINNING if steady[SPINNING][1] < _STEADY_DEG else TUMBLING
    modes = np.full(len(track), mode)

    holds = _holds(track)
    shares = np.bincount(holds, minlength=len(MODES)) / len(track)
    # A satellite that swings about nadir or the field is at rest at each end of its swing.
    if pointed and mode not in (FIELD, EARTH) and 1 - shares[SLEWING] >= _CONTROLLED_SHARE:
        if shares.max() < _MOSTLY:
            return Motion("manoeuvring", None, None, holds)
        mode, modes = int(shares.argmax()), holds
    axis, spread_deg = steady[mode] if mode in steady and steady[mode][1] < _STEADY_DEG else (None, None)
    return Motion(MODES[mode], axis, spread_deg, modes)


def classify_part(track: Track, whole_kind: str) -> Motion:
    """A tumble's axis moves slowly through a nearly round body, so a few turns of it look like a spin."""
    motion = classify(track)
    if (motion.kind, whole_kind) == (MODES[SPINNING], MODES[TUMBLING]):
        turned_deg = np.nanmedian(track.total_rate_deg_s) * np.ptp(track.time_ns) / SECOND_NS
        if turned_deg < 360 * _FEWEST_TURNS:
            return Motion(whole_kind, None, None, np.where(motion.modes == SPINNING, TUMBLING, motion.modes))
    return motion


def mean_direction(directions: Array) -> tuple[Array, float]:
    """Return the mean direction, and the angle from it that holds nine samples in ten: 180 deg if there is no mean."""
    axis = unit_rows(np.nan_to_num(unit_rows(directions)).mean(axis=0))
    return axis, float(np.quantile(np.nan_to_num(np.degrees(angle_rows_rad(directions, axis)), nan=180), _MOSTLY))


def _holds(track: Track) -> Array:
    """Find, for each sample, the frame in which its window is at rest; else SLEWING."""
    opens = np.diff((track.time_ns - track.time_ns[0]) // (_WINDOW_S * SECOND_NS), prepend=-1) > 0
    firsts = np.flatnonzero(opens)
    counts = np.diff(firsts, append=len(track))[:, None]

    def size_of_mean(values: Array) -> Array:
        return np.linalg.norm(np.add.reduceat(values, firsts) / counts, axis=1)

    slow = size_of_mean(track.total_rate_deg_s[:, None]) < _SLOW_DEG_S
    limit_deg_s = _HELD_SHARE_OF_ORBIT_RATE * np.nan_to_num(size_of_mean(track.orbit_rate_deg_s), nan=_LOW_ORBIT_DEG_S)
    with_orbit = slow & (size_of_mean(track.rate_deg_s - track.orbit_rate_deg_s) < limit_deg_s)
    at_rest = slow & (size_of_mean(track.rate_deg_s) < limit_deg_s)
    on_the_sun = np.abs(track.in_body("Sun")[firsts]).max(axis=1) > np.cos(np.radians(_ON_THE_SUN_DEG))
    return np.select([with_orbit, at_rest & on_the_sun, at_rest], [EARTH, SUN, INERTIAL], SLEWING)[opens.cumsum() - 1]
