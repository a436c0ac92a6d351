"""A calibrated pass to its attitude history. A long one goes in overlapping blocks, so that memory stays flat."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module

import numpy as np
import pandas as pd

from ..mission.parameters import Parameters, corrected_field_nt
from ..mission.profile import MAG_COLUMNS, Profile
from ..physics.environment import Environment
from ..physics.timescale import elapsed_s, to_ns
from ..physics.vectors import Array
from . import columns
from .acquisition import acquire
from .events import Event, find_events
from .field_vector import without_impossible_fields
from .linear import Engine
from .measurement import DIRECT
from .noise import REJECTED_WEIGHT, Levels, first_levels
from .problem import build_problem, regressor_values
from .quality import judge, off_cosine
from .refine import Diverged, Fit, refine
from .state import ATTITUDE_JUMP, GAP

ENGINES = ("numba", "filterpy")
BLOCK_SAMPLES, OVERLAP_SAMPLES = 20_000, 1000


@dataclass
class History:
    table: pd.DataFrame
    residuals: pd.DataFrame  # a column a channel, where it saw the field, the rate, the Sun or the horizon
    outliers: Counter[str] = field(default_factory=Counter)
    doubts: Counter[str] = field(default_factory=Counter)  # weak samples, each under its first cause
    events: list[Event] = field(default_factory=list)
    off_cosine: set[str] = field(default_factory=set)


def field_only_history(table: pd.DataFrame, profile: Profile, parameters: Parameters) -> History:
    """The calibrated field and its Bhur rates, which need no orbit."""
    field_nt = corrected_field_nt(table[MAG_COLUMNS].to_numpy(), regressor_values(table, profile), parameters.mean)
    field_nt = field_nt @ np.array(profile.magnetometer.to_body).T
    found = columns.field_columns(elapsed_s(to_ns(table["time"])), field_nt)
    return History(columns.blank_table(table["time"]).assign(**found), pd.DataFrame(index=range(len(table))))


def estimate_history(
    table: pd.DataFrame,
    covered: slice,
    profile: Profile,
    environment: Environment,
    parameters: Parameters,
    levels: Levels,
    dynamic: bool,
    engine: str,
    progress: Callable[[str], None],
) -> History:
    """`covered` is the part of the table that the orbit reaches."""
    history = field_only_history(table, profile, parameters)
    smooth: Engine = import_module(f".engine_{engine}", __package__).smooth
    count = math.ceil((covered.stop - covered.start) / BLOCK_SAMPLES)
    edges = np.linspace(covered.start, covered.stop, count + 1).astype(int).tolist()
    for number in range(count):
        progress("Estimating the attitude" + (f", part {number + 1} of {count}" if count > 1 else ""))
        first = max(edges[number] - OVERLAP_SAMPLES, covered.start)
        problem = build_problem(
            table.iloc[first : min(edges[number + 1] + OVERLAP_SAMPLES, covered.stop)], profile, environment
        )
        problem, impossible = without_impossible_fields(problem, parameters.mean)
        kept = slice(edges[number] - first, edges[number + 1] - first)
        history.outliers += Counter(dict.fromkeys(MAG_COLUMNS, int(impossible[kept].sum())))
        found = acquire(problem, [parameters], [dynamic])
        start = first_levels(problem, found.rate_walk, *found.misfit) | levels
        try:
            fit = refine(
                problem, found.trajectory, parameters.mean, parameters, start, dynamic, hold=True, engine=smooth
            )
        except Diverged:
            continue
        _record(history, fit, first, kept)
    history.table["arc"] = (history.table["arc"].cumsum() - 1).astype("Int64")
    columns.make_signs_continuous(history.table)
    return history


def _record(history: History, fit: Fit, first: int, kept: slice) -> None:
    """Copy the middle of a block into the history."""
    field_nt = columns.calibrated_field_nt(fit)
    rejected = (fit.trajectory.weights < REJECTED_WEIGHT) & np.isfinite(fit.residuals)
    field_nt[rejected[:, :3].any(axis=1)] = np.nan
    local = columns.local_columns(fit, field_nt)
    verdict = judge(fit, np.column_stack([local[f"triad_q_{axis}"] for axis in "xyzw"]))
    opens_arc = (fit.trajectory.breaks & (GAP | ATTITUDE_JUMP) > 0).astype(float)
    estimates = columns.estimate_columns(fit, verdict.sigmas_rad) | {"arc": opens_arc}
    found = {name: np.where(verdict.estimated, values, np.nan) for name, values in estimates.items()}
    found |= columns.field_columns(fit.problem.forcing.time_s, field_nt) | local
    rows = slice(first + kept.start, first + kept.stop - 1)  # .loc includes its end
    history.table.loc[rows, list(found)] = np.column_stack([values[kept] for values in found.values()])
    history.table.loc[rows, "quality"] = verdict.quality[kept]

    direct: Array = np.where((fit.regime == DIRECT) & ~rejected & verdict.estimated[:, None], fit.residuals, np.nan)
    for channel, name in enumerate(fit.problem.channels):
        if name in fit.problem.present:
            history.residuals.loc[rows, name] = direct[kept, channel]
            history.outliers += Counter({name: int(rejected[kept, channel].sum())})
    unexplained = verdict.estimated[kept].copy()
    for cause, doubtful in verdict.doubts.items():
        history.doubts += Counter({cause: int(np.sum(doubtful[kept] & unexplained))})
        unexplained &= ~doubtful[kept]
    history.events += find_events(fit, kept)
    history.off_cosine |= {name for name, off in off_cosine(fit).items() if off}
