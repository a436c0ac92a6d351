"""The figures of docs/simulator.md: each law beside its paper. Run: python benchmarks/control_laws.py"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from attpipe.products.attitude.columns import vectors
from attpipe.simulation.laws import Situation
from attpipe.simulation.resonance import largest_swing_deg
from attpipe.simulation.run import run_scenario
from attpipe.simulation.scenario import load_scenario

ORBIT_S = 5865  # at 650 km
BENCH_FIELD = {"model": "uniform", "uniform_gcrs_nt": [0, 0, 50_000], "unmodelled_nt": 0}


def fly(name, seed=0, **changes):
    return run_scenario(load_scenario(name, changes), seed, telemetry=False)


def detumble():
    for seed in range(10):
        angle = fly("tns0-detumble", seed).truth["pointing_error_deg"]
        hours = np.flatnonzero(angle > 15)[-1] * 5 / 3600
        print(f"detumble {seed}: last over 15 deg at {hours:.1f} h; last orbit at most {angle[-1110:].max():.1f} deg")
    for inclination, etas in ((90, np.arange(17, 76, 1.0)), (51.7, np.arange(650, 780, 10.0))):
        print(inclination, {float(eta): round(largest_swing_deg(eta, inclination, 12), 1) for eta in etas})


def spinners():
    cases = [
        ("tns1-rate-feedback", {"target": "orbit_normal"}),
        ("tns1-rate-feedback", {"target": "sun"}),
        ("tns1-triad-feedback", {"primary": "field"}),
        ("tns1-triad-feedback", {"primary": "sun"}),
        ("tns1-rate-free", {"target": "sun"}),
    ]
    for name, law in cases:
        for seed in range(3):
            flight = fly(name, seed, law=law)
            last, commands = flight.truth[-ORBIT_S:], flight.commands
            rates, angle = np.radians(vectors(last, "rate_{}_deg_s")), last["pointing_error_deg"]
            energy = commands["energy_a2_m4_s"][commands["time"] >= last["time"].iloc[0]]
            print(
                f"{name} {law} {seed}: axis {math.sqrt(np.mean(angle**2)):.4f} RMS {angle.max():.4f} max; spin "
                f"{rates[:, 2].min():.4f} to {rates[:, 2].max():.4f}; across {np.hypot(*rates.T[:2]).max():.5f}; "
                f"energy {np.ptp(energy):.3f}"
            )


def triad_rates():
    rng, rate = np.random.default_rng(0), np.array([0, 0, 0.1])
    for spacing_s in (1, 3, 5):
        for primary in ("field", "sun"):
            law = load_scenario("tns1-triad-feedback", {"law": {"spacing_s": spacing_s, "primary": primary}}).law
            errors = []
            for attitude in Rotation.random(500, rng):
                ends = (attitude, attitude * Rotation.from_rotvec(rate * spacing_s))
                seen = [
                    Situation(0, 1, each.as_quat(), rate, rate, np.eye(3)[0], rate, rate, np.eye(3)[1], True)
                    for each in ends
                ]
                errors.append(law.rate_rad_s(*(law.measure(now, rng) for now in seen)) - rate)
            print(f"TRIAD rate, {spacing_s} s, {primary}: {np.degrees(np.linalg.norm(errors) / 500**0.5):.2f} deg/s")


def relay():
    for share in (0.7, 0.5, 0.3):
        for band in (0.5, 0.01):
            law = {"angle_share": share, "dead_band_a_m2": band, "design_field_nt": 50_000}
            flight = fly("relay-turn", field=BENCH_FIELD, law=law, duration_s=8000)
            switches = np.diff(vectors(flight.commands, "dipole_{}_a_m2").any(axis=1)).sum()
            bound = math.degrees(band / (share * 5 / (math.pi / 2)))
            print(
                f"relay {share} {band}: "
                f"{flight.truth['pointing_error_deg'][-4000:].max():.3f} of {bound:.3f}; {switches}"
            )
    law = {"turn_deg": 0, "design_field_nt": 50_000}
    truth = fly("relay-turn", field=BENCH_FIELD, law=law, start={"rate_deg_s": [0, 0, 5]}, duration_s=8000).truth
    print(f"stopping 5 deg/s takes {np.cumsum(truth['rate_z_deg_s']).max() * 0.5 / 360:.1f} turns")


def gyrodines():
    delays = {"computation_delay_s": 0.5, "command_delay_s": 0.5}
    for friction, late in ((0, {}), (0, delays), (0.0001, {}), (0.001, {})):
        law = {"rolls": [], "unloading": {"method": "off"}} | late
        changes = {"start": {"gimbals_deg": [0, 0, 0]}, "actuators": {"gyrodines": {"friction_n_m": friction}}}
        error = (
            fly("gyro-unloading", duration_s=300, law=law, **changes).truth["pointing_error_deg"].to_numpy() / 3**0.5
        )
        within = {level: int(np.flatnonzero(error > level)[-1]) + 1 for level in (0.25, 0.1)}
        print(
            f"friction {friction} {late}: zero at {error[:20].argmin()} s, overshoot {error[15:].max():.2f}, "
            f"within {within}, at the end {error[200:].max():.3f}"
        )
    for seed in range(4):
        for method in ("pulse_width", "relay"):
            flight = fly("gyro-unloading", seed, law={"unloading": {"method": method}})
            held = np.linalg.norm(vectors(flight.truth, "cluster_momentum_{}_n_m_s"), axis=1)
            done_s = np.argmax(held < 0.1) if held.min() < 0.1 else math.nan
            energy = np.interp(done_s, flight.commands["elapsed_s"], flight.commands["energy_a2_m4_s"])
            fastest = np.linalg.norm(vectors(flight.truth, "rate_{}_deg_s"), axis=1)[120:340].max()
            print(
                f"{method} {seed}: under 0.1 N m s at {done_s} s for {energy:.0f} A2 m4 s; roll at {fastest:.3f} deg/s"
            )


if __name__ == "__main__":
    for part in (gyrodines, spinners, triad_rates, relay, detumble):
        part()
