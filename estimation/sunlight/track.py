"""The Sun's direction through a pass, from the attitude where that gives it, and else from the readings alone."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from ...mission.profile import Profile
from ...numerics.columns import Columns, named
from ...numerics.runs import runs_from
from ...numerics.vectors import Array
from ...physics.timescale import elapsed_s, iso, to_ns
from ..sensors import sensors_of
from .direction import SunModel
from .faces import Faces, faces_of, long_dark_spells, sunlit_of
from .motion import RATED_SIGMA_DEG, find_spin, rate_across_deg_s
from .scales import fit_scales

_KNOWN_SIGMA_DEG = 20.0  # a direction with a smaller sigma counts as known
_UNKNOWN_SIGMA_DEG = 60.0  # a direction with a larger sigma says nothing, and is left out
_MOSTLY = 0.9  # of the samples: if so many have a good attitude, the readings alone can add little
_MOST_WILD = 0.3  # of the lit samples: with more that fit no direction, the profile's normals are wrong
_FACING_COSINE, _FACING_SHARE = 0.4, 0.05  # a dark face is named if the others put the Sun on it, and so often
_NEW_STRETCH_S = 3 * 3600.0  # after such a gap, the motion is described anew
_AXES = {f"{sign}{axis}": float(f"{sign}1") * np.eye(3)[k] for k, axis in enumerate("XYZ") for sign in "+-"}


@dataclass
class SunTrack:
    sun_body: Array
    sigma_deg: Array
    sunlit: Array
    shares: list[Array] = field(default_factory=list)  # each kind's signals, over its brightest
    faces: list[dict[str, Any]] = field(default_factory=list)
    unseen_sides: list[str] = field(default_factory=list)

    def take(self, rows: Array, sun_body: Array, sigma_deg: Array) -> None:
        """Adopt these directions wherever their sigma is smaller than that of the present ones."""
        better = sigma_deg < np.nan_to_num(self.sigma_deg[rows], nan=_UNKNOWN_SIGMA_DEG)
        self.sun_body[rows[better]], self.sigma_deg[rows[better]] = sun_body[better], sigma_deg[better]


def sun_from_readings(table: pd.DataFrame, profile: Profile, sunlit: Array | None = None) -> SunTrack:
    """Find the Sun's direction from the readings alone. `sunlit` is the orbit's, or NaN where there is none."""
    time_s, kinds = elapsed_s(to_ns(table["time"])), faces_of(table, profile)
    seen = sunlit_of(kinds, time_s)
    sunlit = seen if sunlit is None else np.where(np.isnan(sunlit), seen, sunlit)
    track = SunTrack(np.full((len(table), 3), np.nan), np.full(len(table), np.nan), sunlit)
    by_day, normals = ~(sunlit < 0.99) & ~(seen == 0), list[Array]()
    for faces in kinds:
        normals += _take_faces(track, faces, np.flatnonzero(faces.lit & by_day), to_ns(table["time"]))
    whole = [found for sensor in sensors_of(profile) if (found := sensor.sun_readings(table))]
    if normals and not whole:
        track.unseen_sides = [name for name, axis in _AXES.items() if max(np.array(normals) @ axis) < 0.5]
    for sun, sigma_deg in whole:
        rows = np.flatnonzero(np.isfinite(sun[:, 0]) & by_day)
        track.take(rows, sun[rows], np.full(len(rows), sigma_deg))
    return track


def _take_faces(track: SunTrack, faces: Faces, rows: Array, time_ns: Array) -> list[Array]:
    """Add the directions that one kind of face gives to the track, and return the normals of the faces used."""
    placed = np.array([each.normal is not None for each in faces.settings])
    states = np.select([~faces.ever_lit, ~placed], ["dark", "no_normal"], "used").tolist()
    notes = {name: {"name": name, "state": state} for name, state in zip(faces.names, states, strict=True)}
    track.faces += notes.values()
    if faces.ever_lit.any():
        track.shares.append(faces.signals[:, faces.ever_lit] / faces.peaks.max())
    used = faces.only(faces.ever_lit & placed)
    if not used.names or not len(rows := rows[used.read[rows]]):
        return []
    spells = long_dark_spells(used, rows, elapsed_s(time_ns))
    used.signals[rows] = np.where(spells, np.nan, used.signals[rows])
    model = SunModel(used.names, used.settings)
    scales = fit_scales(used, rows, model)
    model.widen(scales.covariance)
    found = model.posterior(used.signals[rows] / scales.full_scales, scales.cut_share)
    if np.mean(found.wild) > _MOST_WILD:
        for name in used.names:
            notes[name]["state"] = "misfit"
        return []
    track.take(rows, found.sun_body, found.sigma_deg)
    for name, face, dark in zip(used.names, used.settings, spells.T, strict=True):
        facing = (found.sun_body @ np.array(face.normal) > _FACING_COSINE) & (found.sigma_deg < _KNOWN_SIGMA_DEG)
        if np.sum(facing & dark) > _FACING_SHARE * dark.sum():
            notes[name]["dark_from"] = iso(time_ns[rows[dark][0]])
    for name, scale, variance in zip(used.names, scales.full_scales, np.diag(scales.covariance), strict=True):
        notes[name] |= {"full_scale": scale, "full_scale_sigma": scale * np.sqrt(variance)}
    return [np.array(each.normal) for each in used.settings]


def add_sun_columns(values: Columns, table: pd.DataFrame, profile: Profile) -> dict[str, Any] | None:
    """Fills the Sun's columns of a history. Returns what the readings alone show, if the attitude needs that help."""
    time_ns, good = to_ns(table["time"]), values["quality"] == "good"
    track = SunTrack(np.full((len(table), 3), np.nan), np.full(len(table), np.nan), values["sunlit"])
    if good.mean() < _MOSTLY:
        track = sun_from_readings(table, profile, values["sunlit"])
    rates = rate_across_deg_s(elapsed_s(time_ns), track.sun_body, track.sigma_deg)
    described = _described(track, time_ns, rates) if track.faces or np.isfinite(track.sigma_deg).any() else None
    # A weak attitude may be wrong in any way, so it gives the Sun only where the readings do not.
    rows = np.flatnonzero(good | (np.isnan(track.sigma_deg) & np.isfinite(values["q_w"])))
    if len(rows := rows[np.isfinite(values["sun_gcrs_x"][rows])]):
        sun, sigma_deg, across = _from_attitude(values, rows)
        track.sigma_deg[rows], track.sun_body[rows] = np.nan, np.nan
        track.take(rows, sun, sigma_deg)
        rates[rows] = np.where(sigma_deg < RATED_SIGMA_DEG, across, np.nan)
    values |= named("sun_body_{}", track.sun_body) | {"sunlit": track.sunlit}
    values |= {"sun_body_sigma_deg": track.sigma_deg, "sun_rate_deg_s": rates}
    return described


def _from_attitude(values: Columns, rows: Array) -> tuple[Array, Array, Array]:
    """Return the Sun's direction in the body, its sigma and the rate across it, as the fitted attitude gives them."""

    def vectors(pattern: str, axes: Any = "xyz") -> Array:
        return np.column_stack([values[pattern.format(axis)][rows] for axis in axes])

    sun = Rotation.from_quat(vectors("q_{}", "xyzw")).apply(vectors("sun_gcrs_{}"), inverse=True)
    products = sun[:, [0, 0, 1]] * sun[:, [1, 2, 2]]
    variance = np.sum(vectors("sigma_{}_deg") ** 2 * (1 - sun**2), axis=1)
    variance -= 2 * np.sum(vectors("covariance_{}_deg2", ("xy", "xz", "yz")) * products, axis=1)
    return sun, np.sqrt(np.maximum(variance, 0)), np.linalg.norm(np.cross(vectors("rate_{}_deg_s"), sun), axis=1)


def _described(track: SunTrack, time_ns: Array, rates: Array) -> dict[str, Any]:
    time_s, stretches = elapsed_s(time_ns), []
    for run in runs_from(np.flatnonzero(np.diff(time_s) > _NEW_STRETCH_S) + 1, len(time_s)):
        extent = {"start": iso(time_ns[run.start]), "end": iso(time_ns[run.stop - 1])}
        stretches.append(extent | _figures(track.sigma_deg[run], rates[run]) | {"spin": _spin(track, time_s, run)})
    dark = track.sunlit < 0.5
    edges = np.flatnonzero((dark[1:] != dark[:-1]) | (np.diff(time_s) > _NEW_STRETCH_S)) + 1
    eclipses = [run for run in runs_from(edges, len(dark)) if dark[run.start]]
    return _figures(track.sigma_deg, rates) | {
        "stretches": stretches,
        "eclipses": [[iso(time_ns[run.start]), iso(time_ns[run.stop - 1])] for run in eclipses],
        "faces": track.faces,
        "unseen_sides": track.unseen_sides,
    }


def _figures(sigma_deg: Array, rates: Array) -> dict[str, Any]:
    known, rates = sigma_deg[sigma_deg < _KNOWN_SIGMA_DEG], rates[np.isfinite(rates)]
    return {
        "samples": len(known),
        "sigma_deg": np.median(known) if len(known) else None,
        "rate_quartiles_deg_s": np.quantile(rates, [0.25, 0.5, 0.75]) if len(rates) else None,
    }


def _spin(track: SunTrack, time_s: Array, run: slice) -> dict[str, Any] | None:
    shares = np.hstack([each[run] for each in track.shares]) if track.shares else track.sun_body[run]
    read = np.flatnonzero(np.isfinite(shares).any(axis=1) & ~(track.sunlit[run] < 0.99))
    rows = run.start + read
    spin = find_spin(time_s[rows], shares[read], track.sun_body[rows], track.sigma_deg[rows])
    return spin._asdict() | {"period_s": 360 / spin.rate_deg_s} if spin else None
