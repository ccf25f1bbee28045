"""From a text file to rows of cells, whatever its delimiter."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from .._support.text.decoding import read_text
from .._support.text.numbers import could_be_number

_DELIMITERS = ";\t,| "
# A spreadsheet's error cells, in any language, begin with # as comments do.
_ERROR_CELL = r"(?:#+|[A-Z/]{2,})\"?[,;\t|]|[A-Z/0\xa1-\xde]+[!?]|N/A"
COMMENT = re.compile(rf"[\s\"]*(?:#(?!{_ERROR_CELL})|%|//|```)")
_SPACED_SIGN = re.compile(r"(?<=[\d.])\s+([-+])\s+")
# One of our own tables may hold any names, so its header alone tells its delimiter.
_OUR_HEADER = re.compile(r'([;\t,|])"?format[_ ]version', re.IGNORECASE)
_SAMPLE = 40  # lines that decide the delimiter


class Row(NamedTuple):
    """The cells of one line. `gap` says whether a blank line or a comment came just before it."""

    line: int
    cells: list[str]
    gap: bool

    def place(self, column: int | None = None) -> str:
        """Where the row is, or its cell in a column counted from 1, for a message."""
        return f"line {self.line}" + (f", column {column}" if column else "")


def without_comments(text: str) -> str:
    return "\n".join("" if COMMENT.match(line) else line for line in text.split("\n"))


def read_rows(path: Path) -> tuple[list[Row], str]:
    return delimited_rows(path, without_comments(read_text(path)))


def delimited_rows(path: Path, text: str) -> tuple[list[Row], str]:
    """The rows of a table, and their delimiter."""
    lines = enumerate(text.split("\n"), 1)
    numbered = [(i, line) for i, line in lines if not re.match(r'"?sep=."?\s*$', line)]
    ours = _OUR_HEADER.search(text[: 2**16])
    delimiter = ours[1] if ours else _delimiter([line for _, line in numbered if line.strip()])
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
        good = [[could_be_number(cell) for cell in row] for row in rows]
        return max((sum(row) / len(row) for row in good if len(row) > 1), default=0)

    present = [d for d in _DELIMITERS if any(d in line.strip(" ") for line in lines)]
    return max(present, key=score, default=",")
