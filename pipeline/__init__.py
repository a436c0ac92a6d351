"""The public functions and the command line.

    from attpipe.pipeline import process

    result = process("pass_2017-08.bin")
    result.attitude  # a DataFrame

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..mission.errors import InputError
    from ..products.result import Result, load_result
    from .exporting import export
    from .night.run import nightly
    from .passes import calibrate, estimate, ingest, process
    from .planning import contacts
    from .scoring import compare, validate
    from .simulating import simulate

_HOMES = {
    "InputError": "..mission.errors",
    "Result": "..products.result",
    "load_result": "..products.result",
    "calibrate": ".passes",
    "estimate": ".passes",
    "ingest": ".passes",
    "process": ".passes",
    "nightly": ".night.run",
    "simulate": ".simulating",
    "contacts": ".planning",
    "export": ".exporting",
    "compare": ".scoring",
    "validate": ".scoring",
}
__all__ = [
    "InputError",
    "Result",
    "calibrate",
    "compare",
    "contacts",
    "estimate",
    "export",
    "ingest",
    "load_result",
    "nightly",
    "process",
    "simulate",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
