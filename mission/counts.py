"""Counts by reason, as messages give them."""

from collections.abc import Mapping


def in_words(counts: Mapping[str, int]) -> str:
    """Such as "1,200 junk bytes, 3 cut frames"; empty if all are zero."""
    return ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items() if count)
