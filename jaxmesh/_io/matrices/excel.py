"""Excel workbooks, through openpyxl. A sheet becomes rows of text, and is then read as CSV is."""

import contextlib
import datetime
import functools
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._support.checks import MAX_MODES
from ..._support.npz import check_size
from ..._support.text.decoding import plain
from ..._support.text.numbers import parse_number
from ..text import COMMENT, Row
from .choosing import Entry, choose
from .request import Found, Request
from .table import check_extent, table_matrix

_DATES = (datetime.date, datetime.time, datetime.timedelta)
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class _Fault(NamedTuple):
    """What a cell holds in place of a number."""

    message: str
    is_date: bool = False


_UNCALCULATED = _Fault("is a formula with no stored result: open the workbook in Excel and save it")
_Cells = dict[int, dict[int, Any]]  # by row and column, without the empty ones


class _SheetRow(Row):
    def place(self, column: int | None = None) -> str:
        letters = ""
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"cell {letters}{self.line}" if letters else f"row {self.line}"


def from_xlsx(request: Request) -> Found:
    sheets = _sheets(request)
    entries = [
        Entry(name, shape, functools.partial(_matrix, request, name, cells))
        for name, cells in sheets.items()
        if all(shape := _extent(cells))
    ]
    return choose(request, entries).take()


def _sheets(request: Request) -> dict[str, _Cells]:
    """The sheet that was named, or else all of them."""
    openpyxl, path = request.reader("openpyxl", "excel"), request.path
    with _reading(request), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_size(path, size, request.limit)
    with _reading(request), path.open("rb") as file:  # given a path, openpyxl insists on a suffix
        with zipfile.ZipFile(file) as archive:
            uncalculated = bool(_RECALCULATE.search(archive.read("xl/workbook.xml")))
        values, formulas = (
            openpyxl.load_workbook(file, read_only=True, data_only=only, keep_links=False)
            for only in (True, False)
        )
        names = [sheet.title for sheet in values.worksheets]
        wanted = [name for name in names if name == request.name] or names
        return {name: _cells(values[name], formulas[name], uncalculated) for name in wanted}


@contextlib.contextmanager
def _reading(request: Request) -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions that it would drop if it were to save the file.
        with warnings.catch_warnings(action="ignore"):
            yield
    except MemoryError:
        raise
    except Exception as error:  # it raises whatever the bad bytes happen to lead to
        raise ValueError(f"{request.path} is a damaged workbook ({error})") from None


def _cells(values: Any, formulas: Any, uncalculated: bool) -> _Cells:
    """A formula's result comes from `values`, and only `formulas` shows that it is one."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs declare too few, which would crop the matrix
    cells: _Cells = {}
    sources, seen = formulas.iter_rows(), 0
    for number, row in enumerate(values.iter_rows(), 1):
        contents = {i: _content(cell) for i, cell in enumerate(row, 1)}
        # Programs that write formulas without calculating them store nothing, or else 0.
        doubtful = [
            i
            for i, cell in enumerate(row, 1)
            if (cell.value is None and cell.data_type == "n") or (uncalculated and cell.value == 0)
        ]
        if doubtful:  # few sheets need to be parsed twice
            source = next(itertools.islice(sources, number - seen - 1, None))
            contents |= {i: _UNCALCULATED for i in doubtful if source[i - 1].data_type == "f"}
            seen = number
        if filled := {i: content for i, content in contents.items() if content != ""}:
            cells[number] = filled
        if len(cells) > 2 * MAX_MODES:  # enough to be refused as too large
            break
    return cells


def _content(cell: Any) -> Any:
    value = cell.value
    if cell.data_type == "e":
        return _Fault(f"has the error {value}: mend its formula")
    if isinstance(value, _DATES):
        return _Fault("is a date or a time: format it as a number, and type it again", True)
    if value is None or isinstance(value, str | bool):
        return "" if value is None else plain(str(value)).strip()
    return value


def _is_number(content: Any) -> bool:
    if isinstance(content, str):
        return parse_number(content.replace(",", ".")) is not None
    return not (isinstance(content, _Fault) and content.is_date)


def _extent(cells: _Cells) -> tuple[int, int]:
    """How many rows hold numbers, and the most that one of them holds."""
    counts = [sum(map(_is_number, row.values())) for row in cells.values()]
    return sum(map(bool, counts)), max(counts, default=0)


def _matrix(request: Request, name: str, cells: _Cells) -> np.ndarray:
    try:
        return table_matrix(request, _rows(request, cells), "\t")
    except ValueError as error:
        raise ValueError(f"{request.path}, sheet {name!r}: {error}") from None


def _rows(request: Request, cells: _Cells) -> list[Row]:
    cells = {i: row for i, row in cells.items() if not _is_comment(row[min(row)])}
    if not cells:
        raise ValueError("there are only comments")
    right = max(map(max, cells.values()))
    check_extent(request, len(cells), right)
    # Where Excel has a decimal comma, so do its complex numbers, which are text.
    texts = (cell for row in cells.values() for cell in row.values() if isinstance(cell, str))
    mark = "," if any("," in text and _is_number(text) for text in texts) else "."

    rows: list[Row] = []
    width, among_titles = _extent(cells)[1], True
    for number, contents in cells.items():
        row = _SheetRow(number, [""] * right, number - 1 not in cells)
        faults = {i: cell for i, cell in contents.items() if isinstance(cell, _Fault)}
        among_titles &= len(faults) < width and not any(map(_is_number, contents.values()))
        for column, content in contents.items():
            if column not in faults:
                text = content if isinstance(content, str) else repr(content).replace(".", mark)
            elif among_titles:
                text = "date"
            else:
                raise ValueError(f"{row.place(column)} {content.message}")
            row.cells[column - 1] = text
        rows.append(row)
    return rows


def _is_comment(content: Any) -> bool:
    return isinstance(content, str) and bool(COMMENT.match(content))
