"""The result against what it was not made from, and against the simpler methods."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....mission.profile import GYRO_COLUMNS
from ....numerics.vectors import Array, dot_rows, unit_rows
from ...attitude.comparison import attitude_errors_deg
from ...summary import agreement, onboard_line
from ...wording import figures_of, sensor_label
from ..page import Marked, Section, Tile
from ..plots import AXIS_COLOURS, DARK, GREY, Line, Panel, log_axis, usual_range, xyz_lines
from .subject import Subject

_AGREEMENT_TONES = {"agrees": "good", "undecided": "weak", "disagrees": "bad"}


def checks_section(subject: Subject) -> Section | None:
    if not subject.track.known.any():
        return None
    parts = [part for part in (_held_out(subject), _onboard(subject), _gyro(subject)) if part]
    answer = "" if subject.summary.get("held_out") else "No sensor was held out and predicted from the others."
    answer += " There is no on-board attitude to compare with." * (not subject.summary.get("onboard_attitude"))
    return Section("Does other evidence agree?", name="checks", answer=answer.strip(), parts=parts)


def held_out_tile(checks: Sequence[Mapping[str, Any]]) -> Tile:
    """An undecided check counts neither for the result nor against it."""
    decided = [check["agrees"] for check in checks if check["agrees"] is not None]
    if not decided:
        return Tile("Held-out checks", "Undecided", "no prediction was sharp enough to fail")
    note = "sensors predicted by the others" + f"; {len(checks) - len(decided)} undecided" * (
        len(decided) < len(checks)
    )
    return Tile("Held-out checks", f"{sum(decided)} of {len(decided)} agree", note)


def methods_section(subject: Subject) -> Section | None:
    quaternions, rates = subject.vectors("q_{}", "xyzw"), subject.track.rate_deg_s
    field = unit_rows(subject.vectors("field_body_{}_nt"))
    across = rates - dot_rows(rates, field)[:, None] * field

    def angle_to_deg(pattern: str) -> Array:
        cosines = np.abs(dot_rows(quaternions, subject.vectors(pattern, "xyzw")))
        return 2 * np.degrees(np.arccos(np.minimum(cosines, 1)))

    angles_deg = {"TRIAD": angle_to_deg("triad_q_{}"), "Forward filter": angle_to_deg("filter_q_{}")}
    triad, bhur = subject.vectors("triad_exact_rate_{}_deg_s"), subject.vectors("bhur_chord_rate_{}_deg_s")
    differences = [
        ("Forward filter", "the same model, from earlier samples only", angles_deg["Forward filter"], "deg"),
        ("TRIAD", "the field and the Sun at one sample", angles_deg["TRIAD"], "deg"),
        ("TRIAD rate", "two TRIAD attitudes in a row", np.linalg.norm(triad - rates, axis=1), "deg/s"),
        ("Bhur rate", "two field readings; across the field only", np.linalg.norm(bhur - across, axis=1), "deg/s"),
    ]
    rows = [
        (name, source, f"{np.isfinite(values).sum():,}", f"{figures_of(np.nanmedian(values), 2)} {unit}")
        for name, source, values, unit in differences
        if np.isfinite(values).any()
    ]
    lines = [
        Line(name, np.where(values > 1e-3, values, np.nan), colour, dots=True)  # a log axis has no zero
        for (name, values), colour in zip(angles_deg.items(), (AXIS_COLOURS[0], DARK), strict=True)
    ]
    figure = subject.plot(
        Panel("Angle from the result, deg", lines, log_axis(np.concatenate([line.values for line in lines]))),
        Panel("TRIAD rate, deg/s", xyz_lines(triad, dots=True), usual_range(triad)),
        Panel("Bhur rate, deg/s", xyz_lines(bhur, dots=True), usual_range(bhur)),
    )
    text = "The result is the smoother's. These use the same readings, so they show what it gains, and do not check it."
    table = [("Method", "Made from", "Samples", "Median difference from the result"), *rows] if rows else []
    return Section("Simpler methods, compared", text, figure, table, name="methods") if figure else None


def _held_out(subject: Subject) -> Section | None:
    rows = [
        (
            sensor_label(check["sensor"], subject.columns),
            Marked(agreement(check), _AGREEMENT_TONES[agreement(check)]),
            f"{check['readings']:,}",
            "-" if check["correlation"] is None else f"{check['correlation']:.3f}",
            figures_of(check["rms"]),
            figures_of(check["expected_rms"]),
            check["unit"] or "",
        )
        for check in subject.summary.get("held_out") or ()
    ]
    header = ("Sensor", "Outcome", "Readings", "Correlation", "RMS miss", "Expected RMS", "Unit")
    text = (
        "Each kind of sensor is predicted from the attitude that the others give, with the calibration kept. It agrees "
        "if it misses by under three times the expected RMS, and follows the prediction's changes. It is undecided if "
        "a sensor that read nothing would have passed too. A wrong attitude seldom predicts one well."
    )
    return Section("Held-out sensors", text, table=[header, *rows]) if rows else None


def _onboard(subject: Subject) -> Section | None:
    if not (onboard := subject.summary.get("onboard_attitude")):
        return None
    turns_deg = attitude_errors_deg(subject.vectors("q_{}", "xyzw"), subject.vectors("onboard_q_{}", "xyzw"))
    angle_deg = np.linalg.norm(turns_deg, axis=1)
    sigma_deg = np.where(np.isfinite(angle_deg), subject.track.sigma_deg, np.nan)
    lines = [Line("Difference", angle_deg, DARK, True, subject.weak), Line("The result's sigma", sigma_deg, GREY)]
    figure = subject.plot(
        Panel("Angle between them, deg", lines, {"rangemode": "tozero"}),
        Panel("From the result to the on-board attitude, deg", xyz_lines(turns_deg, True, subject.weak)),
    )
    text = "It is never fitted. A constant offset about the body axes means that the two define those axes differently."
    return Section("The on-board attitude", text, figure, name="onboard", answer=onboard_line(onboard))


def _gyro(subject: Subject) -> Section | None:
    read, rates = subject.readings(GYRO_COLUMNS), subject.track.rate_deg_s
    if not np.isfinite(read + rates).any():
        return None
    names, fit = [subject.name_of(name) for name in GYRO_COLUMNS], subject.calibration.get("gyro", {})
    used = any(name in subject.summary["residuals"] for name in GYRO_COLUMNS)
    unbiased = read - (fit.get("bias_deg_s", 0) if used else 0)
    misses = subject.vectors("residual_gyro_{}_deg_s")
    if not np.isfinite(misses).any() and "to_body" in fit:
        misses = unbiased - rates @ np.array(fit["to_body"])
    if np.isfinite(misses).any():
        triples = zip(names, read.T, misses.T, AXIS_COLOURS, strict=True)
        panels = [
            Panel(f"{name}, deg/s", [Line("Read", values, colour, True), Line("From the result", values - miss, DARK)])
            for name, values, miss, colour in triples
        ]
        lines = [Line(*each, dots=True) for each in zip(names, misses.T, AXIS_COLOURS, strict=True)]
        if {"gyro.unit", "gyro.scale"} & subject.calibration.get("profile_changes", {}).keys():
            panels = []  # the telemetry is in the profile's unit, and the fit found another
        panels.append(Panel("Read less predicted, deg/s", lines, usual_range(misses)))
        answer = "The gyro differs from the result by {}, {} and {} deg/s RMS on its three axes."
        answer = answer.format(*(figures_of(_rms(miss), 2) for miss in misses.T))
    else:  # its mounting is not in the result, and only the total rate does without one
        total, result = np.linalg.norm(unbiased, axis=1), subject.track.total_rate_deg_s
        lines = [Line("Gyro", total, AXIS_COLOURS[2], dots=True), Line("Result", result, DARK, faint=subject.weak)]
        panels = [Panel("Total rate, deg/s", lines)]
        answer = f"The gyro's total rate differs from the result's by {figures_of(_rms(total - result), 2)} deg/s RMS."
    if used:
        text = "The gyro was fitted, and its bias allowed for. So this shows a misfit, but is no independent check."
    else:
        text = "The gyro was left out of the fit, so this is independent. Its own bias is part of the difference."
    return Section("The gyro", text, subject.plot(*panels), name="gyro", answer=answer)


def _rms(values: Array) -> float | None:
    return float(np.sqrt(np.nanmean(values**2))) if np.isfinite(values).any() else None
