"""What the command line shows. Text from files is never read as markup."""

import gc
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.table import Table
from rich.text import Text

Progress = Callable[[str], None]

COMPILING = "Compiling for this machine (first run only, about a minute)"


def silent(stage: str) -> None:
    """Progress that goes nowhere."""


def _plain(text: str) -> Text:
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text))


def say(text: str) -> None:
    Console(soft_wrap=True).print(_plain(text))


def complain(label: str, text: str) -> None:
    """Print a warning or an error on standard error."""
    colour = "red" if label == "error" else "yellow"
    Console(stderr=True, soft_wrap=True).print(Text(f"{label}: ", style=f"bold {colour}") + _plain(text))


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(*header, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(_plain, row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)


@contextmanager
def stage_progress() -> Iterator[Progress]:
    """A spinner on a terminal, and a line a stage in a log. It says when numba starts to compile."""
    from ..numerics.compiled import on_compilation

    gc.freeze()  # the imports are done, and their objects need never be searched for cycles
    gc.enable()
    console = Console(stderr=True, soft_wrap=True)
    started = time.monotonic()

    def log(stage: str) -> None:
        console.print(_plain(f"[{time.monotonic() - started:5.1f} s] {stage}"))

    with on_compilation(lambda: log(COMPILING)):
        if console.is_terminal:
            with console.status("Starting") as status:
                yield lambda stage: status.update(_plain(stage))
        else:
            yield log
