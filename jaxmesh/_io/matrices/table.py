"""From rows of cells to a matrix."""

import dataclasses
import re

import numpy as np

from ..._support.checks import MAX_MODES
from ..._support.text.numbers import parse_number, uses_decimal_comma
from ..text import Row, delimited_rows, without_comments
from .labels import (
    column_names,
    has_index,
    named_parts,
    numeric_labels,
    parts_header,
    split_titles,
    without_margin,
)
from .literal import literal_rows
from .margins import warn_of_order, without_remarks, without_total
from .parts import INTERLEAVED
from .request import Found, Request

_ROOM_FOR_LABELS = 100
_POLAR = re.compile(
    r"(?<![a-z])(mag(nitude)?|amp(litude)?|abs|db|phase|arg|ang(le)?|deg)(?![a-z])", re.IGNORECASE
)


def from_text(request: Request, text: str) -> Found:
    text = without_comments(text)
    if literal := literal_rows(request.path, text):  # source code has no labels
        header, index = bool(request.header), bool(request.index_column)
        request = dataclasses.replace(request, header=header, index_column=index)
    rows, delimiter = literal or delimited_rows(request.path, text)
    try:
        return Found(table_matrix(request, rows, delimiter))
    except ValueError as error:
        raise ValueError(f"{request.path}: {error}") from None


def check_extent(request: Request, height: int, width: int) -> None:
    if max(height - MAX_MODES, width - request.max_columns) > _ROOM_FOR_LABELS:
        raise ValueError(f"a matrix has at most {MAX_MODES} rows and columns, and this has more")


def table_matrix(request: Request, rows: list[Row], delimiter: str) -> np.ndarray:
    """The numbers without their labels. The caller adds the file's name to any message."""
    header, index = request.header, request.index_column
    check_extent(request, len(rows), len(rows[-1].cells))
    rows, margin = without_margin(rows)
    titles, rows = split_titles(rows)
    width = _width(rows)
    if (of_parts := parts_header(titles, width)) and not request.interleaved:
        raise ValueError(f"{of_parts.place()} names real and imaginary columns: pass {INTERLEAVED}")
    rows, names = without_remarks(rows, column_names([of_parts] if of_parts else titles, width))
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
    top, left = numeric_labels(matrix, text, header is None, index is None, request.interleaved)
    _check_single(rows[top:], text[top:, left:], delimiter)
    matrix = matrix[top:, left:]
    if index:
        matrix = without_total(matrix, rows[-1].cells[0], rows[-1].place())
        warn_of_order(request.path, [row.cells[0] for row in rows[top:]][: len(matrix)], "rows")
    return _by_names(request, matrix, names[-matrix.shape[1] :]) if names else matrix


def _by_names(request: Request, matrix: np.ndarray, names: list[str]) -> np.ndarray:
    """The matrix, once the names of its columns are heeded."""
    names = [""] * (matrix.shape[1] - len(names)) + names
    matrix = without_total(matrix.T, names[-1], "the last column").T
    names = names[: matrix.shape[1]]
    if request.interleaved and (polar := next(filter(_POLAR.search, names), None)):
        raise ValueError(
            f"the column {polar!r} is a magnitude or a phase, and {INTERLEAVED} takes real and "
            "imaginary parts: convert them first"
        )
    if request.interleaved and len(names) % 2 == 0 and any(parts := named_parts(names)):
        order = _real_first(parts)
        for what, positions in (("real", order[::2]), ("imaginary", order[1::2])):
            warn_of_order(request.path, [names[i] for i in positions], f"{what} columns")
        return matrix[:, order]
    warn_of_order(request.path, names, "columns")
    return matrix


def _real_first(parts: list[str | None]) -> list[int]:
    """An order for the columns that puts the k-th imaginary one after the k-th real one."""
    if len(set(parts)) == 2 and None in parts:  # one part is marked, as in: a, a_im, b, b_im
        other = "real" if "imaginary" in parts else "imaginary"
        parts = [part or other for part in parts]
    real, imag = ([i for i, p in enumerate(parts) if p == part] for part in ("real", "imaginary"))
    if not 2 * len(real) == 2 * len(imag) == len(parts):
        raise ValueError(
            f"the header names {len(real)} real and {len(imag)} imaginary columns of "
            f"{len(parts)}: keep one of each for every column of the matrix, and no others"
        )
    return [i for pair in zip(real, imag, strict=True) for i in pair]


def _width(rows: list[Row]) -> int:
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise ValueError(
                f"{row.place()} has {len(row.cells)} cells and {rows[0].place()} has "
                f"{len(rows[0].cells)}: give every row one length, and keep one matrix in a file"
            )
    return len(rows[0].cells)


def _value(cell: str, comma: bool, row: Row, column: int) -> float | complex:
    value = parse_number(cell.replace(",", ".") if comma else cell)
    if value is not None and abs(value.real) + abs(value.imag) < np.inf:
        return value
    place = row.place(column)
    if re.fullmatch(r"[-\u2014\[\]()]+", "".join(row.cells)):
        raise ValueError(f"{row.place()} has only dashes: delete it, or write 0 if that is meant")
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
            f"another {width} x {width} matrix seems to begin at {rows[width].place()}: keep one "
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
