"""A first profile from a table's header. What the header does not say is left for its user to fill in."""

import json
import re
from collections import Counter
from pathlib import Path

from ..mission.errors import InputError
from ..mission.sensors import DEG_S_PER, NANOTESLA_PER
from .files import read_input
from .sheets import HEADER_SEARCH_LINES, read_sheets

_MAGNETOMETER, _GYRO = r"mag|mtm|mgm|field|^b[\W_]*[xyz]", r"gyr|rate|omega|^w[\W_]*[xyz]"


def draft_profile(path: Path) -> str:
    sheets = read_sheets(path, read_input(path), lambda row: len(_axes(row, _MAGNETOMETER)), Counter())
    rows = ([cell.strip() for cell in row] for sheet in sheets for row in sheet[:HEADER_SEARCH_LINES])
    header = next((row for row in rows if _axes(row, _MAGNETOMETER)), None)
    if header is None:
        raise InputError(path, "has no three columns named like mag_x, mag_y and mag_z; write the profile by hand")
    times = [name for name in header if re.search(r"time|utc|epoch|date|^m?jd$|^t$", name, re.IGNORECASE)]
    dates = [name for name in times if name.lower() == "date"] if len(times) > 1 else []
    clock = next((name for name in times if name not in dates), None)
    lines = ["# Drafted from the table's header. Check every line.", f"name = {_quoted(path.stem)}"]
    lines += ["# norad_id = 12345   # picks this satellite from a catalogue of orbits", "", "[time]"]
    lines += [f"column = {_quoted(clock)}" if clock else '# column = "?"   # FILL IN']
    lines += [f"date_column = {_quoted(name)}" for name in dates]
    lines += ['# format = "gps"   # for numbers other than Unix time: gps, jd, mjd, spreadsheet or counter']
    used = [clock, *dates]
    for table, pattern, units in (("magnetometer", _MAGNETOMETER, NANOTESLA_PER), ("gyro", _GYRO, DEG_S_PER)):
        if columns := _axes(header, pattern):
            ending = (
                re.sub(r"[\W_]+", "/", columns[0].replace("\u00b5", "u").replace("\u03bc", "u")).rstrip("/").lower()
            )
            unit = next((unit for unit in units if ending.endswith(f"/{unit.lower()}")), None)
            lines += ["", f"[{table}]", f"columns = [{', '.join(map(_quoted, columns))}]"]
            lines += [f'unit = "{unit}"' if unit else f'# unit = "?"   # FILL IN: one of {", ".join(units)}']
            lines += ["# to_body = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]   # sensor axes to body axes"]
            used += columns
    lines += ["", f"# Columns not used: {', '.join(_quoted(name) for name in header if name and name not in used)}"]
    lines += [
        "# For each Sun sensor:",
        "# [[photodiodes]]",
        '# column = "?"',
        "# normal = [1, 0, 0]",
        "# full_scale = 1",
    ]
    return "\n".join(lines) + "\n"


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _axes(header: list[str], pattern: str) -> list[str]:
    """The first three names of a kind that differ only in x, y and z, or in 1, 2 and 3."""
    names = {name.strip().lower(): name for name in header if re.search(pattern, name.strip(), re.IGNORECASE)}
    for axes in ("xyz", "123"):
        for name in names:
            for place in (k for k, letter in enumerate(name) if letter == axes[0]):
                three = [name[:place] + axis + name[place + 1 :] for axis in axes]
                if all(each in names for each in three):
                    return [names[each] for each in three]
    return []
