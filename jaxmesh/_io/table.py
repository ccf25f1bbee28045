"""From rows of cells to a matrix: telling numbers from titles, headers and index columns."""

import itertools
import re
from pathlib import Path

import numpy as np

from .._checks import MAX_MODES
from .._targets import TOLERANCE, distance_to_unitary
from .cells import Row, read_rows
from .numbers import parse_number, uses_decimal_comma

_MISSING = re.compile(r"#.*|n/?a|null|none|missing|indeterminate|true|false", re.IGNORECASE)
_PART = re.compile(r"(?<![a-z])(?:(?P<re>re|real)|im|imag|imaginary)(?![a-z])", re.IGNORECASE)
_INTEGER = re.compile(r"[-+]?\d+")


def read_table(path: Path, header: bool | None, index_column: bool | None) -> np.ndarray:
    rows, delimiter = read_rows(path)
    try:
        return _matrix(rows, delimiter, header, index_column)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _matrix(rows: list[Row], delimiter: str, header: bool | None, index: bool | None) -> np.ndarray:
    if max(len(rows), len(rows[-1].cells)) > MAX_MODES + 100:
        raise ValueError(f"a matrix has at most {MAX_MODES} rows and columns, and this has more")
    skipped = 0
    while not any(row.cells[skipped] for row in rows if len(row.cells) > skipped):
        skipped += 1
    rows = [row._replace(cells=row.cells[skipped:]) for row in rows]
    titles = list(itertools.takewhile(lambda row: _is_title(row, rows[-1]), rows))
    rows = rows[len(titles) :]
    if not rows:
        raise ValueError(
            f"no line is a row of numbers: line {titles[-1].line} has {titles[-1].cells[0][:40]!r}"
        )

    width = _width(rows)
    labels = titles[-1].cells if titles else []
    named = sum(map(bool, labels)) >= max(2, width - 1)
    if named and {bool(match["re"]) for match in filter(None, map(_PART.search, labels))} == {
        True,
        False,
    }:
        raise ValueError(
            f"line {titles[-1].line} names real and imaginary columns: write complex numbers such "
            "as 0.5+0.1j, or two files, and pass the second as imag (--imag)"
        )
    if index is None:
        cornerless = named and (not labels[0] or len(labels) == width - 1) and all(labels[1:])
        worded = width > 1 and all(
            _is_label(row.cells[0]) or row.cells[0] in "ijIJ" for row in rows
        )
        counted = _counts([row.cells[0] for row in rows]) is not None
        sure = worded or (cornerless and (counted or not labels[0]))
        index = True if sure else None
    if named and len(labels) >= width - 1 and all(labels[1:]):
        header = False

    cells = [row.cells for row in rows]
    comma = uses_decimal_comma(
        [c for row in cells[bool(header) :] for c in row[bool(index) :]], delimiter
    )
    top, left = int(bool(header)), int(bool(index))
    values = [
        [_value(cell, comma, row, skipped + i) for i, cell in enumerate(row.cells[left:], left + 1)]
        for row in rows[top:]
    ]
    matrix, text = np.array(values), np.array(cells, object)[top:, left:]
    if matrix.size == 0:
        raise ValueError("nothing is left but labels")
    top, left = _numeric_labels(matrix, text, header is None, index is None)
    _check_single(rows[bool(header) + top :], text[top:, left:], delimiter)
    return matrix[top:, left:]


def _is_label(cell: str) -> bool:
    """A word, as opposed to a number, a mistyped number or the mark of a missing one."""
    if (
        _MISSING.fullmatch(cell)
        or parse_number(cell) is not None
        or cell.startswith(("Sqrt", "sqrt", "="))
    ):
        return False
    return bool(re.match(r"[^-+.\d]*[^\W\d]|\d+(?:[ _]*[^\W\d]{3}| ?[x\xd7] ?\d)", cell))


def _is_title(row: Row, last: Row) -> bool:
    """Whether a line above the numbers is a title or a header."""
    cells = [cell for cell in row.cells if cell]
    words = sum(map(_is_label, cells))
    if words and words + sum(cell in "ijIJ" for cell in cells) == len(cells):
        return True
    if (not row.cells[0] or _is_label(row.cells[0])) and _counts(row.cells[1:]) is not None:
        return row is not last and (
            not row.cells[0] or len(row.cells) > 3 or not _is_label(last.cells[0])
        )
    if _is_label(last.cells[0]):  # rows that begin with a word are then data
        words -= _is_label(cells[0])
    return words > 0 and (
        (len(cells) != len(last.cells) and any(map(_is_label, cells[:2])))
        or (2 * words > len(cells) - 1 > 0 and _is_label(cells[0]))
    )


def _counts(cells: list[str]) -> int | None:
    """0 or 1, if the cells count up from there."""
    starts = (s for s in (0, 1) if cells and cells == [str(s + i) for i in range(len(cells))])
    return next(starts, None)


def _width(rows: list[Row]) -> int:
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells and line {rows[0].line} has "
                f"{len(rows[0].cells)}: give every row one length, and keep one matrix in a file"
            )
    return len(rows[0].cells)


def _value(cell: str, comma: bool, row: Row, column: int) -> float | complex:
    value = parse_number(cell.replace(",", ".") if comma else cell)
    if value is not None and abs(value.real) + abs(value.imag) < np.inf:
        return value
    place = f"line {row.line}, column {column}"
    if not cell:
        raise ValueError(f"{place} is empty: write 0 if that is meant")
    raise ValueError(
        f"{place} has {cell[:40]!r}, which is not a finite number: write one such as 0.5 or "
        "0.5-0.1j, and keep one matrix in a file"
    )


def _numeric_labels(
    matrix: np.ndarray, text: np.ndarray, header: bool, index: bool
) -> tuple[int, int]:
    """How many rows and columns, 0 or 1, only number the others, as pandas writes them."""
    top = _counts(list(text[0])) if header and len(text) > 1 else None
    left = _counts(list(text[:, 0])) if index and text.shape[1] > 1 else None
    if (top is None and left is None) or _is_unitary(matrix):
        return 0, 0
    for drop in ((1, 0), (0, 1), (1, 1)):
        possible = all(
            start is not None for start, used in zip((top, left), drop, strict=True) if used
        )
        if possible and _is_unitary(matrix[drop[0] :, drop[1] :]):
            return drop
    rest = text[int(top is not None) :, int(left is not None) :]
    whole = [bool(_INTEGER.fullmatch(cell)) for cell in rest.flat]

    def is_labels(start: int | None, length: int, what: str, option: str) -> int:
        if start is None or length < 2 + start:
            return 0
        if not any(whole):  # they are written unlike the numbers around them
            return 1
        if all(whole) and (start == 1 or len(text) == text.shape[1]):
            return 0
        flag = option.replace("_", "-")
        raise ValueError(
            f"the first {what} counts {start}, {start + 1}, ... and may be labels or numbers: pass "
            f"{option}=True (--{flag}) or {option}=False (--no-{flag})"
        )

    return is_labels(top, text.shape[1], "row", "header"), is_labels(
        left, len(text), "column", "index_column"
    )


def _is_unitary(matrix: np.ndarray) -> bool:
    return len(matrix) == matrix.shape[1] > 1 and distance_to_unitary(matrix) <= TOLERANCE


def _check_single(rows: list[Row], text: np.ndarray, delimiter: str) -> None:
    """Refuse the layouts that parse, but may not mean what they would be read as."""
    starts = [i for i, row in enumerate(rows) if row.gap and i]
    height, width = text.shape
    if width > 1 and starts and starts == list(range(width, height, width)) and height % width == 0:
        raise ValueError(
            f"another {width} x {width} matrix seems to begin at line {rows[width].line}: keep one "
            "in a file, or remove the gaps if it is all one"
        )
    if delimiter == " " and width % 2 == 0:
        pairs = (f"{a} {b}" for a, b in zip(text[:, ::2].flat, text[:, 1::2].flat, strict=True))
        if all(
            re.fullmatch(r"[^ijI]+ [-+][^-+ijI]+(?:[eE][-+]\d+)?[ijI]m?", pair) for pair in pairs
        ):
            raise ValueError(
                f"'{text[0, 0]} {text[0, 1]}' in line {rows[0].line} may be one number or two: "
                "separate the entries with commas"
            )
