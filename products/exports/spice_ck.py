"""The attitude as a SPICE C-kernel of type 3, with the three text kernels that it needs."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...mission.errors import InputError
from ...numerics.columns import continuous_sign
from ...numerics.vectors import Array
from ..attitude.columns import vectors
from ..attitude.series import AttitudeSeries, divisions
from ..storage import files
from ..storage.atomic import STANDARD_OUTPUT, Destination
from ..storage.ownership import sealed, unsealed
from .spice_text import TICKS_PER_S, Spacecraft, clock_kernel, clock_ticks, frame_kernel, leap_second_kernel

_TEXT_SUFFIXES = (".tsc", ".tf", ".tls")
_INTERNAL_NAME = "Attitude written by attpipe"
_INTERNAL_NAME_AT = 16  # its place in the file's first record
# SPICE turns at a constant rate between two records, where attpipe follows a cubic. Records are added until the two
# agree to this, which leaves room under an arcsecond for the places that are not tested.
_TOLERANCE_RAD = np.radians(0.7 / 3600)
_TESTED_SHARES = (0.25, 0.5, 0.75)
_SHORTEST_TICKS = 1000  # added records are no closer than this, however wild a step is
# Each interval is this much longer than its arc. pxform allows no tolerance, so without it the rounding of a time
# would put half of the arcs' first and last samples outside.
_MARGIN_TICKS = 100
_SEGMENT_SAMPLES = 20_000  # this bounds the memory


class _Records(NamedTuple):
    ticks: Array
    attitude: Rotation
    rates_gcrs_rad_s: Array
    starts: Array  # whether each is the first of an interval


@dataclass(frozen=True)
class KernelFiles:
    """The CK's path. The text kernels take its name, with their own suffixes."""

    path: Path
    inputs: Sequence[Path] = ()
    force: bool = False

    @property
    def names(self) -> list[str]:
        return [self.path.name, *(self.path.stem + suffix for suffix in _TEXT_SUFFIXES)]

    def check(self) -> None:
        _spice()
        if str(self.path) == STANDARD_OUTPUT:
            raise InputError("--out -", "is standard output, but a CK comes as four files; name one, such as pass.bc")
        if self.path.suffix.lower() in _TEXT_SUFFIXES:
            raise InputError(self.path, "is the name of one of the text kernels; end the CK's name in .bc")
        self._destination.check(self.names)

    def write(self, series: AttitudeSeries, craft: Spacecraft) -> None:
        texts = clock_kernel(craft), frame_kernel(craft), leap_second_kernel()
        # SPICE takes only short file names in ASCII, so it does not write in the user's folder.
        with self._destination.publishing() as staging, tempfile.TemporaryDirectory() as folder:
            spice = _spice()
            try:
                _write_ck(spice, Path(folder, "a.bc"), series, craft)
            except spice.exceptions.SpiceyError as error:
                raise InputError(self.path, f"cannot be written: {error.short} {error.long}") from error
            shutil.copyfile(Path(folder, "a.bc"), staging / self.path.name)
            for name, text in zip(self.names[1:], texts, strict=True):
                files.write_text(staging / name, sealed(text))

    @property
    def _destination(self) -> Destination:
        return Destination(self.path.parent, self.inputs, self.force, _is_own)


def _spice() -> Any:
    try:
        import spiceypy
    except ImportError:
        raise InputError("--format ck", "needs spiceypy: pip install 'attpipe[spice]'") from None
    return spiceypy


def _is_own(path: Path) -> bool:
    """People add their instruments to a frame kernel, so a text kernel is ours only until it is edited."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            head = stream.read(_INTERNAL_NAME_AT + len(_INTERNAL_NAME))
    except OSError:
        return False
    if head.startswith(b"KPL/"):
        return unsealed(path) is not None
    return head.startswith(b"DAF/CK") and head[_INTERNAL_NAME_AT:] == _INTERNAL_NAME.encode()


def _write_ck(spice: Any, path: Path, series: AttitudeSeries, craft: Spacecraft) -> None:
    weak = int((series.table["quality"] == "weak").sum())
    comments = [f"The attitude of the frame {craft.frame}, written by attpipe.", "Each interval is a continuous arc."]
    comments += [f"{weak} of its samples are weak, and may be far off."] * bool(weak)
    handle = spice.ckopn(str(path), _INTERNAL_NAME, 0)
    try:
        spice.dafac(handle, comments)
        for ticks, attitude, rates_gcrs_rad_s, starts in _segments(series):
            # SPICE's quaternion has its scalar first, and takes vectors from the base frame to the body.
            quaternions = np.ascontiguousarray(continuous_sign(attitude.inv().as_quat())[:, [3, 0, 1, 2]])
            about = craft.ck_id, "J2000", bool(np.isfinite(rates_gcrs_rad_s).all()), craft.frame
            records = len(ticks), ticks, quaternions, np.ascontiguousarray(np.nan_to_num(rates_gcrs_rad_s))
            spice.ckw03(handle, ticks[0], ticks[-1], *about, *records, int(starts.sum()), ticks[starts])
    finally:
        spice.dafcls(handle)


def _segments(series: AttitudeSeries) -> Iterator[_Records]:
    """Samples that have no rate go into segments without rates. An arc that is cut shares a sample between two."""
    ticks, rates_rad_s = clock_ticks(series.time_ns), np.radians(vectors(series.table, "rate_{}_deg_s"))
    has_rate = np.isfinite(rates_rad_s).all(axis=1)
    for kind in (~has_rate, has_rate):
        rows = np.flatnonzero(series.known & kind)
        first = 0
        while first < len(rows):
            part = rows[first : first + _SEGMENT_SAMPLES]
            yield _records(series, part, ticks, rates_rad_s)
            first += len(part) - int(np.r_[series.joined, False][part[-1]])


def _records(series: AttitudeSeries, rows: Array, ticks: Array, rates_rad_s: Array) -> _Records:
    """The samples' own records, those that are added between them, and those of the arcs' margins."""
    continues, follows = np.r_[series.joined, False][rows], np.r_[False, series.joined][rows]
    pauses = np.diff(ticks, prepend=-np.inf, append=np.inf)
    before, after = (np.minimum(_MARGIN_TICKS, np.floor(pauses[each] / 3)) for each in (rows, rows + 1))
    # A margin's record is its sample's, carried on at its rate.
    carried = np.r_[rows, rows[~follows], rows[~continues]]
    by_ticks = np.r_[np.zeros(len(rows)), -before[~follows], after[~continues]]
    turns = Rotation.from_rotvec(np.nan_to_num(rates_rad_s[carried]) * by_ticks[:, None] / TICKS_PER_S)
    quaternions = (_attitude(series, carried, np.zeros(len(carried))) * turns).as_quat()
    own = ticks[carried] + by_ticks, quaternions, rates_rad_s[carried]
    added = _added(series, rows[:-1][continues[:-1]], ticks)
    all_ticks, quaternions, rates_rad_s = map(np.concatenate, zip(own, added, strict=True))
    all_ticks, order = np.unique(all_ticks, return_index=True)
    attitude = Rotation.from_quat(quaternions[order])
    starts = np.isin(all_ticks, np.r_[all_ticks[0], (ticks[rows] - before)[~follows]])
    return _Records(all_ticks, attitude, attitude.apply(rates_rad_s[order]), starts)


def _added(series: AttitudeSeries, steps: Array, ticks: Array) -> tuple[Array, Array, Array]:
    """The ticks, quaternions and body rates of even divisions of each step, as many as it needs."""
    lengths = ticks[steps + 1] - ticks[steps]
    counts, most = np.ones(len(steps), dtype=int), np.maximum(lengths // _SHORTEST_TICKS, 1).astype(int)
    untested = np.arange(len(steps))
    while len(untested):
        errors_rad = _interpolation_errors_rad(series, steps[untested], counts[untested])
        # The error falls as the square of a division's length.
        wanted = np.minimum(np.ceil(counts[untested] * np.sqrt(errors_rad / _TOLERANCE_RAD)), most[untested])
        untested, wanted = untested[wanted > counts[untested]], wanted[wanted > counts[untested]]
        counts[untested] = wanted
    owners, numbers = divisions(counts - 1)
    since_ticks = np.round(lengths[owners] * (numbers + 1) / counts[owners])
    rows, share = steps[owners], since_ticks / lengths[owners]
    if not len(rows):
        return since_ticks, np.zeros((0, 4)), np.zeros((0, 3))
    nudge = 1e-4  # of the step, for a central difference
    before, attitude, after = (_attitude(series, rows, share + way * nudge) for way in (-1, 0, 1))
    rates_rad_s = (before.inv() * after).as_rotvec() * (TICKS_PER_S / (2 * nudge * lengths[owners]))[:, None]
    return ticks[rows] + since_ticks, attitude.as_quat(), rates_rad_s


def _interpolation_errors_rad(series: AttitudeSeries, steps: Array, counts: Array) -> Array:
    """Return, for each step in so many divisions, the largest angle between SPICE's interpolation and attpipe's."""
    owners, numbers = divisions(counts)
    start, end, *inner = (
        _attitude(series, steps[owners], (numbers + s) / counts[owners]) for s in (0, 1, *_TESTED_SHARES)
    )
    turns = [(start.inv() * each).as_rotvec() for each in (end, *inner)]
    errors_rad = [
        np.linalg.norm(turn - s * turns[0], axis=1) for s, turn in zip(_TESTED_SHARES, turns[1:], strict=True)
    ]
    return np.maximum.reduceat(np.max(errors_rad, axis=0), np.cumsum(counts) - counts)


def _attitude(series: AttitudeSeries, rows: Array, share: Array) -> Rotation:
    return Rotation.from_quat(series.quaternions(rows, share).T)
