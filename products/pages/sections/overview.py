"""When there is an attitude, of what quality, and in which mode."""

import numpy as np

from ....estimation.motion import IN_WORDS
from ...attitude.modes import MODES
from ...attitude.track import median_of
from ...summary import named_axis
from ...verdict import TONES, UNKNOWN_DEG, level_of, tolerance_words
from ...wording import capitalised, clock, counted, duration, figures_of, percent
from ..page import Cell, Marked, Section, Span
from ..plots import DARK, GREY, TONE_COLOURS, spanning, stacked
from .subject import Arc, Subject

_MODE_COLOURS = ("#2b6cb0", "#7fd1d1", "#7a5c3e", "#d55e00", "#b5508b", "#8fb9a8", "#5b3fa8", "#46607a", "#c9cfd8")
_PROBABLE_COLOUR = "#a9c25d"  # between those of good and weak
_MOST_ARCS = 2000  # in the table


def overview_section(subject: Subject) -> Section:
    axis, track, sunlit = subject.axis, subject.track, subject.column("sunlit")
    mode_row = "Mode" if track.good.any() else "Mode?"
    bars = [
        ("Good", track.good, "Quality", TONE_COLOURS["good"]),
        (f"Weak, but probably {tolerance_words(subject.summary)}", subject.probable, "Quality", _PROBABLE_COLOUR),
        ("Weak", subject.weak & ~subject.probable, "Quality", TONE_COLOURS["weak"]),
        ("No attitude", ~track.known, "Quality", TONE_COLOURS["bad"]),
        *((mode, subject.in_modes(number), mode_row, _MODE_COLOURS[number]) for number, mode in enumerate(MODES)),
        ("In eclipse", sunlit < 0.5, "Eclipse", GREY),
    ]
    bars = [(capitalised(name), mask, row, colour) for name, mask, row, colour in bars if mask.any()]
    rows = list(dict.fromkeys(row for _, _, row, _ in bars))
    y_axis = {"type": "category", "categoryarray": rows, "range": [len(rows) - 0.5, -0.5], "fixedrange": True}
    y_axis |= {"showgrid": False, "showline": False, "tickfont": {"color": DARK, "size": 12}}
    stretches_ms = axis.stretches_ms()
    figure = stacked([("", [axis.bar(*bar) for bar in bars], y_axis)], stretches_ms, 26 * len(rows))
    text = "Times are UTC. Drag across any plot to zoom them all, and double-click to return."
    if stretches_ms:
        covered = duration(np.ptp(stretches_ms, axis=1).sum() / 1000)
        text += (
            f" The data covers {covered} in {len(stretches_ms):,} stretches, and the gaps between them are closed up."
        )
    parts = [_arcs_section(subject)] if subject.arcs else []
    return Section("When, and in which mode?", text, spanning(figure, axis), name="overview", parts=parts)


def _arcs_section(subject: Subject) -> Section:
    arcs, quality = subject.arcs, subject.summary["quality"]
    header: list[Cell] = [
        "Arc",
        "Start, UTC",
        "Length",
        "Samples",
        "Good",
        "Mode",
        "Steady axis",
        "Rate, deg/s",
        "Sigma, deg",
        "Motion model",
    ]
    shown = sorted(sorted(arcs, key=lambda arc: -len(arc.rows))[:_MOST_ARCS], key=lambda arc: arc.rows[0])
    rows = [_row(subject, arc) for arc in shown]
    filled = [number for number in range(len(header)) if any(row[number] for row in rows)]
    text = f"{counted(len(arcs), 'arc')} with {counted(quality['good'] + quality['weak'], 'sample')}"
    text += f"; {counted(quality['none'], 'other has', 'others have')} no attitude." if quality["none"] else "."
    text += f" The {len(shown):,} longest are listed." * (len(shown) < len(arcs))
    text += " An arc is a run of attitude with no gap or jump."
    text += " Click one to open it in every plot." * (len(arcs) > 1)
    return Section("", text, table=[[row[number] for number in filled] for row in (header, *rows)])


def _row(subject: Subject, arc: Arc) -> list[Cell]:
    track, (start_ms, end_ms) = subject.track, subject.axis.time_ms[arc.rows[[0, -1]]].tolist()
    good = arc.rows[track.good[arc.rows]]
    best = arc.best_rows
    sigma_deg, axis = float(np.median(track.sigma_deg[best])), arc.motion.axis_body
    return [
        Span(f"Arc {arc.number}", start_ms, end_ms),
        clock(subject.axis.times[arc.rows[0]]),
        duration((end_ms - start_ms) / 1000),
        f"{len(arc.rows):,}",
        Marked(percent(len(good), len(arc.rows)), TONES[level_of(len(good), len(arc.rows))]),
        arc.motion.kind + "?" * (not len(good)),
        named_axis(axis.tolist())[0] if axis is not None and len(good) else "",
        figures_of(median_of(np.linalg.norm(track.rate_deg_s[best], axis=1))),
        figures_of(sigma_deg, 2) if sigma_deg <= UNKNOWN_DEG or subject.probable[best].mean() > 0.5 else "unknown",
        IN_WORDS.get(arc.model, arc.model.replace("_", " ")),
    ]
