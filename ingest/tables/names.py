"""Headers and units, in their many spellings."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from ...mission.sensors import DEG_S_PER, NANOTESLA_PER


class Unit(NamedTuple):
    name: str
    quantity: str
    size: float  # in the quantity's unit of size 1


_SIZES: dict[str, dict[str, float]] = {
    "field": NANOTESLA_PER | {"pT": 1e-3},
    "rate": DEG_S_PER | {"mdeg/s": 1e-3, "mrad/s": DEG_S_PER["rad/s"] / 1e3},
    "angle": {"deg": 1, "rad": math.degrees(1)},
    "length": {"km": 1, "m": 1e-3},
    "momentum": {"Nms": 1, "mNms": 1e-3},
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "days": 86_400},
    "current": {"A": 1, "mA": 1e-3, "uA": 1e-6},
    "voltage": {"V": 1, "mV": 1e-3, "uV": 1e-6},
    "power": {"W": 1, "mW": 1e-3, "uW": 1e-6},
    **{name: {name: 1} for name in ("counts", "degC", "K", "%", "lux", "Am2")},
}
UNITS = {name: Unit(name, quantity, size) for quantity, sizes in _SIZES.items() for name, size in sizes.items()}
_SPELLINGS = {name.lower().replace("/", ""): name for name in UNITS} | {"c": "degC", "dps": "deg/s", "mdps": "mdeg/s"}
_SPELLINGS |= dict.fromkeys(("count", "lsb", "adu", "dn", "adc"), "counts") | {"gs": "G", "mgs": "mG", "gamma": "nT"}
_WORDS = {"[µμ]|micro": "u", "milli": "m", "nano": "n", "kilo": "k", "teslas?": "t", "gauss": "g", "met(er|re)s?": "m"}
_WORDS |= {
    "[°º]|degrees?": "deg",
    "radians?": "rad",
    "sec(ond)?s?": "s",
    r"per|[\s/_*·]|(?<=s)\^?-1": "",
    r"\^2|²": "2",
}
_NOTE = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\)|(\{.*\}))")
SENSOR_TITLE = re.compile(r"(?i)(?<![a-z])(mag|mtm|gyr|rate|sun|acc|wheel|pos|gps|star(?!t))[a-z]*\d?")
_TIME_WORD = re.compile(r"(?i)time(?!out|r)|date|stamp|utc|epoch|clock|(?<![a-z])(m?jd|t|ts|met|obt|unix)(?![a-z])")


@lru_cache(65_536, typed=True)
def column_key(name: object) -> str:
    return re.sub(r"[\s_#]+", "", str(name)).strip("'\"").casefold()


@lru_cache(65_536, typed=True)
def loose_key(name: object) -> str:
    """The same for mag_x, mag.x, mag/x and mag[x]."""
    return re.sub(r"[./\[\]]", "", column_key(name))


def is_time_name(name: str) -> bool:
    return bool(_TIME_WORD.search(name[:80]))


@lru_cache(4096)
def parse_unit(spelling: str) -> Unit | None:
    spelling = spelling[:40].strip(" []()").lower()
    for word, short in _WORDS.items():
        spelling = re.sub(word, short, spelling)
    return UNITS.get(_SPELLINGS.get(spelling, ""))


@lru_cache(65_536)
def split_note(header: str) -> tuple[str, str]:
    """A header's name, and the unit, zone or tags after it. What is none of these is part of the name."""
    header = header[:300].strip()
    if match := _NOTE.fullmatch(header):
        name, note = match[1], (match[2] or match[3] or match[4] or "").strip()
        if match[4] or note in ("", "-") or parse_unit(note) or is_time_name(name):
            return name, note
    for gap in re.finditer(r"[,/_ ]+(?:in )?", header):
        name, note = header[: gap.start()], header[gap.end() :]
        unit = parse_unit(note)
        # A lone letter may be an axis or a unit's label, and time_ms may be only the fraction of a second.
        if name and unit and (len(note) > 1 or note in ("T", "G")) and unit.quantity != "time":
            return name, note
        if is_time_name(name) and re.fullmatch(r"(?i)(utc|gmt)([-+][\d:]+)?", note):
            return name, note
    return header, ""
