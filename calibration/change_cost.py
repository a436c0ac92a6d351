"""Compute what a change to the profile adds to the cost.

That is its prior, and the terms that make all profiles pay for the same readings.
"""

import math

import numpy as np

from ..estimation.quality.thresholds import FAULT_ODDS, PLAIN_MISTAKE_COST
from ..estimation.references import ECLIPSE, SUNLIT
from ..estimation.sensors.rows import LEVEL_STRIDE
from ..estimation.smoother.tuning import LEAST_OF_GUESS
from ..mission.profile import GYRO_COLUMNS
from ..mission.sensors import CONVENTIONS
from .amendments import face_paths
from .trial import Trial


def change_cost(trial: Trial) -> float:
    return _prior_cost(trial) + _units_cost(trial) + _faces_cost(trial) + _ignored_gyro_cost(trial)


def _prior_cost(trial: Trial) -> float:
    """Return the negative log-prior of the changes.

    A mistake in a sensor's table costs once, however many of its keys change, and so does a lag or a deployment.
    Filling in a blank costs nothing. A wider prior of the gain or the clock has the odds of a fault. So has a smoothing
    filter against a latency, which is the commoner cause of a lag.
    """
    unstated = {path for path, settings in face_paths(trial.stated).values() if settings.normal is None}
    keys = [path.rpartition(".")[::2] for path in trial.changes]
    stating = ("to_body", "unit", "normal", "ignore", "inertia_changes", *CONVENTIONS)
    mistaken = {table for table, key in keys if key in stating} - unstated
    smoothed = {table.partition(".")[0] for table, key in keys if key == "time_constant_sigma_s"}
    faults = ("magnetometer.gain_sigma" in trial.changes) + trial.clock_is_free + len(smoothed)
    lags = {table.partition(".")[0] for table, key in keys if key in ("latency_sigma_s", "time_constant_sigma_s")}
    return PLAIN_MISTAKE_COST * (len(mistaken) + len(lags)) - faults * math.log(FAULT_ODDS)


def _units_cost(trial: Trial) -> float:
    """Return the cost of a change of units, which is the log-Jacobian from the readings as they were sent.

    Without it, a smaller unit would win by shrinking the noise.
    """
    pairs = zip(trial.stated.channels, trial.profile.channels, strict=True)
    changed = [(old, new) for old, new in pairs if new.factor != old.factor and new.name in trial.table]
    return -sum(trial.table[new.name].count() * math.log(abs(new.factor / old.factor)) for old, new in changed)


def _ignored_gyro_cost(trial: Trial) -> float:
    """Return the cost of the readings of a gyro that is left out.

    They are then known only to their own spread, and no better than a fit may take their noise to be.
    """
    if not (trial.profile.gyro and "gyro.ignore" in trial.changes):
        return 0.0
    readings = trial.table.reindex(columns=GYRO_COLUMNS)
    shares = np.fmax(readings.std() / trial.profile.gyro.noise_deg_s, LEAST_OF_GUESS)
    return float(readings.count() @ np.log(shares))


def _faces_cost(trial: Trial) -> float:
    """Return the term that refers each sun sensor's cost to the spread of its column.

    A fit counts the readings against their stated noise. A sensor that is left out is known only to its column's
    spread, so that is made the reference of all.
    """
    if (problem := trial.problem) is None:
        return 0.0
    light, total = problem.references.light, 0.0
    for channel, face in problem.faces.items():
        read = np.isfinite(problem.readings[:, channel])
        count = np.sum(read & (light == SUNLIT)) + np.sum(read & (light == ECLIPSE)) / LEVEL_STRIDE
        if count and (spread := np.std(problem.readings[read, channel])) > 0:
            total += count * math.log(problem.first_noise[face.name] / spread)
    return total
