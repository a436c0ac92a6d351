"""What a run reports: its summary, and the archive's index."""

import os
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...mission.errors import InputError
from ...physics.timescale import SECOND_NS, iso
from ...products.archive.index_page import render_index
from ...products.archive.store import INDEX, OTHER_PROFILE, Archive, Entry, opened
from ...products.archive.trends import is_same_change, misdated, sudden_changes, with_chance_of_loss
from ...products.pages.page import plotly_name, plotly_script
from ...products.storage import files
from ...products.storage.ownership import is_own
from ...products.verdict import judge
from .memory import Memory
from .run import Run

_IDLE_S = 600  # so that a job which runs every minute does not rewrite the index only for its date
_NOT_YET = "it has not been made again from its file"


def marked(entries: dict[str, Entry], memory: Memory, causes: dict[str, str]) -> dict[str, Entry]:
    """Mark each entry that was made with another profile than the archive's, with the cause."""
    return {
        name: entry
        if memory.profile_digest in (None, entry["key"]["profile"])
        else entry | {OTHER_PROFILE: causes.get(name, _NOT_YET)}
        for name, entry in entries.items()
    }


def flags_of(entries: dict[str, Entry]) -> list[dict[str, Any]]:
    return sudden_changes(
        {name: with_chance_of_loss(each) for name, each in entries.items() if OTHER_PROFILE not in each}
    )


def summarise(run: Run, entries: dict[str, Entry]) -> dict[str, Any]:
    def passes(names: Collection[str]) -> list[dict[str, Any]]:
        keys = ("start", "end", "status", "quality", "calibration", "warnings")
        return [
            {"pass": name, "file": entry["source"], "headline": judge(entry).headline}
            | {key: entry[key] for key in keys}
            for name, entry in entries.items()
            if name in names
        ]

    plan, astray, reported = run.plan, misdated(entries, iso(time.time_ns())), run.memory.flags or []
    incomplete = passes({name for name in (*run.processed, *plan.unchanged) if entries[name]["status"] != "done"})
    return {
        "format_version": files.FORMAT_VERSION,
        "status": "partly_done" if plan.failed or incomplete else "done",
        "archive": str(run.archive.folder.absolute()),
        "mission": run.profile.name,
        "passes": len(entries),
        "latest_sample": max((entry["end"] for name, entry in entries.items() if name not in astray), default=None),
        "processed": passes(set(run.processed)),
        "improved": passes(set(run.improved).difference(run.processed)),
        "unchanged": len(set(plan.unchanged).difference(run.improved)),
        "failed": [{"file": source, "cause": cause} for source, cause in sorted(plan.failed.items())],
        "incomplete": incomplete,
        OTHER_PROFILE: [
            {"pass": name, "cause": entry[OTHER_PROFILE]} for name, entry in entries.items() if OTHER_PROFILE in entry
        ],
        "warnings": run.warnings,
        "waiting": sorted(plan.waiting),
        "duplicates": [{"file": source, "same_as": first} for source, first in sorted(plan.duplicates.items())],
        "flags": [
            flag | {"new": not any(is_same_change(flag, each) for each in reported)} for flag in flags_of(entries)
        ],
    }


def update_index(archive: Archive, entries: dict[str, Entry], summary: dict[str, Any], overdue_h: float) -> None:
    """Write the index. The page says when the job last ran, and the file is dated to that same second."""
    path, now_s = archive.folder / INDEX, int(time.time())

    def page(run_s: int) -> str:
        return render_index(
            entries,
            summary["flags"],
            summary["failed"],
            last_run=iso(run_s * SECOND_NS),
            plotly_path=plotly_name(),
            warnings=summary["warnings"],
            error=summary.get("error"),
            overdue_h=overdue_h,
        )

    def write(staging: Path) -> None:
        files.write_text(staging, page(now_s))
        with suppress(OSError):
            os.utime(staging, (now_s, now_s))

    with suppress(OSError):
        last_s = int(path.stat().st_mtime)
        is_idle = not summary["processed"] and 0 <= now_s - last_s < _IDLE_S
        if is_idle and path.read_bytes() == page(last_s).encode(errors="replace"):
            return
    archive.replace_file(path, write)


def show_failure(folder: Path, error: Exception, overdue_h: float) -> None:
    """Show a failed run on the index, if that can be written now. Otherwise it shows the run as overdue in time."""
    if not is_own(folder / INDEX):
        return
    cause = str(error) if isinstance(error, InputError) else f"attpipe failed: {type(error).__name__}: {error}"
    with suppress(InputError), opened(folder, 0, lambda: None) as archive:
        entries = marked(archive.entries(), Memory.read(archive), {})
        archive.keep_script(*plotly_script())
        summary = {"processed": [], "failed": [], "warnings": [], "flags": flags_of(entries), "error": cause}
        update_index(archive, entries, summary, overdue_h)
