"""A lab's own calibration, as a table with a header and one row for each heater.

    heater, limit, offset, turns, bend, crosstalk_0, crosstalk_1, ...

Columns are found by name, in any order, and others get a warning. Without `heater` the rows are in
the order of a drive, as they are if that column has names that are not the mesh's own. A heater
that is absent has 0 for `turns`, and needs no other number.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .._bench.rig import describe, order_of, places
from .._model.mesh import Mesh
from .._support import checks
from .._support.notices import warn
from .._support.npz import MAX_BYTES, check_size, existing_file
from .._support.text.numbers import parse_number
from .power_log import below, numbers_in
from .text import Row, read_rows

_NAME = re.compile(
    r"(heater|limit|offset|turn|bend|crosstalk)s?(?:[\s_.-]*\[?(\d+)\]?)?"
    r"[\s_/]*(?:[(\[]\s*(.*?)\s*[)\]]|(rad\w*|deg\w*|\xb0|pi|[m\xb5\u03bcu]?[vaw]|%))?"
)
_ANGLES = {"": 1, "rad": 1, "deg": np.pi / 180, "\xb0": np.pi / 180, "pi": np.pi, "\u03c0": np.pi}
_KINDS = {"theta": "theta|\u03b8", "phi": "(?<![a-z])phi|[\u03c6\u03d5]"}
_UNITS: dict[str, dict[str, float]] = {"offset": _ANGLES, "turn": {"": 1, "tur": 1}}


def read(path: Path, mesh: Mesh) -> dict[str, Any]:
    """The arguments of `Twin.from_heaters`."""
    table = columns_of(path, mesh, ("limit", "offset", "turn"))
    limit: Any = table["limit"]
    if len(values := np.unique(limit[table["turn"] != 0])) == 1:
        limit = float(values[0])
    given = {"limit": limit, "offsets": table["offset"], "turns": table["turn"]}
    return given | {"bend": table.get("bend", 0), "crosstalk": table.get("crosstalk")}


def columns_of(path: Path, mesh: Mesh, wanted: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Every column that has a known name, in the order of a drive. The `wanted` ones must exist."""
    check_size(path, existing_file(path).stat().st_size, MAX_BYTES)
    (rows, delimiter), count = read_rows(path), len(places(mesh))
    header = next((row for row in rows if set(wanted) <= {x[1] for x in _named(row)}), None)
    if header is None:
        listed = ", ".join(name + "s" * (name == "turn") for name in wanted)
        raise ValueError(f"{path} is not a table of heaters: no line names the columns {listed}")
    header, body = below(header, rows, [place for place, *_ in _named(header)])
    try:
        columns, scales = _columns(header, count)
    except ValueError as error:
        raise ValueError(f"{path}, {header.place()}: {error}") from None
    if "turn" in wanted and (
        others := [x for i, x in enumerate(header.cells) if x and i not in columns.values()]
    ):
        warn(f"these columns of {path} are passed over: {checks.brief(', '.join(others))}")
    body = [_filled(row, columns, len(header.cells)) for row in body]
    if len(body) != count:
        raise ValueError(
            f"{path} has {len(body)} rows below its header, and {mesh} has {count} heaters: "
            f"{order_of(mesh)}. One that is absent needs its row too, with 0 for turns"
        )
    names = [row.cells[columns["heater"]] for row in body] if "heater" in columns else []
    numbers = np.arange(count)
    if any(names) and all(parse_number(name) is None for name in names):
        numbers = _numbers_of(path, mesh, body, names)
        del columns["heater"], scales["heater"]
    table = numbers_in(path, header, body, list(columns.values()), delimiter)
    found = {name: scales[name] * x for name, x in zip(columns, table.T, strict=True)}
    order = _order(path, mesh, body, found.pop("heater", numbers))
    if spill := [found.pop(name) for name in columns if name.startswith("crosstalk")]:
        found["crosstalk"] = np.column_stack(spill)
    return {name: values[order] for name, values in found.items()}


def _named(row: Row) -> list[tuple[int, str, str | None, str]]:
    """The place, the name, the number and the unit of each column that is known."""
    matches = enumerate(_NAME.fullmatch(cell.lower()) for cell in row.cells)
    known = ((place, m[1], m[2], (m[3] or m[4] or "").strip("-1")) for place, m in matches if m)
    return [each for each in known if each[2] is None or each[1] == "crosstalk"]


def _columns(header: Row, count: int) -> tuple[dict[str, int], dict[str, float]]:
    columns, scales, numbers = {}, {}, []
    for place, kind, number, unit in sorted(_named(header), key=lambda x: int(x[2] or -1)):
        if (name := kind + (number or "")) in columns:
            raise ValueError(f"two columns give {header.cells[place]}")
        units = _UNITS.get(kind, {"": 1, "%": 0.01})
        if kind == "limit" and unit.endswith("w"):
            raise ValueError("the limit must be volts or amperes, got watts: take its square root")
        if kind not in ("heater", "limit") and unit[:3] not in units:
            raise ValueError(f"{header.cells[place]} cannot be in the unit {unit}")
        columns[name] = place
        scales[name] = 1 if kind in ("heater", "limit") else units[unit[:3]]
        numbers += [int(number or -1)] * (kind == "crosstalk")
    if numbers and numbers not in (list(range(count)), list(range(1, count + 1))):
        raise ValueError(f"crosstalk needs a column for each heater, crosstalk_0 to _{count - 1}")
    return columns, scales


def _filled(row: Row, columns: dict[str, int], width: int) -> Row:
    """With 0 in the cells that an absent heater leaves empty."""
    cells = row.cells + [""] * (width - len(row.cells))
    if "turn" not in columns or not re.fullmatch(
        r"[-+]?0*[.,]?0+([eE].*)?", cells[columns["turn"]]
    ):
        return row
    for name, place in columns.items():
        if name != "heater" and cells[place].lower() in ("", "nan", "-", "n/a", "na"):
            cells[place] = "0"
    return row._replace(cells=cells)


def _numbers_of(path: Path, mesh: Mesh, body: list[Row], names: list[str]) -> np.ndarray:
    """Return each named heater's place in a drive: by the mesh's own names, or else as listed."""
    own = [mesh.names[k] for k in places(mesh)]
    if set(names) == set(own):
        index = {name: i for i, name in enumerate(own)}
        return np.array([index[name] for name in names])
    kinds = ["theta"] * mesh.size + ["phi"] * mesh.size
    for heater, (row, name) in enumerate(zip(body, names, strict=True)):
        said = [kind for kind, word in _KINDS.items() if re.search(word, name.lower())]
        misplaced = heater < len(kinds) and len(said) == 1 and said != [kinds[heater]]
        if misplaced or (name in own and own[heater] != name and own[heater] in names):
            raise ValueError(
                f"{path}, {row.place()}: {name!r} stands in the place of {describe(mesh, heater)}. "
                f"List {order_of(mesh)}, or give their numbers in the column heater"
            )
    return np.arange(len(names))


def _order(path: Path, mesh: Mesh, body: list[Row], numbers: np.ndarray) -> np.ndarray:
    """Every heater has a row, so their numbers show whether they count from 0 or from 1."""
    heaters = numbers - (numbers.min() == 1)
    if len(missing := np.setdiff1d(np.arange(len(body)), heaters)):
        _, firsts = np.unique(heaters, return_index=True)
        odd = ~np.isin(np.arange(len(body)), firsts) | ~np.isin(heaters, np.arange(len(body)))
        raise ValueError(
            f"{path}, {body[odd.argmax()].place()}: heater {numbers[odd.argmax()]:g} is repeated, "
            f"or is not in the mesh, and no row is for {describe(mesh, int(missing[0]))}"
        )
    return np.argsort(heaters)
