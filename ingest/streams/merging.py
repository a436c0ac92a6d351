"""All the streams to one row an instant, in time order. Each row that is left out is counted."""

from dataclasses import replace

import numpy as np

from ...numerics.runs import nearest
from ...numerics.vectors import Array
from ...physics.timescale import DAY_NS, SECOND_NS
from ..content import check_size
from ..ledger import Ledger
from .stream import Stream, instruments, usual_step_ns

_MOST_STRAYS = 3
_AXES_APART_NS, _NOTICEABLE_NS = SECOND_NS, SECOND_NS // 20


def merged(streams: list[Stream], names: list[str], ledger: Ledger) -> Stream:
    """Packets of different sensors with one stamp become one row. The list is emptied, to save memory."""
    names = [name for name in names if any(name in stream.values for stream in streams)]
    check_size(streams[0].path, sum(map(len, streams)), len(names))
    time_ns = _joined([stream.time_ns for stream in streams])
    values = {
        name: _joined(
            [each.values.pop(name) if name in each.values else np.full(len(each), np.nan) for each in streams]
        )
        for name in names
    }
    whole = Stream(streams[0].path, time_ns, values)
    streams.clear()
    if not (time_ns[1:] > time_ns[:-1]).all():
        whole = _one_row_a_stamp(whole, ledger)
    for axes in instruments(names).values():
        whole = _with_axes_together(whole, axes, ledger)
    return whole.without(_is_stray(whole.time_ns), "stray_time_rows", ledger)


def _joined(columns: list[Array]) -> Array:
    return columns[0] if len(columns) == 1 else np.concatenate(columns)


def _one_row_a_stamp(stream: Stream, ledger: Ledger) -> Stream:
    """Each column has its first reading at each stamp. The stream's columns are replaced one by one."""
    order = np.argsort(stream.time_ns, kind="stable")
    time_ns = stream.time_ns[order]
    opens = np.r_[True, time_ns[1:] != time_ns[:-1]]
    later = np.flatnonzero(~opens)
    stamps, (adds, differs) = np.cumsum(opens)[later] - 1, np.zeros((2, len(later)), bool)
    firsts, later = order[opens], order[later]
    del order
    for name, column in stream.values.items():
        kept, extra = column[firsts], column[later]
        fills = np.flatnonzero(np.isfinite(extra) & np.isnan(kept[stamps]))
        fills = fills[np.diff(stamps[fills], prepend=-1) > 0]
        kept[stamps[fills]], adds[fills] = extra[fills], True
        differs |= np.isfinite(extra) & (extra != kept[stamps])
        stream.values[name] = kept
    ledger.counts["merged_rows"] += int(adds.sum())
    ledger.dropped["conflicting_time_rows"] += int(np.sum(differs & ~adds))
    ledger.dropped["repeated_rows"] += int(np.sum(~differs & ~adds))
    return replace(stream, time_ns=time_ns[opens])


def _with_axes_together(stream: Stream, axes: list[str], ledger: Ledger) -> Stream:
    """A database may stamp each axis of one reading as it writes it. They join the first."""
    present = [np.isfinite(stream.values[name]) for name in axes]
    if np.all(present, axis=0).sum() >= present[0].sum() / 2:
        return stream
    anchors, values = np.flatnonzero(present[0]), dict(stream.values)
    reach_ns = min(_AXES_APART_NS, usual_step_ns(stream.time_ns[anchors]) / 3 or _AXES_APART_NS)
    for name, has in zip(axes[1:], present[1:], strict=True):
        rows = np.flatnonzero(has & ~present[0])
        targets = anchors[nearest(stream.time_ns[anchors], stream.time_ns[rows])]
        apart_ns = np.abs(stream.time_ns[targets] - stream.time_ns[rows])
        moved = (apart_ns <= reach_ns) & ~has[targets]
        values[name] = column = values[name].copy()
        column[targets[moved]], column[rows[moved]] = column[rows[moved]], np.nan
        if moved.any() and np.median(apart_ns[moved]) > _NOTICEABLE_NS:
            ledger.warn(
                f"{name} is stamped about {np.median(apart_ns[moved]) / 1e9:.2g} s from {axes[0]}, and takes its time"
            )
    filled = np.any([np.isfinite(column) for column in values.values()], axis=0)
    ledger.counts["merged_rows"] += int(np.sum(~filled))
    return replace(stream, values=values).rows(filled)


def _is_stray(time_ns: Array) -> Array:
    """A few rows over a day from all the others. Where lone rows are many, they are a mission's sparse beacons."""
    sizes = np.diff(np.r_[0, np.flatnonzero(np.diff(time_ns) > DAY_NS) + 1, len(time_ns)])
    few = sizes <= _MOST_STRAYS
    return np.repeat(few & (sizes[few].sum() <= min(_MOST_STRAYS, len(time_ns) / 10)), sizes)
