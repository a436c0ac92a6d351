"""The orbit and the true field of one run."""

import math

import numpy as np
import pandas as pd
from sgp4.exporter import export_tle

from ..ingest.orbits.tle import parse_tle
from ..numerics.vectors import Array
from ..physics.environment import Environment, FieldModel
from ..physics.field import dipole_field_nt, igrf_gcrs_nt
from ..physics.orbit import EARTH_MU_KM3_S2, EARTH_RADIUS_KM, ElementHistory, mean_elements
from ..physics.timescale import SECOND_NS, elapsed_s
from .scatter import slow_waves
from .scenario import FieldPlan, Scenario


def element_lines(scenario: Scenario, rng: np.random.Generator) -> tuple[str, str]:
    plan = scenario.orbit
    if plan.tle:
        return plan.tle
    drawn_deg = rng.uniform(0, 360, 2)
    node_deg, anomaly_deg = (
        drawn if given is None else given
        for given, drawn in zip((plan.node_deg, plan.mean_anomaly_deg), drawn_deg, strict=True)
    )
    turns_a_day = 86_400 / (2 * math.pi) * math.sqrt(EARTH_MU_KM3_S2 / (EARTH_RADIUS_KM + plan.altitude_km) ** 3)
    angles_deg = (plan.inclination_deg, node_deg, plan.perigee_deg, anomaly_deg)
    return export_tle(
        mean_elements(pd.Timestamp(scenario.start_time).value, turns_a_day, plan.eccentricity, angles_deg)
    )


def true_environment(lines: tuple[str, str], plan: FieldPlan, time_ns: Array, rng: np.random.Generator) -> Environment:
    """The orbit is SGP4 on the very text that is written out, so that the estimator can have the same one."""
    orbit = ElementHistory(parse_tle("\n".join(lines), "orbit.tle of the scenario"))
    model = main_field(plan)
    unmodelled_nt = slow_waves(plan.unmodelled_nt, rng)

    def field_gcrs_nt(grid_ns: Array, position_km: Array) -> Array:
        return model(grid_ns, position_km) + unmodelled_nt(elapsed_s(grid_ns, time_ns[0]))

    return Environment(orbit, np.r_[np.arange(time_ns[0], time_ns[-1], 60 * SECOND_NS), time_ns[-1]], field_gcrs_nt)


def main_field(plan: FieldPlan) -> FieldModel:
    if plan.model == "uniform":
        return lambda _, position_km: np.tile(plan.uniform_gcrs_nt, (len(position_km), 1))
    if plan.model == "dipole":  # along the Earth's axis, pointing south
        dipole_a_m2 = np.array([0, 0, -plan.dipole_equator_nt * 1e-2 * (1e3 * EARTH_RADIUS_KM) ** 3])
        return lambda _, position_km: dipole_field_nt(dipole_a_m2, 1e3 * position_km)
    return igrf_gcrs_nt
