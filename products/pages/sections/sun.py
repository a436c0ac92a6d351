"""The Sun's direction and the rate across it, for a pass whose attitude is mostly not known."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...summary import spin_words, sun_line
from ...wording import clock, counted, figures_of, sensor_label, to_sigma
from ..page import Cell, Section
from ..plots import DARK, Line, Panel, log_axis, xyz_lines
from .subject import Subject

_ROUGH_DEG = 20.0  # directions with a larger sigma are drawn pale
_MOST_ROWS = 50
_STATES = {"dark": "never lit", "no_normal": "has no normal", "misfit": "fits no direction", "used": "used"}


def sun_section(subject: Subject) -> Section | None:
    if not (sun := subject.summary.get("sun")):
        return None
    sigma_deg = subject.column("sun_body_sigma_deg")
    panels = [
        Panel(
            "The Sun's direction in body axes", xyz_lines(subject.vectors("sun_body_{}"), faint=sigma_deg > _ROUGH_DEG)
        ),
        Panel("Rate across the Sun, deg/s", [Line("Rate", subject.column("sun_rate_deg_s"), DARK, dots=True)]),
    ]
    if np.isfinite(sigma_deg).any():
        panels.insert(1, Panel("Its sigma, deg", [Line("Sigma", sigma_deg, DARK, dots=True)], log_axis(sigma_deg)))
    text = (
        f"Grey bands are eclipses, and directions with a sigma over {_ROUGH_DEG:g} deg are pale. A turn about the Sun "
        "does not move it, so the whole rate may be higher. Rates and periods assume under half a turn between samples."
    )
    parts = [_stretches(sun), *([_faces(sun, subject)] if sun["faces"] else []), *_eclipses(sun)]
    answer = sun_line(subject.summary) or "Unknown: the readings do not fix it."
    return Section("Where was the Sun?", text, subject.plot(*panels), name="sun", answer=answer, parts=parts)


def _stretches(sun: Mapping[str, Any]) -> Section:
    rows: list[list[Cell]] = [["Start, UTC", "Directions", "Sigma, deg", "Rate across, deg/s", "Quartiles", "Spin"]]
    for each in sun["stretches"][:_MOST_ROWS]:
        low, median, high = map(figures_of, each["rate_quartiles_deg_s"] or [None] * 3, [2] * 3)
        counts = [clock(each["start"]), f"{each['samples']:,}", figures_of(each["sigma_deg"], 2)]
        spin = spin_words(each["spin"]) if each["spin"] else "no steady period shows"
        rows.append([*counts, median, f"{low} to {high}" * (median != "-"), spin])
    return Section("Each stretch of data", _first_of(sun["stretches"]), table=rows)


def _faces(sun: Mapping[str, Any], subject: Subject) -> Section:
    rows: list[list[Cell]] = [["Face", "State", "Full scale", "Sigma"]]
    for face in sun["faces"]:
        sigma = face.get("full_scale_sigma")
        scale = [to_sigma(face["full_scale"], sigma), figures_of(sigma, 2)] if sigma else ["", ""]
        state = f"dark from {clock(face['dark_from'])}" if "dark_from" in face else _STATES[face["state"]]
        rows.append([sensor_label(face["name"], subject.columns), state, *scale])
    return Section("The faces", "A full scale is the reading when facing the Sun, in the column's unit.", table=rows)


def _eclipses(sun: Mapping[str, Any]) -> list[Section]:
    rows: list[list[Cell]] = [[clock(first), clock(last)] for first, last in sun["eclipses"][:_MOST_ROWS]]
    title, header = counted(len(sun["eclipses"]), "eclipse"), ["First dark sample, UTC", "Last dark sample, UTC"]
    return [Section(title, _first_of(sun["eclipses"]), table=[header, *rows])] if rows else []


def _first_of(listed: list[Any]) -> str:
    return f"The first {_MOST_ROWS} are listed; summary.json has them all." * (len(listed) > _MOST_ROWS)
