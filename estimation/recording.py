"""Record each block's fit in the pass's history: its columns, counts, events and checks."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..mission.profile import Profile
from ..numerics.columns import Columns
from ..numerics.vectors import Array
from ..physics.timescale import elapsed_s, to_ns
from . import columns
from .events import Event, find_events
from .field_vector import field_body_nt
from .parameters import Parameters
from .parts import numbers
from .quality.held_out import combined, hold_out
from .quality.optics import off_cosine
from .quality.verdict import CAUSES, Context, Verdict, judge
from .seams import Block
from .sensors.magnetometer import Magnetometer
from .sensors.rows import DIRECT
from .single_frame.attitudes import triad_attitudes
from .smoother.fit import Fit
from .smoother.linear import Engine
from .smoother.noise import REJECTED_WEIGHT


@dataclass
class History:
    times: pd.Series
    values: Columns
    models: Array  # each sample's motion model, by its number; -1 for none
    causes: Array  # the first cause of each weak sample, by its place in CAUSES; -1 for none
    # The sum of squares and the count, for each channel where it saw the field, the rate, the Sun or the horizon.
    residuals: dict[str, Array] = field(default_factory=dict)
    outliers: Counter[str] = field(default_factory=Counter)
    events: list[Event] = field(default_factory=list)
    off_cosine: set[str] = field(default_factory=set)
    held_out: dict[str, dict[str, Any]] = field(default_factory=dict)  # by the sensors' table
    last: tuple[Array, Array] | None = None  # the last sample's covariance, and its derivatives by the parameters
    bin_s: float | None = None  # of the normal points that it was estimated on, if it was

    @property
    def doubts(self) -> dict[str, int]:
        """Return the count of weak samples, each under its first cause."""
        counts = np.bincount(self.causes[self.causes >= 0], minlength=len(CAUSES))
        return {cause: int(count) for cause, count in zip(CAUSES, counts, strict=True) if count}

    @cached_property
    def table(self) -> pd.DataFrame:
        return columns.as_table(self.times, self.values)


def field_only_history(table: pd.DataFrame, profile: Profile, parameters: Parameters) -> History:
    """Return a history of only the calibrated field and its Bhur rates, which need no orbit."""
    values = columns.blank_columns(len(table))
    for magnetometer in Magnetometer.of(profile)[:1]:
        field_nt = magnetometer.field_body_nt(magnetometer.inputs(table), parameters)
        found = columns.field_columns(elapsed_s(to_ns(table["time"])), field_nt)
        values |= {name: np.array(found[name]) for name in found}
    return History(table["time"], values, *np.full((2, len(table)), -1, dtype=np.int8))


def record(history: History, block: Block, known: Context, engine: Engine) -> None:
    """Judge a block with what is known of the whole pass, and copy its middle into the history."""
    fit, kept = block.fit, block.kept
    if fit is None:
        return
    rejected = (fit.trajectory.weights < REJECTED_WEIGHT) & np.isfinite(fit.residuals)
    field_nt = field_body_nt(fit.problem, fit.parameters, fit.drift_nt)
    field_nt[fit.of_magnetometer(rejected).any(axis=1)] = np.nan
    triad = triad_attitudes(fit, field_nt)
    held_out = hold_out(fit, engine, kept)
    for check in (check for each in held_out for check in each.checks):
        history.held_out[check["sensor"]] = combined(history.held_out.get(check["sensor"]), check)
    doubts = {**known.doubts, "disagreement": block.disputed}
    verdict = judge(fit, replace(known, triad=triad[0], held_out=held_out, doubts=doubts))

    estimates = columns.estimate_columns(fit, verdict.covariance_rad2) | {"probability": verdict.probability}
    found = {name: np.where(verdict.estimated, values, np.nan) for name, values in estimates.items()}
    found |= columns.field_columns(fit.problem.time_s, field_nt) | columns.local_columns(fit, *triad)
    rows = slice(block.first + kept.start, block.first + kept.stop)
    for name, values in (found | {"quality": verdict.quality}).items():
        if name not in history.values:
            history.values[name] = np.full(len(history.times), np.nan, dtype=values.dtype)
        history.values[name][rows] = values[kept]
    history.models[rows] = np.where(verdict.estimated, fit.trajectory.models, -1)[kept]
    doubted = np.array([verdict.doubts[cause] for cause in CAUSES])
    history.causes[rows] = np.where(verdict.estimated & doubted.any(axis=0), doubted.argmax(axis=0), -1)[kept]
    _count(history, fit, verdict, rejected, kept)
    history.events += find_events(fit, kept)
    history.off_cosine |= {name for name, off in off_cosine(fit).items() if off}
    at_the_end = rows.stop == len(history.times) and verdict.good[-1]
    history.last = (fit.motion_covariance[-1], fit.last_by_parameters) if at_the_end else None


def _count(history: History, fit: Fit, verdict: Verdict, rejected: Array, kept: slice) -> None:
    problem = fit.problem
    if magnetometer := problem.magnetometer:  # with the readings that were too far off to be given to the fit
        sent, own = numbers(problem.telemetry, magnetometer.channels), problem.channels_of(magnetometer)
        rejected[:, own] |= np.isfinite(sent) & np.isnan(problem.readings[:, own])
    direct: Array = np.where((fit.regime == DIRECT) & ~rejected & verdict.estimated[:, None], fit.residuals, np.nan)
    for channel, name in enumerate(problem.channels):
        squares = direct[kept, channel] ** 2
        sums = np.array([np.nansum(squares), np.isfinite(squares).sum()])
        history.residuals[name] = history.residuals.get(name, 0) + sums
        history.outliers += Counter({name: int(rejected[kept, channel].sum())})
