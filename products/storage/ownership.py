"""The one rule on replacing files, and how attpipe knows those that it wrote.

An input is never replaced. An empty file, or attpipe's own earlier output, may be. Anything else needs `force`.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...mission.errors import InputError
from . import files

_HEAD_BYTES = 2048
_SEAL = "# attpipe may replace this file until it is edited: {}\n"
# Files that stand alone, by how they start. Formats with no room for a mark are known by their exact layout.
_SINGLE = re.compile(
    r"CCSDS_AEM_VERS = 2\.0\nCREATION_DATE = \S+\nORIGINATOR = ATTPIPE\n"
    r"|stk\.v\.11\.0\nBEGIN Attitude\nNumberOfAttitudePoints \d+\nScenarioEpoch .*\.0{9}\nInterpolationOrder 1\n"
    r"CentralBody Earth\nCoordinateAxes ICRF\nAttitudeTimeQuaternions\n\d+\.\d{9}( -?\d\.\d{12}){4}\n"
    r"|time,q_x,q_y,q_z,q_w,(rate_._deg_s,){3}(sigma_._deg,){3}quality,arc(,roll_deg,pitch_deg,yaw_deg)?\n"
    r"|start,peak,end,elevation_deg,probability,probability_any,expected_s,spread_deg\n"
)
_PAGE_MARK = '<meta name="attpipe-format-version"'
# Other programs have a format_version too, so a document must have all the keys of one of ours.
_DOCUMENT_KEYS = (
    {"mission", "quality", "motion"},  # a summary, or an archive's entry
    {"mission", "parameters", "correlation"},  # a calibration
    {"scenario", "seed"},  # a simulation's truth
    {"made_from", "held", "rival"},  # an archive's checkpoint
)
_LARGEST_DOCUMENT_BYTES = 20_000_000


def check_replaceable(path: Path, inputs: Iterable[Path], force: bool, own: bool) -> None:
    """InputError unless the rule lets a new file take this name. `own` says that attpipe wrote what is there."""
    if not os.path.lexists(path):
        return
    if os.path.exists(path) and not path.is_file():
        kind = "a folder has that name" if path.is_dir() else "it is a pipe or a device; standard output is --out -"
        raise InputError(path, f"cannot be written: {kind}")
    if is_among(path, inputs) or (not own and any(_lies_in(path, each) for each in inputs)):
        raise InputError(path, "is an input, and would be overwritten; choose another --out")
    if not (own or force or (path.is_file() and path.stat().st_size == 0)):
        cause = "would be overwritten, and is not an earlier output of this kind as attpipe left it"
        raise InputError(path, f"{cause}; choose another name, or give --force")


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether a file is one of these, under any name or link."""
    return os.path.exists(path) and any(os.path.exists(other) and path.samefile(other) for other in others)


def _lies_in(path: Path, folder: Path) -> bool:
    return os.path.isdir(folder) and Path(os.path.realpath(path)).is_relative_to(folder.resolve())


def is_own(path: Path) -> bool:
    """Whether attpipe wrote it, going by its content."""
    head = _head(path)
    if head.startswith("PAR1"):
        return files.table_notes(path).keys() >= {"content", "format_version"}
    if head.startswith("{"):
        return bool(own_document(path))
    is_page = head.lower().startswith("<!doctype html>") and _PAGE_MARK in head
    return is_page or is_own_single(path) or _is_listed(path)


def is_own_single(path: Path) -> bool:
    """An export, a list of contacts or an unedited profile: what belongs to no folder of results."""
    return is_export(path) or unsealed(path) is not None


def is_export(path: Path) -> bool:
    return bool(_SINGLE.match(_head(path)))


def own_document(path: Path) -> dict[str, Any]:
    """A JSON file that attpipe wrote, and nothing for any other."""
    try:
        document = json.loads(_start(path, _LARGEST_DOCUMENT_BYTES))
    except (ValueError, RecursionError):
        return {}
    is_marked = isinstance(document, dict) and "format_version" in document
    return document if is_marked and any(document.keys() >= keys for keys in _DOCUMENT_KEYS) else {}


def sealed(text: str) -> str:
    """A TOML file that is meant to be edited, with a last line that shows whether it has been."""
    text = text.removesuffix("\n") + "\n"
    return text + _SEAL.format(hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16])


def unsealed(path: Path) -> str | None:
    """The text of a sealed file, less its seal. None if it has been edited, or is no such file."""
    content = _start(path, _LARGEST_DOCUMENT_BYTES).decode(errors="replace")
    text = content[: content.rfind("\n", 0, -1) + 1]
    return text if sealed(text) == content else None


def _is_listed(path: Path) -> bool:
    """Frames and elements have no room for a mark, so a simulation's truth.json has their hashes."""
    listed = own_document(path.parent / files.TRUTH_ABOUT).get("sha256")
    if not (isinstance(listed, dict) and path.name in listed and _head(path)):
        return False
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest() == listed[path.name]


def _head(path: Path) -> str:
    return _start(path, _HEAD_BYTES).decode(errors="replace").replace("\r\n", "\n")


def _start(path: Path, count: int) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(min(count, path.stat().st_size))
    except OSError:
        return b""
