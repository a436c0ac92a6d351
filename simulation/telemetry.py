"""What a flight's sensors read, and the frame that carries it."""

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
from .instruments.interface import Scene, even_stamps_ms
from .instruments.magnetometer import TWIN_COLUMNS
from .plant import nominal_wheel_inertias_kg_m2
from .scenario import Scenario


def instants_ms(scenario: Scenario) -> Array:
    """From the start: the scenario's samples, and the instruments' own stamps."""
    span = scenario.duration_s, scenario.sample_s
    own = [kind.stamps_ms(*span) for kind in scenario.instruments.kinds if kind.has_own_stamps]
    return np.unique(np.concatenate([even_stamps_ms(*span), *own]))


def sensor_readings(
    scenario: Scenario, environment: Environment, time_ns: Array, plant: Plant, flight: Flight, rng: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The telemetry table, with NaN where an instrument has no stamp; and the values that were drawn."""
    time_s, elapsed_ms = environment.elapsed_s(time_ns), (time_ns - time_ns[0]) // 1_000_000
    scene = Scene(
        profile=scenario.mission,
        scatter=scenario.scatter,
        time_ns=time_ns,
        time_s=time_s,
        around=environment.at(time_s),
        attitude=Rotation.from_quat(flight.states[:, :SPEEDS]),
        rates_rad_s=flight.states[:, SPEEDS : SPEEDS + 3],
        coils_a_m2=flight.commands_at(time_s)[:, :3],
        wheel_speeds_rad_s=flight.wheel_speeds_rad_s(plant),
        wheel_inertias_kg_m2=nominal_wheel_inertias_kg_m2(scenario),
        twin_magnetometer=scenario.magnetometers == 2,
        rng=rng,
    )
    table = {"time": from_ns(time_ns)} | dict(zip(COIL_COLUMNS, scene.coils_a_m2.T, strict=True))
    drawn: dict[str, Any] = {}
    for kind in scenario.instruments.kinds:
        columns, found = kind.read(scene)
        stamped = np.isin(elapsed_ms, kind.stamps_ms(scenario.duration_s, scenario.sample_s))
        table |= {name: np.where(stamped, values, table.get(name, np.nan)) for name, values in columns.items()}
        drawn |= found
    return pd.DataFrame(table), drawn


def sending_profile(scenario: Scenario) -> Profile:
    """The mission with a frame that holds every channel. A second magnetometer rides along as three extra columns."""
    profile = scenario.mission
    if profile.magnetometer and scenario.magnetometers == 2:
        regressors = (*profile.magnetometer.regressors, *(Regressor(column=name) for name in TWIN_COLUMNS))
        profile = profile.model_copy(
            update={"magnetometer": profile.magnetometer.model_copy(update={"regressors": regressors})}
        )
    sources = [channel.source for channel in profile.channels]
    # Only floats can say that a reading is absent.
    whole_rows = not any(kind.has_own_stamps for kind in scenario.instruments.kinds)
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
