"""The chain of calibrations over an archive's passes, resumed from a checkpoint and not from the first pass."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from ...calibration.carry import Chain, without_sensor
from ...calibration.record import Calibration, from_document, to_document
from ...mission.errors import InputError
from ...mission.profile import Profile
from ...products.archive.store import CHECKPOINTS, MEMORY, OWN_CALIBRATION, Archive, Entry
from ...products.storage import files
from ...products.storage.ownership import is_own
from .changes import Likelihood, find_changes
from .plan import code_version
from .windows import WINDOW_PASSES

CHECKPOINT_PASSES = 16  # at most these are replayed for a new pass, which takes a tenth of a second


def own_calibration(archive: Archive, name: str, profile: Profile) -> Calibration | None:
    """Read a pass's own stored calibration, or return None if it is damaged."""
    path = archive.pass_folder(name) / OWN_CALIBRATION
    try:
        return from_document(files.read_json(path), profile, path)
    except InputError:
        return None


class ArchiveChain:
    """Is told of every pass in time order, but reads a stored one only if a new one needs it.

    A checkpoint notes a hash of all the passes before it, so one that arrives late, changes or leaves voids those
    after it. The chain always goes on from a checkpoint as it is stored, so no result depends on where a run began.
    """

    def __init__(self, archive: Archive, profile: Profile, start: dict[str, Any] | None = None) -> None:
        """`start` is the document of a calibration from outside the archive."""
        self._archive, self._profile = archive, profile
        self._chain = Chain(profile, from_document(start, profile, archive.folder / MEMORY) if start else None)
        self._names: list[str] = []
        self._digests = [json.dumps([code_version(), start])]  # of the passes before each
        self._taken = 0
        self._recent: list[Likelihood | None] = []  # of the last passes taken, back to the last step at most

    def note_stored(self, name: str, key: dict[str, str]) -> None:
        self._names.append(name)
        self._digests.append(hashlib.sha256(json.dumps([self._digests[-1], name, key]).encode()).hexdigest())

    def take_new(self, name: str, key: dict[str, str], own: Calibration) -> Calibration | None:
        """The calibration that this pass may start from."""
        self._catch_up()
        self.note_stored(name, key)
        return self._take(own)

    def before(self, entries: Mapping[str, Entry], name: str) -> Calibration | None:
        """Return what the stored passes before this one say of the calibration, for a chain that is still empty."""
        for each in takewhile(lambda each: each != name, entries):
            self.note_stored(each, entries[each]["key"])
        self._catch_up()
        return self._chain.known

    def _catch_up(self) -> None:
        last = len(self._names) // CHECKPOINT_PASSES * CHECKPOINT_PASSES
        for count in range(last, self._taken, -CHECKPOINT_PASSES):
            with suppress(InputError, KeyError):
                document = files.read_json(self._checkpoint(count))
                if document["made_from"] == self._digests[count]:
                    recent = self._names[count - document["recent"] : count]
                    self._resume(document, count)
                    self._recent = [Likelihood.of(self._own(name)) for name in recent]
                    break
        for name in self._names[self._taken :]:
            self._take(self._own(name))

    def _own(self, name: str) -> Calibration | None:
        return own_calibration(self._archive, name, self._profile)

    def _take(self, own: Calibration | None) -> Calibration | None:
        self._recent = [*self._recent, Likelihood.of(own)][-WINDOW_PASSES:]
        for first, sensor in sorted(find_changes(self._recent).steps.items())[-1:]:
            self._recent = self._recent[first:]
            self._follow(sensor)
        earlier = own and self._chain.take(own)
        self._taken += 1
        if self._taken % CHECKPOINT_PASSES == 0:
            self._save()
        return earlier

    def _follow(self, sensor: str) -> None:
        """Carry on after a step in the calibration, from a later rival, since the chain may have mixed both sides."""
        held, rival = self._chain.held, self._chain.rival
        if rival and any(rival.spans[-1] in each.spans for each in self._recent if each):
            self._chain = Chain(self._profile, rival)
        else:
            self._chain = Chain(self._profile, held and without_sensor(held, self._profile, sensor))

    def _save(self) -> None:
        links = {"held": self._chain.held, "rival": self._chain.rival}
        document = {"format_version": files.FORMAT_VERSION, "made_from": self._digests[self._taken]}
        document["recent"] = len(self._recent)
        document = files.plain(
            document | {key: link and to_document(link, self._profile) for key, link in links.items()}
        )
        path = self._checkpoint(self._taken)
        try:
            self._resume(document, self._taken)
        except InputError:
            return  # rounding has spoilt a covariance; the next checkpoint will serve
        with suppress(InputError):
            if files.read_json(path) == document:
                return
        if not path.exists() or is_own(path):
            self._archive.replace_file(path, partial(files.write_json, document=document))

    def _resume(self, document: dict[str, Any], count: int) -> None:
        path = self._checkpoint(count)
        held, rival = (document[key] and from_document(document[key], self._profile, path) for key in ("held", "rival"))
        self._chain, self._taken = Chain(self._profile, held, rival), count

    def _checkpoint(self, count: int) -> Path:
        return self._archive.folder / CHECKPOINTS / f"{count:06}.json"
