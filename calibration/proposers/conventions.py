"""Propose other conventions for a star tracker or an on-board attitude: its order, direction and frame.

Under the right convention, the reported attitude predicts what the other sensors read. That needs no fit, so every
convention is scored in this way, and only one that predicts them plainly better is worth a whole fit.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation, Slerp

from ...estimation.parts import numbers
from ...estimation.quality.thresholds import FEWEST_FOR_ANY, MISTAKE_COST, PLAIN_MISTAKE_COST, SAME_DEG
from ...estimation.references import References
from ...estimation.sensors.star_tracker import reported_attitudes
from ...mission.profile import attitude_columns
from ...mission.sensors import CONVENTIONS, StarTracker
from ...numerics.vectors import Array
from ...physics.frames import to_gcrs_rotation
from ...physics.reported_attitude import is_solution
from ...physics.rotations import angles_between_rad, turned_rows
from ...physics.timescale import SECOND_NS, to_ns
from ..amendments import converted
from ..fix_comparison import MOST_ROWS, FixComparison, OtherReadings, other_readings
from ..solution import Solution
from ..trial import Trial

Convention = dict[str, Any]  # the keys of a unit's table that change

_EXPLAINED = (
    0.03  # of a direction's spread: a stated convention that leaves less is within two degrees, and so is right
)
_LARGEST_UNEXPLAINED = 0.3  # of a sensor's spread; a wrong convention seldom explains so much by chance
_CLEAR_SHARE = 0.5  # of the stated convention's miss; over a long pass, a slight gain looks significant by chance
_TEME_TOLERANCE = 0.3  # of the rotation between TEME and GCRS; other errors seldom mimic all three of its components
_SAME_SAMPLE_NS = SECOND_NS  # dense readings are fitted as their means over up to this time
_QUARTER_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
_OTHER_INERTIAL = {"gcrs": "teme", "teme": "gcrs"}
_ONBOARD = "onboard_attitude"


@dataclass(frozen=True)
class _Unit:
    """A star tracker or the on-board attitude, with some rows of telemetry as the trial's profile reads them."""

    trial: Trial
    path: str  # in the profile
    name: str  # in the telemetry
    settings: StarTracker
    table: pd.DataFrame
    references: References

    def attitudes(self, convention: Convention) -> Array:
        """Return the body's attitude as the unit reports it under this convention, and NaN where it has none."""
        profile = self.changed(self.trial, convention).profile
        table, settings = (
            converted(self.table, self.trial.profile, profile),
            self.settings.model_copy(update=convention),
        )
        return reported_attitudes(table, self.name, settings, self.references)

    def at_rows(self, rows: Array) -> "_Unit":
        references = self.references.at_stamps(self.references.time_ns[rows])
        return replace(self, table=self.table.iloc[rows], references=references)

    def conventions(self) -> list[Convention]:
        """List the conventions to try, the stated one first.

        Of GCRS and TEME only one is listed, because they are only a third of a degree apart.

        A roll has no order, but it may be counted from another of the sensor's axes.
        """
        stated = self.settings.model_dump(mode="json")
        twin = _OTHER_INERTIAL.get(stated["frame"], "teme")
        choices: dict[str, Sequence[Any]] = CONVENTIONS | {
            "frame": [each for each in CONVENTIONS["frame"] if each != twin]
        }
        if len(self.settings.columns) == 3:
            turned = (stated["to_body"] @ np.linalg.matrix_power(_QUARTER_TURN, count) + 0.0 for count in range(4))
            choices |= {"order": [stated["order"]], "to_body": [each.tolist() for each in turned]}
        every = (zip(choices, values, strict=True) for values in product(*choices.values()))
        return sorted(({key: value for key, value in each if value != stated[key]} for each in every), key=len)

    def changed(self, trial: Trial, convention: Convention) -> Trial:
        what = "the on-board attitude" if self.path == _ONBOARD else "the star tracker"
        keys = " and ".join(
            f"its roll counted from another axis (to_body = {value})" if key == "to_body" else f'{key} = "{value}"'
            for key, value in convention.items()
        )
        finding = f"{what} ({', '.join(self.settings.columns)}) fits the other sensors with {keys}, which is used"
        changes = {f"{self.path}.{key}": value for key, value in convention.items()}
        return trial.changed(changes, *[finding] * bool(changes))


def other_conventions(trial: Trial) -> Iterator[Trial]:
    """Yield trials in which the star trackers have other conventions.

    Each tracker takes its best convention, then each its second best. Last, they take those that make them agree.
    """
    if (problem := trial.problem) is None:
        return
    trackers = [
        _Unit(trial, f"star_trackers.{index}", name, settings, problem.telemetry, problem.references)
        for index, settings in enumerate(trial.profile.star_trackers)
        if (name := f"star_tracker_{index + 1}") in [sensor.name for sensor in problem.sensors]
    ]
    if not trackers:
        return
    others = other_readings(problem, trial.first_guess)
    better = [_better_conventions(tracker, others) or [{}] for tracker in trackers]
    choices = [[own[min(rank, len(own) - 1)] for own in better] for rank in range(max(map(len, better)))]
    tried = [trial.changes]
    for choice in [*choices, *_agreeing_conventions(trackers)]:
        rival = trial
        for tracker, convention in zip(trackers, choice, strict=True):
            rival = tracker.changed(rival, convention)
        if rival.changes not in tried:
            tried.append(rival.changes)
            yield rival


def with_onboard_convention(best: Solution, table: pd.DataFrame) -> Solution:
    """Choose the on-board attitude's convention by its angle from the resolved estimate, since it is never fitted.

    It is changed only where the stated one is far off and another agrees. `table` is as the stated profile reads it.
    """
    trial, settings = best.trial, best.trial.profile.onboard_attitude
    if settings is None or best.fit is None:
        return best
    fitted, path, time_ns = best.fit.problem.references, best.fit.trajectory, to_ns(table["time"])
    nearest = pd.Index(fitted.time_ns).get_indexer(time_ns, "nearest", tolerance=_SAME_SAMPLE_NS)
    solved = is_solution(numbers(table, attitude_columns("onboard", settings)))
    rows = np.flatnonzero(solved & (nearest >= 0) & best.resolved[nearest])
    if len(rows) < FEWEST_FOR_ANY:
        return best
    rows = rows[:: len(rows) // MOST_ROWS + 1]
    table, nearest = converted(table.iloc[rows], trial.stated, trial.profile), nearest[rows]
    unit = _Unit(trial, _ONBOARD, "onboard", settings, table, fitted.at_stamps(time_ns[rows]))
    since_s = unit.references.time_s - fitted.time_s[nearest]
    estimated = turned_rows(path.quaternions[nearest], path.rates_rad_s[nearest] * since_s[:, None])
    for convention in unit.conventions():
        if _agree(unit.attitudes(convention), estimated):
            changed = unit.changed(trial, convention)
            return replace(best, trial=changed, calibration=replace(best.calibration, changes=changed.changes))
    return best


def _agree(first: Array, second: Array) -> bool:
    return math.degrees(pd.Series(angles_between_rad(first, second)).median()) < SAME_DEG


def _agreeing_conventions(trackers: list[_Unit]) -> Iterator[list[Convention]]:
    """Yield the least change, to both alike or to either, that makes the first two trackers agree."""
    if len(trackers) < 2:
        return
    first, second = (np.flatnonzero(np.isfinite(each.attitudes({})[:, 0])) for each in trackers[:2])
    first = first[(first >= second[0]) & (first < second[-1])]
    if len(first) < FEWEST_FOR_ANY:
        return
    first = first[:: len(first) // MOST_ROWS + 1]
    after = np.searchsorted(second, first, side="right")
    one, other = trackers[0].at_rows(first), trackers[1].at_rows(np.union1d(second[after - 1], second[after]))
    allowed = [each.conventions() for each in trackers]
    choices = [[each if each in own else {} for own in allowed] for each in allowed[0]]
    choices += [
        [each if n == which else {} for n in range(len(trackers))] for which in (1, 0) for each in allowed[which]
    ]
    for choice in sorted(choices, key=lambda choice: max(map(len, choice))):
        between = Slerp(other.references.time_s, Rotation.from_quat(other.attitudes(choice[1])))
        if _agree(one.attitudes(choice[0]), between(one.references.time_s).as_quat()):
            yield choice
            return


def _better_conventions(tracker: _Unit, others: list[OtherReadings]) -> list[Convention]:
    """Return the conventions that predict the other sensors plainly better than the stated one.

    They are the best with those sensors' axes as stated, and the best with those axes free, since they may be wrong
    too.
    """
    stated = tracker.attitudes({})
    comparisons = [each for other in others if (each := FixComparison.of(other, tracker.references.time_s, stated))]
    if not comparisons:
        return []
    rows = np.unique(np.concatenate([each.fix_rows for each in comparisons]))
    needed = tracker.at_rows(rows)

    def attitudes(convention: Convention) -> Array:
        found = np.full_like(stated, np.nan)
        found[rows] = needed.attitudes(convention)
        return found

    found: list[Convention] = [{}]
    if not any(each.other.gcrs is not None and each.unexplained(stated)[0] < _EXPLAINED for each in comparisons):
        conventions = tracker.conventions()
        # By convention, by sensor, and with its axes stated or free.
        misses = np.array([[each.unexplained(own) for each in comparisons] for own in map(attitudes, conventions)])
        # The fall in the negative log-likelihood, with the noise unknown. Of two that fit alike, the less changed wins.
        gains = np.einsum("s,csk->ck", [each.independent for each in comparisons], np.log(misses[0] / misses))
        explains = (misses < np.minimum(_LARGEST_UNEXPLAINED, _CLEAR_SHARE * misses[0])).any(axis=1)
        plain = explains & (gains > PLAIN_MISTAKE_COST)
        ranked = np.where(plain, gains - MISTAKE_COST * np.array([[len(each)] for each in conventions]), -np.inf)
        found = [conventions[number] for number in dict.fromkeys(ranked.argmax(axis=0)) if number] or found
    frame = found[0].get("frame", tracker.settings.frame)
    if frame in _OTHER_INERTIAL and comparisons[0].other.field_rate_gcrs is not None:
        teme_rad = to_gcrs_rotation("teme", tracker.references.time_ns[:1]).as_rotvec()[0]
        miss_rad = comparisons[0].frame_error_rad(attitudes(found[0])) - (teme_rad if frame == "gcrs" else -teme_rad)
        if np.linalg.norm(miss_rad) < _TEME_TOLERANCE * np.linalg.norm(teme_rad):
            found.append(found[0] | {"frame": _OTHER_INERTIAL[frame]})
    return [each for each in found if each]
