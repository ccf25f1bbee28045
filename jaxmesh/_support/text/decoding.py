"""From the bytes of a text file to its characters."""

import codecs
import re
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {0xA0: " ", 0x2009: " ", 0x202F: " ", 0x2212: "-", 0x2013: "-", 0xFEFF: None, 0x200B: None}
_PLAIN |= {ord(narrow) + 0xFEE0: narrow for narrow in "0123456789+-.()eEij"}  # full-width forms


def plain(text: str) -> str:
    """With ordinary spaces, signs and digits in place of typographic ones."""
    return text.translate(_PLAIN)


def read_text(path: Path) -> str:
    """The text, with plain spaces, minus signs and line ends."""
    return plain(read_verbatim(path))


def read_verbatim(path: Path) -> str:
    """The text, with plain line ends."""
    text = _decode(path, path.read_bytes()).rstrip("\x1a")
    return re.sub(r"\r+\n?", lambda ends: "\n" if "\n" in ends[0] else "\n" * len(ends[0]), text)


def is_legacy(path: Path) -> bool:
    """Whether the text is in some code page, so that any letter beyond ASCII is a guess."""
    raw = path.read_bytes()
    if b"\0" in raw[:4096] or raw.startswith(tuple(mark for mark, _ in _MARKS)):
        return False
    return raw.decode(errors="replace").encode() != raw


def _decode(path: Path, raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and 4 * raw[:4096].count(0) > len(raw[:4096]):
        encoding = "utf-16-be" if raw[:4096:2].count(0) > raw[1:4096:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page, and this is the commonest.
        text = "\0" if encoding else raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is damaged, or is not text or any other format that is read")
    return text
