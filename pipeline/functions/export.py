"""A result or an archive in another tool's format."""

from pathlib import Path

from ...mission.counts import counted
from ...mission.errors import InputError
from ...products.exports import formats as exports
from ...products.exports.spice_ck import KernelFiles
from ...products.exports.spice_text import MOST_NEGATIVE_ID, Spacecraft, naif_id_of
from ...products.result import Result
from ...products.storage.atomic import SingleFile
from ..attitude_source import AttitudeSource, Instant, span_between

FORMATS = ("aem", "stk", "csv", "ck")


def export(
    result: str | Path | Result,
    format: str,
    out: str | Path,
    *,
    euler: bool = False,
    good_only: bool = False,
    start: Instant = None,
    end: Instant = None,
    naif_id: int | None = None,
    force: bool = False,
) -> list[str]:
    """Write the attitude to the file `out`, or to standard output for "-". Returns what the format cannot say.

    `result` may be an archive. `start` and `end` limit the samples. A CK gets three text kernels beside it.
    """
    if format not in FORMATS:
        raise InputError(format, f"not a format; those are {', '.join(FORMATS)}")
    span_ns, source = span_between(start, end), AttitudeSource(result)
    target = (KernelFiles if format == "ck" else SingleFile)(Path(out), source.inputs(force), force)
    target.check()
    series = source.series(*span_ns)
    if good_only:
        series = series.without((series.table["quality"] == "weak").to_numpy(bool), exports.ESTIMATES)
    if not series.known.any():
        raise InputError(source.name, f"has no {'good ' * good_only}attitude to export")

    warnings, summary = [], source.summary
    if format != "csv" and (count := int((series.table["quality"] == "weak").sum())):
        warnings.append(
            f"{counted(count, 'row is', 'rows are')} weak, which this format cannot mark; --good-only leaves them out"
        )
    if isinstance(target, KernelFiles):
        target.write(series, _spacecraft(source, naif_id))
    elif format == "aem":
        target.write(exports.as_aem(series, summary["mission"], str(summary.get("norad_id") or "UNKNOWN")))
    elif format == "stk":
        target.write(exports.as_stk(series.table))
        breaks = len(series.arcs) - 1
        warnings += [
            f"STK will interpolate across {counted(breaks, 'gap or jump', 'gaps or jumps')}, where there is no attitude"
        ] * bool(breaks)
    else:
        target.write(exports.as_csv(series.table, euler))
    return warnings


def _spacecraft(source: AttitudeSource, naif_id: int | None) -> Spacecraft:
    if naif_id is None:
        if not (norad_id := source.summary.get("norad_id")):
            raise InputError(source.name, "has no norad_id, from which to make a NAIF ID; give one with --naif-id")
        naif_id = naif_id_of(norad_id)
    if not MOST_NEGATIVE_ID <= naif_id < 0:
        raise InputError("--naif-id", f"must be a spacecraft's ID, from -1 to {MOST_NEGATIVE_ID}, and not {naif_id}")
    return Spacecraft(source.summary["mission"], naif_id)
