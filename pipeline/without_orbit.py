"""A pass with no orbit. A star tracker gives the whole attitude; a magnetometer gives its bias and a rate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..calibration.amendments import amended, converted
from ..calibration.bias_without_orbit import ROUGH_SCALE, fit_bias, rough_scale
from ..calibration.carry import Span, as_prior
from ..calibration.record import Calibration
from ..estimation.layout import prior_parameters
from ..estimation.motion import LAST_RESORT
from ..estimation.quality.screening import screen
from ..mission.profile import OPTIONAL_SENSORS, Profile
from ..numerics.columns import Columns, named
from ..numerics.vectors import Array, unit_rows
from ..physics.environment import Environment
from ..physics.sun import ECLIPTIC_POLE_GCRS, sun_position_gcrs_km
from ..physics.timescale import to_ns

_NEED_NO_ORBIT = ("star_trackers", "gyro", "wheels", "onboard_attitude")
_OF_THE_ORBIT = ("igrf_gcrs_", "position_gcrs_", "velocity_gcrs_", "sunlit")
_FAR_KM, _SUN_STEP_NS = 1e6, 3600 * 10**9


class _FreeSpace:
    """Stands in for the orbit: a place so far from the Earth that no model has a torque from its field or gravity."""

    span_ns = None

    def state_gcrs(self, time_ns: Array) -> tuple[Array, Array]:
        velocity_km_s = np.tile([1e-3, 0.0, 0.0], (len(time_ns), 1))
        return _FAR_KM * ECLIPTIC_POLE_GCRS + velocity_km_s * (time_ns[:, None] - time_ns[0]) / 1e9, velocity_km_s


def for_star_trackers(table: pd.DataFrame, profile: Profile) -> tuple[pd.DataFrame, Environment] | None:
    """The readings that need no orbit, and an environment to fit them in; None if no star tracker is among them."""
    unusable = profile.columns_of(set(OPTIONAL_SENSORS).difference(_NEED_NO_ORBIT))
    trackers = {f"star_tracker_{number}_": each for number, each in enumerate(profile.star_trackers, 1)}
    for prefix, settings in (*trackers.items(), ("onboard_", profile.onboard_attitude)):
        if settings and settings.frame == "orbital":
            unusable += [name for name in table if str(name).startswith(prefix)]
    table = table.drop(columns=unusable, errors="ignore")
    if not table.reindex(columns=profile.columns_of(["star_trackers"])).notna().any(axis=None):
        return None
    return table, Environment(_FreeSpace(), to_ns(table["time"]))


def forget_free_space(values: Columns, time_ns: Array) -> None:
    """Blanks the columns that only a true orbit gives. The Sun's direction is that from the Earth's centre."""
    values |= {name: np.full(len(time_ns), np.nan) for name in values if name.startswith(_OF_THE_ORBIT)}
    hours = np.unique(time_ns // _SUN_STEP_NS)
    knots_ns = np.union1d(hours, hours + 1) * _SUN_STEP_NS
    sun_km = np.column_stack([np.interp(time_ns, knots_ns, each) for each in sun_position_gcrs_km(knots_ns).T])
    values |= named("sun_gcrs_{}", unit_rows(sun_km))


def calibrate_magnetometer(
    table: pd.DataFrame, stated: Profile, earlier: Calibration | None, spans: Sequence[Span]
) -> Calibration:
    changes, findings = (earlier.changes, ()) if earlier else rough_scale(screen(table, stated)[0], stated)
    if earlier and has_a_rough_scale(earlier):
        findings = earlier.findings
    profile = amended(stated, changes)
    prior = as_prior(earlier, stated, spans) if earlier else prior_parameters(profile)
    found = fit_bias(screen(converted(table, stated, profile), profile)[0], profile, prior)
    spans = sorted({*(earlier.spans if earlier else ()), *spans})
    return Calibration(found, prior, "magnitude", [LAST_RESORT], {}, spans, changes=changes, findings=findings)


def has_a_rough_scale(calibration: Calibration) -> bool:
    """Whether its scale was guessed with no orbit. A pass that has an orbit does better to find the scale itself."""
    return any(each.startswith(ROUGH_SCALE) for each in calibration.findings)
