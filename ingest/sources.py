"""What users name as input, as single files: a folder or a zip stands for the telemetry in it."""

import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from ..mission.errors import InputError, unreadable
from . import content as limits
from .content import check_unpacked_size, read_content, unpacked
from .tables.arrays import is_numpy_archive
from .text import as_text

Source: TypeAlias = Path | pd.DataFrame

_ZIP, _WORKBOOK_PARTS = b"PK\x03\x04", {"[Content_Types].xml", "mimetype"}
_MOST_FILES = 100_000
_NO_TELEMETRY = (".toml", ".md", ".pdf", ".png", ".jpg", ".jpeg", ".html", ".py", ".ipynb", ".xml", ".aem")
_ORBIT_SUFFIXES, _OTHER_SUFFIXES = (".tle", ".3le", ".omm", ".oem", ".kvn"), (".txt", ".xml", ".json", ".csv")
_ELEMENT_SET_CHARACTERS, _ELEMENTS_SHARE = 138, 0.2
_RESULT_FILES = {"summary.json", "telemetry.parquet"}


class File(NamedTuple):
    path: Path  # for messages; a zip's member stands under the zip's own
    load: Callable[[], bytes | pd.DataFrame]
    named: bool  # by the user, and not merely found in a folder or a zip


def files_of(sources: Sequence[Source]) -> Iterator[File]:
    for number, source in enumerate(sources, 1):
        if isinstance(source, pd.DataFrame):
            yield File(Path("DataFrame" + f" {number}" * (len(sources) > 1)), partial(source.copy, deep=False), True)
            continue
        if not source.is_dir() and not is_zip(source):
            yield File(source, partial(read_content, source), True)
            continue
        found = []
        for path in files_under(source) if source.is_dir() else [source]:
            if is_zip(path):
                found += [
                    File(name, partial(unpacked, name, packed), False)
                    for name, packed in zip_members(path)
                    if _may_be_telemetry(name) and not starts_like_an_orbit(as_text(packed[:4096]) or "")
                ]
            elif _may_be_telemetry(path) and not is_orbit_file(path):
                found.append(File(path, partial(read_content, path), False))
        if not found:
            raise InputError(source, "holds no file that can be telemetry")
        yield from found


def files_under(folder: Path) -> list[Path]:
    """List the files under a folder, less hidden files, and the folders of attpipe's own results."""

    def refuse(error: OSError) -> None:
        raise unreadable(error.filename, error)

    found: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        if Path(parent) == folder or not _RESULT_FILES.intersection(names):
            found += [path for name in sorted(names) if not _is_hidden(name) and (path := Path(parent, name)).is_file()]
        if len(found) > _MOST_FILES:
            raise InputError(folder, f"holds over the limit of {_MOST_FILES:,} files")
    return found


def is_zip(path: Path) -> bool:
    """A workbook or a NumPy archive is none, and neither is a damaged zip, which its reader reports."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            if stream.read(len(_ZIP)) != _ZIP:
                return False
            with zipfile.ZipFile(stream) as archive:
                return not (_WORKBOOK_PARTS.intersection(names := archive.namelist()) or is_numpy_archive(names))
    except Exception:  # zipfile raises many kinds
        return False


def zip_members(path: Path) -> list[tuple[Path, bytes]]:
    """Read in memory: nothing is written, so a member's name can do no harm."""
    try:
        with zipfile.ZipFile(io.BytesIO(read_content(path))) as archive:
            members = [each for each in archive.infolist() if not each.is_dir()]
            if len(members) > _MOST_FILES:
                raise InputError(path, f"holds over the limit of {_MOST_FILES:,} files")
            check_unpacked_size(path, sum(each.file_size for each in members), limits.LARGEST_BYTES)
            return [
                (path / each.filename.lstrip("/"), archive.open(each).read(each.file_size))
                for each in sorted(members, key=lambda each: each.filename)
                if not any(map(_is_hidden, Path(each.filename).parts))
            ]
    except InputError:
        raise
    except Exception as error:  # zipfile raises many kinds
        raise InputError(path, f"is a damaged or locked zip file: {error}") from error


def is_orbit_file(path: Path) -> bool:
    """Whether a file holds an orbit, by its suffix, or by how it starts."""
    if path.suffix.lower() in _ORBIT_SUFFIXES:
        return True
    try:
        if path.suffix.lower() not in _OTHER_SUFFIXES or not path.is_file():
            return False
        with path.open("rb") as stream:
            head = as_text(stream.read(4096)) or ""
    except OSError:
        return False
    return starts_like_an_orbit(head)


def starts_like_an_orbit(head: str) -> bool:
    """Element lines inside JSON or CSV count only if they are much of it, because telemetry may quote its orbit."""
    quoted = len(re.findall(r"""["',;>n]1 \d{5}[A-Z] [ -~]{9}[ \d]{5}\.\d""", head))
    is_mostly_elements = quoted * _ELEMENT_SET_CHARACTERS > _ELEMENTS_SHARE * len(head)
    return is_mostly_elements or bool(re.search(r"CCSDS_O[EM]M_VERS|MEAN_MOTION|^1 [\w ]{5}[A-Z] ", head, re.M))


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__", "~$"))


def _may_be_telemetry(path: Path) -> bool:
    name = path.name.lower()
    return not name.endswith(_NO_TELEMETRY) and not name.startswith(("readme", "license", "licence"))
