"""Where each of the profile's instruments looked, on the ground and on the sky."""

import numpy as np
import pandas as pd

from ....mission.instruments import Instrument
from ....mission.profile import ANTENNA
from ....numerics.vectors import Array
from ....physics.timescale import SECOND_NS
from ...attitude.pointing import Pointing
from ...attitude.sampled_orbit import TIME_OFFSETS, time_offsets_s
from ...attitude.series import AttitudeSeries
from ...wording import figures_of
from ..page import Section
from ..plots import AXIS_COLOURS, DARK, GREY, Plot, Trace, axis_title, grid
from .subject import Subject

_MOST_POINTS = 2000
_PLOT_PX = 380
_JUMP_DEG = 20.0  # points that are further apart than this, as across the edge of a map, are not joined


def instruments_section(subject: Subject) -> Section | None:
    instruments = [Instrument(**each) for each in subject.summary.get("instruments") or () if each["name"] != ANTENNA]
    if not instruments or not subject.pointed.any():
        return None
    offsets_s = dict(zip(TIME_OFFSETS, time_offsets_s(subject.summary, subject.calibration), strict=True))
    series = AttitudeSeries.of(subject.attitude.assign(**offsets_s))
    rows = np.flatnonzero(subject.pointed)
    rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    # Two points are joined only if all the samples between them are drawable, and of one arc.
    pieces = np.cumsum(~subject.pointed | ~np.r_[False, series.joined])[rows]
    # Nor are they if the body turned far between them: a spin would draw a false, slow track.
    turns_deg = subject.track.total_rate_deg_s[rows[1:]] * np.diff(series.time_ns[rows]) / SECOND_NS
    pieces += np.r_[0, np.cumsum(turns_deg > _JUMP_DEG)]
    parts = [_track(Pointing(series, each, series.time_ns[rows]), pieces, n) for n, each in enumerate(instruments, 1)]
    text = (
        "The track of each instrument's axis: on the WGS84 ellipsoid where it met the Earth, and on the sky (GCRS) "
        "where it did not. The black dot is the first sample, and weak ones are pale. Hover for the time."
    )
    return Section("Where did the instruments look?", text, name="instruments", parts=parts)


def _track(pointing: Pointing, pieces: Array, number: int) -> Section:
    table = pointing.table()
    ground, cells = table["range_km"].notna().to_numpy(), list[Plot]()
    if ground.any():
        below = pointing.subsatellite_points_deg()
        context = _line(table, below[1], below[0], pieces) | {"name": "Below the satellite", "mode": "lines"}
        traces = [context | {"line": {"width": 1, "color": GREY, "dash": "dot"}}]
        traces += _traces(table, "ground_lon_deg", "ground_lat_deg", ground, pieces)
        axes = axis_title("Longitude, deg east"), axis_title("Latitude, deg north")
        cells.append(("On the ground; the dotted line is below the satellite", traces, *axes))
    if not ground.all():
        axes = axis_title("Right ascension, deg") | {"autorange": "reversed"}, axis_title("Declination, deg")
        cells.append(("On the sky", _traces(table, "ra_deg", "dec_deg", ~ground, pieces), *axes))
    figure = grid(cells, 1, _PLOT_PX)
    return Section(pointing.instrument.name, figure=figure, name=f"instrument_{number}", answer=_answer(table))


def _answer(table: pd.DataFrame) -> str:
    good = table[table["quality"] == "good"]
    if good.empty:
        return "No sample is good, so what is drawn may be wrong."
    answer = f"It met the Earth in {100 * good['range_km'].notna().mean():.0f} % of the good samples. "
    answer += f"The median error of its axis is {figures_of(good['sigma_deg'].median(), 2)} deg"
    if good["range_km"].count():
        major_km = figures_of(good["ellipse_major_km"].median(), 2)
        answer += f", and the ellipse on the ground has a semi-major axis of {major_km} km"
    return f"{answer} (1-sigma, from the attitude alone)."


def _traces(table: pd.DataFrame, x: str, y: str, shown: Array, pieces: Array) -> list[Trace]:
    traces, good = [], (table["quality"] == "good").to_numpy()
    look = {
        "mode": "lines+markers",
        "marker": {"size": 3, "color": AXIS_COLOURS[2]},
        "line": {"width": 1, "color": AXIS_COLOURS[2]},
    }
    for name, rows, opacity in (("Good", shown & good, 1), ("Weak", shown & ~good, 0.35)):
        if rows.any():
            line = _line(table, table[x].where(rows).to_numpy(), table[y].where(rows).to_numpy(), pieces)
            traces.append(line | look | {"name": name, "opacity": opacity})
    first = table[shown].iloc[0]
    start = {"x": [float(first[x])], "y": [float(first[y])], "text": [f"{first['time']:%H:%M:%S}"], "name": "First"}
    return [*traces, start | {"mode": "markers+text", "textposition": "top center", "marker": {"color": DARK}}]


def _line(table: pd.DataFrame, x: Array, y: Array, pieces: Array) -> Trace:
    breaks = np.flatnonzero((np.diff(pieces) > 0) | (np.hypot(np.diff(x), np.diff(y)) > _JUMP_DEG)) + 1
    stamps = table["time"].dt.strftime("%H:%M:%S").where(np.isfinite(x), "").to_numpy(object)
    line = {name: np.insert(values, breaks, np.nan).astype(np.float32) for name, values in (("x", x), ("y", y))}
    return line | {"text": np.insert(stamps, breaks, "").tolist(), "hovertemplate": "%{text}: %{x:.3f}, %{y:.3f}"}
