"""Let a benchmark write its own table into the manual, so that no figure is copied by hand.

A page marks the place with a line `<!-- table: NAME -->`. The table that follows that line is replaced.
"""

import re
from pathlib import Path

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures.md"


def markdown_table(header, rows):
    """Raise ValueError for a row that has more or fewer cells than the header, because it would be misread."""
    lines = []
    for row in [header, *rows]:
        if len(row) != len(header):
            raise ValueError(f"{len(row)} cells under {len(header)} headings: {row}")
        lines.append("| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |\n")
    return "".join([lines[0], "|" + "---|" * len(header) + "\n", *lines[1:]])


def write_table(name, header, rows, page=FIGURES):
    """Print a table, and put it in place of the one that the page marks with this name."""
    table, marker = markdown_table(header, rows), f"<!-- table: {name} -->\n"
    print(table, flush=True)
    text = page.read_text(encoding="utf-8")
    if text.count(marker) != 1:
        raise ValueError(f"{page} must have the line {marker.strip()} once")
    before, after = text.split(marker)
    page.write_text(before + marker + table + re.sub(r"\A(\|.*(\n|\Z))*", "", after), encoding="utf-8")


def percent(share):
    return f"{100 * share:.1f} %"


def beside_target(value, form, most):
    """Write a figure with its target in brackets, and say so if it is missed."""
    return f"{value:{form}}" + ("" if most is None else f" ({most:g}{'' if value <= most else ', missed'})")
