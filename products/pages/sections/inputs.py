"""What went in, and where it went."""

from ....mission.counts import in_words
from ...wording import counted, percents
from ..page import Section
from .sensors import readings_table
from .subject import Subject


def inputs_section(subject: Subject) -> Section:
    summary = subject.summary
    quality, samples = summary["quality"], summary["samples"]
    causes = summary.get("weak") or {}
    counts = [
        ("Good", quality["good"]),
        *((f"Weak: {cause.replace('_', ' ')}", count) for cause, count in causes.items()),
        ("Weak", quality["weak"] - sum(causes.values())),
        ("No attitude", quality["none"]),
    ]
    counts = [(name, count) for name, count in counts if count > 0]
    shares = percents([count for _, count in counts])
    rows = [(name, f"{count:,}", share) for (name, count), share in zip(counts, shares, strict=True)]
    rows += [("All", f"{samples:,}", "100 %")] * (len(rows) > 1)
    dropped = in_words(summary["dropped"])
    read = summary.get("counts", {}).get("rows_read")
    text = f"{counted(read, 'row')} read, giving {counted(samples, 'sample')}. " if read else ""
    text += f"Left out before the fit: {dropped}." if dropped else "Nothing was left out before the fit."
    merged = (
        (read or 0) - samples - sum(count for cause, count in summary["dropped"].items() if cause.endswith("_rows"))
    )
    text += f" Another {counted(merged, 'row')} shared a time with others, or held nothing in use." * (merged > 0)
    other = (
        "Compared readings make the RMS. The other readings have no attitude, or their sensor was ignored, is only "
        "an input to the model, or did not see its target squarely."
    )
    files = [*summary["inputs"], *filter(None, [summary["orbit"].get("file")])]
    terms = [
        *((each["name"], f"SHA-256 {each['sha256']}" if each.get("sha256") else "") for each in files),
        ("Orbit", summary["orbit"]["description"]),
        ("Made by", f"attpipe {summary['versions']['attpipe']}"),
    ]
    parts = [
        Section("Samples", text, table=[("Quality", "Samples", "Share"), *rows]),
        Section("Readings", other, table=readings_table(subject)),
        Section("Files", terms=terms),
    ]
    return Section("The data", name="inputs", parts=parts)
