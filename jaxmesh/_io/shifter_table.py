"""The layout of a table of settings that holds any mesh, in a row for each shifter.

A row has the shifter's number `heater` and its `name`, which is empty if it is absent; whether it
is a `theta`, a `phi` or of the `screen`; its `column` and `mode`; and its cell's `upper` and
`lower` mode. A lone shifter between two columns is at a half. `outputs`, in the first row, lists
the mode of each output if waveguides cross behind the last cells.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._model.layouts import from_record, record_of
from .._model.mesh import Mesh, wiring
from .._model.phases import Phases
from .._support.text.tables import quoted, unquoted
from .ports import Ports
from .table import LAYOUT, VERSION, Columns, Record, names_in, records_below, rendered
from .text import Row

_PLACE = ("shifter", "column", "mode", "upper", "lower")
_MESH = (*LAYOUT, "cell", "depth", "theta_on", "phi_on", "heaters")


def is_one(rows: list[Row]) -> bool:
    return any({"heater", "upper", "lower"} <= set(names_in(row)) for row in rows[:20])


def render(mesh: Mesh, values: Columns, ports: Ports, only: Sequence[int] | None = None) -> bytes:
    """Return the file, with the columns `values` for every shifter, or for `only` some."""
    for name in mesh._plan.names or ():
        if name is not None and not (name and name == name.strip() and name.isprintable()):
            raise ValueError(f"a table cannot keep the name {name!r}: save to an .npz file")
    record, spots, every = record_of(mesh), _places(mesh), mesh.names
    shifters = range(len(spots)) if only is None else only
    names = [every[k] for k in shifters]
    places = {name: [spots[k][i] for k in shifters] for i, name in enumerate(_PLACE)}
    version = VERSION if ports or any(quoted(name) != name for name in names) else 3
    layout = mesh.kind, mesh.n, mesh.screen, version, mesh.cell, record.get("depth")
    return rendered(
        {"heater": range(len(names)), "name": names, **places, **values},
        dict(zip(_MESH, (*layout, mesh.theta_on, mesh.phi_on, len(names)), strict=True)),
        {"outputs": record["exits"]} if "exits" in record else {},
        ports,
    )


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
        fields["exits"] = first.wholes("outputs")
    if lone:
        beside = [(2 * place[1] + 1, place[2]) for place in places if place[0] == "screen"]
        fields["lone"] = np.clip(beside, -1, 2**30)
        text = unquoted if first.whole("format_version") >= 4 else str
        fields["names"] = [text(record.cells["name"]) or None for record in records]
    return fields
