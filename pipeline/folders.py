"""A pass's folder: its name, the files that must outlive a write to it, and those that would mix two passes."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..mission.errors import InputError
from ..mission.profile import load_profile
from ..products.result import Result, input_hashes, stored_origin
from ..products.storage import files
from ..products.storage.atomic import Destination
from ..products.storage.ownership import is_own, own_document
from ..products.storage.suggestions import suggestions_in
from .inputs import Pass
from .stages import span_of

ESTIMATED = (files.ATTITUDE, files.SUMMARY, files.REPORT, files.COMPARISON)


def default_folder(path: Path) -> Path:
    """A stored pass's own folder, or else one named after the input, in the current one."""
    if stored_origin(path / files.TELEMETRY):
        return path
    if stored_origin(path):
        return path.parent
    if path.is_dir():
        return Path(f"{path.resolve().name}_result")
    folder = Path(Path(path.name.removesuffix(".gz")).stem or "pass")
    return folder.with_name(f"{folder.name}_result") if folder.is_file() else folder


def destination_for(
    out: str | Path | None, names: Iterable[str], sources: Iterable[Pass], others: Iterable[Any], force: bool
) -> Destination | None:
    """Where a stage writes the named files, checked. `others` are the run's further inputs, of which paths count."""
    if not out:
        return None
    folder = Path(out)
    inputs = paths_among([*others, *(each for source in sources for each in _noted(source.origin))])
    if any(path.is_dir() and path.resolve() == folder.resolve() and not _is_result(path) for path in inputs):
        raise InputError(folder, "is the folder of the telemetry; keep the results in another, with --out")
    # A stage may read its folder's own file, as a calibration to start from, and write the next in its place.
    renewed = {(folder / name).resolve() for name in files.RESULT_FILES if is_own(folder / name)}
    destination = Destination(folder, [path for path in inputs if path.resolve() not in renewed], force)
    destination.check(names)
    return destination


def files_behind(result: Result) -> list[Path]:
    """A result's own files, and those that it was made from."""
    summary, folder = result.summary, result.folder
    origin = {"inputs": summary.get("inputs", ()), "mission": summary.get("profile")}
    origins = [origin, stored_origin(folder / files.TELEMETRY) if folder else {}]
    orbit = (summary.get("orbit") or {}).get("file") or {}
    own = [folder / name for name in files.RESULT_FILES] if folder else []
    return paths_among([*own, orbit.get("path"), *(path for each in origins for path in _noted(each))])


def of_another_pass(folder: Path, source: Pass) -> list[str]:
    """The names of what was made from the folder's telemetry, unless that is this same pass."""
    stored = stored_origin(folder / files.TELEMETRY)
    made_from = [input_hashes(each) for each in (stored, own_document(folder / files.SUMMARY)) if each]
    if all(hashes == input_hashes(source.origin) for hashes in made_from):
        with suppress(InputError):
            if not stored or files.read_table(folder / files.TELEMETRY).equals(source.table):
                return []
    serves = list(span_of(source.table)) in own_document(folder / files.CALIBRATION).get("passes", ())
    return [*ESTIMATED, *suggestions_in(folder), *[files.CALIBRATION] * (not serves)]


def _is_result(folder: Path) -> bool:
    return is_own(folder / files.TELEMETRY) or is_own(folder / files.CALIBRATION)


def _noted(origin: dict[str, Any]) -> list[str | None]:
    noted = [origin.get("mission"), origin.get("orbit"), *(each["path"] for each in origin.get("inputs", ()))]
    if origin.get("mission"):
        with suppress(InputError):
            frame = load_profile(origin["mission"]).frame
            noted.append(frame.xtce if frame else None)
    return noted


def paths_among(things: Iterable[Any]) -> list[Path]:
    return [Path(each) for each in things if isinstance(each, str | Path) and each]
