"""A search with no magnetometer: many guesses over a short window, of which the best are fitted over ever longer ones.

Faces give the Sun's direction only roughly, and the turn about it shows only slowly, through the torques, the horizon
or earthshine. The search's coarse filter cannot hold such a track for long. So it only bridges each extension of the
window, and the smoother then calibrates the sensors before the next. Compare Burton, Rock, Springmann and Cutler,
Online attitude determination of a passively magnetically stabilized spacecraft (2017).
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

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
from ..quality.motion import is_tight
from ..references import SUNLIT
from ..smoother.descent import descend
from ..smoother.fit import Fit, NoSolution, Start
from ..smoother.noise import first_sigmas
from ..state import GAP, RATE
from .hypotheses import Hypothesis, Tracker, distinct
from .starts import Guess

MODEL = DYNAMIC[0]
_CHANGE_A_STEP, _LONGEST_STEP_S = 0.12, 10.0  # of full scale: the samples are thinned until they differ by this much
_WINDOW = 120  # thinned samples in the first window
_GUESSES, _STAGES = 1500, ((0.25, 400), (0.5, 100), (1.0, 8))  # the share of the window, and how many are kept
_GUESS_SIGMA_RAD, _GUESS_SHARE_SIGMA = 0.25, 0.1
_GROWTH, _LEAST_GROWTH = 0.5, 10  # a share of the window, and in samples
_MOST_SLIPS, _MOST_DAYS = 8, 2  # extensions that are tried again shorter, and first windows
_COST_A_SAMPLE = 0.5  # readings that fit to their stated noise cost nothing
_LOOSENING = 5.0  # of the rate walk from one window to the next: more than new readings could show
_STEPS_A_WINDOW = 8
_HOPELESS_COST, _MOST_CARRIED = 40.0, 3
_WIDENING = 2.0  # of a fit's sigmas, for the filter that extends it


def thinned_rows(problem: Problem, run: slice) -> Array:
    """As few rows of a run as still follow the motion."""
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
    """The usual change of the face that changes most."""
    changes = np.nan_to_num(np.abs(shares[lag:] - shares[:-lag])).max(axis=1)
    return float(np.median(changes)) if len(changes) else math.inf


def _has_slipped(fit: Fit, before: Fit) -> bool:
    """A track that went astray shows as a new jump, a much looser motion, or a steep rise of the cost."""
    jumps = [np.count_nonzero(each.trajectory.breaks) for each in (fit, before)]
    walks = [max(each.noise[name] for name in each.motions[0].sigma_names()) for each in (fit, before)]
    costly = fit.cost > before.cost + _HOPELESS_COST + _COST_A_SAMPLE * (len(fit.problem) - len(before.problem))
    return bool(costly or jumps[0] > jumps[1] or walks[0] > _LOOSENING * max(walks[1], fit.motions[0].searched[0]))


@dataclass(frozen=True)
class SunSearch:
    problem: Problem  # thinned, and with no gap
    prior: Parameters

    def fits(self) -> list[Fit]:
        """Over the whole problem, the best first."""
        days = [
            day for day in true_runs(self.problem.references.light == SUNLIT).tolist() if np.ptp(day) >= _WINDOW / 2
        ]
        best: list[Fit] = []
        for first, stop in days[:_MOST_DAYS]:
            rows = slice(first, min(first + _WINDOW, stop))
            # Forwards first: hysteresis cannot be run backwards, so that way needs the best calibration.
            fits = self._grown(self._best(rows, list(self._first_starts(rows))), rows, len(self.problem))
            if fits := self._grown(fits, slice(first, len(self.problem)), 0):
                best = fits if not best or fits[0].cost < best[0].cost else best
                if is_tight(best[0]) and not best[0].trajectory.breaks[1:].any():
                    break
        return best

    def _grown(self, fits: list[Fit], rows: slice, edge: int) -> list[Fit]:
        """Extended as far as one edge of the problem; none if the track keeps slipping."""
        growth, slips = _GROWTH, 0
        while fits and edge not in (rows.start, rows.stop):
            more = max(round(growth * (rows.stop - rows.start)), _LEAST_GROWTH)
            wider = (
                slice(rows.start, min(rows.stop + more, edge)) if edge else slice(max(rows.start - more, 0), rows.stop)
            )
            # A horizon sensor's bounds can hold the filter to the track through an eclipse, or throw it off.
            for heeds_horizon in (False, True)[: 1 + bool(self.problem.sensing_any("nadir").any())]:
                found = self._best(wider, [self._extended(fit, rows, wider, heeds_horizon) for fit in fits])
                if not (slipped := not found or _has_slipped(found[0], fits[0])):
                    break
            if (slips := slips + slipped) > _MOST_SLIPS:
                return []
            added = wider.stop - wider.start - (rows.stop - rows.start)
            if slipped and added > _LEAST_GROWTH:
                growth = added / (rows.stop - rows.start) / 3
            else:
                rows, fits, growth = wider, found, min(1.5 * growth, _GROWTH)
        return fits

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
        """Attitudes that fit the first readings, each with a rate of about the size that the readings' changes show."""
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
        """The distinct fits over a window that may yet win."""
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

    def _extended(self, fit: Fit, rows: slice, wider: slice, heeds_horizon: bool) -> Start:
        tracker, known = self._tracker, fit.trajectory
        lacks_hysteresis = bool(wider.start < rows.start and self.problem.profile.body.rods)
        family = tracker.family(self._model, fit.motions[0].searched[lacks_hysteresis], fit.parameters)
        unheeded = self.problem.sensing_any("nadir") & (not heeds_horizon)
        family = replace(family, setup=family.setup._replace(sigmas=np.where(unheeded, 1e9, 1) * family.setup.sigmas))
        for end, row, last in ((0, rows.start, wider.start), (-1, rows.stop - 1, wider.stop - 1)):
            sigmas = _WIDENING * np.sqrt(np.abs(np.diag(fit.motion_covariance[end])))
            guess = Guess(known.quaternions[end], sigmas[:RATE].max(), known.rates_rad_s[end], sigmas[RATE:].max())
            hypothesis = family.hypothesis(row, guess)
            while hypothesis.sample != last and np.isfinite(hypothesis.cost):
                hypothesis.strain = 0.0  # a track that is lost goes on, and its cost tells against it
                tracker.advance(hypothesis, last)
        path = tracker.trajectory.copy()
        path.paste(rows, known)
        path.breaks[: rows.start + 1], path.breaks[rows.stop :] = 0, 0
        return Start(path.copy(wider), fit.parameters.mean, fit.noise)
