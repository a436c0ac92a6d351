"""Define the filter's error state, and a trajectory of it."""

from dataclasses import dataclass, fields

import numpy as np

from ..numerics.runs import runs_from
from ..numerics.vectors import Array

# Where each part of the error state starts. The sensors' own slow errors follow, as a pass is assembled.
ATTITUDE = 0  # a small rotation about the body axes, rad
RATE = 3  # body axes, rad/s
FIELD_ERROR = 6  # the field that IGRF lacks, GCRS, nT
JITTER = 9  # of one sample's time stamp, s

MOTION = 6  # attitude and rate
DRIVING = 9  # those and the field error: the states that the motion depends on

LONGEST_STEP_S = 900.0  # over more, a cubic no longer follows the field, and only a held attitude is carried

# Bits that mark what does not carry over from the sample before.
ATTITUDE_JUMP, RATE_JUMP, BIAS_JUMP, GAP = 1, 2, 4, 8


@dataclass
class Trajectory:
    """A state history, with a row for each sample.

    The attitude is held in the quaternion, so the first three states stay zero.
    """

    quaternions: Array
    states: Array
    models: Array  # the number of the motion model that leads to each sample
    breaks: Array
    weights: Array  # one column a channel: 1 for a reading that fits, near 0 for an outlier
    ambiguous: Array  # another attitude history fits these samples nearly as well
    noise_levels: Array  # the process noise of the step to each sample is multiplied by two to this power
    stale: Array  # the sample is older than its stamp

    @classmethod
    def blank(cls, samples: int, states: int, channels: int) -> "Trajectory":
        return cls(
            np.tile([0.0, 0.0, 0.0, 1.0], (samples, 1)),
            np.zeros((samples, states)),
            np.zeros(samples, dtype=np.int64),
            np.zeros(samples, dtype=np.int64),
            np.ones((samples, channels)),
            np.zeros(samples, dtype=bool),
            np.zeros(samples, dtype=np.int64),
            np.zeros(samples, dtype=bool),
        )

    def copy(self, rows: slice = slice(None)) -> "Trajectory":
        return Trajectory(*(getattr(self, each.name)[rows].copy() for each in fields(self)))

    def paste(self, rows: slice, piece: "Trajectory") -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(piece, each.name)

    @property
    def rates_rad_s(self) -> Array:
        return self.states[:, RATE:MOTION]

    @property
    def motion_jumps(self) -> Array:
        """Mark the samples at which the attitude or the rate jumps, other than across a gap."""
        return (self.breaks & (ATTITUDE_JUMP | RATE_JUMP) > 0) & (self.breaks & GAP == 0)

    @property
    def opens_an_arc(self) -> Array:
        return self.breaks & (GAP | ATTITUDE_JUMP) > 0

    def arcs(self) -> list[slice]:
        """Return the runs of samples with no gap or jump in the attitude."""
        return runs_from(np.flatnonzero(self.opens_an_arc), len(self.breaks))
