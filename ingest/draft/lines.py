"""The pieces of a draft's text."""

import json
from collections.abc import Iterable


def quoted(value: object) -> str:
    """JSON's strings and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").encode(errors="replace").decode()


def key(name: str, value: object, note: str = "") -> str:
    return f"{name} = {quoted(value)}" + f"   {remark(note)}" * bool(note)


def remark(sentence: str) -> str:
    """Write a comment on one line, whatever the user's text in it."""
    return "# " + "".join(c if c.isprintable() else " " for c in sentence)


def to_do(sentence: str) -> str:
    return remark(f"TO DO: {sentence}")


def commented(lines: Iterable[str]) -> list[str]:
    return [line if not line or line.startswith("#") else f"# {line}" for line in lines]
