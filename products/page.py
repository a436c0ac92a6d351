"""One self-contained HTML page of text, tables and plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import plotly.graph_objects as go
from jinja2 import Environment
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


def render_page(title: str, lead: Sequence[str], sections: Sequence[Section], warnings: Sequence[str] = ()) -> str:
    """All text is escaped. Plotly reads tags in a figure's own labels, so escape users' text before it goes there."""
    source = (files("attpipe.products") / "templates" / "page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
    return template.render(
        title=title,
        lead=lead,
        warnings=warnings,
        sections=[(section, _plot(section.figure, number)) for number, section in enumerate(sections)],
        plotly=Markup(get_plotlyjs()) if any(section.figure for section in sections) else "",
        format_version=PAGE_FORMAT_VERSION,
    )


def _plot(figure: go.Figure | None, number: int) -> Markup:
    if figure is None:
        return Markup()
    config = {"displaylogo": False, "responsive": True}
    return Markup(figure.to_html(full_html=False, include_plotlyjs=False, div_id=f"plot-{number}", config=config))
