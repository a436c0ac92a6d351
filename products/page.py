"""One self-contained HTML page of text, tables and plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup
from plotly.offline import get_plotlyjs

PAGE_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Section:
    """A heading, then any of a paragraph, a plot and a table. The table's first row is its header."""

    title: str
    text: str = ""
    figure: go.Figure | None = None
    table: Sequence[Sequence[str]] = ()
    body_view: dict[str, Any] | None = None  # the data of templates/body_view.html


def render_page(title: str, lead: Sequence[str], sections: Sequence[Section], warnings: Sequence[str] = ()) -> str:
    """All text is escaped. Plotly reads tags in a figure's own labels, so escape users' text before it goes there."""
    loader = FileSystemLoader(str(files("attpipe.products") / "templates"))
    template = Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True).get_template(
        "page.html"
    )
    return template.render(
        title=title,
        lead=lead,
        warnings=warnings,
        sections=[(section, _plot(section.figure, number)) for number, section in enumerate(sections)],
        plotly=Markup(get_plotlyjs()) if any(section.figure for section in sections) else "",
        format_version=PAGE_FORMAT_VERSION,
    )


def write_page(path: Path, page: str) -> None:
    path.write_text(page, encoding="utf-8", errors="replace")  # a file's name need not be valid text


def _plot(figure: go.Figure | None, number: int) -> Markup:
    if figure is None:
        return Markup()
    config = {
        "displaylogo": False,
        "responsive": True,
        "modeBarButtons": [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    }
    return Markup(figure.to_html(full_html=False, include_plotlyjs=False, div_id=f"plot-{number}", config=config))
