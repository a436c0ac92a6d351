"""The tables of a flight's truth and of its commands."""

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..numerics.columns import continuous_sign, named
from ..numerics.vectors import Array, angle_rows_rad
from ..physics.environment import Environment
from ..physics.gyrodines import cluster_momentum_n_m_s
from ..physics.timescale import from_ns
from .dynamics import SPEEDS, Plant
from .flight import Flight


def truth_table(time_ns: Array, time_s: Array, plant: Plant, environment: Environment, flight: Flight) -> pd.DataFrame:
    around, speeds = environment.at(time_s), flight.states[:, SPEEDS : SPEEDS + len(plant.mass)]
    attitude = Rotation.from_quat(flight.states[:, :SPEEDS])
    field_body_nt = attitude.inv().apply(around.field_gcrs_nt)
    vectors = {
        "q_{}": continuous_sign(flight.states[:, :SPEEDS]),
        "rate_{}_deg_s": np.degrees(speeds[:, :3]),
        "field_body_{}_nt": field_body_nt,
    }
    momentum = speeds @ plant.mass[:, :3]
    momentum += np.einsum("kij,kj->ki", flight.inertias_kg_m2 - plant.mass[:3, :3], speeds[:, :3])  # after a deployment
    if plant.rotor_n_m_s:
        gimbals = flight.states[:, SPEEDS + len(plant.mass) :][:, :3]
        cluster = np.array([cluster_momentum_n_m_s(plant.rotor_n_m_s, (a, b, c)) for a, b, c in gimbals])
        vectors |= {"gimbal_{}_deg": np.degrees(gimbals), "cluster_momentum_{}_n_m_s": cluster}
        momentum += cluster
    if wheels := len(plant.wheel_drive):
        vectors["wheel_momentum_{}_n_m_s"] = flight.wheel_speeds_rad_s(plant) @ plant.mass[-wheels:, :3]
    vectors["momentum_gcrs_{}_n_m_s"] = attitude.apply(momentum)
    columns = {name: column for pattern, values in vectors.items() for name, column in named(pattern, values).items()}

    pointing_rad = flight.commands_at(time_s)[:, 9]
    if np.isnan(pointing_rad).all():
        pointing_rad = angle_rows_rad(
            field_body_nt, np.array(plant.dipole_a_m2 if any(plant.dipole_a_m2) else (0, 0, 1.0))
        )
    columns |= {"sunlit": around.sunlit, "pointing_error_deg": np.degrees(pointing_rad)}
    if len(plant.rods):
        columns |= {"rod_drive_a_m": flight.rod_history[:, 0], "rod_dipole_a_m2": flight.rod_history[:, 1]}
    return pd.DataFrame({"time": from_ns(time_ns)} | columns)


def command_table(origin_ns: int, end_s: float, flight: Flight) -> pd.DataFrame:
    names = [
        name.format(axis) for name in ("dipole_{}_a_m2", "torque_{}_n_m", "gimbal_torque_{}_n_m") for axis in "xyz"
    ]
    time_s, commands = np.r_[flight.command_s, end_s], flight.commands[[*range(len(flight.commands)), -1], :9]
    table = pd.DataFrame(commands, columns=names)
    table.insert(0, "time", from_ns(origin_ns + np.round(time_s * 1e9).astype(np.int64)))
    spent = np.sum(commands[:-1, :3] ** 2, axis=1) * np.diff(time_s)
    return table.assign(elapsed_s=time_s, energy_a2_m4_s=np.r_[0, np.cumsum(spent)])
