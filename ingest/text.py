"""Bytes to text, for the files that people save."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""})
_LOOKALIKES |= {0xFF01 + n: chr(0x21 + n) for n in range(94)}  # full-width forms


def as_text(content: bytes) -> str | None:
    """With plain spaces, minus signs and line ends. None for a binary file."""
    sample = content[:_SAMPLE_BYTES]
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    for name, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if encoding == "utf-8" and high_bytes.count(0) > 0.9 * len(high_bytes):
            encoding = name
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    head = text[:_SAMPLE_BYTES]
    if sum(character < " " and character not in "\t\r\n" for character in head) > 0.02 * len(head) + 1:
        return None
    return (text if text.isascii() else text.translate(_LOOKALIKES)).replace("\r\n", "\n").replace("\r", "\n")
