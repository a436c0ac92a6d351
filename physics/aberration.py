"""The aberration of starlight, as it turns a star tracker's solution."""

import numpy as np

from ..numerics.vectors import Array
from .sun import earth_velocity_km_s
from .timescale import DAY_NS

LIGHT_SPEED_KM_S = 299_792.458


def aberration_rad(boresight: Array, velocity_km_s: Array) -> Array:
    """The rotation vector from the attitude that a tracker reports to its true one, to first order in v / c.

    Stars appear moved towards the observer's velocity. The tracker takes them to be at their catalogue places, so the
    boresight that it reports is as far from the true one the other way. The field of view is taken as small.
    The result is in the axes of the arguments.
    """
    return np.cross(boresight, velocity_km_s) / LIGHT_SPEED_KM_S


def annual_velocity_km_s(time_ns: Array) -> Array:
    """The Earth's velocity about the barycentre, interpolated between days, which is right to 0.001 arcsec."""
    days = np.unique(time_ns // DAY_NS)
    knots_ns = np.union1d(days, days + 1) * DAY_NS
    return np.column_stack([np.interp(time_ns, knots_ns, each) for each in earth_velocity_km_s(knots_ns).T])
