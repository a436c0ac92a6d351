"""Hold a calibration, and convert it to and from calibration.json."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..estimation.knots import Knots
from ..estimation.layout import parts_of, prior_parameters
from ..estimation.motion import BY_OLDER_NAME, DYNAMIC, MODELS, older_name
from ..estimation.motion.interface import RATE_WALKS
from ..estimation.parameters import Parameters, symmetric
from ..estimation.sensors import sensors_of
from ..mission.errors import InputError
from ..mission.profile import Profile
from ..mission.schema import plain_cause
from ..numerics.vectors import Array
from ..physics.timescale import iso
from .amendments import Changes, amended

FORMAT_VERSION = 1
_SHOWN = 0.8  # an entry whose sigma is still over this share of its prior's is not shown by the data
_UNIT = re.compile(r"(_(nt|s|deg|deg_s|a_m2|a_m2_per_kg_m2|kg_m2|n_m|n_m_s_t2))?$")
# Format version 1 has these keys of `noise` for every satellite, whatever its sensors and its motion.
_ALWAYS_WRITTEN = {"bias_drift_nt": 30.0, "albedo_error": 0.08, "gyro_drift_deg_s": 0.02, "angle_walk_rad_s_0_5": 1e-4}
_ALWAYS_WRITTEN |= dict.fromkeys(RATE_WALKS, 1e-4)
_HELD_SIGMA = 1e-4
_AXES = {1: [""], 3: [".x", ".y", ".z"], 6: [".xx", ".yy", ".zz", ".xy", ".xz", ".yz"]}


@dataclass(frozen=True)
class Calibration:
    parameters: Parameters
    prior: Parameters
    method: str  # "joint", or "magnitude" where no attitude could be fitted with it
    models: list[str]  # of the motion, the commonest first
    noise: dict[str, float]
    spans: list[tuple[str, str]]  # the first and last time of each pass behind it
    trusted: bool = False  # it was fitted with an attitude that is mostly good
    ambiguous: bool = False  # another attitude, with other parameters, fitted about as well
    changes: Changes = field(default_factory=dict)  # to the profile, under which the parameters hold
    findings: tuple[str, ...] = ()  # those changes in words, and what the data could not decide
    refutes_earlier: bool = False  # it was to start from an earlier one, which did not fit; not stored
    trajectory: Knots | None = field(default=None, compare=False)  # the one that was fitted with these parameters

    @property
    def dynamic(self) -> bool:
        return self.models[0] in DYNAMIC

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each parameter that was free to move."""
        found, prior = self.parameters, self.prior
        return [
            {
                "name": name,
                "value": float(found.mean[index]),
                "sigma": float(found.sigmas[index]),
                "prior": float(prior.mean[index]),
                "prior_sigma": float(prior.sigmas[index]),
                "status": "fitted" if found.sigmas[index] < _SHOWN * prior.sigmas[index] else "prior",
            }
            for index, name in enumerate(entry_names(found))
            if prior.sigmas[index] > 0
        ]


def entry_names(parameters: Parameters) -> list[str]:
    sizes = {group: span.stop - span.start for group, span in parameters.groups.items()}
    return [group + axis for group, n in sizes.items() for axis in _AXES.get(n) or (f".{k + 1}" for k in range(n))]


def to_document(calibration: Calibration, profile: Profile) -> dict[str, Any]:
    found, profile = calibration.parameters, amended(profile, calibration.changes)
    document: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "mission": profile.name,
        "method": calibration.method,
        "trusted": calibration.trusted,
        "motion_model": older_name(calibration.models[0]),
        "motion_models": calibration.models,
        "ambiguous": calibration.ambiguous,
        "profile_changes": calibration.changes,
        "findings": calibration.findings,
        "passes": [list(span) for span in calibration.spans],
    }
    for group in found.groups:
        if calibration.prior.sigma(group).any() or group in ("magnetometer.bias_nt", "magnetometer.gain"):
            section, key = group.split(".", 1)
            document.setdefault(section, {})[key] = _plain(found[group])
            document[section][_UNIT.sub(r"_sigma\g<0>", key, count=1)] = _plain(found.sigma(group))
    for part in parts_of(profile):
        for section, extras in part.describe(found).items():
            document[section] = document.get(section, {}) | extras
    rows, free = calibration.rows(), np.flatnonzero(calibration.prior.sigmas > 0)
    sigmas = found.sigmas[free]
    return document | {
        "noise": _noise_section(calibration, profile),
        "at_prior": [row["name"] for row in rows if row["status"] == "prior"],
        "parameters": rows,
        "correlation": (found.covariance[np.ix_(free, free)] / np.outer(sigmas, sigmas)).tolist(),
        "trajectory": calibration.trajectory and calibration.trajectory.to_document(),
    }


def from_document(document: Any, profile: Profile, source: Path) -> Calibration:
    """Read a calibration from its JSON document.

    Entries that the profile has and the file lacks take the profile's prior.
    """
    try:
        if document["mission"] != profile.name:
            raise InputError(source, f"calibrates '{document['mission']}', but the profile is '{profile.name}'")
        changes = dict(document.get("profile_changes", {}))
        stock = prior_parameters(amended(profile, changes))
        places = {name: index for index, name in enumerate(entry_names(stock)) if stock.sigmas[index] > 0}
        kept = [number for number, row in enumerate(document["parameters"]) if row["name"] in places]
        rows = [document["parameters"][number] for number in kept]
        indices = np.array([places[row["name"]] for row in rows], dtype=int)
        value, sigma, prior, prior_sigma = (
            np.array([row[key] for row in rows], float) for key in ("value", "sigma", "prior", "prior_sigma")
        )
        covariance = np.array(document["correlation"], float)[np.ix_(kept, kept)]
        np.linalg.cholesky(covariance + 1e-12 * np.eye(len(kept)))
        noise = {str(name): float(level) for name, level in document["noise"].items()}
        if not (np.isfinite(value).all() and all(0 < each < math.inf for each in (*sigma, *noise.values()))):
            raise ValueError("a value is not finite, or a sigma is not positive")
        models = document.get("motion_models") or [BY_OLDER_NAME[document["motion_model"]]]
        if unknown := set(models).difference(model.name for model in MODELS):
            raise ValueError(f"'{unknown.pop()}' is not a motion model")
        found = stock.updated(indices, value, covariance * np.outer(sigma, sigma))
        # A motion that was fitted without these torques has noise sigmas that stand in for them.
        torques = (group for model in MODELS if model.name in models for group in model.later_parameters)
        lacking = np.setdiff1d(stock.indices(*torques), indices)
        if len(lacking := lacking[stock.sigmas[lacking] > 0]):
            found = found.updated(lacking, stock.mean[lacking], _HELD_SIGMA**2 * np.eye(len(lacking)))
        return Calibration(
            found,
            stock.updated(indices, prior, np.diag(prior_sigma**2)),
            str(document["method"]),
            models,
            {(f"{models[0]}.{name}" if "_walk_" in name and "." not in name else name): noise[name] for name in noise},
            [(iso(pd.Timestamp(first).value), iso(pd.Timestamp(last).value)) for first, last in document["passes"]],
            document.get("trusted") is True,
            document.get("ambiguous") is True,
            changes,
            tuple(map(str, document.get("findings", ()))),
            trajectory=Knots.from_document(document["trajectory"]) if document.get("trajectory") else None,
        )
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(source, f"not a whole attpipe calibration: {plain_cause(error)}") from error


def _noise_section(calibration: Calibration, profile: Profile) -> dict[str, float]:
    """Return the `noise` section of calibration.json.

    The walks of the commonest motion model go without its name. A sigma that this pass lacked has its first guess.
    """
    found = {name.removeprefix(f"{calibration.models[0]}."): sigma for name, sigma in calibration.noise.items()}
    guesses = {name: sigma for sensor in sensors_of(profile) for name, sigma in sensor.noise_sigmas().items()}
    return guesses | _ALWAYS_WRITTEN | found if found else {}


def _plain(values: Array) -> Any:
    return symmetric(values) if len(values) == 6 else values if len(values) > 1 else values[0]
