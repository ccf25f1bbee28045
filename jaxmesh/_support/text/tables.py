"""Writing CSV tables, so that text stays text in a spreadsheet. Every table is written here."""

import csv
import functools
import re
from collections.abc import Collection, Iterable, Mapping
from types import SimpleNamespace
from typing import Any

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet would take for a formula, a number, a truth value or a date.
_NOT_TEXT = re.compile(rf"[\W\d]|(?:true|false)$|(?:{_MONTHS})[a-z]*\W*\d", re.IGNORECASE)


def csv_bytes(
    columns: Mapping[str, Iterable[Any]], texts: Collection[str] = (), delimiter: str = ","
) -> bytes:
    """Return the file of a table, in UTF-8.

    Args:
        columns: The cells of each column, by its name. `None` is an empty cell.
        texts: The columns that hold the user's own words. There, and in the header, a cell that a
            spreadsheet would not take for text gets a `'` in front.
        delimiter: What separates the cells.
    """
    guard = functools.cache(quoted)
    cells = (map(guard, values) if name in texts else values for name, values in columns.items())
    lines: list[str] = []
    # Before Python 3.13, a cell with a line break is quoted only if that ends the lines too.
    writer = csv.writer(SimpleNamespace(write=lines.append), delimiter=delimiter)
    writer.writerow(map(guard, columns))
    writer.writerows(zip(*cells, strict=True))
    text = "".join(line.removesuffix("\r\n") + "\n" for line in lines)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def unquoted(cell: str) -> str:
    """Return the text that was `quoted` as this cell."""
    return cell.removeprefix("'")


def quoted(text: str | None) -> str | None:
    """Return a text as a cell, with a `'` in front if a spreadsheet would need that."""
    return f"'{text}" if text and _NOT_TEXT.match(text) else text
