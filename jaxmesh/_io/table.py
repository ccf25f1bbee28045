"""What the library's CSV tables of settings share.

The layout and the format version are columns, and not a comment, so that any CSV reader takes the
file, and a spreadsheet keeps them. Version 2 adds the column `cell`. A table for plain MZIs has no
need of it, and is written as version 1, which every release reads. Any mesh but the usual
Clements or Reck takes version 3, which is in `shifter_table`. Version 4, in either layout, may list
the ports of a target, and has a `'` before a name that a spreadsheet would not take for text.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._model.cells import PLAIN
from .._model.mesh import Mesh, is_standard
from .._support.text.decoding import plain
from .._support.text.numbers import parse_number
from .._support.text.tables import csv_bytes
from .._support.versions import check_version
from .ports import SIDES, Ports, checked
from .text import Row

LAYOUT = ("mesh", "n", "screen_position", "format_version")
VERSION = 4

Columns = Mapping[str, Sequence[Any]]


def usual_table(mesh: Mesh, columns: Columns, ports: Ports) -> bytes:
    """Return the file of a table for the usual Clements or Reck mesh."""
    version = VERSION if ports else 1 if mesh.cell == PLAIN else 2
    layout = dict(zip(LAYOUT, (mesh.kind, mesh.n, mesh.screen, version), strict=True))
    return rendered(columns, layout | ({"cell": mesh.cell} if version > 1 else {}), {}, ports)


def rendered(columns: Columns, constants: Mapping[str, Any], lists: Columns, ports: Ports) -> bytes:
    """Return a table's file. `constants` fill every row, and `lists` and `ports` only the first."""
    count = len(next(iter(columns.values())))
    listed = {**lists, **{f"target_{side}": numbers for side, numbers in ports.items()}}
    return csv_bytes(
        {
            **columns,
            **{name: [value] * count for name, value in constants.items()},
            **{name: [" ".join(map(str, x))] + [None] * (count - 1) for name, x in listed.items()},
        },
        texts=["name"],
    )


def ports_in(records: list["Record"], mesh: Mesh) -> Ports:
    """Return the ports that a table lists, in whichever row a spreadsheet has sorted them to."""
    found: dict[str, Any] = {}
    for side in (side for side in SIDES if f"target_{side}" in records[0].cells):
        listing = [record for record in records if record.cells[f"target_{side}"]] or records
        if len({record.cells[f"target_{side}"] for record in listing}) > 1:
            raise listing[-1].error(f"its target_{side} are not those of another row")
        numbers = listing[0].wholes(f"target_{side}")
        try:
            found |= checked({side: numbers}, mesh.n)
        except ValueError as error:
            raise listing[0].error(f"target_{error}") from None
    return found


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
    check_version(path, records[0].whole("format_version"), VERSION)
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
        value = parse_number(plain(self.cells[name]).replace(",", "."))
        if not isinstance(value, float) or not math.isfinite(value):
            raise self.error(f"{name} must be a real number, got {self.cells[name][:40]!r}")
        return value

    def whole(self, name: str) -> int:
        if not (value := self.number(name)).is_integer() or not 0 <= value < 2**31:
            raise self.error(f"{name} must be a whole number from 0 up, got {self.cells[name]}")
        return int(value)

    def wholes(self, name: str) -> list[int]:
        """Return the whole numbers that a cell lists, with spaces between them."""
        words = [word.removesuffix(".0") for word in self.cells[name].split()]
        if not all(word.isdecimal() and len(word) < 9 for word in words):
            raise self.error(f"{name} must list whole numbers, got {self.cells[name][:40]!r}")
        return list(map(int, words))

    def mesh(self) -> Mesh:
        n, kind, screen = self.whole("n"), self.cells["mesh"], self.cells["screen_position"]
        if "cell" not in self.cells and self.whole("format_version") > 1:
            raise self.error("its format_version needs the column cell, which is missing")
        try:
            return Mesh(kind.lower(), n, screen.lower(), self.cells.get("cell", PLAIN).lower())
        except ValueError as error:
            raise self.error(error) from None
