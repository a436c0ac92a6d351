"""Frames to a table of their fields."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...mission.counts import counted
from ...mission.frames import Frame, Packet
from ...mission.sources import TableLayout, Time
from ...numerics.vectors import Array
from ..content import check_size
from ..xtce import with_xtce_fields
from . import kiss, links
from .decoders import decoded_fields
from .framing import find_frames, other_length
from .restrictions import XtceFrame, XtcePacket, read_valid

_BLOCK_ROWS = 8192  # few enough to stay in the processor's cache while each field is read
_UNNAMED, _DEFAULT_TIME, _DEFAULT_LAYOUT = Path("frames"), Time(), TableLayout()
_OTHER_LENGTH_SIGNS = ("other_length_frames", "unrecognised_frames", "junk_bytes")


@dataclass(frozen=True)
class Decoded:
    """A row a sample, in the file's order. A field that a kind of frame lacks is NaN in its rows."""

    fields: pd.DataFrame
    delay_s: Array  # of the sample after its frame's time
    received: pd.Series | None
    dropped: Counter[str]
    frame: Frame  # with any XTCE file read in
    frame_starts: Array  # the same for the samples of one frame
    warnings: list[str] = field(default_factory=list)  # each goes on from the file's name
    line_hashes: Array | None = None  # of the bytes of each sample's line or KISS frame


def decode_frames(
    content: bytes,
    frame: Frame,
    needed: Sequence[str] | None = None,
    path: Path = _UNNAMED,
    settings: Time = _DEFAULT_TIME,
    layout: TableLayout = _DEFAULT_LAYOUT,
) -> Decoded:
    """Decode frames from a stream, KISS, hex lines or JSON.

    An XTCE file or a decoder gives only the `needed` fields, if any.
    """
    frame = with_xtce_fields(frame, Path(frame.xtce), needed) if frame.xtce else frame
    dropped: Counter[str] = Counter()
    lines = links.from_text(path, content, settings, layout, dropped)
    if lines is None:
        is_kiss = frame.kiss or kiss.looks_like_kiss(content) or bool(frame.decoder and kiss.starts_as_kiss(content))
    else:
        is_kiss = sum(map(kiss.is_one_frame, lines.frames)) > len(lines.frames) / 2
    if not is_kiss:
        return _decoded(path, content, lines, frame, needed, dropped)
    check_size(path, content.count(kiss.END), 1)
    lost = dropped.copy()
    if lines is None:
        unwrapped = links.Received(*kiss.from_kiss(content, lost))
    else:
        unwrapped = lines._replace(frames=list(map(kiss.without_kiss, lines.frames)))
    as_kiss = _decoded(path, content, unwrapped, frame, needed, lost)
    if lines is None and (frame.kiss or frame.decoder):
        return as_kiss
    # Escapes change bytes without a trace, so KISS is taken even where the profile does not mention it.
    as_it_is = _decoded(path, content, lines, frame, needed, dropped)
    if len(as_kiss.fields) < max(len(as_it_is.fields) - 2, 1):  # the first and the last may be cut
        return as_it_is
    as_kiss.warnings.extend(["is KISS, and is read as such; set frame.kiss = true in the profile"] * (not frame.kiss))
    return as_kiss


def _decoded(
    path: Path,
    content: bytes,
    received: links.Received | None,
    frame: Frame,
    needed: Sequence[str] | None,
    dropped: Counter[str],
) -> Decoded:
    edges, warnings = None, list(frame.warnings) if isinstance(frame, XtceFrame) else []
    if frame.decoder:
        fields, numbers = decoded_fields(received.frames if received else [content], frame, needed, dropped)
        times, hashes = _of_lines(received, numbers)
        return Decoded(fields, np.zeros(len(fields)), times, +dropped, frame, numbers, [], hashes)
    if received:
        received = received._replace(frames=list(map(links.without_ax25, received.frames))) if frame.ax25 else received
        content, edges = b"".join(received.frames), np.cumsum([0, *map(len, received.frames)])

    data, found = np.frombuffer(content, dtype=np.uint8), []
    kinds, all_starts = _found(data, frame, edges, dropped, warnings)
    samples = sum(len(starts) * kind.samples for kind, starts in zip(kinds, all_starts, strict=True))
    check_size(path, samples, len({each.name for kind in frame.kinds for each in kind.fields}))
    for kind, starts in zip(kinds, all_starts, strict=True):
        found.append(_samples(data, starts, kind, frame))
    fields, starts, delay_s = found[0]
    if len(found) > 1:
        starts = np.concatenate([each[1] for each in found])
        order = np.argsort(starts, kind="stable")
        fields = pd.concat([each[0] for each in found], ignore_index=True).iloc[order].reset_index(drop=True)
        starts, delay_s = starts[order], np.concatenate([each[2] for each in found])[order]
    times, hashes = _of_lines(received, starts if edges is None else np.searchsorted(edges, starts, side="right") - 1)
    return Decoded(fields, delay_s, times, +dropped, frame, starts, warnings, hashes)


def _found(
    data: Array, frame: Frame, edges: Array | None, dropped: Counter[str], warnings: list[str]
) -> tuple[list[Packet], list[Array]]:
    """The kinds and their frames' starts. A container's length gives way to that of its packets if all are longer."""
    kinds, lost, notes = frame.kinds, Counter[str](), list[str]()
    all_starts = find_frames(data, frame, lost, edges, notes)
    found, padded, seen = np.concatenate(all_starts), False, set()
    names = [(kind.apid, kind.container if isinstance(kind, XtcePacket) else n) for n, kind in enumerate(kinds)]
    present = {name for name, starts in zip(names, all_starts, strict=True) if len(starts)}
    for number, kind in enumerate(kinds if any(lost[reason] for reason in _OTHER_LENGTH_SIGNS) else ()):
        if kind.apid is None or names[number] in seen or not (other := other_length(data, frame, kind, found, edges)):
            continue
        length, count = other
        if any((each.apid, each.length_bytes) == (kind.apid, length) for each in kinds):
            continue
        seen.add(names[number])
        origin = f"the container {kind.container}" if isinstance(kind, XtcePacket) else "the profile"
        packets = counted(count, "packet")
        lengths = f"has {packets} of APID {kind.apid} with {length} bytes, where {origin} has {kind.length_bytes}"
        is_longer = length > (kind.length_bytes or 0)
        if is_longer and isinstance(kind, XtcePacket) and kind.may_be_padded and names[number] not in present:
            kinds[number], padded = kind.model_copy(update={"length_bytes": length}), True
            warnings.append(f"{lengths}; the rest is passed over. If the definition is right, set frame.longer = true")
        else:
            warnings.append(f"{lengths}; they are left out" + ", unless frame.longer = true" * is_longer)
    if padded:
        widened = frame.model_copy(update={"packets": tuple(kinds), "constants": ()})
        all_starts = find_frames(data, widened, lost := Counter(), edges, notes := [])
    dropped.update(lost)
    warnings += notes
    return kinds, all_starts


def _of_lines(received: links.Received | None, numbers: Array) -> tuple[pd.Series | None, Array | None]:
    if received is None:
        return None, None
    hashes = np.array([zlib.crc32(each) for each in received.frames], dtype=np.int64)
    return received.times.iloc[numbers].reset_index(drop=True), hashes[numbers]


def _samples(data: Array, starts: Array, kind: Packet, frame: Frame) -> tuple[pd.DataFrame, Array, Array]:
    """The fields, and for each sample its frame's start and its delay."""
    values, length = np.empty((len(kind.fields), len(starts), kind.samples)), kind.length_bytes or 0
    for first in range(0, len(starts), _BLOCK_ROWS):
        block = starts[first : first + _BLOCK_ROWS]
        unbroken = block[-1] - block[0] == length * (len(block) - 1)
        rows = (
            data[block[0] : block[-1] + length].reshape(-1, length)
            if unbroken
            else sliding_window_view(data, length)[block]
        )
        for number, each in enumerate(kind.fields):
            for sample in range(kind.samples):
                values[number, first : first + _BLOCK_ROWS, sample] = read_valid(rows, each, frame.byte_order, sample)
    names = [each.name for each in kind.fields]
    for number, each in enumerate(kind.fields):
        if each.valid:
            values[number][values[names.index(each.valid)] == 0] = np.nan
    fields = pd.DataFrame(values.reshape(len(names), -1).T, columns=names, copy=False)
    return (
        fields,
        np.repeat(starts, kind.samples),
        np.tile(np.arange(kind.samples) * kind.sample_interval_s, len(starts)),
    )
