"""The attitude table as plain arrays, with the directions that an operator asks about in body axes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...numerics.vectors import Array, dot_rows, unit_rows
from ...physics.timescale import to_ns
from .columns import vectors

TARGETS = ("Sun", "Nadir", "Field", "Velocity")
BODY_AXES = {
    sign + name: factor * axis
    for name, axis in zip("XYZ", np.eye(3), strict=True)
    for sign, factor in (("+", 1), ("-", -1))
}


@dataclass(frozen=True)
class Track:
    """A row a sample, NaN where there is no estimate."""

    time_ns: Array
    good: Array
    known: Array
    rate_deg_s: Array
    rate_gcrs_deg_s: Array
    orbit_rate_deg_s: Array  # of the orbital frame, in body axes
    sigma_deg: Array  # of the whole rotation angle
    rate_sigma_deg_s: Array
    targets_gcrs: Array  # unit vectors, by sample and then in the order of TARGETS
    targets_body: Array

    @classmethod
    def of(cls, attitude: pd.DataFrame) -> Self:
        quaternions, rate_deg_s = vectors(attitude, "q_{}", "xyzw"), vectors(attitude, "rate_{}_deg_s")
        known = np.isfinite(quaternions.sum(axis=1))
        to_gcrs = np.full((len(attitude), 3, 3), np.nan)
        if known.any():
            to_gcrs[known] = Rotation.from_quat(quaternions[known]).as_matrix()
        position, velocity = vectors(attitude, "position_gcrs_{}_km"), vectors(attitude, "velocity_gcrs_{}_km_s")
        targets = [vectors(attitude, "sun_gcrs_{}"), -position, vectors(attitude, "igrf_gcrs_{}_nt"), velocity]
        targets_gcrs = unit_rows(np.stack(targets, axis=1))
        orbit_rate_deg_s = np.degrees(np.cross(position, velocity) / dot_rows(position, position)[:, None])
        return cls(
            to_ns(attitude["time"]),
            (attitude["quality"] == "good").to_numpy(dtype=bool),
            known,
            rate_deg_s,
            np.einsum("kij,kj->ki", to_gcrs, rate_deg_s),
            np.einsum("kji,kj->ki", to_gcrs, orbit_rate_deg_s),
            np.linalg.norm(vectors(attitude, "sigma_{}_deg"), axis=1),
            np.linalg.norm(vectors(attitude, "rate_sigma_{}_deg_s"), axis=1),
            targets_gcrs,
            targets_gcrs @ to_gcrs,
        )

    def __getitem__(self, rows: slice | Array) -> Self:
        """Consecutive rows give views: copies of a long pass's would set the peak of its memory."""
        numbers = np.arange(len(self))[rows]
        if len(numbers) and (np.diff(numbers) == 1).all():
            rows = slice(numbers[0], numbers[-1] + 1)
        return type(self)(*(values[rows] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.time_ns)

    @property
    def best(self) -> Array:
        """The good samples, or the weak ones if there are no others."""
        return self.good if self.good.any() else self.known

    @property
    def has_rate(self) -> Array:
        """A sample on its own has an attitude, but no rate unless a gyro reads it."""
        return np.isfinite(self.total_rate_deg_s)

    @property
    def total_rate_deg_s(self) -> Array:
        return np.linalg.norm(self.rate_deg_s, axis=1)

    def in_body(self, target: str) -> Array:
        return self.targets_body[:, TARGETS.index(target)]


def median_of(values: Array) -> float | None:
    """Return the median of the values that are not missing."""
    present = values[np.isfinite(values)]
    return float(np.median(present)) if len(present) else None
