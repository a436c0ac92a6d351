"""Frames through a decoder of the satnogs-decoders package. Nothing imports that unless a profile names one."""

import difflib
import importlib
import pkgutil
import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ...mission.errors import InputError
from ...mission.frames import Frame
from ...numerics.vectors import Array

_LAYOUT_KEYS = ["length_bytes", "longer", "apid", "constants", "samples", "sample_interval_s", "sync", "byte_order"]
_LAYOUT_KEYS += ["crc", "crc_from", "crc_byte_order"]


def field_names(decoder: str) -> list[str]:
    return re.findall(r":field (\w+):", _decoder(decoder)[0].__doc__ or "")


def decoded_fields(
    frames: Sequence[bytes], frame: Frame, needed: Sequence[str] | None, dropped: Counter[str]
) -> tuple[pd.DataFrame, Array]:
    """A row for each frame that the decoder reads, and that frame's number. What is not a number is NaN."""
    name = frame.decoder or ""
    kind, get_fields = _decoder(name)
    for key in (key for key in _LAYOUT_KEYS if getattr(frame, key) != getattr(Frame(decoder=name), key)):
        raise InputError(f"the decoder '{name}'", f"has the frame's layout itself, so frame.{key} cannot apply")
    known, clock = field_names(name), frame.clock_fields
    names = list(dict.fromkeys([*(known if needed is None else needed), *clock, *frame.where]))
    listed = [re.compile(each.replace("___", r"_\d+_")) for each in known if "___" in each]
    for absent in (each for each in names if each not in known and not any(p.fullmatch(each) for p in listed)):
        nearest = ", ".join(difflib.get_close_matches(absent, known, cutoff=0))
        raise InputError(f"the decoder '{name}'", f"has no field '{absent}'; the nearest are {nearest}")

    @cache  # several stations hear one frame
    def values(content: bytes) -> list[float] | None:
        try:
            found = get_fields(kind.from_bytes(content))
        except Exception:  # a bad frame may raise anything
            return None
        return [_number(found.get(each)) for each in names]

    rows = {number: row for number, content in enumerate(frames) if (row := values(content)) is not None}
    fields = pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=float)
    wanted = fields[[each for each in names if each not in (*clock, *frame.where)]].notna().any(axis=1)
    for field, value in frame.where.items():
        wanted &= fields[field] == value
    dropped["unrecognised_frames"] += len(frames) - len(rows)
    dropped["unwanted_frames"] += int(np.sum(~wanted))
    return fields[wanted].reset_index(drop=True), fields.index[wanted].to_numpy(dtype=int)


@cache
def _decoder(name: str) -> tuple[Any, Any]:
    """The name only picks from the package's own list of modules."""
    try:
        package = importlib.import_module("satnogsdecoders.decoder")
    except ImportError as error:
        raise InputError(f"the decoder '{name}'", "needs the satnogs extra: pip install 'attpipe[satnogs]'") from error
    modules = {module.name.replace("_", ""): module.name for module in pkgutil.iter_modules(package.__path__)}
    module = modules.get(re.sub(r"[-_ ]", "", name.lower()), "")
    kind = vars(package).get(module.capitalize().replace("_", ""))
    if not isinstance(kind, type):
        nearest = ", ".join(difflib.get_close_matches(name.lower(), list(modules.values()), cutoff=0))
        raise InputError(f"the decoder '{name}'", f"is not in satnogs-decoders; the nearest are {nearest}")
    return kind, package.get_fields


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
