"""Find the range of the rate across the field that the bias's uncertainty leaves."""

import numpy as np

from ..numerics.vectors import Array, angle_rows_rad
from .parameters import Parameters, cholesky

_DRAWS, _MOST_PAIRS = 200, 500


def rate_range_deg_s(
    time_s: Array, field_body_nt: Array, rated: Array, to_body: Array, parameters: Parameters
) -> list[float] | None:
    """Return the 5 % and 95 % points of the median rate. `rated` marks the samples that have a rate."""
    rows = np.flatnonzero(np.isfinite(field_body_nt).all(axis=1))
    random, bias = np.random.default_rng(0), parameters.indices("magnetometer.bias")
    if not len(pairs := random.permutation(np.flatnonzero(rated[rows[1:]]))[:_MOST_PAIRS]):
        return None
    before, after = rows[pairs], rows[pairs + 1]
    root = to_body @ cholesky(parameters.covariance[np.ix_(bias, bias)] + np.eye(3))
    errors_nt = (random.standard_normal((_DRAWS, 3)) @ root.T)[:, None]
    arcs_rad = angle_rows_rad(field_body_nt[before] - errors_nt, field_body_nt[after] - errors_nt)
    medians = np.median(np.degrees(arcs_rad) / (time_s[after] - time_s[before]), axis=1)
    return np.quantile(medians, [0.05, 0.95]).tolist()
