"""Lines of text to rows of cells: CSV and its kin, and columns set apart by spaces."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..text import whole_lines
from .names import parse_unit
from .sections import DATA_ROW, GAP, Sheet, is_wordy

_DELIMITERS = (";", "\t", ",", "|")  # in order of preference: a comma may be a decimal mark
_SAMPLE_LINES = 200
_BRACKETED = r"\[[^\[\]]*\]|\([^()]*\)|\{[^{}]*\}"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: [APap][Mm]\b)?(?: (?:UTC|GMT|Z)\b| [-+]\d\d:\d\d)?"
_DATE = r"\d+[-/.]\w+(?:[-/.]\d+)?|\d\d? [A-Za-z]{3,9} \d{4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
_STAMP = rf"(?:{_DATE}) +{_CLOCK}|[A-Z][a-z]{{2}} [A-Z][a-z]{{2}} +\d\d? {_CLOCK} \d{{4}}"
_WITH_UNIT = r"\S*\d (?:[nuµμm]?T|m?G|(?:°|deg|rad)/s|m?[AVW]|°C|k?m|rpm)\b"
_Splitter = Callable[[pa.Array], pa.Array]


def delimited_sheet(path: Path, content: bytes) -> Sheet:
    pieces = whole_lines(path, content)
    first = next(pieces, "")
    lines = [line[:100_000] for line in first.split("\n") if line.strip()]
    # From both ends, because a long preamble may be laid out unlike the rows.
    sample = pa.array(lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES:][-_SAMPLE_LINES:], pa.string())
    splitters: list[tuple[str, _Splitter]] = [(each, partial(_split, delimiter=each)) for each in _DELIMITERS]
    splitters += [(" ", partial(_split_at_spaces, join=join, wide=wide)) for join in (0, 1) for wide in (0, 1)]
    delimiter, split = max(splitters, key=lambda each: _evidence(each[1](sample), each[0]))
    if delimiter == " ":
        split = partial(_with_blank_cells, split=split, cuts=_cuts(sample, split(sample)))

    def rows() -> Iterator[pa.Array]:
        for piece in itertools.chain([first], pieces):
            piece = _without_breaks_in_cells(piece.replace(GAP, " "), delimiter)
            yield split(pc.split_pattern(pa.array([piece]), "\n").flatten())

    return Sheet("", rows(), delimiter)


def _evidence(rows: pa.Array, delimiter: str) -> float:
    """How many rows share a width, the more so under a header of that width. Spaces count less: they also pad cells."""
    cells = [row.split(GAP) for row in rows.to_pylist()]
    headers = {len(row) for row in cells if len(row) > 1 and is_wordy(row)}
    widths = Counter(len(row) for row in cells if len(row) > 1)
    best = max(
        (count * (2.5 - 1 / width if width in headers else 1.5 if headers else 1) for width, count in widths.items()),
        default=0,
    )
    whole_stamps = any(re.fullmatch(_STAMP, cell) for cell in (cells[-1] if cells else ()))
    # A space that titles and stamps happen to share is no delimiter.
    return (best + 0.1 * whole_stamps) * (1 if delimiter != " " else 0.6 if max(widths, default=0) > 2 else 0.2)


def _split(lines: pa.Array, delimiter: str) -> pa.Array:
    """A line at a time, so that one stray quote cannot swallow the rows after it."""
    if not pc.any(pc.match_substring_regex(lines, r'["\[({]')).as_py():
        return pc.replace_substring(lines, delimiter, GAP)
    end = r"\t" if delimiter == "\t" else re.escape(delimiter)
    cell = rf' *(?:"((?:[^"]|"")*)" *|({_BRACKETED}) *|([^{end}]*)){end}'
    rows = pc.replace_substring_regex(pc.binary_join_element_wise(lines, "", delimiter), cell, rf"\1\2\3{GAP}")
    return pc.replace_substring(pc.replace_substring_regex(rows, f"{GAP}$", ""), '""', '"')


def _without_breaks_in_cells(text: str, delimiter: str) -> str:
    """A quoted cell may run over a few lines, unless they start as rows of data do."""
    if '"' not in text:
        return text
    end = re.escape(delimiter)
    inside = r'(?:[^"\n]++|"")*+'
    cell = rf'"(?<![^\n{end}]"){inside}(?:\n(?!\d{{4}}){inside}){{1,9}}"(?![^\n{end}])'
    return re.sub(cell, lambda match: match[0].replace("\n", " "), text)


def _split_at_spaces(lines: pa.Array, join: int, wide: int) -> pa.Array:
    """`join` keeps a date with its time. With `wide`, a header's names may have single spaces in them."""
    lines = pc.utf8_trim_whitespace(pc.replace_substring_regex(lines, r"^\s*[#%]+", ""))
    spaced = pc.replace_substring_regex(lines, r"(\.\d+)(-\d+\.)", r"\1 \2")  # full columns may touch
    cell = rf'(?:"([^"]*)"|({_STAMP if join else _CLOCK}|{_BRACKETED}|{_WITH_UNIT}|\S+))\s+'
    rows = pc.replace_substring_regex(pc.binary_join_element_wise(spaced, "", " "), cell, rf"\1\2{GAP}")
    rows = pc.utf8_rtrim(rows, GAP + " ")
    wordy = pc.and_(pc.invert(pc.match_substring_regex(rows, DATA_ROW)), pc.not_equal(rows, ""))
    if (pc.sum(wordy).as_py() or 0) > 10 * _SAMPLE_LINES:  # prose
        return rows
    headers = [GAP.join(_names(line, wide)) for line in lines.filter(wordy).to_pylist()]
    return pc.replace_with_mask(rows, wordy, pa.array(headers, pa.string()))


def _names(line: str, wide: int) -> list[str]:
    if wide:
        return re.split(r"\s{2,}|\t", line)
    words, names = re.findall(r'"[^"]*"|\([^()]*\)|\S+', line), list[str]()
    is_note = [word[0] in "[(" or bool(len(word) > 1 and parse_unit(word)) for word in words]
    for number, word in enumerate(words):
        if number and is_note[number] and not is_note[number - 1] and sum(is_note) <= len(words) / 2:
            names[-1] += " " + word
        else:
            names.append(word.strip('"'))
    return names


def _cuts(lines: pa.Array, rows: pa.Array) -> list[int]:
    """Find where the cells of fixed-width text start, as its full rows show. Empty if they do not line up."""
    pairs = [(line, row.split(GAP)) for line, row in zip(lines.to_pylist(), rows.to_pylist(), strict=True)]
    pairs = [(line, cells) for line, cells in pairs if not is_wordy(cells) and line.lstrip()[0] not in "#%"]
    width, spans = max((len(cells) for _, cells in pairs), default=0), []
    for line, cells in pairs:
        if len(cells) == width:
            stop = 0
            spans.append([(start := line.find(cell, stop), stop := start + len(cell)) for cell in cells])
    if width < 2:
        return []
    starts, stops = np.min(spans, axis=0)[:, 0], np.max(spans, axis=0)[:, 1]
    return [0, *stops[:-1].tolist()] if (stops[:-1] < starts[1:]).all() else []


def _with_blank_cells(lines: pa.Array, split: _Splitter, cuts: list[int]) -> pa.Array:
    """A short row of fixed-width text shows by its places which cells it lacks."""
    rows = split(lines)
    short = pc.and_(pc.less(pc.count_substring(rows, GAP), len(cuts) - 1), pc.match_substring_regex(rows, DATA_ROW))
    if not pc.any(short).as_py():
        return rows
    lines = lines.filter(short)
    cells = [pc.utf8_slice_codeunits(lines, *ends) for ends in itertools.pairwise([*cuts, 1 << 24])]
    placed = pc.binary_join_element_wise(*cells, GAP)
    torn = pc.match_substring_regex(placed, rf"[^ {GAP}]{GAP}[^ {GAP}]")
    return pc.replace_with_mask(rows, short, pc.if_else(torn, rows.filter(short), placed))
