"""Each sensor's readings, and how the result fits them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....mission.kinds import Trait, prefixes_with
from ....numerics.vectors import Array, angle_rows_rad
from ...wording import figures_of, sensor_label, split_unit
from ..page import Section
from ..plots import (
    AXIS_COLOURS,
    COLOURS,
    DARK,
    GREY,
    Line,
    Panel,
    Plot,
    axis_title,
    evenly,
    grid,
    usual_range,
    xyz_lines,
)
from .subject import Subject

# Sensors with one column each are drawn together, by kind.
_TOGETHER = {"pd": "Sun sensors", "panel": "Solar panels", "wheel": "Wheels"}
_NOTES = {
    "panel": "Where all fall together in sunlight, the regulator is drawing less, and only their ratios are fitted.",
    "wheel": "Speeds are converted to rad/s. They drive the motion model, and so have no residuals.",
}
_MOST_LINES = 6  # in a panel, whose legend shares one row with its title
_SCATTER_POINTS = 1200
_BIN_DEG = 5
_ON_COSINE = 0.05  # of full scale
_ON_COSINE_SHARE = 0.25  # of a bin's readings; earthshine lifts the others


def sensors_section(subject: Subject) -> Section:
    parts = [
        Section(title, text, figure, name=name)
        for name, title, text, panels in _groups(subject)
        if (figure := subject.plot(*panels))
    ]
    text = "A residual is a reading less the model's prediction. A long pass is thinned for drawing, peaks kept."
    return Section("The sensors", text, name="sensors", parts=[*parts, *_cosines(subject)])


def _groups(subject: Subject) -> Iterator[tuple[str, str, str, list[Panel]]]:
    """A name, a heading, a note and panels for each sensor or kind. The gyro is among the checks."""
    groups: dict[str, list[str]] = {}
    for sensor, channels in subject.sensors.items():
        kind = re.sub(r"_\d+$", "", sensor)
        groups.setdefault(kind if kind in _TOGETHER else sensor, []).extend(channels)
    for name, channels in groups.items():
        title = "Coils" if name == "coil" else _TOGETHER.get(name) or sensor_label(name, subject.columns)
        if name == "magnetometer":
            yield name, title, "", _magnetometer(subject, channels)
        elif name.startswith("star_tracker"):
            yield name, title, "Its attitude is drawn as it was sent.", _tracker(subject, name, channels)
        elif name.startswith(prefixes_with(Trait.DIRECTION | Trait.SUN)):
            text = "The residuals are two angles, at right angles to each other, from the prediction to the reading."
            yield name, title, text, _direction(subject, name, channels)
        elif name != "gyro" or not subject.track.known.any():
            readings, residuals = subject.readings(channels), subject.vectors("residual_{}", channels)
            dots = not name.startswith(("wheel", "magnetometer"))
            panels = _panels(subject, "Readings", channels, readings, dots)
            yield (
                name,
                title,
                _NOTES.get(name, ""),
                panels + _panels(subject, "Residuals", channels, residuals, fitted=True),
            )


def _panels(
    subject: Subject, title: str, channels: list[str], values: Array, dots: bool = True, fitted: bool = False
) -> list[Panel]:
    """Draw the channels in as few panels as hold them, each of one unit."""
    panels = []
    units = [split_unit(channel)[1] for channel in channels]
    for unit in dict.fromkeys(units):
        alike = [number for number, each in enumerate(units) if each == unit]
        for first in range(0, len(alike), _MOST_LINES):
            some = alike[first : first + _MOST_LINES]
            names = [subject.name_of(channels[number]) for number in some]
            lines = [Line(*each, dots=dots) for each in zip(names, values[:, some].T, COLOURS, strict=False)]
            heading = title + f" of {names[0]}" * (len(some) == 1) + f", {unit}" * bool(unit)
            panels.append(Panel(heading, lines, usual_range(values[:, some]) if fitted else {}))
    return panels


def _magnetometer(subject: Subject, channels: list[str]) -> list[Panel]:
    def size_ut(field_nt: Array) -> Array:
        return np.linalg.norm(field_nt, axis=1) / 1000

    magnitudes = [
        Line("As read", size_ut(subject.readings(channels)), GREY, dots=True),
        Line("Calibrated", size_ut(subject.vectors("field_body_{}_nt")), AXIS_COLOURS[0], dots=True),
        Line("IGRF", size_ut(subject.vectors("igrf_gcrs_{}_nt")), DARK),
    ]
    residuals_nt = subject.vectors("mag_residual_{}_nt")
    return [
        Panel("Field magnitude, µT", magnitudes),
        *_panels(subject, "Residuals", channels, residuals_nt, fitted=True),
    ]


def _direction(subject: Subject, name: str, channels: list[str]) -> list[Panel]:
    readings, residuals_deg = subject.readings(channels), subject.vectors(f"residual_{name}_{{}}_deg", "uv")
    readings[~readings.any(axis=1)] = np.nan  # zeros mean no reading
    lines = [Line(*each, dots=True) for each in zip("UV", residuals_deg.T, COLOURS, strict=False)]
    return [
        *_panels(subject, "Readings", channels, readings),
        Panel("Residuals, deg", lines, usual_range(residuals_deg)),
    ]


def _tracker(subject: Subject, name: str, channels: list[str]) -> list[Panel]:
    quaternions, residuals_deg = subject.readings(channels), subject.vectors(f"residual_{name}_{{}}_deg")
    quaternions[~quaternions.any(axis=1) | (subject.readings([f"{name}_valid"])[:, 0] == 0)] = np.nan
    arcsec = 3600 * residuals_deg
    lines = xyz_lines(arcsec, dots=True)
    return [
        *_panels(subject, "Readings", channels, quaternions),
        Panel("Residuals, arcsec", lines, usual_range(arcsec)),
    ]


def _cosines(subject: Subject) -> list[Section]:
    sun_body = subject.track.in_body("Sun")
    lit = subject.track.best & subject.pointed & (subject.column("sunlit") > 0.99)
    cells: list[Plot] = []
    for name in subject.sensors:
        fit, readings = subject.calibration.get(name, {}), subject.readings([name])[:, 0]
        rows = np.flatnonzero(lit & np.isfinite(readings))
        if not (len(rows) and fit.get("full_scale") and "normal" in fit):
            continue
        rows = evenly(rows, _SCATTER_POINTS)
        angle_deg = np.degrees(angle_rows_rad(sun_body[rows], np.array(fit["normal"])))
        curve_deg = _where_the_cosine_holds_deg(angle_deg, readings[rows], fit)
        dots = {"x": angle_deg, "y": readings[rows], "mode": "markers", "marker": {"size": 3, "color": AXIS_COLOURS[2]}}
        curve = {"x": curve_deg, "y": _cosine(curve_deg, fit), "mode": "lines", "line": {"color": AXIS_COLOURS[0]}}
        x_axis = {"range": [0, 180], "dtick": 45} | axis_title("Angle to the Sun, deg")
        cells.append((subject.name_of(name), [dots | {"name": "Read"}, curve | {"name": "Cosine"}], x_axis, {}))
    text = (
        "Readings in sunlight (blue), in each column's own unit. The fitted cosine (orange) is drawn only where "
        "they follow it. Readings with the Sun out of view are earthshine."
    )
    across = 4 if len(cells) > 6 else 3
    return [Section("Response to the Sun", text, grid(cells, across, 170), name="cosines")] if cells else []


def _cosine(angle_deg: Array, fit: dict[str, Any]) -> Array:
    return fit.get("dark", 0) + fit["full_scale"] * np.cos(np.radians(angle_deg))


def _where_the_cosine_holds_deg(angle_deg: Array, readings: Array, fit: dict[str, Any]) -> Array:
    """Whole degrees up to the sensor's limit, NaN in the bins whose readings are off the curve, and beyond them."""
    bins = (angle_deg // _BIN_DEG).astype(int)
    near = np.abs(readings - _cosine(angle_deg, fit)) < _ON_COSINE * fit["full_scale"]
    holds = np.bincount(bins, near, 180) > _ON_COSINE_SHARE * np.bincount(bins, minlength=180)
    # A sensor that is dark at a wide angle meets the cosine again at its foot.
    failed = np.flatnonzero(~holds & (np.bincount(bins, minlength=180) > 0))
    holds[next((each for each in failed if holds[:each].any() or each * _BIN_DEG >= 60), len(holds)) :] = False
    if len(held := np.flatnonzero(holds)):
        holds[held[0] : held[-1]] = True  # the bins between are empty
    curve_deg = np.arange(fit.get("cosine_limit_deg") or 90)
    return np.where(holds[(curve_deg // _BIN_DEG).astype(int)], curve_deg, np.nan)


def readings_table(subject: Subject) -> list[tuple[str, ...]]:
    """Tabulate where each channel's readings went. The columns after the first count add up to it."""
    summary = subject.summary
    rejected = {cause: counts for cause, counts in summary["rejected"].items() if any(counts.values())}
    rows = []
    for sensor, channels in subject.sensors.items():
        # A star tracker is read as a quaternion and fitted as three angles, and a Sun vector is fitted as two.
        fitted = [name for name in summary["residuals"] if name.startswith(f"{sensor}_") and name not in channels]
        for name in fitted or channels:
            fit = summary["residuals"].get(name, {})
            read = int(np.isfinite(subject.readings([channels[0] if fitted else name])).sum())
            counts = [fit.get("readings", 0), *(each.get(name, 0) for each in rejected.values())]
            counts = [read, *counts, max(read - sum(counts), 0)]
            rms = f"{figures_of(fit['rms'])} {split_unit(name)[1]}".strip() if fit else ""
            label = subject.name_of(name) if not fitted else split_unit(name.removeprefix(f"{sensor}_"))[0].upper()
            rows.append((label, sensor_label(sensor, {}), *(f"{count:,}" for count in counts), rms))
    causes = [cause.replace("_", " ").capitalize() for cause in rejected]
    return [("Column", "Sensor", "Readings", "Compared", *causes, "Other", "RMS residual"), *rows]
