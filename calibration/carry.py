"""Carry a calibration from one pass to the next, as a prior and as a chain that one bad pass cannot corrupt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from ..estimation.layout import prior_parameters
from ..estimation.parameters import Parameters
from ..mission.profile import MAG_COLUMNS, Profile
from ..numerics.vectors import Array
from .amendments import amended, are_alike
from .record import Calibration

Span = tuple[str, str]

# These belong to one pass's clock, orbit, weather, sampling and controller, so an earlier pass says nothing of them.
_NOT_CARRIED = ("time.", "body.drag", "coils.", "earth.", "spin.")
# Assumed: what may change from one pass to the next, and as much again with each day between them.
_CHANGE_OF_STOCK_SIGMA, _BIAS_CHANGE_NT = 0.02, 50.0
_CONFLICT_SIGMAS = 5.5  # chance gives under 4 among a hundred parameters, and the sigmas are not exact
_NOISE_GROWTH = 3.0  # equipment that switches on can double it
_MOST_SPANS = 50


def widened(earlier: Calibration, profile: Profile, spans: Sequence[Span]) -> Parameters:
    """Return an earlier calibration's parameters, with their covariance widened for the time to these spans."""
    stock, found = _stock(earlier, profile), earlier.parameters
    learnt, bias = found.sigmas < stock.sigmas, stock.indices("magnetometer.bias")
    learnt[bias] = True
    change = np.where(learnt, pass_to_pass_sigmas(stock) ** 2, 0)
    change = np.minimum(change * (1 + _days_apart(earlier.spans, spans)), stock.sigmas**2)
    change[bias] += (stock.sigmas[bias] > 0) * earlier.noise.get("bias_drift_nt", 0) ** 2
    return _afresh(replace(found, covariance=found.covariance + np.diag(change)), stock, _NOT_CARRIED)


def pass_to_pass_sigmas(stock: Parameters) -> Array:
    """Return the sigma of each parameter's change from one pass to the next, given the profile's prior."""
    sigmas, bias = _CHANGE_OF_STOCK_SIGMA * stock.sigmas, stock.indices("magnetometer.bias")
    sigmas[bias] = (stock.sigmas[bias] > 0) * _BIAS_CHANGE_NT
    return sigmas


def without_sensor(earlier: Calibration, profile: Profile, sensor: str) -> Calibration:
    """Return the calibration with this sensor's parameters reset to the profile's prior, as after a change to it."""
    return replace(earlier, parameters=_afresh(earlier.parameters, _stock(earlier, profile), [f"{sensor}."]))


def _afresh(found: Parameters, stock: Parameters, prefixes: Sequence[str]) -> Parameters:
    mean, covariance, fresh = found.mean.copy(), found.covariance.copy(), stock.indices(*prefixes)
    mean[fresh], covariance[fresh], covariance[:, fresh] = stock.mean[fresh], 0, 0
    covariance[fresh, fresh] = stock.covariance[fresh, fresh]
    return replace(found, mean=mean, covariance=covariance)


def as_prior(earlier: Calibration, profile: Profile, spans: Sequence[Span]) -> Parameters:
    """Return an earlier calibration's widened parameters as the prior for these spans.

    The share of its information that came from these same times is removed, so that no sample counts twice.
    """
    known, shared = widened(earlier, profile, spans), _shared(earlier.spans, spans)
    return _weighted_product((known, 1 - shared), (_stock(earlier, profile), shared)) if shared else known


def covers(earlier: Calibration, spans: Sequence[Span]) -> bool:
    """Return whether the calibration was fitted to all these times, so that as a prior it would add nothing."""
    return all(_shared([span], earlier.spans) == 1 for span in spans)


def may_contradict(carried: Calibration, earlier: Calibration) -> bool:
    """Return whether the earlier calibration may be out of date, so that the pass is worth fitting alone.

    Until that is done, the earlier fit stands in for the pass's own.
    """
    return contradicts(carried, earlier, earlier)


def contradicts(carried: Calibration, own: Calibration, earlier: Calibration) -> bool:
    """Return whether a pass shows the earlier calibration to be out of date.

    `carried` is the pass's fit from that calibration, and `own` is its fit alone.
    """
    # A bias that has stepped is taken up by the drift, and leaves the parameters where they were.
    drift_nt, *usual_nt = (each.noise.get("bias_drift_nt", 0) for each in (carried, own, earlier))
    fits_worse = drift_nt > 2 * max(usual_nt) + _BIAS_CHANGE_NT or (own.trusted and not carried.trusted)
    # Other axes can stand in for parameters that have changed, because a fit under those starts afresh.
    changes_differ = not any(are_alike(carried.changes, each.changes) for each in (own, earlier))
    return (
        fits_worse
        or changes_differ
        or is_noisier(carried, own, earlier)
        or _in_conflict(carried.prior, carried.parameters)
    )


def is_noisier(carried: Calibration, *others: Calibration) -> bool:
    """Return whether the magnetometer's fitted noise is far larger than in the other calibrations.

    A gain that has changed is taken up by its axis's noise.
    """
    noise_nt, *usual_nt = (max(each.noise.get(name, 0) for name in MAG_COLUMNS) for each in (carried, *others))
    return 0 < _NOISE_GROWTH * max(usual_nt) < noise_nt


def only_changes(earlier: Calibration, profile: Profile) -> Calibration:
    """Return the calibration with only its changes to axes, units and directions, which outlast its parameters."""
    return replace(earlier, parameters=_stock(earlier, profile), noise={}, spans=[], trusted=False)


def _stock(calibration: Calibration, profile: Profile) -> Parameters:
    return prior_parameters(amended(profile, calibration.changes))


def _in_conflict(prior: Parameters, posterior: Parameters) -> bool:
    """Return whether the data moved any combination of the carried parameters further than their prior allows."""
    kept = np.setdiff1d(np.flatnonzero(prior.sigmas > 0), prior.indices(*_NOT_CARRIED))
    sigmas = prior.sigmas[kept]
    before, after = (each.covariance[np.ix_(kept, kept)] / np.outer(sigmas, sigmas) for each in (prior, posterior))
    left, directions = eigh(after, before)  # the share of each direction's variance that the data leave
    moves = directions.T @ ((posterior.mean - prior.mean)[kept] / sigmas)
    return bool(np.any(moves**2 > _CONFLICT_SIGMAS**2 * np.maximum(1 - left, 0.1)))


@dataclass
class Chain:
    """A chain takes each pass's own calibration in time order, and gives the one that the pass may start from.

    A pass that contradicts the chain is kept apart as a rival. A later pass shows which of the two is right: if it
    agrees with the rival alone, the satellite has changed, and if with the chain alone, the rival was a bad pass.
    """

    profile: Profile
    held: Calibration | None = None
    rival: Calibration | None = None

    @property
    def known(self) -> Calibration | None:
        """Return the chain's calibration, widened to cover the rival while there is one."""
        return _covering(self.held, self.rival) if self.held and self.rival else self.held

    def take(self, own: Calibration) -> Calibration | None:
        """Add a pass's calibration to the chain, and return the earlier one that the pass may start from.

        `own` was fitted from the profile's priors. Only a trusted one is passed on.
        """
        if self.held is None:
            self.held = own if own.trusted else None
            return None
        agreeing = [(each, both) for each in (self.held, self.rival) if each and (both := self._joined(each, own))]
        joined: Calibration | None
        if len(agreeing) == 1:
            earlier, joined = agreeing[0]
        else:
            earlier = _covering(self.held, self.rival) if self.rival else self.held
            joined = self._joined(earlier, own) if agreeing else None
        if not own.trusted:
            return earlier
        if joined is None:
            # If the satellite has changed, then probably in only a few things.
            self.held, self.rival = earlier, self._joined(_covering(earlier, own), own) or own
        elif _shared(own.spans, earlier.spans) < 1:  # a copy of times that are in the chain adds nothing
            self.held, self.rival = joined, None
        return earlier

    def _joined(self, earlier: Calibration, own: Calibration) -> Calibration | None:
        """Combine two calibrations, or return None if they conflict."""
        if not are_alike(earlier.changes, own.changes):
            return None
        known, stock = widened(earlier, self.profile, own.spans), _stock(own, self.profile)
        if _in_conflict(known, _weighted_product((known, 1), (own.parameters, 1), (stock, -1))):
            return None
        new = 1 - _shared(own.spans, earlier.spans)
        both = _weighted_product((known, 1), (own.parameters, new), (stock, -new))
        return replace(own, parameters=both, spans=sorted({*earlier.spans, *own.spans})[-_MOST_SPANS:])


def _covering(held: Calibration, rival: Calibration) -> Calibration:
    """Return the held calibration, widened in the groups where the rival differs so that either could be right."""
    if not are_alike(held.changes, rival.changes):
        return held
    ours, theirs = held.parameters, rival.parameters
    difference, extra = theirs.mean - ours.mean, np.zeros(len(ours.mean))
    differs = np.abs(difference) > 3 * np.hypot(ours.sigmas, theirs.sigmas)
    for group in ours.groups.values():
        if differs[group].any():
            extra[group] = (ours.sigmas[group] > 0) * (difference[group] ** 2).max()
    return replace(held, parameters=replace(ours, covariance=ours.covariance + np.diag(extra)))


def _weighted_product(*factors: tuple[Parameters, float]) -> Parameters:
    """Return the product of these Gaussians, each raised to its power. Their information adds."""
    first = factors[0][0]
    free = np.flatnonzero(first.sigmas > 0)
    sigmas, block = first.sigmas[free], np.ix_(free, free)
    information, pull = np.zeros((len(free), len(free))), np.zeros(len(free))
    for each, power in factors:
        own = power * np.linalg.inv(each.covariance[block] / np.outer(sigmas, sigmas))
        information += own
        pull += own @ ((each.mean - first.mean)[free] / sigmas)
    spread = np.linalg.inv(information)
    mean, covariance = first.mean.copy(), first.covariance.copy()
    mean[free] += sigmas * (spread @ pull)
    covariance[block] = (spread + spread.T) / 2 * np.outer(sigmas, sigmas)
    return replace(first, mean=mean, covariance=covariance)


def _shared(spans: Sequence[Span], others: Sequence[Span]) -> float:
    """Return the largest share of any one of the spans that the others cover."""
    ours, overlaps_s = _seconds(spans), _overlaps_s(spans, others)
    shares = np.maximum(overlaps_s, 0).sum(axis=1) / (ours[:, 1] - ours[:, 0])
    return min(float(shares.max(initial=0)), 1.0)


def _days_apart(spans: Sequence[Span], others: Sequence[Span]) -> float:
    overlaps_s = _overlaps_s(spans, others)
    return max(-float(overlaps_s.max()), 0.0) / 86_400 if overlaps_s.size else 0.0


def _overlaps_s(spans: Sequence[Span], others: Sequence[Span]) -> Array:
    """Return the overlap of each pair of spans, which is negative where they lie apart."""
    ours, theirs = _seconds(spans)[:, None], _seconds(others)[None]
    return np.minimum(ours[..., 1], theirs[..., 1]) - np.maximum(ours[..., 0], theirs[..., 0])


def _seconds(spans: Sequence[Span]) -> Array:
    """Return each span's start and end in seconds. Its times are whole seconds, and it includes the last one."""
    return np.reshape([[pd.Timestamp(time).timestamp() for time in span] for span in spans], (-1, 2)) + np.array([0, 1])
