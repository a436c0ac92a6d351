"""The Earth's orientation, the Sun and the Moon at very many instants. The costly models run only on a coarse grid."""

import numpy as np
from skyfield.framelib import itrs

from ..numerics.vectors import Array
from .orbit import EARTH_RATE_RAD_S
from .sun import moon_position_gcrs_km, sun_position_gcrs_km
from .timescale import SECOND_NS, skyfield_time

# It divides a day, so no step holds a leap second. Over one step the pole moves by a milliarcsecond, and the Moon
# leaves a straight line by 0.1 km.
_STEP_NS = 600 * SECOND_NS


class EarthAndSky:
    """For the instants that it was made with. Vectors have shape (3, N), and matrices (3, 3, N)."""

    def __init__(self, time_ns: Array) -> None:
        steps = time_ns // _STEP_NS
        self._first = steps.min()
        used = np.bincount(steps - self._first) > 0
        self._numbers = np.cumsum(used) - 1
        self._nodes_ns = (self._first + np.flatnonzero(used)) * _STEP_NS
        self._to_itrs = itrs.rotation_at(skyfield_time(self._nodes_ns))
        ends_ns = np.r_[self._nodes_ns, self._nodes_ns + _STEP_NS]
        bodies_km = np.hstack([sun_position_gcrs_km(ends_ns), moon_position_gcrs_km(ends_ns)]).T
        start_km, end_km = np.split(bodies_km, 2, axis=1)
        self._start_km, self._rate_km_s = start_km.copy(), (end_km - start_km) / (_STEP_NS / SECOND_NS)

    def at(self, time_ns: Array, later_s: Array) -> tuple[Array, Array, Array]:
        """The matrices from GCRS to ITRS, and the Sun and the Moon in GCRS in km, a few seconds after each instant."""
        nodes = self._numbers[time_ns // _STEP_NS - self._first]
        since_s = (time_ns - self._nodes_ns[nodes]) / SECOND_NS + later_s
        cosine, sine = np.cos(EARTH_RATE_RAD_S * since_s), np.sin(EARTH_RATE_RAD_S * since_s)
        matrices = self._to_itrs.take(nodes, axis=2)
        x, y = matrices[:2]
        matrices[0], matrices[1] = cosine * x + sine * y, cosine * y - sine * x
        bodies_km = self._start_km.take(nodes, axis=1) + since_s * self._rate_km_s.take(nodes, axis=1)
        return matrices, bodies_km[:3], bodies_km[3:]
