"""A first profile from a table's headers and values. Guesses are marked, and what is unknown is commented out."""

import json
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from ..mission.errors import InputError
from ..mission.sensors import NANOTESLA_PER
from ..mission.sources import Time
from .content import read_content
from .sheets import read_sheets
from .tables import HEADER_SEARCH_ROWS, Table, read_table
from .units import field_ratio

_AXIS = re.compile(r"(?i)(?<=[^a-z])[xyz](?![a-z])|[xyz](?=$|[^a-z])|^[xyz](?=[^a-z]|mag|gyr)")
_MAGNETOMETER = r"(?i)mag|mtm|mgm|field|^b[^a-z]?[xyz]|^m[^a-z]?[xyz]"
_GYRO, _SUN, _TIME = (
    r"(?i)gyr|rate|omega|^w[^a-z]?[xyz]",
    r"(?i)sun|diode|^pd|css|^sol",
    r"(?i)time|utc|epoch|date|clock|jd|^t$",
)
_UNIT_WORDS = {"nt": "nT", "ut": "uT", "µt": "uT", "μt": "uT", "mt": "mT", "mg": "mG", "gauss": "G", "tesla": "T"}


def draft_profile(path: Path) -> str:
    headers = _headers(path)
    field = _triple(headers, _MAGNETOMETER)
    if not field:
        raise InputError(
            path, f"has no three columns that look like a magnetometer's, among: {', '.join(headers)[:300]}"
        )
    table = read_table(path, field)
    lines = [
        f"# Drafted from {_quoted(path.name)}. Check each guess; docs/profile.md describes every key.",
        f"name = {_quoted(path.name.partition('.')[0] or 'satellite')}",
        "# norad_id = 12345   # picks the satellite out of a catalogue of orbits",
        *_time_lines(headers, table),
        "",
        "[magnetometer]",
        f"columns = {_quoted(field)}",
        _unit_line(field, table),
        "# to_body = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]   # from its axes to the body's",
    ]
    if gyro := _triple([name for name in headers if name not in field], _GYRO):
        unit = "rad/s" if "rad" in gyro[0].lower() else "deg/s"
        named = re.search("rad|deg|dps", gyro[0], re.I)
        lines += [
            "",
            "[gyro]",
            f"columns = {_quoted(gyro)}",
            f'unit = "{unit}"' + ("" if named else "   # a guess: or rad/s"),
        ]
    for name in (name for name in headers if re.search(_SUN, name)):
        brightest = pd.Series(table.numbers(name)).quantile(0.995)
        if brightest > 0:
            lines += ["", "# Give its direction in body axes, then remove the marks.", "# [[photodiodes]]"]
            lines += [f"# column = {_quoted(name)}", "# normal = [0, 0, 1]", f"# full_scale = {brightest:.4g}"]
    lines += [
        "",
        "# Even a rough inertia helps a great deal, unless wheels or thrusters turn the satellite.",
        "# [body]",
    ]
    return "\n".join([*lines, "# inertia_kg_m2 = [[0.04, 0, 0], [0, 0.04, 0], [0, 0, 0.007]]", ""])


def _quoted(value: object) -> str:
    """JSON's strings and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").encode(errors="replace").decode()


def _headers(path: Path) -> list[str]:
    sheets = read_sheets(path, read_content(path), (), Counter())
    if isinstance(sheets, pd.DataFrame):
        return [str(name) for name in sheets.columns]
    rows = [[cell.strip() for cell in row if cell.strip()] for rows in sheets for row in rows[:HEADER_SEARCH_ROWS]]
    return max(rows, key=lambda row: sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in row), default=[])


def _triple(headers: list[str], pattern: str) -> list[str] | None:
    """The first three names that match and differ only in x, y and z, or in 1, 2 and 3."""
    for mark, axes in ((_AXIS, "xyz"), (re.compile(r"[123](?!\d)"), "123")):
        families: dict[str, dict[str, str]] = {}
        for name in (name for name in headers if re.search(pattern, name)):
            for match in mark.finditer(name):
                families.setdefault(name[: match.start()] + "*" + name[match.end() :], {})[match[0].lower()] = name
        for family in families.values():
            if len(family) == 3:
                return [family[axis] for axis in axes]
    return None


def _time_lines(headers: list[str], table: Table) -> list[str]:
    names = [name for name in headers if re.search(_TIME, name)] or headers[:1]
    clocks = [name for name in names if table.text(name)[:20].str.fullmatch(r"\d\d?:\d\d\S*( ?[APap][Mm])?").any()]
    dates = [name for name in names if name not in clocks]
    column, date_column = (clocks[0], dates[0]) if clocks and dates else (names[0], None)
    lines = [
        "",
        "[time]",
        f"column = {_quoted(column)}",
        *([f"date_column = {_quoted(date_column)}"] if date_column else []),
    ]
    try:
        times = table.times(column, Time(column=column, date_column=date_column))[0].dropna()
    except InputError as error:
        return [*lines, f"# TO DO: {_quoted(error.cause)}", "# day_first = true", "# epoch = 2000-01-01T00:00:00Z"]
    return lines + [
        f"# Read as {first:%Y-%m-%d %H:%M:%S} UTC onwards. If that is wrong, set zone, scale or format."
        for first in times.nsmallest(1)
    ]


def _unit_line(field: list[str], table: Table) -> str:
    words = [word for word in re.findall(r"[^\W\d_]+", field[0].lower()) if word in _UNIT_WORDS]
    if words:
        return f'unit = "{_UNIT_WORDS[words[-1]]}"   # from the header'
    readings = np.column_stack([table.numbers(name) for name in field])
    readings = readings[np.isfinite(readings).all(axis=1)]
    if not readings.any():
        raise InputError(table.path, f"has no readings in {', '.join(field)}")
    ratio = field_ratio(readings)[2]
    unit = min(NANOTESLA_PER, key=lambda unit: abs(math.log(ratio * NANOTESLA_PER[unit])))
    return f'unit = "{unit}"   # a guess from the size of the readings: one of {", ".join(NANOTESLA_PER)}'
