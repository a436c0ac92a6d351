"""The public functions and the command line. Names are imported on first use, so that the latter starts quickly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..mission.errors import InputError
    from ..products.result import Result, load_result
    from .arrays import bhur_rates_rad_s, difference_rates_rad_s, triad
    from .functions.calibrate import calibrate
    from .functions.compare import compare
    from .functions.contacts import contacts
    from .functions.estimate import estimate
    from .functions.export import export
    from .functions.ingest import ingest
    from .functions.nightly import nightly
    from .functions.pointing import pointing
    from .functions.process import process
    from .functions.simulate import simulate
    from .functions.validate import validate

_HOMES = {"InputError": "..mission.errors", "Result": "..products.result", "load_result": "..products.result"}
_HOMES |= dict.fromkeys(("bhur_rates_rad_s", "difference_rates_rad_s", "triad"), ".arrays")
__all__ = [
    "InputError",
    "Result",
    "bhur_rates_rad_s",
    "calibrate",
    "compare",
    "contacts",
    "difference_rates_rad_s",
    "estimate",
    "export",
    "ingest",
    "load_result",
    "nightly",
    "pointing",
    "process",
    "simulate",
    "triad",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, f".functions.{name}"), __name__), name)
