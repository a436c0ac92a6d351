"""The draft as a whole. What cannot be settled is a commented line with its reason."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...physics.timescale import NO_TIME, SECOND_NS
from ..sources import Source
from ..tables.names import is_time_name
from .entries import Entry
from .lines import commented, key, quoted, remark, to_do
from .sensors import missing_magnetometer_lines, senses_a_direction, sensor_entries
from .survey import Survey, survey_frames, survey_tables
from .timing import Timing, time_aliases, time_lines
from .trial import tried

_ON_TIME_S = 600.0
_EPOCHS_S = {"1970-01-01": 0, "2000-01-01": 946_684_800, "1980-01-06": 315_964_800}


class Draft(NamedTuple):
    text: str
    account: list[str]  # of what the draft reads from its own files


def draft_profile(sources: Source | Sequence[Source], decoder: str | None = None) -> str:
    return make_draft(sources, decoder).text


def make_draft(sources: Source | Sequence[Source], decoder: str | None = None) -> Draft:
    """Draft a profile from files, folders, zips or DataFrames; or from the fields of a satnogs decoder, with any frames
    to decode.
    """
    sources = sources if isinstance(sources, Sequence) else [sources]
    survey = survey_frames(sources, decoder) if decoder else survey_tables(sources)
    entries = sensor_entries(survey)
    text = partial(_text, survey, entries, decoder)
    account, refusal = tried(text, entries, survey.files)
    if refusal:
        refusal = f"as it stands, this draft does not read the files: {refusal}"
        return Draft(text([to_do(refusal)]), [refusal[0].upper() + refusal[1:]])
    if not senses_a_direction(entries):
        return Draft(
            text(), ["Nothing was read: no magnetometer, star tracker, sun sensor or panel was found for certain."]
        )
    return Draft(text(list(map(remark, account))), account)


def _text(survey: Survey, entries: list[Entry], decoder: str | None, account: Sequence[str] = ()) -> str:
    origin = quoted(survey.paths[0].name) if survey.paths else "the decoder's fields"
    others = f" and {len(survey.paths) - 1} more" * (len(survey.paths) > 1)
    timings = _timings(survey, entries)
    lines = [
        remark(f"Drafted from {origin}{others}. Check each guess; docs/profile.md describes every key."),
        *account,
        key("name", decoder or survey.name or "satellite"),
        "# norad_id = 12345   # picks the satellite out of a catalogue of orbits",
        *map(to_do, dict.fromkeys(survey.problems)),
        *([] if decoder or (survey.has_frames and not timings) else time_lines(next(iter(timings), None))),
        *missing_magnetometer_lines(entries, list(survey.series)),
        *(line for entry in entries for line in entry.lines),
        *_table_lines(survey, timings, entries),
        *(
            _decoder_lines(survey, decoder)
            if decoder
            else _frame_lines() * (survey.has_frames and not senses_a_direction(entries))
        ),
        "",
        "# Even a rough inertia helps, if you know it.",
        "# [body]",
        "# inertia_kg_m2 = [[0.04, 0, 0], [0, 0.04, 0], [0, 0, 0.007]]",
    ]
    return "\n".join([*lines, ""])


def _timings(survey: Survey, entries: list[Entry]) -> list[Timing]:
    """Find the time columns of the tables that hold the sensors, the main sensor's first."""
    chosen = [each for each in entries if not each.doubt] or entries[:1]
    numbers = dict.fromkeys(n for entry in chosen for name in entry.columns for n in survey.series[name].tables)
    timings = [survey.timings[number] for number in numbers] or survey.timings
    return sorted(timings, key=lambda each: not each.keys)


def _table_lines(survey: Survey, timings: list[Timing], entries: list[Entry]) -> list[str]:
    scales = {name: each.scale for each in entries if each.scale and not each.doubt for name in each.columns}
    lines = [key("columns", survey.unnamed, "the file has no header")] if survey.unnamed else []
    if survey.where:
        lines.append(to_do(f"the input {survey.where_cause}; check that table.where chooses yours"))
    for name, pairs in (("where", survey.where), ("aliases", time_aliases(timings)), ("scale", scales)):
        lines += [f"{name} = {{ {', '.join(f'{quoted(a)} = {quoted(b)}' for a, b in pairs.items())} }}"] * bool(pairs)
    if any("table.decimal" in problem for problem in survey.problems):
        lines.append('# decimal = ","')
    return ["", "[table]", *lines] if lines else []


def _decoder_lines(survey: Survey, decoder: str) -> list[str]:
    """A field is the clock if, from a usual epoch, it tells the time at which its frames were heard."""
    lines = ["", "[frame]", key("decoder", decoder)]
    for name, each in survey.series.items():
        if each.time_ns is not None and (each.time_ns != NO_TIME).any():
            for epoch, epoch_s in _EPOCHS_S.items():
                if np.mean(np.abs(each.time_ns / SECOND_NS - epoch_s - each.values) < _ON_TIME_S) > 0.5:
                    return [*lines, f"clock = {{ epoch = {epoch}T00:00:00Z, seconds = {{ {quoted(name)} = 1 }} }}"]
    name = next(filter(is_time_name, sorted(survey.series, key=len)), "time")
    example = f"# clock = {{ epoch = 1970-01-01T00:00:00Z, seconds = {{ {quoted(name)} = 1 }} }}"
    return [*lines, "# With no clock, frames are dated by their reception.", example]


def _frame_lines() -> list[str]:
    fields = [f'  {{ name = "{name}", type = "s16", offset = {4 + 2 * n} }},' for n, name in enumerate("xyz")]
    lines = ["[frame]", "length_bytes = 10", "clock = { epoch = 1970-01-01T00:00:00Z, seconds = { clock = 1 } }"]
    lines += ["fields = [", '  { name = "clock", type = "u32", offset = 0 },', *fields, "]"]
    return [
        "",
        to_do("the input holds frames: give their layout, an XTCE file, or run init with --decoder"),
        *commented(lines),
    ]
