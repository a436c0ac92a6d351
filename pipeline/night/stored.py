"""A pass's stored telemetry as an input, for when its file has left the inbox or is fitted with others.

The stored table has been dated and converted to attpipe's units, so it serves another profile only as far as that
profile would have read the file in the same way.
"""

import pickle
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...mission.errors import InputError
from ...mission.profile import Profile, load_profile
from ...products.archive.store import Archive, Entry
from ...products.result import stored_origin
from ...products.storage import files
from .plan import profile_digest, reading_of


@dataclass(frozen=True)
class StoredTelemetry:
    archive: Archive
    profile: Profile
    last_profile: Profile | None  # of the run before
    reprocess: bool

    def ingested(self, name: str, entry: Entry) -> bytes:
        """Read stored telemetry as its file would have been read.

        InputError if only the file can serve this profile.
        """
        path = self.archive.pass_folder(name) / files.TELEMETRY
        if not (origin := stored_origin(path)):
            raise InputError(path, "its stored telemetry is damaged")
        then, now = origin.get("reading") or self._reading_in_a_release(entry, origin), reading_of(self.profile)
        if then is None:
            raise InputError(path, "its units and clock are not on record; if they are unchanged, give --reprocess")
        if then["layout"] != now["layout"]:
            raise InputError(path, "the profile now reads its times, tables or frames in another way")
        stored = {source: (column, factor) for column, (source, factor) in then["channels"].items()}
        columns = {}
        for column, (source, factor) in now["channels"].items():
            if source in stored and [source, factor] in then["channels"].values():
                columns[column] = next(old for old, read in then["channels"].items() if read == [source, factor])
            elif source in stored or column in then["channels"]:
                raise InputError(path, f"the profile now reads {source}, which was not stored in that unit")
        # Readings that this profile has no use for may be the only copy, so they stay, as `keep` columns do.
        spare = {f"aux_{source}": old for source, (old, _) in stored.items() if old not in columns.values()}
        now["channels"] |= {column: then["channels"][old] for column, old in spare.items()}
        now["channels"] = {column: now["channels"][column] for column in columns | spare}
        table = files.read_table(path)
        readings = {column: table[old] for column, old in (columns | spare).items() if old in table}
        origin |= {"reading": now, "simulated": bool(origin.get("simulated") or entry.get("simulated"))}
        return pickle.dumps((table[["time"]].assign(**readings), origin))

    def _reading_in_a_release(self, entry: Entry, origin: dict[str, Any]) -> dict[str, Any] | None:
        """Find how an early release read a pass. It noted only a hash, so the profile itself has to be found."""
        for mission in filter(None, (self.profile, self.last_profile, origin["mission"], origin.get("profile"))):
            with suppress(InputError):
                if profile_digest(profile := load_profile(mission)) == entry["key"]["profile"]:
                    return reading_of(profile)
        now, sources = reading_of(self.profile), entry.get("columns") or {}
        same_columns = all(sources.get(column, source) == source for column, (source, _) in now["channels"].items())
        now["channels"] |= {
            column: [source, None] for column, source in sources.items() if column not in now["channels"]
        }
        return now if self.reprocess and same_columns else None
