"""From rows of cells to a matrix."""

import re
from pathlib import Path

import numpy as np

from ..._support.checks import MAX_MODES
from ..numbers import parse_number, uses_decimal_comma
from ..text import Row, delimited_rows, read_text, without_comments
from .labels import column_names, has_index, numeric_labels, split_titles
from .literal import literal_rows


def read_table(path: Path, header: bool | None, index_column: bool | None) -> np.ndarray:
    text = without_comments(read_text(path))
    if literal := literal_rows(path, text):  # source code has no labels
        header, index_column = bool(header), bool(index_column)
    rows, delimiter = literal or delimited_rows(path, text)
    try:
        return _matrix(rows, delimiter, header, index_column)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _matrix(rows: list[Row], delimiter: str, header: bool | None, index: bool | None) -> np.ndarray:
    if max(len(rows), len(rows[-1].cells)) > MAX_MODES + 100:
        raise ValueError(f"a matrix has at most {MAX_MODES} rows and columns, and this has more")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    titles, rows = split_titles([row._replace(cells=row.cells[margin:]) for row in rows])
    names = column_names(titles, _width(rows))
    if index is None and has_index(names, rows):
        index = True
    if names:
        header = False  # it is among the titles

    top, left = int(bool(header)), int(bool(index))
    rows = rows[top:]
    text = np.array([row.cells[left:] for row in rows], object)
    if text.size == 0:
        raise ValueError("nothing is left but labels")
    comma = uses_decimal_comma(list(text.flat), delimiter)
    matrix = np.array(
        [
            [_value(cell, comma, row, i) for i, cell in enumerate(cells, margin + left + 1)]
            for row, cells in zip(rows, text, strict=True)
        ]
    )
    top, left = numeric_labels(matrix, text, header is None, index is None)
    _check_single(rows[top:], text[top:, left:], delimiter)
    return matrix[top:, left:]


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
