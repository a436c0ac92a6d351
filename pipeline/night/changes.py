"""Steps in the magnetometer's or the gyro's calibration, found from each pass's own fit.

A short pass cannot tell a new bias from another gain, so a step may be plain only in several passes at once. Each
hypothesis adds an unknown offset to one group of parameters, in one pass or in all from some pass on, and is scored by
its Bayes factor against no offset. That is the likelihood ratio test for jumps, with the profile's prior on their size.
The other sensors are left out, because a short pass's fit of them is too far from Gaussian.
"""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...calibration.carry import Span, pass_to_pass_sigmas
from ...calibration.record import Calibration, entry_names
from ...numerics.vectors import Array

SENSORS = ("magnetometer.", "gyro.")
# Both are twice the log of a Bayes factor. Simulated passes with no step reached 12, and the sigmas are not exact.
_PLAIN, _STEP_OVER_BAD_PASS = 20.0, 10.0
_FEWEST_PASSES = 3  # of two that differ, either may be the bad one
_MOST_BAD_SHARE = 0.25  # with more, it is the scatter between passes that was assumed too small


@dataclass(frozen=True)
class Likelihood:
    """What one pass's data says of those sensors, without its prior. It is in units of `sigmas`, about `centre`."""

    names: list[str]
    groups: list[str]
    centre: Array
    sigmas: Array
    information: Array
    pull: Array  # the information times the best value
    changes: str  # to the profile; parameters under other axes or units cannot be compared
    spans: list[Span]

    @classmethod
    def of(cls, own: Calibration | None) -> "Likelihood | None":
        """Extract the likelihood from a calibration, or return None for a pass to which no motion was fitted."""
        if not (own and own.noise and np.isfinite(own.parameters.covariance).all()):
            return None
        prior, found = own.prior, own.parameters
        free = np.intersect1d(prior.indices(*SENSORS), np.flatnonzero(prior.sigmas > 0))
        sigmas, identity = prior.sigmas[free], np.eye(len(free))
        posterior = np.linalg.pinv(found.covariance[np.ix_(free, free)] / np.outer(sigmas, sigmas), 0, hermitian=True)
        information, pull = posterior - identity, posterior @ ((found.mean - prior.mean)[free] / sigmas)
        blur = identity + information * (pass_to_pass_sigmas(prior)[free] / sigmas) ** 2
        names, groups = entry_names(prior), [name for name in prior.groups for _ in prior[name]]
        changes = {key: each for key, each in own.changes.items() if key.startswith(SENSORS) and "sigma" not in key}
        return cls(
            [names[index] for index in free],
            [groups[index] for index in free],
            prior.mean[free],
            sigmas,
            np.linalg.solve(blur, information),
            np.linalg.solve(blur, pull),
            json.dumps(changes, sort_keys=True),
            own.spans,
        )


@dataclass
class Changes:
    """The steps that were found, with passes given by their places in the list that was searched."""

    steps: dict[int, str] = field(default_factory=dict)  # the first pass after each, and the sensor that changed
    bad: set[int] = field(default_factory=set)  # those that agree with neither the passes before nor those after


def find_changes(passes: Sequence[Likelihood | None]) -> Changes:
    """Find the steps by binary segmentation, among passes in time order."""
    usual = Counter(each.changes for each in passes if each and each.names).most_common(1)
    known = {place: each for place, each in enumerate(passes) if each and usual and each.changes == usual[0][0]}
    found = Changes()
    if len(known) < _FEWEST_PASSES:
        return found
    information, pull, groups = _on_one_scale(list(known.values()))
    places, segments = list(known), [np.arange(len(known))]
    while segments:
        rows = segments.pop()
        if len(rows) < _FEWEST_PASSES:
            continue
        single, step = _scores(information[rows], pull[rows], groups)
        if step.max() > max(_PLAIN, single.max() + _STEP_OVER_BAD_PASS):
            first, group = np.unravel_index(step.argmax(), step.shape)
            found.steps[places[rows[first]]] = [*groups][group].partition(".")[0]
            segments += [rows[:first], rows[first:]]
        elif single.max() > _PLAIN:
            worst = single.max(axis=1).argmax()
            found.bad.add(places[rows[worst]])
            segments.append(np.delete(rows, worst))
        if len(found.bad) > max(_MOST_BAD_SHARE * len(known), 1):
            return Changes(found.steps)
    return found


def _on_one_scale(passes: Sequence[Likelihood]) -> tuple[Array, Array, dict[str, list[int]]]:
    """Each pass's information and pull over all the parameters that any has, and the columns of each group."""
    columns: dict[str, int] = {}
    groups: dict[str, list[int]] = {}
    priors = []
    for each in passes:
        for name, group, centre, sigma in zip(each.names, each.groups, each.centre, each.sigmas, strict=True):
            if name not in columns:
                columns[name] = len(columns)
                groups.setdefault(group, []).append(columns[name])
                priors.append((centre, sigma))
    centres, sigmas = np.transpose(priors)
    information, pull = np.zeros((len(passes), len(columns), len(columns))), np.zeros((len(passes), len(columns)))
    for row, each in enumerate(passes):
        own = np.array([columns[name] for name in each.names], dtype=int)
        ratios = sigmas[own] / each.sigmas
        information[row][np.ix_(own, own)] = each.information * np.outer(ratios, ratios)
        pull[row, own] = ratios * (each.pull + each.information @ ((each.centre - centres[own]) / each.sigmas))
    return information, pull, groups


def _scores(information: Array, pull: Array, groups: dict[str, list[int]]) -> tuple[Array, Array]:
    """Score, for each pass and group of parameters, an offset in that pass alone and one from that pass on."""
    covariance = np.linalg.inv(np.eye(pull.shape[1]) + information.sum(axis=0))
    residual = pull - information @ (covariance @ pull.sum(axis=0))
    from_on = [np.cumsum(each[::-1], axis=0)[::-1] for each in (information, residual)]
    own, residual = np.concatenate([information, from_on[0]]), np.concatenate([residual, from_on[1]])
    of_offset = own - own @ covariance @ own  # what is left once the common value has taken its share
    scores = np.empty((len(own), len(groups)))
    for number, columns in enumerate(groups.values()):
        block, part = np.eye(len(columns)) + of_offset[:, columns][:, :, columns], residual[:, columns, None]
        scores[:, number] = (part * np.linalg.solve(block, part)).sum(axis=(1, 2)) - np.linalg.slogdet(block)[1]
    single, step = np.split(scores, 2)
    step[0] = -np.inf
    return single, step
