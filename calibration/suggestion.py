"""Compose suggested.toml, which is the profile with what the data showed written into it."""

import itertools
import re

import numpy as np
import tomli_w

from ..estimation.layout import parts_of
from ..estimation.motion import CHANGED_BODY, CHANGED_INERTIA_GROUP, INERTIA_GROUP, MODELS
from ..estimation.parameters import symmetric
from ..estimation.timing import LATENCY, TIME_CONSTANT, sigma_key
from ..mission.profile import Profile
from .amendments import amended, face_paths
from .record import Calibration

_HEADER = "# The profile, with what attpipe found in the data. Check it, and copy it to use it.\n"
_SCALE_ONLY = "# The motion shows the inertia's ratios and axes, and the dipole over the inertia, but not their size.\n"
_SHOWN = 0.5  # a sigma under this share of its prior's
_INERTIA_SIGMA_PERCENT = 5.0


def suggested_profile(calibration: Calibration, stated: Profile) -> str | None:
    """Return the text of suggested.toml, or None if the data add nothing to the profile."""
    changes, found, notes = dict(calibration.changes), calibration.parameters, [*calibration.findings]
    for name, (path, _) in face_paths(stated).items():
        group = f"{name}.full_scale"
        shown = group in found.groups and found.sigma(group)[0] < _SHOWN * calibration.prior.sigma(group)[0]
        if f"{path}.full_scale" in changes:
            # One that never faced the Sun is better left to be found again than fixed at a guess.
            changes[f"{path}.full_scale"] = float(f"{found[group][0]:.3g}") if shown and found[group][0] > 0 else None
            changes[f"{path}.full_scale_sigma"] = None
    for timing in (each for part in parts_of(stated) for each in part.timings()):
        for path, key in itertools.product(timing.paths, (LATENCY, TIME_CONSTANT)):
            if f"{path}.{sigma_key(key)}" in changes:
                changes[f"{path}.{key}"] = max(float(f"{found[timing.group(key)][0]:.3g}"), 0.0)
                changes[f"{path}.{sigma_key(key)}"] = None
    inertia = symmetric(found[INERTIA_GROUP])
    new_body = stated.body.inertia_kg_m2 is None and calibration.dynamic and calibration.trusted
    if new_body and np.linalg.eigvalsh(inertia)[0] > 0:
        changes["body.inertia_kg_m2"] = np.round(inertia, 6).tolist()
        changes["body.inertia_sigma_percent"] = _INERTIA_SIGMA_PERCENT
        changes["body.dipole_a_m2"] = np.round(found["body.dipole_a_m2"], 4).tolist()
    if changes.pop("body.inertia_changes", False) and _ends_changed(calibration):  # later passes need the new one
        changes["body.inertia_kg_m2"] = np.round(symmetric(found[CHANGED_INERTIA_GROUP]), 6).tolist()
        changes["body.inertia_sigma_percent"], new_body = _INERTIA_SIGMA_PERCENT, True
    # Room for the gain alone is no finding worth adopting, unless the fit that it allowed can be trusted.
    if not changes or (not calibration.trusted and all("sigma" in path for path in changes)):
        return None
    comments = "".join(f"# - {ascii(note)[1:-1]}\n" for note in notes)
    content = amended(stated, changes).model_dump(exclude_unset=True, exclude_none=True)
    return _HEADER + comments + _SCALE_ONLY * new_body + _with_rows_on_one_line(tomli_w.dumps(content))


def _ends_changed(calibration: Calibration) -> bool:
    return bool(calibration.trajectory and MODELS[calibration.trajectory.models[-1]].name == CHANGED_BODY)


def _with_rows_on_one_line(toml: str) -> str:
    """Put each vector of a TOML text on one line. tomli_w gives each number a line of its own."""
    numbers = re.compile(r"\[\n((?: +-?[\d.]+(?:e[-+]?\d+)?,\n)+) *\]")
    return numbers.sub(lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]", toml)
