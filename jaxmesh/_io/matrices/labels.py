"""Telling a table's numbers from its titles, its header and its index column.

Dropping a row of numbers would be a silent misread, so a line goes only on clear evidence. A
doubtful one stays, and is then refused as a bad row.
"""

import itertools
import re

import numpy as np

from ..._model.targets import TOLERANCE, distance_to_unitary
from ..._support.text.numbers import parse_number
from ..text import Row
from .parts import paired

_MISSING = re.compile(r"#.*|n/?a|null|none|missing|indeterminate|true|false", re.IGNORECASE)
_PART = re.compile(r"(?<![a-z])(?:(?P<re>re|real)|im|imag|imaginary)(?![a-z])", re.IGNORECASE)
_INTEGER = re.compile(r"[-+]?\d+")
_WORD = re.compile(r"[^-+.\d]*[^\W\d]|\d+(?:[ _]*[^\W\d]{3}| ?[x\xd7] ?\d)")
_FORMULA = re.compile(r"=|.*(?:exp|sin|cos|sqrt|complex)[(\[]|err:\d|pi\b", re.IGNORECASE)
_UNITS = ("i", "j", "I", "J", "im", "Im", "IM")  # numbers, and also column names


def without_margin(rows: list[Row]) -> tuple[list[Row], int]:
    """The rows without the empty columns on their left, and how many those were.

    A title may stand further left than the table does. A name for every column is no such title.
    """

    def filled(row: Row) -> list[str]:
        return [cell for cell in row.cells if cell]

    def indent(row: Row) -> int:
        return next(i for i, cell in enumerate(row.cells) if cell)

    last = rows[-1]
    words = itertools.takewhile(lambda row: all_words(filled(row)), rows[:-1])
    aside = {
        i
        for i, row in enumerate(words)
        if indent(row) < indent(last) and len(filled(row)) <= len(filled(last))
    }
    rows = [row for i, row in enumerate(rows) if i not in aside]
    margin = min(map(indent, rows))
    return [row._replace(cells=row.cells[margin:]) for row in rows], margin


def split_titles(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines above the numbers, and the rest."""
    titles = list(itertools.takewhile(lambda row: _is_title(row, rows[-1]), rows))
    rest = rows[len(titles) :]
    if len(rest) > 2 and rest[0].cells == ["", "0"]:  # as pandas writes a single column
        titles += rest[:1] * (_counts([row.cells[0] for row in rest[1:]]) == 0)
    if len(titles) == len(rows):
        last = rows[-1]
        raise ValueError(f"no line is a row of numbers: {last.place()} has {last.cells[0][:40]!r}")
    return titles, rows[len(titles) :]


def column_names(titles: list[Row], width: int) -> list[str]:
    """The last title, if it names the columns. The corner may be empty or absent."""
    names = titles[-1].cells if titles else []
    if len(names) < max(2, width - 1) or not all(names[1:]):
        return []
    return names


def parts_header(titles: list[Row], width: int) -> Row | None:
    """The title that tells real from imaginary columns. A row of units may come after it."""
    for title in reversed(titles):
        if len(title.cells) != len(titles[-1].cells) or not column_names([title], width):
            break
        if {"real", "imaginary"} <= set(named_parts(title.cells)):
            return title
    return None


def named_parts(names: list[str]) -> list[str | None]:
    """For each column, whether its name calls it `"real"`, `"imaginary"` or neither."""
    matches = (_PART.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)) for name in names)
    return [match and ("real" if match["re"] else "imaginary") for match in matches]


def has_index(names: list[str], rows: list[Row]) -> bool:
    """Whether the first column is certainly labels: words, or what stands under a bare corner."""
    first, width = [row.cells[0] for row in rows], len(rows[0].cells)
    if width > 1 and all_words(first):
        return True
    return bool(names) and (not names[0] or (len(names) < width and _counts(first) is not None))


def _is_word(cell: str) -> bool:
    """As opposed to a number, a mistyped number, a formula or the mark of a missing value."""
    other = _MISSING.fullmatch(cell) or _FORMULA.match(cell) or parse_number(cell) is not None
    return not other and bool(_WORD.match(cell))


def all_words(cells: list[str]) -> bool:
    return any(map(_is_word, cells)) and all(_is_word(cell) or cell in _UNITS for cell in cells)


def _is_title(row: Row, last: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    if all_words(cells) or (cells[-1] == "=" and len(cells) == 2):  # as in MATLAB's `U =`
        return True
    if row is last or (row.cells[0] and not _is_word(row.cells[0])):
        return False
    named_rows = _is_word(last.cells[0])
    numbers = [cell for cell in cells if not _is_word(cell)]
    if _counts(numbers) is not None and len(numbers) > 1:  # numbered columns
        return not row.cells[0] or len(numbers) > 2 or not named_rows
    words, width = len(cells) - len(numbers) - named_rows, len(last.cells) - named_rows
    if words >= max(2, len(numbers)):
        return True
    stray = len(cells) != len(last.cells) and len(numbers) < width
    return words > 0 and stray and all(map(_INTEGER.fullmatch, numbers))


def _counts(cells: list[str]) -> int | None:
    """0 or 1, if the cells count up from there."""
    starts = (s for s in (0, 1) if cells and cells == [str(s + i) for i in range(len(cells))])
    return next(starts, None)


def numeric_labels(
    matrix: np.ndarray, text: np.ndarray, header: bool, index: bool, interleaved: bool
) -> tuple[int, int]:
    """How many rows and columns, 0 or 1, only number the others, as pandas writes them."""
    top = _counts(list(text[0])) if header and len(text) > 1 else None
    left = _counts(list(text[:, 0])) if index and text.shape[1] > 1 else None
    top = None if top == 1 and text.shape[1] < 3 else top  # a mere 1, 2 is no evidence
    left = None if left == 1 and len(text) < 3 else left
    if top is None and left is None:
        return 0, 0
    if _is_unitary(matrix) or _is_unitary(matrix, interleaved=True):
        return 0, 0
    for drop in ((1, 0), (0, 1), (1, 1)):
        possible = all(
            start is not None for start, used in zip((top, left), drop, strict=True) if used
        )
        if possible and _is_unitary(matrix[drop[0] :, drop[1] :], interleaved):
            return drop
    rest = text[int(top is not None) :, int(left is not None) :]
    span = 2 if interleaved else 1  # the columns that one entry takes
    whole = [bool(_INTEGER.fullmatch(cell)) for cell in rest.flat]

    def is_labels(start: int | None, length: int, what: str, option: str) -> int:
        if start is None or length < 2:
            return 0
        if (
            not any(whole) and span * len(rest) == rest.shape[1]
        ):  # unlike the square that they frame
            return 1
        if all(whole) and (start == 1 or span * len(text) == text.shape[1]):
            return 0
        flag = option.replace("_", "-")
        raise ValueError(
            f"the first {what} counts {start}, {start + 1}, ... and may be labels or numbers: pass "
            f"{option}=True (--{flag}) or {option}=False (--no-{flag})"
        )

    return is_labels(top, text.shape[1], "row", "header"), is_labels(
        left, len(text), "column", "index_column"
    )


def _is_unitary(matrix: np.ndarray, interleaved: bool = False) -> bool:
    if interleaved:
        return matrix.shape[1] == 2 * len(matrix) and _is_unitary(paired(matrix))
    return len(matrix) == matrix.shape[1] > 1 and distance_to_unitary(matrix) <= TOLERANCE
