"""Counts by reason, as messages give them."""

from collections.abc import Mapping


def in_words(counts: Mapping[str, int]) -> str:
    """Such as "1,200 junk bytes, 3 cut frames"; empty if all are zero."""
    return ", ".join(f"{count:,} {_noun(reason, count)}" for reason, count in counts.items() if count)


def _noun(reason: str, count: int) -> str:
    """A reason that counts things ends in their plural, as "junk_bytes" does."""
    return (reason.removesuffix("s") if count == 1 else reason).replace("_", " ")


def counted(count: int, one: str, many: str = "") -> str:
    """Such as "1 row" and "1,200 rows". `many` is for words that change otherwise, as "rows are" from "row is"."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"
