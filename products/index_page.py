"""An archive's index.html: what needs attention, the trends across passes, and a link to each report."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from . import files
from .archive import PASSES, Entry
from .page import Link, Section, render_page
from .plots import AXIS_COLOURS, DARK, stacked_panels, styled
from .trends import KINDS, is_sound

_COLOURS = (*AXIS_COLOURS, "#b5508b", "#d99400", "#56b4e9", "#7a5c3e", "#6b7280")
_ALERT = "#c81e1e"


def render_index(entries: dict[str, Entry], flags: Sequence[dict[str, Any]], failed: Sequence[dict[str, Any]]) -> str:
    """`entries` are in time order."""
    sections = []
    if failed:
        rows = [(each["file"], each["cause"]) for each in failed]
        text = "Each run tries them again, until they are mended or taken out of the inbox."
        sections.append(Section("Files that failed", text, table=[("File", "Cause"), *rows]))
    if flags:
        changes = [(_link(flag["pass"]), flag["start"], flag["text"]) for flag in reversed(flags)]
        sections.append(Section("Sudden changes", "Newest first.", table=[("Pass", "Start", "Change"), *changes]))
    if not entries:
        return render_page("Attitude archive", ["There is no pass yet."], sections)
    text = (
        "A point for each pass; click one for its report. Hollow points are from passes that are mostly weak, and red "
        "rings mark sudden changes. The angle is from the profile's magnet, or from body +Z if it has none."
    )
    header = ("Pass", "Start", "Samples", "Good", "Motion", "Rate, deg/s", "Sigma, deg", "Calibration", "Warnings")
    sections += [
        Section("Trends", text, _trends(entries, flags)),
        Section("Passes", "Newest first.", table=[header, *(_row(*item) for item in reversed(entries.items()))]),
    ]
    latest = list(entries.values())[-1]
    return render_page(f"Attitude archive of {latest['mission']}", _lead(entries, flags, failed), sections)


def _lead(entries: dict[str, Entry], flags: Sequence[dict[str, Any]], failed: Sequence[dict[str, Any]]) -> list[str]:
    passes = list(entries.values())
    motion, end = passes[-1]["motion"], max(entry["end"] for entry in passes)
    lines = [f"{_counted(len(passes), 'pass', 'passes')} from {passes[0]['start']} to {end}."]
    if motion["kind"] == "unknown":
        lines.append("The latest has no attitude.")
    else:
        verb = "was" if is_sound(passes[-1]) else "may have been"
        lines.append(f"In the latest, the satellite {verb} {motion['kind']}, at {motion['rate_deg_s']:.3g} deg/s.")
    counts = [
        (len(failed), "file failed", "files failed"),
        (len({flag["pass"] for flag in flags}), "pass shows a sudden change", "passes show a sudden change"),
        (sum(not is_sound(entry) for entry in passes), "pass is not mostly good", "passes are not mostly good"),
    ]
    return [*lines, ("; ".join(_counted(*each) for each in counts if each[0]) or "Nothing needs attention") + "."]


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def _link(name: str) -> Link:
    return Link(name, f"{PASSES}/{name}/{files.REPORT}")


def _row(name: str, entry: Entry) -> tuple[str | Link, ...]:
    motion, samples = entry["motion"], sum(entry["quality"].values())
    numbers = [f"{motion[key]:.3g}" if key in motion else "" for key in ("rate_deg_s", "attitude_sigma_deg")]
    counts = f"{samples:,}", f"{100 * entry['quality']['good'] // samples} %"
    kind = "no attitude" if motion["kind"] == "unknown" else motion["kind"]
    return (
        _link(name),
        entry["start"],
        *counts,
        kind,
        *numbers,
        entry["calibration"],
        str(len(entry["warnings"]) or ""),
    )


def _trends(entries: dict[str, Entry], flags: Sequence[dict[str, Any]]) -> go.Figure:
    kinds = {key: kind for key, kind in KINDS.items() if any(entry["trends"].get(key) for entry in entries.values())}
    # The axes' biases lie tens of microtesla apart, which would hide a step.
    titles = [
        f"{kind.label}{' less its median' if key == 'bias_nt' else ''}, {kind.unit}" for key, kind in kinds.items()
    ]
    figure = stacked_panels(titles)
    for row, key in enumerate(kinds, 1):
        all_series = sorted({series for entry in entries.values() for series in entry["trends"].get(key, {})})
        for number, series in enumerate(all_series):
            passes = {name: entry for name, entry in entries.items() if series in entry["trends"].get(key, {})}
            flagged = {flag["pass"] for flag in flags if (flag["kind"], flag["series"]) == (key, series)}
            colour = _COLOURS[number % len(_COLOURS)] if series else DARK
            figure.add_traces(_traces(key, series, passes, flagged, colour, f"legend{row + 1}"), row, 1)
        if key not in ("bias_nt", "scale_percent"):
            figure.update_yaxes(rangemode="tozero", row=row, col=1)
    return styled(figure, height=90 + 190 * len(kinds))


def _traces(
    key: str, series: str, passes: dict[str, Entry], flagged: set[str], colour: str, legend: str
) -> list[go.Scatter]:
    names, times = list(passes), np.array([entry["start"].rstrip("Z") for entry in passes.values()])
    values = np.array([entry["trends"][key][series][0] for entry in passes.values()])
    shown = values - np.median(values) * (key == "bias_nt")
    sound = [is_sound(entry) or not KINDS[key].needs_attitude for entry in passes.values()]
    rings = np.isin(names, list(flagged))
    shared = {"legend": legend, "legendgroup": legend + series}
    points = go.Scatter(
        x=times,
        y=shown,
        name=html.escape(series),
        showlegend=bool(series),
        mode="lines+markers",
        line={"width": 0.8, "color": colour},
        marker={"size": 6, "color": colour, "symbol": ["circle" if each else "circle-open" for each in sound]},
        hovertext=[f"{html.escape(name)}: {value:.6g}" for name, value in zip(names, values, strict=True)],
        hoverinfo="text+name",
        customdata=[_link(name).relative_path for name in names],
        **shared,
    )
    ring = {"size": 15, "color": _ALERT, "symbol": "circle-open", "line": {"width": 2}}
    marks = go.Scatter(x=times[rings], y=shown[rings], mode="markers", marker=ring, hoverinfo="skip", showlegend=False)
    return [points, marks.update(shared)]
