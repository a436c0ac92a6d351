"""An orbit given as a list of states."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, make_interp_spline
from skyfield.framelib import itrs
from skyfield.sgp4lib import TEME

from .orbit import OrbitError
from .timescale import elapsed_s, iso, skyfield_time
from .vectors import Array

_EARTH_RATE_RAD_S = 7.292115e-5


class Ephemeris:
    """Interpolates in GCRS, and never extrapolates. `frame` is gcrs, teme or itrs. Times must increase."""

    def __init__(self, time_ns: Array, frame: str, position_km: Array, velocity_km_s: Array | None = None) -> None:
        self.span_ns = (int(time_ns[0]), int(time_ns[-1]))
        states = np.stack([position_km, np.zeros_like(position_km) if velocity_km_s is None else velocity_km_s])
        if frame == "itrs":
            states[1] += np.cross([0, 0, _EARTH_RATE_RAD_S], states[0])
        if frame != "gcrs":
            from_gcrs = (itrs if frame == "itrs" else TEME).rotation_at(skyfield_time(time_ns))
            states = np.einsum("jin,snj->sni", from_gcrs, states)
        if velocity_km_s is None:
            self._spline = make_interp_spline(elapsed_s(time_ns), states[0], k=min(5, len(time_ns) - 1))
        else:
            self._spline = CubicHermiteSpline(elapsed_s(time_ns), states[0], states[1])

    def state_gcrs(self, time_ns: Array) -> tuple[Array, Array]:
        first, last = self.span_ns
        for outside in time_ns[(time_ns < first) | (time_ns > last)][:1]:
            raise OrbitError(f"the ephemeris covers {iso(first)} to {iso(last)}, and not {iso(outside)}")
        seconds = elapsed_s(time_ns, first)
        return self._spline(seconds), self._spline(seconds, 1)
