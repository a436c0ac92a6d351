"""Decoded frames as dated streams of the profile's channels."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ...mission.counts import in_words
from ...mission.errors import InputError
from ...mission.frames import Frame, FrameClock
from ...mission.profile import Profile
from ...numerics.vectors import Array
from ...physics.timescale import NO_TIME, to_ns
from ..clocks import Clock, to_utc
from ..clocks.file_names import time_in_name
from ..clocks.readings import Wrap, counter_clock, shifted
from ..frames.decoding import Decoded
from ..frames.restrictions import XtceField
from ..ledger import Ledger
from ..tables.names import parse_unit
from .channels import Converter
from .stream import Stream, row_hashes, seen_before


def checked(path: Path, decoded: Decoded, profile: Profile, ledger: Ledger) -> tuple[Path, Decoded, Array | None]:
    """With each sample's time of reception, if the file or its name gives any."""
    fields, clock = decoded.fields, decoded.frame.clock
    if fields.empty:
        left_out = in_words(decoded.dropped) or "no readings"
        advice = "; ".join(f"it {each}" for each in decoded.warnings[:2]) or "is --mission right?"
        raise InputError(path, f"has no intact frame of '{profile.name}' ({left_out}); {advice}")
    ledger.add(Ledger(decoded.dropped, warnings=[f"{path.name} {each}" for each in decoded.warnings]))
    if decoded.received is not None and decoded.received.notna().any():
        return path, decoded, to_ns(decoded.received)
    if clock and (clock.epoch or clock.year) and not profile.time.correlate:
        return path, decoded, None
    named_ns = time_in_name(path, profile.time)
    lacks = "has no times of reception, and no time in its name (see time.file_name)"
    if named_ns is None and clock is None:
        raise InputError(path, f"{lacks}; its frames have no clock either")
    if named_ns is None:
        needs = "time.correlate needs them" if profile.time.correlate else "frame.clock in the profile needs an epoch"
        raise InputError(path, f"{lacks}; {needs}")
    first = decoded.frame_starts == decoded.frame_starts[0]
    if clock is None:
        kinds = pd.DataFrame(row_hashes([fields[name].isna().to_numpy() for name in fields]), columns=["kind"])
        frames = kinds.assign(values=row_hashes(fields.to_numpy().T))[decoded.delay_s == 0].drop_duplicates()
        if frames["kind"].duplicated().any():
            raise InputError(path, f"has {len(frames):,} frames with no clock, and its name can date only one")
    return path, decoded, np.where(first | (clock is None), named_ns, NO_TIME)


def frame_streams(
    files: list[tuple[Path, Decoded, Array | None]], profile: Profile, converter: Converter, ledger: Ledger
) -> Iterator[Stream]:
    """Files with receptions are dated together, because a clock's run and its repeats go across stations' files."""
    heard = [file for file in files if file[2] is not None]
    for group in [*([file] for file in files if file[2] is None), *filter(None, [heard])]:
        path, frame = group[0][0], group[0][1].frame
        fields = (
            pd.concat([each.fields for _, each, _ in group], ignore_index=True) if group[1:] else group[0][1].fields
        )
        delay_s = np.concatenate([each.delay_s for _, each, _ in group])
        received_ns = np.concatenate([each for _, _, each in group]) if group is heard else None
        again = np.zeros(len(fields), bool)
        if frame.clock is None:
            assert received_ns is not None
            time_ns = to_utc(Clock(received_ns, np.zeros(len(fields), bool)), None, None, ledger)
        else:
            clock = _clock(fields, frame, frame.clock, profile, ledger)
            identity = np.concatenate([_identities(each) for _, each, _ in group]) if group is heard else None
            time_ns = to_utc(clock, received_ns, identity, ledger)
            if identity is not None:
                dated = np.flatnonzero(time_ns != NO_TIME)
                again[dated] = seen_before(identity[dated])
                ledger.dropped["repeated_frames"] += int(np.sum(again & (delay_s == 0)))
        ledger.counts["rows_read"] += int(np.sum(~again))
        # An XTCE file's unit is checked against the profile's, which holds: a definition may label raw counts.
        units = {f.name: parse_unit(f.unit) for kind in frame.kinds for f in kind.fields if isinstance(f, XtceField)}
        values = {
            each.name: converter.readings(
                each, fields[each.source].to_numpy(), path, ledger, units.get(each.source), True
            )
            for each in profile.channels
            if each.source in fields
        }
        stream = Stream(path, shifted(time_ns, delay_s) if delay_s.any() else time_ns, values)
        yield stream.rows(~again) if again.any() else stream


def _identities(decoded: Decoded) -> Array:
    """Equal for one sample of one frame, whoever heard it."""
    lines = np.zeros(len(decoded.fields), np.int64) if decoded.line_hashes is None else decoded.line_hashes
    return row_hashes([lines, decoded.delay_s, *decoded.fields.to_numpy().T])


def _clock(fields: pd.DataFrame, frame: Frame, layout: FrameClock, profile: Profile, ledger: Ledger) -> Clock:
    with np.errstate(over="ignore", invalid="ignore"):
        parts_s = {name: fields[name].to_numpy() * unit_s for name, unit_s in layout.seconds.items()}
        seconds = np.sum(list(parts_s.values()), axis=0)
    if layout.year:
        years = fields[layout.year].where(fields[layout.year].between(1900, 2100)).round()
        start_ns = to_ns(pd.to_datetime(years.astype("Int64").astype("string"), format="%Y", utc=True))
        no_leaps, settings = np.zeros(len(fields), bool), profile.time
        return Clock(shifted(start_ns, np.round(seconds, 6)), no_leaps, settings.scale, not settings.correlate)
    ticks_s = {
        field.name: (field, abs(field.step or 0) * layout.seconds[field.name])
        for field in ([] if frame.decoder else frame.kinds[0].fields)
        if field.name in layout.seconds
    }
    wrap = None
    if ticks_s:
        coarsest, tick_s = max(ticks_s.values(), key=lambda each: each[1])
        if tick_s and coarsest.type[0] != "f":
            zero = coarsest.polynomial[0] if coarsest.polynomial else coarsest.add
            wrap = Wrap(
                parts_s[coarsest.name] - zero * layout.seconds[coarsest.name], 2.0**coarsest.bits * tick_s, tick_s
            )
    elif profile.time.rollover:
        name = max(layout.seconds, key=lambda name: layout.seconds[name])
        wrap = Wrap(parts_s[name], profile.time.rollover * layout.seconds[name], layout.seconds[name])
    return counter_clock(seconds, layout.epoch, wrap, profile.time, ledger)
