"""Define what a sensor kind or a motion model declares, so that nothing else needs to know it by name."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..numerics.vectors import Array
from .parameters import Parameters
from .references import References
from .timing import LATENCY, TIME_CONSTANT, Timing


class Prior(NamedTuple):
    """The Gaussian prior of a group of parameters. A sigma of zero fixes an entry."""

    mean: Any
    sigma: Any
    searched: bool = False  # an error in it could throw the search off, so that filter estimates it too
    fault_sigma: Any = 0.0  # assumed: how far a fault or a mistake may put it from the mean


class SlowError(NamedTuple):
    """A first-order Gauss-Markov state. Its memory is assumed; its sigma is found, and never under the floor."""

    size: int
    memory_s: float
    typical: float
    floor: float


Variables = dict[str, Prior | SlowError]


class Screening(NamedTuple):
    """A rule for finding the saturated and stuck readings of some columns.

    Several are one reading, kept or blanked whole.
    """

    columns: list[str]
    limit: float | None = None
    resting: Callable[[Array], Array] | None = None  # marks values that a healthy sensor can repeat for minutes
    may_be_constant: bool = False


class Part(ABC):
    name: str
    kernel: ClassVar[Any]

    def variables(self) -> Variables:
        """Return the parameters, as "section.key", and the slow errors, in the order that the kernel reads them.

        Parts that declare the same name share the variable.
        """
        return {}

    def timings(self) -> list[Timing]:
        """Return the timing of the readings that this part uses."""
        return []

    def all_variables(self) -> Variables:
        """Return the kernel's own variables, followed by any that its caller needs."""
        return self.variables()

    def constants(self, references: References) -> Array:
        return np.zeros(0)

    @abstractmethod
    def inputs(self, table: pd.DataFrame, references: References) -> Array:
        """Return what the kernel needs of the telemetry, with a row for each sample."""

    def admits(self, parameters: Parameters) -> bool:
        """Return whether these values of the parameters are physically possible. The prior is zero elsewhere."""
        return True

    def screening(self) -> list[Screening]:
        return []

    def describe(self, parameters: Parameters) -> dict[str, dict[str, Any]]:
        """Return what calibration.json should say beside the parameters themselves, by section."""
        return {}


def timing_priors(timing: Timing) -> Variables:
    stated = timing.stated
    return {
        timing.group(LATENCY): Prior(stated.latency_s, stated.latency_sigma_s or 0.0),
        timing.group(TIME_CONSTANT): Prior(stated.time_constant_s, stated.time_constant_sigma_s or 0.0),
    }


def numbers(table: pd.DataFrame, columns: list[str]) -> Array:
    """Return these columns as an array of floats, with NaN for a column that is absent."""
    found = np.full((len(table), len(columns)), np.nan)
    for number, name in enumerate(columns):
        if name in table:
            found[:, number] = table[name].to_numpy(dtype=float)
    return found


def interpolated(values: Array, time_s: Array, absent: float = 0.0) -> Array:
    """Return each column with its holes filled from the readings on both sides."""
    filled = np.full(values.shape, absent)
    for number, column in enumerate(values.T):
        if (known := np.isfinite(column)).any():
            filled[:, number] = column if known.all() else np.interp(time_s, time_s[known], column[known])
    return filled


def held(table: pd.DataFrame, columns: list[str]) -> Array:
    """Return these columns with each value held until the next one."""
    return table.reindex(columns=columns).ffill().to_numpy(dtype=float) if columns else np.zeros((len(table), 0))
