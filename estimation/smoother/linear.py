"""Define the linear model that an engine filters and smooths, and what the engine returns.

    x[k] = F x[k-1] + offset + G p + w,   w ~ N(0, Q)
    residual = H x[k] + J p + v,          v ~ N(0, R)

x is the error of a reference trajectory, and p that of the parameters, scaled so that its prior covariance is the
identity. The parameters stay out of the state: an engine carries the estimate's derivative by each of them as one
more column, which costs far less. This is the augmented Kalman filter of de Jong, The diffuse Kalman filter (1991).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics.buffers import Buffers
from ...numerics.vectors import Array

WORTH_A_THREAD = 4000  # samples


class LinearModel(NamedTuple):
    """The matrices of the linearised problem.

    Axis 0 is the sample. Row k of the transition leads to sample k; row 0 is the prior.
    """

    transition: Array  # the attitude and rate rows of F, over the driving states
    decay: Array  # the diagonal of F, for the other states
    offset: Array
    parameter_drive: Array  # the attitude and rate rows of G, over the first few parameters
    motion_noise: Array  # the attitude and rate block of Q
    state_noise: Array  # the diagonal of Q, for the other states
    sensitivity: Array  # H, a row a channel
    observations: Array  # the residual, then its derivatives by the channel's own few parameters, a row a channel
    bases: Array  # the same for all samples: a channel's row times its basis is its row of Y, the residual beside -J
    widths: Array  # how much of each channel's row is in use
    variance: Array  # R; infinite for a channel that is not used
    stepping: int  # the first of three states that may step: the magnetometer's drift, or FIELD_ERROR for none

    def at(self, rows: slice) -> "LinearModel":
        shared = ("bases", "widths", "stepping")
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields if name not in shared})

    def halves(self) -> list[slice]:
        """Split the samples near the middle, at one that is independent of the one before.

        A model that is short, or has no such sample, stays whole.
        """
        samples = len(self.decay)
        cuts = np.flatnonzero(~self.decay.any(axis=1))
        cuts = cuts[~self.transition[cuts].any(axis=(1, 2)) & (np.minimum(cuts, samples - cuts) > WORTH_A_THREAD // 2)]
        cut = int(min(cuts, key=lambda cut: abs(cut - samples / 2), default=0))
        return [slice(0, cut), slice(cut, samples)] if cut else [slice(0, samples)]


class Posterior(NamedTuple):
    """The parameters' step and covariance, once the filter has seen every sample."""

    step: Array
    root: Array  # lower triangular; its product with its transpose is their covariance


class Smoothed(NamedTuple):
    """The results of the filter and the smoother.

    Variances include the parameters' share. A score is the slope of the log-likelihood by some disturbance, and its
    information is the score's own variance under the model.
    """

    correction: Array
    motion_covariance: Array
    filtered_correction: Array  # attitude and rate only, from the samples so far
    filtered_variance: Array
    state_score: Array
    state_information: Array  # the diagonal
    motion_information: Array  # the block of attitude and rate
    drift_information: Array  # and of the magnetometer's drift
    reading_score: Array
    reading_information: Array
    cost: Array  # each sample's share of the negative log-likelihood at those parameters, less log(2 pi) / 2 a reading
    last_by_parameters: Array  # what one sigma of each scaled parameter does to the last attitude and rate

    def at(self, rows: slice) -> "Smoothed":
        return self._replace(**{name: getattr(self, name)[rows] for name in self._fields[:-1]})


class Probed(NamedTuple):
    """The terms that the gradient of log det S / 2 needs, at some of the samples. The parameters are taken as known."""

    rows: Array
    by_sensitivity: Array  # its derivatives by H
    by_transition: Array  # and by the transition to the next sample
    states_by_parameters: Array  # the derivatives of the smoothed states by the scaled parameters


# Takes the sum of e e' / S over all innovations, where e holds the innovation and its derivatives by the parameters.
Solve = Callable[[Array], Posterior]
# With no Solve they are consider parameters: they stay at zero, and only widen the variances.
Engine = Callable[[LinearModel, Solve | None, Buffers], Smoothed]
