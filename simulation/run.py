"""One seeded run of a scenario: the truth, the commands, and the bytes that reach the ground."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..ingest.frames.encoding import encode_frames
from ..mission.profile import Profile
from ..mission.sources import Time
from .closed_loop import with_noisy_field
from .faults import Downlink, received_bytes
from .flight import fly
from .instruments.magnetometer import TWIN_COLUMNS
from .laws.interface import Law
from .plant import draw_plant
from .scenario import Scenario
from .schedule import draw_schedule
from .telemetry import sending_profile, sensor_readings
from .truth import command_table, truth_table
from .world import element_lines, true_environment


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
    streams = np.random.default_rng(seed)
    orbit_rng, field_rng, body_rng, start_rng, law_rng, sensor_rng, fault_rng = streams.spawn(7)
    timing_rng, loop_rng, sensor_fault_rng = streams.spawn(3)
    schedule = draw_schedule(scenario, timing_rng)
    time_ns = pd.Timestamp(scenario.start_time).floor("ms").value + schedule.rows_ns
    lines = element_lines(scenario, orbit_rng)
    environment = true_environment(lines, scenario.field, time_ns, field_rng)
    time_s = environment.elapsed_s(time_ns)
    plant, parameters = draw_plant(scenario, body_rng)
    law, field_noise_nt = law or scenario.law.begin(scenario, law_rng), None
    if scenario.law.logged_field and (sensor := scenario.mission.magnetometer):
        field_noise_nt, timing = (
            sensor.noise_nt * loop_rng.normal(size=(len(time_s), 3)),
            schedule.timings["magnetometer"],
        )
        noise_body_nt = field_noise_nt[timing.reading_rows] @ np.transpose(sensor.to_body)
        law = with_noisy_field(law, time_s[timing.stamped], noise_body_nt[timing.stamped])
    flight = fly(scenario, plant, environment, environment.elapsed_s(time_ns[0] + schedule.flown_ns), law, start_rng)
    if not np.isfinite(flight.states).all():
        raise ValueError("the motion ran away to infinity; shorten step_s, or check the law")
    truth, commands = (
        truth_table(time_ns, time_s, plant, environment, flight.at_rows(schedule.flown_rows(schedule.rows_ns))),
        command_table(time_ns[0], time_s[-1], flight),
    )
    if not telemetry:
        return Simulation(truth, commands, parameters, lines, b"", [])

    table, drawn = sensor_readings(
        scenario, environment, schedule, plant, flight, field_noise_nt, sensor_rng, sensor_fault_rng
    )
    sending = sending_profile(scenario)
    assert sending.frame and sending.frame.clock
    link = Downlink(
        table=table,
        time_s=time_s,
        true_time_ns=time_ns,
        position_gcrs_km=environment.at(time_s).position_gcrs_km,
        channels={channel.source: channel for channel in sending.channels},
        clock_epoch=pd.Timestamp(sending.frame.clock.epoch).tz_convert("UTC"),
        copies=table.filter([channel.name for channel in sending.channels])
        .notna()
        .any(axis=1)
        .to_numpy(dtype=int, copy=True),
        bit_error_rate=np.zeros(len(table)),
        rng=fault_rng,
    )
    for fault in scenario.faults:
        fault.apply(link)
    frames = received_bytes(encode_frames(link.table, sending), link)

    # With its own elements, the scenario may not be of the profile's catalogue number.
    mission = scenario.reported_mission.model_copy(
        update={"time": Time(offset_sigma_s=scenario.mission.time.offset_sigma_s)}
    )
    first = mission.model_copy(update={"frame": sending.frame} | ({"norad_id": None} if scenario.orbit.tle else {}))
    profiles = [first]
    if first.magnetometer and scenario.magnetometers == 2:
        twin = first.magnetometer.model_copy(update={"columns": TWIN_COLUMNS})
        profiles.append(first.model_copy(update={"magnetometer": twin}))
    return Simulation(truth, commands, parameters | drawn, lines, frames, profiles)
