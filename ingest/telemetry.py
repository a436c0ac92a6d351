"""Downlinked files to one table in time order."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ..mission.counts import counted, in_words
from ..mission.errors import InputError
from ..mission.kinds import Trait, tables_with
from ..mission.profile import Profile
from ..physics.timescale import DAY_NS, from_ns, iso
from .frames import links
from .frames.decoding import decode_frames
from .frames.records import holds_frames, is_json
from .ledger import Ledger
from .sources import File, Source, files_of
from .streams import from_frames, from_tables
from .streams.channels import Converter, radian_warnings
from .streams.merging import merged
from .streams.ordering import untangled
from .streams.overlaps import without_overlaps
from .streams.repeats import heard_again
from .streams.satellites import Labels, check_one_satellite, satellite_labels
from .streams.stream import Stream, instruments
from .tables.formats import is_packed_table
from .text import as_text, is_text

LONGEST_SPAN_NS = 3660 * DAY_NS
_IMPOSSIBLE_SCALES = 10
_FIXING_SENSORS = tables_with(Trait.DIRECTION)  # a pass needs one of them, if its profile has one
_FACES = tables_with(Trait.FACE)
# What is left out without any loss.
_HARMLESS: tuple[str, ...] = (
    "blank_rows",
    "title_rows",
    "repeated",
    "empty_rows",
    "unwanted",
    "other_apid",
    "other_parameter",
    "kiss",
)
_HARMLESS += ("other_length",)
_WARNINGS = {  # what follows a count of one, and of more
    "dated_by_reception_rows": (
        "row has a clock that was reset or stepped, and is dated by its reception",
        "rows have a clock that was reset or stepped, and are dated by their reception",
    ),
    "reset_clock_rows": (
        "row has a clock that was reset, and nothing else to date it by",
        "rows have a clock that was reset, and nothing else to date them by",
    ),
    "far_from_reception_rows": (
        "row was received over a minute from its clock's time, which is kept; "
        "if it is the clock that is wrong, set time.correlate",
        "rows were received over a minute from their clock's time, which is kept; "
        "if it is the clock that is wrong, set time.correlate",
    ),
    "overruled_receptions": (
        "reception disagrees with those of the frames around it, and is not used",
        "receptions disagree with those of the frames around them, and are not used",
    ),
    "other_section_rows": (
        "row stands under a header that lacks the profile's time or sensor columns, and is left out",
        "rows stand under a header that lacks the profile's time or sensor columns, and are left out",
    ),
    "far_repeats": (
        "frame came again at quite another time, so a station's clock is wrong, and may misdate others",
        "frames came again at quite another time, so a station's clock is wrong, and may misdate others",
    ),
}


@dataclass(frozen=True)
class Telemetry:
    """`table` has `time`, strictly increasing, then the profile's channels: sensor axes, uncalibrated."""

    table: pd.DataFrame
    dropped: dict[str, int]
    counts: dict[str, int]
    warnings: list[str]


def read_telemetry(sources: Sequence[Source], profile: Profile) -> Telemetry:
    """Read telemetry from files, folders, zips and DataFrames, joined on time.

    Raises InputError if they give no usable row.
    """
    return read_files(list(files_of(sources)), profile)


def read_files(files: list[File], profile: Profile) -> Telemetry:
    reader = _Reader(profile)
    streams, ledger, path = reader.streams(files), reader.ledger, files[0].path
    streams = [
        kind
        for _ in range(len(streams))
        for kind in untangled(_without_corrupt_rows(streams.pop(0), profile, ledger), profile.time.spread, ledger)
    ]
    streams = without_overlaps(streams, ledger)
    whole = merged(streams, [each.name for each in profile.channels], ledger) if streams else None
    if whole is None or not _senses_a_direction(whole, profile):
        raise InputError(path, reader.why_no_rows())
    if whole.time_ns[-1] - whole.time_ns[0] > LONGEST_SPAN_NS:
        span = f"{iso(whole.time_ns[0])[:10]} to {iso(whole.time_ns[-1])[:10]}"
        raise InputError(path, f"runs from {span}, over the limit of ten years; check its clock")
    clockless = bool(reader.decoded and profile.frame and not profile.frame.clock)
    if reader.has_tables or clockless:
        again, ledger.counts["far_repeats"] = heard_again(whole, at_any_time=not reader.has_tables)
        whole = whole.without(again, "repeated_rows" if reader.has_tables else "repeated_frames", ledger)
    columns = {name: column for name, column in whole.values.items() if np.isfinite(column).any()}
    table = pd.DataFrame({"time": from_ns(whole.time_ns)} | columns, copy=False)
    warnings = _warnings(path, table, profile, ledger)
    return Telemetry(table, dict(+ledger.dropped), dict(+ledger.counts), warnings)


class _Reader:
    def __init__(self, profile: Profile) -> None:
        self.profile, self.ledger, self.converter = profile, Ledger(), Converter(profile)
        self.decoded: list[tuple[Path, from_frames.Decoded, np.ndarray | None]] = []
        self.has_tables = False
        self.names: dict[str, None] = {}  # of the inputs' columns and fields
        self.channels: set[str] = set()
        self.satellites: Labels = {}
        self.unused_filters = set(profile.table.where)  # the columns of table.where that no table has had so far

    def streams(self, files: list[File]) -> list[Stream]:
        """A file in a folder or a zip that cannot be read is passed over, with a warning, if another can."""
        streams, refusals = [], []
        for file in files:
            ledger = Ledger()
            try:
                streams += self._read(file, ledger)
            except InputError as error:
                # One that has the profile's columns, but waits for a key, is telemetry like the rest.
                if file.named or "; set t" in error.cause:
                    raise
                refusals.append(error)
            else:
                self.ledger.add(ledger)
        if len(refusals) == len(files):
            raise min(refusals, key=self._distance)
        for name in sorted(self.unused_filters) if self.has_tables else ():
            raise InputError(files[0].path, f"has no column '{name}', which table.where names; it has: {self._names}")
        check_one_satellite(files[0].path, self.satellites, self.profile.table)
        if refusals:
            self.ledger.dropped["unreadable_files"] += len(refusals)
            verb, causes = "is" if len(refusals) == 1 else "are", "; ".join(map(str, refusals[:3]))
            self.ledger.warn(f"{len(refusals):,} of {len(files):,} files {verb} left out: {causes}")
        pa.default_memory_pool().release_unused()
        streams += from_frames.frame_streams(self.decoded, self.profile, self.converter, self.ledger)
        self.channels = {name for stream in streams for name in stream.values}
        return streams

    def why_no_rows(self) -> str:
        main = next(sensor for sensor in (*_FIXING_SENSORS, *_FACES) if getattr(self.profile, sensor))
        absent = [
            each.source for each in self.profile.channels if each.sensor == main and each.name not in self.channels
        ]
        if absent:
            kind = "column" if self.has_tables else "field"
            return f"has no {kind} {', '.join(map(repr, absent[:4]))} for the {main}; it has: {self._names}"
        causes = "; ".join([in_words(self.ledger.dropped) or "no readings", *self.ledger.warnings[:2]])
        return f"has no row with a time and a whole reading of the {main} ({causes})"

    @property
    def _names(self) -> str:
        return ", ".join(self.names)[:300]

    def _distance(self, refusal: InputError) -> int:
        """Least for the file that holds the first sensor, whose fault is the one to report."""
        lacks = refusal.cause.partition(";")[0]
        if lacks.startswith(("has no column", "has no header")):
            return 1 + 2 * (self.profile.channels[0].source in lacks)
        return 2 * lacks.startswith(("is binary", "is empty"))

    def _read(self, file: File, ledger: Ledger) -> list[Stream]:
        content = file.load()
        if isinstance(content, bytes) and not self._looks_like_a_table(content):
            return self._read_frames(file.path, content, ledger)
        try:
            table = from_tables.open_table(file.path, content, self.profile, ledger)
        except InputError:
            if not (isinstance(content, bytes) and self.profile.frame) or is_packed_table(content):
                raise
            if holds_frames(file.path, content):
                return self._read_frames(file.path, content, ledger)
            # Frames may lie behind a banner or padding that passes for text.
            if not content.isascii():
                with suppress(InputError):
                    return self._read_frames(file.path, content, ledger)
            raise
        del content
        self.has_tables, self.names = True, self.names | dict.fromkeys(table.names)
        self.unused_filters = {name for name in self.unused_filters if name not in table}
        labels = satellite_labels(table.blocks)
        check_one_satellite(file.path, labels, self.profile.table)
        for name, rows in labels.items():
            self.satellites.setdefault(name, Counter()).update(rows)
        return list(from_tables.table_streams(table, self.profile, self.converter))

    def _looks_like_a_table(self, content: bytes) -> bool:
        frame = self.profile.frame
        if is_packed_table(content) or not is_text(content) or frame is None:
            return is_packed_table(content) or is_text(content)
        if len(frame.sync_bytes) > 2 and frame.sync_bytes in content:
            return False
        head = as_text(content[:100_000]) or ""
        return is_json(head) or not (
            content.startswith((b"\xc0\0", b"\xc0\xc0", b"\xc0\x09")) or links.is_hex_lines(head)
        )

    def _read_frames(self, path: Path, content: bytes, ledger: Ledger) -> list[Stream]:
        """Decode a file's frames, and keep them to be dated with those of the other files."""
        profile = self.profile
        if profile.frame is None:
            raise InputError(path, f"is binary, but the profile '{profile.name}' has no [frame] that describes it")
        if profile.table.where and not is_json(as_text(content[:100_000]) or ""):
            ledger.warn("table.where does not apply to frames, which are all read; frame.where selects among them")
        # An XTCE file is read once.
        frame = self.decoded[0][1].frame if self.decoded else profile.frame
        needed = [each.source for each in profile.channels]
        decoded = decode_frames(content, frame, needed, path, profile.time, profile.table)
        self.decoded.append(from_frames.checked(path, decoded, profile, ledger))
        self.names |= dict.fromkeys(decoded.fields)
        return []


def _without_corrupt_rows(stream: Stream, profile: Profile, ledger: Ledger) -> Stream:
    """Several sun sensors far past full scale at once show a row that was damaged before it was stored."""
    impossible = [
        np.abs(stream.values[name]) > _IMPOSSIBLE_SCALES * sensor.full_scale
        for name, sensor in profile.sun_sensors.items()
        if name in stream.values and sensor.full_scale
    ]
    if len(impossible) < 2:
        return stream
    corrupt = np.sum(impossible, axis=0) > 1
    # Any more, and it is the profile's scale that is wrong.
    return stream.without(corrupt & (corrupt.mean() < 0.02), "corrupt_rows", ledger)


def _senses_a_direction(stream: Stream, profile: Profile) -> bool:
    """Faces alone count only for a profile that has nothing more, so that a file that lacks its columns is refused."""
    names = [each.name for each in profile.channels if each.sensor in _FIXING_SENSORS]
    if not names:
        faces = (each.name for each in profile.channels if each.sensor in _FACES)
        return any(np.isfinite(stream.values[name]).any() for name in faces if name in stream.values)
    return any(
        set(axes) <= set(stream.values) and np.all([np.isfinite(stream.values[name]) for name in axes], axis=0).any()
        for axes in instruments(names).values()
        if len(axes) > 1
    )


def _warnings(path: Path, table: pd.DataFrame, profile: Profile, ledger: Ledger) -> list[str]:
    absent: dict[str, list[str]] = {}
    for channel in profile.channels:
        if channel.name not in table:
            absent.setdefault(channel.sensor, []).append(channel.source)
    warnings = [f"{path.name} has no readings of the {sensor} ({', '.join(names)})" for sensor, names in absent.items()]
    tally, clock = ledger.counts + ledger.dropped, profile.frame and profile.frame.clock
    if profile.time.correlate or (clock and not (clock.epoch or clock.year)):
        del tally["dated_by_reception_rows"]  # as was asked
    warnings += [counted(tally[reason], *forms) for reason, forms in _WARNINGS.items() if tally[reason]]
    lost = {
        reason: count
        for reason, count in ledger.dropped.items()
        if reason.endswith(("_rows", "_frames", "_lines")) and not reason.startswith(_HARMLESS)
    }
    if sum(lost.values()) >= (len(table) + ledger.counts["merged_rows"]) / 2 > 1:
        used = counted(len(table), "row that is", "rows that are")
        warnings.append(f"much of the input is left out: {in_words(lost)}, against {used} used")
    if table["time"].iloc[-1].year < 1972:
        warnings.append(f"the times are in {table['time'].iloc[-1].year}, so the clock was probably never set")
    return warnings + radian_warnings(table, profile) + ledger.warnings
