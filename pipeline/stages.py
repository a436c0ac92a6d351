"""The order of the work inside the calibration and estimation stages. Nothing here reads or writes a file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..calibration.carry import as_prior, widened
from ..calibration.magnitude import fit_magnitude, fit_without_orbit
from ..calibration.record import Calibration
from ..estimation.history import History, estimate_history, field_only_history
from ..estimation.joint import fit_jointly, representative_rows
from ..estimation.problem import build_problem, regressor_values
from ..estimation.quality import vouches_for_parameters
from ..estimation.refine import Diverged
from ..estimation.screening import screen
from ..ingest.orbits import FoundOrbit
from ..mission.errors import InputError
from ..mission.parameters import prior_parameters
from ..mission.profile import MAG_COLUMNS, Profile
from ..physics.environment import Environment
from ..physics.orbit import OrbitError
from ..physics.timescale import elapsed_s, iso, to_ns
from .console import Progress

_FEWEST_READINGS = 5


@dataclass(frozen=True)
class Prepared:
    """Telemetry that is ready to fit. With no environment there can be no attitude."""

    table: pd.DataFrame
    profile: Profile
    ignored: list[str]
    screened: dict[str, dict[str, int]]
    orbit: FoundOrbit
    covered: slice
    environment: Environment | None


def prepare(
    table: pd.DataFrame, profile: Profile, orbit: FoundOrbit, ignore: list[str], progress: Progress
) -> Prepared:
    table, screened = screen(table.drop(columns=profile.columns_of(ignore), errors="ignore"), profile)
    covered, environment = covered_rows(table, orbit), None
    if orbit.orbit is not None and table[MAG_COLUMNS].iloc[covered].notna().all(axis=1).sum() >= _FEWEST_READINGS:
        progress("Computing the field, the Sun and the shadow")
        try:
            environment = Environment(orbit.orbit, to_ns(table["time"])[covered])
        except OrbitError as error:
            raise InputError(orbit.source or profile.name, str(error)) from error
    return Prepared(table, profile, ignore, screened, orbit, covered, environment)


def calibrate_pass(
    prepared: Prepared, earlier: Calibration | None, spans: Sequence[tuple[str, str]], progress: Progress
) -> Calibration:
    profile = prepared.profile
    prior = start = prior_parameters(profile)
    if earlier:
        start, prior = widened(earlier, profile, spans), as_prior(earlier, profile, spans)
        spans = sorted({*earlier.spans, *spans})

    progress("Fitting the field's magnitude")
    if prepared.environment is None:
        table = prepared.table
        time_s, raw_nt = elapsed_s(to_ns(table["time"])), table[MAG_COLUMNS].to_numpy()
        found = fit_without_orbit(time_s, raw_nt, regressor_values(table, profile), prior)
        return Calibration(found, prior, "magnitude", False, {}, list(spans))
    table = prepared.table.iloc[prepared.covered]
    problem = build_problem(table.iloc[representative_rows(len(table))], profile, prepared.environment)
    magnitude_nt = np.linalg.norm(problem.forcing.field_gcrs_nt, axis=1)
    raw_nt = problem.sensing.readings[:, :3]
    guesses = fit_magnitude(problem.forcing.time_s, raw_nt, problem.sensing.regressors, magnitude_nt, start)
    try:
        fit = fit_jointly(problem, guesses, prior, progress)
    except Diverged:
        return Calibration(guesses[0], prior, "magnitude", False, {}, list(spans))
    method = "magnitude" if fit.held else "joint"
    return Calibration(fit.parameters, prior, method, fit.dynamic, fit.levels, list(spans), vouches_for_parameters(fit))


def estimate_pass(
    prepared: Prepared, calibration: Calibration, engine: str, threads: int, progress: Progress
) -> History:
    if prepared.environment is None:
        return field_only_history(prepared.table, prepared.profile, calibration.parameters)
    return estimate_history(
        prepared.table,
        prepared.covered,
        prepared.profile,
        prepared.environment,
        calibration.parameters,
        calibration.noise,
        calibration.dynamic,
        engine,
        threads,
        progress,
    )


def covered_rows(table: pd.DataFrame, orbit: FoundOrbit) -> slice:
    """The samples that the orbit reaches. An ephemeris is never extrapolated."""
    if orbit.orbit is None:
        return slice(0, 0)
    time_ns = to_ns(table["time"])
    first, last = orbit.orbit.span_ns or (time_ns[0], time_ns[-1])
    return slice(int(np.searchsorted(time_ns, first)), int(np.searchsorted(time_ns, last, side="right")))


def span_of(table: pd.DataFrame) -> tuple[str, str]:
    time_ns = to_ns(table["time"])
    return iso(time_ns[0]), iso(time_ns[-1])
