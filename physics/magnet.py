"""Sizing a permanent magnet (Ivanov et al. 2017, section 2)."""

import math

from .field import MU_0


def cylinder_dipole_a_m2(radius_m: float, length_m: float, induction_t: float) -> float:
    """m = V B / mu_0."""
    return math.pi * radius_m**2 * length_m * induction_t / MU_0


def magnetic_parameter(
    dipole_a_m2: float, equator_field_t: float, moment_kg_m2: float, orbit_rate_rad_s: float
) -> float:
    """eta = m B_0 / (A w_0^2): the square of the swing's frequency over the orbit's, at the equator."""
    return dipole_a_m2 * equator_field_t / (moment_kg_m2 * orbit_rate_rad_s**2)
