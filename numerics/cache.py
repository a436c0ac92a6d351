"""The user's cache, for code that is compiled on the first run."""

import os
import sys
import tempfile
from functools import cache
from pathlib import Path


@cache
def cache_root() -> Path | None:
    """The first folder that can be written to. The install itself may be read-only."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if sys.platform != "win32" else ""
    for choice in (os.environ.get("ATTPIPE_CACHE"), f"{home}/attpipe", f"{tempfile.gettempdir()}/attpipe-{user}"):
        if not choice:
            continue
        try:
            Path(choice).mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # The cache holds code, so a folder that someone else owns is not trusted.
        if os.access(choice, os.W_OK) and user in ("", os.stat(choice).st_uid):
            return Path(choice)
    return None
