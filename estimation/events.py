"""List the gaps and jumps of a fit, as an operator would log them."""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..numerics.vectors import Array
from ..physics.timescale import iso
from .smoother.fit import Fit
from .state import ATTITUDE_JUMP, BIAS_JUMP, GAP, RATE_JUMP

Event = dict[str, Any]
_ACROSS_SHARE, _LONGEST_CLOCK_STEP_S = 0.3, 1.5


def find_events(fit: Fit, within: slice) -> list[Event]:
    path, time_s = fit.trajectory, fit.problem.time_s
    events: list[Event] = []
    gaps = fit.problem.gaps
    for k in np.union1d(np.flatnonzero(path.breaks), gaps):
        if not max(within.start, 1) <= k < within.stop:
            continue
        kind, step_s, time = path.breaks[k], time_s[k] - time_s[k - 1], iso(fit.problem.references.time_ns[k])
        if k in gaps:
            events.append({"time": time, "kind": "gap", "duration_s": float(step_s)})
        elif kind & GAP:
            continue  # a sample that was solved on its own
        elif kind & ATTITUDE_JUMP:
            turn_rad = jump_rad(fit, k)
            events.append({"time": time, "kind": "turn", "angle_deg": math.degrees(np.linalg.norm(turn_rad))})
            events[-1] |= _as_a_clock_step(turn_rad, path.rates_rad_s[k])
        elif kind & RATE_JUMP:
            change_deg_s = np.degrees(np.linalg.norm(path.rates_rad_s[k] - path.rates_rad_s[k - 1]))
            events.append({"time": time, "kind": "rate_change", "change_deg_s": float(change_deg_s)})
        if kind & BIAS_JUMP:
            step_nt = np.linalg.norm(fit.drift_nt[k] - fit.drift_nt[k - 1])
            events.append({"time": time, "kind": "bias_step", "step_nt": float(step_nt)})
    return events


def jump_rad(fit: Fit, k: int | np.integer) -> Array:
    """Return the rotation vector from where the rate before sample k would have led, to where that sample is."""
    path, step_s = fit.trajectory, fit.problem.time_s[k] - fit.problem.time_s[k - 1]
    carried = Rotation.from_quat(path.quaternions[k - 1]) * Rotation.from_rotvec(path.rates_rad_s[k - 1] * step_s)
    return (carried.inv() * Rotation.from_quat(path.quaternions[k])).as_rotvec()


def _as_a_clock_step(turn_rad: Array, rate_rad_s: Array) -> Event:
    """Return the clock step that would explain a turn, if the turn is small and about the spin axis.

    A spinner's stamp that is a little off gives just such a turn.
    """
    step_s = float(turn_rad @ rate_rad_s / max(rate_rad_s @ rate_rad_s, 1e-30))
    along = np.linalg.norm(turn_rad - step_s * rate_rad_s) < _ACROSS_SHARE * np.linalg.norm(turn_rad)
    return {"clock_step_s": -step_s} if along and abs(step_s) < _LONGEST_CLOCK_STEP_S else {}


def describe(event: Event) -> str:
    if "clock_step_s" in event:
        return "the stamps seem to step by {clock_step_s:.2g} s at {time}, a turn of {angle_deg:.1f} deg".format(
            **event
        )
    return {
        "gap": "a gap of {duration_s:.0f} s ends at {time}",
        "turn": "the attitude jumps by a turn of {angle_deg:.1f} deg at {time}",
        "rate_change": "the rate changes by {change_deg_s:.3g} deg/s at {time}",
        "bias_step": "the magnetometer's bias steps by {step_nt:.0f} nT at {time}",
    }[event["kind"]].format(**event)
