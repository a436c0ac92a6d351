"""The true body of one run, drawn about the scenario's."""

import math
from typing import Any

import numpy as np

from ..numerics.vectors import Array, Vector
from ..physics.gyrodines import GIMBAL_AXES
from .dynamics import Plant
from .scatter import misaligned, random_symmetric
from .scenario import Scenario

_WHEEL_SHARE = 2e-4  # of the body's mean moment, for a wheel whose inertia the profile lacks; assumed
_DEPLOYMENT_STEPS = 200  # so that the rate is within a quarter of a percent of its whole change from the smooth one


def nominal_wheel_inertias_kg_m2(scenario: Scenario) -> Array:
    usual = _WHEEL_SHARE * np.trace(scenario.inertia_kg_m2) / 3
    return np.array([wheel.inertia_kg_m2 or usual for wheel in scenario.mission.wheels])


def _draw_wheels(scenario: Scenario, rng: np.random.Generator) -> list[dict[str, Any]]:
    scatter = scenario.scatter
    return [
        {
            "axis": misaligned(wheel.axis, scatter.misalignment_deg, rng),
            "inertia_kg_m2": inertia * math.exp(scatter.wheel_inertia * rng.normal()),
        }
        for wheel, inertia in zip(scenario.mission.wheels, nominal_wheel_inertias_kg_m2(scenario), strict=True)
    ]


def draw_plant(scenario: Scenario, rng: np.random.Generator) -> tuple[Plant, dict[str, Any]]:
    """The plant, and its drawn values for truth.json."""
    body, scatter, gyrodines = scenario.body, scenario.scatter, scenario.actuators.gyrodines
    inertia = np.array(scenario.inertia_kg_m2, float)
    moments = np.diag(inertia)
    inertia += random_symmetric(scatter.inertia, scatter.inertia / 2, rng) * np.sqrt(np.outer(moments, moments))
    dipole = np.array(scenario.mission.body.dipole_a_m2)
    dipole = dipole + scatter.dipole * np.linalg.norm(dipole) * rng.normal(size=3)
    strength = math.exp(scatter.rods * rng.normal())
    centre = scatter.centre_of_pressure_m * rng.normal(size=3) + (body.drag.centre_of_pressure_m if body.drag else 0)

    # Each moving part: its own mass, its coupling to the body, its damping and its stiffness.
    parts: list[tuple[float, Any, float, float]] = []
    step_s = scenario.step_s
    if gyrodines:
        gimbal = gyrodines.gimbal_inertia_kg_m2
        parts += [
            (gimbal, gimbal * np.array(axis), each, 0)
            for axis, each in zip(GIMBAL_AXES, gyrodines.damping_n_m_s, strict=True)
        ]
        nutation_rad_s = gyrodines.rotor_momentum_n_m_s / math.sqrt(gimbal * moments.min())
        step_s = min(step_s, 0.1 / nutation_rad_s, 2 * gimbal / max(*gyrodines.damping_n_m_s, 1e-9))
    for panel in body.panels:
        own, frequency = panel.mass_kg_m2, panel.frequency_rad_s
        parts.append((own, panel.coupling_kg_m2, own * panel.decrement / math.pi * frequency, own * frequency**2))
        step_s = min(step_s, 0.2 / frequency)
    wheels = _draw_wheels(scenario, rng)
    parts += [(wheel["inertia_kg_m2"], wheel["inertia_kg_m2"] * wheel["axis"], 0, 0) for wheel in wheels]
    nominal_axes = np.array([wheel.axis for wheel in scenario.mission.wheels], float).reshape(-1, 3)
    couplings = np.array([part[1] for part in parts], float).reshape(-1, 3)
    mass = np.block([[inertia, couplings.T], [couplings, np.diag([float(part[0]) for part in parts])]])

    plant = Plant(
        mass=np.ascontiguousarray(mass),
        inverse_mass=_inverse(mass, body.planar),
        dipole_a_m2=_vector(dipole),
        rods=np.array([rod.as_row(strength) for rod in scenario.mission.body.rods], float).reshape(-1, 5),
        gravity_gradient=body.gravity_gradient,
        areas_m2=_vector(body.drag.areas_m2 if body.drag else np.zeros(3)),
        centre_of_pressure_m=_vector(centre),
        rotor_n_m_s=float(gyrodines.rotor_momentum_n_m_s if gyrodines else 0),
        friction_n_m=float(gyrodines.friction_n_m if gyrodines else 0),
        knee_rad_s=float(gyrodines.knee_rad_s if gyrodines else 0),
        wheel_drive=np.ascontiguousarray(-np.linalg.pinv(nominal_axes.T)),
        damping=np.array([0, 0, 0, *(part[2] for part in parts)], float),
        stiffness=np.array([0, 0, 0, *(part[3] for part in parts)], float),
        step_s=float(step_s),
    )
    return plant, {
        "inertia_kg_m2": inertia,
        "dipole_a_m2": dipole,
        "rod_strength": strength,
        "centre_of_pressure_m": centre,
    } | {f"wheel_{number}": wheel for number, wheel in enumerate(wheels, 1)}


def deployment_steps(scenario: Scenario, plant: Plant) -> list[tuple[float, Plant]]:
    """The times at which a deployment changes the plant, each with the plant that follows. The drawn error stays."""
    if not (deployment := scenario.body.deployment):
        return []
    change = np.zeros_like(plant.mass)
    change[:3, :3] = np.subtract(deployment.inertia_kg_m2, scenario.inertia_kg_m2)
    count, steps = _DEPLOYMENT_STEPS if deployment.duration_s else 1, []
    for step in range(count):
        mass = plant.mass + change * (step + 1) / count
        changed = plant._replace(mass=mass, inverse_mass=_inverse(mass, scenario.body.planar))
        steps.append((deployment.start_s + deployment.duration_s * (step + 0.5) / count, changed))
    return steps


def _inverse(mass: Array, planar: bool) -> Array:
    if np.linalg.eigvalsh(mass)[0] <= 0:
        raise ValueError("the body's mass matrix is not positive: lower the panels' coupling or scatter.inertia")
    free = np.arange(2 if planar else 0, len(mass))
    inverse = np.zeros_like(mass)
    inverse[np.ix_(free, free)] = np.linalg.inv(mass[np.ix_(free, free)])
    return inverse


def _vector(values: Any) -> Vector:
    return (float(values[0]), float(values[1]), float(values[2]))
