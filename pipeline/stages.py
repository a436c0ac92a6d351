"""The order of the work inside the calibration and estimation stages. Nothing here reads or writes a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.amendments import amended, are_alike, converted
from ..calibration.carry import Span, contradicts, is_noisier, may_contradict, only_changes
from ..calibration.flight import calibrate_in_flight
from ..calibration.joint import representative_rows
from ..calibration.mistakes import find_mistake
from ..calibration.record import Calibration
from ..calibration.trial import Trial
from ..estimation.calibrated import Knowledge
from ..estimation.history import estimate_history
from ..estimation.layout import prior_parameters
from ..estimation.normal_points import is_dense, normal_points
from ..estimation.problem import build_problem
from ..estimation.quality.screening import screen
from ..estimation.quality.verdict import Context
from ..estimation.recording import History, field_only_history
from ..estimation.sunlight.track import add_sun_columns
from ..ingest.orbits.finding import FoundOrbit
from ..mission.errors import InputError
from ..mission.profile import Profile
from ..physics.environment import Environment
from ..physics.orbit import OrbitError
from ..physics.timescale import iso, to_ns
from .console import Progress
from .without_orbit import calibrate_magnetometer, for_star_trackers, forget_free_space, has_a_rough_scale


@dataclass(frozen=True)
class Prepared:
    """Telemetry that is ready to fit, as the stated profile reads it. With no environment there can be no attitude."""

    table: pd.DataFrame
    profile: Profile
    ignored: list[str]
    orbit: FoundOrbit
    covered: slice
    environment: Environment | None
    tolerance_deg: float


@dataclass(frozen=True)
class Estimate:
    history: History
    profile: Profile  # with the calibration's changes
    screened: dict[str, dict[str, int]]
    mistake: str | None = None  # of the clock or the orbit, in words
    sun: dict[str, Any] | None = None  # what the sun sensors and the panels show with no attitude


def prepare(
    table: pd.DataFrame,
    profile: Profile,
    orbit: FoundOrbit,
    ignore: list[str],
    progress: Progress,
    tolerance_deg: float | None = None,
) -> Prepared:
    tolerance_deg = profile.with_tolerance(tolerance_deg).quality.tolerance_deg
    table, profile = table.drop(columns=profile.columns_of(ignore), errors="ignore"), profile.fitted(ignore)
    covered, environment = covered_rows(table, orbit), None
    if orbit.orbit is not None and covered.stop > covered.start:
        progress("Computing the field, the Sun and the shadow")
        try:
            environment = Environment(orbit.orbit, to_ns(table["time"])[covered])
        except OrbitError as error:
            raise InputError(orbit.source or profile.name, str(error)) from error
    elif orbit.orbit is None and (tracked := for_star_trackers(table, profile)):
        (table, environment), covered = tracked, slice(0, len(table))
    return Prepared(table, profile, ignore, orbit, covered, environment, tolerance_deg)


def calibrate_pass(
    prepared: Prepared, earlier: Calibration | None, spans: Sequence[Span], progress: Progress
) -> Calibration:
    """Calibrate from the earlier calibration, unless the pass shows that to be out of date and can do without it."""
    if earlier and prepared.environment and has_a_rough_scale(earlier):
        earlier = None
    carried = calibrate_from(prepared, earlier, spans, progress)
    if earlier is None or not may_contradict(carried, earlier):
        return carried
    own = calibrate_from(prepared, only_changes(earlier, prepared.profile), spans, progress)
    keeps_axes = are_alike(own.changes, earlier.changes) and not are_alike(carried.changes, own.changes)
    stands_alone = own.trusted or is_noisier(carried, own) or keeps_axes
    return replace(own, refutes_earlier=True) if stands_alone and contradicts(carried, own, earlier) else carried


def calibrate_from(
    prepared: Prepared, earlier: Calibration | None, spans: Sequence[Span], progress: Progress
) -> Calibration:
    if prepared.environment:
        table = prepared.table.iloc[prepared.covered]
        if is_dense(table) and (points := normal_points(screen(table, prepared.profile)[0], prepared.profile)):
            table = points.table
        trial = Trial(_representative(table), prepared.profile, prepared.environment)
        return calibrate_in_flight(trial, prepared.table, earlier, spans, progress)
    if not set(prepared.profile.columns_of(["magnetometer"])).isdisjoint(prepared.table.columns):
        progress("Fitting the field's magnitude")
    return calibrate_magnetometer(prepared.table, prepared.profile, earlier, spans)


def estimate_pass(
    prepared: Prepared, calibration: Calibration, engine: str, threads: int, progress: Progress
) -> Estimate:
    profile, parameters = amended(prepared.profile, calibration.changes), calibration.parameters
    table, screened = screen(converted(prepared.table, prepared.profile, profile), profile)
    environment = prepared.environment
    problem = environment and build_problem(_representative(table.iloc[prepared.covered]), profile, environment)
    if not (problem and environment):
        history = field_only_history(table, profile, parameters)
        return Estimate(history, profile, screened, sun=add_sun_columns(history.values, table, profile))
    mistake = find_mistake(problem.at_offset(parameters.time_offset_s), prior_parameters(profile))
    del problem  # each block lays out its own
    doubts = {"ambiguous": calibration.ambiguous} | ({mistake.cause: True} if mistake else {})
    context = Context(doubts=doubts, prior=calibration.prior, tolerance_deg=prepared.tolerance_deg)
    known = Knowledge(
        profile, environment, parameters, calibration.noise, calibration.models, context, calibration.trajectory
    )
    history = estimate_history(table, prepared.covered, known, engine, threads, progress)
    if prepared.orbit.orbit is None:
        forget_free_space(history.values, to_ns(table["time"]))
    sun = add_sun_columns(history.values, table, profile)
    return Estimate(history, profile, screened, mistake.finding if mistake else None, sun)


def _representative(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[representative_rows(len(table))]


def covered_rows(table: pd.DataFrame, orbit: FoundOrbit) -> slice:
    """The samples that the orbit reaches. An ephemeris is never extrapolated, and one instant gives no rates."""
    if orbit.orbit is None or (orbit.orbit.span_ns and np.ptp(orbit.orbit.span_ns) == 0):
        return slice(0, 0)
    time_ns = to_ns(table["time"])
    first, last = orbit.orbit.span_ns or (time_ns[0], time_ns[-1])
    return slice(int(np.searchsorted(time_ns, first)), int(np.searchsorted(time_ns, last, side="right")))


def span_of(table: pd.DataFrame) -> tuple[str, str]:
    time_ns = to_ns(table["time"])
    return iso(time_ns[0]), iso(time_ns[-1])
