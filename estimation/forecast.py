"""Forecast from the last estimate with an ensemble, each member with its own state, parameters and torques."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from ..mission.profile import Profile
from ..numerics.compiled import leaf
from ..numerics.vectors import Array, add, perpendicular_pair, put, row_of, unit_rows, vector_at
from ..physics.rotations import put_quaternion, quaternion_at, turned
from .layout import FIELD_ERROR_NT, Layout
from .motion import models_of
from .motion.propagate import PROPAGATE, Moving, add_process_noise, moving_of, propagate
from .parameters import Parameters, cholesky
from .references import References
from .sensors.interface import NoiseSigmas
from .state import FIELD_ERROR, MOTION, RATE


class LastState(NamedTuple):
    """The last estimate of a pass. Its errors are of the attitude in rad and the rate in rad/s, about the body axes."""

    model: str
    quaternion: Array
    rate_rad_s: Array
    covariance: Array  # (6, 6), with the parameters' share
    by_parameters: Array  # (6, parameters): how the estimate would move with each


def futures(
    profile: Profile, references: References, last: LastState, parameters: Parameters, noise: NoiseSigmas, members: int
) -> Iterator[Array]:
    """Yield each member's quaternions at the references' even steps. State and parameters are drawn jointly."""
    rng, steps, step_s = np.random.default_rng(0), len(references.time_s), float(np.diff(references.time_s[:2])[0])
    layout, model = Layout(profile, []), next(each for each in models_of(profile) if each.name == last.model)
    inputs = model.inputs(pd.DataFrame(index=range(steps)), references)
    moving = moving_of(layout.pack([model], [PROPAGATE.address(model.kernel)], [inputs], references), 0, model.memory)
    process = np.zeros((MOTION, MOTION))
    # Every step has the same kick, so a precession is about any direction across the rate, which the spin takes round.
    rate, across = vector_at(last.rate_rad_s, 0), vector_at(perpendicular_pair(unit_rows(last.rate_rad_s))[0], 0)
    add_process_noise(process, model.walk_table(noise), np.zeros(MOTION), step_s, rate, across)
    free = np.flatnonzero(parameters.sigmas)
    root, kick = cholesky(parameters.covariance[np.ix_(free, free)]), _root(process)
    shared = last.by_parameters[:, free] @ root
    own = _root(last.covariance - shared @ shared.T)
    decay = np.exp(-step_s / layout.slow_errors[FIELD_ERROR_NT].memory_s)
    for _ in range(members):
        draw, values = rng.normal(size=len(free)), np.r_[np.zeros(layout.state_size), parameters.mean]
        error = shared @ draw + own @ rng.normal(size=MOTION)
        values[layout.state_size + free] += root @ draw
        values[RATE:MOTION] = last.rate_rad_s + error[RATE:]
        path = np.tile((Rotation.from_quat(last.quaternion) * Rotation.from_rotvec(error[:RATE])).as_quat(), (steps, 1))
        field_nt = lfilter([noise[FIELD_ERROR_NT] * (1 - decay**2) ** 0.5], [1, -decay], rng.normal(size=(steps, 3)), 0)
        moving.step.memory[:] = np.nan
        _carry(moving, references.table, values, rng.normal(size=(steps, MOTION)) @ kick.T, field_nt.copy("C"), path)
        yield path


def _root(covariance: Array) -> Array:
    """Return a square root of a covariance that may be singular."""
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    return sigmas[:, None] * vectors * np.sqrt(np.maximum(values, 0))


@leaf
def _carry(moving: Moving, references: Array, values: Array, kicks: Array, field_error_nt: Array, path: Array) -> None:
    q = quaternion_at(path[0], 0)
    for k in range(1, len(path)):
        put(values, FIELD_ERROR, row_of(field_error_nt, k))
        q, rate = propagate(moving, len(moving.packed.addresses) - 1, references, k - 1, k, q, values)
        q = turned(q, vector_at(kicks[k], 0))
        put(values, RATE, add(rate, vector_at(kicks[k], RATE)))
        put_quaternion(path[k], 0, q)
