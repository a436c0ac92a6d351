"""Find readings that are plainly wrong before any attitude is known.

The search goes without them, and the smoother takes them back if they agree with it.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import nearest
from ...numerics.vectors import Array, angle_rows_rad
from ..field_vector import field_body_nt, magnitude_spikes
from ..parameters import Parameters
from ..problem import Problem
from ..quality.thresholds import FEWEST_FOR_ANY, SAME_DEG, SAME_INSTANT_S, WRONG_STARS_DEG
from ..sensors.interface import Sensor


def suspect_readings(problem: Problem, parameters: Parameters) -> dict[Sensor, Array]:
    """Return the rows of a magnetometer's spikes, and of star fixes that disagree with the measured field."""
    if problem.magnetometer is None:
        return {}
    found: dict[Sensor, Array] = {problem.magnetometer: magnitude_spikes(problem, parameters)}
    for sensor in problem.sensors:
        if (quaternions := sensor.attitudes(problem.inputs(sensor), parameters)) is not None:
            field_nt = field_body_nt(problem, parameters)
            field_nt[found[problem.magnetometer]] = np.nan
            found[sensor] = _against_the_field(problem, quaternions, field_nt)
    return found


def _against_the_field(problem: Problem, quaternions: Array, field_nt: Array) -> Array:
    """Return the fixes that disagree with the field, provided that most agree and so show the field to be sound."""
    time_s = problem.time_s
    fixes, read = (np.flatnonzero(np.isfinite(each).all(axis=1)) for each in (quaternions, field_nt))
    if not (len(fixes) and len(read)):
        return fixes[:0]
    beside = read[nearest(time_s[read], time_s[fixes])]
    seen_gcrs = Rotation.from_quat(quaternions[fixes]).apply(field_nt[beside])
    miss_deg = np.degrees(angle_rows_rad(seen_gcrs, problem.references.field_gcrs_nt[beside]))
    together = np.abs(time_s[beside] - time_s[fixes]) < SAME_INSTANT_S
    agree, wrong = together & (miss_deg < SAME_DEG), together & (miss_deg > WRONG_STARS_DEG)
    if agree.sum() < max(FEWEST_FOR_ANY, together.sum() / 2):
        return fixes[:0]
    # A tracker stays on the wrong stars for a while, so the doubt runs on to the nearest fixes that agree.
    spell = np.cumsum(agree)
    return fixes[~agree & np.isin(spell, spell[wrong])]
