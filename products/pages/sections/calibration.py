"""The fitted parameters, by sensor."""

from typing import Any

from ...wording import capitalised, counted, figures_of, parameter_label, quantity_label, sensor_label, to_sigma
from ..page import Cell, Marked, Section
from .subject import Subject

Row = dict[str, Any]

_MOVED_SIGMAS, _FAR_SIGMAS = 1.0, 3.0  # of the prior
_SMALLER_UNITS = {"drag_moment_n_m": ("µN m", 1e6), "momentum_kg_m2": ("kg mm²", 1e6)}  # by the parameter's key
_HEADER = ("Parameter", "Value", "Sigma", "Prior", "Shift")


def calibration_section(subject: Subject) -> Section | None:
    calibration = subject.calibration
    sensors: dict[str, list[Row]] = {}
    for row in calibration["parameters"]:
        sensors.setdefault(row["name"].partition(".")[0], []).append(row)
    if not sensors or (calibration["method"] != "joint" and not any(map(_shown, calibration["parameters"]))):
        return None
    rows = calibration["parameters"]
    moved = [row for row in sorted(rows, key=_shift, reverse=True) if _moved(row)]
    unseen = sum(not _shown(row) for row in rows)
    answer = (
        f"Of {counted(len(rows), 'parameter')}, {len(moved)} moved from the prior, "
        f"{len(rows) - len(moved) - unseen} stayed within it, and the data does not show {unseen}."
    )
    if moved:
        answer += f" Furthest moved is {parameter_label(moved[0]['name'], subject.columns)}."
    text = (
        "Fitted together with the attitude."
        if calibration["method"] == "joint"
        else "Fitted to the field's magnitude alone."
    )
    text += " The attitude is weak, so do not rely on these." * (not subject.track.good.any())
    text += (
        f" The shift is from the prior value, in the prior's sigmas. One over {_MOVED_SIGMAS:g} counts as "
        f"moved, and those over {_FAR_SIGMAS:g} are marked: the profile did not allow for them."
    )
    parts = [_sensor_section(subject, sensor, own) for sensor, own in sensors.items()]
    return Section("Calibration", text, name="calibration", answer=answer, parts=parts, side_by_side=True)


def _sensor_section(subject: Subject, sensor: str, rows: list[Row]) -> Section:
    table = []
    unseen: dict[str, list[str]] = {}  # the axes of each quantity
    for row in rows:
        words, unit = quantity_label(row["name"].partition(".")[2], subject.columns)
        if _shown(row):
            table.append(_cells(row, capitalised(words), unit))
        else:
            quantity, _, axis = words.partition(", ")
            unseen.setdefault(quantity, []).append(axis)
    listed = "; ".join(f"{quantity} {', '.join(axes)}".strip() for quantity, axes in unseen.items())
    notes = [f"Not shown by the data: {listed}."] if unseen else []
    if len(channels := subject.sensors.get(sensor, [])) > 1:
        notes.insert(0, f"Columns {', '.join(map(subject.name_of, channels))}.")
    if sensor == "body" and table:
        notes.insert(0, "The motion shows the ratios of these. Their common scale rests on the priors.")
    if sensor.startswith("wheel"):
        notes.insert(0, "A vector along the spin axis, in body axes.")
    if magnet_nt := subject.calibration.get(sensor, {}).get("magnet_field_nt"):
        notes.append(f"The magnet alone would give a bias of ({'; '.join(f'{each:,.0f}' for each in magnet_nt)}) nT.")
    title = sensor_label(sensor, subject.columns)
    return Section(title, " ".join(notes), table=[_HEADER, *table] if table else [])


def _cells(row: Row, words: str, unit: str) -> list[Cell]:
    unit, factor = _SMALLER_UNITS.get(row["name"].split(".")[1], (unit, 1))
    value, sigma, prior, prior_sigma = (factor * row[key] for key in ("value", "sigma", "prior", "prior_sigma"))
    shift = f"{_shift(row):,.1f}"
    return [
        words + f" ({unit})".replace(" m", "\N{NO-BREAK SPACE}m") * bool(unit),
        to_sigma(value, sigma),
        figures_of(sigma, 2),
        f"{to_sigma(prior, prior_sigma) if prior else 0} ± {figures_of(prior_sigma, 2)}",
        Marked(shift, "weak") if _shift(row) > _FAR_SIGMAS else shift,
    ]


def _moved(row: Row) -> bool:
    return _shift(row) > _MOVED_SIGMAS


def _shown(row: Row) -> bool:
    return row["status"] == "fitted" or _moved(row)


def _shift(row: Row) -> float:
    return abs(row["value"] - row["prior"]) / row["prior_sigma"]
