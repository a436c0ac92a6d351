"""An archive's index.html: what needs attention, the trends across passes, and a link to each report."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...mission.kinds import Trait, prefixes_with
from ...numerics.runs import runs_from
from ..advice import EARLIER_CALIBRATION
from ..pages.page import Banner, Cell, Lines, Link, Marked, Section, Tile, render_page
from ..pages.plots import COLOURS, DARK, TONE_COLOURS, Figure, Trace, stacked
from ..storage import files
from ..verdict import (
    NOT_USABLE,
    PROBABLY_USABLE,
    TONES,
    USABLE,
    Verdict,
    as_reason,
    field_line,
    is_unknown,
    judge,
    known_without_attitude,
)
from ..wording import capitalised, clock, counted, figures_of, percent, sentence, without_elements
from .store import CARRIED, OTHER_PROFILE, PASSES, TOGETHER, Entry
from .trends import KINDS, is_sound, misdated

_MISDATED = "Its date is in the future, or far from the other passes': check its clock."
_NOT_FROM_ZERO = ("bias_nt", "scale_percent", "full_scale", "gyro_bias_deg_s")
_CHANNELS = {"bias_nt": "mag_{}_nt", "residual_nt": "mag_{}_nt", "gyro_bias_deg_s": "gyro_{}_deg_s"}
_DARK_SHARE = 0.5  # of a pass in eclipse, from which that is named as a cause of its weakness
_ECLIPSE = "It is mostly in eclipse, where sun sensors and panels cannot fix the turn about the field."
_LATER_PASSES = "Later passes improve the calibration, and this one is then made again."
_BY_HAND = "To try that on one pass, run attpipe process on its folder, with --out."
_LONG_SILENCE = 3.0  # times the rest of the archive's span: such a gap is closed up in the trends


def render_index(
    entries: dict[str, Entry],
    flags: Sequence[dict[str, Any]],
    failed: Sequence[dict[str, Any]],
    *,
    last_run: str | None = None,
    plotly_path: str | None = None,
    warnings: Sequence[str] = (),
    error: str | None = None,
    overdue_h: float = 0.0,
) -> str:
    """`entries` are in time order, and `last_run` is an ISO time in UTC. `warnings` are that run's, and `error` is
    what stopped it. For `plotly_path` and `overdue_h`, see `render_page`."""
    astray = misdated(entries, last_run)
    dated = {name: entry for name, entry in entries.items() if name not in astray}
    verdicts = {name: judge(entry) for name, entry in entries.items()}
    sections = []
    if failed:
        rows: list[Sequence[Cell]] = [
            (Marked("failed", "bad"), each["file"], without_elements(each["cause"])[0]) for each in failed
        ]
        text = "Each run tries them again, until they are mended or taken out of the inbox."
        sections.append(
            Section("Files that failed", text, table=[("Status", "File", "Cause"), *rows], name="failed", is_list=True)
        )
    if others := [
        (_link(name), capitalised(each[OTHER_PROFILE])) for name, each in entries.items() if OTHER_PROFILE in each
    ]:
        text = (
            "Their body axes may not be the archive's, so they are left out of the trends, and in the dataset they are "
            "marked other_profile and are never good. Put their files in the inbox again, or delete their folders."
        )
        title = "Passes made with another profile"
        sections.append(
            Section(title, text, table=[("Pass", "Why it was kept"), *others], name=OTHER_PROFILE, is_list=True)
        )
    if astray:
        odd = [(_link(name), clock(entries[name]["start"])) for name in entries if name in astray]
        text = "They are dated in the future or far from the rest, and are left out of the trends. Check their clocks."
        sections.append(
            Section(
                "Passes that look mis-dated", text, table=[("Pass", "Start, UTC"), *odd], name="dates", is_list=True
            )
        )
    if flags:
        changes = [(_link(flag["pass"]), clock(flag["start"]), flag["text"]) for flag in reversed(flags)]
        table: list[Sequence[Cell]] = [("Pass", "Start, UTC", "Change"), *changes]
        sections.append(Section("Sudden changes", "Newest first.", table=table, name="changes", is_list=True))
    if figure := _trends({name: each for name, each in dated.items() if OTHER_PROFILE not in each}, flags):
        text = (
            "A point for each pass, against UTC; click one for its report. Hollow points are from mostly weak passes, "
            "and red rings mark sudden changes."
        )
        if any(entry["trends"].get("field_angle_deg") for entry in dated.values()):
            text += " The angle to the field is from the profile's magnet, or else from body +Z."
        sections.append(Section("Trends", text, figure, name="trends"))
    if entries:
        header = (
            "Pass",
            "Start, UTC",
            "Verdict",
            "Samples",
            "Good",
            "Eclipse",
            "Mode",
            "Rate, deg/s",
            "Sigma, deg",
            "Notes",
        )
        order = [*reversed(dated), *(name for name in entries if name in astray)]
        passes = [_row(name, entries[name], verdicts[name], name in astray) for name in order]
        text = "Newest first. The rate and the attitude's 1-sigma are medians."
        if again := sum(entry["calibration"] == TOGETHER for entry in entries.values()):
            text += f" {counted(again, 'pass was', 'passes were')} made again from a fit with other passes."
        sections.append(Section("Passes", text, table=[header, *passes], name="passes", is_list=True))
    lead = [f"Last run: {clock(last_run)} UTC."] if last_run else []
    banner = _banner(dated, verdicts, flags, failed)
    if error:
        stale = "Mend that, and run the job again. Until then, new passes are missing from this page."
        banner = Banner("bad", "needs attention", "The last run failed.", [without_elements(error)[0]], [stale])
    elif others:
        warnings = [*warnings, f"{counted(len(others), 'pass was', 'passes were')} made with another profile"]
    return render_page(
        f"Attitude archive of {[*entries.values()][-1]['mission']}" if entries else "Attitude archive",
        lead if entries else [*lead, "There is no pass yet."],
        sections,
        [sentence(warning) for warning in warnings],
        banner=banner,
        overdue_h=overdue_h if last_run else 0.0,
        tiles=_tiles(dated, verdicts),
        simulated=any(entry.get("simulated") for entry in entries.values()),
        plotly_path=plotly_path,
    )


def _banner(
    dated: dict[str, Entry], verdicts: dict[str, Verdict], flags: Sequence[dict[str, Any]], failed: Sequence[Any]
) -> Banner | None:
    """It turns on what can still be acted on: the failed files, and the latest pass."""
    if not dated:
        return Banner("bad", "needs attention", f"{counted(len(failed), 'file')} failed.") if failed else None
    name = [*dated][-1]
    latest, changes = verdicts[name], [f"{flag['text']}." for flag in flags if flag["pass"] == name]
    headline = f"{counted(len(failed), 'file')} failed. " * bool(failed)
    headline += f"The latest pass is {latest.level}" + ", and shows a sudden change" * bool(changes) + "."
    changes += ["The latest pass was made with another profile."] * (OTHER_PROFILE in dated[name])
    if not (failed or changes) and latest.level == USABLE:
        return Banner("good", "usable", headline)
    tone = "bad" if failed or latest.level == NOT_USABLE else "weak"
    known = [latest.headline] * _says_what_is_known(dated[name], latest)
    reasons = [*known, *changes, *[_ECLIPSE] * _is_weak_for_eclipse(dated[name], latest), *latest.reasons]
    return Banner(tone, "needs attention", headline, reasons, _advice(latest, dated[name]))


def _says_what_is_known(entry: Entry, verdict: Verdict) -> bool:
    """Whether the headline of a pass with few good samples has more to tell than their count."""
    return verdict.level == PROBABLY_USABLE or bool(known_without_attitude(entry["motion"]) or field_line(entry))


def _is_weak_for_eclipse(entry: Entry, verdict: Verdict) -> bool:
    poorly_observed = not {"uncertain", "ambiguous"}.isdisjoint(entry.get("weak") or ())
    has_optics = any(name.startswith(prefixes_with(Trait.SUN)) for name in entry.get("columns") or ())
    return (
        verdict.level != USABLE and poorly_observed and has_optics and (entry.get("eclipse_share") or 0) > _DARK_SHARE
    )


def _advice(verdict: Verdict, entry: Entry) -> list[str]:
    """The verdict's, which is written for `process`, as it applies to an archive."""
    advice = []
    for step in verdict.advice:
        if step == EARLIER_CALIBRATION:
            advice += [_LATER_PASSES, *[step] * (not _is_weak_for_eclipse(entry, verdict))]
        else:
            advice.append(f"{step} {_BY_HAND}" if "--ignore" in step else step)
    return advice


def _tiles(dated: dict[str, Entry], verdicts: dict[str, Verdict]) -> list[Tile]:
    if not dated:
        return []
    (name, latest), first = [*dated.items()][-1], next(iter(dated.values()))
    levels = [verdict.level for verdict in verdicts.values()]
    counts = (f"{levels.count(level):,} {level}" for level in TONES if level in levels)
    rate, known = latest["motion"].get("rate_deg_s"), known_without_attitude(latest["motion"])
    return [
        Tile("Latest pass", f"{clock(latest['start'])[:16]} UTC", name),
        Tile("Its mode", capitalised(_mode(latest)), known or ("" if rate is None else f"at {figures_of(rate)} deg/s")),
        Tile(f"Since {first['start'][:10]}", counted(len(verdicts), "pass", "passes"), ", ".join(counts)),
    ]


def _link(name: str) -> Link:
    return Link(name, f"{PASSES}/{name}/{files.REPORT}")


def _mode(entry: Entry) -> str:
    kind = entry["motion"]["kind"]
    if known_without_attitude(entry["motion"]):
        return "Sun's direction only"
    return "no attitude" if kind == "unknown" else kind + "?" * (not entry["quality"]["good"])


def _row(name: str, entry: Entry, verdict: Verdict, astray: bool) -> tuple[Cell, ...]:
    motion, samples = entry["motion"], sum(entry["quality"].values())
    known = known_without_attitude(motion)
    notes = [verdict.headline] * _says_what_is_known(entry, verdict) + [_MISDATED] * astray
    notes += ["Made with another profile."] * (OTHER_PROFILE in entry)
    notes += [_ECLIPSE] * _is_weak_for_eclipse(entry, verdict) + verdict.reasons
    if entry["calibration"] == TOGETHER:
        then, now = entry["first_result"]["good"], entry["quality"]["good"]
        gain = f", which took its good samples from {then:,} to {now:,}" * (now != then)
        notes.append(f"Made again from a fit with other passes{gain}.")
    elif entry["calibration"] != CARRIED and verdict.level != NOT_USABLE and not known:
        notes.append(f"Calibrated {entry['calibration']}.")
    notes += map(as_reason, entry["warnings"])
    return (
        _link(name),
        clock(entry["start"]),
        Marked(verdict.level, TONES[verdict.level]),
        f"{samples:,}",
        percent(entry["quality"]["good"], samples),
        "-" if entry.get("eclipse_share") is None else percent(entry["eclipse_share"], 1),
        _mode(entry),
        figures_of(None if known else motion.get("rate_deg_s")),
        "unknown" if is_unknown(motion) else figures_of(motion["attitude_sigma_deg"], 2),
        Lines(list(dict.fromkeys(notes))),
    )


def _trends(entries: dict[str, Entry], flags: Sequence[dict[str, Any]]) -> Figure | None:
    panels = []
    for key, kind in KINDS.items():
        all_series = sorted({series for entry in entries.values() for series in entry["trends"].get(key, {})})
        traces = []
        for number, series in enumerate(all_series):
            passes = {name: entry for name, entry in entries.items() if series in entry["trends"].get(key, {})}
            flagged = {flag["pass"] for flag in flags if (flag["kind"], flag["series"]) == (key, series)}
            traces += _traces(key, series, passes, flagged, COLOURS[number % len(COLOURS)] if series else DARK)
        # The axes' biases lie tens of microtesla apart, which would hide a step.
        title = f"{kind.label}{' less its median' if key == 'bias_nt' else ''}, {kind.unit}"
        y_axis = {} if key in _NOT_FROM_ZERO else {"rangemode": "tozero"}
        panels += [(title, traces, y_axis)] * bool(traces)
    return stacked(panels, _stretches_ms(_starts(entries).astype(float)), 115) if panels else None


def _starts(entries: dict[str, Entry]) -> np.ndarray:
    return np.array([entry["start"].rstrip("Z") for entry in entries.values()], dtype="datetime64[ms]")


def _stretches_ms(starts_ms: np.ndarray) -> list[list[float]]:
    """The two sides of a silence that would squash them, if there is one."""
    steps_ms = np.diff(starts_ms)
    if len(steps_ms) < 3 or steps_ms.max() <= _LONG_SILENCE * (steps_ms.sum() - steps_ms.max()):
        return []
    return [starts_ms[run][[0, -1]].tolist() for run in runs_from(np.array([steps_ms.argmax() + 1]), len(starts_ms))]


def _column_of(key: str, series: str, entry: Entry) -> str:
    """The magnetometer's and the gyro's series are stored by axis."""
    channel = _CHANNELS.get(key, "").format(series.lower())
    return (entry.get("columns") or {}).get(channel, series)


def _traces(key: str, series: str, passes: dict[str, Entry], flagged: set[str], colour: str) -> list[Trace]:
    names, times = list(passes), _starts(passes)
    values = np.array([entry["trends"][key][series][0] for entry in passes.values()], dtype=float)
    shown = values - np.median(values) * (key == "bias_nt")
    sound = [is_sound(entry) or not KINDS[key].needs_attitude for entry in passes.values()]
    rings = np.isin(names, list(flagged))
    points = {
        "x": times,
        "y": shown,
        "name": _column_of(key, series, [*passes.values()][-1]),
        "legendgroup": key + series,
        "showlegend": bool(series),
        "mode": "lines+markers",
        "line": {"width": 0.8, "color": colour},
        "marker": {"size": 6, "color": colour, "symbol": ["circle" if each else "circle-open" for each in sound]},
        "hovertext": [
            f"{html.escape(name)}: {figures_of(value, 5)}" for name, value in zip(names, values, strict=True)
        ],
        "hoverinfo": "text+name",
        "customdata": [_link(name).relative_path for name in names],
    }
    ring = {"size": 15, "color": TONE_COLOURS["bad"], "symbol": "circle-open", "line": {"width": 2}}
    marks = {"x": times[rings], "y": shown[rings], "mode": "markers", "marker": ring, "hoverinfo": "skip"}
    return [points, marks | {"showlegend": False, "legendgroup": key + series}]
