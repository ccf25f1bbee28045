"""What the library's CSV tables of settings share.

The layout and the format version are columns, and not a comment, so that any CSV reader takes the
file, and a spreadsheet keeps them. Version 2 adds the column `cell`. A table for plain MZIs has no
need of it, and is written as version 1, which every release reads. Any mesh but the usual
Clements or Reck takes version 3, which is in `shifter_table`.
"""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .._model.cells import PLAIN
from .._model.mesh import Mesh, is_standard
from .._support.atomic import replacing
from .._support.text.numbers import parse_number
from .._support.versions import check_version
from .text import Row

LAYOUT = ("mesh", "n", "screen_position", "format_version")
_VERSION = 3


def as_text(mesh: Mesh, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    cell = {} if mesh.cell == PLAIN else {"cell": mesh.cell}
    layout = mesh.kind, mesh.n, mesh.screen, 2 if cell else 1, *cell.values()
    return csv_text([*columns, *LAYOUT, *cell], ([*row, *layout] for row in rows))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    table = csv.writer(text := io.StringIO(), lineterminator="\n")
    table.writerow(header)
    table.writerows(rows)
    return text.getvalue()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def names_in(row: Row) -> list[str]:
    return [cell.lower().replace(" ", "_") for cell in row.cells]


def records_of(
    path: Path, rows: list[Row], columns: Sequence[str], what: str
) -> tuple[Mesh, list["Record"]]:
    """The rows below the header, once they are known to be for one mesh."""
    records = records_below(path, rows, (*columns, *LAYOUT), what)
    mesh = records[0].mesh()
    for record in records:
        if record.mesh() != mesh:
            raise record.error(f"it is for {record.mesh()}, and the first row is for {mesh}")
    if not is_standard(mesh):
        raise records[0].error(f"{mesh} needs a table with a row for each shifter")
    return mesh, records


def records_below(path: Path, rows: list[Row], wanted: Sequence[str], what: str) -> list["Record"]:
    for start, row in enumerate(rows):
        if all(names_in(row).count(name) == 1 for name in wanted):
            records = [Record(path, each, names_in(row)) for each in rows[start + 1 :]]
            break
    else:
        raise ValueError(
            f"{path} is not a table of {what}: no line has {', '.join(wanted)} once each"
        )
    if not records:
        raise ValueError(f"{path} has a header and no {what}")
    check_version(path, records[0].whole("format_version"), _VERSION)
    return records


class Record:
    def __init__(self, path: Path, row: Row, names: list[str]) -> None:
        self._place = f"{path}, line {row.line}"
        if len(row.cells) != len(names):
            raise self.error(f"it has {len(row.cells)} cells, and the header has {len(names)}")
        self.cells = dict(zip(names, row.cells, strict=True))

    def error(self, fault: object) -> ValueError:
        return ValueError(f"{self._place}: {fault}")

    def word(self, name: str) -> str:
        return self.cells[name].lower()

    def number(self, name: str) -> float:
        value = parse_number(self.cells[name].replace(",", "."))
        if not isinstance(value, float) or not math.isfinite(value):
            raise self.error(f"{name} must be a real number, got {self.cells[name][:40]!r}")
        return value

    def whole(self, name: str) -> int:
        if not (value := self.number(name)).is_integer() or not 0 <= value < 2**31:
            raise self.error(f"{name} must be a whole number from 0 up, got {self.cells[name]}")
        return int(value)

    def mesh(self) -> Mesh:
        n, kind, screen = self.whole("n"), self.cells["mesh"], self.cells["screen_position"]
        if "cell" not in self.cells and self.whole("format_version") > 1:
            raise self.error("its format_version needs the column cell, which is missing")
        try:
            return Mesh(kind.lower(), n, screen.lower(), self.cells.get("cell", PLAIN).lower())
        except ValueError as error:
            raise self.error(error) from None
