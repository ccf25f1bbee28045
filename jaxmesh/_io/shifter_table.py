"""Version 3 of the tables of settings, which holds any mesh in a row for each shifter.

A row has the shifter's number `heater` and its `name`, which is empty if it is absent; whether it
is a `theta`, a `phi` or of the `screen`; its `column` and `mode`; and its cell's `upper` and
`lower` mode. A lone shifter between two columns is at a half. `outputs`, in the first row, lists
the mode of each output if waveguides cross behind the last cells.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._model.layouts import from_record, record_of
from .._model.mesh import Mesh, wiring
from .._model.phases import Phases
from .table import LAYOUT, Record, csv_text, names_in, records_below
from .text import Row

_PLACE = ("shifter", "column", "mode", "upper", "lower")
_MESH = (*LAYOUT, "cell", "depth", "theta_on", "phi_on", "heaters")


def is_one(rows: list[Row]) -> bool:
    return any({"heater", "upper", "lower"} <= set(names_in(row)) for row in rows[:20])


def text_of(mesh: Mesh, values: Mapping[str, Sequence[Any]], only: Any = None) -> str:
    """With `values` for every shifter, or for `only` some, by the name of their column."""
    for name in mesh._plan.names or ():
        if name is not None and not (name and name == name.strip() and name.isprintable()):
            raise ValueError(f"a table cannot keep the name {name!r}: save to an .npz file")
    record, count = record_of(mesh), len(next(iter(values.values())))
    layout = mesh.kind, mesh.n, mesh.screen, 3, mesh.cell, record.get("depth"), mesh.theta_on
    exits = [" ".join(map(str, record["exits"]))] if "exits" in record else []
    spots = _places(mesh)
    rows = (
        (
            i,
            mesh.names[k],
            *spots[k],
            *own,
            *layout,
            mesh.phi_on,
            count,
            *(x * (not i) for x in exits),
        )
        for i, (k, *own) in enumerate(zip(only or range(count), *values.values(), strict=True))
    )
    return csv_text(["heater", "name", *_PLACE, *values, *_MESH, *["outputs"] * len(exits)], rows)


def _places(mesh: Mesh) -> list[tuple[Any, ...]]:
    x, modes = wiring(mesh).positions.tolist()
    cells = list(zip(mesh.columns.tolist(), *mesh.pairs.T.tolist(), strict=True))
    rows = [(field, *cell) for field in Phases._fields[:2] for cell in cells]
    rows += [("screen", (each - 1) / 2, None, None) for each in x[2 * mesh.size :]]
    return [(*row[:2], mode, *row[2:]) for row, mode in zip(rows, modes, strict=True)]


def read(
    path: Path, rows: list[Row], columns: Sequence[str], what: str
) -> tuple[Mesh, list[Record]]:
    """The mesh, and the rows in the order of its shifters."""
    given = records_below(path, rows, ("heater", "name", *_PLACE, *columns, *_MESH), what)
    first, found = given[0], {}
    for record in given:
        for name in _MESH:
            if record.word(name) != first.word(name):
                raise record.error(f"its {name} is not that of the first row")
        if (heater := record.whole("heater")) in found or heater >= first.whole("heaters"):
            raise record.error("this heater is repeated, or is not in the mesh")
        found[heater] = record
    if len(found) < first.whole("heaters"):
        missing = min(set(range(len(found) + 1)) - found.keys())
        raise ValueError(f"{path} has no row for heater {missing}")
    records = [found[heater] for heater in sorted(found)]
    places = list(map(_place, records))
    fields = _fields(records, places, lone=what == "phases")
    try:
        mesh = from_record(fields)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    known = _places(mesh)[: None if what == "phases" else 2 * mesh.size]
    if len(records) < len(known):
        raise ValueError(f"{path} has {len(records)} heaters, and {mesh} has {len(known)}")
    for record, place, wanted in zip(records, places, known, strict=False):
        if place != wanted:
            listed = ", ".join(str(x) for x in wanted if x is not None)
            raise record.error(f"in {mesh} this heater's {', '.join(_PLACE)} are {listed}")
    return mesh, records


def _place(record: Record) -> tuple[Any, ...]:
    kind = record.word("shifter")
    pair = (None if kind == "screen" else record.whole(name) for name in _PLACE[3:])
    return kind, record.number("column"), record.whole("mode"), *pair


def _fields(records: list[Record], places: list[tuple[Any, ...]], lone: bool) -> dict[str, Any]:
    """As `record_of` gives them. A table of drives lacks the lone shifters on the ports."""
    first = records[0]
    fields: dict[str, Any] = {"kind": first.word("mesh"), "n": first.whole("n")}
    fields |= {"screen": first.word("screen_position"), "cell": first.word("cell")}
    fields |= {"theta_on": first.word("theta_on"), "phi_on": first.word("phi_on") or None}
    if fields["kind"] == "layout":
        fields["pairs"] = [place[3:] for place in places if place[0] == "theta"]
    elif first.cells["depth"]:
        fields["depth"] = first.whole("depth")
    if "outputs" in first.cells:
        fields["exits"] = [int(x) if x.isdecimal() else -1 for x in first.cells["outputs"].split()]
    if lone:
        beside = [(2 * place[1] + 1, place[2]) for place in places if place[0] == "screen"]
        fields["lone"] = np.clip(beside, -1, 2**30)
        fields["names"] = [record.cells["name"] or None for record in records]
    return fields
