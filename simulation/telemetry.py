"""What a flight's sensors read, and the frame that carries it."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ..ingest.frames.encoding import can_encode
from ..mission.frames import SPACE_PACKET_HEADER_BYTES, Frame
from ..mission.profile import COIL_COLUMNS, Profile
from ..mission.sensors import Regressor
from ..numerics.vectors import Array
from ..physics.environment import Environment
from ..physics.timescale import from_ns
from .dynamics import SPEEDS, Plant
from .flight import Flight
from .instruments.clouds import CloudyEarth
from .instruments.interface import Scene
from .instruments.magnetometer import TWIN_COLUMNS
from .plant import nominal_wheel_inertias_kg_m2
from .scenario import Scenario
from .schedule import Schedule


def sensor_readings(
    scenario: Scenario,
    environment: Environment,
    schedule: Schedule,
    plant: Plant,
    flight: Flight,
    field_noise_nt: Array | None,
    rng: np.random.Generator,
    fault_rng: np.random.Generator,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The telemetry table, with NaN where an instrument has no stamp; and the values that were drawn."""

    def truth_at(instants_ns: Array) -> dict[str, Any]:
        time_ns, part = environment.origin_ns + instants_ns, flight.at_rows(schedule.flown_rows(instants_ns))
        time_s = environment.elapsed_s(time_ns)
        return {
            "time_ns": time_ns,
            "time_s": time_s,
            "around": environment.at(time_s),
            "attitude": Rotation.from_quat(part.states[:, :SPEEDS]),
            "rates_rad_s": part.states[:, SPEEDS : SPEEDS + 3],
            "coils_a_m2": part.commands_at(time_s)[:, :3],
            "wheel_speeds_rad_s": part.wheel_speeds_rad_s(plant),
        }

    scene = Scene(
        profile=scenario.mission,
        scatter=scenario.scatter,
        wheel_inertias_kg_m2=nominal_wheel_inertias_kg_m2(scenario),
        twin_magnetometer=scenario.magnetometers == 2,
        rng=rng,
        fault_rng=fault_rng,
        earth=CloudyEarth(rng),
        field_noise_nt=field_noise_nt,
        loads={},
        panel_currents=[],
        **truth_at(schedule.rows_ns),
    )
    table = {"time": from_ns(scene.time_ns)} | dict(zip(COIL_COLUMNS, scene.coils_a_m2.T, strict=True))
    drawn: dict[str, Any] = {}
    for name, kind in scenario.instruments:
        timing = schedule.timings[name]
        columns, found = kind.read(replace(scene, **truth_at(timing.taken_ns)) if kind.is_late else scene)
        for column, values in columns.items():
            table[column] = np.where(timing.stamped, values[timing.reading_rows], table.get(column, np.nan))
        drawn |= found
    return pd.DataFrame(table), drawn


def sending_profile(scenario: Scenario) -> Profile:
    """The mission with a frame that holds every channel. A second magnetometer rides along as three extra columns."""
    profile = scenario.reported_mission
    if profile.magnetometer and scenario.magnetometers == 2:
        regressors = (*profile.magnetometer.regressors, *(Regressor(column=name) for name in TWIN_COLUMNS))
        profile = profile.model_copy(
            update={"magnetometer": profile.magnetometer.model_copy(update={"regressors": regressors})}
        )
    sources = [channel.source for channel in profile.channels]
    # Only floats can say that a reading is absent.
    whole_rows = not any(kind.leaves_gaps for kind in scenario.instruments.kinds)
    if whole_rows and can_encode(profile, pd.Timestamp(scenario.start_time)):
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
