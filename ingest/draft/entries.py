"""A sensor's table in the draft: in force, or commented out with the reason."""

from collections.abc import Sequence
from dataclasses import dataclass

from .lines import commented, to_do

MOST_OF_A_KIND = 16
MOUNTING = "# to_body = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]   # from its axes to the body's"


@dataclass
class Entry:
    table: str  # such as [gyro]
    columns: Sequence[str]
    keys: list[str]
    doubt: str = ""  # why it is not in force
    scale: float | None = None  # of its columns, for table.scale

    @property
    def lines(self) -> list[str]:
        if not self.doubt:
            return ["", self.table, *self.keys]
        return ["", to_do(f"{self.doubt}. If it is right, remove the marks."), *commented([self.table, *self.keys])]


def with_one_in_force(entries: list[Entry], reason: str) -> list[Entry]:
    """Leave only the first undoubted entry in force, and put it first, for a table that a profile has only once."""
    entries = sorted(entries, key=lambda entry: bool(entry.doubt))
    for entry in entries[1:]:
        entry.doubt = entry.doubt or reason
    return entries[:3]
