"""The search for a pass with no magnetometer: many guesses over a short window, and then fits over ever longer ones.

Faces give the Sun's direction only roughly, and the rotation about it shows only slowly, through the torques, the
horizon or earthshine. So the smoother calibrates the sensors after each extension of the window, before a filter makes
the next. Where an eclipse cannot be crossed, the search begins again in the sunlight after it. Compare Burton, Rock,
Springmann and Cutler, Online attitude determination of a passively magnetically stabilized spacecraft (2017).
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...numerics.runs import true_runs
from ...numerics.vectors import Array, sunflower
from ...physics.sensors import cosine_response
from ..field_vector import field_misfit
from ..motion import DYNAMIC
from ..parameters import Parameters
from ..pool import apart
from ..problem import Problem, build_problem
from ..references import SUNLIT
from ..smoother.descent import descend
from ..smoother.fit import Fit, NoSolution, Start
from ..smoother.noise import first_sigmas
from ..state import GAP, MOTION
from .gaussian_sum import filtered_path
from .hypotheses import Hypothesis, Tracker, distinct
from .starts import Guess

MODEL = DYNAMIC[0]
_CHANGE_A_STEP, _LONGEST_STEP_S = 0.12, 10.0  # of full scale: the samples are thinned until they differ by this much
_WINDOW = 120  # thinned samples in the first window
_GUESSES, _STAGES = 1500, ((0.25, 400), (0.5, 100), (1.0, 8))  # the share of the window, and how many are kept
_GUESS_SIGMA_RAD, _GUESS_SHARE_SIGMA = 0.25, 0.1
_GROWTH, _LEAST_GROWTH = 0.5, 10  # a share of the window, and in samples
_MOST_SLIPS = 3  # failed extensions in a row
_MOST_FAILURES = 10  # first windows in a row that lead nowhere
_AFTER_ECLIPSE = 30  # samples of sunlight that check the crossing of an eclipse
_MAGNETISING = 15  # samples, in which the rods forget their earlier magnetisation
_COST_A_SAMPLE = 0.5  # readings that fit to their stated noise cost nothing
_LOOSENING = 5.0  # of the rate walk from one window to the next: more than new readings could show
_STEPS_A_WINDOW = 8
_HOPELESS_COST, _MOST_CARRIED = 40.0, 3
_WIDENING = 2.0  # of a fit's sigmas, for the filter that extends it


def thinned_rows(problem: Problem, run: slice) -> Array:
    """Choose as few rows of a run as still follow the motion."""
    shares, time_s, stride = _shares(problem)[run], problem.time_s[run], 1
    lit, step_s = problem.references.light[run] == SUNLIT, np.median(np.diff(time_s))
    while (stride + 1) * step_s <= _LONGEST_STEP_S and _change(shares[lit], stride + 1) < _CHANGE_A_STEP:
        stride += 1
    return run.start + np.union1d(np.arange(0, len(time_s), stride), len(time_s) - 1)


def _shares(problem: Problem) -> Array:
    faces = problem.faces.values()
    signals = problem.readings[:, list(problem.faces)] - [face.settings.dark for face in faces]
    return signals / [face.full_scale for face in faces]


def _change(shares: Array, lag: int) -> float:
    """Return the median change, over this lag, of whichever face changes most."""
    changes = np.nan_to_num(np.abs(shares[lag:] - shares[:-lag])).max(axis=1)
    return float(np.median(changes)) if len(changes) else math.inf


def _has_slipped(fit: Fit, before: Fit) -> bool:
    """Whether an extended fit has lost the track: it has a new jump, much more process noise, or a far higher cost."""
    jumps = [np.count_nonzero(each.trajectory.breaks) for each in (fit, before)]
    walks = [_rate_walk(each) for each in (fit, before)]
    costly = fit.cost > before.cost + _HOPELESS_COST + _COST_A_SAMPLE * (len(fit.problem) - len(before.problem))
    return bool(costly or jumps[0] > jumps[1] or walks[0] > _LOOSENING * max(walks[1], fit.motions[0].searched[0]))


def _is_sound(fit: Fit) -> bool:
    """Whether a first window's fit needs no jump, and no more process noise than unmodelled torques would give."""
    return not fit.trajectory.breaks[1:].any() and _rate_walk(fit) < fit.motions[0].searched[1]


def _rate_walk(fit: Fit) -> float:
    return max(fit.noise[name] for name in fit.motions[0].sigma_names())


def _extension(lit: Array, wanted: int, tries_to_cross: bool) -> int:
    """Choose how many of the samples ahead to add. An eclipse is crossed whole, so that sunlight checks the result."""
    if lit[0]:
        return min(wanted, int(np.argmin(np.r_[lit, False])))
    return min(int(np.argmax(np.r_[lit, True])) + _AFTER_ECLIPSE if tries_to_cross else wanted, len(lit))


def _length(rows: slice) -> int:
    return rows.stop - rows.start


class Piece(NamedTuple):
    rows: slice
    fits: list[Fit]  # the best first, and then its rivals


@dataclass(frozen=True)
class SunSearch:
    problem: Problem  # thinned, and with no gap
    prior: Parameters

    def pieces(self) -> list[Piece]:
        """Fit as much of the problem as can be followed. The pieces are in order, and do not overlap."""
        found, failures = list[Piece](), 0
        for rows in self._first_windows():
            solved_to = found[-1].rows.stop if found else 0
            if rows.start < solved_to or failures > _MOST_FAILURES:
                continue
            fits = self._best(rows, list(self._first_starts(rows)))
            if fits and _is_sound(fits[0]):
                # Forwards first: hysteresis cannot be run backwards, so that way needs the best calibration.
                piece = self._grown(self._grown(Piece(rows, fits), len(self.problem)), solved_to)
                # A wrong turn about the Sun can fit one window, but it cannot be extended.
                if _length(piece.rows) >= min(2 * _length(rows), len(self.problem) - solved_to):
                    found, failures = [*found, piece], 0
                    continue
            failures += 1
        return found

    def _first_windows(self) -> Iterator[slice]:
        """Yield windows that overlap by half, through each stretch of sunlight."""
        for first, stop in true_runs(self.problem.references.light == SUNLIT).tolist():
            for start in range(first, stop - _WINDOW // 2 + 1, _WINDOW // 2):
                yield slice(start, min(start + _WINDOW, stop))

    def _grown(self, piece: Piece, edge: int) -> Piece:
        """Extend a piece towards one edge, with shorter extensions after each that fails, until none succeeds."""
        way, lit = 1 if edge > piece.rows.start else -1, self.problem.references.light == SUNLIT
        wanted, slips = round(_GROWTH * _length(piece.rows)), 0
        while len(ahead := lit[piece.rows.stop : edge] if way > 0 else lit[edge : piece.rows.start][::-1]):
            added = _extension(ahead, wanted, tries_to_cross=not slips)
            wider = self._extended(piece, way * added)
            if wider is None:
                if added <= _LEAST_GROWTH or (slips := slips + 1) > _MOST_SLIPS:
                    break
                wanted = max(added // 3, _LEAST_GROWTH)
            elif wider.rows == piece.rows or not ahead[_length(wider.rows) - _length(piece.rows) - 1]:
                return wider
            else:
                piece, wanted, slips = wider, min(2 * added, round(_GROWTH * _length(wider.rows))), 0
        return piece

    @cached_property
    def _model(self) -> int:
        return self.problem.number_of(MODEL)

    @cached_property
    def _tracker(self) -> Tracker:
        anchor = next(sensor for sensor in self.problem.sensors if sensor.faces)
        return Tracker(self.problem, anchor, [self._model], self.prior, field_misfit(self.problem, self.prior))

    def _first_starts(self, rows: slice) -> Iterator[Start]:
        tracker, motion = self._tracker, self.problem.models[self._model]
        family = tracker.family(self._model, motion.searched[0], self.prior)
        alive: list[Hypothesis] = [family.hypothesis(rows.start, guess) for guess in self._guesses(rows)]
        for stage, (share, most) in enumerate(_STAGES):
            for each in alive:
                tracker.advance(each, rows.start + round(share * (rows.stop - 1 - rows.start)), from_rest=not stage)
            alive = sorted((each for each in alive if not each.lost), key=lambda each: each.cost)[: 10 * most]
            alive = alive[:most] if share < 1 else distinct(alive, most)
        noise = first_sigmas(self.problem, tracker.misfit) | motion.first_sigmas(motion.searched[0], self.prior)
        for each in alive:
            each.belief.covariance[:] *= _WIDENING**2
            tracker.advance(each, rows.start)  # the first samples were filtered before the guess had settled
            if not each.lost:
                each.belief.covariance[:] *= _WIDENING**2
                tracker.advance(each, rows.stop - 1)
                tracker.trajectory.breaks[:] = 0
                yield Start(tracker.trajectory.copy(rows), each.parameters.copy(), noise)

    def _guesses(self, rows: slice) -> Iterator[Guess]:
        """Yield attitudes that fit the first readings, each with a random rate of the size that their changes show."""
        problem, random, suns = self.problem, np.random.default_rng(0), sunflower(_GUESSES)
        shares, misfit = _shares(problem)[rows], np.zeros(_GUESSES)
        for face, share in zip(problem.faces.values(), shares[0], strict=True):
            response = cosine_response(suns @ face.normal, face.usable_deg, face.half_fov_deg)
            misfit += np.nan_to_num((share - response) / _GUESS_SHARE_SIGMA) ** 2
        weights = np.exp((misfit.min() - misfit) / 2)
        suns, sun_gcrs = (
            random.choice(suns, _GUESSES, p=weights / weights.sum()),
            problem.references.sun_gcrs[rows.start],
        )
        halfway = Rotation.from_quat(np.column_stack([np.cross(suns, sun_gcrs), 1 + suns @ sun_gcrs]))
        attitudes = Rotation.from_rotvec(random.uniform(0, 2 * math.pi, (_GUESSES, 1)) * sun_gcrs) * halfway
        usual_rad_s = _change(shares, 1) / np.median(np.diff(problem.time_s[rows]))
        sizes_rad_s = usual_rad_s * np.exp(random.uniform(-0.7, 0.9, _GUESSES))
        for quaternion, size_rad_s in zip(attitudes.as_quat(), sizes_rad_s, strict=True):
            yield Guess(quaternion, _GUESS_SIGMA_RAD, size_rad_s * random.standard_normal(3), size_rad_s / 2)

    def _best(self, rows: slice, starts: list[Start]) -> list[Fit]:
        """Descend each start over a window, and return the distinct fits that may yet win, the best first."""
        whole, fits, kept = self.problem, [], list[Fit]()
        window = build_problem(whole.telemetry.iloc[rows], whole.profile, whole.references.environment)
        if window is None or window.channels != whole.channels:
            return []
        for start in starts:
            start.trajectory.breaks[0], start.trajectory.models[:] = GAP, self._model
            with suppress(NoSolution):
                fits.append(descend(window, start, self.prior, floors=whole.first_noise, most_steps=_STEPS_A_WINDOW))
        for fit in sorted(fits, key=lambda fit: fit.cost):
            if not kept or fit.cost < kept[0].cost + _HOPELESS_COST:
                kept += [fit] * all(apart(fit.trajectory, other.trajectory).mean() > 0.5 for other in kept)
        return kept[:_MOST_CARRIED]

    def _extended(self, piece: Piece, added: int) -> Piece | None:
        """Fit a piece with this many rows more, after it or, if negative, before it. None if the track is lost.

        It stops short where rival paths part in the dark, because a horizon sensor alone may fit the wrong one as well.
        """
        rows, starts = piece.rows, []
        wider = slice(rows.start + min(added, 0), rows.stop + max(added, 0))
        for fit in piece.fits:
            start = self._at_end(fit, rows, added > 0)
            if path := filtered_path(self._tracker, start, start.sample + added):
                path.paste(rows, fit.trajectory)
                path.breaks[: rows.start + 1], path.breaks[rows.stop :] = 0, 0
                doubted = np.flatnonzero(path.ambiguous & (self.problem.references.light != SUNLIT))
                first = doubted[doubted < rows.start].max(initial=wider.start - 1) + 1
                wider = slice(int(first), int(doubted[doubted >= rows.stop].min(initial=wider.stop)))
                path.ambiguous[:] = False
                starts.append(Start(path, fit.parameters.mean, fit.noise))
        fits = self._best(wider, [each._replace(trajectory=each.trajectory.copy(wider)) for each in starts])
        return Piece(wider, fits) if fits and not _has_slipped(fits[0], piece.fits[0]) else None

    def _at_end(self, fit: Fit, rows: slice, forwards: bool) -> Hypothesis:
        """Start a filter from the last sample of a fit to these rows, or from the first."""
        tracker, known = self._tracker, fit.trajectory
        lacks_hysteresis = bool(not forwards and self.problem.profile.body.rods)
        family = tracker.family(self._model, fit.motions[0].searched[lacks_hysteresis], fit.parameters)

        def at(row: int) -> Hypothesis:
            return family.hypothesis(rows.start + row, Guess(known.quaternions[row], 0.0, known.rates_rad_s[row], 0.0))

        end = _length(rows) - 1 if forwards else 0
        found = at(end)
        found.belief.covariance[:MOTION, :MOTION] = _WIDENING**2 * fit.motion_covariance[end]
        if forwards:
            found.belief.memory[:] = tracker.predicted(at(end - _MAGNETISING), found.sample).belief.memory
        return found
