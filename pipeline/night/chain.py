"""The chain of calibrations over an archive's passes, resumed from a checkpoint and not from the first pass."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...calibration.amendments import are_alike
from ...calibration.carry import Chain
from ...calibration.record import Calibration, from_document, to_document
from ...mission.errors import InputError
from ...mission.profile import Profile
from ...products import files
from ...products.archive import CHECKPOINTS, MEMORY, OWN_CALIBRATION, Archive, Entry
from ...products.ownership import is_own
from .plan import code_version

CHECKPOINT_PASSES = 16  # at most these are replayed for a new pass, which takes a tenth of a second


class Agreement(Enum):
    """What a pass's own calibration says of the chain before it."""

    NOTHING = auto()  # it is not trusted, or it is under other changes to the profile and cannot be compared
    AGREES = auto()
    DIFFERS = auto()
    FOLLOWS = auto()  # it agrees with the pass that differed, so the satellite has changed


class Step(NamedTuple):
    earlier: Calibration | None  # what the pass may start from
    agreement: Agreement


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

    def note_stored(self, name: str, key: dict[str, str]) -> None:
        self._names.append(name)
        self._digests.append(hashlib.sha256(json.dumps([self._digests[-1], name, key]).encode()).hexdigest())

    def take_new(self, name: str, key: dict[str, str], own: Calibration) -> Calibration | None:
        """The calibration that this pass may start from."""
        self._catch_up()
        self.note_stored(name, key)
        return self._take(own).earlier

    def replay(self, entries: Mapping[str, Entry], window: Sequence[str]) -> dict[str, Step]:
        """The step of each stored pass from the window's first to its last, on a chain that has been told of none."""
        names, steps = list(entries), {}
        first, last = names.index(window[0]), names.index(window[-1])
        for name in names[:first]:
            self.note_stored(name, entries[name]["key"])
        self._catch_up()
        for name in names[first : last + 1]:
            self.note_stored(name, entries[name]["key"])
            steps[name] = self._take(self._own(name))
        return steps

    def _catch_up(self) -> None:
        last = len(self._names) // CHECKPOINT_PASSES * CHECKPOINT_PASSES
        for count in range(last, self._taken, -CHECKPOINT_PASSES):
            with suppress(InputError, KeyError):
                document = files.read_json(self._checkpoint(count))
                if document["made_from"] == self._digests[count]:
                    self._resume(document, count)
                    break
        for name in self._names[self._taken :]:
            self._take(self._own(name))

    def _own(self, name: str) -> Calibration | None:
        path = self._archive.pass_folder(name) / OWN_CALIBRATION
        try:
            return from_document(files.read_json(path), self._profile, path)
        except InputError:
            return None

    def _take(self, own: Calibration | None) -> Step:
        held, rival = self._chain.held, self._chain.rival
        earlier = own and self._chain.take(own)
        if not (own and own.trusted and earlier):
            agreement = Agreement.NOTHING
        elif self._chain.rival is None or self._chain.rival is rival:
            agreement = Agreement.AGREES if earlier is held else Agreement.FOLLOWS
        else:
            agreement = Agreement.DIFFERS if are_alike(own.changes, earlier.changes) else Agreement.NOTHING
        self._taken += 1
        if self._taken % CHECKPOINT_PASSES == 0:
            self._save()
        return Step(earlier, agreement)

    def _save(self) -> None:
        links = {"held": self._chain.held, "rival": self._chain.rival}
        document = {"format_version": files.FORMAT_VERSION, "made_from": self._digests[self._taken]}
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
