"""Numbers, times and names as the pages and the terminal write them."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..mission.counts import counted as counted

_TLE_LINE = re.compile(r":?\n +([12] [0-9A-Z ]\d{4}.{62})")
_SENSORS = {
    "magnetometer": "Magnetometer",
    "mag": "Magnetometer",
    "gyro": "Gyro",
    "pd": "Sun sensor",
    "photodiodes": "Sun sensors",
    "uv": "UV sun sensor",
    "ir": "Horizon sensor",
    "panel": "Solar panel",
    "panels": "Solar panels",
    "time": "Clock",
}
_UNITS = {
    "a_m2_per_kg_m2": "A/kg",
    "kg_m2": "kg m²",
    "n_m_s_t2": "N m s/T²",
    "per_n_m_s": "",
    "per_deg_c": "1/°C",
    "deg_s": "deg/s",
    "rad_s": "rad/s",
    "n_m_s": "N m s",
    "a_m2": "A m²",
    "n_m": "N m",
    "deg": "deg",
    "nt": "nT",
    "s": "s",
}
_QUANTITIES = {  # the parameters whose keys do not say it
    "dark": "dark level",
    "turn_deg": "misalignment",
    "dipole_a_m2": "magnetic dipole",
    "sunlit_dipole_a_m2": "added dipole in sunlight",
    "dipole_a_m2_per_kg_m2": "dipole along the axis, over the inertia",
    "damping_n_m_s_t2": "eddy-current damping",
    "rod_strength": "rod strength factor",
    "rod_coercivity": "rod coercivity factor",
    "angular_loss": "loss at grazing incidence",
    "gain_per_deg_c": "temperature coefficient",
    "momentum_kg_m2": "rotor inertia",
    "momentum_per_n_m_s": "scale",
}


def figures_of(value: float | None, digits: int = 3) -> str:
    """Write a number to so many significant digits, never with an exponent, and a dash for no value."""
    if value is None or not math.isfinite(value):
        return "-"
    return _to_place(value, _leading_place(float(f"{value:.{digits}g}")) - digits + 1) if value else "0"


def to_sigma(value: float, sigma: float) -> str:
    """Write a number to the place of its sigma's second digit."""
    return _to_place(value, _leading_place(float(f"{sigma:.2g}")) - 1) if sigma > 0 else figures_of(value, 6)


def percent(part: float, whole: float) -> str:
    """Write a share in percent. Only none is 0 %, and only all is 100 %."""
    share = 100 * part / max(whole, 1e-300)
    return "under 1 %" if 0 < share < 1 else f"{min(round(share), 99 + (part >= whole))} %"


def percents(parts: Sequence[float]) -> list[str]:
    """Shares of their sum that add up to 100 %: the largest takes up what rounding leaves."""
    whole = [round(100 * part / sum(parts)) for part in parts]
    whole[int(np.argmax(parts))] += 100 - sum(whole)
    return [
        percent(each if 0 < each < 100 else 100 * part / sum(parts), 100)
        for each, part in zip(whole, parts, strict=True)
    ]


def duration(seconds: float) -> str:
    for unit, size_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:,.{1 if seconds < 10 * size_s else 0}f} {unit}"
    return f"{seconds:.0f} s"


def clock(instant: str | np.datetime64) -> str:
    """An ISO time to the second, for reading."""
    return str(instant)[:19].replace("T", " ")


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    """Return text with a full stop, and a capital unless it begins with a name such as mag_x or pass.tle."""
    first = text.partition(" ")[0]
    return (capitalised(text) if first.isalpha() else text) + "." * (not text.endswith((".", "?")))


def without_elements(text: str) -> tuple[str, str]:
    """A message without the TLE lines that it quotes, and those lines."""
    return _TLE_LINE.sub("", text), "\n".join(_TLE_LINE.findall(text))


def split_unit(key: str) -> tuple[str, str]:
    """Split a key into its name and unit, such as ("bias", "deg/s") from "bias_deg_s"."""
    suffix = next((suffix for suffix in _UNITS if key.endswith(f"_{suffix}")), None)
    return (key.removesuffix(f"_{suffix}"), _UNITS[suffix]) if suffix else (key, "")


def sensor_label(sensor: str, columns: Mapping[str, str]) -> str:
    """Name a sensor, such as "Sun sensor sun3" for pd_1: its kind, and the user's column where it has just one."""
    kind, number = re.fullmatch(r"(.*?)(?:_(\d+))?", sensor).groups()  # type: ignore[union-attr]
    own = [source for name, source in columns.items() if sensor in (name, split_unit(name)[0])]
    return f"{_SENSORS.get(kind, kind.replace('_', ' ').capitalize())} {own[0] if own else number or ''}".strip()


def quantity_label(key: str, columns: Mapping[str, str]) -> tuple[str, str]:
    """A parameter's name within its sensor, such as "bias_nt.x", in words; and its unit."""
    name, _, axis = key.rpartition(".") if re.search(r"\.([xyz]{1,2}|\d+)$", key) else (key, "", "")
    if name.startswith("nt_per_"):
        column = name.removeprefix("nt_per_")
        words, unit = f"field of {columns.get(column, column.removeprefix('aux_'))}", "nT/unit"
    else:
        words, unit = split_unit(name)
        words = _QUANTITIES.get(name, words.replace("_", " "))
    if words == "gain" and len(axis) == 2:
        words, axis = ("gain", axis[0]) if axis[0] == axis[1] else ("cross-coupling", axis)
    return f"{words}, {axis.upper()}" if axis else words, unit


def parameter_label(name: str, columns: Mapping[str, str]) -> str:
    """Name a parameter, such as "Sun sensor sun3: full scale" for "pd_1.full_scale"."""
    sensor, _, key = name.partition(".")
    words, unit = quantity_label(key, columns)
    return f"{sensor_label(sensor, columns)}: {words}" + (f" ({unit})" if unit else "")


def _leading_place(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _to_place(value: float, place: int) -> str:
    return f"{round(value, -place) + 0.0:,.{max(-place, 0)}f}"
