"""Attitudes from a SPICE C-kernel of type 3 in J2000, with its clock and leap-second kernels beside it."""

import tempfile
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...mission.errors import InputError, read_bytes
from ...numerics.vectors import Array
from ..ccsds import TT_MINUS_TAI_S
from ..clocks.readings import from_seconds, in_utc
from ..content import LARGEST_DOCUMENT_BYTES
from .segments import attitude_table

MARK = b"DAF/CK"
_J2000_FRAME, _J2000_EPOCH = 1, datetime(2000, 1, 1, 12, tzinfo=UTC)
_TIMES_A_DIRECTORY_ENTRY = 100


def parse_ck(content: bytes, path: Path) -> pd.DataFrame:
    """`time` and `q_*`, body to GCRS, with a `segment` for each interval."""
    try:
        import spiceypy as spice
    except ImportError:
        raise InputError(path, "is a SPICE CK, which needs spiceypy: pip install 'attpipe[spice]'") from None
    # SPICE takes only short file names in ASCII, so it reads copies.
    with tempfile.TemporaryDirectory() as folder, ExitStack() as loaded:
        try:
            for suffix in (".tls", ".tsc"):
                if not (beside := path.with_suffix(suffix)).is_file():
                    raise InputError(path, f"is a SPICE CK, whose times need {beside.name} beside it")
                (copy := Path(folder, f"a{suffix}")).write_bytes(read_bytes(beside, LARGEST_DOCUMENT_BYTES))
                loaded.callback(spice.unload, str(copy))
                spice.furnsh(str(copy))
            (copy := Path(folder, "a.bc")).write_bytes(content)
            loaded.callback(spice.dafcls, handle := spice.dafopr(str(copy)))
            return _segments(spice, handle, path)
        except spice.exceptions.SpiceyError as error:
            raise InputError(path, f"is not a CK that SPICE can read: {error.short}") from error
        except (ValueError, OverflowError) as error:
            raise InputError(path, "is a damaged CK: its records do not fit their segment") from error


def _segments(spice: Any, handle: int, path: Path) -> pd.DataFrame:
    tables, structures, intervals = [], set(), 0
    spice.dafbfs(handle)
    while spice.daffna():
        structure, frame, kind, has_rates, first, last = map(int, spice.dafus(spice.dafgs(), 2, 6)[1])
        structures.add(structure)
        if (frame, kind, len(structures)) != (_J2000_FRAME, 3, 1):
            raise InputError(
                path, "is a CK that is not read: all its segments must be of type 3, in J2000, of one body"
            )
        quaternions, ticks, start_ticks = _records(np.array(spice.dafgda(handle, first, last)), bool(has_rates))
        clock = spice.ckmeta(structure, "SCLK")
        tt_s = np.array([spice.unitim(spice.sct2e(clock, each), "TDB", "TDT") for each in ticks.tolist()])
        time_ns = in_utc(from_seconds(tt_s - TT_MINUS_TAI_S, _J2000_EPOCH), "tai")[0]
        numbers = intervals + np.searchsorted(start_ticks, ticks, side="right")
        # SPICE's quaternion has its scalar first, and takes vectors from the frame to the body.
        tables.append(
            attitude_table(time_ns, quaternions[:, [1, 2, 3, 0]] * [-1, -1, -1, 1], "gcrs").assign(segment=numbers)
        )
        intervals += len(start_ticks)
    if not tables:
        raise InputError(path, "is a CK with no segment")
    return pd.concat(tables)


def _records(numbers: Array, has_rates: bool) -> tuple[Array, Array, Array]:
    """A segment holds its records, their times, a directory, its intervals' starts, a directory, and two counts."""
    interval_count, count, width = int(numbers[-2]), int(numbers[-1]), 7 if has_rates else 4
    starts = (width + 1) * count + (count - 1) // _TIMES_A_DIRECTORY_ENTRY
    quaternions = numbers[: width * count].reshape(count, width)[:, :4]
    return quaternions, numbers[width * count :][:count], numbers[starts:][:interval_count]
