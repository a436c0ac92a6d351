"""simulation.html: the plots that the source papers show."""

import numpy as np
import pandas as pd

from ...physics.timescale import to_ns
from ..attitude.columns import vectors
from .page import Section, render_page
from .plots import AXIS_COLOURS, DARK, Line, Panel, TimeAxis, axis_title, grid, timeline, xyz_lines

_LOOP_SAMPLES = 1500
SETTLED_DEG = 15.0  # the angle to the field reported for TNS-0 No. 2 in flight


def flight_lines(truth: pd.DataFrame, commands: pd.DataFrame) -> list[str]:
    """How the flight ended."""
    last = truth.iloc[-max(len(truth) // 10, 1) :]
    error_deg, rate_deg_s = last["pointing_error_deg"], np.linalg.norm(vectors(last, "rate_{}_deg_s"), axis=1).mean()
    lines = [
        f"In the last tenth, the pointing error is {np.sqrt(np.mean(error_deg**2)):.3g} deg RMS, at most "
        f"{error_deg.max():.3g} deg, and the rate is {rate_deg_s:.3g} deg/s."
    ]
    outside = np.flatnonzero(truth["pointing_error_deg"] > SETTLED_DEG)
    if "rod_drive_a_m" in truth and len(outside) and outside[-1] < last.index[0]:
        hours = (truth["time"].iloc[outside[-1]] - truth["time"].iloc[0]).total_seconds() / 3600
        lines.append(
            f"After {hours:.1f} h it stays within {SETTLED_DEG:g} deg, the angle reported for TNS-0 No. 2 in flight."
        )
    if energy := commands["energy_a2_m4_s"].iloc[-1]:
        lines.append(f"The coils used {energy:,.0f} A² m⁴ s.")
    return lines


def render_flight(name: str, description: str, truth: pd.DataFrame, commands: pd.DataFrame) -> str:
    held = commands.iloc[np.searchsorted(to_ns(commands["time"]), to_ns(truth["time"]), side="right") - 1]
    held = held.loc[:, (commands != 0).any()]  # an actuator that never acts gets no line
    panels = [
        ("Pointing error, deg", [Line("Error", truth["pointing_error_deg"].to_numpy(), DARK)]),
        ("Rate, deg/s", xyz_lines(vectors(truth, "rate_{}_deg_s"))),
        ("Coil dipole, A m²", xyz_lines(vectors(held, "dipole_{}_a_m2"), dots=True)),
        ("Coil energy, A² m⁴ s", [Line("Energy", vectors(held, "energy_a2_m4_s", "x")[:, 0], DARK)]),
        ("Wheel torque, N m", xyz_lines(vectors(held, "torque_{}_n_m"))),
        ("Gimbal angles, deg", xyz_lines(vectors(truth, "gimbal_{}_deg"))),
        ("Gyrodines' momentum, N m s", xyz_lines(vectors(truth, "cluster_momentum_{}_n_m_s"))),
    ]
    text = "Grey bands are eclipses. With no control law, the pointing error is the angle from the magnet to the field."
    axis = TimeAxis(truth["time"], truth["sunlit"].to_numpy())
    sections = [Section("Flight", text, timeline(axis, [Panel(*each) for each in panels]))]
    if "rod_drive_a_m" in truth:
        first = truth.iloc[:_LOOP_SAMPLES]
        dots = {"x": first["rod_drive_a_m"].to_numpy(), "y": first["rod_dipole_a_m2"].to_numpy(), "mode": "markers"}
        dots["marker"] = {"size": 3, "color": AXIS_COLOURS[2]}
        loop = grid([("", [dots], axis_title("Field along the rod, A/m"), axis_title("Dipole, A m²"))], 1, 320)
        sections.append(Section("Hysteresis loop", "The first rod, at the start of the flight.", loop))
    lead = [*filter(None, [description]), *flight_lines(truth, commands)]
    return render_page(f"Flight of {name}", lead, sections, simulated=True)
