"""What the files hold, when nothing is known of them yet."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...mission.errors import InputError
from ...mission.frames import Frame
from ...mission.sources import TableLayout
from ...physics.timescale import to_ns
from ..frames.decoders import field_names
from ..frames.decoding import decode_frames
from ..frames.links import is_hex_lines
from ..frames.records import frame_column, is_json
from ..ledger import Ledger
from ..sources import File, Source, files_of
from ..streams.satellites import in_words, satellite_labels, several_satellites
from ..tables import Table, long
from ..tables.blocks import UNNAMED, Block
from ..tables.formats import is_packed_table, read_cells
from ..tables.names import SENSOR_TITLE, is_time_name, parse_unit, split_note
from ..tables.numbers import Numbers
from ..tables.search import with_values
from ..tables.sections import Section, Sought, is_row_of_units, is_wordy
from ..text import as_text
from .series import Piece, Series, named_series
from .timing import Timing, timing_of

_ROWS, _MOST_COLUMNS, _MOST_FILES, _MOST_BLOCKS = 20_000, 1000, 50, 200  # enough to guess from
_GEODETIC = re.compile("(?i)lat|lon|lng")
_WITH_A_UNIT = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)? *([^\d\s.,:+-]\S{0,11})")


@dataclass
class Survey:
    name: str = ""  # of the first file, folder or zip
    paths: list[Path] = field(default_factory=list)
    files: list[File] = field(default_factory=list)
    series: dict[str, Series] = field(default_factory=dict)
    timings: list[Timing] = field(default_factory=list)  # of each table, which a series names by its number
    unnamed: list[str] = field(default_factory=list)  # the names given to the columns of a file with no header
    where: dict[str, str] = field(default_factory=dict)  # the satellite that is surveyed, of several
    where_cause: str = ""
    problems: list[str] = field(default_factory=list)
    has_frames: bool = False


def survey_tables(sources: Sequence[Source]) -> Survey:
    """A file that is there but makes no sense is a problem for the draft to mention, and no error."""
    name = sources[0].absolute().name.partition(".")[0] if sources and isinstance(sources[0], Path) else "DataFrame"
    survey, pieces = Survey(name), list[Piece]()
    by_file = [(file.path, _blocks(file, content, survey)) for file, content in _contents(sources, survey)]
    if found := several_satellites(satellite_labels(block for _, blocks in by_file for block in blocks)):
        survey.where, survey.where_cause = {found[0]: found[1].most_common(1)[0][0]}, in_words(*found)
    for path, blocks in by_file:
        chosen = [with_values(block, TableLayout(where=dict(survey.where)), Ledger()) for block in blocks]
        tables = [Table(path, [block], TableLayout(), Ledger()) for block in chosen if block.length]
        timed = [(table, timing_of(table)) for table in sorted(tables, key=lambda table: -len(table))]
        # Under a preamble, the rows of data are the ones with times.
        for table, timing in [each for each in timed if each[1].time_ns is not None] or timed[:1]:
            pieces += _pieces(table, timing, survey)
            survey.timings.append(timing)
    survey.series = named_series(pieces)
    return survey


def survey_frames(sources: Sequence[Source], decoder: str) -> Survey:
    """The decoder's fields, with their values if there are frames to decode."""
    names = [name for name in field_names(decoder) if "___" not in name]
    survey = Survey(series={name: Series(np.zeros(0)) for name in names})
    tables, times_ns, count = [], [], 0
    for file in list(files_of(sources))[: 20 * _MOST_FILES]:
        survey.paths.append(file.path)
        if isinstance(content := file.load(), bytes) and count < _ROWS:
            head = content if is_json(as_text(content[:100_000]) or "") else content[: 100 * _ROWS]
            survey.files.append(file._replace(load=partial(bytes, head)))
            decoded = decode_frames(head, Frame(decoder=decoder), names, file.path)
            tables.append(decoded.fields)
            count += len(decoded.fields)
            times_ns += [] if decoded.received is None else [to_ns(decoded.received)]
    if count:
        fields = pd.concat(tables)
        time_ns = np.concatenate(times_ns) if len(times_ns) == len(tables) else None
        survey.series = {name: Series(fields[name].to_numpy(), None, time_ns) for name in names if fields[name].count()}
    elif tables:
        survey.problems.append(f"the decoder '{decoder}' reads no frame of {survey.paths[0].name}")
    return survey


def _contents(sources: Sequence[Source], survey: Survey) -> Iterator[tuple[File, bytes | pd.DataFrame]]:
    """Read the files to survey.

    Of many files, those with different names but for their numbers come first, so that no sensor is missed.
    """
    files: list[File] = []
    for source in sources:
        try:
            files += files_of([source])
        except InputError as error:
            survey.paths.append(source if isinstance(source, Path) else Path(error.source))
            survey.problems.append(f"{Path(error.source).name} {error.cause}")
    counters = {re.sub(r"\d+", "", file.path.name): itertools.count() for file in files}
    turns = [next(counters[re.sub(r"\d+", "", file.path.name)]) for file in files]
    for number in sorted(np.argsort(turns, kind="stable")[:_MOST_FILES]):
        file = files[number]
        survey.paths.append(file.path)
        try:
            content = file.load()
        except InputError as error:
            if file.named and not file.path.exists():
                raise
            survey.problems.append(f"{file.path.name} {error.cause}")
        else:
            survey.files.append(file)
            yield file, content


def _is_header(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    if len(filled) < 3 or not is_wordy(cells) or is_row_of_units(filled):
        return False
    return any(len(cell) < 40 and is_time_name(cell) for cell in filled)


def _blocks(file: File, content: bytes | pd.DataFrame, survey: Survey) -> list[Block]:
    head = as_text(content[:100_000]) if isinstance(content, bytes) and not is_packed_table(content) else ""
    if head is None or (is_hex_lines(head) and not is_json(head)):
        survey.has_frames = True
        return []
    try:
        found = read_cells(file.path, content, (), Sought(_is_header), Ledger())
    except InputError as error:
        survey.problems.append(f"{file.path.name} {error.cause}")
        return []
    blocks, most = [], max((each.length for each in found), default=0)
    for each in sorted((each for each in found if each.length), key=lambda each: -each.length)[:_MOST_BLOCKS]:
        if isinstance(each, Section) and not each.header:
            if each.length < most or each.usual_width < 2:
                continue
            survey.unnamed = [UNNAMED.format(number + 1) for number in range(min(each.usual_width, _MOST_COLUMNS))]
            each = replace(each, header=survey.unnamed)
        survey.unnamed = survey.unnamed or (each.header if each.header[:1] == [UNNAMED.format(1)] else [])
        block = each.sound_block(0, Ledger()) if isinstance(each, Section) else each
        if isinstance(each, Section) and block.length < each.length / 2:
            survey.problems.append("most rows have another number of cells than the header; name them in table.columns")
        survey.has_frames |= is_json(head) and bool(frame_column(block))
        blocks += [block] * bool(block.length)
    return blocks


def _pieces(table: Table, timing: Timing, survey: Survey) -> Iterator[Piece]:
    block, stem = table.blocks[0], table.path.name.partition(".")[0]
    parts = _long_parts(block, timing)
    for whole in parts or [block]:
        part = whole.rows(pa.array(np.arange(min(whole.length, _ROWS))))
        own = replace(table, blocks=[part])
        time_ns = timing.read(own) if parts else None if timing.time_ns is None else timing.time_ns[:_ROWS]
        titles = (*part.titles, stem) if not parts or part.titles[0] not in part.header else ()
        for place, name in enumerate(part.header[:_MOST_COLUMNS]):
            members = _members(part, place) if name and name not in timing.columns else []
            for member in members:
                found = _numbers(replace(own, sought=members), member, survey)
                note = part.notes.get(place) or "".join(re.findall(r"[\[(]([^\d\])][^\])]*)[\])]$", name))
                spelt = _WITH_A_UNIT.fullmatch(found.example) if found.unreadable > part.length / 2 else None
                if np.isfinite(found.values).any() or spelt:
                    unit = found.unit or parse_unit(split_note(name)[1])
                    other_unit = "" if unit else spelt[1] if spelt else note
                    series = Series(found.values, unit, time_ns, other_unit, tables=(len(survey.timings),))
                    yield Piece(member, titles, series)


def _long_parts(block: Block, timing: Timing) -> list[Block]:
    """Split a table in which a column of names says what each row holds. Any other table gives None."""
    values = [place for place in long.value_places(block, None) if block.header[place] not in timing.columns]
    labels = [
        place for place in long.label_places(block) if place not in values and block.header[place] not in timing.columns
    ]
    is_value = [bool(re.search("(?i)val|reading|^data$|^eng|^cal", block.header[place])) for place in values]
    naming = ("_field", "_measurement") if is_value == [True] else ("_field",)
    labels = [place for place in labels if len(set(block.sample(place))) > 1 or block.header[place] in naming]
    labels = [place for place in labels if not re.fullmatch("(?i)units?", block.header[place])]
    # A lone column of numbers beside a column of words is a long table only if rows share their times.
    shares_times = timing.time_ns is None or len(np.unique(timing.time_ns)) < 0.9 * block.length
    if len(values) == 1 and labels and (is_value[0] or (shares_times and not block.shape(values[0]))):
        groups = [k for k in labels[1:] if re.search("(?i)measurement|sensor|group|system", block.header[k])]
        labels = sorted([labels[0], *groups[:1]], key=lambda k: max(map(len, block.sample(k)), default=0) == 1)
        short = len(labels) > 1 and max(map(len, block.sample(labels[-1])), default=0) == 1
        return list(long.split(block, labels if short else labels[:1], values[0]))[:_MOST_COLUMNS]
    for place in labels if values and all(len(block.header[k]) == 1 for k in values) else ():
        if any(SENSOR_TITLE.search(cell) for cell in block.sample(place)):
            return list(long.split(block, [place], None))[:_MOST_COLUMNS]
    return []


def _members(block: Block, place: int) -> list[str]:
    """The column, or the parts of the vector in its cells."""
    name, first = block.header[place], "".join(block.sample(place)[:1])
    is_one_value = re.fullmatch(r"[-+]?\d{1,3}([, ]\d{3})+([.,]\d*)?|[-+]?[\d.]*,?\d+\s*[^\d\s,;|]*", first)
    if is_one_value or _GEODETIC.search(name) or is_time_name(name) or not (shape := block.shape(place)):
        return [name]
    bare = split_note(name)[0]
    if shape.labels or shape.size == 3:
        return [f"{bare}.{label}" for label in shape.labels or "xyz"]
    return [f"{bare}[{number}]" for number in range(min(shape.size, _MOST_COLUMNS))]


def _numbers(table: Table, column: str, survey: Survey) -> Numbers:
    try:
        return table.quantities(column, angles=bool(_GEODETIC.search(column)))
    except InputError as error:
        survey.problems += [error.cause] * (len(survey.problems) < 3)
        if "decimal" in error.cause:
            return replace(table, layout=TableLayout(decimal=".")).quantities(column)
        return Numbers(np.zeros(0))
