"""From the bytes of a text file to rows of cells, however it was saved."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

from .numbers import parse_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {0xA0: " ", 0x2009: " ", 0x202F: " ", 0x2212: "-", 0x2013: "-", 0xFEFF: None, 0x200B: None}
_PLAIN |= {ord(narrow) + 0xFEE0: narrow for narrow in "0123456789+-.()eEij"}  # full-width forms
_DELIMITERS = ";\t,| "
# A spreadsheet's error cells, in any language, begin with # as comments do.
_ERROR_CELL = r"(?:#+|[A-Z/]{2,})\"?[,;\t|]|[A-Z/0\xa1-\xde]+[!?]|N/A"
COMMENT = re.compile(rf"[\s\"]*(?:#(?!{_ERROR_CELL})|%|//|```)")
_SPACED_SIGN = re.compile(r"(?<=[\d.])\s+([-+])\s+")
_SAMPLE = 40  # lines that decide the delimiter


class Row(NamedTuple):
    """The cells of one line. `gap` says whether a blank line or a comment came just before it."""

    line: int
    cells: list[str]
    gap: bool

    def place(self, column: int | None = None) -> str:
        """Where the row is, or its cell in a column counted from 1, for a message."""
        return f"line {self.line}" + (f", column {column}" if column else "")


def plain(text: str) -> str:
    """With ordinary spaces, signs and digits in place of typographic ones."""
    return text.translate(_PLAIN)


def read_text(path: Path) -> str:
    """The text, with plain spaces, minus signs and line ends."""
    text = plain(_decode(path, path.read_bytes())).rstrip("\x1a")
    return re.sub(r"\r+\n?", lambda ends: "\n" if "\n" in ends[0] else "\n" * len(ends[0]), text)


def without_comments(text: str) -> str:
    return "\n".join("" if COMMENT.match(line) else line for line in text.split("\n"))


def read_rows(path: Path) -> tuple[list[Row], str]:
    return delimited_rows(path, without_comments(read_text(path)))


def delimited_rows(path: Path, text: str) -> tuple[list[Row], str]:
    """The rows of a table, and their delimiter."""
    lines = enumerate(text.split("\n"), 1)
    numbered = [(i, line) for i, line in lines if not re.match(r'"?sep=."?\s*$', line)]
    delimiter = _delimiter([line for _, line in numbered if line.strip()])
    return split_rows(path, numbered, delimiter), delimiter


def split_rows(path: Path, numbered: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """The rows that hold anything, without the empty columns on the right."""
    rows, gap = [], False
    for number, line in numbered:
        try:
            cells = _split(line, delimiter)
        except csv.Error as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        if any(cells):
            rows.append(Row(number, cells, gap))
        gap = not any(cells)
    if not rows:
        raise ValueError(f"{path} holds no numbers")
    width = max(max(i for i, cell in enumerate(row.cells, 1) if cell) for row in rows)
    return [row._replace(cells=row.cells[:width]) for row in rows]


def _decode(path: Path, raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and 4 * raw[:4096].count(0) > len(raw[:4096]):
        encoding = "utf-16-be" if raw[:4096:2].count(0) > raw[1:4096:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page, and labels are thrown away.
        text = "\0" if encoding else raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is damaged, or is not text or any other format that is read")
    return text


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(_SPACED_SIGN.sub(r"\1", line).split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """The first delimiter that splits one of the last lines most nearly into numbers."""
    lines = [line[:2000] for line in lines[-_SAMPLE:]]

    def score(delimiter: str) -> float:
        try:
            rows = [[cell for cell in _split(line, delimiter) if cell] for line in lines]
        except csv.Error:
            return 0
        good = [[parse_number(cell.replace(",", ".")) is not None for cell in row] for row in rows]
        return max((sum(row) / len(row) for row in good if len(row) > 1), default=0)

    present = [d for d in _DELIMITERS if any(d in line.strip(" ") for line in lines)]
    return max(present, key=score, default=",")
