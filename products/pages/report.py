"""report.html: a verdict, the operator's questions, and then the evidence."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..contents import Contents
from ..summary import axis_line, modes_line
from ..verdict import PROBABLE, TONES, as_reason, is_unknown, judge, known_without_attitude, tolerance_words
from ..wording import capitalised, clock, counted, duration, figures_of, parameter_label, sentence
from .page import Banner, Section, Tile, render_page
from .sections.calibration import calibration_section
from .sections.checks import checks_section, held_out_tile, methods_section
from .sections.inputs import inputs_section
from .sections.instruments import instruments_section
from .sections.motion import accuracy_section, pointing_section, rate_section
from .sections.overview import overview_section
from .sections.sensors import sensors_section
from .sections.subject import Subject
from .sections.sun import sun_section

if TYPE_CHECKING:
    import plotly.graph_objects as go

_SECTIONS = (
    overview_section,
    sun_section,
    pointing_section,
    instruments_section,
    rate_section,
    accuracy_section,
    checks_section,
    sensors_section,
    calibration_section,
    methods_section,
    inputs_section,
)


def render_report(result: Contents, plotly_path: str | None = None) -> str:
    """One file, unless `plotly_path` leads from the report to a copy of `page.plotly_script()`."""
    subject, summary = Subject(result), result.summary
    verdict = judge(summary)
    names = [each["name"] for each in summary["inputs"]]
    title = f"Attitude of {summary['mission']}" + (f": {names[0]}" if names else "")
    length = duration(np.ptp(subject.axis.time_ms) / 1000)
    span = f"{clock(summary['start'])} to {clock(summary['end'])} UTC"
    findings = summary.get("findings") or []
    quoted = [*verdict.reasons, *verdict.advice]
    others = [each for each in summary["warnings"] if as_reason(each) not in quoted or "\n" in each]
    return render_page(
        title + f" and {len(names) - 1} more" * (len(names) > 1),
        [f"{span} ({length}), {counted(summary['samples'], 'sample')}"],
        _sections(subject),
        [_in_the_users_names(warning, subject) for warning in others if warning not in findings],
        banner=Banner(TONES[verdict.level], verdict.level, verdict.headline, verdict.reasons, verdict.advice),
        tiles=_tiles(summary),
        findings=[_in_the_users_names(finding, subject) for finding in findings],
        suggested_file=summary.get("suggested_file") or "",
        simulated=bool(summary.get("simulated")),
        plotly_path=plotly_path,
    )


def figures(result: Contents) -> dict[str, "go.Figure"]:
    """The report's plots by name, in its order. Those that a result has no data for are absent."""
    import plotly.graph_objects as go

    parts = [part for section in _sections(Subject(result)) for part in section.walk()]
    return {part.name: go.Figure(part.figure).update_layout(template="none") for part in parts if part.figure}


def _sections(subject: Subject) -> list[Section]:
    return [section for build in _SECTIONS if (section := build(subject))]


def _tiles(summary: Mapping[str, Any]) -> list[Tile]:
    motion, doubt = summary["motion"], "" if summary["quality"]["good"] else "?"
    if motion["kind"] == "unknown" or known_without_attitude(motion):
        return _tiles_without_attitude(motion)
    detail = modes_line(motion) if motion["kind"] == "manoeuvring" else axis_line(motion)
    kind = capitalised(motion["kind"])
    sigma = "Unknown" if is_unknown(motion) else f"± {figures_of(motion['attitude_sigma_deg'], 2)} deg{doubt}"
    basis = "from weak samples" if doubt else "median of the good samples"
    rate, rate_note = "Unknown", "each sample stands alone"
    if motion["rate_deg_s"] is not None:
        rate = f"{figures_of(motion['rate_deg_s'])} deg/s{doubt}"
        rate_note = f"± {figures_of(motion['rate_sigma_deg_s'], 2)} deg/s; {basis}"
    tiles = [
        Tile("Mode", kind + doubt, basis if doubt else detail),
        Tile("Rate", rate, rate_note),
        Tile("Attitude", sigma, basis if is_unknown(motion) else f"1-sigma; {basis}"),
    ]
    if doubt and (motion.get("probability") or 0) >= PROBABLE:
        chance = f"a median probability of {min(round(100 * motion['probability']), 99)} %"
        tiles[-1] = Tile("Attitude", f"Probably {tolerance_words(summary)}", chance)
    if checks := summary.get("held_out"):
        tiles.append(held_out_tile(checks))
    elif checks is not None:
        tiles.append(Tile("Held-out checks", "None", "no sensor could be spared to check the rest"))
    if (onboard := summary.get("onboard_attitude")) and not doubt:  # else the difference may well be ours
        tiles.append(Tile("On-board attitude", f"{figures_of(onboard['rms_deg'], 2)} deg off", "RMS, from this result"))
    return tiles


def _tiles_without_attitude(motion: Mapping[str, Any]) -> list[Tile]:
    kinds = (
        ("sun_sigma_deg", "The Sun's direction", "± {} deg", "median 1-sigma, in body axes"),
        ("sun_rate_deg_s", "Rate across the Sun", "{} deg/s", "median"),
        ("spin_rate_deg_s", "Spin", "{} deg/s", "from the period of the light"),
        ("rate_across_field_deg_s", "Rate across the field", "{} deg/s", "median; it rests on a rough bias"),
    )
    return [
        Tile(name, text.format(figures_of(motion[key], 2)), note) for key, name, text, note in kinds if motion.get(key)
    ]


def _in_the_users_names(warning: str, subject: Subject) -> str:
    """Some warnings begin with a telemetry column or a parameter, under attpipe's name for it."""
    name, _, rest = warning.partition(" ")
    if any(row["name"] == name for row in subject.calibration["parameters"]):
        plain = re.sub(r"\d[\d.]*e[-+]\d+", lambda number: f"{float(number[0]):,.12f}".rstrip("0").rstrip("."), rest)
        return sentence(f"{parameter_label(name, subject.columns)} {plain}")
    if warning.startswith(tuple(f"{column} " for column in subject.columns.values())):
        return f"{warning}."
    if name in subject.columns:
        return f"{subject.columns[name]} {rest}."
    return warning if "\n" in warning else sentence(warning)
