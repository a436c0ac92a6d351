"""The public function: bring an archive up to date with an inbox."""

import os
from pathlib import Path
from typing import Any

from ...calibration.record import to_document
from ...ingest.orbits.finding import load_orbit_file
from ...mission.errors import InputError
from ...mission.profile import Profile, load_profile
from ...products.archive.dataset import update_dataset
from ...products.archive.store import DATASET, INDEX, PASSES, opened
from ...products.pages.page import plotly_script
from ...products.storage import files
from ...products.storage.atomic import STANDARD_OUTPUT
from ...products.storage.ownership import check_replaceable, is_own
from ..console import Progress, silent
from ..folders import paths_among
from ..inputs import EarlierCalibration, Mission, load_calibration
from ..night import outcome
from ..night.inbox import scan
from ..night.memory import Memory, OtherSatellite, check_satellite, own_mission
from ..night.plan import profile_digest, source_of
from ..night.run import Run
from ..night.stored import StoredTelemetry
from ..workers import open_workers

_MOST_WORKERS = 4  # by default; each may take a gigabyte
_WAITING = "Waiting for another run on this archive"
_DROPPED = "the archive's starting calibration was for another profile, and is dropped; give --calibration for this one"
_ONLY_NEW = "--calibration serves the passes from now on; give --reprocess to apply it to those in the archive too"


def nightly(
    inbox: str | Path,
    archive: str | Path,
    mission: Mission | None = None,
    orbit: str | Path | None = None,
    *,
    calibration: EarlierCalibration | None = None,
    tolerance_deg: float | None = None,
    reprocess: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    settle_s: float = 5.0,
    wait_s: float = 600.0,
    overdue_h: float = 36.0,
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Process what is new or changed, and give the summary that `--json` prints.

    `mission` defaults to the archive's own, and `calibration` is an earlier result to start the archive from.
    `tolerance_deg` holds for later runs too, until another is given or the profile's own changes.
    `reprocess` makes every pass again. InputError means that the run could not go on; a bad file is only listed.
    """
    if workers is not None and workers < 1:
        raise ValueError("workers must be at least 1")
    folder, orbit_file = Path(inbox).absolute(), Path(orbit).absolute() if orbit else None
    _check_apart(Path(inbox), Path(archive))
    try:
        if not folder.is_dir():
            raise InputError(inbox, "is not a folder" if folder.exists() else "no such folder")
        profile = load_profile(mission) if mission else None  # so that a bad one leaves no empty archive
        inputs = paths_among([mission, orbit_file, calibration, *_xtce(profile)])
        check_replaceable(Path(archive, INDEX), inputs, force, is_own(Path(archive, INDEX)))
        with opened(Path(archive), wait_s, lambda: progress(_WAITING), inputs, force) as store:
            memory, entries = Memory.read(store), store.entries()
            mission = mission or own_mission(store, memory, entries)
            profile = profile or load_profile(mission)
            check_satellite(store, memory, entries, profile)
            if memory.flags is None:
                memory.flags = outcome.flags_of(entries)
            memory.reprocess |= reprocess
            last_profile, last_tolerance_deg = memory.last_profile(), memory.last_tolerance_deg()
            # A change of the tolerance alone does not outdate the starting calibration.
            warnings = _note_calibration(memory, calibration, profile.with_tolerance(last_tolerance_deg), not entries)
            profile = memory.note_profile(mission, profile, tolerance_deg)
            stored = StoredTelemetry(store, profile, last_profile, memory.reprocess)

            progress("Looking through the inbox")
            found = scan(folder, orbit_file, _xtce(profile), settle_s, _column_names(profile))
            if orbit_file and orbit_file not in found.unsettled and not load_orbit_file(orbit_file, profile.norad_id):
                raise InputError(orbit_file, "has no orbit: it is not a TLE, OMM or OEM file")
            store.keep_script(*plotly_script())
            run = Run(store, memory, entries, stored, folder, found, orbit_file, progress, warnings=warnings)
            run.work(lambda: open_workers(workers or _default_workers(), scheduler))

            progress("Bringing the dataset and the index up to date")
            entries = outcome.marked(run.entries, memory, run.plan.not_remade)
            summary = outcome.summarise(run, entries)
            update_dataset(store, entries)
            outcome.update_index(store, entries, summary, overdue_h)
            memory.flags, memory.pending, memory.reprocess = outcome.flags_of(entries), [], False
            memory.save(store)
    except OtherSatellite:
        raise
    except Exception as error:
        outcome.show_failure(Path(archive), error, overdue_h)
        raise
    return summary | {"ignored": sorted(source_of(path, folder) for path in found.ignored)}


def _note_calibration(memory: Memory, given: EarlierCalibration | None, profile: Profile, is_empty: bool) -> list[str]:
    """The archive keeps the calibration that it starts from, for as long as the profile stays. Gives any warnings."""
    before = memory.calibration
    if given:
        memory.calibration = files.plain(to_document(load_calibration(given, profile), profile))
        is_for_all = is_empty or memory.reprocess or memory.profile_digest not in (None, profile_digest(profile))
        return [_ONLY_NEW] * (memory.calibration != before and not is_for_all)
    if before and memory.profile_digest != profile_digest(profile):
        memory.calibration = None
        return [_DROPPED]
    return []


def _xtce(profile: Profile | None) -> list[Path]:
    return [Path(profile.frame.xtce)] if profile and profile.frame and profile.frame.xtce else []


def _column_names(profile: Profile) -> list[str]:
    return [*(channel.source for channel in profile.channels), *profile.table.aliases]


def _check_apart(inbox: Path, archive: Path) -> None:
    if archive.resolve().is_relative_to(inbox.resolve()):
        raise InputError(archive, f"lies in the inbox {inbox}, which is never altered; keep the archive elsewhere")
    if any(inbox.resolve().is_relative_to(archive.resolve() / part) for part in (PASSES, DATASET)):
        raise InputError(inbox, f"lies among the results of the archive {archive}; keep the inbox elsewhere")
    if str(archive) == STANDARD_OUTPUT:
        raise InputError("--archive -", "is standard output, but an archive is a folder; name one")


def _default_workers() -> int:
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, _MOST_WORKERS)
