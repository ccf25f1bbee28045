"""A CSV file or a data frame, as named columns of text."""

import collections
import csv
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

from jaxmesh._support.notices import warn
from jaxmesh._support.npz import MAX_BYTES, check_size, existing_file
from jaxmesh._support.text.decoding import is_legacy, plain, read_verbatim
from jaxmesh._support.text.numbers import could_be_number

FRAME = "a data frame"
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "?", "-"}

_DELIMITERS = "\t;,| "
_SAMPLE = 20_000  # characters that decide the delimiter

Row = tuple[int, list[str]]


class Sheet(NamedTuple):
    """`places` says where each row is, for messages. With no header, `names` are "0", "1", ...

    `words` has the indices of the columns that are known to hold names, however like numbers.
    """

    source: str
    names: list[str]
    columns: list[list[str]]
    places: list[str]
    delimiter: str = ","
    words: frozenset[int] = frozenset()


def is_number(cell: str) -> bool:
    cell = plain(cell).strip()
    return bool(re.search(r"\d", cell)) and could_be_number(cell)


def from_frame(frame: Any) -> Sheet:
    """Python writes a float so that it reads back exactly, so nothing is lost on the way."""
    words = frozenset(i for i, (_, column) in enumerate(frame.items()) if _holds_words(column))
    frame = frame.astype(object).where(frame.notna(), "")
    columns = [[str(cell).strip() for cell in column] for _, column in frame.items()]
    places = [f"row {index}" for index in frame.index]
    return Sheet(FRAME, [str(name) for name in frame.columns], columns, places, words=words)


def _holds_words(column: Any) -> bool:
    cells = column.dropna()
    if column.dtype == "category" and column.cat.categories.dtype.kind == "f":
        return not all(cell.is_integer() for cell in cells)
    return all(isinstance(cell, str) and cell.lower() not in ("true", "false") for cell in cells)


def read_sheet(path: Path) -> Sheet:
    check_size(path, existing_file(path).stat().st_size, MAX_BYTES)
    text = re.sub(r'\A"?sep=."?[^\S\n]*(?=\n)', "", read_verbatim(path).lstrip("\ufeff"))
    delimiter = _delimiter(text[:_SAMPLE])
    try:
        rows = _rows(text, delimiter, strict=True)
    except csv.Error as error:
        raise ValueError(
            f"{path} is not a sound CSV table: {error}. Look for a stray quote"
        ) from None
    if len(rows) < 2:
        raise ValueError(f"{path} must hold a row for each example, and has {len(rows)} in all")
    rows = _without_titles(rows)
    if not text.isascii() and is_legacy(path):
        _warn_of_code_page(path, rows)
    width = max(_filled(cells) for _, cells in rows)
    (_, first), body = rows[0], rows[1:]
    if _is_header(first, body):
        names, rows = _names(first, body), body
        headings = [first, body[0][1]] if body and _is_units(body[0][1], body[1:]) else [first]
        rows = [row for row in rows if row[1] not in headings]  # joined files repeat them
    else:
        names = [str(index) for index in range(_usual_width(rows))]
    if not rows:
        raise ValueError(f"{path} has a header and no rows")
    for line, cells in rows:
        if _filled(cells) > len(names) or len(cells) < min(width, len(names)):
            raise ValueError(
                f"{path}, line {line}: there are {len(cells)} cells, where the table has "
                f"{len(names)} columns"
            )
    columns = [[cells[i] if i < len(cells) else "" for _, cells in rows] for i in range(len(names))]
    kept = [i for i, column in enumerate(columns) if any(column) or names[i] not in ("", str(i))]
    places = [f"line {line}" for line, _ in rows]
    return Sheet(str(path), [names[i] for i in kept], [columns[i] for i in kept], places, delimiter)


def _warn_of_code_page(path: Path, rows: list[Row]) -> None:
    for line, cells in rows:
        if guessed := [cell for cell in cells if not cell.isascii()]:
            warn(
                f"{path} is not in UTF-8, and is read as Western European: line {line} then has "
                f"{guessed[0]!r}. If that is garbled, save the file as UTF-8"
            )
            return


def _rows(text: str, delimiter: str, strict: bool = False) -> list[Row]:
    """Those that hold anything, with the line on which each ends. A comment has one cell."""
    if strict and delimiter != " ":  # a quote must close, though spaces may follow it
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    lines = io.StringIO(re.sub(r"(?m)^ +| +$", "", text) if delimiter == " " else text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows = (
        (reader.line_num, [cell.strip(" \t\n\xa0\u200b\ufeff") for cell in cells])
        for cells in reader
    )
    return [
        (line, cells)
        for line, cells in rows
        if any(cells) and not (cells[0].startswith("# ") and _filled(cells) == 1)
    ]


def _delimiter(sample: str) -> str:
    """The first that gives most rows one width, with numbers in them."""

    def score(delimiter: str) -> tuple[bool, float]:
        try:
            rows = _rows(sample, delimiter)
        except csv.Error:
            return False, 0
        width = _usual_width(rows) if rows else 0
        alike = [cells for _, cells in rows if len(cells) == width]
        numbers = any(is_number(cell) for cells in alike[:5] for cell in cells)
        return width > 1 and numbers, round(len(alike) / max(len(rows), 1))

    return max(_DELIMITERS, key=score)


def _filled(cells: list[str]) -> int:
    return max((i for i, cell in enumerate(cells, 1) if cell), default=0)


def _usual_width(rows: list[Row]) -> int:
    return collections.Counter(len(cells) for _, cells in rows).most_common(1)[0][0]


def _without_titles(rows: list[Row]) -> list[Row]:
    """From the first row that is about as full as the usual one."""
    usual = collections.Counter(sum(map(bool, cells)) for _, cells in rows).most_common(1)[0][0]
    start = next(
        i
        for i, (_, cells) in enumerate(rows)
        if sum(map(bool, cells)) >= min(usual, max(2, usual - 1))
    )
    if lost := [line for line, cells in rows[:start] if any(map(is_number, cells))]:
        warn(f"line {lost[0]} is too short for the table, and is taken for a title")
    return rows[start:]


def _is_header(first: list[str], body: list[Row]) -> bool:
    """Whether it has text above numbers, or counts the columns as pandas does."""
    below = [cells for _, cells in body[:20]]
    above_numbers = [
        cell
        for i, cell in enumerate(first)
        if any(i < len(row) and is_number(row[i]) for row in below)
    ]
    counting = [cell for cell in first if cell]
    if len(counting) > 2 and counting == [str(i) for i in range(len(counting))]:
        return True
    if any(cell and not is_number(cell) for cell in above_numbers):
        return True
    # Spectra have wavelengths for a header, and then only the labels' column has a name.
    texts = [(i, cell) for i, cell in enumerate(first) if cell and not is_number(cell)]
    return any(all(cells[i : i + 1] != [cell] for _, cells in body) for i, cell in texts)


def _is_units(cells: list[str], below: list[Row]) -> bool:
    """Whether a row has only words above the numbers, and unlike a row of gaps has no label."""
    units = []
    for i, cell in enumerate(cells):
        column = [row[i] for _, row in below if i < len(row) and row != cells]
        if any(map(is_number, column[:20])):
            units.append(cell)
        elif cell and cell in column:
            return False
    units = [cell for cell in units if cell != "1"]  # that of a pure number
    named = any(cell.casefold() not in MISSING for cell in units) or set(cells) <= {"-", ""}
    return named and not any(map(is_number, units))


def _names(header: list[str], body: list[Row]) -> list[str]:
    if all(_filled(cells) == len(header) + 1 for _, cells in body):
        first = [cells[0] for _, cells in body]
        counts = [int(cell) for cell in first if re.fullmatch(r"-?\d{1,9}", cell)]
        if counts != sorted(set(counts)):
            warn(
                "each row has one more cell than the header, and its first is taken for the row's "
                "name. If a comma within a number has split it, put that number in quotes"
            )
        return ["", *header]  # R gives the column of row names no heading
    return [header[0].removeprefix("# "), *header[1:]]
