"""An HTML page of text, tables and plots that opens offline."""

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, Template
from jinja2.bccache import Bucket
from markupsafe import Markup

from ...numerics.cache import cache_root
from ..wording import without_elements
from .plots import Figure

PAGE_FORMAT_VERSION = 1
_NUMBER = re.compile(r"(under )?-?[\d,.]*( ?%| ± [\d,.]+)?|unknown")


class Link(NamedTuple):
    """A table cell that leads to another file."""

    text: str
    relative_path: str


class Marked(NamedTuple):
    """A table cell in colour."""

    text: str
    tone: str  # good, weak or bad


class Span(NamedTuple):
    """A table cell that zooms the page's plots to a span of time."""

    text: str
    start_ms: float
    end_ms: float


class Lines(NamedTuple):
    """A table cell of several sentences, each on a line of its own."""

    lines: Sequence[str]

    @property
    def text(self) -> str:
        return " ".join(self.lines)


Cell = str | Link | Marked | Span | Lines


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Banner:
    """The verdict that opens a page."""

    tone: str  # good, weak or bad
    word: str
    headline: str
    reasons: Sequence[str] = ()
    advice: Sequence[str] = ()


@dataclass(frozen=True)
class Section:
    """A heading, then any of a paragraph, a plot, a table and smaller sections. The table's first row is its header."""

    title: str
    text: str = ""
    figure: Figure | None = None
    table: Sequence[Sequence[Cell]] = ()
    body_view: dict[str, Any] | None = None  # the data of templates/body_view.js
    name: str = ""  # of its figure, and of its anchor
    answer: str = ""  # a finding, where `text` says how to read the rest
    parts: Sequence["Section"] = ()
    is_list: bool = False  # its table is shown whole, however long, and ends in a column of text
    side_by_side: bool = False  # its parts
    chosen_axis: str = ""  # at first, where the reader may choose the body axis of the figure's angles
    terms: Sequence[tuple[str, str]] = ()

    def walk(self) -> Iterator["Section"]:
        yield self
        for part in self.parts:
            yield from part.walk()


def render_page(
    title: str,
    lead: Sequence[str],
    sections: Sequence[Section],
    warnings: Sequence[str] = (),
    *,
    banner: Banner | None = None,
    tiles: Sequence[Tile] = (),
    findings: Sequence[str] = (),
    suggested_file: str = "",
    simulated: bool = False,
    plotly_path: str | None = None,
    overdue_h: float = 0.0,
) -> str:
    """Render a page as HTML. All text is escaped. `plotly_path` leads from the page to a copy of `plotly_script()`;
    without, it is inside.

    With `overdue_h`, the banner turns red in a reader's browser that long after the time in the first line of `lead`.
    """
    arrays = _Arrays()
    every = [part for section in sections for part in section.walk()]
    plots = {id(part): arrays.pack(part.figure or part.body_view) for part in every if part.figure or part.body_view}
    needs_plotly = any(part.figure for part in every)
    return _template().render(
        title=title,
        lead=lead,
        warnings=[without_elements(warning) for warning in warnings],
        banner=banner,
        tiles=tiles,
        findings=findings,
        suggested_file=suggested_file,
        simulated=simulated,
        overdue_h=overdue_h,
        sections=sections,
        number_of=lambda section: list(plots).index(id(section)),
        numeric_columns=_numeric_columns,
        data={"plots": list(plots.values()), "arrays": list(arrays.numbers)} if plots else None,
        plotly=Markup(plotly_script()[1].decode()) if needs_plotly and not plotly_path else "",
        plotly_path=plotly_path if needs_plotly else None,
        format_version=PAGE_FORMAT_VERSION,
    )


def plotly_name() -> str:
    """Name the plotting script.

    It has the version in it, so that older pages keep the script that they were made for.
    """
    return f"plotly-{distribution('plotly').version}.min.js"


def plotly_script() -> tuple[str, bytes]:
    """The file name and the content of the plotting library, found without the cost of importing it."""
    return plotly_name(), Path(
        str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))
    ).read_bytes()


class _CompiledTemplates(FileSystemBytecodeCache):
    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):  # a full disk costs only another compilation
            super().dump_bytecode(bucket)


@cache
def _template() -> Template:
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.bytecode_cache = _CompiledTemplates(str(root)) if (root := cache_root()) else None
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("page.html")


def _numeric_columns(table: Sequence[Sequence[Cell]]) -> list[bool]:
    texts = [[cell if isinstance(cell, str) else cell.text for cell in row] for row in table[1:]]
    return [
        n > 0 and any(row[n] for row in texts) and all(_NUMBER.fullmatch(row[n]) for row in texts)
        for n in range(len(table[0]))
    ]


class _Arrays:
    """A page's arrays in base 64, each stored once however many traces use it."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[str, str], int] = {}

    def pack(self, value: Any) -> Any:
        """Return a figure with each array replaced by its number."""
        if isinstance(value, dict):
            return {key: self.pack(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [self.pack(each) for each in value]
        if not isinstance(value, np.ndarray):
            return value
        kind = {"M": "time", "i": "integer"}.get(value.dtype.kind, "real")
        content = value.astype({"time": "<f8", "integer": "<i2", "real": "<f4"}[kind]).tobytes()
        return {"array": self.numbers.setdefault((kind, base64.b64encode(content).decode()), len(self.numbers))}
