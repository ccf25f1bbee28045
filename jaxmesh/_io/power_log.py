"""A lab's log of drives and powers, as a table with a header and one row for each reading.

    time,  port, drive_0, drive_1, ..., power_0, power_1, ...

Columns are found by name, in any order, and others are passed over. `theta_k`, `phi_k` and
`lone_k` may stand for the drives. Each kind may count from 0 or from 1, and `port` counts as the
powers do. A unit may follow in brackets, or in the next row. Powers are made linear, and brought to
the first one's unit. An empty cell among them is an output that was not read.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._support.npz import MAX_BYTES, check_size, existing_file
from .._support.text.numbers import parse_number, ungrouped, uses_decimal_comma
from .text import Row, read_rows

_PREFIXES = {"": 1, "m": 1e-3, "u": 1e-6, "\xb5": 1e-6, "\u03bc": 1e-6, "n": 1e-9, "p": 1e-12}
_UNIT = rf"dbm?|[{''.join(_PREFIXES)}]?[wav]"
_NUMBERED = re.compile(
    rf"(drive|theta|phi|lone|power)[\s_.-]*\[?(\d+)\]?[\s_/]*([(\[].*[)\]]|{_UNIT})?"
)
_NOT_READ = ("", "nan", "na", "n/a", "#n/a", "-", "--")
_PORT = ("port", "input")
_ABSENT = ". For a heater that the chip lacks, give a column of zeros"
_EXPECTED = "port, drive_0, drive_1, ..., and power_0, power_1, ..."


def read(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The drives, the ports counted from 0, and the powers."""
    check_size(path, existing_file(path).stat().st_size, MAX_BYTES)
    rows, delimiter = read_rows(path)
    headers = (row for row in rows if any(cell.lower() in _PORT for cell in row.cells))
    if (header := next((row for row in headers if _numbered(row)), None)) is None:
        raise ValueError(f"{path} is not a log of readings: no line names the columns {_EXPECTED}")
    header, body = below(header, rows, list(_numbered(header)))
    try:
        port, drives, powers, first = _columns(header)
        decibels, scales = _units(header, drives, powers)
    except ValueError as error:
        raise ValueError(f"{path}, {header.place()}: {error}") from None
    if not body:
        raise ValueError(f"{path} has a header and no readings")

    table = numbers_in(path, header, body, [port, *drives, *powers], delimiter, gaps=powers)
    ports, read_drives, read_powers = np.split(table, [1, 1 + len(drives)], axis=1)
    if (wrong := ~np.isin(ports[:, 0] - first, np.arange(len(powers)))).any():
        raise ValueError(
            f"{path}, {body[wrong.argmax()].place(port + 1)}: the port must be from {first} to "
            f"{first + len(powers) - 1}, as the powers are numbered, got {ports[wrong][0, 0]:g}"
        )
    read_powers[:, decibels] = 10 ** (read_powers[:, decibels].clip(max=300) / 10)
    return read_drives, ports[:, 0].astype(int) - first, read_powers * scales


def _numbered(header: Row) -> dict[int, re.Match[str]]:
    matches = (_NUMBERED.fullmatch(cell.lower()) for cell in header.cells)
    return {place: match for place, match in enumerate(matches) if match}


def below(header: Row, rows: list[Row], columns: list[int]) -> tuple[Row, list[Row]]:
    """The header, with the units of these columns if they have a row of their own, and the rest."""
    # A log that was added to may repeat its header.
    body = [row for row in rows if row.line > header.line and row.cells != header.cells]
    units = body[0].cells if body else []
    given = {place: "".join(units[place : place + 1]).strip("()[]") for place in columns}
    if any(re.match(r"[-+.,]*\d", cell) for cell in given.values()):
        return header, body
    cells = header.cells.copy()
    for place, unit in given.items():
        if unit and not re.search(rf"[(\[]\D.*[)\]]$|\d\]?[\s_/]*({_UNIT})$", cells[place].lower()):
            cells[place] += f" ({unit})"
    return header._replace(cells=cells), [row for row in body if row.cells != units]


def _columns(header: Row) -> tuple[int, list[int], list[int], int]:
    """Where the port, the drives and the powers are, and the first power's number."""
    numbered = _numbered(header)

    def of(kind: str) -> list[int]:
        found = sorted((int(m[2]), place) for place, m in numbered.items() if m[1] == kind)
        for expected, (number, _) in enumerate(found, min(1, found[0][0]) if found else 0):
            if number != expected:
                fault = f"{number} comes twice" if number < expected else f"{expected} is missing"
                hint = _ABSENT * (number > expected and kind != "power")
                raise ValueError(f"{kind}_{fault}{hint}")
        return [place for _, place in found]

    ports = [place for place, cell in enumerate(header.cells) if cell.lower() in _PORT]
    powers, theta, phi = of("power"), of("theta"), of("phi")
    n, drives = len(powers), of("drive") + theta + phi + of("lone")
    if len(ports) > 1:
        raise ValueError("two columns give the port")
    if 0 < len(of("drive")) < len(drives):
        raise ValueError("name the drives drive_i, or theta_k and phi_k, and not both")
    if n < 2 or not drives:
        raise ValueError(
            f"the columns must be {_EXPECTED}, got {len(drives)} drives and {n} powers"
        )
    if len(theta) != len(phi):
        raise ValueError(f"there are {len(theta)} theta heaters and {len(phi)} phi{_ABSENT}")
    return ports[0], drives, powers, int(numbered[powers[0]][2])


def _units(header: Row, drives: list[int], powers: list[int]) -> tuple[list[bool], np.ndarray]:
    """Which powers are in decibels, and the factor that then brings each to a common unit."""
    named = {place: (match[3] or "").strip("()[] ") for place, match in _numbered(header).items()}
    if len(kinds := {named[place] for place in drives} - {""}) > 1:
        raise ValueError(f"the drives must share one unit, got {' and '.join(sorted(kinds))}")
    if any(re.fullmatch(_UNIT, kind) and kind.endswith("w") for kind in kinds):
        raise ValueError("the drives must be volts or amperes, got watts: take their square root")
    units = ["mw" if named[place] == "dbm" else named[place] for place in powers]
    scales = np.ones(len(units))
    if len(kinds := set(units) - {""}) > 1:
        if len({unit[-1:] for unit in units}) > 1 or any(u[:-1] not in _PREFIXES for u in units):
            raise ValueError(f"the powers must share one unit, got {' and '.join(sorted(kinds))}")
        scales = np.array([_PREFIXES[unit[:-1]] for unit in units])
    return [named[place].startswith("db") for place in powers], scales / scales[0]


def numbers_in(
    path: Path,
    header: Row,
    body: list[Row],
    columns: list[int],
    delimiter: str,
    gaps: Sequence[int] = (),
) -> np.ndarray:
    """Return these columns as numbers. In those that may have `gaps`, an empty cell is NaN."""
    for row in body:
        if not max(columns) < len(row.cells) <= len(header.cells) or (
            delimiter == " " and len(row.cells) != len(header.cells)
        ):
            raise ValueError(
                f"{path}, {row.place()}: it has {len(row.cells)} cells, and the header has "
                f"{len(header.cells)}"
            )
    cells = [row.cells[column] for row in body for column in columns]
    plain = ungrouped(cells, delimiter)
    try:
        uses_decimal_comma([plain.get(cell, cell) for cell in cells], delimiter)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

    def number(row: Row, column: int) -> float:
        if column in gaps and row.cells[column].lower() in _NOT_READ:
            return math.nan
        value = parse_number(plain.get(cell := row.cells[column], cell).replace(",", "."))
        if not isinstance(value, float) or not math.isfinite(value):
            raise ValueError(
                f"{path}, {row.place(column + 1)}: {header.cells[column]} must be a real number, "
                f"got {cell[:40]!r}"
            )
        return value

    return np.array([[number(row, column) for column in columns] for row in body])
