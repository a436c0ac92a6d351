"""The same rigid body, with gravity gradient and a fixed dipole, in Basilisk and here, for one orbit.

python -m venv ../bsk && ../bsk/bin/pip install bsk
python benchmarks/basilisk.py ../bsk/bin/python
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from attpipe.physics.environment import Environment
from attpipe.physics.orbit import EARTH_MU_KM3_S2, EARTH_RADIUS_KM
from attpipe.physics.timescale import elapsed_s
from attpipe.simulation.flight import fly
from attpipe.simulation.plant import draw_plant
from attpipe.simulation.scenario import load_scenario
from attpipe.simulation.world import main_field

RADIUS_KM, DURATION_S, SAMPLE_S = EARTH_RADIUS_KM + 500, 5680, 10
TIME_NS = 1_503_140_400 * 10**9 + np.arange(0, DURATION_S + 1, SAMPLE_S) * 10**9


class Circle:
    """Basilisk flies a point-mass orbit, so this side does too."""

    span_ns = None

    def state_gcrs(self, time_ns):
        rate = (EARTH_MU_KM3_S2 / RADIUS_KM**3) ** 0.5
        place = Rotation.from_rotvec([0.9, 0, 0]) * Rotation.from_rotvec(
            np.outer(elapsed_s(time_ns, TIME_NS[0]), [0, 0, rate])
        )
        return place.apply([RADIUS_KM, 0, 0]), place.apply([0, RADIUS_KM * rate, 0])


def ours(scenario):
    rng, started = np.random.default_rng(0), time.perf_counter()
    environment = Environment(Circle(), TIME_NS, main_field(scenario.field))
    plant, _ = draw_plant(scenario, rng)
    flight = fly(scenario, plant, environment, elapsed_s(TIME_NS), scenario.law.begin(scenario, rng), rng)
    return flight.states, time.perf_counter() - started


def theirs(python, scenario, start, lead):
    position_km, velocity_km_s = Circle().state_gcrs(TIME_NS[0] + np.array([0, round(scenario.step_s * 5e8)]))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            f"{folder}/case.npz",
            step_s=scenario.step_s,
            sample_s=SAMPLE_S,
            duration_s=DURATION_S,
            inertia=scenario.inertia_kg_m2,
            dipole_a_m2=scenario.mission.body.dipole_a_m2[2],
            position_m=1e3 * position_km[0],
            velocity_m_s=1e3 * velocity_km_s[0],
            lead=lead,
            lead_position_m=1e3 * position_km[1],
            lead_velocity_m_s=1e3 * velocity_km_s[1],
            mrp=Rotation.from_quat(start[:4]).as_mrp(),
            rate_rad_s=start[4:7],
            mu_m3_s2=1e9 * EARTH_MU_KM3_S2,
            equator_t=1e-9 * scenario.field.dipole_equator_nt,
            radius_m=1e3 * EARTH_RADIUS_KM,
        )
        subprocess.run(
            [python, "-I", Path(__file__).with_name("basilisk_peer.py"), f"{folder}/case.npz", f"{folder}/out.npz"],
            check=True,
        )
        with np.load(f"{folder}/out.npz") as out:
            return Rotation.from_mrp(out["mrp"]), float(out["seconds"])


if __name__ == "__main__":
    changes = {
        "step_s": 0.1,
        "mission": {"body": {"inertia_kg_m2": load_scenario("tns0-settled").inertia_kg_m2, "dipole_a_m2": [0, 0, 2.2]}},
        "field": {"model": "dipole", "unmodelled_nt": 0},
        "body": {"drag": None},
        "start": {"turn_deg": [30, 0, 0]},
        "scatter": {"inertia": 0, "dipole": 0},
    }
    scenario = load_scenario("tns0-settled", changes)
    ours(scenario)  # loads the kernels
    states, our_s = ours(scenario)
    print(f"Here: {DURATION_S / our_s:,.0f} simulated seconds a second")
    for lead, how in ((False, "held through each step"), (True, "taken at mid-step")):
        attitudes, their_s = theirs(sys.argv[1], scenario, states[0], lead)
        worst_deg = np.degrees((attitudes.inv() * Rotation.from_quat(states[:, :4])).magnitude().max())
        print(f"Basilisk, field {how}: {DURATION_S / their_s:,.0f} a second; at most {worst_deg:.4f} deg from ours")
