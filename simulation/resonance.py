"""How far a magnet with no damping swings from the field, by its magnetic parameter eta (Ivanov et al., section 2)."""

import math

from ..physics.magnet import magnetic_parameter
from ..physics.orbit import EARTH_MU_KM3_S2, EARTH_RADIUS_KM
from .run import run_scenario
from .scenario import FieldPlan, load_scenario

_ALTITUDE_KM, _MOMENT_KG_M2, _AXIAL_MOMENT_KG_M2 = 500.0, 0.062, 0.013


def largest_swing_deg(eta: float, inclination_deg: float, orbits: int) -> float:
    """For a symmetric body that starts along an aligned dipole field, on a circular orbit, with no other torque."""
    radius_km = EARTH_RADIUS_KM + _ALTITUDE_KM
    orbit_rad_s = math.sqrt(EARTH_MU_KM3_S2 / radius_km**3)
    equator_t = 1e-9 * FieldPlan().dipole_equator_nt * (EARTH_RADIUS_KM / radius_km) ** 3
    dipole_a_m2 = eta / magnetic_parameter(1.0, equator_t, _MOMENT_KG_M2, orbit_rad_s)
    inertia = [[_MOMENT_KG_M2, 0, 0], [0, _MOMENT_KG_M2, 0], [0, 0, _AXIAL_MOMENT_KG_M2]]
    changes = {
        "duration_s": orbits * 2 * math.pi / orbit_rad_s,
        "sample_s": 20,
        "step_s": 4,
        "mission": {"body": {"inertia_kg_m2": inertia, "dipole_a_m2": [0, 0, dipole_a_m2]}},
        "orbit": {
            "altitude_km": _ALTITUDE_KM,
            "inclination_deg": inclination_deg,
            "eccentricity": 0,
            "mean_anomaly_deg": 0,
        },
        "field": {"model": "dipole", "unmodelled_nt": 0},
        "body": {"gravity_gradient": False, "drag": None},
        "start": {"rate_deg_s": [0, 0, 0]},
        "scatter": {"inertia": 0, "dipole": 0},
    }
    return float(
        run_scenario(load_scenario("tns0-detumble", changes), 0, telemetry=False).truth["pointing_error_deg"].max()
    )
