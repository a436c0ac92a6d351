"""Lay out each part's variables among a pass's states and parameters, and build the profile's prior."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..mission.profile import Profile
from ..numerics.vectors import Array
from .motion import models_of
from .packing import Packed
from .parameters import TIME_OFFSET_GROUP, Parameters
from .parts import Part, Prior, SlowError
from .references import References
from .sensors import sensors_of
from .state import DRIVING, FIELD_ERROR

FIELD_ERROR_NT, TIME_JITTER_S = "field_error_nt", "time_jitter_s"
# IGRF's forecasts were off by 14 nT a year on each axis (docs/methods.md), so by this in the middle of their five
# years. That error is so smooth that a pass cannot tell it from the attitude and the calibration.
_LEAST_FIELD_ERROR_NT = 35.0
_CLOCK_FAULT_S = 40.0  # another time scale, or an old orbit's error along the track
_COMMON_ERRORS = {
    FIELD_ERROR_NT: SlowError(3, memory_s=400.0, typical=100.0, floor=_LEAST_FIELD_ERROR_NT),
    TIME_JITTER_S: SlowError(1, memory_s=1e-9, typical=1e-3, floor=1e-5),
}


def parts_of(profile: Profile) -> list[Part]:
    """Return the profile's motion models and sensors.

    The motion models come first, so that the motion depends on only the first few parameters.
    """
    return [*models_of(profile), *sensors_of(profile)]


def priors_of(parts: Iterable[Part]) -> dict[str, Prior]:
    return {name: each for part in parts for name, each in part.all_variables().items() if isinstance(each, Prior)}


def _all_priors(profile: Profile) -> dict[str, Prior]:
    offset = Prior(0, profile.time.offset_sigma_s, fault_sigma=_CLOCK_FAULT_S)
    return {TIME_OFFSET_GROUP: offset} | priors_of(parts_of(profile))


def fault_sigmas(profile: Profile) -> Array:
    """Return the sigma of a fault in each parameter, which is zero where none is allowed for."""
    return np.concatenate([np.zeros(np.size(each.mean)) + each.fault_sigma for each in _all_priors(profile).values()])


def prior_parameters(profile: Profile) -> Parameters:
    """Return the parameters' prior, which is what the profile says before any flight data."""
    priors = _all_priors(profile)
    means = [np.atleast_1d(np.array(prior.mean, float)) for prior in priors.values()]
    sigmas = [np.array(prior.sigma, float) + 0 * mean for mean, prior in zip(means, priors.values(), strict=True)]
    groups = _laid_out(dict(zip(priors, map(len, means), strict=True)), 0)
    return Parameters(groups, np.concatenate(means), np.diag(np.concatenate(sigmas) ** 2))


class Layout:
    """A layout places the states that these sensors need, followed by all the profile's parameters."""

    def __init__(self, profile: Profile, sensors: Sequence[Part]) -> None:
        declared = {name: each for sensor in sensors for name, each in sensor.all_variables().items()}
        self.slow_errors = _COMMON_ERRORS | {name: e for name, e in declared.items() if isinstance(e, SlowError)}
        self.states = _laid_out({name: error.size for name, error in self.slow_errors.items()}, FIELD_ERROR)
        self.state_size = max(span.stop for span in self.states.values())
        sizes = {name: span.stop - span.start for name, span in prior_parameters(profile).groups.items()}
        self._places = self.states | _laid_out(sizes, self.state_size)

    def slots(self, part: Part) -> Array:
        """Return the place of each entry of the part's `x` among the states and parameters."""
        spans = [slice(0, DRIVING), *(self._places[name] for name in (TIME_OFFSET_GROUP, *part.all_variables()))]
        return np.concatenate([np.arange(span.start, span.stop) for span in spans])

    def pack(
        self, parts: Sequence[Part], addresses: Sequence[int], inputs: Sequence[Array], references: References
    ) -> Packed:
        constants, slots = [part.constants(references) for part in parts], [self.slots(part) for part in parts]
        sizes = [
            [own.shape[1] for own in inputs],
            list(map(len, constants)),
            list(map(len, slots)),
            [len(getattr(part, "channels", ())) for part in parts],
        ]
        return Packed(
            np.array(addresses, dtype=np.int64),
            np.ascontiguousarray(np.cumsum(np.pad(sizes, ((0, 0), (1, 0))), axis=1).T),
            np.ascontiguousarray(np.hstack(inputs), dtype=float),
            np.concatenate(constants).astype(float),
            np.concatenate(slots),
        )


def _laid_out(sizes: dict[str, int], first: int) -> dict[str, slice]:
    edges = np.cumsum([first, *sizes.values()]).tolist()
    return {name: slice(edges[number], edges[number + 1]) for number, name in enumerate(sizes)}
