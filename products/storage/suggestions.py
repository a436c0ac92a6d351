"""The files of a result's suggested profile. It is meant to be edited and used, and then it is the user's."""

from itertools import count
from os.path import lexists
from pathlib import Path

from . import files
from .atomic import Destination


def suggestions_in(folder: Path) -> list[str]:
    return [
        path.name for pattern in (files.SUGGESTED, files.LATER_SUGGESTED.format("*")) for path in folder.glob(pattern)
    ]


def suggestion_name(destination: Destination) -> str:
    """The first that is free. A suggestion that the user has edited, or gives as the profile, stays as it is."""
    names = (files.SUGGESTED if number == 1 else files.LATER_SUGGESTED.format(number) for number in count(1))
    return next(name for name in names if not lexists(destination.folder / name) or destination.removable([name]))
