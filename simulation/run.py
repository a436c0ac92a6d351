"""One seeded run of a scenario: the truth, the commands, and the bytes that reach the ground."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..ingest.encoding import can_encode, encode_frames
from ..mission.frames import SPACE_PACKET_HEADER_BYTES, Frame
from ..mission.profile import COIL_COLUMNS, GYRO_COLUMNS, MAG_COLUMNS, Profile
from ..mission.sensors import NANOTESLA_PER, Regressor
from ..mission.sources import Time
from ..physics.environment import Environment
from ..physics.gyrodines import cluster_momentum_n_m_s
from ..physics.rotations import continuous_sign
from ..physics.timescale import from_ns
from ..physics.vectors import Array, angle_rows_rad
from . import instruments
from .dynamics import SPEEDS, Plant
from .faults import Downlink, received_bytes
from .flight import Flight, fly
from .laws.interface import Law
from .plant import draw_plant
from .scenario import Scenario
from .world import element_lines, true_environment

_SECOND_COLUMNS = ("mag2_x", "mag2_y", "mag2_z")


@dataclass(frozen=True)
class Simulation:
    """`profiles` hold nominal values only: the mission's, then the same for a second magnetometer if there is one."""

    truth: pd.DataFrame
    commands: pd.DataFrame
    parameters: dict[str, Any]
    element_lines: tuple[str, str]
    frames: bytes
    profiles: list[Profile]
    folder: Path | None = None


def run_scenario(scenario: Scenario, seed: int, law: Law | None = None, telemetry: bool = True) -> Simulation:
    orbit_rng, field_rng, body_rng, start_rng, law_rng, sensor_rng, fault_rng = np.random.default_rng(seed).spawn(7)
    elapsed_ms = np.round(np.arange(int(scenario.duration_s / scenario.sample_s + 1e-9) + 1) * scenario.sample_s * 1e3)
    time_ns = pd.Timestamp(scenario.start_time).floor("ms").value + elapsed_ms.astype(np.int64) * 1_000_000
    lines = element_lines(scenario, orbit_rng)
    environment = true_environment(lines, scenario.field, time_ns, field_rng)
    time_s = environment.elapsed_s(time_ns)
    plant, parameters = draw_plant(scenario, body_rng)
    flight = fly(scenario, plant, environment, time_s, law or scenario.law.begin(scenario, law_rng), start_rng)
    if not np.isfinite(flight.states).all():
        raise ValueError("the motion ran away to infinity; shorten step_s, or check the law")
    truth, commands = (
        _truth_table(time_ns, time_s, plant, environment, flight),
        _command_table(time_ns[0], time_s[-1], flight),
    )
    if not telemetry:
        return Simulation(truth, commands, parameters, lines, b"", [])

    table, drawn = _readings(scenario, environment, time_s, flight, sensor_rng)
    table.insert(0, "time", from_ns(time_ns))
    sending = _sending_profile(scenario)
    assert sending.frame and sending.frame.clock
    link = Downlink(
        table=table,
        time_s=time_s,
        true_time_ns=time_ns,
        position_gcrs_km=environment.at(time_s).position_gcrs_km,
        channels={channel.source: channel for channel in sending.channels},
        clock_epoch=pd.Timestamp(sending.frame.clock.epoch).tz_convert("UTC"),
        copies=np.ones(len(table), dtype=int),
        bit_error_rate=np.zeros(len(table)),
        rng=fault_rng,
    )
    for fault in scenario.faults:
        fault.apply(link)
    frames = received_bytes(encode_frames(link.table, sending), link)

    # With its own elements, the scenario may not be of the profile's catalogue number.
    mission = scenario.mission.model_copy(update={"time": Time(offset_sigma_s=scenario.mission.time.offset_sigma_s)})
    first = mission.model_copy(update={"frame": sending.frame} | ({"norad_id": None} if scenario.orbit.tle else {}))
    second = first.model_copy(
        update={"magnetometer": first.magnetometer.model_copy(update={"columns": _SECOND_COLUMNS})}
    )
    return Simulation(truth, commands, parameters | drawn, lines, frames, [first, second][: scenario.magnetometers])


def _truth_table(time_ns: Array, time_s: Array, plant: Plant, environment: Environment, flight: Flight) -> pd.DataFrame:
    around, speeds = environment.at(time_s), flight.states[:, SPEEDS : SPEEDS + len(plant.mass)]
    attitude = Rotation.from_quat(flight.states[:, :SPEEDS])
    field_body_nt = attitude.inv().apply(around.field_gcrs_nt)
    vectors = {
        "q_{}": continuous_sign(flight.states[:, :SPEEDS]),
        "rate_{}_deg_s": np.degrees(speeds[:, :3]),
        "field_body_{}_nt": field_body_nt,
    }
    momentum = speeds @ plant.mass[:, :3]
    if plant.rotor_n_m_s:
        gimbals = flight.states[:, SPEEDS + len(plant.mass) :][:, :3]
        cluster = np.array([cluster_momentum_n_m_s(plant.rotor_n_m_s, (a, b, c)) for a, b, c in gimbals])
        vectors |= {"gimbal_{}_deg": np.degrees(gimbals), "cluster_momentum_{}_n_m_s": cluster}
        momentum += cluster
    vectors["momentum_gcrs_{}_n_m_s"] = attitude.apply(momentum)
    columns = {
        name.format(axis): column
        for name, values in vectors.items()
        for axis, column in zip("xyzw", values.T, strict=False)
    }

    pointing_rad = flight.commands_at(time_s)[:, 9]
    if np.isnan(pointing_rad).all():
        pointing_rad = angle_rows_rad(
            field_body_nt, np.array(plant.dipole_a_m2 if any(plant.dipole_a_m2) else (0, 0, 1.0))
        )
    columns |= {"sunlit": around.sunlit, "pointing_error_deg": np.degrees(pointing_rad)}
    if len(plant.rods):
        columns |= {"rod_drive_a_m": flight.rod_history[:, 0], "rod_dipole_a_m2": flight.rod_history[:, 1]}
    return pd.DataFrame({"time": from_ns(time_ns)} | columns)


def _command_table(origin_ns: int, end_s: float, flight: Flight) -> pd.DataFrame:
    names = [
        name.format(axis) for name in ("dipole_{}_a_m2", "torque_{}_n_m", "gimbal_torque_{}_n_m") for axis in "xyz"
    ]
    time_s, commands = np.r_[flight.command_s, end_s], flight.commands[[*range(len(flight.commands)), -1], :9]
    table = pd.DataFrame(commands, columns=names)
    table.insert(0, "time", from_ns(origin_ns + np.round(time_s * 1e9).astype(np.int64)))
    spent = np.sum(commands[:-1, :3] ** 2, axis=1) * np.diff(time_s)
    return table.assign(elapsed_s=time_s, energy_a2_m4_s=np.r_[0, np.cumsum(spent)])


def _readings(
    scenario: Scenario, environment: Environment, time_s: Array, flight: Flight, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any]]:
    profile, scatter, around = scenario.mission, scenario.scatter, environment.at(time_s)
    attitude, coils_a_m2 = Rotation.from_quat(flight.states[:, :SPEEDS]), flight.commands_at(time_s)[:, :3]
    magnetometer, field_body_nt = profile.magnetometer, attitude.inv().apply(around.field_gcrs_nt)
    loads = instruments.switching_loads(len(magnetometer.regressors), time_s, rng)
    table = pd.DataFrame(
        {
            f"aux_{each.column}": each.reference + load
            for each, load in zip(magnetometer.regressors, loads.T, strict=True)
        }
    )
    table = table.reindex(range(len(time_s)))

    raw_nt, found = instruments.read_magnetometer(magnetometer, field_body_nt, coils_a_m2, loads, scatter, rng)
    table[MAG_COLUMNS], table[COIL_COLUMNS] = raw_nt, coils_a_m2
    drawn = {f"magnetometer_{key}": value for key, value in found.items()}
    if scenario.magnetometers == 2:
        raw_nt, drawn["second_magnetometer"] = instruments.read_magnetometer(
            magnetometer, field_body_nt, coils_a_m2, loads, scatter, rng
        )
        table[[f"aux_{name}" for name in _SECOND_COLUMNS]] = raw_nt / NANOTESLA_PER[magnetometer.unit]
    if profile.gyro:
        table[GYRO_COLUMNS], found = instruments.read_gyro(
            profile.gyro, flight.states[:, SPEEDS : SPEEDS + 3], scatter, rng
        )
        drawn |= found
    if profile.ir:
        table["ir"], found = instruments.read_horizon_sensor(profile.ir, attitude, around, scatter, rng)
        drawn |= found
    light, found = instruments.read_sun_sensors(profile, attitude, around, scatter, rng)
    return table.assign(**light), drawn | found


def _sending_profile(scenario: Scenario) -> Profile:
    """The mission with a frame that holds every channel. A second magnetometer rides along as three extra columns."""
    profile = scenario.mission
    if scenario.magnetometers == 2:
        regressors = (*profile.magnetometer.regressors, *(Regressor(column=name) for name in _SECOND_COLUMNS))
        profile = profile.model_copy(
            update={"magnetometer": profile.magnetometer.model_copy(update={"regressors": regressors})}
        )
    sources = [channel.source for channel in profile.channels]
    if can_encode(profile, pd.Timestamp(scenario.start_time)):
        return profile
    first = 4 + SPACE_PACKET_HEADER_BYTES
    fields = [
        {"name": "clock_s", "offset": first, "type": "u32"},
        {"name": "clock_ms", "offset": first + 4, "type": "u16"},
    ]
    fields += [{"name": name, "offset": first + 6 + 4 * number, "type": "f32"} for number, name in enumerate(sources)]
    clock = {"epoch": datetime(1958, 1, 1, tzinfo=UTC), "seconds": {"clock_s": 1, "clock_ms": 0.001}}
    layout = {"sync": "1ACFFC1D", "apid": 100, "crc": "crc16-ccitt", "length_bytes": first + 8 + 4 * len(sources)}
    return profile.model_copy(update={"frame": Frame.model_validate(layout | {"clock": clock, "fields": fields})})
