"""Flying one run: the control law and the true motion in turn."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..numerics.vectors import Array, dot_rows, unit_rows
from ..physics.environment import Environment
from ..physics.orbit import EARTH_RATE_RAD_S, orbital_frame
from . import dynamics
from .dynamics import SPEEDS, TABLE_COLUMNS, TABLE_STEP_S, Plant
from .laws.interface import Command, Law, Situation
from .plant import deployment_steps
from .scenario import Scenario

_DAY_BULGE = 0.5  # the air's density swings by this share between noon and midnight; assumed
_SHORTEST_HOLD_S = 1e-4
_GIMBAL_TORQUES = slice(dynamics.GIMBAL_TORQUE, dynamics.GIMBAL_TORQUE + 3)


class LawError(ValueError):
    """A control law gave something that is not a command."""


@dataclass(frozen=True)
class Flight:
    states: Array  # a row a sample
    rod_history: Array  # the first rod's drive and dipole
    inertias_kg_m2: Array  # a tensor a sample
    command_s: Array
    commands: Array  # a row for each of those times: dipole, torque, gimbal torque, pointing error

    def at_rows(self, rows: Array) -> "Flight":
        return replace(
            self, states=self.states[rows], rod_history=self.rod_history[rows], inertias_kg_m2=self.inertias_kg_m2[rows]
        )

    def commands_at(self, time_s: Array) -> Array:
        return self.commands[np.searchsorted(self.command_s, time_s + 1e-9, side="right") - 1]

    def wheel_speeds_rad_s(self, plant: Plant) -> Array:
        end = SPEEDS + len(plant.mass)
        return self.states[:, end - len(plant.wheel_drive) : end]


def fly(
    scenario: Scenario, plant: Plant, environment: Environment, sample_s: Array, law: Law, rng: np.random.Generator
) -> Flight:
    table = _tabulate(scenario, environment, sample_s[-1])
    state = _first_state(scenario, environment, len(plant.mass), rng)
    states, rod_history = np.empty((len(sample_s), len(state))), np.full((len(sample_s), 2), np.nan)
    around, work, rods_stuck_at = table[0].copy(), np.zeros((4, len(state))), np.zeros(len(plant.rods))
    actuators, first_gimbal = scenario.actuators, SPEEDS + len(plant.mass)
    gimbal_limit = actuators.gyrodines.max_torque_n_m if actuators.gyrodines else 0
    limits = np.repeat([actuators.max_dipole_a_m2, actuators.max_torque_n_m, gimbal_limit, np.inf], [3, 3, 3, 1])
    period_s = scenario.law.period_s or scenario.sample_s

    time_s, sample, log = 0.0, 0, []
    changes, inertias_kg_m2 = deployment_steps(scenario, plant), np.empty((len(sample_s), 3, 3))
    wheels = slice(len(plant.mass) - len(plant.wheel_drive), len(plant.mass))

    def advance_to(end_s: float, command: Array) -> None:
        nonlocal time_s, sample
        first, recorded = sample, (states, rod_history, around, work)
        sample = dynamics.advance(
            plant, table, time_s, end_s, command, state, rods_stuck_at, sample_s, first, *recorded
        )
        inertias_kg_m2[first:sample], time_s = plant.mass[:3, :3], end_s

    while sample < len(sample_s):
        now, here = state.copy(), around.copy()
        situation = Situation(
            time_s=time_s,
            period_s=period_s,
            quaternion=now[:SPEEDS],
            rate_rad_s=now[SPEEDS : SPEEDS + 3],
            gimbals_rad=now[first_gimbal : first_gimbal + 3] if actuators.gyrodines else np.zeros(3),
            field_gcrs_nt=here[dynamics.FIELD_NT : dynamics.FIELD_NT + 3],
            position_gcrs_km=here[dynamics.POSITION_KM : dynamics.POSITION_KM + 3],
            velocity_gcrs_km_s=here[dynamics.VELOCITY_KM_S : dynamics.VELOCITY_KM_S + 3],
            sun_gcrs=here[dynamics.SUN : dynamics.SUN + 3],
            sunlit=here[dynamics.SUNLIT] > 0.5,
            wheel_momentum_n_m_s=now[SPEEDS:][wheels] @ plant.mass[wheels, :3],
        )
        command, hold_s = _checked(law(situation), period_s, time_s)
        if actuators.gyrodines:
            command[_GIMBAL_TORQUES] = actuators.gyrodines.quantised(command[_GIMBAL_TORQUES])
        command = np.minimum(np.maximum(command, -limits), limits)
        log.append((time_s, command))
        end_s = min(round(time_s + hold_s, 9), sample_s[-1])
        while changes and changes[0][0] < end_s:
            change_s, changed = changes.pop(0)
            advance_to(change_s, command)
            speeds = slice(SPEEDS, SPEEDS + len(plant.mass))
            state[speeds] = changed.inverse_mass @ plant.mass @ state[speeds]  # every momentum is kept
            plant = changed
        advance_to(end_s, command)
    command_s, commands = (np.array(each) for each in zip(*log, strict=True))
    return Flight(states, rod_history, inertias_kg_m2, command_s, commands)


def _checked(answer: object, period_s: float, time_s: float) -> tuple[Array, float]:
    command = answer if isinstance(answer, Command) else Command(answer)
    row = np.empty(10)
    try:
        parts = (command.dipole_a_m2, command.torque_n_m, command.gimbal_torque_n_m)
        (row[0], row[1], row[2]), (row[3], row[4], row[5]), (row[6], row[7], row[8]) = parts
    except (TypeError, ValueError):
        row[:] = np.nan
    row[9] = command.pointing_error_rad
    hold_s = period_s if command.hold_s is None else command.hold_s
    if not (math.isfinite(row[:9].sum()) and hold_s > 0):
        raise LawError(
            f"at {time_s:g} s the law gave {answer!r}; it must give three finite numbers, or a Command of them"
        )
    return row, max(hold_s, _SHORTEST_HOLD_S)


def _tabulate(scenario: Scenario, environment: Environment, end_s: float) -> Array:
    around = environment.at(np.arange(math.ceil(end_s / TABLE_STEP_S) + 2) * TABLE_STEP_S)
    wind_m_s = 1e3 * (np.cross([0, 0, EARTH_RATE_RAD_S], around.position_gcrs_km) - around.velocity_gcrs_km_s)
    density = scenario.body.drag.density_kg_m3 if scenario.body.drag else 0.0
    density_kg_m3 = density * (1 + _DAY_BULGE * dot_rows(unit_rows(around.position_gcrs_km), around.sun_gcrs))
    vectors = (around.field_gcrs_nt, around.position_gcrs_km, around.velocity_gcrs_km_s, around.sun_gcrs)
    return np.ascontiguousarray(np.column_stack([*vectors, around.sunlit, wind_m_s, density_kg_m3])).reshape(
        -1, TABLE_COLUMNS
    )


def _first_state(scenario: Scenario, environment: Environment, speeds: int, rng: np.random.Generator) -> Array:
    """The rate is relative to the starting frame, which itself turns if it follows the orbit or the field."""
    start, around = scenario.start, environment.at(np.zeros(1))
    position, velocity, field = around.position_gcrs_km[0], around.velocity_gcrs_km_s[0], around.field_gcrs_nt[0]
    frame, frame_rate = Rotation.from_quat(rng.normal(size=4)), np.zeros(3)
    if start.frame == "gcrs":
        frame = Rotation.identity()
    elif start.frame == "orbital":
        frame, frame_rate = orbital_frame(position, velocity), np.cross(position, velocity) / (position @ position)
    elif start.frame != "random":  # Z along the field or the Sun, at a drawn roll
        along = field if start.frame == "field" else around.sun_gcrs[0]
        frame = Rotation.align_vectors(along, frame.apply([0, 0, 1]))[0] * frame
        if start.frame == "field":
            frame_rate = np.cross(field, around.field_rate_gcrs_nt_s[0]) / (field @ field)
    attitude = frame * Rotation.from_rotvec(start.turn_deg, degrees=True)
    rate_deg_s = (
        start.rate_deg_s if isinstance(start.rate_deg_s, tuple) else start.rate_deg_s * unit_rows(rng.normal(size=3))
    )
    state = np.zeros(SPEEDS + 2 * speeds - 3)
    state[:SPEEDS] = attitude.as_quat()
    state[SPEEDS : SPEEDS + 3] = np.radians(rate_deg_s) + attitude.inv().apply(frame_rate)
    if scenario.body.planar:
        state[SPEEDS : SPEEDS + 2] = 0
    state[SPEEDS + speeds - len(start.wheels_rpm) : SPEEDS + speeds] = np.multiply(start.wheels_rpm, math.pi / 30)
    if scenario.actuators.gyrodines:
        state[SPEEDS + speeds : SPEEDS + speeds + 3] = np.radians(start.gimbals_deg)
    return state
