"""Phases as a CSV table, for loading into DACs.

There is one row for each MZI, with `column`, `mode`, `theta` and `phi`, and then one for each mode,
with `mode` and `screen`. The layout and the format version are columns too, and not a comment, so
that any CSV reader takes the file, and a spreadsheet keeps them.
"""

import csv
import math
from pathlib import Path

import numpy as np

from .._model.mesh import Mesh, describe_mzi, index_at
from .._model.phases import Phases, shapes
from .._support.atomic import replacing
from .._support.numerics import TAU, wrap_on_host
from .._support.text.numbers import parse_number
from .._support.versions import check_version
from .text import Row, read_rows

_VERSION = 1
_LAYOUT = ("mesh", "n", "screen_position", "format_version")
_COLUMNS = ("column", "mode", "theta", "phi", "screen", *_LAYOUT)


def write(path: Path, mesh: Mesh, phases: Phases) -> None:
    theta, phi, screen = (wrap_on_host(values).tolist() for values in phases)
    layout = mesh.kind, mesh.n, mesh.screen, _VERSION
    with replacing(path) as scratch, scratch.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(_COLUMNS)
        table.writerows(
            (*row, "", *layout) for row in zip(mesh.columns, mesh.modes, theta, phi, strict=True)
        )
        table.writerows(("", mode, "", "", value, *layout) for mode, value in enumerate(screen))


def read(path: Path) -> tuple[Mesh, Phases]:
    rows, _ = read_rows(path)
    for start, row in enumerate(rows):
        names = [cell.lower().replace(" ", "_") for cell in row.cells]
        if all(names.count(name) == 1 for name in _COLUMNS):
            records = [_Record(path, row, names) for row in rows[start + 1 :]]
            break
    else:
        raise ValueError(
            f"{path} is not a table of phases: no line has {', '.join(_COLUMNS)} once each"
        )
    if not records:
        raise ValueError(f"{path} has a header and no phases")

    check_version(path, records[0].whole("format_version"), _VERSION)
    mesh = records[0].mesh()
    theta, phi, screen = (np.full(shape, np.nan) for shape in shapes(mesh))
    for record in records:
        if record.mesh() != mesh:
            raise record.error(f"it is for {record.mesh()}, and the first row is for {mesh}")
        mode = record.whole("mode")
        if record.cells["column"]:
            k = int(index_at(mesh, np.array(record.whole("column")), np.array(mode)))
            if k == mesh.size or not np.isnan(theta[k]):
                raise record.error(f"this MZI is repeated, or is not in {mesh}")
            theta[k], phi[k] = record.phase("theta"), record.phase("phi")
        else:
            if mode >= mesh.n or not np.isnan(screen[mode]):
                raise record.error(f"this screen phase is repeated, or is not in {mesh}")
            screen[mode] = record.phase("screen")
    if np.isnan(theta).any():
        raise ValueError(f"{path} has no row for {describe_mzi(mesh, int(theta.argmax()))}")
    if np.isnan(screen).any():
        raise ValueError(f"{path} has no row for the screen on mode {screen.argmax()}")
    return mesh, Phases._make([theta, phi, screen])


class _Record:
    def __init__(self, path: Path, row: Row, names: list[str]) -> None:
        self._place = f"{path}, line {row.line}"
        if len(row.cells) != len(names):
            raise self.error(f"it has {len(row.cells)} cells, and the header has {len(names)}")
        self.cells = dict(zip(names, row.cells, strict=True))

    def error(self, fault: object) -> ValueError:
        return ValueError(f"{self._place}: {fault}")

    def number(self, name: str) -> float:
        value = parse_number(self.cells[name].replace(",", "."))
        if not isinstance(value, float) or not math.isfinite(value):
            raise self.error(f"{name} must be a real number, got {self.cells[name][:40]!r}")
        return value

    def whole(self, name: str) -> int:
        if not (value := self.number(name)).is_integer() or not 0 <= value < 2**31:
            raise self.error(f"{name} must be a whole number from 0 up, got {self.cells[name]}")
        return int(value)

    def phase(self, name: str) -> float:
        if abs(value := self.number(name)) > 2 * TAU:
            raise self.error(f"{name} must be in radians, got {value:g}, which is over two turns")
        return value

    def mesh(self) -> Mesh:
        n = self.whole("n")
        try:
            return Mesh(self.cells["mesh"].lower(), n, self.cells["screen_position"].lower())
        except ValueError as error:
            raise self.error(error) from None
