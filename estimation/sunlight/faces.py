"""The readings of the sun sensors and of the panels, less their dark levels, and the eclipses that they show."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...mission.profile import Profile
from ...mission.sensors import Panel, SunSensor
from ...numerics.runs import true_runs
from ...numerics.vectors import Array
from ..parts import numbers

_FEWEST_READINGS = 5
_DARK_SHARE = 0.06  # of the brightest face's peak: more than noise, and less than most earthshine
_HIGHEST_DARK = 0.3  # of that peak: a face that never reads less has not been seen in the dark
_DIMMEST_SHARE, _ALL_ROUND = 0.15, 5  # of that peak; among so many faces, one is that dim in every sample
_FEWEST_LEVELS = 8  # a channel with fewer distinct values shows only the noise of its converter
_SHORTEST_ECLIPSE_S = 240.0  # a shorter darkness may be the Sun on a side with no sensor
_LONG_DARK_S, _FEWEST_LONG_DARK = 900.0, 30  # of daylight, in seconds and samples; a tumble lights each face sooner
_LONGEST_PAUSE_S = 600.0  # in the readings, within one eclipse


@dataclass(frozen=True)
class Faces:
    """Faces of one kind, which are in one unit: the panels, or the sun sensors."""

    names: list[str]
    settings: list[SunSensor | Panel]
    signals: Array  # (samples, faces), less the dark levels; NaN where there is no reading

    @property
    def peaks(self) -> Array:
        """Each face's largest signal, by a quantile that leaves out spikes."""
        return np.nanquantile(self.signals, 0.995, axis=0, method="lower" if len(self.signals) > 100 else "higher")

    @property
    def least_light(self) -> Array:
        """The signal under which each face counts as dark."""
        stated = np.array([each.full_scale or np.nan for each in self.settings])
        return _DARK_SHARE * np.where(np.isnan(stated), self.peaks.max(), stated)

    @property
    def ever_lit(self) -> Array:
        return self.peaks > self.least_light

    @property
    def read(self) -> Array:
        return np.asarray(np.isfinite(self.signals).any(axis=1))

    @property
    def lit(self) -> Array:
        """The samples at which some face has light."""
        return np.asarray((self.signals > self.least_light).any(axis=1))

    def only(self, chosen: Array) -> "Faces":
        places = np.flatnonzero(chosen).tolist()
        return Faces([self.names[k] for k in places], [self.settings[k] for k in places], self.signals[:, places])


def faces_of(table: pd.DataFrame, profile: Profile) -> list[Faces]:
    """Return the sun sensors and the panels as two sets of faces, leaving out a kind that has no readings."""
    panels = {f"panel_{number}": panel for number, panel in enumerate(profile.panels, 1)}
    found = []
    for kind in (profile.sun_sensors, panels):
        names = [name for name in kind if name in table and table[name].count() >= _FEWEST_READINGS]
        if names:
            settings: list[SunSensor | Panel] = [kind[name] for name in names]
            found.append(_less_dark(Faces(names, settings, numbers(table, names) - [each.dark for each in settings])))
    return found


def _less_dark(faces: Faces) -> Faces:
    """Subtract the dark levels, which are the readings while every face is near its lowest."""
    signals, peak = faces.signals, faces.peaks.max()
    lowest = np.nanquantile(signals, 0.02, axis=0)
    levels = max(len(np.unique(column[np.isfinite(column)])) for column in signals.T)
    only_noise = levels < min(_FEWEST_LEVELS, len(signals) / 2) or lowest.min() < -_HIGHEST_DARK * peak
    # Sunlight leaves some face nearly dark. Readings that are all alike are a dark level with its noise.
    dimmest = np.nanmedian(np.fmin.reduce(signals, axis=1)) if len(lowest) >= _ALL_ROUND else lowest.min()
    if (only_noise or dimmest > _DIMMEST_SHARE * peak) and not all(each.full_scale for each in faces.settings):
        return Faces(faces.names, faces.settings, 0.0 * signals)
    dark = (signals - lowest < faces.least_light).all(axis=1)
    if dark.sum() < _FEWEST_READINGS or lowest.max() > _HIGHEST_DARK * peak:
        return faces
    return Faces(faces.names, faces.settings, signals - np.median(signals[dark], axis=0))


def long_dark_spells(faces: Faces, rows: Array, time_s: Array) -> Array:
    """Mark each face's readings, among the sunlit `rows`, in any long spell in which it has no light at all.

    It may have failed. Its darkness would then be taken for the Sun's absence from that side, so it must not count.
    """
    steps_s = np.diff(time_s[rows], prepend=time_s[rows[0]])
    daylight_s = np.cumsum(np.minimum(steps_s, 3 * np.median(steps_s)))
    lit, found = faces.signals[rows] > faces.least_light, np.zeros((len(rows), len(faces.names)), dtype=bool)
    for face in range(len(faces.names)):
        for first, stop in true_runs(~lit[:, face]).tolist():
            is_long = daylight_s[stop - 1] - daylight_s[first] > _LONG_DARK_S and stop - first >= _FEWEST_LONG_DARK
            found[first:stop, face] = is_long
    return found


def sunlit_of(kinds: list[Faces], time_s: Array) -> Array:
    """Return 1 where a face has light, 0 in a long darkness of them all, and NaN where they do not tell."""
    sunlit, kinds = np.full(len(time_s), np.nan), [each for each in kinds if each.ever_lit.any()]
    if not kinds:
        return sunlit
    rows = np.flatnonzero(np.any([each.read for each in kinds], axis=0))
    lit, own_s = np.any([each.lit for each in kinds], axis=0)[rows], time_s[rows]
    sunlit[rows[lit]] = 1.0
    lit &= np.convolve(lit, np.ones(5), "same") > 1  # one bright reading in the dark is a spike
    for first, stop in true_runs(~lit).tolist():
        pauses = np.flatnonzero(np.diff(own_s[first:stop]) > _LONGEST_PAUSE_S) + 1
        for run in np.split(rows[first:stop], pauses):
            if time_s[run[-1]] - time_s[run[0]] >= _SHORTEST_ECLIPSE_S:
                sunlit[run[0] : run[-1] + 1] = 0.0
    return sunlit
