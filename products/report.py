"""The report's plots, under the name that released manuals give. `Result.figures()` is the same."""

from .pages.report import figures

__all__ = ["figures"]
