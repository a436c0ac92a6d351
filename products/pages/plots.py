"""The pieces that the pages' plots share. A figure is plotly's plain dict, because its classes are slow to build."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...numerics.runs import true_runs
from ...numerics.vectors import Array
from ...physics.timescale import to_ns
from ..attitude.arcs import GAP_STEPS

Figure = dict[str, Any]
Trace = dict[str, Any]
Plot = tuple[str, Sequence[Trace], dict[str, Any], dict[str, Any]]  # a title, traces, and the keys of its x and y axes

AXIS_COLOURS = ("#d55e00", "#009e73", "#0072b2")  # told apart by the colour-blind too
COLOURS = (*AXIS_COLOURS, "#b5508b", "#d99400", "#56b4e9", "#7a5c3e", "#6b7280")
DARK, GREY = "#1c2430", "#9aa4b1"
TONE_COLOURS = {"good": "#1a7f4b", "weak": "#e0a020", "bad": "#c0272d"}
_BUCKETS, _MOST_DOTS = 1200, 1200  # about a plot's width in pixels
_MOST_SHADES, _MOST_BARS = 150, 3000  # more would be slow to draw, and too thin to see
_CLOSED_SHARE = 0.25  # gaps are closed up when they take more of the axis than this
_PIXELS = 1200  # across a plot
_FEW_POINTS = 40
_LONGEST_PAUSE_MS = 120_000
_PANEL_PX, _BETWEEN_PX, _MARGIN = 135, 68, {"l": 66, "r": 14, "t": 50, "b": 46}
_GRID = {"gridcolor": "#e6e9ee", "zeroline": False, "showline": True, "linecolor": "#c9cfd8"}


@dataclass(frozen=True)
class Line:
    name: str
    values: Array
    colour: str
    dots: bool = False
    faint: Array | None = None  # the rows to draw pale
    style: Trace = field(default_factory=dict)  # further keys of its trace


@dataclass(frozen=True)
class Panel:
    title: str
    lines: Sequence[Line]
    axis: dict[str, Any] = field(default_factory=dict)  # further keys of its y axis


class TimeAxis:
    """The samples' times, with their gaps and eclipses."""

    def __init__(self, times: pd.Series, sunlit: Array | None = None) -> None:
        self.times = to_ns(times).view("datetime64[ns]").astype("datetime64[ms]")
        self.time_ms = self.times.astype(float)
        steps_ms = np.diff(self.time_ms)
        self.after_gap = np.r_[False, _are_gaps(steps_ms)]
        self.stretch = np.cumsum(self.after_gap)
        self.sunlit = sunlit

    def runs(self, mask: Array) -> tuple[Array, Array]:
        """The first and last row of each run of true values, cut at gaps."""
        opens = mask & (self.after_gap | ~np.r_[False, mask[:-1]])
        closes = mask & np.r_[self.after_gap[1:] | ~mask[1:], True]
        return np.flatnonzero(opens), np.flatnonzero(closes)

    def stretches_ms(self) -> list[list[float]]:
        """The spans with data, if the gaps between them are long enough to close up."""
        spans_ms = self.time_ms[np.column_stack(self.runs(np.ones(len(self.times), dtype=bool)))]
        return spans_ms.tolist() if np.ptp(spans_ms, axis=1).sum() < (1 - _CLOSED_SHARE) * np.ptp(spans_ms) else []

    def bar(self, name: str, mask: Array, row: str, colour: str) -> Trace:
        """A thick line along the rows of the mask."""
        firsts, lasts = (rows[:: 1 + len(rows) // _MOST_BARS] for rows in self.runs(mask))
        lasts = lasts + ~np.r_[self.after_gap[1:], True][lasts]  # it reaches to the next sample
        return {
            "x": self.times[np.column_stack([firsts, lasts, lasts]).ravel()],
            "y": [row, row, None] * len(firsts),
            "name": name,
            "mode": "lines",
            "line": {"width": 18, "color": colour, "simplify": False},
        }

    def eclipses(self) -> list[dict[str, Any]]:
        if self.sunlit is None:
            return []
        ends = self.times[np.column_stack(self.runs(self.sunlit < 0.5))].astype(str).tolist()
        frame = {"type": "rect", "xref": "x", "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 0}, "layer": "below"}
        frame["fillcolor"] = "rgba(60,70,90,0.08)"
        return [frame | {"x0": x0, "x1": x1} for x0, x1 in ends] if len(ends) <= _MOST_SHADES else []


def xyz_lines(values: Array, dots: bool = False, faint: Array | None = None) -> list[Line]:
    columns = zip("XYZ", values.T, AXIS_COLOURS, strict=True)
    return [Line(axis, column, colour, dots, faint) for axis, column, colour in columns]


def thinned(values: Array, buckets: int = _BUCKETS) -> Array:
    """The rows to draw: each bucket's lowest and highest, so that peaks survive, and one missing row if it has any."""
    if len(values) <= 3 * buckets:
        return np.arange(len(values))
    size = -(-len(values) // buckets)
    padded = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    missing = np.isnan(padded)
    picks = [np.where(missing, np.inf, padded).argmin(axis=1), np.where(missing, -np.inf, padded).argmax(axis=1)]
    rows = np.array([*picks, np.where(missing.any(axis=1), missing.argmax(axis=1), picks[0])])
    return np.unique(np.minimum(rows + size * np.arange(len(padded)), len(values) - 1))


def evenly(rows: Array, most: int) -> Array:
    """Choose at most so many of the rows. Not at a regular step, which could lock on to a spin."""
    return rows if len(rows) <= most else np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def timeline(axis: TimeAxis, panels: Sequence[Panel]) -> Figure | None:
    """Panels on one time axis, with eclipses shaded. Empty lines and panels are left out, and so is an empty figure."""
    drawn = [(panel, traces) for panel in panels if (traces := _traces(axis, panel.lines))]
    if not drawn:
        return None
    figure = stacked([(panel.title, traces, panel.axis) for panel, traces in drawn], axis.stretches_ms())
    figure["layout"]["shapes"] = axis.eclipses()
    return spanning(figure, axis)


def spanning(figure: Figure, axis: TimeAxis) -> Figure:
    """Return a figure with the whole time axis in view, so that figures line up."""
    for name, each in figure["layout"].items():
        if name.startswith("xaxis") and axis.times[0] < axis.times[-1]:
            each["range"] = axis.times[[0, -1]].astype(str).tolist()
    return figure


def stacked(
    panels: Sequence[tuple[str, Sequence[Trace], dict[str, Any]]],
    stretches_ms: Sequence[Sequence[float]] = (),
    panel_px: int = _PANEL_PX,
) -> Figure:
    """Panels of a title, traces and y axis keys, on one axis of UTC. The page closes up the gaps between stretches."""
    height_px = len(panels) * (panel_px + _BETWEEN_PX) - _BETWEEN_PX
    data: list[Trace] = []
    layout: dict[str, Any] = _layout(height_px) | {"meta": {"stretches_ms": stretches_ms, "panel_px": panel_px}}
    for row, (title, traces, y_axis) in enumerate(panels):
        tag, top = _tag(row), 1 - row * (panel_px + _BETWEEN_PX) / height_px
        layout[f"xaxis{tag}"] = _GRID | {"type": "date", "anchor": f"y{tag}"} | ({"matches": "x"} if row else {})
        domain = [max(top - panel_px / height_px, 0), top]
        layout[f"yaxis{tag}"] = _GRID | {"anchor": f"x{tag}", "domain": domain, "exponentformat": "none"} | y_axis
        layout[f"legend{tag}"] = {"orientation": "h", "x": 1, "xanchor": "right", "y": top, "yanchor": "bottom"}
        layout[f"legend{tag}"] |= {"itemsizing": "constant", "bgcolor": "rgba(0,0,0,0)", "tracegroupgap": 0}
        layout["annotations"].append(_title(title, 0, top))
        data += [_placed(trace, tag) | {"legend": f"legend{tag}"} for trace in traces]
    return {"data": data, "layout": layout | {"showlegend": True}}


def grid(
    cells: Sequence[Plot],
    across: int,
    px: int,
    gutter: float = 0.06,
) -> Figure:
    """Plots side by side, each `px` high."""
    between_px = 90
    height_px = math.ceil(len(cells) / across) * (px + between_px) - between_px
    width = (1 + gutter) / across
    data: list[Trace] = []
    layout: dict[str, Any] = _layout(height_px) | {"showlegend": False}
    layout["meta"] = {"across": across, "cell_px": px, "gutter": gutter}  # from which a narrow page lays it out anew
    for number, (title, traces, x_axis, y_axis) in enumerate(cells):
        tag, left, top = _tag(number), number % across * width, 1 - number // across * (px + between_px) / height_px
        layout[f"xaxis{tag}"] = _GRID | {"anchor": f"y{tag}", "domain": [left, min(left + width - gutter, 1)]} | x_axis
        layout[f"yaxis{tag}"] = _GRID | {"anchor": f"x{tag}", "domain": [max(top - px / height_px, 0), top]} | y_axis
        layout["annotations"].append(_title(title, left, top))
        data += [_placed(trace, tag) for trace in traces]
    return {"data": data, "layout": layout}


def axis_title(text: str) -> dict[str, Any]:
    return {"title": {"text": text, "font": {"size": 12}, "standoff": 6}}


def log_axis(values: Array) -> dict[str, Any]:
    """Make a logarithmic axis with plain numbers on its ticks. Values within one decade get a linear axis from zero."""
    positive = values[values > 0]
    if not len(positive):
        return {}
    if positive.max() < 10 * positive.min():
        return {"rangemode": "tozero"}
    low, high = math.floor(np.log10(positive.min())), math.ceil(np.log10(positive.max()))
    steps = (1, 2, 5) if np.log10(positive.max() / positive.min()) < 2 else (1,)
    ticks = [float(f"{step}e{power}") for power in range(low, high + 1) for step in steps]
    return {"type": "log", "tickvals": ticks, "ticktext": [np.format_float_positional(t, trim="-") for t in ticks]}


def usual_range(values: Array) -> dict[str, Any]:
    """An axis that leaves out a few wild values, where they would flatten the rest."""
    finite = values[np.isfinite(values)]
    if len(finite) < _FEW_POINTS:
        return {}
    low, high = np.quantile(finite[:: 1 + len(finite) // 20_000], [0.01, 0.99]).tolist()
    width = high - low
    return {"range": [low - width / 2, high + width / 2]} if np.ptp(finite) > 4 * width > 0 else {}


def _layout(height_px: int) -> dict[str, Any]:
    return {
        "height": height_px + _MARGIN["t"] + _MARGIN["b"],
        "margin": _MARGIN,
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": DARK},
        "annotations": [],
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }


def _tag(number: int) -> str:
    return str(number + 1) if number else ""


def _placed(trace: Trace, tag: str) -> Trace:
    """Plotly reads tags in labels, and names come from users."""
    name = html.escape(trace.get("name", ""), quote=False)
    return {"type": "scatter", **trace, "name": name, "xaxis": f"x{tag}", "yaxis": f"y{tag}"}


def _title(text: str, x: float, y: float) -> dict[str, Any]:
    place = {"x": x, "y": y, "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom", "yshift": 3}
    return {"text": f"<b>{html.escape(text, quote=False)}</b>", "showarrow": False, "font": {"size": 13}, **place}


def _are_gaps(steps_ms: Array) -> Array:
    """Units that are polled in a burst make the median step tiny, so a short pause is a gap only if it is rare."""
    if not len(steps_ms):
        return np.zeros(0, dtype=bool)
    median_ms, long_ms = np.quantile(steps_ms, [0.5, 0.95])
    return steps_ms > max(GAP_STEPS * median_ms, min(2 * long_ms, _LONGEST_PAUSE_MS))


def _traces(axis: TimeAxis, lines: Sequence[Line]) -> list[Trace]:
    """A panel's curves share their rows, and so do its dots, so that the page stores their times once."""
    lines = [line for line in lines if np.isfinite(line.values).any()]
    picked = {
        dots: _rows(axis, alike, dots) for dots in (False, True) if (alike := [x for x in lines if x.dots == dots])
    }
    traces = []
    for line in lines:
        rows, breaks = picked[line.dots]
        values = np.where(breaks, np.nan, line.values[rows]).astype(np.float32)
        faint = np.zeros(len(rows), dtype=bool) if line.faint is None else line.faint[rows]
        lone = len(rows) < _FEW_POINTS or _specks(axis.time_ms[rows], values) > 0.05 * len(rows)
        trace = {"x": axis.times[rows], "name": line.name, "legendgroup": f"{html.escape(line.name)} {line.colour}"}
        trace |= {"mode": "markers" if line.dots else "lines+markers" if lone else "lines"}
        trace |= {"marker": {"size": 2.5 if len(rows) > _FEW_POINTS else 5, "color": line.colour}}
        trace |= {"line": {"width": 1.2, "color": line.colour}}
        parts = [(pale, np.where(faint == pale, values, np.float32("nan"))) for pale in (False, True)]
        for number, (pale, y) in enumerate(part for part in parts if np.isfinite(part[1]).any()):
            look = {"y": y, "opacity": 0.5 if pale else 1, "showlegend": len(lines) > 1 and not number}
            traces.append(trace | look | line.style)
    return traces


def _specks(time_ms: Array, values: Array) -> int:
    """The pieces that a curve cannot show: lone samples, and bursts that are narrower than a pixel."""
    first, stop = true_runs(np.isfinite(values)).T
    return int(np.sum(time_ms[stop - 1] - time_ms[first] <= np.ptp(time_ms) / _PIXELS))


def _rows(axis: TimeAxis, lines: Sequence[Line], dots: bool) -> tuple[Array, Array]:
    """The rows to draw, and among them the repeats that break a curve at a gap."""
    read = np.flatnonzero(np.any([np.isfinite(line.values) for line in lines], axis=0))
    buckets = _MOST_DOTS // 8 // len(lines) if dots else int(_BUCKETS / len(lines) ** 0.5)
    kept = np.arange(len(read))
    if len(read) > (_MOST_DOTS if dots else 3 * _BUCKETS):
        peaks = [thinned(line.values[read], max(buckets, 1)) for line in lines]
        # Highs and lows alone would look like two bands of dots.
        kept = np.unique(np.concatenate([*peaks, evenly(kept, _MOST_DOTS if dots else 0)]))
    if dots:
        return read[kept], np.zeros(len(kept), dtype=bool)
    ends = np.flatnonzero(_are_gaps(np.diff(axis.time_ms[read])) | (np.diff(axis.stretch[read]) > 0))
    kept = np.union1d(kept, np.r_[0, ends, ends + 1, len(read) - 1][: 2 * _MOST_BARS])
    places = np.unique(np.searchsorted(kept, ends, side="right"))
    return read[np.insert(kept, places, kept[places - 1])], np.insert(np.zeros(len(kept), dtype=bool), places, True)
