"""The probability that an attitude is within a tolerance, and the covariance that allows for a wrong fit.

The error of the whole angle is a mixture. If the fit is the right solution, it is in proportion to the sigma. If not,
it is tens of degrees. Both parts are log-logistic, whose tail is heavy, and the chance of a wrong fit is a logistic
regression on the tests' results. This only grades the doubt: the tests alone decide what is good.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...numerics.vectors import Array
from ..smoother.fit import Fit
from .optics import sees_sun_or_stars
from .residuals import ResidualTests
from .rivals import has_a_rival
from .thresholds import GOOD_SIGMA_DEG

_LARGEST_DEG = 180.0
# A doubted sample's sigma covers all but this chance of its errors, with this many sigmas. A smaller chance would give
# most right samples a sigma of tens of degrees.
_UNCOVERED, _COVERING_SIGMAS = 0.08, 2.5


class Model(NamedTuple):
    """Each mapping has a coefficient for some of the features, and the sum of their products is what it names."""

    log_odds: Mapping[str, float]  # that the fit is wrong
    log_ratio: Mapping[str, float]  # of a right fit's median error over its sigma
    log_wrong_deg: Mapping[str, float]  # of a wrong fit's median error
    right_shape: Mapping[str, float]  # the power of the error with which a right fit's tail falls
    wrong_shape: Mapping[str, float]


# Fitted to simulated passes by benchmarks/fit_probability.py.
FITTED = Model(
    log_odds={
        "one": -3.72,
        "doubted": 1.97,
        "log_sigma": 0.7,
        "log_memory": -0.28,
        "passes": -0.99,
        "second_direction": -1.33,
        "rival": 2.5,
        "doubted_stars": 1.2,
        "mistake": 2.1,
        "disturbed_field": 1.16,
        "too_fast": 1.14,
        "misfit": 0.64,
        "slew": 0.69,
    },
    log_ratio={"one": -0.48, "doubted": -0.03},
    log_wrong_deg={"one": 4.59, "rival": 0.57, "slew": 0.12},
    right_shape={"one": 2.48, "doubted": -0.51},
    wrong_shape={"one": 2.96},
)


def features(
    fit: Fit, failed: Mapping[str, Array], tests: ResidualTests, sigma_deg: Array, memory_s: Array
) -> dict[str, Array]:
    """What the model reads of each sample. `failed` has the samples that each cause marks."""
    rival = has_a_rival(fit, tests.stars_pass) & failed["ambiguous"]
    found = {
        **failed,
        "one": True,
        "doubted": np.any(list(failed.values()), axis=0),
        "mistake": failed["wrong_clock"] | failed["wrong_orbit"],
        "rival": rival,
        "doubted_stars": failed["unchecked"] & (sigma_deg < GOOD_SIGMA_DEG) & tests.stars_pass.any(),
        "passes": tests.stars_pass | tests.directions_pass,
        "second_direction": sees_sun_or_stars(fit).any(),
        # Neither says more of a wrong fit beyond these bounds, or anything of which of two rivals is right.
        "log_sigma": np.log(np.clip(sigma_deg, 0.5, 60)) * ~rival,
        "log_memory": np.log(np.clip(memory_s, 10, 3000) / 300) * ~rival,
    }
    return {name: values * np.ones(len(sigma_deg)) for name, values in found.items()}


class Errors(NamedTuple):
    """The distribution of each sample's error."""

    wrong: Array  # the probability that the fit is a wrong solution
    right_median_deg: Array
    wrong_median_deg: Array
    right_shape: Array
    wrong_shape: Array

    @classmethod
    def of(cls, features: Mapping[str, Array], sigma_deg: Array, model: Model = FITTED) -> "Errors":
        odds, ratio, size, right, wrong = (
            np.sum([value * features[name] for name, value in each.items()], axis=0) for each in model
        )
        chance = np.maximum(expit(odds), features["disagreement"] / 2)  # of two blocks that disagree, one is wrong
        return cls(chance, np.exp(ratio) * np.minimum(sigma_deg, _LARGEST_DEG), np.exp(size), right, wrong)

    def within(self, tolerance_deg: float) -> Array:
        """The probability that the error is within the tolerance."""
        right, wrong = (
            _log_logistic(tolerance_deg, median_deg, shape) / _log_logistic(_LARGEST_DEG, median_deg, shape)
            for median_deg, shape in (
                (self.right_median_deg, self.right_shape),
                (self.wrong_median_deg, self.wrong_shape),
            )
        )
        return np.minimum((1 - self.wrong) * right + self.wrong * wrong, 1)

    @property
    def wrong_sigma_deg(self) -> Array:
        """The sigma that covers a wrong fit; zero where one is less likely than _UNCOVERED."""
        median_deg, shape = self.wrong_median_deg, self.wrong_shape
        share = (1 - _UNCOVERED / np.maximum(self.wrong, _UNCOVERED)) * _log_logistic(_LARGEST_DEG, median_deg, shape)
        return median_deg * (share / (1 - share)) ** (1 / shape) / _COVERING_SIGMAS


def _log_logistic(angle_deg: float, median_deg: Array, shape: Array) -> Array:
    return 1 / (1 + (median_deg / angle_deg) ** shape)
