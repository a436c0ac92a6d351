"""What an archive remembers from one run to the next, in archive.json."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from ...mission.errors import InputError
from ...mission.profile import Profile, load_profile
from ...products.archive.store import MEMORY, Archive, Entry
from ...products.result import stored_origin
from ...products.storage import files
from ...products.storage.ownership import check_replaceable
from ..inputs import DEFAULT_MISSION, Mission, mission_note
from .plan import profile_digest


class OtherSatellite(InputError):
    """The run was meant for another archive, so this one is left as it is."""


@dataclass
class Memory:
    mission: str | None = None  # the profile's bundled name or file
    profile: dict[str, Any] | None = None  # its content, in case the file goes
    profile_digest: str | None = None  # a pass whose entry has another may have other body axes
    calibration: dict[str, Any] | None = None  # that the chain starts from
    flags: list[dict[str, Any]] | None = None  # that runs have reported
    refused_orbits: list[str] = field(default_factory=list)  # files of the inbox
    tolerance_deg: float | None = None  # of the last --tolerance, while it overrides the profile's
    # What a run that is cut short leaves to the next.
    pending: list[str] = field(default_factory=list)  # passes that are yet to be fitted with their neighbours
    reprocess: bool = False

    @classmethod
    def read(cls, archive: Archive) -> "Memory":
        """Read an archive's memory. It is empty for a new archive, and for one of a release that kept none."""
        path, keys = archive.folder / MEMORY, [each.name for each in fields(cls)]
        try:
            document = files.read_json(path)
            document.setdefault("tolerance_deg", None)  # the releases had none
            return cls(**{key: document[key] for key in keys})
        except files.NewerFormat:
            raise
        except (InputError, KeyError):
            check_replaceable(path, archive.inputs, archive.force, own=False)
            return cls()

    def save(self, archive: Archive) -> None:
        if self != Memory.read(archive):
            document = {"format_version": files.FORMAT_VERSION} | asdict(self)
            archive.replace_file(archive.folder / MEMORY, partial(files.write_json, document=document))

    def last_profile(self) -> Profile | None:
        """Return the profile as it was at the last run, whatever has become of its file."""
        with suppress(InputError):
            return load_profile(self.profile) if self.profile else None
        return None

    def last_tolerance_deg(self) -> float | None:
        """That of the last run, from its flag or its profile."""
        last = self.last_profile()
        return self.tolerance_deg or (last.quality.tolerance_deg if last else None)

    def note_profile(self, mission: Mission, stated: Profile, tolerance_deg: float | None = None) -> Profile:
        """Remember this run's profile, and return it with the tolerance that now holds."""
        last = self.last_profile()
        if tolerance_deg is None and last and last.quality == stated.quality:
            tolerance_deg = self.tolerance_deg
        profile, self.tolerance_deg = stated.with_tolerance(tolerance_deg), tolerance_deg
        self.mission, self.profile_digest = mission_note(mission, stated)["mission"], profile_digest(profile)
        self.profile = stated.model_dump(mode="json", exclude_unset=True)
        return profile


def own_mission(archive: Archive, memory: Memory, entries: dict[str, Entry]) -> Mission:
    """The profile of a run that names none: the last run's, with any edits to its file."""
    name, content = memory.mission, memory.profile
    if not content and entries:
        origin = stored_origin(archive.pass_folder([*entries][-1]) / files.TELEMETRY)
        name, content = origin.get("mission"), origin.get("profile")
    if name and (not Path(name).is_absolute() or Path(name).is_file()):
        return name
    if entries and not content:
        raise InputError(archive.folder, f"was made with the profile {name}, which is gone; give it with --mission")
    return content or DEFAULT_MISSION


def is_of(profile: Profile, name: str, norad_id: int | None) -> bool:
    """Whether the profile describes this satellite: by the catalogue number if both have one, and else by name."""
    return norad_id == profile.norad_id if norad_id and profile.norad_id else name == profile.name


def check_satellite(archive: Archive, memory: Memory, entries: dict[str, Entry], profile: Profile) -> None:
    """Refuse another satellite's profile, which would share this archive's dataset and trends."""
    if archive.force or not entries:
        return
    latest = [*entries.values()][-1]
    held = memory.profile or {"name": latest["mission"], "norad_id": latest["norad_id"]}
    if not is_of(profile, held["name"], held.get("norad_id")):
        ours, theirs = _label(held["name"], held.get("norad_id")), _label(profile.name, profile.norad_id)
        advice = "check --mission, give each satellite its own archive, or give --force"
        raise OtherSatellite(archive.folder, f"holds passes of {ours}, and the profile is {theirs}; {advice}")


def _label(name: str, norad_id: int | None) -> str:
    return f"'{name}'" + f" (norad_id {norad_id})" * bool(norad_id)
