"""A check of the magnetometer's declared unit against the size of the Earth's field."""

import math

import numpy as np
import pandas as pd

from ...mission.profile import MAG_COLUMNS, Profile
from ...mission.sensors import NANOTESLA_PER
from ...numerics.vectors import Array
from ...physics.field import TYPICAL_FIELD_NT

_LARGEST_BIAS_FIELDS = 8.0


def field_ratio(raw_nt: Array, field_nt: float = TYPICAL_FIELD_NT) -> tuple[float, float, float]:
    """The readings' size and swing over the field's size, and whichever of the two tells the unit better.

    A bias can make the readings large, but cannot make them swing by more than the field.
    """
    size = float(np.quantile(np.linalg.norm(raw_nt, axis=1), 0.9)) / field_nt
    swing = float(np.quantile(np.linalg.norm(raw_nt - np.median(raw_nt, axis=0), axis=1), 0.8)) / field_nt
    return size, swing, max(math.sqrt(size * max(swing, size / 3)), 1e-300)


def is_plausible(size: float, swing: float) -> bool:
    return 0.35 < size < _LARGEST_BIAS_FIELDS and swing < 3


def unit_warning(table: pd.DataFrame, profile: Profile, igrf_magnitude_nt: Array | None) -> str | None:
    raw_nt = table.reindex(columns=MAG_COLUMNS).dropna().to_numpy()
    if profile.magnetometer is None or not len(raw_nt):
        return None
    size, swing, ratio = field_ratio(
        raw_nt, TYPICAL_FIELD_NT if igrf_magnitude_nt is None else np.nanmedian(igrf_magnitude_nt)
    )
    if size == 0 or is_plausible(size, swing):
        return None
    declared, nt_per_unit = profile.magnetometer.unit, profile.magnetometer.nt_per_unit
    likely = min(NANOTESLA_PER, key=lambda unit: abs(math.log(ratio * NANOTESLA_PER[unit] / nt_per_unit)))
    advice = f"the unit is probably {likely}" if likely != declared else "check the unit and the scale"
    return f"read as {declared}, the magnetometer shows about {ratio:.2g} times the Earth's field: {advice}"
