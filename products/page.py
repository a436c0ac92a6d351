"""One self-contained HTML page of text, tables and plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

import plotly.graph_objects as go
from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup
from plotly.offline import get_plotlyjs

PAGE_FORMAT_VERSION = 1
# A point's customdata is the relative path of a page.
_FOLLOW_LINKS = """document.getElementById("{plot_id}").on("plotly_click", click => {
  location.href = click.points[0].customdata.split("/").map(encodeURIComponent).join("/");
});"""


class Link(NamedTuple):
    """A table cell that leads to another file."""

    text: str
    relative_path: str


@dataclass(frozen=True)
class Section:
    """A heading, then any of a paragraph, a plot and a table. The table's first row is its header."""

    title: str
    text: str = ""
    figure: go.Figure | None = None
    table: Sequence[Sequence[str | Link]] = ()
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


def _plot(figure: go.Figure | None, number: int) -> Markup:
    if figure is None:
        return Markup()
    config = {
        "displaylogo": False,
        "responsive": True,
        "modeBarButtons": [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
    }
    script = _FOLLOW_LINKS if any(trace.customdata is not None for trace in figure.data) else None
    return Markup(
        figure.to_html(
            full_html=False, include_plotlyjs=False, div_id=f"plot-{number}", config=config, post_script=script
        )
    )
